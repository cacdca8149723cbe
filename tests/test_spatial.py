import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import simulated

import bayescr as bcr

DATA = simulated("SECR").data
TRAPS = pd.DataFrame({"id": ["a", "b", "c"], "x": [0, 50, 100], "y": [0, 0, 30], "1": [1, 1, 0], "2": [1, 1, 1]})


def moved(matrix, shift):
    return replace(DATA, surveys=(replace(DATA.surveys[0], xy=DATA.surveys[0].xy @ matrix + shift),))


def captures(*rows):
    return pd.DataFrame(rows, columns=["animal", "occasion", "detector"])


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


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 1, "z")], "row 1: there is no detector 'z'"),
        ([(1, 1, "c")], "not in use"),
        ([(1, 3, "a")], "after the last one"),
        ([(1, -1, "a"), (1, 2, "a")], "row 2: animal 1 .* after its death"),
        ([(1, 1, "a"), (1, 1, "b")], "caught twice"),
        ([(1, 1, "a"), (2, 1, "a")], "holds a second animal"),
    ],
)
def test_impossible_captures_are_named(rows, message):
    with pytest.raises(bcr.DataError, match=message):
        bcr.read_spatial(captures(*rows), TRAPS, detector="single")


def test_degrees_and_no_spatial_recapture_are_named():
    with pytest.raises(bcr.DataError, match="degrees"):
        bcr.read_spatial(
            captures((1, 1, "a")), TRAPS.assign(x=76.1 + TRAPS.x / 1e5, y=12 + TRAPS.y / 1e5), detector="multi"
        )
    with pytest.raises(bcr.ModelError, match="no spatial recapture"):
        bcr.SECR(bcr.read_spatial(captures((1, 1, "a"), (1, 2, "a"), (2, 1, "b")), TRAPS, detector="multi"))


def test_five_columns_are_settled_against_the_traps(tmp_path):
    (traps := tmp_path / "traps.txt").write_text("0 0 0\n50 50 0\n7 0 50\n")
    (file := tmp_path / "captures.txt").write_text("s 1 1 0 50\ns 1 2 50 0\n")
    with pytest.raises(bcr.DataError, match="locations="):
        bcr.read_spatial(file, traps, detector="multi")
    assert bcr.read_spatial(file, traps, detector="multi", locations="xy").detections[:, 2].tolist() == [2, 1]
    file.write_text("s 1 1 7 f\ns 1 2 50 f\n")
    assert bcr.read_spatial(file, traps, detector="multi", covariates=["sex"]).covariates["sex"].tolist() == ["f"]
