"""A numerical integral is refined until the answer stops moving, or the fit says that it did not."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special
from simulators import released

import bayescr as bcr

NIGHTS = 150


@pytest.fixture(scope="module")
def frequencies():
    """Simulated, with an sd of 3 between the animals' logits."""
    rng = np.random.default_rng(60)
    return np.bincount(rng.binomial(NIGHTS, special.expit(rng.normal(-2, 3, 300))), minlength=NIGHTS + 1)[1:]


def on_a_fine_grid(frequencies):
    z, times, seen = np.linspace(-8, 8, 2001), np.arange(NIGHTS + 1)[:, None], frequencies.sum()

    def deviance(x):
        logit, unseen = x[0] + np.exp(x[1]) * z, np.exp(x[2])
        log_p = special.logsumexp(times * logit - NIGHTS * np.logaddexp(0, logit) + special.log_softmax(-z * z / 2), 1)
        orders = special.gammaln(seen + unseen + 1) - special.gammaln(unseen + 1)
        return -2 * (orders + unseen * log_p[0] + frequencies @ log_p[1:])

    return seen + np.exp(optimize.minimize(deviance, [-2, 1, 4], method="Nelder-Mead", tol=1e-6).x[2])


@pytest.mark.slow
def test_a_wide_logit_normal_over_many_nights_is_refined_and_saved_so(frequencies, tmp_path):
    model = bcr.Closed(bcr.Histories.from_frequencies(frequencies, occasions=NIGHTS), heterogeneity="logit-normal")
    fit = model.fit("mle")
    assert fit.summary().loc["N", "mle"] == approx(on_a_fine_grid(frequencies), rel=0.002) and not fit.warnings
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    assert loaded.estimates.twin.function()(loaded.estimates.mle.x)[0] == approx(fit.loglik)


@pytest.mark.slow
def test_the_posterior_alone_is_refined_too(frequencies):
    model = bcr.Closed(bcr.Histories.from_frequencies(frequencies, occasions=NIGHTS), heterogeneity="logit-normal")
    draws = model.fit("bayes", seed=1, draws=150, tune=150, chains=2).draws("N")
    assert np.median(draws) == approx(on_a_fine_grid(frequencies), abs=draws.std() / 2)


def test_a_grid_that_the_user_made_too_coarse_is_remarked_on():
    rng = np.random.default_rng(61)
    y = pd.DataFrame(released(rng, 150, 5, 0.8, 0.5), dtype=int).add_prefix("y")
    mass = pd.DataFrame(30 + rng.normal(0, 4, (150, 1)) + rng.normal(0, 1, y.shape).cumsum(1)).add_prefix("mass")
    data = bcr.read(y.join(mass), occasions=list(y), measurements={"mass": list(mass)})
    coarse, chosen = (" ".join(bcr.CJS(data, "~ mass", points=points).fit("mle").warnings) for points in (6, None))
    assert "did not settle" in coarse and "points=" in coarse and "settle" not in chosen
