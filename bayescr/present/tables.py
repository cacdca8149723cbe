"""Summary tables, and their text and HTML."""

import html
import textwrap
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import ModelError
from bayescr.posterior.sampling import Posterior, describe
from bayescr.twin.maximum import Maximum
from bayescr.twin.verdict import wald

Parts = tuple[str, pd.DataFrame, list[str]]
COLUMNS = ["mean", "sd", "lower", "upper", "ess", "r_hat", "mle", "se", "ci_lower", "ci_upper"]


def check_level(level: float) -> None:
    """Refuse a level that is not a probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level={level!r} must be between 0 and 1, such as 0.95.")


def check_c_hat(c_hat: float) -> None:
    """Refuse a factor for overdispersion that is not a finite number of 1 or more."""
    if isinstance(c_hat, bool) or not isinstance(c_hat, Real) or not np.isfinite(c_hat):
        raise ModelError(f"c_hat={c_hat!r} must be one finite number of at least 1, such as 1.5.")
    if c_hat < 1:
        raise ModelError(f"c_hat={c_hat!r} must be at least 1; use 1 if it was estimated below that.")


def aicc(loglik: float, k: int, sample_size: float) -> float:
    """AICc, which is infinite when there are too many parameters for the sample."""
    return -2 * loglik + 2 * k * sample_size / (sample_size - k - 1) if sample_size > k + 1 else np.inf


def side_by_side(
    maximum: Maximum | None, posterior: Posterior | None, role: str, level: float, c_hat: float = 1.0
) -> pd.DataFrame:
    """The rows of both twins that have this role."""
    check_level(level)
    check_c_hat(c_hat)
    if c_hat > 1 and not maximum:
        message = f"c_hat={c_hat:g} widens only the MLE's intervals, and this fit has none. Fit with method='both'."
        warnings.warn(message, stacklevel=3)
    parts, notes = [], {}
    if maximum:
        table = maximum.table[maximum.table["role"] == role]
        parts.append(wald(table, level, c_hat))
        notes = dict(table["note"])
    if posterior:
        layout = posterior.layout
        table = pd.concat([describe(posterior.values, layout.column("rows"), level), posterior.diagnostics], axis=1)
        table["note"] = layout.column("notes")
        table = table[np.array(layout.column("role")) == role]
        for row, (ess, r_hat, note) in table[["ess", "r_hat", "note"]].iterrows():
            more = ["posterior follows M"] * (posterior.unbounded and row.split("[")[0] in ("N", "D"))
            more += ["posterior not converged"] * bool(r_hat > 1.01) + ["few effective draws"] * bool(ess < 400)
            notes[row] = "; ".join(filter(None, [notes.get(row) or note, *more]))
        parts.append(table.drop(columns="note"))
    return pd.concat(parts, axis=1).reindex(columns=COLUMNS).assign(note=pd.Series(notes, dtype=str))


def figure(value: Any) -> str:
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

    def _parts(self) -> Parts:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._parts())

    def _repr_html_(self) -> str:
        return as_html(*self._parts())


def fit_heading(fit: Any) -> str:
    """The model, and the twin's measures of fit."""
    lines = [fit.model._heading()]
    if fit._posterior:
        (chains, draws), realised = fit._posterior.theta.shape[:2], fit._posterior.realised
        counts = f"; realised {', '.join(realised)} (the MLE gives expectations)" * bool(realised and fit.M)
        lines.append(f"posterior: {chains} chains of {draws} draws" + f", M = {fit.M}" * bool(fit.M) + counts)
    if fit._maximum:
        lines.append(
            f"MLE: -2lnL {-2 * fit.loglik:.2f}, {fit.n_params} parameters, AICc {fit.aicc:.2f} (sample size "
            f"{fit.sample_size:g})"
        )
    return "\n".join(lines)
