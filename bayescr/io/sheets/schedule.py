"""Occasions from dates: days, nights, weeks, months, years, or the spans between breaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.io.columns.clock import DAY, start_of_day
from bayescr.io.columns.dates import Moments, as_written, bin_starts, binned, given_dates
from bayescr.io.columns.moments import DateColumns, row_moments
from bayescr.io.columns.table import Table
from bayescr.io.options import Occasions, Options
from bayescr.io.sheets.date_doubts import doubt_dates, doubt_nights
from bayescr.limits import check_limit


@dataclass(frozen=True)
class Schedule:
    """The occasions of a study, and the one to which each row belongs."""

    labels: list[str]
    times: NDArray
    when: NDArray  # positions from 0, and -1 for a row that is in none


@dataclass(frozen=True)
class Calendar:
    """Occasions that are spans of time, each from its start up to, but not including, its end."""

    labels: list[str]
    times: NDArray
    starts: NDArray
    ends: NDArray

    def occasions_of(self, moments: NDArray) -> NDArray:
        """The position of the occasion that holds each moment, or -1."""
        position = np.searchsorted(self.starts, moments, side="right") - 1
        return np.where(moments < self.ends[position], position, -1)

    def schedule(self, moments: NDArray) -> Schedule:
        """The same occasions, for rows at these moments."""
        return Schedule(self.labels, self.times, self.occasions_of(moments))


def has_breaks(options: Options) -> bool:
    """Whether by= lists dates, and is not a unit."""
    return options.by is not None and not isinstance(options.by, str)


def needs_times(options: Options) -> bool:
    """Whether the time of day decides the occasion."""
    if start_of_day(options.day_starts):
        return True
    if options.by is None or isinstance(options.by, str):
        return False
    lists = options.by.values() if isinstance(options.by, Mapping) else [options.by]
    breaks = np.concatenate([given_dates(own, "by", options.date_order).at for own in lists])
    return bool(np.any(breaks != breaks.astype("datetime64[D]")))


def dated_rows(table: Table, columns: DateColumns, options: Options, caught: NDArray) -> Moments:
    """When each row happened. Captures with no date are refused or dropped, and have none here."""
    needs_time = needs_times(options) and bool(columns.time or options.day_starts is not None)
    dated = row_moments(table, columns, options.date_order, needs_time)
    moments = dated.moments
    unreadable = dated.at_fault & (np.isnat(moments.at) | (needs_time & ~moments.timed))
    table.reject(dated.at_fault & ~unreadable, "date", dated.fault)
    if options.undated == "error":
        hint = " To leave such rows out, give undated='drop'."
        table.reject(unreadable & caught, "date", lambda row: dated.fault(row) + hint)
    elif (unreadable & caught).any():
        table.notes.append(
            f"Dropped {np.sum(unreadable & caught):,} undated rows ({table.places(unreadable & caught)})."
        )
    moments.at[unreadable] = np.datetime64("NaT", "s")
    if unreadable[caught].all():
        raise DataError(f"{table.source} has no capture with a date in {', '.join(columns.of_day)}.")

    doubt_dates(table, columns, moments, options)
    name = columns.time or columns.of_day[0]
    untimed = ~moments.timed & ~unreadable
    if start_of_day(options.day_starts) and not moments.timed.any():
        raise DataError(
            f"day_starts= needs times of day, but {name} in {table.source} has none. "
            "Name the column of times too, as in date=['date', 'time']."
        )
    if needs_times(options) and moments.timed.any() and (untimed & caught).any():
        table.doubt("date", f"{name} has no time of day, and was read as midnight at its start.", untimed & caught)
    if options.day_starts is None and not has_breaks(options) and options.by in (None, "day"):
        doubt_nights(table, moments, name)
    return moments


def between_breaks(options: Options, timed: bool, notes: list[str]) -> Calendar:
    """Each of the dates in by= starts an occasion, but the last. `timed` says whether the rows have times of day."""
    assert options.by is not None
    given = given_dates(options.by, "by", options.date_order)
    breaks = np.where(given.timed, given.at, given.at + start_of_day(options.day_starts))
    days = breaks.astype("datetime64[D]").astype(breaks.dtype)
    if not timed and np.any(breaks != days):
        notes.append("The captures have no times of day, so those in by= are not used.")
        breaks = days
    if len(breaks) < 2 or np.any(np.diff(breaks).astype(int) <= 0):
        raise DataError("by= needs two or more dates in order, each starting an occasion but the last.")
    check_limit("occasions", len(breaks) - 1, "Give fewer breaks in by=.")
    starts = breaks[:-1]
    return Calendar([as_written(start) for start in starts], starts.astype(np.int64) / DAY, starts, breaks[1:])


def of_bins(bins: NDArray, by: str, options: Options) -> Calendar:
    """The calendar in which these days, weeks, months or years are the occasions."""
    check_limit("occasions", len(bins), "Pool them with by='week', 'month' or 'year', and look for a mistyped year.")
    shift = start_of_day(options.day_starts)
    starts = bin_starts(bins, by)
    ends = bin_starts(bins + 1, by)
    in_seconds = "datetime64[s]"
    return Calendar(list(map(str, starts)), bins, starts.astype(in_seconds) + shift, ends.astype(in_seconds) + shift)


def bins_of(moments: NDArray, by: str, options: Options) -> NDArray:
    """The days, weeks, months or years that hold any of these moments, in order."""
    known = moments[~np.isnat(moments)]
    return np.sort(pd.unique(binned(known - start_of_day(options.day_starts), by)))


def listed_bins(listed: Sequence[object], by: str, options: Options) -> NDArray:
    """The days, weeks, months or years of the surveys that occasions= lists."""
    return np.unique(binned(given_dates(listed, "occasions", options.date_order).at, by))


def unit_of(columns: DateColumns | None, options: Options) -> str:
    """What by= says, or else a day; or a month, for dates that have no day."""
    has_no_day = columns is not None and columns.date is None and columns.day is None
    if has_no_day and not has_breaks(options) and options.by in ("day", "week"):
        raise DataError(f"by={options.by!r} needs the day in date=, which has only a year and a month.")
    if isinstance(options.by, str):
        return options.by
    return "month" if has_no_day else "day"


def calendar_of_captures(
    moments: Moments, columns: DateColumns, listed: Occasions, options: Options, notes: list[str]
) -> Calendar:
    """The occasions that by= and occasions= give; or else each day, week, month or year that has a row."""
    if has_breaks(options):
        if listed is not None:
            raise DataError("by= lists the dates that start the occasions, so occasions= is not needed with it.")
        notes.append("Intervals are in days, between the starts of the occasions.")
        return between_breaks(options, bool(moments.timed.any()), notes)
    if isinstance(listed, int):
        raise DataError(f"With dates, occasions= lists the dates of the surveys; it cannot be {listed}.")

    by = unit_of(columns, options)
    which = "with a capture" if listed is None else "listed"
    if listed is None and (options.caught or options.count or options.species is not None):
        which = "with a row in the sheet"
    starts = f" A day starts at {options.day_starts}." if start_of_day(options.day_starts) else ""
    notes.append(f"Each {by} {which} is an occasion, and intervals are in {by}s.{starts}")
    bins = bins_of(moments.at, by, options) if listed is None else listed_bins(listed, by, options)
    return of_bins(bins, by, options)
