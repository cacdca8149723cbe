"""What is written is read back as it was."""

import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_sheets import read, same

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")
records = st.lists(
    st.tuples(
        st.text("0AB.", min_size=3, max_size=3).map("A{}".format),
        st.integers(-5, 5).filter(bool),
        st.sampled_from(["f", "m"]),
        st.floats(-1e6, 1e6),
    ),
    min_size=1,
    max_size=8,
)


@given(records)
def test_write_then_read_is_the_identity(rows):
    data = bcr.read(pd.DataFrame(rows, columns=["ch", "freq", "sex", "x"]), groups="sex", intervals=[1, 0.5, 2])
    with tempfile.TemporaryDirectory() as folder:
        same(bcr.read(Path(folder, "a.inp"), **bcr.write_inp(data, Path(folder, "a.inp"))), data)
    same(read(data.to_frame().to_csv(index=False), groups="sex", intervals=[1, 0.5, 2]), data)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("12"), st.sampled_from(["01", "1", "x"]), st.integers(1, 3), st.sampled_from(["07", "7"])
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([1, 0.5]),
)
def test_write_then_read_is_the_identity_for_secr(rows, effort):
    traps = pd.DataFrame(
        {"id": ["07", "7"], "x": [0.25, 612345.5], "y": [3, 4], "1": [1, effort], "2": 1, "3": 1, "bait": ["a", "b"]}
    )
    data = bcr.read_spatial(
        pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"]).assign(sex="f"),
        traps,
        detector="count",
    )
    with tempfile.TemporaryDirectory() as folder:
        bcr.write_secr(data, Path(folder, "c.txt"), Path(folder, "t.txt"))
        back = bcr.read_spatial(Path(folder, "c.txt"), Path(folder, "t.txt"), detector="count")
    assert back.fingerprint() == data.fingerprint() and back.ids.tolist() == data.ids.tolist()
    assert back.covariates.equals(data.covariates) and back.surveys[0].covariates.equals(data.surveys[0].covariates)
