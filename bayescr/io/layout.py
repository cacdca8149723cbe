"""Detector layouts and habitats."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.mask import HECTARE, Mask, neighbour_spacing
from bayescr.encounters.spatial import Survey
from bayescr.errors import DataError, listing
from bayescr.io.gis import UNITS, read_polygons
from bayescr.io.rows import loose_table
from bayescr.io.table import Table, key
from bayescr.limits import check_limit

X, Y = (
    ("x", "xcoord", "easting", "east", "utmx", "lon", "long", "longitude"),
    ("y", "ycoord", "northing", "north", "utmy", "lat", "latitude"),
)
DETECTOR = ("detector", "trap", "trapid", "detectorid", "locid", "station", "camera", "location")


def coordinate_names(table: Table, first: int) -> tuple[str, str]:
    """The columns of x and y, by name or else from position `first`."""
    names = (
        [table.find("x", None, X), table.find("y", None, Y)] if table.headed else list(table.columns)[first : first + 2]
    )
    if len(names) < 2 or not names[0] or not names[1]:
        raise DataError(f"{table.source} needs columns x and y, but has {listing(table.columns)}. Add or rename them.")
    return names[0], names[1]


def coordinates(table: Table, names: tuple[str, str], units: str | None) -> NDArray:
    """Places in metres."""
    xy = np.column_stack([table.numbers(name) for name in names])
    if (far := np.abs(xy).max(1) > 1e12).any():
        table.fail(far.argmax(), f"the coordinates {listing(xy[far.argmax()])} are too large for metres. Correct them.")
    return xy * UNITS[units or "m"]


def _refuse_degrees(xy: NDArray, source: str, named: bool) -> None:
    small = np.all(np.abs(xy) <= [360, 180]) and neighbour_spacing(xy) < 0.5
    if small and (named or np.abs(xy).max() > 3 * np.ptp(xy, axis=0).max()):
        raise DataError(
            f"The coordinates in {source} look like degrees of longitude and latitude ({xy[0, 0]:g}, {xy[0, 1]:g}). "
            "Project them to metres, such as UTM. If they are distances after all, say so with units='m' or 'km'."
        )


def _usage(table: Table, rest: list[str]) -> tuple[NDArray | None, list[str]]:
    """Effort by detector and occasion, if it is given, and the columns left as covariates."""
    slash = next((i for i, name in enumerate(rest) if "/" in table.columns[name].texts), None)
    if slash is not None and (astray := table.columns[rest[slash]].where(lambda text: text != "/")).any():
        table.fail(
            astray.argmax(),
            "the '/' before the covariates is not where other lines have it. "
            "Give every detector the same number of values.",
        )
    if table.headed and slash is None:
        used = [
            name
            for name in rest
            if re.fullmatch(r"(usage|effort)\W*\d*|(x|o|occ|occasion|v|day|night)?[\W_]*\d[\d/.-]*", name, re.I)
        ]
        others = [name for name in rest if name not in used]
        numbers = [int(match[1]) for name in used if (match := re.fullmatch(r"\D*(\d{1,3})", name))]
        if len(numbers) == len(used) > 1 and numbers not in [[*range(k, k + len(used))] for k in (0, 1)]:
            raise DataError(
                f"{table.source}: the usage columns ({listing(used)}) must number the occasions in order from 1. "
                f"Look for a missing or mistyped heading{f' among {listing(others)}' * bool(others)}."
            )
    else:
        used, others = rest[:slash], [] if slash is None else rest[slash + 1 :]
    if not used:
        return None, others
    column = table.columns[used[0]]
    texts = [text for name in used for text in table.columns[name].texts]
    digits, T = all(re.fullmatch(r"[01]+", text) for text in texts), max(map(len, texts))
    one_occasion = table.headed and re.fullmatch(r"\D*0*1", used[0]) and not any(re.match("0.", t) for t in texts)
    if digits and T > 1 and len(used) > 1 and not table.headed:
        table.notes.append(
            f"The usage in {table.source} was read as effort on {len(used)} occasions. "
            "If each digit is an occasion, remove the spaces between them."
        )
    if digits and len(used) == 1 and not one_occasion:
        if T > 1 and key(used[0]) == "effort":
            table.notes.append(
                f"{used[0]} was read as on or off on each of {T} occasions. For one occasion's effort, call it effort1."
            )
        check_limit("occasions", T, f"Check the usage in {table.source}.")
        if (short := column.where(lambda text: len(text) < T)).any():
            table.fail(
                short.argmax(),
                f"the usage {column[short.argmax()]!r} is shorter than {T} occasions. Restore its leading zeros.",
            )
        return np.array([list(text) for text in column.texts], float)[column.codes], others
    effort = np.column_stack([table.numbers(name) for name in used])
    if (effort < 0).any():
        table.fail((effort < 0).any(1), "effort cannot be negative. Covariates go after a '/'.")
    return effort, others


def covariate_table(table: Table, columns: list[str], names: Any, comment: list[str], argument: str) -> pd.DataFrame:
    """Covariates, named by the header, the argument, a comment above the table, or else V1, V2."""
    if table.headed and names is not None and all(key(name) in map(key, columns) for name in names):
        columns = [table.name(name) for name in names]
    if names is not None and len(names) != len(columns):
        raise DataError(f"{table.source} has {len(columns)} covariates, but {argument}= names {len(names)}.")
    if names is None:
        commented = (
            comment[-len(columns) :]
            if len(comment) == len(table.columns)
            else [f"V{i + 1}" for i in range(len(columns))]
        )
        names = columns if table.headed else commented
    return pd.DataFrame(
        {name: table.covariate(column) for name, column in zip(names, columns)}, index=range(len(table.lines))
    )


def read_traps(source: Any, names: Any, units: str | None, notes: list[str], **how: Any) -> Survey:
    """A layout. Its effort has no occasions if the file gives no usage."""
    table, comment = loose_table(source, "traps", (*X, *Y, *DETECTOR, "id"), notes, **how)
    place = coordinate_names(table, int(len(table.columns) > 2))
    first = next(iter(table.columns))
    tag = (
        table.find("detector", None, DETECTOR)
        or table.find("detector", None, ("id", "name"))
        or (first if first not in place else None)
    )
    ids = table.columns[tag][:] if tag else np.arange(1, len(table.lines) + 1).astype(str)
    if (twice := pd.Series(ids).duplicated(keep=False).to_numpy()).any():
        table.fail(twice, f"detector {ids[twice][0]!r} is listed more than once. Give each its own name.")
    xy = coordinates(table, place, units)
    if units is None:
        _refuse_degrees(xy, table.source, key(place[0]).startswith("lon"))
    effort, others = _usage(table, [name for name in table.columns if name not in (tag, *place)])
    covariates = covariate_table(table, others, names, comment, "trap_covariates")
    effort = np.ones((len(xy), 0)) if effort is None else effort
    return Survey(table.source, tuple(map(str, ids)), xy, effort, covariates, units=units)


def read_habitat(
    source: Any, cell_area: float | None, units: str | None, notes: list[str], **how: Any
) -> dict[str, Any]:
    """A survey's habitat: polygons, or cells with covariates."""
    shape = hasattr(source, "__geo_interface__") or (isinstance(source, Mapping) and "type" in source)
    if shape or (isinstance(source, str | os.PathLike) and str(source).lower().endswith("json")):
        return {"polygons": read_polygons(source, units, notes)}
    table, comment = loose_table(source, "habitat", (*X, *Y, "habitat"), notes, **how)
    check_limit("mask cells", len(table.lines) / 10, "Use larger cells.")
    place, flag = coordinate_names(table, 0), table.find("habitat", None, ("habitat",))
    xy = coordinates(table, place, units)
    if (twice := pd.DataFrame(xy).duplicated(keep=False).to_numpy()).any():
        table.fail(twice, "the same cell is listed more than once. Keep one.")
    if cell_area is None:
        cell_area = neighbour_spacing(xy) ** 2 / HECTARE
        notes.append(
            f"Each habitat cell is {cell_area:.4g} ha, from the spacing of the cells. "
            "If that is wrong, give cell_area=."
        )
    if not 0 < cell_area < np.inf:
        raise DataError(f"cell_area={cell_area!r} must be a positive number of hectares.")
    if flag and set(table.columns[flag].texts) <= {"0", "1", "0.0", "1.0", "TRUE", "FALSE"}:
        suitable = table.numbers(flag) > 0
        notes.append(f"{np.sum(~suitable):,} cells with {flag} 0 are not habitat.")
        table, xy, place = table.take(suitable), xy[suitable], (*place, flag)  # type: ignore[assignment]
    return {
        "habitat": Mask(
            xy,
            cell_area,
            covariate_table(table, [c for c in table.columns if c not in place], None, comment, "habitat"),
        )
    }
