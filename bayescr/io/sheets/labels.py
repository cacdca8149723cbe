"""Occasions from labels: numbers, words with a number, and years with a month."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column, as_text
from bayescr.io.columns.dates import MONTHS, full_year
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, natural, number, number_with_either_mark
from bayescr.io.options import Occasions, as_list
from bayescr.io.roles import headings
from bayescr.io.sheets.schedule import Schedule
from bayescr.limits import check_limit

_CYCLES = {"week": 53, "wk": 53, "month": 12}
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(sorted(MONTHS, key=len, reverse=True))})(?![a-z])", re.I)


def _one_spelling(label: str) -> str:
    """A label such as 2.0 or 02 is 2."""
    value = number_with_either_mark(label)
    is_year_and_month = re.fullmatch(r"(19|20)\d\d[.,]\d\d", label)
    return as_text(value) if np.isfinite(value) and not is_year_and_month else label


def _in_full(labels: list[str], heading: str) -> list[str]:
    """Labels with what was left out: the century of years such as 99 and 00, or the last 0 of October's 2020.10."""
    known = [label for label in labels if not is_missing(label)]
    if heading in headings.YEAR and all(re.fullmatch(r"\d\d?", label) for label in known):
        if np.diff(sorted(map(int, known))).max(initial=0) > 50:
            return [str(full_year(int(label))) if label in known else label for label in labels]
    elif any(re.fullmatch(r"(19|20)\d\d\.0\d", label) for label in known):
        return [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", label) for label in labels]
    return labels


def _doubt_numbers(table: Table, name: str, labels: list[str], times: NDArray) -> None:
    """Note numbers that may not be in order of time: weeks that pass the end of a year, and dates such as 310524."""
    cycle = _CYCLES.get(table.heading(name), 366 if table.heading(name) in headings.DAY_OF_YEAR else 0)
    if cycle and times.max() <= cycle and np.diff(times).max(initial=0) > 0.7 * cycle:
        last = int(np.diff(times).argmax()) + 1
        note = f"{name} was put in order from {labels[0]}. If the study passes the end of a year, give occasions="
        table.doubt("date", f"{note}{labels[last:] + labels[:last]}.")
    if all(re.fullmatch(r"\d{5,6}", label) for label in labels):
        table.doubt("date", f"{name} was read as numbers. If {labels[-1]} is a date, give date={name!r}.")


def _year_and_part(label: str) -> tuple[int, int, bool] | None:
    """The year in a label, the month or other number that goes with it, and whether that is written as a month is."""
    numbers = re.findall(r"[0-9]+", label)
    if (month := _MONTH.search(label)) and len(numbers) == 1 and len(numbers[0]) in (2, 4):
        is_a_day = len(numbers[0]) == 2 and "'" not in label and not re.fullmatch(r"[A-Za-z]{3}-\d\d", label)
        return None if is_a_day else (full_year(int(numbers[0])), MONTHS[month[1].casefold()], True)
    if len(numbers) == 1 and len(numbers[0]) == 6:
        numbers = [numbers[0][:4], numbers[0][4:]]
    years = [text for text in numbers if re.fullmatch(r"(18|19|20)\d\d", text)]
    parts = [text for text in numbers if len(text) < 3]
    if len(numbers) != 2 or len(years) != 1 or len(parts) != 1:
        return None
    return int(years[0]), int(parts[0]), len(parts[0]) == 2 and 1 <= int(parts[0]) <= 12


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "0", _MONTH.sub("month", label)).casefold()


def months_in(labels: Sequence[str]) -> NDArray | None:
    """Each label as months from the year 0, if all hold a year and a month, and not 01, 02 and so on in each year."""
    found = [_year_and_part(label) for label in labels]
    months = [12 * item[0] + item[1] for item in found if item and item[2]]
    are_seasons = all(item and item[1] == (item[0] + 1) % 100 for item in found)  # such as 2010/11
    if len(set(months)) < len(labels) or len(set(map(_pattern, labels))) > 1 or are_seasons:
        return None
    in_order = sorted(months)
    starts_again = [later % 12 == 1 for earlier, later in zip(in_order, in_order[1:]) if later - earlier > 1]
    are_visits = starts_again and all(starts_again) and in_order[0] % 12 == 1 and not _MONTH.search(labels[0])
    return None if are_visits else np.array(months)


def _by_their_numbers(labels: list[str]) -> list[str] | None:
    """Labels in order, if they are alike but for one number, or for a year and a number or month."""
    if len(set(map(_pattern, labels))) > 1:
        return None
    found = [_year_and_part(label) for label in labels]
    if all(found):
        return [label for _, label in sorted(zip(found, labels))]
    numbers = [re.findall(r"\d+", label) for label in labels]
    n_varying = sum(len(set(place)) > 1 for place in zip(*numbers))
    starts_with_year = all(own and re.fullmatch(r"(18|19|20)\d\d", own[0]) for own in numbers)
    has_months = len({month.casefold() for label in labels for month in _MONTH.findall(label)}) > 1
    if not has_months and (n_varying <= 1 or (starts_with_year and len(numbers[0]) == 2)):
        return sorted(labels, key=natural)
    return None


def _counted_from_one(table: Table, name: str, texts: list[str]) -> list[str] | None:
    """Every number up to the last, where a column numbers the occasions."""
    whole = all(re.fullmatch(r"[0-9]{1,9}", text) for text in texts)
    if not whole or table.heading(name) not in headings.OCCASION or max(map(int, texts)) >= 1800:
        return None
    numbers = [int(text) for text in texts]
    labels = [str(label) for label in range(min(1, *numbers), max(numbers) + 1)]
    absent = [label for label in labels if label not in texts]
    if absent:
        table.notes.append(
            f"Occasion {listing(absent)} has no capture and was read as surveyed. If not, list occasions=."
        )
    return labels


def _months_in_order(table: Table, name: str, labels: list[str]) -> list[str]:
    """The names of months, starting after the longest pause in the year."""
    labels = sorted(labels, key=lambda label: MONTHS[label.casefold()])
    months = np.array([MONTHS[label.casefold()] for label in labels])
    first = int(np.diff(months, prepend=months[-1] - 12).argmax())
    labels = labels[first:] + labels[:first]
    table.doubt("date", f"The order of {name} was taken to be {listing(labels, 12)}. If not, list it with occasions=.")
    return labels


def labels_in_order(table: Table, name: str, texts: list[str]) -> list[str]:
    """A column's distinct labels, in the order that they show."""
    labels = list({text.casefold(): text for text in texts}.values())
    check_limit("occasions", len(labels), f"Check that {name} holds the occasions.")
    in_order = _by_their_numbers(labels)
    if in_order:
        return in_order
    numbers = np.array([number(label) for label in labels])
    if np.all(numbers > 0):
        return [labels[position] for position in np.argsort(numbers)]
    if all(label.casefold() in MONTHS for label in labels):
        return _months_in_order(table, name, labels)

    column = table.columns[name]
    patterns = pd.Series([_pattern(text) for text in column.texts])[column.codes]
    odd = int(patterns.map(patterns.value_counts()).argmin())
    table.fail(
        odd,
        f"{name} is {column[odd]!r}, and the order of the occasions is not clear. "
        "List them in order with occasions=[...], or use date=.",
    )


def _times(table: Table, labels: list[str], name: str, listed: bool) -> NDArray:
    """Labels that are rising numbers, or months of a year, are their own times. Others are evenly spaced."""
    months = months_in(labels) if len(labels) > 1 else None
    if months is not None and not listed:
        table.notes.append(
            f"{name} was read as a year and a month, and intervals are in months. If it is not, give intervals=."
        )
        return months
    times = np.array([number(label) for label in labels])
    in_two_parts = all(re.fullmatch(r"(19|20)\d\d\.?(0[1-9]|1[0-2])", label) for label in labels)
    if np.all(np.diff(times) > 0) and not in_two_parts:
        if not listed:
            _doubt_numbers(table, name, labels, times)
        if not listed and any(re.fullmatch(r"(19|20)\d\d\.\d", label) for label in labels):
            table.doubt(
                "date", f"{name} was read as years with decimals. If it is a year and a visit, give intervals=."
            )
        return times
    if in_two_parts or any(len(re.findall(r"\d+", label)) > 1 or _MONTH.search(label) for label in labels):
        table.notes.append("The occasions are taken as evenly spaced. If they are not, give intervals=.")
    return np.arange(len(labels))


def _in_order(table: Table, name: str, listed: Occasions, complete: bool = False) -> Schedule:
    """A column's labels as evenly spaced occasions. With `complete`, occasion numbers leave no gaps."""
    column = table.columns[name]
    texts = [_one_spelling(text) for text in column.texts]
    if listed is None:
        texts = _in_full(texts, table.heading(name))
    known = [text for text in texts if not is_missing(text)]
    if not known:
        raise DataError(f"{table.source}: {name} is empty. Name the occasions with occasion= or date=.")
    if listed is None:
        labels = (complete and _counted_from_one(table, name, known)) or labels_in_order(table, name, known)
    elif isinstance(listed, int):
        check_limit("occasions", listed, "Check occasions=.")
        labels = [str(label) for label in range(1, listed + 1)]
    else:
        labels = [as_text(label) for label in listed]

    positions = {label.casefold(): position for position, label in enumerate(labels)}
    of_text = np.array([positions.get(text.casefold(), -1) for text in texts])
    return Schedule(labels, np.arange(len(labels)), of_text[column.codes])


def from_labels(table: Table, name: str, listed: Occasions = None) -> Schedule:
    """The occasions that a column of numbers or labels makes."""
    schedule = _in_order(table, name, listed, complete=True)
    return replace(schedule, times=_times(table, schedule.labels, name, listed is not None))


def from_several_labels(table: Table, names: Sequence[str], listed: Occasions) -> Schedule:
    """Occasions that several columns name together, such as a year and a visit.

    occasions= lists the labels of the first column in order, or else every occasion, as '2024 1'.
    """
    periods = {as_text(label).casefold() for label in as_list(listed)}
    orders_the_first = periods >= {_one_spelling(text).casefold() for text in table.columns[names[0]].texts}
    if listed is not None and not orders_the_first:
        parts = [table.columns[name].recoded(list(map(_one_spelling, table.columns[name].texts))) for name in names]
        together = " ".join(names)
        return from_labels(replace(table, columns={together: Column.joined(parts, " ")}), together, listed)
    alone = [_in_order(table, name, listed if name == names[0] else None) for name in names]
    positions, when = np.unique(np.column_stack([own.when for own in alone]), axis=0, return_inverse=True)
    parts = [Column(column, np.array(own.labels, object)) for own, column in zip(alone, positions.T)]
    labels = Column.joined(parts, " ")[:].tolist()
    return Schedule(labels, np.arange(len(labels)), when.ravel())
