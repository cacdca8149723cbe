"""Tables whose header is optional, as secr, DENSITY and SPACECAP keep them."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.cells.delimited import delimited_cells
from bayescr.io.cells.workbook import is_workbook, workbook_cells
from bayescr.io.columns.header import table_from_frame, with_columns
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key, number_with_either_mark
from bayescr.io.options import Options, Sheet, Source
from bayescr.io.text import decode, read_bytes


def _starts_comment(cell: str, under_a_heading: bool) -> bool:
    """A spreadsheet's error, such as #N/A, starts no comment; nor does a cell such as #12 under a heading."""
    is_error = re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell)
    is_value = under_a_heading and cell[1:2].strip()
    return not is_error and not is_value


def _values(row: Sequence[str], n_headings: int = 0) -> list[str]:
    """A row up to any comment, without empty cells at its end, and with `/` as a cell of its own."""
    cells: list[str] = []
    for i, cell in enumerate(row):
        if cell.startswith("#") and _starts_comment(cell, under_a_heading=0 < i < n_headings):
            break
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


def _table_from_cells(
    cells: list[Column], name: str, unit: str, known: Collection[str], decimal: str | None, notes: list[str]
) -> tuple[Table, list[str]]:
    lines = dict(enumerate(zip(*(column[:].tolist() for column in cells)), start=1))
    values = {line: _values(row) for line, row in lines.items()}
    filled = [line for line in lines if values[line]]
    if not filled:
        raise DataError(f"{name} has no data.")
    comment: list[str] = []
    for line in range(1, filled[0] + 1):
        if lines[line][0].startswith("#"):
            comment = " ".join(lines[line]).lstrip("# ").split()

    rows = [values[line] for line in filled]
    top = _header_position(rows, known)
    if top is None:
        n_titles = _count_titles(rows)
        header = []
        body = filled[n_titles:]
    else:
        n_titles = top
        header = rows[top]
        body = filled[top + 1 :]
    if n_titles:
        notes.append(f"Skipped the first {n_titles} lines of {name}, above the table.")
    commented = [line for line in lines if line > filled[n_titles] and not values[line] and any(lines[line])]
    if commented:
        notes.append(f"Skipped comments in {name}, on line {listing(commented)}.")

    rows = [_values(lines[line], len(header)) for line in body]
    width = max(map(len, [header, *rows]))
    padded = np.array([_padded(row, width) for row in rows], object).reshape(len(rows), width)
    empty = Table({}, np.array(body), name, notes, unit, decimal, headed=top is not None)
    table = with_columns(empty, _padded(header, width), [Column.of(column) for column in padded.T])
    return table, comment


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def table_and_comment(
    source: Source, what: str, known: Collection[str], sheet: Sheet, options: Options, notes: list[str]
) -> tuple[Table, list[str]]:
    """The table of `what`, and the words of the last comment above it, which often name its columns."""
    if not isinstance(source, str | os.PathLike):
        try:
            table = table_from_frame(pd.DataFrame(source), f"the {what}")
        except (TypeError, ValueError) as error:
            raise DataError(f"The {what} must be a path or a DataFrame with rows: {error}") from None
        table.notes = notes
        table.decimal = options.decimal
        return table, []
    raw = read_bytes(source)
    name = Path(source).name
    if is_workbook(raw):
        cells = workbook_cells(raw, name, sheet, notes, prefer=what[:4])
        unit = "row"
    else:
        cells = delimited_cells(decode(raw, name, options.encoding, notes), name)
        unit = "line"
    return _table_from_cells(cells, name, unit, known, options.decimal, notes)
