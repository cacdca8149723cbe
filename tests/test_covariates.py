"""A covariate is what the user made it. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special
from simulators import QUICK, cameras, closed, released, sheet

import bayescr as bcr
from bayescr.likelihood.covariate_grid import grid_for


def said(fit):
    return " ".join(fit.warnings)


@pytest.mark.parametrize("classes", [3, 8])
def test_a_number_used_as_a_factor_is_the_same_as_text(classes):
    rng = np.random.default_rng(40)
    size = rng.integers(classes, size=300)
    y = closed(rng, 300, 5, np.resize([0.45, 0.25, 0.35], classes)[size])
    data = bcr.read(sheet(y, size=size + 1.0, grade=np.array([*"stuvwxyz"])[size]))
    number, text = (bcr.Closed(data, p=p).fit(**QUICK).summary() for p in ("~ C(size)", "~ grade"))
    assert number["mle"].dropna().tolist() == approx(text["mle"].dropna().tolist(), rel=1e-5)
    assert number.loc["N", "mean"] == approx(text.loc["N", "mean"], rel=0.01)


def test_a_factor_made_of_numbers_has_nothing_between_its_levels():
    data = bcr.read(sheet(released(np.random.default_rng(41), 90, 4, 0.8, 0.7), size=np.arange(90) // 30 * 1.0))
    with pytest.raises(bcr.ModelError, match="no level 1.5"):
        bcr.CJS(data, phi="~ C(size)").fit("mle").predict({"size": [1.5]})


def ticks(missing=0):
    rng = np.random.default_rng(42)
    count = rng.poisson(2.5, 250).astype(float)
    y = closed(rng, 250, 5, special.expit(-1.5 + 0.8 * np.log1p(count)))
    count[:missing] = np.nan
    return bcr.read(sheet(y, ticks=count))


@pytest.mark.parametrize("missing", [0, 30])
def test_a_count_is_summed_over_counts(missing):
    model = bcr.Closed(ticks(missing), p="~ log(ticks + 1)")
    values = model._posterior_likelihood.mixing.data.covariates["ticks"]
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


def test_a_row_at_a_mass_that_its_group_never_has_says_so():
    rng = np.random.default_rng(45)
    male, extra = np.arange(400) >= 200, rng.normal(0, 2, 400).round(1)
    y = released(rng, 400, 5, special.expit(0.85 + 0.3 * extra)[:, None], 0.7)
    data = bcr.read(sheet(y, sex=np.where(male, "male", "female"), mass=20 + 20 * male + extra), groups="sex")
    fit = bcr.CJS(data, phi="~ sex + mass").fit("mle")
    assert "outside this group's range of mass" in fit.summary().loc["phi[male]", "note"]
    assert "phi[female]" in said(fit) and "predict" in said(fit)


def test_a_column_that_has_the_name_of_a_word_is_reported():
    rng = np.random.default_rng(46)
    table = sheet(closed(rng, 100, 5, 0.3, 0.6))
    plain = bcr.Closed(bcr.read(table), "Mtb").fit("mle")
    columns = {name: rng.integers(0, 4, len(table)) * 1.0 for name in ("age", "b", "time")}
    data = bcr.read(table.assign(**columns))
    named = bcr.Closed(data, "Mtb").fit("mle")
    assert named.loglik == approx(plain.loglik) and "'b'" in said(named) and "'time'" in said(named)
    assert "'age' is taken as a column of the data" in said(bcr.CJS(data, phi="~ I(age > 0)").fit("mle"))


def test_a_covariate_aliased_with_time_has_no_standard_error():
    data = bcr.read(sheet(released(np.random.default_rng(47), 300, 5, [0.8, 0.6, 0.7, 0.5], 0.7)))
    fit = bcr.CJS(data, phi="~ rain + time", time_covariates={"rain": [310, 280, 450, 390]}).fit("mle")
    rain = fit.coefficients().loc["phi:rain"]
    assert np.isnan(rain["se"]) and "aliased with time" in rain["note"] and "aliased" in said(fit)
    by_time = bcr.CJS(data, phi="~ time").fit("mle").summary()
    assert fit.summary()["se"].tolist() == approx(by_time["se"].tolist(), rel=1e-3)


def test_a_density_surface_does_not_depend_on_the_origin():
    def fit(origin):
        data = cameras(np.random.default_rng(48), [20], origin, peak=45)
        return bcr.SECR(data, D="~ x * y + I(y**2)", buffer=80, spacing=20).fit("mle")

    local, far = fit((0, 0)), fit((500_000, 6_000_000))
    assert (far.n_params, far.loglik) == approx((7, local.loglik), abs=1e-4)
    curvature = [x.coefficients().filter(like="**", axis=0)[["mle", "se"]].to_numpy()[0] for x in (local, far)]
    assert curvature[1] == approx(curvature[0], rel=1e-3)


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(49)
    return bcr.read(sheet(released(rng, 200, 5, 0.7, 0.6), mass=rng.normal(20, 2, 200).round()))


@pytest.mark.parametrize(
    ("formula", "columns", "random"),
    [
        ("~ 0 + mass + (1 | time)", ["mass"], ("time",)),
        ("~ (1 | time) + mass - 1", ["mass"], ("time",)),
        ("~ mass - (1 | time)", ["Intercept", "mass"], ()),
        ("~ (1 | time) + (1 | cohort) - (1 | time)", ["Intercept"], ("cohort",)),
    ],
)
def test_a_random_effect_follows_the_algebra_of_terms(birds, formula, columns, random):
    phi = bcr.CJS(birds, phi=formula)._likelihood.parameters["phi"]
    assert (phi.design.names, phi.formula.random) == (columns, random)


@pytest.mark.parametrize("formula", ["~ mass:(1 | time)", "~ mass * (1 | time)", "~ (mass | time)", "~ 0 + (1 | time)"])
def test_a_random_effect_that_cannot_be_fitted_as_written_is_refused(birds, formula):
    with pytest.raises(bcr.ModelError, match="random"):
        bcr.CJS(birds, phi=formula)
