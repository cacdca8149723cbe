"""Covariates that were not seen are summed over the values that they can take. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from cases import weighed
from common import MICE, mle
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special
from simulators import QUICK, closed, released, sheet

import bayescr as bcr
from bayescr.likelihood.covariate_grid import grid_for


def ticks(missing=0):
    rng = np.random.default_rng(42)
    count = rng.poisson(2.5, 250).astype(float)
    y = closed(rng, 250, 5, special.expit(-1.5 + 0.8 * np.log1p(count)))
    count[:missing] = np.nan
    return bcr.read(sheet(y, ticks=count))


@pytest.mark.parametrize("missing", [0, 30])
def test_a_count_is_summed_over_counts(missing):
    model = bcr.Closed(ticks(missing), p="~ log(ticks + 1)")
    values = model.setup.posterior_likelihood.mixing.data.covariates["ticks"]
    assert values.min() == 0 and np.allclose(values, values.round())
    N = model.fit(**QUICK).summary().loc["N"]
    assert N["mean"] == approx(N["mle"], abs=N["se"] / 2)


def test_a_skewed_positive_covariate_gives_the_true_population():
    rng = np.random.default_rng(43)
    area = rng.lognormal(0, 0.8, 500)
    data = bcr.read(sheet(closed(rng, 500, 5, special.expit(-0.8 + 0.8 * np.log(area))), area=area))
    model = bcr.Closed(data, p="~ log(area)", likelihood="full")
    N = model.fit("mle").summary().loc["N"]
    assert N["mle"] == approx(500, abs=2.5 * N["se"]) and "the logarithm of area is normal" in repr(model)


@given(st.lists(st.integers(0, 400), min_size=3, max_size=40, unique=True), st.sampled_from([1e-3, 1, 0.1, 250]))
def test_a_grid_holds_only_values_that_are_possible(counts, unit):
    x = np.array(counts) * unit
    grid = grid_for(x, np.ones(len(x)), np.zeros(len(x), int), 41, True)
    assert grid.values.min() >= 0 and (grid.values.min() > 0 or x.min() == 0) and np.all(grid.widths > 0)
    assert np.allclose(grid.values / unit, np.round(grid.values / unit), atol=1e-4)
    assert grid.values.max() > 0.95 * x.max()


def test_a_measured_count_is_not_followed_below_zero():
    rng = np.random.default_rng(44)
    y = pd.DataFrame(released(rng, 120, 4, 0.8, 0.7), dtype=int).add_prefix("y")
    worms = pd.DataFrame(rng.poisson(2, y.shape)).add_prefix("worms")
    data = bcr.read(y.join(worms), occasions=list(y), measurements={"worms": list(worms)})
    fit = bcr.CJS(data, phi="~ sqrt(worms)").fit("mle")
    assert fit.summary().loc["phi", "mle"] == approx(0.8, abs=0.12)
    assert np.nanmin(fit.simulate(1).measurements["worms"]) >= 0


@pytest.mark.parametrize("missing", [0, 0.25])
def test_covariates_of_unseen_animals_and_missing_values_are_integrated_out(missing):
    rng = np.random.default_rng(0)
    x, sex = rng.normal(10, 2, 400), rng.integers(2, size=400)
    y = rng.random((400, 5)) < 1 / (1 + np.exp(1.3 - 0.4 * (x - 10) - 0.6 * sex))[:, None]
    frame = (
        pd.DataFrame(y * 1)
        .add_prefix("y")
        .assign(x=np.where(rng.random(400) < missing, np.nan, x), sex=np.array(["f", "m"])[sex])
    )
    fit = bcr.Closed(bcr.read(frame[y.any(1)]), p="~ x + sex").fit(seed=1, draws=300, tune=200, chains=2)
    N, slope = fit.summary().loc["N"], fit.coefficients().loc["p:x"]
    assert (
        abs(N["mean"] - 400) < 3 * N["sd"]
        and abs(N["mle"] - 400) < 3 * N["se"]
        and abs(slope["mle"] - 0.4) < 3 * slope["se"]
    )
    assert fit.model.data.n_animals == y.any(1).sum() and any("missing" in w for w in fit.warnings) == bool(missing)


def test_a_measurement_is_averaged_for_a_model_that_cannot_follow_it():
    data = weighed(MICE)
    with pytest.raises(bcr.ModelError, match="averaged"):
        bcr.Closed(data, p="~ mass")
    assert data.averaged().covariates["mass"].to_numpy() == pytest.approx(np.nanmean(data.measurements["mass"], axis=1))
    assert "p:mass" in mle(bcr.Closed(data.averaged(), p="~ mass")).coefficients().index
