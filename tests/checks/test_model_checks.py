"""The checks flag a wrong model or prior, and expected counts add up."""

import numpy as np
import pytest
from cases import plan
from common import HARES

import bayescr as bcr
from bayescr.datasets import load


@pytest.mark.slow
def test_checks_flag_heterogeneity():
    data = bcr.Closed(plan(8), "Mh").simulate({"N": 200, "p": [0.1, 0.6], "pi": [0.6, 0.4]}, 1)
    wrong, right = bcr.Closed(data).fit(seed=1), bcr.Closed(data, "Mh").fit(seed=1)
    assert not wrong.check().ok and wrong.check().p_values["capture frequencies"] < 0.01
    assert right.check().p_values.min() > 0.05
    test = wrong.goodness_of_fit(39, jobs=1)
    assert test.statistic > test.simulated.max() and test.p_value < 0.05 and test.c_hat > 1
    assert test.table["expected"].sum() == pytest.approx(data.n_animals)


def test_checks_flag_transients():
    data = bcr.CJS(plan(6, releases=80), "~ I(age > 0)").simulate({"phi[age=0]": 0.35, "phi[age=1]": 0.85, "p": 0.6}, 1)
    check = bcr.CJS(data, "~ time", "~ 1").fit(seed=1).check()
    assert not check.ok and "transients" in repr(check)
    assert bcr.classical.cjs_tests(data).loc["3.SR", "p_value"] < 0.001


def test_checks_show_the_pull_of_a_wrong_prior():
    check = bcr.Closed(HARES, priors={"p": bcr.between(0.1, 0.16)}).fit(seed=1).check(30)
    assert (
        check.sensitivity.loc["p", "prior"] > 0.05
        and "the prior pulls it" in check.table.loc["agreement of the twins", "finding"]
    )


@pytest.mark.parametrize(
    "data", [HARES, load("hare_first_captures"), load("dipper_marray"), load("simulated_recoveries")]
)
def test_expected_counts_of_published_summaries_leave_nothing_over(data):
    family = {"m-array": bcr.CJS, "recoveries": bcr.Recovery}.get(data.kind, bcr.Closed)
    test = family(data).fit("mle", seed=1).goodness_of_fit(9, jobs=1)
    assert test.table.loc["all others", "expected"] < 0.01 * data.counts.sum() and test.failed == 0


def test_frequencies_simulated_from_the_fit_have_a_chi_squared_of_the_usual_size():
    """Four frequencies, less their total and p, leave 2 degrees of freedom. That is the mean of the statistic."""
    fit = bcr.Closed(bcr.Histories.from_frequencies([100, 150, 100, 25], occasions=4)).fit("mle")
    simulated = fit.goodness_of_fit(60, seed=1, jobs=1).simulated
    assert simulated.min() > 0 and simulated.mean() == pytest.approx(2, abs=4 * 2 / np.sqrt(60))
