"""On data from the true model, the checks stay quiet at about their nominal rate."""

from functools import partial

import numpy as np
import pytest
from cases import CASES, released
from scipy import stats

import bayescr as bcr
from bayescr.resampling.runner import Running, replicate

pytestmark = pytest.mark.slow


def alarms(check):
    closed, survival = CASES["M0"](1), (bcr.CJS(released(3)), {"phi": 0.75, "p": 0.5})
    model, values = survival if "CJS" in check else closed

    def one(rng):
        fitted, seed = model.with_data(model.simulate(values, rng)), int(rng.integers(2**31))
        if check.startswith("predictive"):
            table = fitted.fit("bayes", seed=seed, chains=2, draws=500).check().table
            return bool(table["status"].filter(like="fit:").eq("problem").any())
        if check.startswith("Pearson"):
            return fitted.fit("mle").goodness_of_fit(39, seed=seed, jobs=1).p_value <= 0.05
        if check.startswith("closure"):
            return bool(bcr.classical.closure_tests(fitted.data).loc["Stanley-Burnham", "p_value"] < 0.05)
        return bool(bcr.classical.cjs_tests(fitted.data).loc["overall", "p_value"] < 0.05)

    return one


@pytest.mark.parametrize(
    ("check", "replicates"),
    [("predictive, M0", 100), ("predictive, CJS", 100), ("Pearson, M0", 100), ("closure", 1000), ("CJS tests", 1000)],
)
def test_false_alarms_are_rare(check, replicates, row):
    flagged = int(np.sum(replicate(partial(alarms, check), Running(replicates, seed=0), None, check)))
    row("False alarms", {"check": check, "data sets": replicates, "flagged": f"{flagged / replicates:.1%}"})
    assert stats.binomtest(flagged, replicates, 0.05, "greater").pvalue > 0.001
