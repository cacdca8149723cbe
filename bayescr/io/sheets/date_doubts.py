"""Signs that a sheet's dates do not mean what they seem to."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.io.columns.clock import DAY, HOUR
from bayescr.io.columns.dates import Moments
from bayescr.io.columns.moments import DateColumns, row_moments
from bayescr.io.columns.table import Table
from bayescr.io.options import DateOrder, Options
from bayescr.io.roles import headings


def doubt_nights(table: Table, moments: Moments, name: str) -> None:
    """Note captures that run on past midnight, in a sheet that has next to none at midday."""
    at = moments.at[moments.timed & ~np.isnat(moments.at)].astype(np.int64)
    day, hour = at // DAY, at % DAY / HOUR
    runs_on = np.intersect1d(day[hour >= 18] + 1, day[(hour > 0) & (hour < 6)])
    if len(runs_on) and np.mean((hour > 10) & (hour < 14)) < 0.1:
        table.doubt(
            "date",
            f"By {name}, captures run past midnight, which splits those nights in two. To make each night one "
            "occasion, give day_starts='12:00'; to keep calendar days, day_starts='00:00'.",
        )


def _doubt_stray_dates(table: Table, moments: Moments) -> None:
    """Note a first or last day that is far from all the others, as a placeholder or a mistyped year is."""
    days = moments.at.astype("datetime64[D]")
    distinct = np.sort(pd.unique(days[~np.isnat(days)].astype(np.int64)))
    if len(distinct) < 3:
        return
    for stray, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        gap = np.abs(others - stray).min()
        rows = days.astype(np.int64) == stray
        is_alone = rows.sum() <= 2 and len(others) >= 5 and gap > max(300, 3 * np.ptp(others))
        if is_alone or gap > max(30 * 365, np.ptp(others)):
            note = f"{days[rows][0]} is far from every other date. To leave it out, give"
            table.doubt("date", f"{note} the occasions with occasions= or by=, and outside='drop'.", rows)


def _doubt_half_converted(table: Table, name: str) -> None:
    """Note the dates that a spreadsheet leaves when it takes the month for the day wherever it can."""
    texts = table.columns[name].texts[:5000]
    converted = [match for text in texts if (match := re.match(r"\d{4}-(\d\d)-(\d\d)", text))]
    left = [match for text in texts if (match := re.match(r"(\d\d?)\D(\d\d?)\D\d\d", text))]
    could_be_turned = all(int(match[2]) <= 12 for match in converted)
    if converted and left and could_be_turned and all(max(int(match[1]), int(match[2])) > 12 for match in left):
        table.doubt(
            "date",
            f"{name} mixes dates such as {converted[0].string}, none past the 12th, with text such as "
            f"{left[0].string}. A spreadsheet may have exchanged the day and the month of the first kind. Check them.",
        )


def _doubt_other_dates(table: Table, columns: DateColumns, moments: Moments, dayfirst: DateOrder) -> None:
    """Note another column with a usual name for the date, if it disagrees with the one that was read."""
    for name in table.having((*headings.DATE, *headings.PERHAPS_DATE)):
        if name in columns.of_day:
            continue
        other = row_moments(replace(table, notes=[]), DateColumns(date=name), dayfirst, needs_time=False)
        days_apart = np.abs(other.moments.at - moments.at) / np.timedelta64(1, "D")
        differs = (days_apart >= 2) & ~other.at_fault
        if differs.any():
            note = f"{name} disagrees with {columns.of_day[0]}, which was read. If it is right, give date={name!r}."
            table.doubt("date", note, differs)


def doubt_dates(table: Table, columns: DateColumns, moments: Moments, options: Options) -> None:
    """Note dates that may be wrong."""
    _doubt_stray_dates(table, moments)
    if columns.date:
        _doubt_half_converted(table, columns.date)
    if options.date is None:
        _doubt_other_dates(table, columns, moments, options.date_order)
