"""A prior holds where it is put, and the one that is printed is the one in force. The data are simulated."""

import numpy as np
import pymc as pm
import pytest
from common import MICE
from pytest import approx
from scipy import special, stats
from simulators import QUICK, cameras, closed, released, sheet

import bayescr as bcr


def printed(model):
    return repr(model).split("Priors")[1]


def heavy_birds(origin=200, unit=1):
    rng = np.random.default_rng(30)
    extra = rng.normal(0, 8, 400).round()
    y = released(rng, 400, 5, special.expit(0.7 + 0.1 * extra)[:, None], 0.7)
    return bcr.read(sheet(y, mass=(origin + extra) * unit))


@pytest.mark.parametrize(("origin", "unit"), [(200, 1), (5000, 1), (200, 1e4)])
def test_a_vague_intercept_leaves_the_slope_to_the_data(origin, unit):
    priors = {"phi:Intercept": f"Normal(0, {origin})"}
    fit = bcr.CJS(heavy_birds(origin, unit), phi="~ mass", priors=priors).fit(**QUICK)
    slope = fit.coefficients().loc["phi:mass"]
    assert slope["mean"] == approx(slope["mle"], abs=slope["se"] / 3)
    assert slope["sd"] == approx(slope["se"], rel=0.15) and not fit.warnings


def test_a_prior_on_a_slope_is_per_unit_of_the_covariate():
    fit = bcr.CJS(heavy_birds(unit=1e4), phi="~ mass", priors={"phi:mass": "Normal(2e-6, 1e-8)"}).fit("bayes", **QUICK)
    assert fit.coefficients().loc["phi:mass", ["mean", "sd"]].tolist() == approx([2e-6, 1e-8], rel=0.1)


def test_a_prior_on_p_is_not_shared_with_c():
    rng = np.random.default_rng(31)
    data = bcr.read(sheet(closed(rng, 60, 5, 0.3, 0.75), mass=rng.normal(20, 2, 60).round()))
    model = bcr.Closed(data, "Mb", p="~ mass", priors={"p": bcr.between(0.28, 0.32)})
    table = model.fit(**QUICK).summary()
    assert table.loc["p", "mean"] == approx(0.3, abs=0.01)
    assert table.loc["c", "mean"] == approx(table.loc["c", "mle"], abs=0.02)
    assert "p at mean mass: between(0.28, 0.32" in printed(model)


def thin_groups():
    table = {"ch": ["100", "010", "001", "110"] * 2, "freq": [5, 4, 3, 2] * 2, "site": [*"aaaabbbb"]}
    return bcr.read(table, groups="site")


def test_the_scale_prior_is_for_the_group_that_it_names():
    def medians(priors):
        fit = bcr.Closed(thin_groups(), p="~ site", priors=priors).fit("bayes", seed=1, M=500, draws=3000)
        return [np.median(fit.draws(row)) for row in ("N[a]", "N[b]")]

    flat, one, both = medians(None), medians({"N[b]": "scale"}), medians({"N": "scale"})
    assert one == approx([flat[0], both[1]], rel=0.08) and both[1] < 0.85 * flat[1]


@pytest.mark.parametrize("key", ["N[nowhere]", "psi[nowhere]", "p[nowhere]", "p:nowhere"])
def test_a_prior_on_something_that_does_not_exist_is_refused(key):
    with pytest.raises(bcr.ModelError, match="nowhere"):
        bcr.Closed(thin_groups(), p="~ site", priors={key: "scale" if key[0] == "N" else "Beta(2, 2)"})


def test_priors_that_cannot_all_hold_are_refused_by_name():
    data = bcr.read(sheet(released(np.random.default_rng(32), 80, 3, 0.8, 0.7), sex=[*"ffmm"] * 20))
    every_row = {f"phi[{sex}, {t}]": "Beta(2, 2)" for sex in "fm" for t in (1, 2)}
    with pytest.raises(bcr.ModelError, match=r"phi\[m, 2\].*cannot each have a prior"):
        bcr.CJS(data, phi="~ sex + time", priors=every_row)
    with pytest.raises(bcr.ModelError, match=r"phi\[f\].*phi\[1\]|phi\[1\].*phi\[f\]"):
        bcr.CJS(data, phi="~ sex * time", priors={"phi[f]": "Beta(2, 2)", "phi[1]": "Beta(3, 3)"})
    with pytest.raises(bcr.ModelError, match=r"phi\[f\].*phi has no 'f'"):
        bcr.CJS(data, phi="~ time", priors={"phi[f]": "Beta(2, 2)"})


def test_the_printed_model_says_that_growth_cuts_the_prior_on_phi():
    model = bcr.Pradel(bcr.read(["10", "01"]), p=1e-4, priors={"growth": bcr.between(0.5, 1.1), "phi": "Beta(2, 2)"})
    assert "phi: Beta(2, 2), cut so that growth is at least phi" in printed(model)


@pytest.mark.parametrize("gap", [1 / 52, 7])
def test_the_default_prior_on_survival_is_the_same_in_any_unit_of_time(gap):
    table = sheet(released(np.random.default_rng(34), 30, 4, 0.7, 0.4))
    weekly, other = (bcr.CJS(bcr.read(table, intervals=[g] * 3)).fit("bayes", seed=1).draws("phi") for g in (1, gap))
    assert np.quantile(other**gap, [0.1, 0.5, 0.9]) == approx(np.quantile(weekly, [0.1, 0.5, 0.9]), abs=0.02)


def test_a_stated_prior_on_survival_is_per_unit_of_time():
    model = bcr.CJS(bcr.read(["10", "10"], intervals=[7]), p=1e-6, priors={"phi": "Beta(30, 3)"})
    draws = model.fit("bayes", seed=1).draws("phi")
    assert [draws.mean(), draws.std()] == approx([stats.beta(30, 3).mean(), stats.beta(30, 3).std()], abs=0.005)


def test_a_prior_on_density_far_above_the_catch_is_given_room():
    model = bcr.SECR(cameras(np.random.default_rng(35), [3]), buffer=80, spacing=20, priors={"D": "Gamma(1e4, 100)"})
    assert model.fit("bayes", seed=1, draws=100, tune=100, chains=2).draws("D").mean() == approx(100, rel=0.03)


def test_default_priors_ignore_units_and_the_order_of_levels():
    frame = MICE.to_frame()
    changed = frame.assign(weight=frame.weight * 1000 + 5, sex=frame.sex.cat.reorder_categories(["male", "female"]))
    one, other = (
        bcr.CJS(bcr.read(f), p=formula).fit("bayes", seed=1).summary()
        for f, formula in ((frame, "~ sex + time + weight"), (changed, "~ weight + time + sex"))
    )
    assert np.all(np.abs(one["mean"] - other["mean"][one.index]) < 5 * one["sd"] * np.sqrt(2 / one["ess"]))


def test_a_coefficient_prior_is_per_unit_of_the_covariate():
    fit = bcr.CJS(MICE, p="~ sex + weight", priors={"p:weight": pm.Normal.dist(0.5, 0.001)}).fit("bayes", seed=1)
    assert fit.coefficients().loc["p:weight", ["mean", "sd"]].tolist() == pytest.approx([0.5, 0.001], rel=0.08)
