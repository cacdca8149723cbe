"""`read`: recognise the kind of source, and hand it to its reader."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayescr.encounters import studies
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, listing
from bayescr.io.cells.delimited import delimited_cells
from bayescr.io.cells.r_objects import is_r_file, r_table
from bayescr.io.cells.workbook import is_workbook, workbook_cells
from bayescr.io.columns.header import as_frame, table_from_cells, table_from_frame, turned
from bayescr.io.columns.table import Table
from bayescr.io.formats.esurge import is_esurge, read_esurge
from bayescr.io.formats.inp import is_inp, read_inp
from bayescr.io.options import (
    By,
    Codes,
    ColumnAndValues,
    ColumnChoice,
    ColumnsChoice,
    DateChoice,
    Groups,
    InitialAge,
    Measurements,
    Names,
    ReadOptions,
    Sheet,
    Source,
    TimeOfDay,
    as_list,
    with_defaults,
)
from bayescr.io.problems import Problems
from bayescr.io.records.animal_rows import from_animal_rows
from bayescr.io.records.capture_rows import from_capture_rows
from bayescr.io.records.live_dead import read_settled, settle_field_sheet
from bayescr.io.records.per_animal import with_ages_and_varying
from bayescr.io.roles import headings
from bayescr.io.roles.histories import capture_roles
from bayescr.io.text import FilePath, decode, read_bytes

_OF_FIELD_SHEETS = ("day_starts", "conflicts", "after_death", "undated", "tag_zeros", "any_tag", "tag_separator")
_OF_TABLES = ("animal", "date", "occasion", "caught", "dead", "primary", "species", "no_tag", "by", "count", "header")


def _note_unused(options: ReadOptions, names: Sequence[str], shape: str, notes: list[str]) -> None:
    """Note arguments that were given, but mean nothing for data of this shape."""
    given = [f"{name}=" for name in names if as_list(getattr(options, name)) not in ([], ["error"])]
    if given:
        notes.append(f"{listing(given)} has no effect on {shape}.")


def _table_in_memory(source: Source, options: ReadOptions, notes: list[str]) -> Table:
    table = table_from_frame(as_frame(source), "the table", notes, options.header)
    is_array = not table.headed and not isinstance(source, pd.DataFrame) and options.header is None
    if is_array and (options.groups is not None or options.covariates is not None):
        raise DataError(
            "An array holds only captures. Put it in a DataFrame with the groups and covariates as columns."
        )
    return table


def _table_or_text(path: FilePath, options: ReadOptions, notes: list[str]) -> Table | str:
    """The table in a file; or its text, if that is in MARK's or E-SURGE's format."""
    raw = read_bytes(path)
    name = Path(path).name
    if is_r_file(raw):
        return table_from_frame(r_table(raw, name, options.sheet, notes), name, notes, options.header)
    if is_workbook(raw):
        cells = workbook_cells(raw, name, options.sheet, notes)
    else:
        text = decode(raw, name, options.encoding, notes)
        if is_esurge(text) or is_inp(text, name):
            return text
        cells = delimited_cells(text, name)
    return table_from_cells(cells, [*headings.OF_HISTORIES, *options.named_columns], options.header, notes)


def read_options(problems: Problems | None = None, **arguments: object) -> ReadOptions:
    """The options that these arguments of `read` give."""
    return with_defaults(ReadOptions, read, arguments, problems)


def read_table(
    source: Source, *, decimal: str | None = None, encoding: str | None = None, sheet: Sheet = None
) -> studies.Table:
    """A plain table, such as yearly counts, from a file or from memory. Each column is numbers or labels."""
    options = read_options(decimal=decimal, encoding=encoding, sheet=sheet, header=True)
    notes: list[str] = []
    is_file = isinstance(source, str | os.PathLike)
    table = _table_or_text(str(source), options, notes) if is_file else _table_in_memory(source, options, notes)
    if isinstance(table, str):
        raise DataError(f"{source!s} holds capture histories, and not a table with headings.")
    table.decimal = decimal
    columns = pd.DataFrame({name: table.covariate(name) for name in table.columns})
    ids = np.char.add(f"{table.unit} ", table.lines.astype(str))
    return replace(studies.Table.of(columns, table.source, ids), notes=tuple(notes))


def read_histories(source: Source, options: ReadOptions) -> Histories:
    """What `read` does, once its arguments are gathered."""
    return with_ages_and_varying(_read_records(source, options), options)


def _read_records(source: Source, options: ReadOptions) -> Histories:
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        table = _table_or_text(source, options, notes)
    else:
        table = _table_in_memory(source, options, notes)
    if isinstance(table, str):
        _note_unused(options, _OF_TABLES + _OF_FIELD_SHEETS, "a file for MARK or E-SURGE", notes)
        reader = read_esurge if is_esurge(table) else read_inp
        return read_settled(partial(reader, table, Path(str(source)).name, notes=notes), options)

    table.decimal = options.decimal
    table.problems = options.problems
    if options.transposed:
        table = turned(table, options.date or options.occasion)
        options = replace(options, date=None, occasion=None, occasions=list(table.columns)[1:])
    roles = capture_roles(table, options)
    if roles is None:
        _note_unused(options, _OF_FIELD_SHEETS, "a table with one row for each animal", notes)
        return read_settled(partial(from_animal_rows, table), options, table)
    if roles.time.date is None:
        _note_unused(options, ("by", "day_starts"), f"{listing(roles.time.labels)}, which holds no dates", notes)
    return settle_field_sheet(from_capture_rows(table, roles, options), options.live_dead)


def read(
    source: Source,
    *,
    groups: Groups = None,
    covariates: Names = None,
    intervals: Sequence[float] | None = None,
    occasions: int | Sequence[object] | None = None,
    count: ColumnChoice = None,
    captures: str | None = None,
    animal: ColumnsChoice = None,
    date: DateChoice = None,
    occasion: ColumnsChoice = None,
    by: By = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    day_starts: TimeOfDay = None,
    primary: Names = None,
    state: ColumnChoice = None,
    dead: ColumnAndValues = None,
    caught: ColumnAndValues = None,
    missed: Codes = None,
    species: Codes = None,
    measurements: Measurements = None,
    varying: Mapping[str, Sequence[str]] | None = None,
    initial_age: InitialAge = None,
    unknown: str | None = None,
    blank: str | None = None,
    no_tag: Codes = None,
    any_tag: bool = False,
    tag_separator: str | None = None,
    untagged: str = "error",
    tag_case: str | None = None,
    tag_zeros: str | None = None,
    undated: str = "error",
    outside: str = "error",
    conflicts: str = "error",
    after_death: str = "error",
    live_dead: bool | None = None,
    transposed: bool = False,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Sheet = None,
) -> Histories:
    """Read capture histories from a MARK, E-SURGE, CSV, Excel or R file, a DataFrame or an array.

    Print the result to see what was understood. Anything ambiguous raises `DataError` or leaves a note, naming the
    argument that settles it. `audit` lists every problem at once.

    Parameters
    ----------
    groups
        For `.inp`, the labels of the counts: ``{"sex": ["male", "female"]}``. For a table, column names.
    covariates
        For `.inp`, the names of the numbers after the counts. For a table, the columns to keep (default: all).
    intervals
        The time between occasions; 0 joins the occasions of a primary period. With `primary`, that between periods.
    occasions
        Their number, or their labels; for one column per occasion, those columns; for a field sheet, every survey.
    count, captures
        The column with the number of animals in each row (of sightings, in a field sheet); or, instead of histories,
        each animal's number of captures.
    animal, date, occasion, state
        Columns of a field sheet, if their names are not the usual ones. False means that there is none, and
        state=False that every code is simply a capture. Several columns can make one tag, date or occasion:
        ``["year", "tag"]``, ``["year", "month", "day"]``, ``["date", "time"]``, ``["year", "visit"]``.
    by, dayfirst, yearfirst, day_starts
        How dates make occasions ("day" by default, "week", "month", "year" or a list of breaks), how 01/02/2024 and
        24-02-01 are read, and the time at which a day starts: "12:00" makes each night one occasion.
    primary
        The column, or columns, with the primary periods of a robust design.
    dead, caught
        The column that marks deaths and removals; and that which says whether a row is a capture. Each may come with
        the values that mean so: ``("fate", ["dead", "killed"])``.
    missed, unknown, blank
        Further codes for not caught; the code for a capture whose state was not recorded; and whether an empty cell
        is "missed", "unsampled", or part of a "mark" in several columns.
    species
        The species to read, of several in a sheet.
    measurements
        Covariates known only at capture: columns of a field sheet, or ``{"mass": [one column per occasion]}``.
    varying
        Covariates, numbers or text, known for each animal whether or not it was caught:
        ``{"mass": [one column per occasion or interval]}``.
    initial_age
        The age at first capture, in the unit of the intervals, for the word `true_age`: a column, one number for all,
        or ``{"stage": {"chick": 0, "adult": 1}}``.
    no_tag
        Placeholders such as 0 or "UNK", whose rows count as untagged.
    any_tag, tag_separator
        True if rows that share any one of the tags in `animal` are one animal, as with two ear tags; and the text
        between the tags of several animals in one cell.
    untagged, undated, outside
        "drop" leaves out rows with no tag; with no date or occasion; or in none of the occasions given.
    tag_case, tag_zeros
        "ignore" or "keep", for tags that differ only in case; or only in leading zeros and spaces.
    conflicts
        For an animal whose sex, or other constant, changes: "error", "first", "last" or "commonest".
    after_death
        For captures after a death: "error", "drop", or "new" for another animal with the same tag.
    live_dead
        Whether the histories are live-dead pairs (LDLD). If True, `occasions` and `intervals` are those of the pairs.
    transposed, header
        True for a row for each occasion and a column for each animal; and False for a table with no headings, whose
        columns are then "column 1" and so on.
    decimal, encoding, sheet
        The decimal mark, the text encoding, and the sheet of a workbook or the object in an R file.

    Examples
    --------
    >>> read(["101", "110", "011"]).n_animals
    3
    """
    options = ReadOptions(
        groups=groups,
        covariates=covariates,
        intervals=intervals,
        occasions=occasions,
        count=count,
        captures=captures,
        animal=animal,
        date=date,
        occasion=occasion,
        by=by,
        dayfirst=dayfirst,
        yearfirst=yearfirst,
        day_starts=day_starts,
        primary=primary,
        state=state,
        dead=dead,
        caught=caught,
        missed=missed,
        species=species,
        measurements=measurements,
        varying=varying,
        initial_age=initial_age,
        unknown=unknown,
        blank=blank,
        no_tag=no_tag,
        any_tag=any_tag,
        tag_separator=tag_separator,
        untagged=untagged,
        tag_case=tag_case,
        tag_zeros=tag_zeros,
        undated=undated,
        outside=outside,
        conflicts=conflicts,
        after_death=after_death,
        live_dead=live_dead,
        transposed=transposed,
        header=header,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    return read_histories(source, options)
