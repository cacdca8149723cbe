"""A bootstrap replicate draws afresh everything that was random in the study."""

import numpy as np
import pytest
import simulators
from pytest import approx
from scipy.special import expit
from simulators import sheet

import bayescr as bcr


def assert_agrees(fit, rows, replicates, parametric=True):
    """The bootstrap's standard errors are the summary's, within three of their own Monte Carlo errors."""
    table = fit.bootstrap(replicates, parametric=parametric, names=rows, seed=1, jobs=1)
    expected = fit.summary().loc[rows]
    assert table["se"].tolist() == approx(expected["se"].tolist(), rel=3 / np.sqrt(2 * replicates))
    assert np.all(table["ci_lower"] < expected["mle"]) and np.all(expected["mle"] < table["ci_upper"])


def test_random_years_are_drawn_afresh_and_each_year_keeps_its_own_interval():
    rng = np.random.default_rng(1)
    fit = bcr.CJS(bcr.read(sheet(simulators.released(rng, 1500, 6, expit(rng.normal(0.5, 1, 5)), 0.8))), "~ (1 | time)")
    fit = fit.fit("mle")
    table = fit.bootstrap(30, parametric=True, names=["phi:Intercept", "phi[2]"], seed=1, jobs=1)
    assert table.loc["phi:Intercept", "se"] == approx(fit.coefficients().loc["phi:Intercept", "se"], rel=0.4)
    year = fit.summary().loc["phi[2]"]
    assert table.loc["phi[2]", ["ci_lower", "ci_upper"]].tolist() == approx(
        [year["ci_lower"], year["ci_upper"]], abs=2 * year["se"]
    )


@pytest.mark.slow
def test_the_catch_varies_in_a_robust_design():
    y, gaps = simulators.robust(np.random.default_rng(2), 400, 4, 2, 0.9, 0.4)
    assert_agrees(bcr.RobustDesign(bcr.read(sheet(y), intervals=gaps)).fit("mle"), ["N_t[1]", "N_t[3]"], 50)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("likelihood", "parametric"), [("conditional", True), ("conditional", False), ("poisson", True)]
)
def test_density_has_the_variance_of_a_poisson_population_and_n_does_not(likelihood, parametric):
    data = simulators.cameras(np.random.default_rng(3), [30])  # enough animals for the delta method to hold
    assert_agrees(bcr.SECR(data, spacing=20, likelihood=likelihood).fit("mle"), ["D", "N"], 40, parametric)
