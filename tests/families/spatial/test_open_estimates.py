"""OpenSECR on people's data: their sessions, their maps, and what it warns of."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import CASES, mapped, simulated
from numpy.testing import assert_allclose

import bayescr as bcr
from bayescr import limits

TRAPS = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [0, 0]})


def sheet(sessions, **columns):
    """One animal that is caught at both traps in every session."""
    rows = [(session, "x1", occasion, trap) for session in sessions for occasion, trap in ((1, "a"), (2, "b"))]
    return pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"]).assign(**columns)


def model_of(captures, reading=None, **options):
    data = bcr.read_spatial(captures, TRAPS, detector="proximity", **reading or {})
    return bcr.OpenSECR(data, **{"recruitment": "~ 1"} | options)


@pytest.mark.parametrize(
    "sessions, reading, gaps, note",
    [
        ([2005, 2006, 2009], {}, [1, 3], "From their numbers, the sessions are 1, 3"),
        (["year 9", "year 10"], {}, [1], None),
        (["dry", "wet"], {"intervals": [0.4]}, [0.4], "taken in the order dry, wet"),
    ],
)
def test_the_times_between_sessions(sessions, reading, gaps, note):
    model = model_of(sheet(sessions), reading)
    assert model.setup.prepared.intervals.tolist() == gaps and model.setup.prepared.n_animals == 1
    assert note in model.setup.notes[0] if note else not model.setup.notes


def test_dates_give_the_order_and_the_intervals_in_years():
    dates = ["2020-04-01", "2020-04-02", "2020-10-01", "2020-10-02"]
    model = model_of(sheet(["spring", "autumn"], date=dates).drop(columns="occasion"), {"by": "day"})
    assert [survey.name for survey in model.data.surveys] == ["spring", "autumn"]
    assert model.setup.prepared.intervals == pytest.approx([183 / 365.25])


@pytest.mark.parametrize(
    "captures, reading, options, message",
    [
        (sheet(["wet", "dry"]), {}, {}, r"order of the sessions of .* \(dry, wet\) is not known"),
        (
            sheet([1, 2], occasion=[1, -2, 1, 2]),
            {},
            {},
            "animal x1: it died in session 1, but is detected in session 2",
        ),
        (sheet([1, 2], sex=list("ffmm")), {}, {"phi": "~ sex"}, r"animal x1: sex differs between sessions \(f, m\)"),
        (sheet([1, 2]), {"intervals": [0]}, {}, "an interval of 0"),
        (sheet([1, 2]), {}, {"growth": "~ 1"}, "growth or recruitment, not both"),
        (sheet([1, 2]), {}, {"D": "~ session"}, "Its change over time is set by"),
        (sheet([1, 2]), {}, {"D": "~ x", "recruitment": None}, "Spatial CJS has no density"),
        (sheet([1, 2]), {}, {"move": "~ 1"}, "Give movement='normal' too"),
        (sheet([1, 2]), {}, {"movement": "walk"}, "movement='walk' is not known"),
    ],
)
def test_bad_input_is_refused_by_name(captures, reading, options, message):
    with pytest.raises(bcr.ModelError, match=message):
        model_of(captures, reading, **options)


def test_the_size_has_a_limit(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "cells times sessions times animals", 100)
    with pytest.raises(bcr.ModelError, match="cells times sessions times animals is past the limit"):
        model_of(sheet([1, 2]))


@cache
def moving():
    return simulated("OpenSECR moving", 2)


@pytest.mark.parametrize(
    "name", ["OpenSECR moving", "SECR polygon", pytest.param("SECR transect", marks=pytest.mark.slow)]
)
def test_turning_moving_and_rescaling_the_map_changes_nothing(name):
    model, scale = simulated(name), 7.0
    turn = scale * np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]])
    data = mapped(model.data, lambda xy: xy @ turn + [4e5, 6e6])
    lengths = {"buffer": scale * model.buffer, "spacing": scale * model.spacing}
    before, after = (own.fit("mle").summary() for own in (model, type(model)(data, **model.arguments | lengths)))
    powers = {"D": -2, "D_t": -2, "esa": 2, "sigma": 1, "move": 1}
    factors = np.array([[scale ** powers.get(row.split("[")[0], 0)] for row in before.index])
    assert_allclose(after[["mle", "se"]], before[["mle", "se"]] * factors, rtol=1e-3)


@pytest.mark.parametrize(
    "options, warning",
    [
        ({"movement": "static"}, "Try movement='normal'"),
        ({"move": 5}, "too small for the mask's cells"),
        ({"move": 150}, "too large for the mask"),
        ({"growth": None}, "this is spatial CJS"),
        ({"buffer": 25}, "The buffer of 25 m is too small"),
    ],
)
def test_it_warns_of_a_mask_or_a_model_that_does_not_suit(options, warning):
    model = moving()
    assert warning in " ".join(bcr.OpenSECR(model.data, **model.arguments | options).fit("mle").warnings)


def test_a_model_that_suits_has_no_warning():
    assert not moving().fit("mle").warnings and not simulated("OpenSECR", 2).fit("mle").warnings


def test_tiny_moves_are_fixed_centres():
    model = simulated("OpenSECR")
    tiny = bcr.OpenSECR(model.data, **model.arguments | {"movement": "normal", "move": 0.5})
    assert tiny.fit("mle").loglik == pytest.approx(model.fit("mle").loglik, abs=1e-5)


def test_densities_numbers_maps_and_forecasts_agree():
    model = simulated("OpenSECR")
    fit = model.fit(seed=0, chains=2, draws=150, tune=100)
    table, mask = fit.summary(), model.masks[0]
    N_t = table.loc[["N_t[1]", "N_t[2]", "N_t[3]"]]
    assert_allclose(fit.density("km2")["mle"] * mask.area / 100, N_t["mle"])
    totals = [fit.density_map(session=session)["D"].sum() * mask.cell_area for session in (1, 2, 3)]
    assert np.all(np.abs(totals - N_t["mean"]) < 4 * N_t["sd"] / np.sqrt(300))
    inside = [(0, 0), (90, 0), (90, 90), (0, 90)]
    n_cells = np.all((mask.points > 0) & (mask.points < 90), axis=1).sum()
    assert fit.abundance(inside, 2)["mle"].item() == pytest.approx(
        table.loc["D_t[2]", "mle"] * n_cells * mask.cell_area
    )
    assert len(fit.activity_centres()) >= model.data.n_animals
    future = fit.forecast(1).draws["no change"][:, 0]
    expected = fit.draws("N_t[3]") * (fit.draws("phi") + fit.draws("recruitment")) ** 1.5
    assert future.mean() == pytest.approx(expected.mean(), abs=4 * future.std() / np.sqrt(len(future)))
    assert len(fit.plot("density").axes) == 6


def test_spatial_cjs_recovers_what_it_simulates():
    model = bcr.OpenSECR(simulated("OpenSECR", 30).data, buffer=80, spacing=16)
    truth = pd.Series({"phi": 0.75, "lambda0": 0.4, "sigma": 20})
    table = model.with_data(model.simulate(truth.to_dict(), seed=0)).fit("mle").summary().loc[truth.index]
    assert np.all(np.abs(table["mle"] - truth) < 4 * table["se"]) and np.all(table["se"] < 0.2 * truth)


def test_the_parametric_bootstrap_refits_each_replicate():
    table = simulated("OpenSECR").fit("mle").bootstrap(4, parametric=True, jobs=1, seed=0)
    assert not table["failed"].any() and np.all(table["se"] > 0)


@pytest.mark.parametrize("name", ["SECR", "OpenSECR", "OpenSECR polygon"])
def test_simulated_animals_die_on_capture_as_the_real_ones_did(name):
    model, values = CASES[name](6)
    data = model.simulate(values, seed=0)
    last_session = pd.Series(data.session).groupby(data.ids).transform("max").to_numpy()
    dies = (data.session == last_session) & (np.arange(len(data.ids)) % 2 == 0)
    data = replace(data, death=np.where(dies, [rows[-1, 0] for rows in data.by_record], -1))
    new = model.with_data(data).simulate(values, seed=1)
    model.with_data(new)  # which would refuse an animal that is seen after its death
    assert all(death in (-1, rows[-1, 0]) for death, rows in zip(new.death, new.by_record))
    real, found = (np.sum(own.death >= 0) / sum(len(set(rows[:, 0])) for rows in own.by_record) for own in (data, new))
    assert found == pytest.approx(real, abs=0.07)


def test_a_dictionary_of_traps_orders_named_sessions_and_one_that_caught_nothing_is_named():
    seasons = ["spring", "summer", "autumn"]
    traps = dict.fromkeys([*seasons, "winter"], TRAPS)
    data = bcr.read_spatial(sheet(seasons), traps, detector="proximity", intervals=[1, 2])
    assert [survey.name for survey in data.surveys] == seasons
    assert "If it was surveyed" in " ".join(bcr.OpenSECR(data, recruitment="~ 1").setup.notes)
