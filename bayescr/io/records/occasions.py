"""The occasions of a field sheet, from its dates or from its labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import as_text
from bayescr.io.columns.dates import bin_labels, binned, given_dates, parse_dates
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, natural, number, number_with_either_mark
from bayescr.io.options import Occasions, ReadOptions
from bayescr.io.roles import headings
from bayescr.limits import check_limit


@dataclass(frozen=True)
class Schedule:
    """The occasions of a study, and the one to which each distinct text in a column belongs."""

    labels: list[str]
    times: NDArray
    of_text: NDArray  # positions from 0, and -1 for a text that is in none


def _between_breaks(table: Table, days: NDArray, by: Sequence[object], options: ReadOptions) -> Schedule:
    """Each of the dates in by= starts an occasion, but the last."""
    breaks = given_dates(by, "by", options.dayfirst)
    if len(breaks) < 2 or np.any(np.diff(breaks).astype(int) <= 0) or options.occasions is not None:
        raise DataError(
            "by= needs two or more dates in order, each starting an occasion but the last; "
            "occasions= is not needed with it."
        )
    starts = breaks[:-1]
    position = np.searchsorted(breaks, days, side="right") - 1
    position[position == len(starts)] = -1
    table.notes.append("Intervals are in days, between the starts of the occasions.")
    return Schedule([str(day) for day in starts], starts.astype(np.int64), position)


def _by_calendar(table: Table, days: NDArray, by: str, options: ReadOptions) -> Schedule:
    """Each day, week, month or year is an occasion, if it has a capture or is listed."""
    bins = binned(days, by)
    listed = options.occasions
    if isinstance(listed, int):
        raise DataError(f"With dates, occasions= lists the dates of the surveys; it cannot be {listed}.")
    if listed is None:
        times = np.unique(bins)
        which = "with a capture"
    else:
        times = np.unique(binned(given_dates(listed, "occasions", options.dayfirst), by))
        which = "listed"
    table.notes.append(f"Each {by} {which} is an occasion, and intervals are in {by}s.")
    return Schedule(bin_labels(times, by), times, pd.Index(times).get_indexer(bins))


def from_dates(table: Table, name: str, options: ReadOptions) -> Schedule:
    """The occasions that a column of dates makes."""
    column = table.columns[name]

    def fail(code: int, message: str) -> NoReturn:
        table.fail(column.first_row(code), message)

    days = parse_dates(column.texts.tolist(), options.dayfirst, fail, table.notes)
    if isinstance(options.by, str):
        return _by_calendar(table, days, options.by, options)
    return _between_breaks(table, days, options.by, options)


def _one_spelling(label: str) -> str:
    """A label such as 2.0 or 02 is 2."""
    value = number_with_either_mark(label)
    return as_text(value) if np.isfinite(value) else label


def _labels_in_order(table: Table, name: str, texts: list[str]) -> list[str]:
    """The occasions, if the column's distinct texts show their order."""
    whole = np.array([re.fullmatch(r"[0-9]{1,9}", text) is not None for text in texts])
    if whole.all() and key(name) in headings.OCCASION:
        numbers = [int(text) for text in texts]
        if max(numbers) < 1800:  # they are not years
            labels = [str(label) for label in range(min(1, *numbers), max(numbers) + 1)]
            absent = [label for label in labels if label not in texts]
            if absent:
                table.notes.append(
                    f"Occasion {listing(absent)} has no capture and was read as surveyed. If not, list occasions=."
                )
            return labels

    patterns = {re.sub(r"\d+", "0", text).casefold() for text in texts}
    differ_in_one_number = len(patterns) == 1 and len(re.findall(r"\d+", texts[0])) == 1
    if differ_in_one_number:
        spellings = {text.casefold(): text for text in texts}
        return sorted(spellings.values(), key=natural)

    column = table.columns[name]
    odd = int(whole.argmin() if whole.any() else np.bincount(column.codes).argmin())
    table.fail(
        column.first_row(odd),
        f"{name} is {texts[odd]!r}, and the order of the occasions is not clear. "
        "List them in order with occasions=[...], or use date=.",
    )


def from_labels(table: Table, name: str, listed: Occasions) -> Schedule:
    """The occasions that a column of numbers or labels makes. Labels that are rising numbers are their times too."""
    column = table.columns[name]
    empty = column.where(is_missing)
    if empty.any():
        table.fail(empty, f"{name} is missing. Fill it in.")
    texts = [_one_spelling(text) for text in column.texts]
    if listed is None:
        labels = _labels_in_order(table, name, texts)
    elif isinstance(listed, int):
        check_limit("occasions", listed, "Check occasions=.")
        labels = [str(label) for label in range(1, listed + 1)]
    else:
        labels = [as_text(label) for label in listed]

    times = np.array([number(label) for label in labels])
    if not np.all(np.diff(times) > 0):
        times = np.arange(len(labels))
    positions = {label.casefold(): position for position, label in enumerate(labels)}
    of_text = np.array([positions.get(text.casefold(), -1) for text in texts])
    return Schedule(labels, times, of_text)
