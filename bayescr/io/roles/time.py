"""The columns that say when: a date, whole or in parts, or the labels of occasions."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from bayescr.errors import DataError, listing
from bayescr.io.columns.dates import are_dates
from bayescr.io.columns.moments import DateColumns
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number
from bayescr.io.options import DateChoice, Options, as_list
from bayescr.io.roles import headings

_PARTS = {
    "year": headings.YEAR,
    "month": headings.MONTH,
    "day": (*headings.DAY, *headings.DAY_OF_YEAR),
    "time": (*headings.TIME, *headings.HOUR),
    "minute": headings.MINUTE,
    "second": headings.SECOND,
}
_OF_THE_CAPTURE = re.compile(
    r"^(capture|capt|cap|survey|sampling|sample|event|obs|trap|visit|encounter)|(of)?(captured?|caught)$"
)


@dataclass(frozen=True)
class TimeRoles:
    """The columns of dates, or else those whose labels together name an occasion."""

    date: DateColumns | None = None
    labels: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        """Those that are no covariates."""
        return self.date.of_day if self.date else list(self.labels)


def part_columns(table: Table, usual: Collection[str]) -> list[str]:
    """The columns with the usual name for a part of a date, such as year or capture_year."""
    plain = table.having(usual)
    return plain or [name for name in table.columns if _OF_THE_CAPTURE.sub("", table.heading(name)) in usual]


def _only(table: Table, usual: Collection[str]) -> str | None:
    found = part_columns(table, usual)
    return found[0] if len(found) == 1 else None


def _with_usual_time(table: Table, columns: DateColumns) -> DateColumns:
    """The date with any columns that have the usual names for a time of day, and for a year that it leaves out."""
    year = _only(table, headings.YEAR)
    if columns.date and year and columns.year is None:
        texts = [text for text in table.columns[columns.date].texts[:20] if not is_missing(text)]
        if not any(are_dates([text]) for text in texts) and are_dates([f"{text} 2000" for text in texts]):
            columns = replace(columns, year=year)
    if not columns.time:
        columns = replace(columns, time=_only(table, headings.TIME))
    if not columns.time and (hour := _only(table, headings.HOUR)):
        columns = replace(columns, time=hour, minute=_only(table, headings.MINUTE))
    for name, column in table.columns.items():
        words = {key(text) for text in column.texts[:5] if not is_missing(text)}
        if columns.time and words and words <= {"am", "pm"}:
            columns = replace(columns, half=name)
    return columns


def _holds_only(table: Table, name: str, low: float, high: float) -> bool:
    """Whether most of a column's values are numbers in a range."""
    return table.columns[name].where(lambda text: low <= number(text) <= high).mean() > 0.5


def _usual_parts(table: Table) -> DateColumns | None:
    """A date in columns with the usual names: a year with a month and a day, or with a day of the year."""
    year = _only(table, headings.YEAR)
    month = _only(table, headings.MONTH)
    day = _only(table, headings.DAY)
    if not year and not month and table.has("y") and table.has("m"):
        year, month = table.name("y"), table.name("m")
        day = day or _only(table, ["d"])
    day_of_year = _only(table, headings.DAY_OF_YEAR)
    if year and month and day:
        return DateColumns(year=year, month=month, day=day)
    if year and day_of_year:
        return DateColumns(year=year, day=day_of_year)
    return None


def _roles_in_order(table: Table, unnamed: list[str], found: dict[str, str | int]) -> list[str]:
    """The roles left for listed columns whose headings say nothing: year, month, day, time and so on, in that order."""
    values = table.columns[unnamed[0]].where(lambda text: number(text) < 10_000 or is_missing(text))
    is_whole_date = not found.keys() & {"month", "day"} and values.mean() < 0.5
    if is_whole_date and not ("year" in found and len(unnamed) > 1 and _holds_only(table, unnamed[1], 1, 31)):
        roles = ["date", "time", "minute", "second"]
    elif len(unnamed) + len(found) == 2 and _holds_only(table, unnamed[-1], 13, 366):
        roles = ["year", "day"]
    else:
        roles = list(_PARTS)
    return [role for role in roles if role not in found]


def named_date(table: Table, date: DateChoice) -> DateColumns:
    """The columns that date= names. A part is known by its heading, or else by its place in the list."""
    listed = as_list(date)
    if len(listed) == 1:
        return DateColumns(date=table.name(listed[0]))

    found: dict[str, str | int] = {}
    unnamed = []
    for item in listed:
        if isinstance(item, int) and item > 1000 and not table.has(item):
            found["year"] = item
            continue
        name = table.name(item)
        roles = [role for role, usual in _PARTS.items() if name in part_columns(table, usual) and role not in found]
        if roles:
            found[roles[0]] = name
        else:
            unnamed.append(name)
    if unnamed:
        found |= dict(zip(_roles_in_order(table, unnamed, found), unnamed))

    has_day = "date" in found or ("year" in found and found.keys() & {"month", "day"})
    if len(found) < len(listed) or not has_day:
        raise DataError(
            f"date={date!r} must list a year, a month and a day, or a date and a time. "
            "For a study within one year, the year may be a number, as in date=[2024, 'month', 'day']."
        )
    names = {role: name for role, name in found.items() if isinstance(name, str) and role not in ("year", "second")}
    return DateColumns(year=found.get("year"), **names)


def _doubt_part_of_date(table: Table, name: str) -> None:
    """An occasion that is one part of a date merges the captures that differ in the other parts."""
    parts = [_only(table, usual) for usual in (headings.YEAR, headings.MONTH, headings.DAY + headings.DAY_OF_YEAR)]
    others = [part for part in parts if part and part != name and len(table.columns[part].texts) > 1]
    if others:
        every = [part for part in parts if part]
        listed = every if parts[0] else [2024, *every]
        table.doubt(
            "date",
            f"The occasion is {name} alone, whatever the {listing(others)}. For dates, give date={listed}"
            + ("." if parts[0] else ", with the study's year."),
        )


def _from_labels(table: Table, names: list[str], listed: bool) -> TimeRoles:
    """Labels of occasions, unless they are dates that the user has not `listed` as labels."""
    texts = [text for text in table.columns[names[0]].texts[:200] if not is_missing(text)]
    if len(names) == 1 and not listed and are_dates(texts):
        return TimeRoles(date=_with_usual_time(table, DateColumns(date=names[0])))
    return TimeRoles(labels=tuple(names))


def time_roles(
    table: Table, options: Options, occasion: Collection[str], perhaps_occasion: Collection[str], listed: bool = False
) -> TimeRoles | None:
    """When each row happened, by the arguments or else by the usual headings for a date or for an `occasion`."""
    if options.occasion and options.date:
        table.notes.append(f"date={options.date!r} has no effect, since occasion= is given too.")
    if options.occasion:
        return _from_labels(table, [table.name(name) for name in as_list(options.occasion)], listed)
    if options.date:
        return TimeRoles(date=_with_usual_time(table, named_date(table, options.date)))

    date = table.find("date", None, headings.DATE)
    if date:
        return TimeRoles(date=_with_usual_time(table, DateColumns(date=date)))
    if options.occasion is None and table.having(occasion):
        return _from_labels(table, [str(table.find("occasion", None, occasion))], listed)

    parts = _usual_parts(table)
    perhaps = table.having(perhaps_occasion) if options.occasion is None else []
    wants_dates = options.by is not None or options.day_starts is not None
    if parts and (wants_dates or len(perhaps) != 1 or perhaps[0] == parts.day):
        table.notes.append(f"The date was read from {listing(parts.of_day)}.")
        return TimeRoles(date=_with_usual_time(table, parts))
    if perhaps and not (wants_dates and table.having(headings.PERHAPS_DATE)):
        return _from_labels(table, [str(table.find("occasion", None, perhaps_occasion))], listed)
    date = table.find("date", None, headings.PERHAPS_DATE)
    return TimeRoles(date=_with_usual_time(table, DateColumns(date=date))) if date else None


def doubt_labels(table: Table, time: TimeRoles, options: Options, settled: Collection[str]) -> None:
    """Note a year, month or session that the labels of the occasions do not tell apart, unless it is `settled`."""
    if len(time.labels) != 1:
        return
    name = time.labels[0]
    is_year = name in part_columns(table, headings.YEAR)
    is_part = name in part_columns(table, headings.MONTH + headings.DAY + headings.DAY_OF_YEAR)
    if not settled and (is_part or (options.occasion is None and (is_year or _usual_parts(table)))):
        _doubt_part_of_date(table, name)
