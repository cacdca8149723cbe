"""Layouts of detectors."""

import pandas as pd
import pytest
from saved_sheets import read

import bayescr as bcr


def test_usage_headings_must_count_the_occasions():
    captures = pd.DataFrame({"animal": ["a"], "occasion": [1], "detector": ["2.0"]})

    def spatial(file):
        return bcr.read_spatial(captures, file, detector="multi")

    traps = "detector,x,y,1,2,3\n1,0,0,1,1,1\n2,30,0,1,0,1\n"
    assert read(traps, reader=spatial).detections.tolist() == [[0, 0, 1, 1]]
    with pytest.raises(bcr.DataError, match="mistyped heading among l"):
        read(traps.replace("y,1", "y,l"), reader=spatial)
