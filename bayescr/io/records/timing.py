"""The occasions of capture histories and the intervals between them, from a sheet's rows or from its headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import DataError, listing
from bayescr.io.columns.dates import MONTHS, binned, heading_dates, parse_dates
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number
from bayescr.io.options import ReadOptions, as_list, names_in
from bayescr.io.roles import headings
from bayescr.io.roles.tags import YEAR_OF_DATE
from bayescr.io.roles.time import TimeRoles
from bayescr.io.sheets.labels import from_labels, from_several_labels, months_in
from bayescr.io.sheets.primary import period_labels, robust_intervals
from bayescr.io.sheets.rows import Rows
from bayescr.io.sheets.schedule import Schedule, between_breaks, bins_of, calendar_of_captures, has_breaks, of_bins

_EVEN = "The occasions are taken as evenly spaced. If they are not, give intervals=."
_TELL_TIME = (*headings.DAY, *headings.DAY_OF_YEAR, *headings.YEAR, "night", "week")


def _shared_between(table: Table, name: str, schedule: Schedule) -> NDArray:
    """The occasions whose rows have more than one value in a column."""
    column = table.columns[name]
    known = (schedule.when >= 0) & ~column.where(is_missing)
    n_values = pd.Series(column.codes[known]).groupby(schedule.when[known]).nunique()
    return n_values.index[n_values > 1].to_numpy()


def _doubt_restarts(table: Table, name: str, schedule: Schedule, settled: Sequence[str]) -> None:
    """Note visits that are numbered afresh in each year or session, and so are merged."""
    if table.heading(name) in (*headings.YEAR, *headings.DAY, *headings.MONTH):
        return
    for other in table.having(headings.PERIOD):
        if other == name or other in settled:
            continue
        shared = _shared_between(table, other, schedule)
        if len(shared) > len(schedule.labels) / 4:
            table.doubt(
                "date",
                f"{name} {schedule.labels[shared[0]]} is in more than one {other}, and was read as one occasion. If it "
                f"starts again in each, give occasion={[other, name]}, or primary={other!r} for a robust design.",
            )
            return


def _from_labels(table: Table, time: TimeRoles, primary: list[str], options: ReadOptions) -> Schedule:
    """The occasions that labels make. Where they start again in each primary period, its label is part of theirs."""
    names = list(time.labels)
    if len(names) == 1:
        restarts = any(len(_shared_between(table, name, _as_they_come(table, names[0]))) for name in primary)
        if not restarts:
            schedule = from_labels(table, names[0], options.occasions)
            settled = [*primary, *names_in(options.groups, "groups"), *map(str, as_list(options.animal))]
            _doubt_restarts(table, names[0], schedule, [table.name(name) for name in settled if table.has(name)])
            return schedule
        names = [*primary, *names]
    if not primary and options.intervals is None:
        table.notes.append(_EVEN)
    return from_several_labels(table, names, options.occasions)


def _as_they_come(table: Table, name: str) -> Schedule:
    """Each different text in a column as an occasion, in no order."""
    column = table.columns[name]
    return Schedule(column.texts.tolist(), np.arange(len(column.texts)), column.codes)


def _between_periods(table: Table, time: TimeRoles, primary: list[str], schedule: Schedule) -> NDArray | None:
    """The intervals that the periods' own labels give, where the occasions are only counted and so tell no time."""
    tells_time = len(time.labels) == 1 and table.heading(time.labels[0]) in _TELL_TIME
    if time.date or (tells_time and not any(" " in label for label in schedule.labels)):
        return None
    periods = period_labels(table, primary)
    known = np.flatnonzero((schedule.when >= 0) & periods.where(bool))
    in_time = known[np.argsort(schedule.when[known], kind="stable")]
    rows = in_time[np.sort(np.unique(periods.codes[in_time], return_index=True)[1])]  # one of each period, in order

    def values(name: str) -> NDArray:
        return np.array([MONTHS.get(text.casefold(), number(text)) for text in table.columns[name][rows]])

    months = [name for name in primary if table.heading(name) in headings.MONTH]
    years = [name for name in primary if table.heading(name) in headings.YEAR]
    in_labels = months_in(periods[rows].tolist())
    if months and years:
        gaps = np.diff(12 * values(years[0]) + values(months[0]))
    elif months:
        gaps = np.diff(values(months[0])) % 12
    elif in_labels is not None:
        gaps = np.diff(in_labels)
    else:
        gaps = np.diff(values(primary[0])) if len(primary) == 1 else np.zeros(len(rows) - 1)
    return gaps if np.all(gaps > 0) else np.ones(len(rows) - 1)


def field_timing(rows: Rows, time: TimeRoles, options: ReadOptions) -> tuple[Rows, Schedule, ArrayLike]:
    """The occasions and intervals of a field sheet. The rows gain a year, if primary= asks for that of the date."""
    listed = names_in(options.primary, "primary")
    if YEAR_OF_DATE in map(key, listed):
        rows = rows.with_year(options)
    table = rows.table
    primary = [table.name(name) for name in listed]
    if time.date and rows.moments:
        calendar = calendar_of_captures(rows.moments, time.date, options.occasions, options, table.notes)
        schedule = calendar.schedule(rows.moments.at)
    else:
        schedule = _from_labels(table, time, primary, options)

    if not primary:
        return rows, schedule, np.diff(schedule.times) if options.intervals is None else options.intervals
    between = _between_periods(table, time, primary, schedule)
    periods = period_labels(table, primary)
    return rows, schedule, robust_intervals(table, periods, schedule, listing(primary), between, options.intervals)


@dataclass(frozen=True)
class Headed:
    """What the headings of a column for each occasion say. `when` is set if they are put in order or pooled."""

    labels: Sequence[object] | None
    intervals: ArrayLike | None
    when: NDArray | None = None


def _even_step(days: NDArray) -> str | None:
    """How far apart dates are, if that is always the same number of days, months or years."""
    dates = pd.DatetimeIndex(days)
    if np.all(np.abs(np.diff(binned(days, "day")) - 365) < 37):
        return "about a year"
    units = ["day", "month"] if len(set(dates.day)) == 1 else ["day"]
    for unit in units:
        steps = set(np.diff(binned(days, unit)).tolist())
        if len(steps) == 1 and min(steps) > 0:
            return f"{min(steps)} {unit}" + ("s" if min(steps) > 1 else "")
    return None


def _from_heading_dates(table: Table, names: list[str], dates: list[str], options: ReadOptions) -> Headed:
    parsed = parse_dates(dates, options.date_order)
    if parsed.faults:
        table.doubt("date", f"{_EVEN} In the headings, {next(iter(parsed.faults.values()))}")
        return Headed(names, options.intervals)
    table.notes.extend(parsed.notes)
    at = parsed.moments.at
    step = _even_step(at)
    if options.by is None and options.intervals is not None:
        return Headed(names, options.intervals)
    if options.by is None and step:
        table.notes.append(
            f"The dates in the headings are {step} apart, which is one interval. For days, give by='day'."
        )
        return Headed(names, None)

    by = options.by if isinstance(options.by, str) else "day"
    if options.by is None and len(bins_of(at, by, options)) < len(at):  # several times of one day
        order = np.argsort(at, kind="stable")
        days = np.diff(at[order]) / np.timedelta64(1, "D")
        table.notes.append("The times in the headings give the intervals, in days.")
        return Headed([names[i] for i in order], days, np.argsort(order))
    if has_breaks(options):
        calendar = between_breaks(options, bool(parsed.moments.timed.any()), table.notes)
    else:
        calendar = of_bins(bins_of(at, by, options), by, options)
    when = calendar.occasions_of(at)
    outside = [name for name, position in zip(names, when) if position < 0]
    if outside and options.outside != "drop":
        raise DataError(f"{table.source}: {listing(outside)} is in none of the occasions of by=. Give outside='drop'.")
    changes = []
    if outside:
        changes.append(f" Left out {listing(outside)}.")
    if len(set(when[when >= 0])) < np.sum(when >= 0):
        changes.append(" Columns of one occasion were pooled.")
    if np.any(np.diff(when[when >= 0]) < 0):
        changes.append(" The columns were put in order of date.")
    table.notes.append(f"The dates in the headings give the intervals, in {by}s (see by=).{''.join(changes)}")
    labels = [names[i] for i in np.argsort(when)] if options.by is None else calendar.labels
    return Headed(labels, np.diff(calendar.times) if options.intervals is None else options.intervals, when)


def _from_heading_numbers(table: Table, names: list[str], intervals: ArrayLike | None) -> Headed:
    matches = [re.fullmatch(r"\D*(\d{1,9})", name) for name in names]
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) != len(names):
        if intervals is None and any(re.search(r"\d", name) for name in names):
            table.notes.append(_EVEN)
        return Headed(names, intervals)
    if numbers == list(range(len(names))):
        return Headed(None, intervals)
    gaps = np.diff(numbers)
    are_years = min(numbers) > 1800 and max(numbers) < 2200 and np.all(gaps > 0)
    if intervals is None and are_years:
        return Headed(numbers, gaps)
    if intervals is None and np.any(gaps != 1):
        table.notes.append(
            "The occasions' numbers have gaps, but they are taken as evenly spaced. If they are not, give intervals=."
        )
    return Headed(numbers, intervals)


def heading_timing(table: Table, names: list[str], options: ReadOptions) -> Headed:
    """The occasions' labels and intervals, from the names of their columns."""
    if not table.headed:
        return Headed(None, options.intervals)
    dates = heading_dates(names)
    if dates:
        return _from_heading_dates(table, names, dates, options)
    if options.by is not None:
        table.notes.append(f"by= has no effect, since headings such as {names[0]} are not dates.")
    found = _from_heading_numbers(table, names, options.intervals)

    months = months_in(names)
    if months is None or options.intervals is not None or len(set(np.diff(months))) == 1 and months[1] > months[0]:
        return found
    table.notes[:] = [note for note in table.notes if "evenly spaced" not in note]
    table.notes.append("The headings were read as years and months, and intervals are in months. Or give intervals=.")
    order = np.argsort(months)
    return replace(found, labels=[names[i] for i in order], intervals=np.diff(months[order]), when=np.argsort(order))
