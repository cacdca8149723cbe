"""Match each detection to a detector of its session, by name or by place."""

from typing import NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.mask import neighbour_spacing
from bayescr.encounters.spatial import Survey
from bayescr.errors import DataError, suggest
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import number_with_either_mark
from bayescr.io.gis import UNITS
from bayescr.io.options import SpatialOptions
from bayescr.io.roles import headings


def _loosely(name: str) -> str:
    return name.casefold().removesuffix(".0")


def _by_name(column: Column, surveys: list[Survey], session: NDArray) -> NDArray:
    """Each row's detector, or -1. Case, and a spreadsheet's .0, are ignored where that is safe."""
    found = []
    for survey in surveys:
        exact = {name: position for position, name in enumerate(survey.detectors)}
        loose = {_loosely(name): position for name, position in exact.items()}
        if len(loose) < len(exact):
            loose = {}
        found.append([exact.get(text, loose.get(_loosely(text), -1)) for text in column.texts])
    return np.array(found)[session, column.codes]


def _by_place(xy: NDArray, surveys: list[Survey], session: NDArray) -> NDArray:
    """The detector within a hundredth of the spacing of each row's place, or -1."""
    found = np.full(len(xy), -1)
    for position, survey in enumerate(surveys):
        rows = (session == position) & np.isfinite(xy).all(axis=1)
        distance, nearest = KDTree(survey.xy).query(xy[rows].clip(-1e13, 1e13))
        tolerance = np.nan_to_num(neighbour_spacing(survey.xy), nan=1) / 100
        found[rows] = np.where(distance <= tolerance, nearest, -1)
    return found


def _numbers_or_nan(column: Column) -> NDArray:
    return np.array([number_with_either_mark(text) for text in column.texts])[column.codes]


def _refuse(table: Table, row: int, columns: list[str], survey: Survey, by_place: bool) -> NoReturn:
    """Name the detector or place of a row that is not in its layout."""
    value = " ".join(table.columns[name][row] for name in columns)
    missing = f"{value!r} in {survey.name}. Correct it, or add it there."
    if by_place:
        table.fail(row, f"there is no detector at {missing}")
    if value and value in (name.lstrip("0") for name in survey.detectors):
        hint = "A spreadsheet may have stripped its leading zeros."
    else:
        hint = suggest(value, survey.detectors)
    table.fail(row, f"there is no detector {missing} {hint}")


def match_detectors(
    table: Table, rest: list[str], surveys: list[Survey], session: NDArray, options: SpatialOptions
) -> tuple[NDArray, list[str]]:
    """Each row's detector, and the columns left as covariates. The layout settles which form the file has."""
    locations = options.locations
    if table.headed:
        locations = "detector" if table.find("detector", None, headings.DETECTOR) else "xy"
    named = _by_name(table.columns[rest[0]], surveys, session)
    placed = np.full(len(session), -1)
    if len(rest) > 1 and locations != "detector":
        xy = np.column_stack([_numbers_or_nan(table.columns[name]) for name in rest[:2]])
        placed = _by_place(xy * UNITS[options.units or "m"], surveys, session)
    if locations is None:
        if (named >= 0).all() and (placed >= 0).all():
            raise DataError(
                f"{table.source}: the fourth and fifth columns could be a detector and a covariate, or x and y. "
                "Give locations='detector' or 'xy'."
            )
        locations = "xy" if np.sum(placed >= 0) > np.sum(named >= 0) else "detector"

    by_place = locations == "xy"
    found = placed if by_place else named
    n_used = 2 if by_place else 1
    if (found < 0).any():
        row = int((found < 0).argmax())
        _refuse(table, row, rest[:n_used], surveys[session[row]], by_place)
    return found, rest[n_used:]
