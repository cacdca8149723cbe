"""Tables whose header is optional, as secr, DENSITY and SPACECAP keep them."""

import os
import re
from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.io import grid
from bayescr.io.table import Table, key, number
from bayescr.io.text import decode, read_bytes


def _cells(row: tuple[str, ...], headings: int = 0) -> list[str]:
    """A row up to any comment, without empty cells at its end, and with `/` as a cell of its own.

    A spreadsheet's error, such as #N/A, starts no comment; nor does a later cell that stands under a heading.
    """
    cells: list[str] = []
    for i, cell in enumerate(row):
        if cell.startswith("#") and not (
            re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell) or (0 < i < headings and cell[1:2].strip())
        ):
            break
        cells += ["/", cell[1:].strip()] if cell.startswith("/") and len(cell) > 1 else [cell]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_header(cells: list[str], known: Collection[str]) -> bool:
    """Whether a row names two columns. Covariates after a `/`, such as north and east, do not count."""
    return sum(key(cell) in known for cell in takewhile(lambda cell: cell != "/", cells)) > 1


def loose_table(
    source: Any,
    what: str,
    known: Collection[str],
    notes: list[str],
    sheet: Any,
    encoding: str | None,
    decimal: str | None,
) -> tuple[Table, list[str]]:
    """The table, and the words of the last comment above it, which often name its columns."""
    if not isinstance(source, str | os.PathLike):
        try:
            table = Table.from_frame(pd.DataFrame(source), f"the {what}")
        except (TypeError, ValueError) as error:
            raise DataError(f"The {what} must be a path or a DataFrame with rows: {error}") from None
        table.notes, table.decimal = notes, decimal
        return table, []
    raw, name = read_bytes(source), Path(source).name
    book = grid.is_spreadsheet(raw)
    columns = (
        grid.from_spreadsheet(raw, name, sheet, notes, what[:4])
        if book
        else grid.from_text(decode(raw, name, encoding, notes), name)
    )
    lines = list(zip(*(column[:].tolist() for column in columns)))
    rows = [(i + 1, cells) for i, row in enumerate(lines) if (cells := _cells(row))]
    if not rows:
        raise DataError(f"{name} has no data.")
    comments = [" ".join(row).lstrip("# ").split() for row in lines[: rows[0][0]] if row[0].startswith("#")]
    top = next((i for i, (_, cells) in enumerate(rows[:20]) if _is_header(cells, known)), None)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    titles = top or 0
    while (
        top is None
        and titles < len(rows) - 1
        and len(rows[titles][1]) != width
        and np.isnan([number(c.replace(",", ".")) for c in rows[titles][1][1:3]]).all()
    ):
        titles += 1
    if titles:
        notes.append(f"Skipped the first {titles} lines of {name}, above the table.")
    start, header = rows[titles][0], [] if top is None else rows[top][1]
    rows = rows[titles + (top is not None) :]
    rows = [(line, _cells(lines[line - 1], len(header))) for line, _ in rows]
    if inside := [i + 1 for i, row in enumerate(lines) if i >= start and any(row) and not _cells(row)]:
        notes.append(f"Skipped comments in {name}, on line {listing(inside)}.")
    width = max([len(header), *(len(cells) for _, cells in rows)])
    padded = np.array([cells + [""] * (width - len(cells)) for _, cells in rows], object).reshape(len(rows), width)
    table = Table(
        {}, np.array([line for line, _ in rows]), name, notes, "row" if book else "line", decimal, top is not None
    )
    return table._named(
        header + [""] * (width - len(header)), [grid.Column.of(column) for column in padded.T]
    ), comments[-1] if comments else []
