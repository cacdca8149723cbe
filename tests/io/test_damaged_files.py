"""No file gives anything but data or a DataError."""

import contextlib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_sheets import SHEET, TABLE, read

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")
PIECES = [
    "ch",
    "freq",
    "tag",
    "date",
    "occasion",
    "y1",
    "y2",
    "x",
    "y",
    "H:",
    "S:",
    "0",
    "1",
    "01",
    "-1",
    "1e9",
    "2024-01-02",
    "A",
    ".",
    "NONE",
    "recovery matrix group=1",
    "/*",
    "*/",
    "#",
    "/",
    '"',
    ",",
    ",",
    ";",
    " ",
    " ",
    "\t",
    "\n",
    "\n",
    "é",
]
noise = st.one_of(
    st.binary(max_size=60),
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join),
    st.binary(max_size=30).map(b"PK\x03\x04".__add__),
)


@st.composite
def damaged(draw):
    text = draw(
        st.sampled_from(
            [
                TABLE,
                SHEET,
                "101 1;\n011 2;\n",
                "H: H: S:\n1 0 2\n",
                "recovery matrix group=1;\n1 2;\n3;\n9 9;",
                "s 1 1 a\ns 1 2 b\n",
                "a 0 0 11 / 2\nb 9 0 11 / 3\n",
            ]
        )
    )
    start = draw(st.integers(0, len(text)))
    return (
        text[:start]
        + "".join(draw(st.lists(st.sampled_from(PIECES), max_size=3)))
        + text[start + draw(st.integers(0, 6)) :]
    )


@pytest.mark.slow
@settings(max_examples=400)
@given(st.one_of(noise, damaged()), st.sampled_from(["a.inp", "a.csv"]))
def test_any_bytes_give_data_or_a_data_error(content, name):
    traps, caught = (
        pd.DataFrame({"id": ["a", "b"], "x": [0, 9], "y": 0}),
        pd.DataFrame({"animal": [1], "occasion": 1, "detector": "a"}),
    )
    readers = [
        bcr.read,
        lambda path: bcr.read_spatial(path, traps, detector="multi"),
        lambda path: bcr.read_spatial(caught, path, detector="multi"),
        lambda path: bcr.read_spatial(caught, traps, detector="multi", habitat=path),
    ]
    for reader in readers:
        with contextlib.suppress(bcr.DataError):
            data = read(content, name, reader)
            assert data.n_animals > 0 and repr(data)
