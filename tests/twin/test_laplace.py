"""Laplace's approximation for random effects against exact integration."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit, gammaln

import bayescr as bcr


@pytest.mark.slow
def test_laplace_is_close_to_exact_integration():
    survived, marked = np.array([20, 35, 28, 41, 15, 30, 38]), 50
    marray = np.diag(survived)
    fit = bcr.CJS(bcr.Histories.from_marray(marray, [marked] * 7), "~ (1 | time)", 1).fit(seed=1)

    def negative(x):
        def year(k):
            return integrate.quad(
                lambda z: stats.norm.pdf(z) * stats.binom.pmf(k, marked, expit(x[0] + np.exp(x[1]) * z)), -7, 7
            )[0]

        return -sum(np.log(year(k)) - gammaln(marked + 1) + gammaln(k + 1) + gammaln(marked - k + 1) for k in survived)

    exact, table = optimize.minimize(negative, [0.4, -0.5]), fit.summary()
    assert fit.loglik == pytest.approx(-exact.fun, abs=0.05) and fit.n_params == 2
    assert table.loc["phi_sd_time", "mle"] == pytest.approx(np.exp(exact.x[1]), rel=0.02)
    assert np.all(np.abs(table["mle"] - table["mean"]).filter(like="phi[") < 0.02) and table["se"].notna().sum() == 8


def test_the_marginal_gradient_is_the_slope_of_the_marginal_value():
    rng = np.random.default_rng(0)
    y = rng.random((150, 7)) < rng.uniform(0.2, 0.7, 7)
    model = bcr.CJS(bcr.read(y[y.any(1)]), phi="~ (1 | time)", p="~ trend + (1 | time)")
    function = model.setup.twin().function()
    outer = rng.normal(0, 0.5, len(function.outer))
    slopes = [(function(outer + shift)[0] - function(outer - shift)[0]) / 2e-3 for shift in 1e-3 * np.eye(len(outer))]
    assert function(outer)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-4)


def test_two_standard_deviations_at_zero_are_each_on_a_boundary():
    """Every year has exactly the expected recaptures, so nothing is left for either random effect."""
    releases = [[1000 * 0.4 ** (j - i + 1) for j in range(i, 5)] for i in range(5)]
    data = bcr.Histories.from_marray(releases, released=[1000] * 5)
    fit = bcr.CJS(data, phi="~ (1 | time)", p="~ (1 | time)").fit("mle")
    assert fit.summary().loc[["phi_sd_time", "p_sd_time"], "note"].tolist() == ["MLE on the boundary, at 0"] * 2
    assert fit.n_params == 4
