"""Dates as people write them, and binning them into occasions."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from bayescr.errors import DataError, choose
from bayescr.io.grid import as_text

_TIME = r"(?:[T ,]+\d{1,2}[:.h]\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/. ]+(\d{{1,2}})[-/. ]+(\d{{1,2}})\.?|(\d\d)(\d\d)){_TIME}", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/. ]+(\d{{1,2}})[-/. ]+(\d{{4}}|\d\d){_TIME}", re.ASCII)
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?", re.ASCII)
Fail = Callable[[int, str], NoReturn]


def _day_first(texts: Sequence[str], fail: Fail) -> bool:
    """The order that the dates themselves prove."""
    pairs = {i: (int(m[1]), int(m[2])) for i, text in enumerate(texts) if (m := _YEAR_LAST.fullmatch(text))}
    day, month = ([i for i, pair in pairs.items() if pair[k] > 12] for k in (0, 1))
    if day and month:
        fail(
            month[0],
            f"the date {texts[month[0]]!r} has the month first, but {texts[day[0]]!r} has the day first. "
            "Write them one way.",
        )
    for i in [i for i, (a, b) in pairs.items() if a != b and not day and not month][:1]:
        fail(i, f"the date {texts[i]!r} could have the day or the month first. Give dayfirst=True or dayfirst=False.")
    return bool(day)


def _date(text: str, dayfirst: bool) -> datetime.date:
    if m := _YEAR_FIRST.fullmatch(text):
        return datetime.date(*(int(part) for part in m.groups() if part))
    if m := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, (m[1], m[2], m[3]) if dayfirst else (m[2], m[1], m[3]))
        return datetime.date(year if year > 99 else year + (2000 if year < 50 else 1900), month, day)
    if m := _SERIAL.fullmatch(text):
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(m[1]))
    # With a month's name. Two different defaults show up any part that the text leaves out.
    one, other = (
        parser.parse(text, default=datetime.datetime(y, k, k), dayfirst=True, ignoretz=True)
        for y, k in ((2000, 1), (2004, 3))
    )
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
            fail(
                i,
                f"{text[:40]!r} is not a date{'' if dayfirst is None else f' with dayfirst={dayfirst}'}. "
                "Write it like 2024-05-31.",
            )
    if any(map(_SERIAL.fullmatch, texts)):
        notes.append(
            "Dates written as five-digit numbers were read as a spreadsheet's day numbers (45292 is 2024-01-01)."
        )
    return np.array(days, "datetime64[D]")


def given_dates(values: Any, argument: str, dayfirst: bool | None) -> NDArray:
    """Dates from an argument."""

    def fail(_: int, message: str) -> NoReturn:
        raise DataError(f"In {argument}=, {message}")

    texts = [as_text(value) for value in values]
    return parse_dates(
        [t + "-01-01"[len(t) - 4 :] if re.fullmatch(r"\d{4}(-\d\d)?", t) else t for t in texts], dayfirst, fail, []
    )


def binned(days: NDArray, by: str) -> tuple[NDArray, Callable[[int], str]]:
    """Each day's bin as a whole number of that unit, and the label of a bin. Weeks start on Monday."""
    choose("by", by, ["day", "week", "month", "year"], DataError)
    if by == "week":
        return (days.astype(np.int64) + 3) // 7, lambda week: str(np.datetime64(int(week) * 7 - 3, "D"))
    unit: Any = by[0].upper()
    return days.astype(f"datetime64[{unit}]").astype(np.int64), lambda k: str(np.datetime64(int(k), unit))
