"""Both twins' intervals mean what they say, in every family."""

from functools import partial

import numpy as np
import pytest
from cases import CASES
from scipy import stats

import bayescr as bcr
from bayescr.inference.prior_draws import prior_draws
from bayescr.studies.runner import replicate

pytestmark = pytest.mark.slow
FAMILIES = [
    "Mtb", "mixture", "logit-normal", "Counts", "Residents", "LogLinear", "CJS", "POPAN", "POPAN growth", "JollySeber",
    "Pradel", "RobustDesign", "Recovery", "Multistate", "ClosedMultistate", "SECR",
]  # fmt: skip
M, REPLICATES = 300, 100
SPATIAL = {"sigma": bcr.between(15, 30), "g0": bcr.between(0.05, 0.4), "D": bcr.between(4, 12)}  # suits the mask


def ranks(name):
    """Draw truth from the prior, simulate, fit, and find the truth's quantile in the posterior (Talts et al. 2018)."""
    model = CASES[name](1)[0]
    if name == "SECR":
        model = bcr.SECR(model.data, buffer=100, spacing=12, priors=SPATIAL)

    def one(rng):
        while True:  # leaving out data sets by a rule on the data alone does not disturb the ranks
            theta, N = (x[0] for x in prior_draws(model._likelihood, 1, rng, M))
            data = model._simulator.draw(theta, N, rng)
            if data.n_animals >= 5 and (data.n_animals < M or not N.any()):
                break
        fit = model.with_data(data).fit("bayes", seed=int(rng.integers(2**31)), M=M, chains=2, draws=400, tune=300)
        truth = model._simulator.truth(theta, N)
        shown = [row for row in fit.summary().index if row in truth]
        return {
            row: np.mean(fit.draws(row) < truth[row]) + rng.random() * np.mean(fit.draws(row) == truth[row])
            for row in shown
        }

    return one


@pytest.mark.parametrize("name", FAMILIES)
def test_posterior_ranks_are_uniform(name, row):
    found = replicate(partial(ranks, name), REPLICATES, 0, -1, None, None, name)
    by_row = {key: np.array([r[key] for r in found if key in r]) for key in found[0]}
    p = min(1, len(by_row) * min(stats.kstest(x, "uniform").pvalue for x in by_row.values()))
    inside = np.abs(np.concatenate([*by_row.values()]) - 0.5)
    cells = {
        "in 50% interval": np.mean(inside < 0.25),
        "in 95% interval": np.mean(inside < 0.475),
        "p of uniformity": p,
    }
    row("Calibration of the posterior", {"case": name, "rows": len(by_row)} | {k: f"{x:.2f}" for k, x in cells.items()})
    assert p > 0.01 / len(FAMILIES)


SHORTFALLS = {  # docs/validation.md reports them
    "Residents": "only about two animals go unseen, so N is at or near its boundary",
    "RobustDesign": "four periods barely separate survival from Markovian emigration",
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.xfail(n in SHORTFALLS, reason=SHORTFALLS.get(n, ""))) for n in FAMILIES],
)
def test_the_twin_covers_95_percent(name, row):
    table = bcr.study(*CASES[name](1 if name == "SECR" else 4), 400, method="mle").table.droplevel([0, 1])
    coverage = table["coverage"]
    row("Coverage of the twin", {
        "case": name, "mean": f"{coverage.mean():.3f}", "lowest": f"{coverage.min():.3f} (`{coverage.idxmin()}`)",
        "highest": f"{coverage.max():.3f}", "no interval": table["no_interval"].max(),
    })  # fmt: skip
    assert coverage.between(0.9, 0.99).all(), table
