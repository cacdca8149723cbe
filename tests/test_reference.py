"""Every row of reference.csv, which lies beside the public data."""

import csv
import os
from pathlib import Path

import published
import pytest

FILE = Path(os.environ["BAYESCR_DATA"]).parent / "reference.csv"
ROWS = list(csv.DictReader(FILE.read_text().splitlines())) if FILE.exists() else []
MODELS = dict.fromkeys((row["data"], row["model"]) for row in ROWS)


@pytest.mark.skipif(not ROWS, reason=f"{FILE} is absent")
@pytest.mark.parametrize(("data", "model"), MODELS)
def test_reference(public, data, model):
    for row in (row for row in ROWS if (row["data"], row["model"]) == (data, model)):
        value = published.ours(data, model, row["quantity"])
        assert value == pytest.approx(float(row["value"]), abs=float(row["within"]) + 1e-12), row["quantity"]
