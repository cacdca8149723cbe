"""The published analyses that lie beside the public data, and the reference values of the families."""

import csv

import pytest
from analyses import ANALYSES, FOLDER, PUBLIC, printed, renamed
from references import REFERENCES

import bayescr as bcr


def rows_of(file):
    return list(csv.DictReader(file.read_text("utf-8").splitlines())) if file.exists() else []


ROWS = rows_of(FOLDER / "analyses.csv")
OF_FAMILIES = rows_of(PUBLIC.parent / "families" / "reference.csv")
WOLVES = [row for row in OF_FAMILIES if row["family"] == "cjs_mixture"]
pytestmark = pytest.mark.skipif(not ROWS, reason=f"{FOLDER} is absent")


def test_nothing_is_left_out_but_a_convention_that_is_not_offered():
    assert {row["id"] for row in ROWS} == set(ANALYSES)
    families = {row["family"] for row in OF_FAMILIES if row["id"] in REFERENCES}
    wanted = {row["id"] for row in OF_FAMILIES if row["family"] in families}
    # In the first, each stay begins at first capture. In the second, the kernel of moves is cut off.
    assert wanted - set(REFERENCES) == {"titis_poisson_fresh", "oven_move"}


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_of_a_family(name):
    build, quantities = REFERENCES[name]
    found = quantities(build().fit("mle"))
    rows = [row for row in OF_FAMILIES if row["id"] == name]
    assert rows
    for row in rows:
        assert found[row["quantity"]] == pytest.approx(float(row["value"]), abs=float(row["tolerance"])), row[
            "quantity"
        ]


@pytest.mark.parametrize("name", ANALYSES)
def test_published_analysis(name):
    found = ANALYSES[name]()
    rows = [row for row in ROWS if row["id"] == name]
    assert rows
    for row in rows:
        ours, value, tolerance = found[row["quantity"]], float(row["value"]), float(row["tolerance"])
        if row["quantity"].endswith("at most"):
            assert ours <= value + tolerance
        else:
            assert ours == pytest.approx(value, abs=tolerance), row["quantity"]


@pytest.mark.parametrize(
    ("name", "mixed"), [("wolf_constant", ""), ("wolf_p_mixture", "p"), ("wolf_phi_mixture", "phi")]
)
def test_hidden_classes_of_wolves(name, mixed):
    wolves = bcr.read(PUBLIC.parent / "families" / "data" / "wolf.txt", header=False)
    found = printed(bcr.CJS(wolves, **({mixed: "~ mixture"} if mixed else {})))
    if mixed:
        names = {"pi_low": "pi[class 1]", f"{mixed}_low": f"{mixed}[class 1]", f"{mixed}_high": f"{mixed}[class 2]"}
        found = renamed(found, names)
    rows = [row for row in WOLVES if row["id"] == name]
    assert rows
    for row in rows:
        assert found[row["quantity"]] == pytest.approx(float(row["value"]), abs=float(row["tolerance"])), row[
            "quantity"
        ]
