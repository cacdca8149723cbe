"""An R data frame, matrix or vector of histories as a DataFrame."""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescr.errors import DataError
from bayescr.io.cells.r_columns import r_column
from bayescr.io.cells.r_values import RValue
from bayescr.limits import check_limit

Columns: TypeAlias = list[tuple[str, pd.Series]]

_ROW_NUMBER = re.compile(r"([1-9]\d*|NA)(\.\d+)*")  # as subsetting and rbind leave them
_HISTORY = re.compile(r"(?=.*[0-9.])[0-9A-Za-z.?]{2,}")
_COORDINATE = re.compile(
    r"(utm)?[\W_]*[xy]([\W_]*coord)?|(east|north)(ing)?|(decimal)?(lon|lat)(g|gitude|itude)?", re.I
)


def _is_histories(value: RValue) -> bool:
    """Whether it is a vector of texts such as 0110, all of one length."""
    if value.kind != "STR" or value.shape or value.compact_form == "deferred_string" or value.length < 2:
        return False
    texts = set(value.texts()) - {""}
    has_misses = any("0" in text for text in texts)
    n_codes = len(set("".join(texts)))
    return has_misses and n_codes < 10 and len(set(map(len, texts))) == 1 and all(map(_HISTORY.fullmatch, texts))


def _is_list_of_columns(value: RValue) -> bool:
    """Whether it is a plain list of named vectors that are equally long."""
    elements = value.elements()
    plain = all(name and element.is_vector and not element.shape for name, element in elements)
    lengths = {element.length for _, element in elements}
    return not value.classes and len(elements) > 1 and plain and len(lengths) == 1 and min(lengths) > 1


def is_table(value: RValue) -> bool:
    """Whether an object has the form of a table."""
    if value.kind == "VEC":
        return "data.frame" in value.classes or _is_list_of_columns(value)
    return value.is_vector and (len(value.shape) == 2 or _is_histories(value))


def _dimension_names(matrix: RValue) -> list[list[str]]:
    """The names of the rows and of the columns. Either may be empty."""
    names = matrix.attributes["dimnames"].elements() if "dimnames" in matrix.attributes else []
    return [texts.texts() for _, texts in names] or [[], []]


def _matrix_columns(matrix: RValue, label: str, notes: list[str]) -> list[pd.Series]:
    n_rows, n_columns = matrix.shape
    check_limit("columns in an R table", n_columns, f"Check that the rows of {label} are its records.")
    cells = r_column(matrix, label, notes)
    if len(cells) != n_rows * n_columns:
        raise ValueError("a matrix has the wrong number of cells")
    return [cells.iloc[i * n_rows : (i + 1) * n_rows].reset_index(drop=True) for i in range(n_columns)]


def _system_of(geometry: RValue) -> str:
    """The coordinate system of an sf column, as text that pyproj reads, or nothing."""
    parts = dict(geometry.attributes["crs"].elements()) if "crs" in geometry.attributes else {}
    return "".join(text for name in ("wkt", "proj4string") if name in parts for text in parts[name].texts())


def _point_columns(geometry: RValue, label: str) -> Columns:
    """The coordinates of sf's points."""
    if "sfc_POINT" not in geometry.classes:
        raise DataError(f"{label} holds shapes that are not points. In R, export it with sf::st_write(x, 'x.gpkg').")
    xy = np.array([point.values()[:2] for _, point in geometry.elements()]).reshape(-1, 2)
    in_degrees = _system_of(geometry).startswith(("GEOG", "+proj=longlat"))
    x, y = ("longitude", "latitude") if in_degrees else ("x", "y")
    return [(x, pd.Series(xy[:, 0])), (y, pd.Series(xy[:, 1]))]


def _frame_columns(frame: RValue, label: str, notes: list[str]) -> Columns:
    """The columns of a data frame. A matrix or a data frame inside it gives several."""
    elements = frame.elements()
    check_limit("columns in an R table", len(elements), f"Check that the rows of {label} are its records.")
    has_points = any("sfc" in vector.classes for _, vector in elements)
    columns: Columns = []
    for heading, vector in elements:
        if "sfc" in vector.classes:
            columns += _point_columns(vector, label)
        elif has_points and _COORDINATE.fullmatch(heading):
            notes.append(f"The places in {label} were taken from its geometry, and not from {heading}.")
        elif "data.frame" in vector.classes:
            columns += [(f"{heading}.{inner}", cells) for inner, cells in _frame_columns(vector, label, notes)]
        elif vector.is_vector and len(vector.shape) == 2:
            parts = _matrix_columns(vector, heading, notes)
            names = _dimension_names(vector)[1] or [str(i + 1) for i in range(len(parts))]
            headings = [f"{heading}.{name}" for name in names] if len(parts) > 1 else [heading]
            columns += zip(headings, parts)
        elif vector.is_vector or "POSIXlt" in vector.classes:
            columns.append((heading, r_column(vector, heading, notes)))
        else:
            notes.append(f"Left out the column {heading!r} of {label}, which does not hold one plain value in a row.")
    return columns


def _secr_columns(frame: RValue, label: str, notes: list[str]) -> Columns:
    """The usage and covariates that secr keeps as attributes, laid out as in its text files."""
    if {"polygon", "polygonX", "transect", "transectX"} & set(frame.texts_of("detector")):
        raise DataError(f"{label} holds the corners of polygons or transects, and not detectors at points.")
    columns: Columns = []
    if "usage" in frame.attributes:
        usage = _matrix_columns(frame.attributes["usage"], label, notes)
        columns += [(str(occasion), effort) for occasion, effort in enumerate(usage, start=1)]
    covariates = (
        _frame_columns(frame.attributes["covariates"], label, notes) if "covariates" in frame.attributes else []
    )
    if covariates and "traps" in frame.classes:
        columns.append(("/", pd.Series("/", covariates[0][1].index, dtype=object)))
    return columns + covariates


def _row_names(frame: RValue, columns: Columns, of_traps: bool) -> list[str]:
    """The names of a data frame's rows, if they say more than where the rows once were."""
    stored = frame.attributes.get("row.names")
    if stored is None or not columns:
        return []
    names = stored.texts()
    if stored.kind != "STR":
        numbers = stored.values()
        if np.isnan(numbers).any():  # R's short form for 1, 2, ...
            return []
        names = [str(int(number)) for number in numbers]
    name_detectors = "traps" in frame.classes or (of_traps and _COORDINATE.fullmatch(columns[0][0]))
    if all(map(_ROW_NUMBER.fullmatch, names)) and not name_detectors:
        return []
    is_a_column = any(cells.dtype == object and cells.tolist() == names for _, cells in columns)
    return [] if is_a_column else names


def _distinct(headings: list[str], label: str, notes: list[str]) -> list[str]:
    """Headings in which a repeat is numbered, as R's make.unique does it."""
    taken = {heading.casefold() for heading in headings}
    n_repeats: dict[str, int] = {}
    distinct = []
    for heading in headings:
        folded = heading.casefold()
        new = heading
        if heading and folded in n_repeats:
            while new.casefold() in taken:
                n_repeats[folded] += 1
                new = f"{heading}.{n_repeats[folded]}"
            taken.add(new.casefold())
            notes.append(f"{label} has another column called {heading!r}, which was read as {new!r}.")
        n_repeats.setdefault(folded, 0)
        distinct.append(new)
    return distinct


def _n_cells(value: RValue) -> int:
    if value.kind == "VEC" and "sfc" not in value.classes:
        return sum(_n_cells(element) for _, element in value.elements())
    return value.length


def r_frame(value: RValue, label: str, notes: list[str], of_traps: bool) -> pd.DataFrame:
    """A table's columns, after any row names. The coordinate system of an sf table is in `attrs["crs"]`."""
    extras = [value.attributes[name] for name in ("usage", "covariates") if name in value.attributes]
    check_limit("cells in an R table", sum(map(_n_cells, [value, *extras])), f"Save a part of {label}.")
    headed = True
    if value.kind == "VEC":
        columns = _frame_columns(value, label, notes)
        row_names = _row_names(value, columns, of_traps)
        if {"traps", "mask"} & set(value.classes):
            columns += _secr_columns(value, label, notes)
    elif len(value.shape) == 2:
        row_names, headings = _dimension_names(value)
        headed = bool(headings)
        parts = _matrix_columns(value, label, notes)
        columns = list(zip(headings or [""] * len(parts), parts, strict=True))
    else:
        row_names = value.texts_of("names")
        columns = [("ch", r_column(value, "ch", notes))]

    counts_the_rows = all(name == str(number) for number, name in enumerate(row_names, start=1))
    if row_names and (not counts_the_rows or "traps" in value.classes):
        columns.insert(0, ("", pd.Series(row_names, dtype=object)))
        notes.append(f"The row names of {label} were read as its first column, 'column 1'.")
    if len({len(cells) for _, cells in columns}) > 1:
        raise ValueError("its columns have different lengths")
    if not columns or columns[0][1].empty:
        raise DataError(f"{label} has no rows of data.")

    frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)))
    frame.columns = _distinct([name for name, _ in columns], label, notes) if headed else pd.RangeIndex(len(columns))
    for _, vector in value.elements():
        if "sfc" in vector.classes and _system_of(vector):
            frame.attrs["crs"] = _system_of(vector)
    return frame
