"""Two tags, either of which can be lost. All data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import probabilities, simulated
from numpy.testing import assert_allclose
from paths import assert_equal_fits, total
from scipy.special import expit

import bayescr as bcr

TAGS = ["++", "+-", "-+", "--"]
B1, B2, B12 = -1.0, -0.4, 0.9


def exact(history, permanent):
    def goes(t, path):
        if path[-1] == "dead":
            return {"dead": 1}
        one, two = expit(B1 + B12), expit(B2 + B12)
        odds = np.exp([0, B2, B1, B1 + B2 + B12])
        tags = {"++": odds / odds.sum(), "+-": [0, 1 - one, 0, one], "-+": [0, 0, 1 - two, two], "--": [0, 0, 0, 1]}
        return dict(zip(TAGS, 0.8 * np.array(tags[path[-1]]))) | {"dead": 0.2}

    def shows(t, path):
        p = 1 if len(path) == 1 else 0.6 * (path[-1] != "dead") * (permanent or path[-1] != "--")
        return {"0": 1 - p, path[-1]: p}

    return total(history, 0, {history[0]: 1}, goes, shows)


def test_dependent_loss_with_and_without_a_permanent_mark():
    every = itertools.product(TAGS[:3], *[["0", *TAGS]] * 3, [0, 1])
    table = pd.DataFrame([row for row in every if exact(row[:4], row[4])], columns=["t1", "t2", "t3", "t4", "notched"])
    model = bcr.CJS(bcr.read(table), tag_loss="~ tag + other_lost", permanent="notched")
    values = {"phi": 0.8, "p": 0.6, "tag_loss": expit([B1, B1 + B12, B2, B2 + B12])}
    ours, _ = probabilities(model, values)
    assert_allclose(ours, [exact(row[:4], row[4]) for row in table.to_numpy()])
    assert_allclose(pd.Series(ours).groupby([table["t1"], table["notched"]]).sum(), 1)


def test_loss_compounds_over_a_longer_interval():
    model = bcr.CJS(bcr.read(["++ ++ ++ +-"], intervals=[2, 2, 6]), 1, 1, tag_loss="~ 1")
    assert probabilities(model, {"tag_loss": 0.1})[0] == pytest.approx(0.9**4 * 0.9**3 * (1 - 0.9**3))


def test_with_no_loss_it_is_cjs():
    data = simulated("CJS", 3).data
    tagged = bcr.Histories.build(data.y, intervals=data.intervals, states=("++",))
    assert_equal_fits(bcr.CJS(tagged, tag_loss=0).fit("mle"), bcr.CJS(data).fit("mle"), {"phi": "phi", "p": "p"})


def test_without_permanent_marks_dependence_is_warned_of():
    assert "No animal has a permanent mark" in repr(bcr.CJS(simulated("tag loss").data, tag_loss="~ other_lost"))


ROWS = [["++", "0", "--"], ["++", "+-", "."], ["0", "++", "-+"]]
SHEET = [(animal, t + 1, code) for animal, row in enumerate(ROWS) for t, code in enumerate(row) if code in TAGS]


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame(ROWS, columns=["t1", "t2", "t3"]),
        pd.DataFrame(
            [[f"'{code}" if code in TAGS else code for code in row] for row in ROWS], columns=["t1", "t2", "t3"]
        ),
        *(pd.DataFrame({"ch": [separator.join(row) for row in ROWS], "freq": 1}) for separator in ("", " ", ",")),
    ],
)
def test_the_reader_takes_the_four_codes(source, tmp_path):
    source.to_csv(tmp_path / "tags.csv", index=False)
    data = bcr.read(tmp_path / "tags.csv")
    assert data.strings() == [" ".join(row) for row in ROWS] == bcr.read(data.to_frame()).strings() and not data.notes


def test_a_field_sheet_keeps_an_animal_with_neither_tag():
    data = bcr.read(pd.DataFrame(SHEET, columns=["animal", "occasion", "tags"]), state="tags")
    assert data.strings() == ["++ 0 --", "++ +- 0", "0 ++ -+"]


def test_two_dashes_are_still_no_value_where_there_are_no_tags():
    table = pd.DataFrame([["1", "--"], ["1", "1"]], columns=["t1", "t2"])
    assert bcr.read(table, blank="missed").strings() == ["10", "11"]


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ("++ +- ++", {"tag_loss": "~ 1"}, r"on occasion 3 the animal goes from \+- to \+\+"),
        ("++ 0 --", {"tag_loss": "~ 1"}, "on occasion 3 the animal is known with neither tag"),
        ("++ 0 +-", {}, "records the loss of tags"),
        ("101", {"tag_loss": "~ 1"}, "needs captures coded"),
        ("++ 0 +-", {"tag_loss": "~ 1", "permanent": "notched"}, "notched is 'maybe'"),
    ],
)
def test_mistakes_are_named(history, options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.CJS(bcr.read(pd.DataFrame({"ch": [history], "notched": ["maybe"]})), **options)
