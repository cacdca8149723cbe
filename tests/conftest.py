import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
os.environ.setdefault("BAYESCR_DATA", str(ROOT.parent / "shared" / "data"))
os.environ |= {
    "BAYESCR_DATA": str(Path(os.environ["BAYESCR_DATA"]).resolve()),
    "BAYESCR_QUIET": "1",
    "MPLBACKEND": "agg",
}
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")
pytest.register_assert_rewrite("common")  # so that its assertions show their values when they fail


@pytest.fixture(scope="session")
def public():
    """The folder of public data, which is not part of the project."""
    folder = Path(os.environ["BAYESCR_DATA"])
    if not (folder / "dipper.inp").exists():
        pytest.skip(f"the public data are not in {folder}; set BAYESCR_DATA")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


TABLES = {}


@pytest.fixture
def row():
    """Add a row to one of the tables that `make validate` prints at its end."""
    return lambda title, cells: TABLES.setdefault(title, []).append(cells)


def pytest_terminal_summary(terminalreporter):
    for title, rows in TABLES.items():
        lines = [rows[0], ["---"] * len(rows[0]), *(cells.values() for cells in rows)]
        terminalreporter.write(f"\n{title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines))
