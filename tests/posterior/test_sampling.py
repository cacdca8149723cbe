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
    ("dataset", "seen", "kind"),
    [
        ("hare_frequencies", 68, "mixture"),
        ("hare_frequencies", 68, "logit-normal"),
        ("hare_frequencies", 68, "binomial-beta"),
        ("hare_frequencies", 68, "dirichlet"),
        ("edwardsandeberhardt", 76, "mixture"),
        ("edwardsandeberhardt", 76, "logit-normal"),
    ],
)
def test_heterogeneity_that_bounds_n_converges(dataset, seen, kind):
    """These posteriors die away below M, so the default run, repeated with more care if need be, must explore them."""
    fit = bcr.Closed(bcr.datasets.load(dataset), heterogeneity=kind).fit(seed=1)
    N = fit.summary().loc["N"]
    assert N["r_hat"] <= 1.01
    assert N["ess"] >= 400
    assert "follows M" not in N["note"]
    assert N["lower"] >= seen
    assert np.isfinite(N["mle"])
    if kind == "mixture":
        assert np.all(fit.draws("p[class 1]") <= fit.draws("p[class 2]"))


@pytest.mark.slow
@pytest.mark.parametrize(("dataset", "seen"), [("hare_frequencies", 68), ("edwardsandeberhardt", 76)])
def test_beta_heterogeneity_does_not_bound_n(dataset, seen):
    """A beta distribution can put any number of animals at p near 0 and fit almost as well (Link 2003).

    So N follows M, and the fit must say that. Chains may or may not mix along so long a ridge, and the note
    must say which, by the diagnostics beside it.
    """
    fit = bcr.Closed(bcr.datasets.load(dataset), heterogeneity="beta").fit(seed=1)
    N = fit.summary().loc["N"]
    assert "posterior follows M" in N["note"]
    assert any("The data do not bound N" in warning for warning in fit.warnings)
    assert N["upper"] > 100 * seen
    assert N["lower"] >= seen
    assert ("posterior not converged" in N["note"]) == (N["r_hat"] > 1.01)
    assert ("few effective draws" in N["note"]) == (N["ess"] < 400)
    rows = fit.summary()
    assert any("chains disagree" in warning for warning in fit.warnings) == (rows["r_hat"].max() > 1.01)
    assert any("effective draws" in warning for warning in fit.warnings) == (rows["ess"].min() < 400)
    if dataset == "hare_frequencies":
        assert np.isfinite(N["mle"])


def test_a_prior_that_needs_pytensor_gives_the_same_draws_in_threads():
    model = bcr.CJS(bcr.datasets.load("dipper_marray"), priors={"phi": "Interpolated([0, 0.5, 1], [1, 3, 1])"})
    first, again = (model.fit("bayes", seed=1, draws=100, tune=100).draws("phi") for _ in range(2))
    assert np.array_equal(first, again) and first.mean() == pytest.approx(0.56, abs=0.02)
