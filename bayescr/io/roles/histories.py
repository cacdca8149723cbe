"""Whether a table has a row for each capture or for each animal, and which columns hold its captures."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, natural, number_with_either_mark
from bayescr.io.options import ReadOptions
from bayescr.io.roles import headings

_CALENDAR = {
    name.casefold() for name in (*calendar.month_name, *calendar.month_abbr, *calendar.day_name, *calendar.day_abbr)
}


@dataclass(frozen=True)
class CaptureRoles:
    """The columns that say who was caught and when, in a table with one row for each capture."""

    tag: str
    time: str
    dated: bool  # whether `time` holds dates, or else the labels of occasions


def capture_roles(table: Table, options: ReadOptions) -> CaptureRoles | None:
    """The roles in a field sheet, or None if the table has one row for each animal."""
    names = {key(name) for name in table.columns}
    time_is_named = options.date or options.occasion
    occasions = options.occasions
    occasions_are_columns = isinstance(occasions, Sequence) and all(key(name) in names for name in occasions)
    if not time_is_named and (
        options.captures or occasions_are_columns or names & set(headings.HISTORY) or occasion_columns(table)
    ):
        return None

    date = None if options.occasion else table.find("date", options.date, headings.DATE)
    usual = headings.OCCASION if names & set(headings.OCCASION) else headings.PERHAPS_OCCASION
    time = date or table.find("occasion", options.occasion, usual)
    tag = table.find("animal", options.animal, headings.ANIMAL) if time else None
    if time and tag:
        return CaptureRoles(tag, time, dated=bool(date))
    if time_is_named:
        raise DataError(f"{table.source}: which of {listing(table.columns)} holds the tags? Name it with animal=.")
    return None


def history_column(table: Table) -> str | None:
    """The column of whole histories, such as 0110, if there is one."""
    if not table.headed and len(table.columns) == 1:
        return next(iter(table.columns))
    return table.find("ch", None, headings.HISTORY)


def symbol(text: str) -> str:
    """The code in a cell of an occasion's column, in one spelling: 1 for 1.0, TRUE or yes."""
    value = number_with_either_mark(text)
    if np.isnan(value):
        return {"yes": "1", "no": "0"}.get(text.casefold(), text)
    return f"{value:g}"


def _holds_codes(column: Column) -> bool:
    """Whether most of a column is single letters or digits."""
    if len(column.texts) >= 60:
        return False
    return column.where(lambda text: len(symbol(text)) <= 1 or is_missing(text)).mean() > 0.8


def _series(table: Table) -> list[list[str]]:
    """The headings that share a stem before a number. Months and days of the week have the stem of bare numbers."""
    by_stem: dict[str, list[str]] = {}
    for name in table.columns:
        numbered = re.fullmatch(r"(\D*)\d.*", name)
        if numbered and key(numbered[1]) not in _CALENDAR:
            by_stem.setdefault(key(numbered[1]), []).append(name)
        elif numbered or name.casefold() in _CALENDAR:
            by_stem.setdefault("", []).append(name)
    return [names for names in by_stem.values() if len(names) > 1]


def occasion_columns(table: Table) -> list[str]:
    """The columns of codes that are named in a series, such as y1, y2, y3. There may be none."""
    if not table.headed:
        return list(table.columns) if all(map(_holds_codes, table.columns.values())) else []
    candidates = []
    for names in _series(table):
        coded = {name for name in names if _holds_codes(table.columns[name])}
        if len(coded) > len(names) / 2:
            candidates.append([name for name in names if name in coded or len(table.columns[name].texts) < 4])
    if not candidates:
        return []
    if len(candidates) > 1:
        choices = " or ".join(listing(names, 3) for names in candidates)
        raise DataError(f"{table.source}: the occasions could be {choices}. List them with occasions=[...].")

    names = candidates[0]
    month = "|".join(calendar.month_abbr[1:])
    numbered = all(re.fullmatch(r"\D*\d+", name) and not re.search(month, name, re.I) for name in names)
    return sorted(names, key=natural) if numbered else names


def count_column(table: Table, options: ReadOptions, used: Sequence[str]) -> str | None:
    """The column with the number of animals in each row, if there is one. Those `used` hold the captures."""
    taken = {key(name) for name in used}
    count = table.find("count", options.count, [name for name in headings.COUNT if name not in taken])
    if not count and options.count is None and options.covariates is None:
        unclear = [name for name in table.columns if key(name) in headings.PERHAPS_COUNT and name not in used]
        if unclear:
            raise DataError(
                f"{table.source}: is {unclear[0]!r} the number of animals in each row? "
                f"Give count={unclear[0]!r}, or count=False."
            )
    return count
