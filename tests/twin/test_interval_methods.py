"""Profile, score and other intervals against exact limits and against each other."""

import numpy as np
import pytest
from cases import simulated
from common import HARES, MICE
from scipy import stats
from scipy.special import gammaln

import bayescr as bcr


def test_profile_limits_equal_a_grid():
    N = np.arange(68.001, 110, 0.001)
    p = 145 / (6 * N)
    loglik = gammaln(N + 1) - gammaln(N - 67) + 145 * np.log(p) + (6 * N - 145) * np.log(1 - p)
    inside = N[2 * (loglik.max() - loglik) < stats.chi2.ppf(0.95, 1)]
    assert bcr.Closed(HARES).fit("mle").interval("N")[["ci_lower", "ci_upper"]].tolist() == pytest.approx(
        [inside[0], inside[-1]], abs=0.003
    )


def test_the_score_interval_of_a_proportion_is_wilsons():
    fit = bcr.CJS(bcr.read(["11"] * 4 + ["10"] * 16), p=1).fit("mle")
    assert fit.interval("phi", "score")[["ci_lower", "ci_upper"]].tolist() == pytest.approx(
        list(stats.binomtest(4, 20).proportion_ci(method="wilson")), abs=1e-4
    )


def test_limits_on_a_boundary_or_at_infinity_say_so():
    edge = bcr.Closed(MICE).fit("mle").interval("N")
    assert edge["ci_lower"] == 38 < edge["ci_upper"] < 42 and "lower limit on the boundary" in edge["note"]
    endless = bcr.Closed(bcr.Histories.from_removals([12, 10, 9])).fit("mle").interval("N")
    assert endless["ci_upper"] == np.inf and "upper limit is infinite" in endless["note"] and endless["ci_lower"] > 31


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "row"),
    [
        ("M0", "N"),
        ("Pradel", "growth"),
        pytest.param("POPAN growth", "N_t[3]", marks=pytest.mark.slow),
        pytest.param("SECR", "D", marks=pytest.mark.slow),
    ],
)
def test_every_interval_agrees_in_a_large_sample(case, row):
    fit = simulated(case, 3 if case == "SECR" else 20).fit("mle", seed=1)
    wald = fit.summary().loc[row]
    for method in ("wald", "lognormal", "profile", "score", "bootstrap", "parametric bootstrap"):
        options = {"replicates": 100, "jobs": 1} if "bootstrap" in method else {}
        limits = fit.interval(row, method, **options)[["ci_lower", "ci_upper"]].tolist()
        assert limits == pytest.approx(
            [wald["ci_lower"], wald["ci_upper"]], abs=wald["se"] * (1 if options else 0.4)
        ), method
