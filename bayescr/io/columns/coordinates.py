"""Two columns as places."""

import re

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.gis.systems import system_on_earth
from bayescr.io.gis.traps import Places
from bayescr.io.gis.vectors import frame_features
from bayescr.io.options import GivenCRS, Source

_WITH_MINUTES = re.compile(
    r"""(?P<before>[-NSEW]?)\ ?(?P<degrees>\d+(\.\d+)?)\ ?[°º]
        \ ?((?P<minutes>\d+(\.\d+)?)\ ?['′’]?)?
        \ ?((?P<seconds>\d+(\.\d+)?)\ ?("|″|”|'')?)?\ ?(?P<after>[NSEW]?)""",
    re.I | re.X,
)


def _is_called(heading: str, word: str) -> bool:
    """Whether a heading is a word, perhaps with others about it, as in decimalLatitude or lat_dd."""
    return re.fullmatch(rf"[a-z]*?({word})(dd|deg|degrees|decimal|wgs84|[xy])*", key(heading)) is not None


def table_of_points(traps: Source | Table) -> tuple[Source | Table, "GivenCRS | None"]:
    """Traps as a plain table, and any system that they name. A GeoDataFrame's points become columns x and y."""
    features = frame_features(traps, "the traps")
    if features is not None and features.are_points:
        return features.as_table(), features.system
    return traps, None


def _from_minutes(text: str) -> float:
    """Degrees from a text such as 46°30'15"N, or NaN."""
    match = _WITH_MINUTES.fullmatch(text.replace(",", "."))
    if not match:
        return np.nan
    degrees, minutes, seconds = (float(match[part] or 0) for part in ("degrees", "minutes", "seconds"))
    sign = -1 if (match["before"] + match["after"]).upper() in ("-", "S", "W", "-S", "-W") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) < 60 else np.nan


def _coordinate(table: Table, name: str) -> NDArray:
    """A column of numbers, or of degrees with minutes and seconds."""
    column = table.columns[name]
    if not any("°" in text or "º" in text for text in column.texts[:10]):
        return table.numbers(name)
    degrees = np.array([_from_minutes(text) for text in column.texts])[column.codes]
    fix = "Write it like 46.504 or 46°30'15\"N."
    table.reject(np.isnan(degrees), "number", lambda row: f"{name} is {column[row]!r}, which is not a place. {fix}")
    return degrees


def doubt_strays(table: Table, xy: NDArray) -> None:
    """Note the furthest detector if it is far from all the others, as a lost digit or sign would put it."""
    places = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    if len(places) < 3:
        return
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    next_furthest, furthest = np.sort(distances)[-2:]
    if furthest > 100 * next_furthest:
        rows = np.all(xy == places[distances.argmax()], axis=1)
        table.doubt("place", "this detector is very far from all the others. Check its coordinates.", rows)


def given_places(table: Table, names: tuple[str, str], crs: "GivenCRS | None" = None) -> Places:
    """Each row's x and y as they are written. `crs` is that of the map which the table came from."""
    xy = np.column_stack([_coordinate(table, name) for name in names])
    too_far = np.abs(xy).max(axis=1) > 1e12
    if too_far.any():
        row = too_far.argmax()
        table.fail(row, f"the coordinates {listing(xy[row])} are too large for metres. Correct them.")
    called_degrees = _is_called(names[0], "longitude|long|lon|lng") and _is_called(names[1], "latitude|lat")
    source = "the table of traps" if table.source == "the traps" else table.source
    return Places(xy, source, called_degrees, system_on_earth(crs or table.crs))
