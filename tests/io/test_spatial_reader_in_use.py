"""Spatial captures are settled against their traps, and impossible ones are named."""

import pytest
from common import TRAPS, captures

import bayescr as bcr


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
