"""Each row's date and time of day, from one column or from several."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayescr.io.cells.column import Column, as_text
from bayescr.io.columns.clock import HOUR, times_of_day
from bayescr.io.columns.dates import MONTHS, Moments, full_year, parse_dates
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number_with_either_mark
from bayescr.io.options import DateOrder


@dataclass(frozen=True, kw_only=True)
class DateColumns:
    """The columns that hold a date or its parts. The year may be one number for the whole table."""

    date: str | None = None
    year: str | int | None = None
    month: str | None = None
    day: str | None = None  # of the month, or of the year if there is no month
    time: str | None = None
    minute: str | None = None  # with this, `time` is the hour
    half: str | None = None  # am or pm

    @property
    def of_day(self) -> list[str]:
        """The columns that give the day."""
        return [name for name in (self.date, self.year, self.month, self.day) if isinstance(name, str)]

    @property
    def of_time(self) -> list[str]:
        """The columns that give the time of day."""
        return [name for name in (self.time, self.minute, self.half) if name]


@dataclass(frozen=True)
class Dated:
    """The moments of a table's rows. The rows at fault have a code, by which `faults` says what is wrong."""

    moments: Moments
    codes: NDArray
    faults: dict[int, str]

    def fault(self, row: int) -> str:
        """What is wrong with one row."""
        return self.faults[self.codes[row]]

    @property
    def at_fault(self) -> NDArray:
        """Whether each row has a fault."""
        return np.isin(self.codes, list(self.faults))


def _whole_numbers(column: Column, words: dict[str, int]) -> NDArray:
    """Each row's whole number, or that of its word, or -1."""
    numbers = []
    for text in column.texts:
        value = words.get(text.casefold().rstrip("."), number_with_either_mark(text))
        numbers.append(int(value) if 0 <= value < 10_000 and value == int(value) else -1)
    return np.array(numbers)[column.codes]


def _year_column(table: Table, year: str | int) -> Column:
    if isinstance(year, str):
        return table.columns[year]
    return Column(np.zeros(len(table.lines), np.int32), np.array([as_text(year)], object))


def _from_parts(table: Table, columns: DateColumns, year: Column) -> Dated:
    """Days from a year with a month, a day or both."""
    parts = [year, *(table.columns[name] for name in (columns.month, columns.day) if name)]
    years = _whole_numbers(year, {})
    years = np.array([full_year(value) for value in range(10_000)] + [-1])[years]  # -1 stays as it is
    months = _whole_numbers(table.columns[columns.month], MONTHS) if columns.month else np.ones_like(years)
    days = _whole_numbers(table.columns[columns.day], {}) if columns.day else np.ones_like(years)

    first_day = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    at = first_day.astype("datetime64[D]") + (days - 1)
    span = "datetime64[M]" if columns.month else "datetime64[Y]"
    sound = (years > 1000) & (months >= 1) & (months <= 12) & (at.astype(span) == first_day.astype(span))
    at[~sound] = np.datetime64("NaT", "s")

    written = Column.joined(parts, ", ")
    names = ", ".join(columns.of_day)
    faults = {
        int(code): f"{written.texts[code]} ({names}) is not a date. Correct it."
        for code in np.unique(written.codes[~sound])
    }
    moments = Moments(at.astype("datetime64[s]"), np.zeros(len(at), bool), np.full(len(at), np.nan))
    return Dated(moments, written.codes, faults)


def _from_text(table: Table, column: Column, dayfirst: DateOrder, needs_time: bool) -> Dated:
    """Moments from a column of whole dates."""
    parsed = parse_dates(column.texts.tolist(), dayfirst)
    table.notes.extend(parsed.notes)
    faults = dict(parsed.faults)
    if needs_time:
        for code in np.flatnonzero(parsed.unreadable_time).tolist():
            faults.setdefault(code, f"{column.texts[code]!r} has no such time of day. Write it like 18:30.")
    return Dated(parsed.moments.take(column.codes), column.codes, faults)


def _with_year(date: Column, year: Column) -> Column:
    """Dates such as 20 May or 20/5, with their year after them."""
    both = Column.joined([date, year], "\n")
    texts = []
    for text in both.texts:
        day, own_year = text.split("\n")
        has_year = sum(day.count(mark) for mark in "-/. ") > 1 + day.endswith(".") or day.isdecimal()
        texts.append(day if has_year or is_missing(day) else f"{day} {own_year}")
    return both.recoded(texts)


def _with_times(table: Table, dated: Dated, columns: DateColumns, needs_time: bool) -> Dated:
    """The days with the times in a column of their own. A time that cannot be read matters only if it is needed."""
    assert columns.time
    column = table.columns[columns.time]
    if columns.minute:
        hours = _whole_numbers(column, {})
        minutes = _whole_numbers(table.columns[columns.minute], {})
        sound = (hours >= 0) & (hours <= 24) & (minutes >= 0) & (minutes < 60)
        seconds = np.where(sound, hours * HOUR + minutes * 60, np.nan)
    else:
        seconds = times_of_day(column.texts.tolist())[column.codes]
    if columns.half:
        half = table.columns[columns.half]
        is_pm = half.where(lambda text: key(text) == "pm")
        seconds = np.where(half.where(is_missing), seconds, seconds % (12 * HOUR) + is_pm * 12 * HOUR)
    timed = np.isfinite(seconds)
    midnight = dated.moments.at.astype("datetime64[D]").astype("datetime64[s]")
    moments = replace(dated.moments, at=midnight + np.nan_to_num(seconds).astype(int), timed=timed)

    codes = dated.codes.copy()
    faults = dict(dated.faults)
    if needs_time:
        untimed = ~timed & ~dated.at_fault
        written = Column.joined([table.columns[name] for name in columns.of_time], ":")
        codes[untimed] = -1 - written.codes[untimed]  # apart from the codes of the dates
        for code in np.unique(written.codes[untimed]):
            faults[-1 - code] = f"{columns.time} is {written.texts[code]!r}, not a time of day. Write it like 18:30."
    return Dated(moments, codes, faults)


def row_moments(table: Table, columns: DateColumns, dayfirst: DateOrder, needs_time: bool) -> Dated:
    """When each row happened."""
    if columns.date:
        column = table.columns[columns.date]
        if columns.year is not None:
            column = _with_year(column, _year_column(table, columns.year))
        dated = _from_text(table, column, dayfirst, needs_time)
    else:
        assert columns.year is not None
        dated = _from_parts(table, columns, _year_column(table, columns.year))
    if columns.time and not dated.moments.timed.any():
        return _with_times(table, dated, columns, needs_time)
    return dated
