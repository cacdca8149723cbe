"""Tables in R's files. Those in r_files/ were written by R itself, with r_files/write.R."""

import bz2
import gzip
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.errors import DataError
from bayescr.io.cells.r_objects import is_r_file, r_table
from bayescr.io.columns.header import table_from_frame
from bayescr.limits import LIMITS

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).parent / "r_files"
VOLES = {"tag": ["007", "A2", ""], "occasion": ["1", "", "3"], "mass": ["21.5", "", "19"]}
START = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def read(name, sheet=None, prefer=""):
    return r_table((FILES / name).read_bytes(), name, sheet, [], prefer)


def cells(frame):
    return {name: column[:].tolist() for name, column in table_from_frame(frame).columns.items()}


@pytest.mark.parametrize(
    "name", ["gzip.rds", "bzip2.rds", "xz.rds", "plain.rds", "ascii.rds", "native.rds", "ascii.rda", "workspace.RData"]
)
def test_every_form_is_read(name):
    raw = (FILES / name).read_bytes()
    for packed in (raw, gzip.compress(bz2.compress(raw))):
        assert is_r_file(packed)
        assert cells(r_table(packed, name, None, [])) == VOLES


@pytest.mark.parametrize(
    "raw", [b"", b"X\n1\n2\n", b"A\n2\n3\n4\n", gzip.compress(b"tag,day\n", mtime=0), b"BZh,a\n", b"\x1f\x8b"]
)
def test_other_files_are_not_taken_for_r(raw):
    assert not is_r_file(raw)


def test_each_class_of_column_keeps_its_meaning():
    frame = read("many.rda", "kinds")
    clock = ["2024-03-01T00:30:00", "", "2024-07-01T23:00:00"]
    assert list(frame["age"].cat.categories) == ["young", "old", "adult"]
    assert cells(frame) == {
        "age": ["young", "", "adult"],
        "alive": ["1", "", "0"],
        "day": ["2024-03-01", "", "1969-12-31"],
        "moment": clock,
        "site": ["Grün", "", "Łódź"],
        "number": ["11", "", "13"],
        "order": ["1", "2", "3"],
        "sorted": ["1", "2", "3"],
        "parts": clock,
        "clock": ["21:05:00", "", "00:00:05"],
        "wait": ["1.5", "", "2"],
        "pit": [str(2**53 + 1), "", "7"],
    }


NAMED = {"column 1": ["Ann", "Bob"], "y1": ["1", "0"], "y2": ["1", "1"]}


@pytest.mark.parametrize(
    "sheet, expected",
    [
        ("fast", VOLES),
        (1, VOLES),
        ("study$captures", VOLES),
        ("captures", VOLES),
        ("subset", {name: [values[2], values[0], values[0]] for name, values in VOLES.items()}),
        ("named", NAMED),
        ("sites", NAMED),
        ("labelled", NAMED),
        ("headings", {"a": ["1"], "column 2": ["2"], "a.1": ["3"]}),
        ("histories", {"ch": ["0110", "1001"]}),
        ("points", {"id": ["C1", "C2"], "longitude": ["14", "15"], "latitude": ["46", "46"]}),
    ],
)
def test_each_kind_of_table(sheet, expected):
    assert cells(read("many.rda", sheet)) == expected


def test_a_matrix_without_names_has_no_header():
    frame = read("many.rda", "bare")
    assert isinstance(frame.columns, pd.RangeIndex)
    np.testing.assert_array_equal(frame, [[1, 1, np.nan], [0, 1, 1]])


def test_secr_traps_keep_their_names_usage_and_covariates():
    (survey,) = bcr.read_spatial(None, read("many.rda", "grid"), detector="proximity").surveys
    assert survey.detectors == ("A1", "A2")
    assert survey.effort.tolist() == [[1, 1], [0, 1]]
    assert survey.covariates["V1"].tolist() == [0.5, 2]


def test_a_preferred_name_settles_which_table():
    assert cells(read("many.rda", prefer="capt")) == VOLES


@pytest.mark.parametrize(
    "sheet, message",
    [
        (None, "kinds, fast.*sheet="),
        ("kind", "Did you mean 'kinds'"),
        ("study", r"study\$captures.*sheet="),
        ("caught", "write.capthist"),
        ("cube", "3 dimensions"),
        ("endless", "2,000,000,000 cells in an R table"),
    ],
)
def test_refusals_say_what_to_do(sheet, message):
    with pytest.raises(DataError, match=message):
        read("many.rda", sheet)


@pytest.mark.parametrize("name", ["plain.rds", "ascii.rds", "gzip.rds"])
def test_damage_is_a_data_error(name):
    raw = (FILES / name).read_bytes()
    for end in range(0, len(raw) - 2, 3):
        with pytest.raises(DataError):
            r_table(raw[:end], name, None, [])
    for position in range(len(raw)):
        try:
            r_table(raw[:position] + b"\x7f" + raw[position + 1 :], name, None, [])
        except DataError as error:
            assert name in str(error)


def test_sizes_are_checked_before_memory_is_taken(monkeypatch):
    with pytest.raises(DataError, match="2,000,000,000 values"):
        r_table(START + struct.pack(">2i", 14, 2_000_000_000), "long.rds", None, [])
    with pytest.raises(DataError, match="nested too deeply"):
        r_table(START + struct.pack(">2i", 19, 1) * 5000, "deep.rds", None, [])
    with pytest.raises(DataError, match="texts in an R file"):
        r_table(START + struct.pack(">2i", 16, 4_000_000) + bytes(4_000_000), "texts.rds", None, [])
    monkeypatch.setitem(LIMITS, "bytes in an R file, unpacked", 10_000)
    with pytest.raises(DataError, match="unpacked"):
        r_table(gzip.compress(gzip.compress(START + bytes(20_000))), "large.rds", None, [])
