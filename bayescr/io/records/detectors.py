"""Match each detection to a detector of its session, by name or by place."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.mask import neighbour_spacing
from bayescr.errors import DataError, suggest
from bayescr.io.cells.column import Column
from bayescr.io.columns.dates import Moments
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import number_with_either_mark
from bayescr.io.options import SpatialOptions
from bayescr.io.roles.spatial import DetectionRoles
from bayescr.io.surveys.layouts import Layout
from bayescr.io.surveys.spells import covers


def _loosely(name: str) -> str:
    return name.casefold().removesuffix(".0")


def by_name(column: Column, layouts: list[Layout], session: NDArray) -> NDArray:
    """Each row's detector, or -1. Case, and a spreadsheet's .0, are ignored where that is safe."""
    found = []
    for layout in layouts:
        exact = {name: position for position, name in enumerate(layout.detectors)}
        loose = {_loosely(name): position for name, position in exact.items()}
        if len(loose) < len(exact):
            loose = {}
        found.append([exact.get(text, loose.get(_loosely(text), -1)) for text in column.texts])
    return np.array(found)[session, column.codes]


def _by_place(xy: NDArray, layouts: list[Layout], session: NDArray) -> NDArray:
    """The detector within a hundredth of the spacing of each row's place, or -1."""
    found = np.full(len(xy), -1)
    for position, layout in enumerate(layouts):
        places = layout.xy[layout.first_rows]
        rows = (session == position) & np.isfinite(xy).all(axis=1)
        distance, nearest = KDTree(places).query(xy[rows].clip(-1e13, 1e13))
        tolerance = np.nan_to_num(neighbour_spacing(places), nan=0) / 100
        found[rows] = np.where(distance <= tolerance, nearest, -1)
    return found


def _numbers_or_nan(column: Column) -> NDArray:
    return np.array([number_with_either_mark(text) for text in column.texts])[column.codes]


def _unknown(value: str, layout: Layout, by_place: bool) -> str:
    """Name a detector or place that is not in its layout."""
    missing = f"{value!r} in {layout.table.source}. Correct it, add it there, or give outside='drop'."
    if by_place:
        return f"there is no detector at {missing}"
    if value and value in (name.lstrip("0") for name in layout.detectors):
        return f"there is no detector {missing} A spreadsheet may have stripped its leading zeros."
    return f"there is no detector {missing} {suggest(value, layout.detectors)}"


def match_detectors(
    table: Table,
    roles: DetectionRoles,
    layouts: list[Layout],
    session: NDArray,
    caught: NDArray,
    options: SpatialOptions,
) -> tuple[NDArray, list[str]]:
    """Each row's detector or -1, and the columns that say so. The layout settles which form a file has."""
    locations = roles.locations
    named = by_name(table.columns[roles.place[0]], layouts, session)
    placed = np.full(len(session), -1)
    if len(roles.place) > 1 and locations != "detector":
        xy = np.column_stack([_numbers_or_nan(table.columns[name]) for name in roles.place])
        placed = _by_place(xy, layouts, session)

    if locations is None:
        if (named[caught] >= 0).all() and (placed[caught] >= 0).all():
            raise DataError(
                f"{table.source}: the fourth and fifth columns could be a detector and a covariate, or x and y. "
                "Give locations='detector' or 'xy'."
            )
        locations = "xy" if np.sum(placed[caught] >= 0) > np.sum(named[caught] >= 0) else "detector"
    by_place = locations == "xy"
    found = placed if by_place else named
    used = roles.place if by_place else roles.place[:1]

    unknown = (found < 0) & caught
    written = Column.joined([table.columns[name] for name in used], " ")
    if options.outside != "drop":
        table.reject(unknown, "detector", lambda row: _unknown(written[row], layouts[session[row]], by_place))
    elif unknown.any():
        table.notes.append(
            f"Dropped {unknown.sum():,} rows at detectors that are not listed ({table.places(unknown)})."
        )
    return found, used


def where_it_stood(detector: NDArray, layout: Layout, moments: Moments) -> NDArray:
    """The detectors of one session's captures, where a camera that was moved is another detector at each place."""
    assert layout.out is not None
    name_of_row = np.where(detector >= 0, layout.names.codes[layout.first_rows][detector], -1)
    n_places = np.bincount(layout.names.codes[layout.first_rows])
    found = detector.copy()
    for row in np.argsort(layout.out.starts):  # on the day of a move, the later place counts
        name = layout.names.codes[row]
        if n_places[name] > 1:
            own = np.flatnonzero(name_of_row == name)
            there = covers([(layout.out.starts[row], layout.out.ends[row])], moments.take(own))
            found[own[there]] = layout.detector_of_row[row]
    return found
