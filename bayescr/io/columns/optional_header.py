"""Tables whose header is optional, as secr, DENSITY and SPACECAP keep them."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Cells, Column
from bayescr.io.cells.delimited import delimited_cells
from bayescr.io.cells.r_objects import is_r_file, r_table
from bayescr.io.cells.workbook import is_workbook, workbook_cells
from bayescr.io.columns.header import table_from_frame, with_columns
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key, number_with_either_mark
from bayescr.io.options import Options, Sheet, Source
from bayescr.io.text import decode, read_bytes

_TOP = 300  # the rows among which the header, or the usual width, is looked for


def _starts_comment(cell: str, under_a_heading: bool) -> bool:
    """A spreadsheet's error, such as #N/A, starts no comment; nor does a cell such as #12 under a heading."""
    if not cell.startswith("#") or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell):
        return False
    is_value = under_a_heading and cell[1:2].strip()
    return not is_value


def _values(row: Sequence[str]) -> list[str]:
    """A row up to any comment, without empty cells at its end, and with `/` as a cell of its own."""
    cells: list[str] = []
    for cell in takewhile(lambda cell: not _starts_comment(cell, under_a_heading=False), row):
        if cell.startswith("/") and len(cell) > 1:
            cells += ["/", cell[1:].strip()]
        else:
            cells.append(cell)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_position(rows: list[list[str]], known: Collection[str]) -> int | None:
    """The first row that names two columns. Covariates after a `/`, such as north and east, do not count."""
    for position, cells in enumerate(rows[:20]):
        before_slash = takewhile(lambda cell: cell != "/", cells)
        if sum(key(cell) in known for cell in before_slash) > 1:
            return position
    return None


def _count_titles(rows: list[list[str]]) -> int:
    """The rows above a table with no header: they have an unusual width, and no number in second or third place."""
    usual_width, _ = Counter(map(len, rows)).most_common(1)[0]
    for position, cells in enumerate(rows):
        has_number = any(np.isfinite(number_with_either_mark(cell)) for cell in cells[1:3])
        if len(cells) == usual_width or has_number:
            return position
    return len(rows) - 1


def _is_all_words(rows: list[list[str]]) -> bool:
    """Whether the first row has no number or date, and the next has: a header, though none of its names is known."""
    has_values = [any(re.fullmatch(r"[\d\W]*\d[\d\WTZ]*", cell) for cell in row) for row in rows[:2]]
    return has_values == [False, True]


def _without_comments(columns: list[Column], n_headings: int, spaced: bool) -> tuple[list[Column], NDArray]:
    """The columns with each row emptied from its comment on, and the rows that were nothing but a comment."""
    in_comment = np.zeros(len(columns[0].codes), bool)
    has_value = np.zeros_like(in_comment)
    cleaned = []
    for position, column in enumerate(columns):
        under_a_heading = 0 < position < n_headings
        openers = {text for text in column.texts if text[:1] == "#" and _starts_comment(text, under_a_heading)}
        if openers and (spaced or not under_a_heading):  # between commas, a remark of # ends where its cell does
            in_comment |= column.where(openers.__contains__)
        elif openers:
            column = column.recoded(["" if text in openers else text for text in column.texts])
        if in_comment.any():
            codes = np.where(in_comment, len(column.texts), column.codes)
            column = Column(codes, np.append(column.texts, "")).recoded()
        has_value |= column.where(bool)
        cleaned.append(column)
    return cleaned, in_comment & ~has_value


def _with_slashes_apart(columns: list[Column]) -> list[Column]:
    """The columns with the `/` before a covariate as a cell of its own, where it is joined to that."""
    if not any(text[:1] == "/" and len(text) > 1 for column in columns for text in column.texts):
        return columns
    rows = [_values(row) for row in zip(*(column[:].tolist() for column in columns))]
    width = max(map(len, rows))
    padded = np.array([_padded(row, width) for row in rows], object)
    return [Column.of(cells) for cells in padded.T]


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _table_from_cells(
    cells: Cells, known: Collection[str], options: Options, notes: list[str]
) -> tuple[Table, list[str]]:
    name = cells.source
    written = list(zip(*(column[:_TOP].tolist() for column in cells.columns)))
    filled = [position for position, row in enumerate(written) if _values(row)]
    if not filled:
        raise DataError(f"{name} has no data.")
    comment: list[str] = []
    for row in written[: filled[0] + 1]:
        if row[0].startswith("#"):
            comment = " ".join(row).lstrip("# ").split()

    rows = [_values(written[position]) for position in filled]
    top = None if options.header is False else _header_position(rows, known)
    n_titles = _count_titles(rows) if top is None else top
    headed = top is not None or options.header is True or (options.header is None and _is_all_words(rows[n_titles:]))
    header = rows[n_titles] if headed else []
    if n_titles:
        notes.append(f"Skipped the first {n_titles} lines of {name}, above the table.")

    start = filled[n_titles] + 1 if headed else filled[n_titles]
    lines = np.arange(start, len(cells.columns[0].codes)) + 1
    body = [column.take(slice(start, None)) for column in cells.columns]
    columns, commented = _without_comments(body, len(header), cells.spaced)
    if commented.any():
        notes.append(f"Skipped comments in {name}, on line {listing(lines[commented])}.")
    if not headed or "/" in header or cells.spaced:
        columns = _with_slashes_apart(columns)
    columns += [Column.of(np.full(len(lines), "", object))] * (len(header) - len(columns))
    empty = Table({}, lines, name, notes, cells.unit, headed=headed)
    return with_columns(empty, _padded(header, len(columns)), columns), comment


def table_in_bytes(
    raw: bytes, name: str, what: str, known: Collection[str], sheet: Sheet, options: Options, notes: list[str]
) -> tuple[Table, list[str]]:
    """The table of `what` in a file's contents, and the words of the last comment above it."""
    known = {key(heading) for heading in known}
    comment: list[str] = []
    if is_r_file(raw):
        table = table_from_frame(r_table(raw, name, sheet, notes, prefer=what[:4]), name, notes, options.header)
    elif is_workbook(raw):
        table, comment = _table_from_cells(workbook_cells(raw, name, sheet, notes, what[:4]), known, options, notes)
    else:
        cells = delimited_cells(decode(raw, name, options.encoding, notes), name)
        table, comment = _table_from_cells(cells, known, options, notes)
    table.decimal = options.decimal
    table.problems = options.problems
    return table, comment


def table_and_comment(
    source: Source | Table, what: str, known: Collection[str], sheet: Sheet, options: Options, notes: list[str]
) -> tuple[Table, list[str]]:
    """The table of `what`, and the words of the last comment above it, which often name its columns."""
    if isinstance(source, Table):
        return source, []
    if isinstance(source, str | os.PathLike):
        return table_in_bytes(read_bytes(source), Path(source).name, what, known, sheet, options, notes)
    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
        table = table_from_frame(frame, f"the {what}", notes, options.header)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be a path or a DataFrame with rows: {error}") from None
    table.decimal = options.decimal
    table.problems = options.problems
    return table, []
