"""One value for each animal from a column with one for each capture, and what to do where they conflict."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.io.columns.table import Values
from bayescr.io.roles import headings
from bayescr.io.sheets.sheet import FieldSheet


@dataclass(frozen=True)
class Sorted:
    """A sheet's covariates: by animal where each has one value, and by row for numbers that change."""

    constant: dict[str, Values]
    changing: dict[str, NDArray]
    left_out: list[str]  # labels that change


def _as_numbers(column: Values) -> NDArray:
    """The numbers, or the labels' codes, with NaN where there is none."""
    return column if isinstance(column, np.ndarray) else np.where(column.codes < 0, np.nan, column.codes)


def _like(column: Values, numbers: NDArray) -> Values:
    """The reverse of `_as_numbers`."""
    if isinstance(column, np.ndarray):
        return numbers
    return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), column.categories)


def _last_of(sheet: FieldSheet, values: NDArray, rows: NDArray) -> NDArray:
    """Each animal's last known value, going through the rows in this order; or NaN."""
    rows = rows[np.isfinite(values[rows])]
    chosen = np.full(sheet.n_animals, np.nan)
    chosen[sheet.who[rows]] = values[rows]  # of an animal's rows, the one written last stays
    return chosen


def by_rule(sheet: FieldSheet, values: NDArray, rule: str) -> NDArray:
    """Each animal's first, last or commonest known value. Of values that are as common, the first counts."""
    rows = sheet.in_order if rule == "last" else sheet.in_order[::-1]
    if rule == "commonest":
        rows = rows[np.isfinite(values[rows])]
        n_alike = pd.Series(rows).groupby([sheet.who[rows], values[rows]]).transform("size")
        rows = rows[np.argsort(n_alike.to_numpy(), kind="stable")]
    return _last_of(sheet, values, rows)


def at_first_capture(sheet: FieldSheet, column: Values) -> Values:
    """A column in which only each animal's first occasion keeps its values."""
    first = sheet.first_occasions(np.ones(len(sheet.who), bool))
    values = np.where(sheet.when == first[sheet.who], _as_numbers(column), np.nan)
    return _like(column, by_rule(sheet, values, "first")[sheet.who])


def _reject_changes(sheet: FieldSheet, name: str, column: Values, values: NDArray) -> None:
    """Refuse the rows that differ from the others of their animal."""
    usual = by_rule(sheet, values, "commonest")
    known = np.isfinite(values)
    differs = known & (values != usual[sheet.who])
    written = np.asarray(column, object)
    usually_written = np.asarray(_like(column, usual), object)
    fix = f"Correct it, choose with conflicts='first', 'last' or 'commonest', or leave {name} out of covariates=."
    if sheet.table.heading(name) in headings.SPECIES:
        fix += f" If each has tags of its own, give animal=[{name!r}, ...]."
    sheet.table.reject(
        differs,
        "conflict",
        lambda row: (
            f"{name} changes for animal {sheet.tags[row]} ({usually_written[sheet.who[row]]}, {written[row]}). {fix}"
        ),
        related=lambda row: known & sheet.same_animal(row),
    )


def sort_covariates(sheet: FieldSheet, columns: dict[str, Values], fixed: Collection[str], rule: str) -> Sorted:
    """Give each animal one value of each column where it can have one. Those that are `fixed` must have one."""
    table = sheet.table
    result = Sorted({}, {}, [])
    settled = []
    for name, column in columns.items():
        values = _as_numbers(column)
        chosen = _last_of(sheet, values, np.arange(len(values)))
        differs = np.isfinite(values) & (values != chosen[sheet.who])
        is_fixed = name in fixed or table.heading(name) in headings.CONSTANT
        is_number = isinstance(column, np.ndarray)
        if not differs.any():
            result.constant[name] = _like(column, chosen)
        elif is_number and not is_fixed:
            result.changing[name] = values
        elif rule != "error":
            result.constant[name] = _like(column, by_rule(sheet, values, rule))
            settled.append(f"{name} ({len(np.unique(sheet.who[differs])):,})")
        elif is_fixed:
            _reject_changes(sheet, name, column, values)
            result.constant[name] = _like(column, by_rule(sheet, values, "commonest"))
        else:
            result.left_out.append(name)
    if settled:
        table.notes.append(f"The {rule} value is used for the animals that change their {listing(settled, 100)}.")
    return result


def left_out(names: Collection[str]) -> str:
    """The start of a note on columns that change."""
    if len(names) == 1:
        return f"{listing(names)} changes between captures and was left out."
    return f"{listing(names, 100)} change between captures and were left out."
