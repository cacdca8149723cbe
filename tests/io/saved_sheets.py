"""Small sheets, and reading them from a file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescr as bcr

TABLE = "ch,freq,sex,mass\n0110,2,mâle,1.5\n1010,-1,femelle,20.25\n0011,1,mâle,\n"
SHEET = "tag,date,sex\n007,2024-03-01,f\n7,2024-03-01,m\n007,2024-03-15,f\n007,2024-03-15,\n8,2024-03-22,m\n"


def read(content, name="data.csv", reader=bcr.read, **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(Path(folder, name), **options)


def same(a, b):
    pd.testing.assert_frame_equal(a.to_frame(), b.to_frame())
    assert np.array_equal(a.intervals, b.intervals) and a.groups == b.groups
