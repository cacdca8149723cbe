"""Every row of reference.csv, which lies beside the public data."""

import csv
import os
from pathlib import Path

import published
import pytest

FILE = Path(os.environ["BAYESCR_DATA"]).parent / "reference.csv"
ROWS = list(csv.DictReader(FILE.read_text().splitlines())) if FILE.exists() else []
MODELS = dict.fromkeys((row["data"], row["model"]) for row in ROWS)
SLOW = [key for key in MODELS if "inverse" in key[1] or (key[0] == "tiger" and "posterior" in key[1])]
pytestmark = pytest.mark.skipif(not ROWS, reason=f"{FILE} is absent")


def checked(data, model):
    """The model's rows, each with our value, once that has been found to agree."""
    rows = [row for row in ROWS if (row["data"], row["model"]) == (data, model)]
    found = [(row, published.ours(data, model, row["quantity"])) for row in rows]
    for row, value in found:
        assert value == pytest.approx(float(row["value"]), abs=float(row["within"]) + 1e-12), row["quantity"]
    return found


@pytest.mark.parametrize(("data", "model"), [key for key in MODELS if key not in SLOW])
def test_reference(public, data, model):
    assert checked(data, model)


@pytest.mark.slow
def test_and_tabulate_every_reference(public, row):
    for data, model in MODELS:
        first, value = checked(data, model)[0]
        figures = {"bayescr": f"{value:.6g}", "published": f"{float(first['value']):.6g}", "source": first["source"]}
        row("Published results", {"data": data, "model": f"`{model}`", "quantity": first["quantity"]} | figures)
