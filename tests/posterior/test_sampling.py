"""The sampler repeats itself from a seed, and says when its chains cannot be trusted."""

import numpy as np
import pymc as pm
import pytest
from cases import simulated
from common import MICE

import bayescr as bcr


def test_the_same_seed_gives_the_same_draws():
    model = simulated("POPAN")
    first, again, other = (model.fit("bayes", seed=seed, draws=50, tune=50).draws("N_t[2]") for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_an_endless_run_and_a_prior_with_a_random_parameter_are_refused():
    data = bcr.datasets.load("dipper_marray")
    with pytest.raises(bcr.ModelError, match="steps of the sampler"):
        bcr.CJS(data).fit(draws=10**10)
    with pytest.raises(bcr.ModelError, match="itself random"):
        bcr.CJS(data, priors={"phi": pm.Beta.dist(pm.Exponential.dist(1) + 1, 2)})


def test_short_chains_say_so():
    fit = bcr.Closed(MICE, "Mt").fit("bayes", seed=1, draws=20, tune=20)
    assert any("effective draws" in warning and "draws=" in warning for warning in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["mixture", "beta", "logit-normal", pytest.param("binomial-beta", marks=pytest.mark.slow), "dirichlet"]
)
def test_heterogeneity_converges_or_says_why_not(kind):
    fit = bcr.Closed(bcr.datasets.load("hare_frequencies"), heterogeneity=kind).fit(seed=1)
    N = fit.summary().loc["N"]
    assert (N["r_hat"] <= 1.01 and N["ess"] >= 400) or any(
        "chains disagree" in w or "effective draws" in w for w in fit.warnings
    )
    assert N["lower"] >= 68 and np.isfinite(N["mle"])
    if kind == "mixture":
        assert np.all(fit.draws("p[class 1]") <= fit.draws("p[class 2]"))
    if kind == "beta":
        assert "follows M" in N["note"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixture", "beta", "logit-normal"])
def test_cottontail_heterogeneity_converges_or_says_why_not(kind):
    fit = bcr.Closed(bcr.datasets.load("edwardsandeberhardt"), heterogeneity=kind).fit("bayes", seed=1)
    N = fit.summary().loc["N"]
    print(f"cottontails, {kind}: {N['ess']:.0f} effective draws of N, R-hat {N['r_hat']:.3f}", *fit.warnings)
    assert (N["r_hat"] <= 1.01 and N["ess"] >= 400) or any(
        "chains disagree" in w or "effective draws" in w for w in fit.warnings
    )
    assert N["lower"] >= 76


def test_a_prior_that_needs_pytensor_gives_the_same_draws_in_threads():
    model = bcr.CJS(bcr.datasets.load("dipper_marray"), priors={"phi": "Interpolated([0, 0.5, 1], [1, 3, 1])"})
    first, again = (model.fit("bayes", seed=1, draws=100, tune=100).draws("phi") for _ in range(2))
    assert np.array_equal(first, again) and first.mean() == pytest.approx(0.56, abs=0.02)
