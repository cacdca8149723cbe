"""Dates as people write them, and binning them into occasions."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from bayescr.errors import DataError, choose
from bayescr.io.cells.column import as_text

_TIME = r"(?:[T ,]+\d{1,2}[:.h]\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/. ]+(\d{{1,2}})[-/. ]+(\d{{1,2}})\.?|(\d\d)(\d\d)){_TIME}", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/. ]+(\d{{1,2}})[-/. ]+(\d{{4}}|\d\d){_TIME}", re.ASCII)
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?", re.ASCII)
_UNITS = {"day": "D", "month": "M", "year": "Y"}  # NumPy's names for them

Fail = Callable[[int, str], NoReturn]  # refuses the text at a position, with a message


def _day_first(texts: Sequence[str], fail: Fail) -> bool:
    """The order that the dates themselves prove."""
    day_first = []
    month_first = []
    unclear = []
    for i, text in enumerate(texts):
        match = _YEAR_LAST.fullmatch(text)
        if not match:
            continue
        first, second = int(match[1]), int(match[2])
        if first > 12:
            day_first.append(i)
        if second > 12:
            month_first.append(i)
        if first != second:
            unclear.append(i)
    if day_first and month_first:
        fail(
            month_first[0],
            f"the date {texts[month_first[0]]!r} has the month first, but {texts[day_first[0]]!r} has the day first. "
            "Write them one way.",
        )
    if unclear and not day_first and not month_first:
        fail(
            unclear[0],
            f"the date {texts[unclear[0]]!r} could have the day or the month first. "
            "Give dayfirst=True or dayfirst=False.",
        )
    return bool(day_first)


def _date(text: str, dayfirst: bool) -> datetime.date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime.date(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, match.groups())
        if not dayfirst:
            day, month = month, day
        if year < 50:
            year += 2000
        elif year < 100:
            year += 1900
        return datetime.date(year, month, day)
    if match := _SERIAL.fullmatch(text):
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(match[1]))
    # With a month's name. Two different defaults show up any part that the text leaves out.
    one = parser.parse(text, default=datetime.datetime(2000, 1, 1), dayfirst=True, ignoretz=True)
    other = parser.parse(text, default=datetime.datetime(2004, 3, 3), dayfirst=True, ignoretz=True)
    if one != other or not re.search("[A-Za-z]{3}", text):
        raise ValueError("incomplete")
    return one.date()


def parse_dates(texts: Sequence[str], dayfirst: bool | None, fail: Fail, notes: list[str]) -> NDArray:
    """Each text as a day. `fail` reports the position of a bad one."""
    order = _day_first(texts, fail) if dayfirst is None else dayfirst
    days = []
    for i, text in enumerate(texts):
        try:
            days.append(_date(text, order))
        except (ValueError, ArithmeticError):
            as_asked = "" if dayfirst is None else f" with dayfirst={dayfirst}"
            fail(i, f"{text[:40]!r} is not a date{as_asked}. Write it like 2024-05-31.")
    if any(map(_SERIAL.fullmatch, texts)):
        notes.append(
            "Dates written as five-digit numbers were read as a spreadsheet's day numbers (45292 is 2024-01-01)."
        )
    return np.array(days, "datetime64[D]")


def _completed(text: str) -> str:
    """A year or a month stands for its first day."""
    if re.fullmatch(r"\d{4}", text):
        return f"{text}-01-01"
    if re.fullmatch(r"\d{4}-\d\d", text):
        return f"{text}-01"
    return text


def given_dates(values: Iterable[object], argument: str, dayfirst: bool | None) -> NDArray:
    """Dates from an argument."""

    def fail(_: int, message: str) -> NoReturn:
        raise DataError(f"In {argument}=, {message}")

    texts = [_completed(as_text(value)) for value in values]
    return parse_dates(texts, dayfirst, fail, notes=[])


def binned(days: NDArray, by: str) -> NDArray:
    """Each day's bin, as a whole number of that unit from 1970. Weeks start on Monday."""
    choose("by", by, ["day", "week", "month", "year"], DataError)
    if by == "week":
        return (days.astype(np.int64) + 3) // 7  # 1970 began 3 days after a Monday
    return days.astype(f"datetime64[{_UNITS[by]}]").astype(np.int64)


def bin_labels(bins: NDArray, by: str) -> list[str]:
    """The label of each bin. That of a week is its Monday."""
    if by == "week":
        return bin_labels(bins * 7 - 3, "day")
    return [str(start) for start in bins.astype(f"datetime64[{_UNITS[by]}]")]
