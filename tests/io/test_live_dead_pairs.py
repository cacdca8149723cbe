"""Live-dead pairs are read as pairs when the user says so, and never fitted in silence as live captures."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.encounters.histories import MAY_BE_PAIRS

BURNHAM = {
    "10000000": 210,
    "11000000": 31,
    "10010000": 18,
    "10100000": 24,
    "10110000": 6,
    "10100100": 4,
    "10001001": 3,
    "00100000": 190,
    "00110000": 27,
    "00101000": 22,
    "00100001": 9,
    "00001000": 205,
    "00001100": 29,
    "00001011": 5,
    "00000010": 180,
    "00000011": 26,
}


@pytest.fixture
def inp(tmp_path):
    def saved(counts):
        path = tmp_path / "rings.inp"
        path.write_text("".join(f"{history} {count};\n" for history, count in counts.items()))
        return path

    return saved


def test_live_dead_pairs_are_not_silently_fitted_as_recaptures(inp, tmp_path):
    data = bcr.read(inp(BURNHAM))
    assert data.notes == (MAY_BE_PAIRS,)
    for family in (bcr.CJS, bcr.Closed, bcr.POPAN):
        assert "may hold live-dead pairs" in str(family(data))
    fit = bcr.CJS(data.take(data.counts > 3)).fit(method="mle")
    assert sum("live_dead=" in warning for warning in fit.warnings) == 1
    fit.save(tmp_path / "fit.nc")
    assert "may hold live-dead pairs" in str(bcr.Closed(bcr.load(tmp_path / "fit.nc").model.data))
    assert "live_dead=" not in str(bcr.CJS(fit.simulate(1)))
    for estimator in (bcr.classical.schnabel, bcr.classical.estimates, bcr.classical.cjs_tests):
        with pytest.warns(UserWarning, match="live_dead="):
            estimator(data)

    pairs = bcr.read(inp(BURNHAM), live_dead=True)
    assert (pairs.n_animals, pairs.n_occasions, pairs.notes) == (989, 4, ())
    assert pairs.strings() == list(BURNHAM)
    assert "158 recovered dead, 64 live recaptures" in str(pairs)
    assert pairs.summary()["released"].tolist() == [296, 248, 239, 206]
    for live_method in (bcr.CJS, bcr.Closed, bcr.Multistate, bcr.classical.schnabel, bcr.classical.jolly_seber):
        with pytest.raises((bcr.ModelError, bcr.DataError), match="live_dead=True"):
            live_method(pairs)

    live = bcr.read(inp(BURNHAM), live_dead=False)
    assert (live.n_animals, live.n_occasions) == (989, 8)
    assert not re.search("dead|recover", f"{live} {bcr.CJS(live)}", re.I)
    with pytest.raises(bcr.ModelError, match="live_dead=False"):
        bcr.Recovery(live)


def test_recovery_fits_pairs_whether_or_not_they_were_declared(inp, tmp_path):
    declared, undeclared = (
        bcr.Recovery(bcr.read(inp(BURNHAM), live_dead=live_dead)).fit(method="mle") for live_dead in (True, None)
    )
    assert declared.summary().equals(undeclared.summary())
    assert declared.warnings == undeclared.warnings
    assert "64 live recaptures are not used" in declared.warnings[0]
    declared.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    assert loaded.model.data.strings() == list(BURNHAM)
    assert loaded.simulate(1).summary()["released"].tolist() == [296, 248, 239, 206]
    assert loaded.bootstrap(3, seed=1, jobs=1)["failed"].sum() == 0


def test_intervals_and_occasions_are_those_of_the_pairs(inp):
    yearly = bcr.Recovery(bcr.read(inp(BURNHAM), live_dead=True), r="~ 1").fit(method="mle")
    data = bcr.read(inp(BURNHAM), live_dead=True, intervals=[2, 2, 2, 2], occasions=[2001, 2003, 2005, 2007])
    assert data.occasions == ("2001", "2003", "2005", "2007")
    phi = bcr.Recovery(data, r="~ 1").fit(method="mle").summary().loc["phi", "mle"]
    assert phi**2 == pytest.approx(yearly.summary().loc["phi", "mle"], rel=1e-5)
    with pytest.raises(bcr.DataError, match="intervals= needs 4 numbers"):
        bcr.read(inp(BURNHAM), live_dead=True, intervals=[1] * 7)
    with pytest.raises(bcr.DataError, match="4 live-dead pairs, not occasions=8"):
        bcr.read(inp(BURNHAM), live_dead=True, occasions=8)


ROWS = [[1, 0, 0, 1], [0, 0, 1, 0]]
BY_FATE = ["L1", "D1", "L2", "D2"]


@pytest.mark.parametrize(
    ("table", "occasions", "labels"),
    [
        (["1001", "0010"], ["a", "b"], ("a", "b")),
        (pd.DataFrame({"ch": [1001, 10]}), 2, ("1", "2")),
        (np.array(ROWS), ["a", "b"], ("a", "b")),
        (pd.DataFrame(ROWS, columns=["1", "2", "3", "4"]), [1, 2], ("1", "2")),
        (pd.DataFrame(ROWS, columns=BY_FATE), BY_FATE, ("1", "2")),
    ],
)
def test_pairs_may_be_in_any_table_of_histories(table, occasions, labels):
    data = bcr.read(table, live_dead=True, occasions=occasions, intervals=[1, 3])
    assert (data.strings(), data.occasions, data.intervals.tolist()) == (["1001", "0010"], labels, [1, 3])
    assert not any("evenly" in note for note in data.notes)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"1000": 5, "0100": 1}, "line 2: .* 0100 is found dead before it is marked"),
        ({"1000": 5, "1100": 2, "1110": 1}, "line 3: .* 1110 is seen again after its death"),
        ({"1101": 1}, "line 1: .* 1101 is seen again after its death"),
        ({"1000": 5, "1001": -1}, "line 2: .* never released"),
        ({"100": 5}, "3 columns"),
    ],
)
def test_impossible_pairs_are_refused_with_their_line(inp, counts, message):
    with pytest.raises(bcr.DataError, match=message):
        bcr.read(inp(counts), live_dead=True)


def test_live_dead_is_refused_where_it_cannot_be_right():
    sheet = pd.DataFrame({"tag": ["A1", "A1", "A2"], "occasion": [1, 2, 1]})
    with pytest.raises(bcr.DataError, match="one row for each capture"):
        bcr.read(sheet, live_dead=True)
    with pytest.raises(bcr.DataError, match="numbers of captures"):
        bcr.read(pd.DataFrame({"times": [1, 2]}), captures="times", live_dead=True)
    with pytest.raises(bcr.DataError, match="recovery matrix"):
        bcr.read(bcr.datasets.path("simulated_recoveries.inp"), live_dead=False)
    with pytest.raises(bcr.DataError, match="True or False"):
        bcr.read(["1000"], live_dead="no")


@pytest.mark.parametrize(
    "counts",
    [
        {"100000": 40, "110000": 3, "100100": 2, "001000": 30, "001001": 1},  # rings
        {"100000": 40, "001000": 30, "000010": 20},  # none came back
        {"10000000": 180, "11000000": 12, "10010000": 7, "10000100": 4, "10000001": 2},  # one cohort
        {"10101010": 6, "10101100": 1, "10100000": 1},  # known fates
        {"101010": 8},  # none died
        {"1010": 30, "1100": 5, "1011": 4},
        {"10..1010": 8, "11......": 2, "..101010": 6},
        {"1.0000": 40, "1.0100": 3, "0.1000": 30, "0.1001": 2},  # no search in the first year
        {"A0B0A0": 6, "A0A100": 2, "00B0B1": 3, "00A000": 9},
        {"10": 70, "11": 40},
    ],
)
def test_files_that_look_like_pairs_get_the_note(inp, counts):
    assert bcr.read(inp(counts)).notes == (MAY_BE_PAIRS,)


@pytest.mark.parametrize(
    "counts",
    [
        {"1010": 1, "1100": 1, "1000": 3, "0010": 2},
        {"11": 12, "10": 4},
        {"1000": 12, "1100": 4, "1010": 2, "1011": 1},  # one release, with poor survival
        {"1.10": 9, "1.01": 5, "1.11": 7, "1.00": 20, "0.10": 25, "0.11": 12},  # the second occasion was not sampled
        BURNHAM | {"01000000": 1},
    ],
)
def test_live_histories_get_no_note(inp, counts):
    assert bcr.read(inp(counts)).notes == ()


@pytest.mark.parametrize("name", ["deermice", "prinia", "simulated_ponds", "simulated_robust", "simulated_recoveries"])
def test_the_example_data_get_no_note(name):
    assert MAY_BE_PAIRS not in bcr.datasets.load(name).notes


def test_write_inp_gives_the_same_data_back(inp, tmp_path):
    for data in (
        bcr.read(inp(BURNHAM), live_dead=True, intervals=[1, 2, 1, 0.5], occasions=list("abcd")),
        bcr.read(inp(BURNHAM), live_dead=False),
        bcr.read(inp(BURNHAM)),
        bcr.datasets.load("simulated_recoveries"),
    ):
        arguments = bcr.write_inp(data, tmp_path / "copy.inp")
        copy = bcr.read(tmp_path / "copy.inp", **arguments)
        assert copy.fingerprint() == data.fingerprint()
        for name in ("kind", "occasions", "only_live", "notes"):
            assert getattr(copy, name) == getattr(data, name)
