"""Summary tables, and their text and HTML."""

import html
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Parts(NamedTuple):
    """What a result prints: a heading, a table and sentences."""

    heading: str
    table: pd.DataFrame
    sentences: list[str]


def figure(value: object) -> str:
    """A number with about four significant digits, and no exponent for counts of animals."""
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text cells, without its empty columns."""
    formats = {"ess": "{:.0f}", "r_hat": "{:.3f}", "weight": "{:.3f}", "loo_weight": "{:.3f}"}
    formats |= dict.fromkeys(["loglik", "aicc", "qaicc", "delta", "elpd_loo"], "{:.2f}")
    cells = table.apply(
        lambda c: c.map(lambda x: formats[c.name].format(x) if c.name in formats and pd.notna(x) else figure(x))
    )
    return cells.loc[:, (cells != "").any()] if len(cells) else cells


def as_text(heading: str, table: pd.DataFrame | None, sentences: Iterable[str] = ()) -> str:
    """A heading, a table and sentences, for a terminal."""
    lines = [heading]
    if table is not None:
        cells = readable(table)
        for column in cells.columns.intersection(["note", "finding"]):
            cells[column] = cells[column].str.ljust(cells[column].str.len().max())
            cells = cells.rename(columns={column: column.ljust(len(cells[column].iloc[0]))})
        with pd.option_context("display.max_colwidth", None):
            lines += [line.rstrip() for line in cells.to_string().split("\n")]
    return "\n".join(lines + [textwrap.fill(s, 110, initial_indent="* ", subsequent_indent="  ") for s in sentences])


def as_html(heading: str, table: pd.DataFrame | None, sentences: Iterable[str] = ()) -> str:
    """The same, for a notebook. Every label is escaped, and kept from MathJax."""
    with pd.option_context("display.max_colwidth", None):
        cells = "" if table is None else readable(table).to_html(border=0)
    items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in sentences)
    title = html.escape(heading).replace("\n", "<br>")
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b></p>{cells}<ul>{items}</ul></div>'


class Shown:
    """A result that prints, and displays in a notebook, as a heading, a table and sentences."""

    def parts(self) -> Parts:
        """What is printed."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self.parts())

    def _repr_html_(self) -> str:
        return as_html(*self.parts())
