"""Make a table from cells: find the header, and pass over titles, comments, empty rows and totals."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Cells, Column, as_text
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.options import Source

_TOTALS = {"total", "totals", "grandtotal", "sum"}


def _is_total(table: Table, row: int) -> bool:
    """Whether a row starts with a word such as Total, which no other row has there."""
    column = next(column for column in table.columns.values() if column[row])
    return key(column[row]) in _TOTALS and np.sum(column.codes == column.codes[row]) == 1


def _named(headings: list[str], columns: list[Column]) -> tuple[dict[str, Column], dict[str, str]]:
    """The columns by name, and the heading of each that shares one."""
    n_uses = Counter(heading.casefold() for heading in headings)
    named = {}
    repeated = {}
    for position, (heading, column) in enumerate(zip(headings, columns), start=1):
        if heading and n_uses[heading.casefold()] > 1:
            name = f"{heading} (column {position})"
            repeated[name] = heading
            named[name] = column
        elif heading or any(column.texts):
            named[heading or f"column {position}"] = column
    return named, repeated


def with_columns(empty: Table, headings: list[str], columns: list[Column]) -> Table:
    """Put columns in a table under their headings, without its empty rows or a last row of totals."""
    named, repeated = _named(headings, columns)
    table = replace(empty, columns=named, repeated=repeated)

    filled = np.zeros(len(table.lines), bool)
    for column in named.values():
        filled |= column.where(bool)
    if filled.any():
        last = np.flatnonzero(filled)[-1]
        if _is_total(table, last):
            table.notes.append(f"Skipped the totals on {table.places(last)} of {table.source}.")
            filled[last] = False
    if not filled.any():
        raise DataError(f"{table.source} has no rows of data.")
    return table.take(filled)


def as_frame(source: Source) -> pd.DataFrame:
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


def table_from_frame(
    frame: pd.DataFrame, source: str = "the table", notes: list[str] | None = None, header: bool | None = None
) -> Table:
    """A DataFrame's cells. A named index is a column."""
    crs = frame.attrs.get("crs")
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [Column.of(cells, isinstance(cells.dtype, pd.CategoricalDtype)) for _, cells in frame.items()]
    headed = not isinstance(frame.columns, pd.RangeIndex) and header is not False
    headings = ["" if header is False else as_text(name) for name in frame.columns]
    empty = Table(
        {}, np.arange(1, len(frame) + 1), source, [] if notes is None else notes, unit="row", headed=headed, crs=crs
    )
    return with_columns(empty, headings, columns)


def _top_row(rows: dict[int, list[str]], known: set[str]) -> tuple[int, bool]:
    """Where the table starts, and whether that row is a header: the first with a known name, or the first full one."""
    n_filled = {i: sum(map(bool, row)) for i, row in rows.items()}
    usual, _ = Counter(list(n_filled.values())[-100:]).most_common(1)[0]
    enough = max(usual - 1, min(usual, 2))
    full = [i for i in rows if n_filled[i] >= enough]
    for i in full[:30]:
        if any(len(cell) > 1 and key(cell) in known for cell in rows[i]):
            return i, True

    uncommented = [i for i in full if not rows[i][0].startswith("#")]
    top = uncommented[0] if uncommented else full[0]
    cells = [cell for cell in rows[top] if cell]
    holds_captures = sum(cell in "01." for cell in cells) > 1 or re.fullmatch(r"[01.]{2,}", cells[0])
    return top, not holds_captures


def _without_comments(table: Table) -> Table:
    """Leave out comments, and rows that repeat the header."""
    header_again = np.ones(len(table.lines), bool)
    for name, column in table.columns.items():
        header_again &= column.equals(table.repeated.get(name, name))
        if not header_again.any():
            break
    first_column = next(iter(table.columns.values()))
    skipped = header_again | first_column.where(lambda text: text == "#" or text.startswith("# "))
    if not skipped.any():
        return table
    table.notes.append(f"Skipped comments or a repeated header on {table.places(skipped)}.")
    return table.take(~skipped)


def _is_one_too_wide(rows: dict[int, list[str]], top: int) -> bool:
    """Whether a header has one word more than the row below it."""
    below = [row for i, row in rows.items() if i > top]
    return bool(below) and sum(map(bool, rows[top])) == sum(map(bool, below[0])) + 1


def table_from_cells(cells: Cells, known: Iterable[str], header: bool | None, notes: list[str]) -> Table:
    """The table below any titles. `known` are the headings by which its header can be told."""
    n_rows = len(cells.columns[0].codes)
    first_rows = {}
    for i in range(min(n_rows, 200)):
        row = [column[i] for column in cells.columns]
        if any(row):
            first_rows[i] = row
    if not first_rows:
        raise DataError(f"{cells.source} has no data.")

    top, headed = _top_row(first_rows, set() if header is False else {key(name) for name in known})
    headed = headed if header is None else header
    titles = [i + 1 for i in first_rows if i < top]
    if titles:
        notes.append(f"Skipped {cells.unit} {listing(titles)} above the table.")

    start = top + 1 if headed else top
    headings = [cell.lstrip("# ") if headed else "" for cell in first_rows[top]]
    if headed and cells.spaced and first_rows[top][0] == "#" and _is_one_too_wide(first_rows, top):
        headings = [*headings[1:], ""]  # the header is a comment, as in secr's files
    empty = Table({}, np.arange(start, n_rows) + 1, cells.source, notes, cells.unit, headed=headed)
    columns = [column.take(slice(start, None)) for column in cells.columns]
    return _without_comments(with_columns(empty, headings, columns))


def turned(table: Table, labels: object) -> Table:
    """A table with a row for each of another's columns, which is headed by the column `labels`, or by the first."""
    name = table.name(labels) if labels else next(iter(table.columns))
    animals = [heading for heading in table.columns if heading != name]
    cells = np.array([table.columns[animal][:] for animal in animals], object).reshape(len(animals), len(table.lines))
    positions = np.array([list(table.columns).index(animal) + 1 for animal in animals])
    columns = [Column.of(np.array(animals, object)), *(Column.of(column) for column in cells.T)]
    empty = replace(table, lines=positions, unit="column")
    return with_columns(empty, ["animal", *table.columns[name][:]], columns)
