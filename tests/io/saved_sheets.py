"""Small sheets, and reading them from a file."""

import tempfile
from pathlib import Path
from textwrap import dedent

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


def saved(folder, text, name="sheet.csv"):
    """The path of a sheet that is typed with an indent."""
    path = Path(folder, name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def typed(rows, **options):
    """Read a sheet whose rows are typed with spaces between them, and _ for a space."""
    return read("\n".join(rows.split()).replace("_", " ") + "\n", **options)


def histories(data):
    """One history for each animal, sorted."""
    return sorted(text for text, n in zip(data.strings(), data.counts) for _ in range(int(n)))


def lost(data):
    return sorted(text for text, gone in zip(data.strings(), data.lost) if gone)


def said(data):
    return " ".join(data.notes)


def detections(data):
    """For each animal, its (occasion from 1, detector, count); sorted."""
    return sorted(
        sorted((int(t) + 1, data.surveys[session].detectors[k], int(n)) for t, k, n in rows)
        for session, rows in zip(data.session, data.by_record)
        if len(rows)
    )


def effort(data, session=0):
    survey = data.surveys[session]
    return dict(zip(survey.detectors, survey.effort.tolist()))
