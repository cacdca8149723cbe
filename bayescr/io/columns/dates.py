"""Dates as people write them, with any time of day, and binning them into occasions."""

import calendar
import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from dateutil import parser
from numpy.typing import NDArray

from bayescr.errors import DataError, choose
from bayescr.io.cells.column import as_text
from bayescr.io.columns.clock import DAY, clock
from bayescr.io.columns.values import is_missing
from bayescr.io.options import DateOrder

_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.:_ ]+(\d{1,2})[-/.:_ ]+(\d{1,2})\.?|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/._ ]+(\d{1,2})[-/._ ]+(\d{4}|\d\d)", re.ASCII)
_TWO_DIGITS_EACH = re.compile(r"\d\d\W+\d\d?\W+\d\d?", re.ASCII)
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?", re.ASCII)
_DIGITS_AND_TIME = re.compile(
    r"(\d{1,4}[-/.:_ ]+\d{1,2}[-/.:_ ]+\d{1,4}\.?|\d{8})(?:[T ,_]+(\d{1,2}(?:[:.h]\d\d| ?[APap][Mm]).*))?", re.ASCII
)
_TIME_AMONG_WORDS = re.compile(r"\b\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]\.?m\b\.?)?", re.I)
_UNITS = {"day": "D", "month": "M", "year": "Y"}  # NumPy's names for them
_EPOCH = datetime.date(1970, 1, 1)
MONTHS = {"sept": 9}
MONTHS |= {name.casefold(): number for number, name in enumerate(calendar.month_name) if name}
MONTHS |= {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}


@dataclass(frozen=True)
class Moments:
    """Dates with their times of day."""

    at: NDArray  # to the second; midnight where no time is given, and NaT where there is no date
    timed: NDArray  # whether a time of day is given
    ahead: NDArray  # the seconds by which the clock is ahead of UTC, or NaN

    def take(self, rows: NDArray | slice) -> Self:
        """The chosen ones."""
        return type(self)(self.at[rows], self.timed[rows], self.ahead[rows])


@dataclass(frozen=True)
class ParsedDates:
    """The moments in some texts, and what is wrong with any of those, by its position."""

    moments: Moments
    faults: dict[int, str]
    unreadable_time: NDArray  # whether a sound date is followed by something that is no time of day
    notes: list[str]


def _date_and_time(text: str) -> tuple[str, str]:
    """The part of a text that is its date, and any part that is its time."""
    if match := _DIGITS_AND_TIME.fullmatch(text):
        return match[1], match[2] or ""
    if (match := _SERIAL.fullmatch(text)) and match[2]:
        seconds = round(float(match[2].replace(",", ".")) * DAY)
        return match[1], str(datetime.timedelta(seconds=min(seconds, DAY - 1)))
    if match := _TIME_AMONG_WORDS.search(text):
        return f"{text[: match.start()]} {text[match.end() :]}".strip() or text, match[0]
    return text, ""


def _day_first(dates: Sequence[str], counts: NDArray) -> tuple[bool, dict[int, str]]:
    """The order that the dates themselves prove, and the faults of those that leave it in doubt."""
    day_first = []
    month_first = []
    unclear = []
    for i, text in enumerate(dates):
        match = _YEAR_LAST.fullmatch(text)
        if not match:
            continue
        first, second = int(match[1]), int(match[2])
        if second <= 12 < first <= 31:
            day_first.append(i)
        elif first <= 12 < second <= 31:
            month_first.append(i)
        elif first != second and max(first, second) <= 12:
            unclear.append(i)

    if unclear and not day_first and not month_first:
        fault = "could have the day or the month first. Give dayfirst=True or dayfirst=False."
        if _TWO_DIGITS_EACH.fullmatch(dates[unclear[0]]):
            fault += " If the year is first, give yearfirst=True."
        return True, {unclear[0]: fault}
    if not day_first or not month_first:
        return bool(day_first), {}
    if counts[day_first].sum() >= counts[month_first].sum():
        fault = f"has the month first, but {dates[day_first[0]]!r} has the day first. Write them one way."
        return True, dict.fromkeys(month_first, fault)
    fault = f"has the day first, but {dates[month_first[0]]!r} has the month first. Write them one way."
    return False, dict.fromkeys(day_first, fault)


def full_year(year: int) -> int:
    """A year such as 24 or 87 is between 1950 and 2049."""
    if year < 50:
        return year + 2000
    return year + 1900 if year < 100 else year


def _date(text: str, dayfirst: DateOrder) -> datetime.date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime.date(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, match.groups())
        if dayfirst == "year" and year < 100:
            day, year = year, day
        elif not dayfirst:
            day, month = month, day
        return datetime.date(full_year(year), month, day)
    if match := _SERIAL.fullmatch(text):
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(match[1]))

    # With a month's name. Two different defaults show up any part that the text leaves out.
    if len(text) > 60 or not re.search("[A-Za-z]{3}", text):
        raise ValueError("no month")
    one = parser.parse(text, default=datetime.datetime(2000, 1, 1), dayfirst=True, ignoretz=True)
    other = parser.parse(text, default=datetime.datetime(2004, 3, 3), dayfirst=True, ignoretz=True)
    if one != other:
        raise ValueError("incomplete")
    return one.date()


def _days(dates: Sequence[str], counts: NDArray, dayfirst: DateOrder) -> tuple[NDArray, dict[int, str]]:
    """Each date as days from 1970 or NaN, and the faults."""
    order, doubts = _day_first(dates, counts) if dayfirst is None else (dayfirst, {})
    faults = {i: f"the date {dates[i]!r} {doubt}" for i, doubt in doubts.items()}
    days = np.full(len(dates), np.nan)
    as_asked = f" with dayfirst={dayfirst}" if isinstance(dayfirst, bool) else ""
    for i, text in enumerate(dates):
        try:
            days[i] = (_date(text, order) - _EPOCH).days
        except (ValueError, ArithmeticError):
            fault = f"{text[:40]!r} is not a date{as_asked}. Write it like 2024-05-31."
            if _TWO_DIGITS_EACH.fullmatch(text):
                fault += " If the year is first, give yearfirst=True."
            faults.setdefault(i, "the date is missing. Fill it in." if is_missing(text) else fault)
    return days, faults


def _may_be_year_first(dates: list[str], days: NDArray) -> bool:
    """Whether dates such as 24-05-13 would all be sound, and far closer together, with the year first."""
    if len(dates) < 2 or not all(map(_TWO_DIGITS_EACH.fullmatch, dates)):
        return False
    other, faults = _days(dates, np.ones(len(dates)), "year")
    return not faults and not np.ptp(other) * 2 > np.ptp(days)


def parse_dates(texts: Sequence[str], dayfirst: DateOrder) -> ParsedDates:
    """Each text as a moment. Dates and times repeat far more than their pairs do, so each is read once."""
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    which_date = np.empty(len(texts), np.intp)
    which_time = np.empty(len(texts), np.intp)
    if any(len(text) == 6 and text.isdecimal() for text in texts[:1000]):  # such as 310524, and 10624 for 010624
        texts = [re.sub(r"^(\d?\d)(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in texts]
    for position, text in enumerate(texts):
        date, time = _date_and_time(text)
        which_date[position] = dates.setdefault(date, len(dates))
        which_time[position] = times.setdefault(time, len(times))

    days, faults = _days(list(dates), np.bincount(which_date), dayfirst)
    seconds, ahead = np.array([clock(time) for time in times]).reshape(-1, 2)[which_time].T
    at = (days[which_date] * DAY + np.nan_to_num(seconds)).astype("datetime64[s]")
    has_time = np.array([time != "" for time in times], bool)[which_time]

    at_fault = np.flatnonzero(np.isin(which_date, list(faults)))
    notes = []
    if dayfirst != "year" and _may_be_year_first(list(dates), days):
        notes.append(
            f"In dates such as {next(iter(dates))}, the year was read last. If it is first, give yearfirst=True."
        )
    if any(map(_SERIAL.fullmatch, dates)):
        notes.append(
            "Dates written as five-digit numbers were read as a spreadsheet's day numbers (45292 is 2024-01-01)."
        )
    return ParsedDates(
        Moments(at, np.isfinite(seconds), ahead),
        faults={int(position): faults[which_date[position]] for position in at_fault},
        unreadable_time=has_time & np.isnan(seconds),
        notes=notes,
    )


def are_dates(texts: Sequence[str]) -> bool:
    """Whether every text is a date that could be nothing else, in some order of day and month."""
    if not len(texts) or any(_SERIAL.fullmatch(text) or re.fullmatch(r"\d{6}", text) for text in texts):
        return False
    for dayfirst in (True, False):
        at = parse_dates(texts, dayfirst).moments.at
        if np.all((at >= np.datetime64("1800-01-01")) & (at < np.datetime64("2200-01-01"))):
            return True
    return False


def heading_dates(names: list[str]) -> list[str] | None:
    """The dates in headings, without a stem such as R's X, if all have one."""
    bare = [re.sub(r"^[^\W\d]+[ _.]?(?=\d)", "", name) for name in names]
    for texts in (names, bare):
        if are_dates(texts):
            return texts
    are_day_numbers = all(re.fullmatch(r"[34]\d{4}", text) for text in bare)  # a spreadsheet's, from 1982 to 2036
    return bare if names and are_day_numbers else None


def _completed(text: str) -> str:
    """A year or a month stands for its first day."""
    if re.fullmatch(r"\d{4}", text):
        return f"{text}-01-01"
    if re.fullmatch(r"\d{4}-\d\d", text):
        return f"{text}-01"
    return text


def given_dates(values: Iterable[object], argument: str, dayfirst: DateOrder) -> Moments:
    """Dates from an argument."""
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise DataError(f"{argument}={values!r} must be a list of dates.")
    texts = [_completed(as_text(value)) for value in values]
    parsed = parse_dates(texts, dayfirst)
    if parsed.faults:
        raise DataError(f"In {argument}=, {next(iter(parsed.faults.values()))}")
    if parsed.unreadable_time.any():
        text = texts[parsed.unreadable_time.argmax()]
        raise DataError(f"In {argument}=, {text!r} has no such time of day. Write it like 2024-05-31 18:30.")
    return parsed.moments


def binned(moments: NDArray, by: str) -> NDArray:
    """Each moment's bin, as a whole number of that unit from 1970. Weeks start on Monday."""
    choose("by", by, ["day", "week", "month", "year"], DataError)
    if by == "week":
        return (binned(moments, "day") + 3) // 7  # 1970 began 3 days after a Monday
    return moments.astype(f"datetime64[{_UNITS[by]}]").astype(np.int64)


def bin_starts(bins: NDArray, by: str) -> NDArray:
    """The day, month or year with which each bin starts."""
    if by == "week":
        return bin_starts(bins * 7 - 3, "day")
    return bins.astype(f"datetime64[{_UNITS[by]}]")


def as_written(moment: np.datetime64) -> str:
    """A date, with its time unless that is midnight."""
    return f"{pd.Timestamp(moment):%Y-%m-%d %H:%M}".removesuffix(" 00:00")
