"""Effort that a table of detectors gives outright: by occasion, by date or as a total."""

import re

import numpy as np
from numpy.typing import NDArray

from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.limits import check_limit


def _from_digits(table: Table, name: str) -> NDArray:
    """Usage such as 1101, in which each digit says whether the detector was on or off on an occasion."""
    column = table.columns[name]
    n_occasions = max(map(len, column.texts))
    if n_occasions > 1 and table.heading(name) == "effort":
        table.doubt(
            "effort",
            f"{name} was read as on or off on each of {n_occasions} occasions. "
            f"If it is an amount, give effort={name!r}.",
        )
    check_limit("occasions", n_occasions, f"Check the usage in {table.source}.")
    table.reject(
        column.where(lambda text: len(text) < n_occasions),
        "effort",
        lambda row: f"the usage {column[row]!r} is shorter than {n_occasions} occasions. Restore its leading zeros.",
    )
    return np.array([list(text.zfill(n_occasions)) for text in column.texts], float)[column.codes]


def amounts(table: Table, names: list[str]) -> NDArray:
    """Effort by row and column. A missing value means not in use."""
    effort = np.column_stack([table.numbers(name, missing=True) for name in names])
    table.reject(np.any(effort < 0, axis=1), "effort", "effort cannot be negative. Covariates go after a '/'.")
    n_missing = sum(table.columns[name].where(is_missing).sum() for name in names)
    if n_missing:
        table.notes.append(f"In {table.source}, {n_missing:,} missing values of effort were read as not in use.")
    return np.nan_to_num(effort).clip(0)


def read_usage(table: Table, usage: list[str]) -> NDArray:
    """Effort by row and occasion. It has no occasions if there are no columns of usage."""
    if not usage:
        return np.ones((len(table.lines), 0))
    table.refuse_repeats(usage)
    texts = [text for name in usage for text in table.columns[name].texts]
    on_or_off = all(re.fullmatch(r"[01]+", text) for text in texts)
    if on_or_off and len(usage) == 1:
        leading_zeros = any(re.match("0.", text) for text in texts)
        called_first_occasion = table.headed and re.fullmatch(r"\D*0*1", usage[0])
        if leading_zeros or not called_first_occasion:
            return _from_digits(table, usage[0])
    elif on_or_off and not table.headed and max(map(len, texts)) > 1:
        table.notes.append(
            f"The usage in {table.source} was read as effort on {len(usage)} occasions. "
            "If each digit is an occasion, remove the spaces between them."
        )
    if not table.headed:  # a short line of secr's has lost a value, and its later ones are out of place
        short = table.columns[usage[-1]].equals("")
        table.reject(short, "effort", f"there are fewer than {len(usage)} values of usage. Give each occasion one.")
    return amounts(table, usage)


def between_occasions(table: Table, active: list[str], out_of_order: list[list[str]]) -> NDArray:
    """Usage from the columns with each row's first and last occasion, less those in any further pairs of columns."""
    first, last = (table.numbers(name)[:, None] for name in active)
    check_limit("occasions", last.max(), f"Check {active[1]}.")
    table.reject((last < first).ravel(), "effort", f"{active[1]} is before {active[0]}. Correct one.")
    occasions = np.arange(1, last.max() + 1)
    in_use = (occasions >= first) & (occasions <= last)
    for pair in out_of_order:
        first, last = (table.numbers(name, missing=True)[:, None] for name in pair)
        in_use &= ~((occasions >= first) & ~(occasions > last))
    return in_use.astype(float)
