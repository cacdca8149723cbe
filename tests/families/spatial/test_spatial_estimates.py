"""Spatial fits recover the truth, whatever the origin, the units and the likelihood."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import simulated
from common import TRAPS, captures
from pytest import approx
from simulators import cameras

import bayescr as bcr

DATA = simulated("SECR").data


def moved(matrix, shift):
    return replace(DATA, surveys=(replace(DATA.surveys[0], xy=DATA.surveys[0].xy @ matrix + shift),))


def test_moving_turning_and_rescaling_change_only_the_units():
    turn = np.array([[np.cos(0.6), np.sin(0.6)], [-np.sin(0.6), np.cos(0.6)]])
    base, other = (bcr.SECR(data).fit("mle") for data in (DATA, moved(50 * turn, [612_345, 7_654_321])))
    units = pd.Series({"N": 1, "D": 50.0**-2, "g0": 1, "sigma": 50, "esa": 50**2})
    for column in ("mle", "se"):
        assert other.summary()[column].tolist() == pytest.approx((base.summary()[column] * units).tolist(), rel=1e-4)
    assert not base.warnings and other.loglik == pytest.approx(base.loglik)


def test_the_three_likelihoods_agree():
    D = {
        kind: bcr.SECR(DATA, likelihood=kind).fit("mle").summary().loc["D"]
        for kind in ("poisson", "conditional", "full")
    }
    assert D["conditional"][["mle", "se"]].tolist() == pytest.approx(D["poisson"][["mle", "se"]].tolist(), rel=1e-3)
    assert D["full"]["mle"] == pytest.approx(D["poisson"]["mle"], rel=0.03) and D["full"]["se"] < D["poisson"]["se"]


def test_a_poor_mask_gets_a_value_that_cures_it():
    warning = next(w for w in bcr.SECR(DATA, buffer=15).fit("mle").warnings if "buffer" in w)
    assert not bcr.SECR(DATA, buffer=float(warning.split("buffer=")[1].rstrip("."))).fit("mle").warnings
    assert any("spacing=" in w for w in bcr.SECR(DATA, spacing=40).fit("mle").warnings)


def test_results_and_maps(tmp_path):
    fit = bcr.SECR(DATA, spacing=12).fit(seed=1, draws=100, tune=100, chains=2)
    mask, table = fit.model.masks[0], fit.summary()
    assert fit.density("km2").loc["D", "mle"] == pytest.approx(100 * table.loc["D", "mle"])
    assert fit.density_map()["D"].sum() * mask.cell_area == pytest.approx(table.loc["N", "mean"])
    square = fit.abundance([(0, 0), (120, 0), (120, 120), (0, 120)])
    assert square["mle"].item() == pytest.approx(1.44 * table.loc["D", "mle"])
    centres = fit.activity_centres()
    assert len(centres) == DATA.n_animals and np.abs(centres[["x", "y"]].iloc[0] - DATA.places(0).mean(0)).max() < 30
    with pytest.warns(UserWarning, match="names no CRS"):
        fit.export_map(tmp_path / "map.geojson")
    assert len(json.loads((tmp_path / "map.geojson").read_text())["features"]) == len(mask.points)
    assert all(fit.plot(kind).axes for kind in ("traps", "detection", "density"))


def test_sessions_sex_trap_covariates_and_a_polygon():
    traps = pd.DataFrame(
        [(f"{i}{j}", 30 * i, 30 * j, "ab"[i % 2]) for i in range(5) for j in range(5)], columns=["id", "x", "y", "bait"]
    )
    shape = {"type": "Polygon", "coordinates": [[[-10, -99], [220, -99], [220, 220], [-10, 220]]]}
    rows = [(s, f"{sex}{s}", t, k, sex) for s in (1, 2) for sex in "fm" for t, k in ((1, "00"), (5, "11"))]
    seed = bcr.read_spatial(
        pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector", "sex"]),
        traps,
        detector="multi",
        habitat=shape,
    )
    model = bcr.SECR(seed, buffer=90, spacing=12, D="~ session", g0="~ bait", sigma="~ sex")
    values = {"D": [20, 40], "g0": [0.1, 0.2], "sigma": [15, 22], "sex_share": [0.5, 0.5] * 2}
    assert model.masks[0].points[:, 0].min() > -10
    table = model.with_data(model.simulate(values, 1)).fit("mle").summary()
    rows = ["D[1]", "D[2]", "g0[a]", "g0[b]", "sigma[f]", "sigma[m]"]
    assert np.all(np.abs(table.loc[rows, "mle"] - [20, 40, 0.1, 0.2, 15, 22]) < 4 * table.loc[rows, "se"])


def test_a_mixture_fits_at_least_as_well_and_is_ordered():
    plain, mixed = bcr.SECR(DATA, spacing=12).fit("mle"), bcr.SECR(DATA, spacing=12, sigma="~ mixture").fit("mle")
    assert (
        mixed.loglik > plain.loglik - 1e-6
        and mixed.summary().loc["sigma[class 1]", "mle"] <= mixed.summary().loc["sigma[class 2]", "mle"]
    )


def test_a_death_ends_exposure():
    rows = [(1, 1, "a"), (1, 2, "b"), (2, 1, "a")]
    alive, dead = (
        bcr.SECR(
            bcr.read_spatial(captures(*rows[:2], (2, t, "a")), TRAPS, detector="multi"), D=1, g0=0.3, sigma=30
        ).fit("mle")
        for t in (1, -1)
    )
    assert dead.loglik > alive.loglik and dead.model.data.histories().lost.tolist() == [False, True]


def test_a_density_surface_does_not_depend_on_the_origin():
    def fit(origin):
        data = cameras(np.random.default_rng(48), [20], origin, peak=45)
        return bcr.SECR(data, D="~ x * y + I(y**2)", buffer=80, spacing=20).fit("mle")

    local, far = fit((0, 0)), fit((500_000, 6_000_000))
    assert (far.n_params, far.loglik) == approx((7, local.loglik), abs=1e-4)
    curvature = [x.coefficients().filter(like="**", axis=0)[["mle", "se"]].to_numpy()[0] for x in (local, far)]
    assert curvature[1] == approx(curvature[0], rel=1e-3)
