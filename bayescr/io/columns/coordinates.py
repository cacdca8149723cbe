"""Two columns as places."""

import re

import numpy as np

from bayescr.errors import listing
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.gis.systems import system_on_earth
from bayescr.io.gis.traps import Places
from bayescr.io.gis.vectors import frame_features
from bayescr.io.options import GivenCRS, Source


def _is_called(heading: str, word: str) -> bool:
    """Whether a heading is a word, perhaps with others about it, as in decimalLatitude or lat_dd."""
    return re.fullmatch(rf"[a-z]*?({word})(dd|deg|degrees|decimal|wgs84|[xy])*", key(heading)) is not None


def table_of_points(traps: Source | Table) -> tuple[Source | Table, "GivenCRS | None"]:
    """Traps as a plain table, and any system that they name. A GeoDataFrame's points become columns x and y."""
    features = frame_features(traps, "the traps")
    if features is not None and features.are_points:
        return features.as_table(), features.system
    return traps, None


def given_places(table: Table, names: tuple[str, str], crs: "GivenCRS | None" = None) -> Places:
    """Each row's x and y as they are written. `crs` is that of the map which the table came from."""
    xy = np.column_stack([table.numbers(name) for name in names])
    too_far = np.abs(xy).max(axis=1) > 1e12
    if too_far.any():
        row = too_far.argmax()
        table.fail(row, f"the coordinates {listing(xy[row])} are too large for metres. Correct them.")
    called_degrees = _is_called(names[0], "longitude|long|lon|lng") and _is_called(names[1], "latitude|lat")
    source = "the table of traps" if table.source == "the traps" else table.source
    return Places(xy, source, called_degrees, system_on_earth(crs or table.crs))
