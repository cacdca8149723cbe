"""Summary tables, and their text and HTML."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

WIDTH = 110  # of a sentence in a terminal
MOST_ROWS = 40  # of a table in a notebook
FORMATS = {
    "ess": ".0f",
    "r_hat": ".3f",
    "weight": ".3f",
    "loo_weight": ".3f",
    "loglik": ".2f",
    "aicc": ".2f",
    "qaicc": ".2f",
    "delta": ".2f",
    "elpd_loo": ".2f",
}
PROSE = ["note", "finding"]  # columns that are aligned on the left
DATA_NOTES = "Notes on the data"


class Parts(NamedTuple):
    """What a result prints: a heading, a table and sentences."""

    heading: str
    table: pd.DataFrame
    sentences: list[str]


def figure(value: object) -> str:
    """A number with about four significant digits, and no exponent for counts of animals."""
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if 1e4 <= abs(value) < 1e10:
        return f"{value:.0f}"
    return f"{value:.4g}"


def _as_cells(column: pd.Series) -> pd.Series:
    def cell(value: object) -> str:
        if column.name in FORMATS and pd.notna(value):
            return format(value, FORMATS[column.name])
        return figure(value)

    return column.map(cell)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text cells, without its empty columns."""
    cells = table.apply(_as_cells)
    if len(cells) == 0:
        return cells
    return cells.loc[:, (cells != "").any()]


def _lines(table: pd.DataFrame) -> list[str]:
    cells = readable(table)
    for column in cells.columns.intersection(PROSE):
        width = cells[column].str.len().max()
        cells[column] = cells[column].str.ljust(width)
        cells = cells.rename(columns={column: column.ljust(width)})
    with pd.option_context("display.max_colwidth", None):
        return [line.rstrip() for line in cells.to_string().split("\n")]


def as_text(heading: str, table: pd.DataFrame | None, sentences: Iterable[str] = ()) -> str:
    """A heading, a table and sentences, for a terminal."""
    lines = [heading]
    if table is not None:
        lines += _lines(table)
    for sentence in sentences:
        lines.append(textwrap.fill(sentence, WIDTH, initial_indent="* ", subsequent_indent="  "))
    return "\n".join(lines)


def _cut_short(table: pd.DataFrame) -> pd.DataFrame:
    """The first rows of each quantity, so that a long one hides no other; or else the first rows of all."""
    if len(table) <= MOST_ROWS:
        return table
    quantities = pd.Series([str(row).split("[")[0] for row in table.index])
    turn = quantities.groupby(quantities).cumcount().to_numpy()
    return table.iloc[np.sort(np.argsort(turn, kind="stable")[:MOST_ROWS])]


def as_html(heading: str, table: pd.DataFrame | None, sentences: Iterable[str] = (), short: bool = False) -> str:
    """The same, for a web page. Every label is escaped, and kept from MathJax. A notebook's table is cut `short`."""
    cells = ""
    if table is not None:
        shown = _cut_short(table) if short else table
        with pd.option_context("display.max_colwidth", None):
            cells = f'<div style="overflow-x: auto">{readable(shown).to_html(border=0)}</div>'
        if len(shown) < len(table):
            cells += f"<p><small>{len(shown)} of {len(table):,} rows are shown. print() shows them all.</small></p>"
    items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in sentences)
    title = html.escape(heading).replace("\n", "<br>")
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b></p>{cells}<ul>{items}</ul></div>'


def notes_as_text(notes: Sequence[str]) -> str:
    """What the reader assumed, to follow a result. Each note stays on one line, so that it can be searched for."""
    if not notes:
        return ""
    return f"\n{DATA_NOTES}" + "".join(f"\n- {note}" for note in notes)


def notes_as_html(notes: Sequence[str]) -> str:
    """The same, for a notebook or a report."""
    return as_html(DATA_NOTES, None, notes) if notes else ""


class Shown:
    """A result that prints, and displays in a notebook, as a heading, a table and sentences."""

    def parts(self) -> Parts:
        """What is printed."""
        raise NotImplementedError

    def data_notes(self) -> Sequence[str]:
        """What the reader merged, dropped or assumed in the data behind this result."""
        return ()

    def __repr__(self) -> str:
        return as_text(*self.parts()) + notes_as_text(self.data_notes())

    def _repr_html_(self) -> str:
        return as_html(*self.parts(), short=True) + notes_as_html(self.data_notes())
