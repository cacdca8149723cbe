"""Times of day as people write them, in seconds after midnight."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.io.cells.column import as_text
from bayescr.io.columns.values import is_missing, number_with_either_mark

HOUR = 3600
DAY = 24 * HOUR
_CLOCK = re.compile(
    r"""(?P<hour>\d{1,2})
        (?:[:.h](?P<minute>\d\d)?)?
        (?:[:.m](?P<second>\d\d)(?:[.,]\d+)?s?)?
        \ ?(?:(?P<half>[ap])\.?m\.?)?
        \ ?(?P<zone>[a-z]{1,5})?
        \ ?(?:(?P<sign>[+-])(?P<hours_ahead>\d\d?):?(?P<minutes_ahead>\d\d)?)?""",
    re.I | re.X | re.ASCII,
)
_SPREADSHEET_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-0[01]|1970-01-01|0 days)[T ]?")  # the date of a bare time


def clock(text: str) -> tuple[float, float]:
    """The seconds after midnight, and the seconds by which the clock is ahead of UTC. NaN for what is not there."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return np.nan, np.nan
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = int(match["second"] or 0)
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = hour * HOUR + minute * 60 + second
    if seconds > DAY or minute > 59 or second > 60:
        return np.nan, np.nan

    if match["sign"]:
        ahead = int(match["hours_ahead"]) * HOUR + int(match["minutes_ahead"] or 0) * 60
        return seconds, ahead if match["sign"] == "+" else -ahead
    is_utc = (match["zone"] or "").upper() in ("Z", "UTC", "GMT")
    return seconds, 0 if is_utc else np.nan


def _from_numbers(texts: Sequence[str], values: NDArray) -> NDArray:
    """Times that are bare numbers: shares of a day (0.75), hours and minutes (1830, 18.30) or hours (18, 18.5)."""
    largest = np.nanmax(values)
    fractions = [text.replace(",", ".").partition(".")[2] for text in texts]
    with_minutes = all(len(digits) <= 2 and digits.ljust(2, "0") < "60" for digits in fractions)
    if 0 < largest < 1:
        return values * DAY
    if largest > 2400:
        hours, minutes = values // 10_000, values // 100 % 100
    elif largest > 24:
        hours, minutes = values // 100, values % 100
    elif with_minutes and any(len(digits) == 2 for digits in fractions):
        hours, minutes = np.floor(values), np.round(values % 1 * 100)
    else:
        return np.where(values >= 0, values * HOUR, np.nan)
    seconds = hours * HOUR + minutes * 60
    return np.where((values >= 0) & (minutes < 60) & (seconds <= DAY), seconds, np.nan)


def times_of_day(texts: Sequence[str]) -> NDArray:
    """The seconds after midnight for each text in a column of times, or NaN."""
    values = np.array([number_with_either_mark(text) for text in texts])
    is_number = np.isfinite(values)
    seconds = np.full(len(texts), np.nan)
    if is_number.any():
        numbers = [text for text, number in zip(texts, is_number) if number]
        seconds[is_number] = np.round(_from_numbers(numbers, values[is_number]))
    for position, text in enumerate(texts):
        if not is_number[position] and not is_missing(text):
            seconds[position], _ = clock(_SPREADSHEET_ZERO.sub("", text) or "0:00")
    return seconds


def start_of_day(day_starts: str | float | datetime.time | None) -> np.timedelta64:
    """The time after midnight that day_starts= gives."""
    text = "0:00" if day_starts is None else as_text(day_starts)
    if isinstance(day_starts, int | float) and 0 <= day_starts < 24:
        seconds = float(day_starts * HOUR)
    else:
        seconds, _ = clock({"noon": "12:00", "midnight": "0:00"}.get(text.casefold(), text))
    if not seconds < DAY:
        raise DataError(f"day_starts={day_starts!r} must be a time of day, such as '12:00'.")
    return np.timedelta64(int(seconds), "s")
