"""One R vector as a column, with the meaning that its class gives it."""

import zoneinfo

import numpy as np
import pandas as pd
from dateutil.tz import gettz
from numpy.typing import NDArray

from bayescr.io.cells.r_values import RValue

_DAY = 86_400
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}


def _factor(vector: RValue) -> pd.Series:
    """Labels, in the order of their levels."""
    levels = pd.Index(vector.attributes["levels"].values(), object)
    categories = levels.dropna().unique()
    code_of_level = np.append(-1, categories.get_indexer(levels))  # R counts from 1, which leaves 0 for NA
    codes = code_of_level[np.nan_to_num(vector.values()).astype(int)]
    return pd.Series(pd.Categorical.from_codes(codes, categories))


def _moments(seconds: NDArray) -> pd.Series:
    """Dates and times from seconds since 1970. Any that is not in the years 1 to 9999 is an error."""
    known = np.isfinite(seconds)
    if np.any((seconds[known] < -6.2e10) | (seconds[known] > 2.5e11)):
        raise ValueError("a date is outside the years 1 to 9999")
    whole = np.floor(np.where(known, seconds, 0) + 0.001).astype("int64")
    return pd.Series(whole.astype("datetime64[s]")).where(known)


def _local_clock(vector: RValue, heading: str, notes: list[str]) -> pd.Series:
    """What the clock showed in the column's own time zone."""
    universal = _moments(vector.values()).dt.tz_localize("UTC")
    zone = "".join(vector.texts_of("tzone")[:1])
    try:
        return universal.dt.tz_convert(zoneinfo.ZoneInfo(zone)).dt.tz_localize(None)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        reason = f"the unknown time zone {zone!r}" if zone else "no time zone"
    clock = universal.dt.tz_convert(gettz()).dt.tz_localize(None)
    example = f" The earliest is {clock.min()}." if clock.notna().any() else ""
    notes.append(
        f"{heading} has {reason}, so its times were read in this computer's, as R shows them.{example} "
        "If they are hours out, move the start of the day to match, with day_starts=."
    )
    return clock


def _from_parts(vector: RValue) -> pd.Series:
    """A POSIXlt, which is a list of the parts of the local time."""
    second, minute, hour, day, month, year = (part.values() for _, part in vector.elements()[:6])
    months = (year - 70) * 12 + month
    first_days = np.nan_to_num(months).astype("int64").astype("datetime64[M]").astype("datetime64[D]").astype(float)
    days = np.where(np.isnan(months), np.nan, first_days + day - 1)
    return _moments(days * _DAY + hour * 3600 + minute * 60 + second)


def _time_of_day(seconds: NDArray) -> pd.Series:
    """Text such as 21:05:00."""
    texts: list[str | None] = []
    for value in seconds:
        if np.isfinite(value):
            minutes, second = divmod(round(abs(value)), 60)
            hour, minute = divmod(minutes, 60)
            sign = "-" if value < 0 else ""
            texts.append(f"{sign}{hour:02}:{minute:02}:{second:02}")
        else:
            texts.append(None)
    return pd.Series(texts, dtype=object)


def _long_integers(vector: RValue) -> pd.Series:
    """bit64 keeps each integer in the bytes of a float, and the lowest one is NA."""
    integers = vector.as_integers()
    return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))


def r_column(vector: RValue, heading: str, notes: list[str]) -> pd.Series:
    """The values of a vector, or of a POSIXlt."""
    classes = vector.classes
    if "POSIXlt" in classes:
        return _from_parts(vector)
    if vector.kind == "STR":
        return pd.Series(vector.values(), dtype=object)
    if "factor" in classes:
        return _factor(vector)
    if "integer64" in classes:
        return _long_integers(vector)
    if "Date" in classes:
        return _moments(np.floor(vector.values()) * _DAY)
    if "dates" in classes:  # from chron
        return _moments(vector.values() * _DAY)
    if "POSIXct" in classes:
        return _local_clock(vector, heading, notes)
    if "times" in classes:  # from chron
        return _time_of_day(vector.values() * _DAY)
    unit = "".join(vector.texts_of("units"))
    if "hms" in classes or "ITime" in classes:
        return _time_of_day(vector.values() * _SECONDS_IN.get(unit, 1))
    if "difftime" in classes:
        notes.append(f"{heading} is a length of time, and was read as a number of {unit}.")
    numbers = pd.Series(vector.values())
    return numbers.astype({"LGL": "boolean", "INT": "Int64", "REAL": "float64"}[vector.kind])
