"""Plots and lines in a table of detectors: a row for each corner, as in secr's files."""

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.searched import Outline, Searched, cross, ring_area, without_repeats
from bayescr.errors import listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.io.roles.layouts import TrapRoles
from bayescr.limits import check_limit

PAIRS_AT_ONCE = 1_000_000


def joined_corners(table: Table, roles: TrapRoles, xy: NDArray) -> tuple[NDArray, list[Outline]]:
    """Whether each row is the first of a shape, and the shapes. Rows in a run with one name are one shape's corners."""
    naming = [name for name in (roles.detector, *roles.session) if name]
    is_first = np.zeros(len(xy), bool)
    is_first[0] = True
    for name in naming:
        is_first[1:] |= np.diff(table.columns[name].codes) != 0
    first_row = np.flatnonzero(is_first)[is_first.cumsum() - 1]
    differing = [
        name
        for name, column in table.columns.items()
        if name not in roles.place and np.any((column.codes != column.codes[first_row]) & ~column.where(is_missing))
    ]
    of_effort = [name for name in differing if name not in roles.covariates]
    if of_effort and table.headed:
        column = table.columns[of_effort[0]]
        row = np.argmax((column.codes != column.codes[first_row]) & ~column.where(is_missing))
        table.fail(row, f"{of_effort[0]} differs from that on the shape's first row. Give each shape one value.")
    if differing:
        table.notes.append(f"{listing(differing)} differs between a shape's corners. That of its first is used.")
    shapes = np.split(xy, np.flatnonzero(is_first)[1:])
    return is_first, [[[corners[np.isfinite(corners).all(1)]]] for corners in shapes]


def _crossing(rings: list[NDArray]) -> NDArray | None:
    """A corner of an edge that crosses another, or that touches one of its own ring other than its neighbours."""
    starts, ends = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
    sizes = [len(ring) - 1 for ring in rings]
    ring, size, edge = np.repeat(np.arange(len(rings)), sizes), np.repeat(sizes, sizes), np.arange(len(starts))
    low, high, steps = np.minimum(starts, ends), np.maximum(starts, ends), ends - starts
    for some in np.array_split(edge, len(edge) ** 2 // PAIRS_AT_ONCE + 1):
        i, j = np.nonzero(np.all((low[some, None] <= high) & (high[some, None] >= low), axis=2))
        i = some[i]
        first = np.sign(cross(steps[i], starts[j] - starts[i])) * np.sign(cross(steps[i], ends[j] - starts[i]))
        second = np.sign(cross(steps[j], starts[i] - starts[j])) * np.sign(cross(steps[j], ends[i] - starts[j]))
        are_apart = (ring[i] == ring[j]) & (np.abs(i - j) > 1) & (np.abs(i - j) < size[i] - 1)
        meet = ((first < 0) & (second < 0)) | (are_apart & (first <= 0) & (second <= 0))
        if meet.any():
            return starts[i[meet.argmax()]]
    return None


def _is_doubled(outline: Outline) -> bool:
    """Whether any ground beside a plot's edges is counted twice, or is taken away where there is none."""
    plot = Searched.of([outline], is_area=True)
    steps = plot.ends - plot.starts
    across = steps[:, ::-1] * [1e-6, -1e-6]
    beside = [plot.starts + along * steps + side * across for along in (0.01, 0.5, 0.99) for side in (-1, 1)]
    return not np.isin(plot.turns(np.vstack(beside)), [0, 1]).all()


def _fault(outline: Outline, is_area: bool) -> str:
    """What is wrong with a shape, if anything."""
    if not all(np.isfinite(path).all() for part in outline for path in part):
        return "has a corner that is not a pair of numbers. Correct it."
    paths = [without_repeats(path, is_area) if len(path) else path for part in outline for path in part]
    check_limit("corners of a plot or line", sum(map(len, paths)), "Simplify it, or divide it into several.")
    if min(map(len, paths)) < (4 if is_area else 2):
        return f"has fewer than {3 if is_area else 2} different corners. Give a row for each, in order, under one name."
    corner = _crossing(paths) if is_area else None
    if corner is not None:
        return (
            f"crosses itself, on the edge from ({corner[0]:.8g}, {corner[1]:.8g}). List its corners in order round it."
        )
    if is_area and not all(map(ring_area, paths)):
        return "has no area. Correct its corners, or use detector='transect'."
    if is_area and len(paths) > 1 and _is_doubled(outline):
        return "has parts or holes that overlap, or a hole outside it. Mend it in your GIS, by dissolving it."
    return ""


def check_outlines(table: Table, names: Column, outlines: list[Outline], detector: str) -> NDArray:
    """Refuse a shape that cannot have been searched. The table has a row for each; the result marks the sound ones."""
    faults = [_fault(outline, detector == "polygon") for outline in outlines]
    is_faulty = np.array(faults) != ""
    table.reject(is_faulty, "shape", lambda row: f"{detector} {names[row]!r} {faults[row]}")
    return ~is_faulty
