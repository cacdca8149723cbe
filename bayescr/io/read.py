"""`read`: recognise the kind of source, and hand it to its reader."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, choose, listing
from bayescr.io import esurge, grid, long, wide
from bayescr.io.inp import read_inp
from bayescr.io.table import Table, key, names_in
from bayescr.io.text import decode, read_bytes

_KNOWN = (*wide.CH, *wide.COUNT, *wide.ANIMAL, *long.DATE, *long.OCCASION, "sex")


def _is_inp(text: str, name: str) -> bool:
    """Whether a text has MARK's records rather than a table with a header."""
    head = re.sub(r"/\*.*?(\*/|\Z)", " ", text[:200_000], flags=re.S)
    lines = [line for line in head.split("\n") if line.strip()][:30]
    if any(key(cell) in _KNOWN for line in lines[:10] for cell in re.split(r"[\s,;|]+", line)):
        return False
    return name.lower().endswith(".inp") or 2 * sum(
        bool(re.fullmatch(r"([^;]*[ \t,][^;]*;\s*)+", line)) for line in lines
    ) > len(lines)


def _frame(source: Any) -> pd.DataFrame:
    """A DataFrame from a mapping, an array or a list of histories."""
    try:
        if isinstance(source, pd.DataFrame | Mapping):
            return pd.DataFrame(source)
        cells = np.asarray(source)
    except ValueError as error:
        raise DataError(f"The rows or columns have different lengths ({error}). Make them equal.") from None
    if cells.ndim == 1 and all(isinstance(cell, str) for cell in cells):
        return pd.DataFrame({"ch": cells})
    if cells.ndim != 2:
        raise DataError(
            f"Cannot read a {type(source).__name__} of shape {cells.shape}. "
            "Give a path, a DataFrame, a list of histories such as '0110', or an array of animals by occasions."
        )
    return pd.DataFrame(cells)


def read(
    source: Any,
    *,
    groups: Any = None,
    covariates: Any = None,
    intervals: Sequence[float] | None = None,
    occasions: int | Sequence[Any] | None = None,
    count: str | bool | None = None,
    captures: str | None = None,
    animal: str | bool | None = None,
    date: str | None = None,
    occasion: str | None = None,
    by: str | Sequence[Any] = "day",
    dayfirst: bool | None = None,
    state: str | bool | None = None,
    dead: str | bool | None = None,
    measurements: Any = None,
    unknown: str | None = None,
    blank: str | None = None,
    untagged: str = "error",
    tag_case: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Histories:
    """Read capture histories from a MARK, E-SURGE, CSV or Excel file, a DataFrame or an array.

    Print the result to see what was understood. Anything ambiguous raises `DataError`, naming the
    argument that settles it.

    Parameters
    ----------
    groups
        For `.inp`, the labels of the counts: ``{"sex": ["male", "female"]}``. For a table, column names.
    covariates
        For `.inp`, the names of the numbers after the counts. For a table, the columns to keep (default: all).
    intervals
        The time between occasions; 0 joins the occasions of a primary period.
    occasions
        Their number, or their labels; for one column per occasion, those columns; for a field sheet, every survey.
    count, captures
        The column with the number of animals in each row; or, instead of histories, each animal's number of captures.
    animal, date, occasion, state, dead
        Columns of a field sheet, if their names are not the usual ones. False means that there is none.
    by, dayfirst
        How dates make occasions ("day", "week", "month", "year" or a list of breaks), and how 01/02/2024 is read.
    measurements
        Covariates that change: columns of a field sheet, or ``{"mass": [one column per occasion]}``.
    unknown, blank
        The code for a capture whose state was not recorded; whether an empty cell is "missed" or "unsampled".
    untagged, tag_case
        "drop" leaves out rows with no tag; "ignore" or "keep" settles tags that differ only in case.
    decimal, encoding, sheet
        The decimal mark, the text encoding and the sheet of a workbook.

    Examples
    --------
    >>> read(["101", "110", "011"]).n_animals
    3
    """
    choose("decimal", decimal, [None, ".", ","], DataError)
    occasions = int(occasions) if isinstance(occasions, np.integer) else occasions
    groups = int(groups) if isinstance(groups, np.integer) else groups
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        raw, name = read_bytes(source), Path(source).name
        known = [*_KNOWN, *(x for x in (animal, date, occasion, count, captures) if isinstance(x, str))]
        if grid.is_spreadsheet(raw):
            table = Table.from_grid(grid.from_spreadsheet(raw, name, sheet, notes), name, known, notes, "row")
        else:
            text = decode(raw, name, encoding, notes)
            timing = {
                "intervals": intervals,
                "occasions": range(1, min(occasions, 9999) + 1) if isinstance(occasions, int) else occasions,
            }
            if esurge.HEADER.search(text[:200_000]):
                return esurge.read_esurge(text, name, groups, unknown, notes, **timing)
            if _is_inp(text, name):
                return read_inp(text, name, groups, covariates, unknown, notes, **timing)
            table = Table.from_grid(grid.from_text(text, name), name, known, notes, "line")
    else:
        table = Table.from_frame(_frame(source))
        if not table.headed and not isinstance(source, pd.DataFrame) and (groups is not None or covariates is not None):
            raise DataError(
                "An array holds only captures. Put it in a DataFrame with the groups and covariates as columns."
            )
    table.decimal = decimal
    shared = {
        "groups": groups,
        "covariates": covariates,
        "occasions": occasions,
        "intervals": intervals,
        "measurements": measurements,
        "unknown": unknown,
    }
    names = {key(name) for name in table.columns}
    listed = isinstance(occasions, Sequence) and all(key(name) in names for name in occasions)
    if date or occasion or not (captures or listed or names & set(wide.CH) or wide.occasion_columns(table)):
        dated = None if occasion else table.find("date", date, long.DATE)
        numbered = (
            None
            if dated
            else table.find(
                "occasion", occasion, long.OCCASION[:2] if names & set(long.OCCASION[:2]) else long.OCCASION
            )
        )
        tag = table.find("animal", animal, wide.ANIMAL) if dated or numbered else None
        if (date or occasion) and not tag:
            raise DataError(f"{table.source}: which of {listing(table.columns)} holds the tags? Name it with animal=.")
        if tag:
            return long.read_long(
                table,
                tag,
                dated,
                numbered,
                by=by,
                dayfirst=dayfirst,
                state=state,
                dead=dead,
                untagged=untagged,
                tag_case=tag_case,
                **shared,
            )
    if measurements is not None and not isinstance(measurements, Mapping):
        raise DataError(
            "With one row per animal, give "
            f"measurements={{{names_in(measurements, 'measurements')[0]!r}: [one column per occasion]}}."
        )
    return wide.read_wide(table, animal=animal, count=count, captures=captures, blank=blank, **shared)
