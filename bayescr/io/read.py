"""`read`: recognise the kind of source, and hand it to its reader."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, choose
from bayescr.io.cells.delimited import delimited_cells
from bayescr.io.cells.workbook import is_workbook, workbook_cells
from bayescr.io.columns.header import as_frame, table_from_cells, table_from_frame
from bayescr.io.columns.table import Table
from bayescr.io.formats.esurge import is_esurge, read_esurge
from bayescr.io.formats.inp import is_inp, read_inp
from bayescr.io.options import Groups, Measurements, Names, ReadOptions, Source
from bayescr.io.records.animal_rows import from_animal_rows
from bayescr.io.records.capture_rows import from_capture_rows
from bayescr.io.records.live_dead import read_settled, settle_field_sheet
from bayescr.io.roles import headings
from bayescr.io.roles.histories import capture_roles
from bayescr.io.text import decode, read_bytes


def _known_headings(options: ReadOptions) -> list[str]:
    """The usual headings, and those that the user named."""
    named = (options.animal, options.date, options.occasion, options.count, options.captures)
    return [*headings.OF_HISTORIES, *(name for name in named if isinstance(name, str))]


def _table_in_memory(source: Source, options: ReadOptions) -> Table:
    table = table_from_frame(as_frame(source))
    is_array = not table.headed and not isinstance(source, pd.DataFrame)
    if is_array and (options.groups is not None or options.covariates is not None):
        raise DataError(
            "An array holds only captures. Put it in a DataFrame with the groups and covariates as columns."
        )
    return table


def read(
    source: Source,
    *,
    groups: Groups = None,
    covariates: Names = None,
    intervals: Sequence[float] | None = None,
    occasions: int | Sequence[object] | None = None,
    count: str | bool | None = None,
    captures: str | None = None,
    animal: str | bool | None = None,
    date: str | None = None,
    occasion: str | None = None,
    by: str | Sequence[object] = "day",
    dayfirst: bool | None = None,
    state: str | bool | None = None,
    dead: str | bool | None = None,
    measurements: Measurements = None,
    unknown: str | None = None,
    blank: str | None = None,
    untagged: str = "error",
    tag_case: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    live_dead: bool | None = None,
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
    live_dead
        Whether the histories are live-dead pairs (LDLD). If True, `occasions` and `intervals` are those of the pairs.

    Examples
    --------
    >>> read(["101", "110", "011"]).n_animals
    3
    """
    choose("decimal", decimal, [None, ".", ","], DataError)
    options = ReadOptions(
        groups=int(groups) if isinstance(groups, np.integer) else groups,
        covariates=covariates,
        intervals=intervals,
        occasions=int(occasions) if isinstance(occasions, np.integer) else occasions,
        count=count,
        captures=captures,
        animal=animal,
        date=date,
        occasion=occasion,
        by=by,
        dayfirst=dayfirst,
        state=state,
        dead=dead,
        measurements=measurements,
        unknown=unknown,
        blank=blank,
        untagged=untagged,
        tag_case=tag_case,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        live_dead=live_dead,
    )
    if isinstance(source, str | os.PathLike):
        raw = read_bytes(source)
        name = Path(source).name
        notes: list[str] = []
        if is_workbook(raw):
            cells = workbook_cells(raw, name, options.sheet, notes)
            unit = "row"
        else:
            text = decode(raw, name, options.encoding, notes)
            if is_esurge(text):
                return read_settled(partial(read_esurge, text, name, notes=notes), options)
            if is_inp(text, name):
                return read_settled(partial(read_inp, text, name, notes=notes), options)
            cells = delimited_cells(text, name)
            unit = "line"
        table = table_from_cells(cells, name, _known_headings(options), notes, unit)
        del cells  # the table has its own copy, and a large sheet's cells take much memory
    else:
        table = _table_in_memory(source, options)
    table.decimal = options.decimal

    roles = capture_roles(table, options)
    if roles:
        return settle_field_sheet(from_capture_rows(table, roles, options), live_dead)
    return read_settled(partial(from_animal_rows, table), options, table)
