"""Two columns as places in metres."""

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.io.columns.table import Table
from bayescr.io.gis import UNITS


def coordinates(table: Table, names: tuple[str, str], units: str | None) -> NDArray:
    """Each row's x and y, in metres."""
    xy = np.column_stack([table.numbers(name) for name in names])
    too_far = np.abs(xy).max(axis=1) > 1e12
    if too_far.any():
        row = too_far.argmax()
        table.fail(row, f"the coordinates {listing(xy[row])} are too large for metres. Correct them.")
    return xy * UNITS[units or "m"]
