"""Whether a table has a row for each capture or for each animal, and which columns hold its captures."""

import calendar
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, natural, number_with_either_mark
from bayescr.io.options import ReadOptions, as_list, codes_in, names_in
from bayescr.io.roles import headings
from bayescr.io.roles.tags import TagRoles, tag_roles
from bayescr.io.roles.time import TimeRoles, doubt_labels, time_roles

_CALENDAR = {
    name.casefold() for name in (*calendar.month_name, *calendar.month_abbr, *calendar.day_name, *calendar.day_abbr)
}
TAG_CODES = ("++", "+-", "-+", "--")  # whether each of an animal's two tags is there


@dataclass(frozen=True)
class CaptureRoles:
    """The columns that say who was caught and when, in a table with one row for each capture."""

    tag: TagRoles
    time: TimeRoles


def _repeats_its_tags(table: Table, options: ReadOptions) -> bool:
    """Whether a table has a time and tags, and some tag is on several rows."""
    times = table.having((*headings.DATE, *headings.PERHAPS_DATE, *headings.OCCASION, *headings.DAY))
    tags = [table.name(name) for name in as_list(options.animal) if table.has(name)] or table.having(headings.ANIMAL)
    return bool(times) and any(len(table.columns[name].texts) < len(table.lines) for name in tags)


def _are_histories(table: Table, names: list[str]) -> bool:
    """Whether a series of columns gives nearly every row a capture, and has one way of writing a miss."""
    codes = {symbol(text) for name in names for text in table.columns[name].texts if not is_missing(text)}
    caught = [table.columns[name].where(lambda text: symbol(text) != "0" and not is_missing(text)) for name in names]
    return np.any(caught, axis=0).mean() > 0.9 and ("0" in codes or len(codes) == 1)


def _has_a_row_for_each_animal(table: Table, options: ReadOptions) -> bool:
    if options.date or options.occasion or options.caught or options.primary:
        return False
    if options.captures or listed_columns(table, options) or table.having(headings.HISTORY):
        return True
    if not table.headed:
        return True
    series = _series_of_codes(table)
    if _repeats_its_tags(table, options):
        return any(_are_histories(table, names) for names in series)
    return bool(series)


def capture_roles(table: Table, options: ReadOptions) -> CaptureRoles | None:
    """The roles in a field sheet, or None if the table has one row for each animal."""
    if _has_a_row_for_each_animal(table, options):
        return None
    listed = options.occasions is not None
    time = time_roles(table, options, headings.OCCASION, headings.PERHAPS_OCCASION, listed)
    tag = tag_roles(table, options, time) if time else None
    if time and tag:
        doubt_labels(table, time, options, settled=names_in(options.primary, "primary"))
        return CaptureRoles(tag, time)
    if time and (options.date or options.occasion or options.caught or options.primary):
        raise DataError(f"{table.source}: which of {listing(table.columns, 40)} holds the tags? Name it with animal=.")
    if options.caught or options.primary:
        raise DataError(
            f"{table.source}: caught= and primary= are for a sheet with one row for each capture, so name its "
            f"date= or occasion= among {listing(table.columns, 40)}. With a column for each occasion, give missed= "
            "and intervals= instead."
        )
    return None


def listed_columns(table: Table, options: ReadOptions) -> list[str]:
    """The columns that occasions= lists, if it lists columns."""
    listed = [] if isinstance(options.occasions, int | str) else as_list(options.occasions)
    if all(map(table.has, listed)) and (table.headed or all(isinstance(name, str) for name in listed)):
        return [table.name(name) for name in listed]
    return []


def history_column(table: Table) -> str | None:
    """The column of whole histories, such as 0110, if there is one."""
    if not table.headed and len(table.columns) == 1:
        return next(iter(table.columns))
    return table.find("ch", None, headings.HISTORY)


def symbol(text: str) -> str:
    """The code in a cell of an occasion's column, in one spelling: 1 for 1.0, TRUE or yes."""
    value = number_with_either_mark(text)
    if text.removeprefix("'") in TAG_CODES:  # a spreadsheet keeps these as text with an apostrophe
        return text.removeprefix("'")
    if np.isnan(value):
        return {"yes": "1", "no": "0"}.get(text.casefold(), text)
    return f"{value:g}"


def has_tag_codes(symbols: Iterable[str]) -> bool:
    """Whether some of these are the codes of two tags. Alone, -- means no value."""
    return any(code in TAG_CODES and "+" in code for code in symbols)


def _is_code(text: str) -> bool:
    return (
        len(symbol(text)) <= 1
        or symbol(text) in TAG_CODES
        or is_missing(text)
        or re.fullmatch(r"-9+", text) is not None
    )


def _holds_codes(column: Column, share: float = 0.8) -> bool:
    """Whether most of a column is single letters or digits, or codes for no value such as -99."""
    if len(column.texts) >= 60:
        return False
    return column.where(_is_code).mean() > share


def numbered_series(table: Table) -> list[list[str]]:
    """The headings that share a stem before a number. Months and days of the week have the stem of bare numbers."""
    by_stem: dict[str, list[str]] = {}
    for name in table.columns:
        heading = table.repeated.get(name, name)
        numbered = re.fullmatch(r"(\D*)\d.*", heading)
        if numbered and key(numbered[1]) not in _CALENDAR:
            by_stem.setdefault(key(numbered[1]), []).append(name)
        elif numbered or heading.casefold() in _CALENDAR:
            by_stem.setdefault("", []).append(name)
    return [names for stem, names in by_stem.items() if len(names) > 1 and stem not in headings.NOT_OCCASIONS]


def _series_of_codes(table: Table) -> list[list[str]]:
    """The series in which most columns hold codes."""
    candidates = []
    for names in numbered_series(table):
        coded = {name for name in names if _holds_codes(table.columns[name])}
        if len(coded) > len(names) / 2:
            few = {name for name in names if len(table.columns[name].texts) < 4}
            candidates.append([name for name in names if name in few or _holds_codes(table.columns[name], share=0.3)])
    return candidates


def _unheaded_occasions(table: Table, options: ReadOptions) -> list[str]:
    """Every column if all hold codes; or, with header=False, the longest run of those that share their codes."""
    named = {table.name(name) for name in [*options.named_columns, *_covariates_and_groups(options)] if table.has(name)}
    names = [name for name in table.columns if name not in named]
    coded = [name for name in names if _holds_codes(table.columns[name])]
    if options.header is not False:
        return names if coded == names else []

    symbols = {name: set(map(symbol, table.columns[name].texts)) for name in coded}
    misses = {"0", "", ".", *map(symbol, codes_in(options.missed))}
    beside_misses = set().union(*(own for own in symbols.values() if own & misses))
    alike = {name for name in coded if symbols[name] <= beside_misses or not beside_misses}
    runs = [list(run) for is_alike, run in groupby(names, key=alike.__contains__) if is_alike]
    longest = max(runs, key=len, default=[])
    if longest and len(longest) < len(names):
        table.notes.append(f"The occasions are {longest[0]} to {longest[-1]}. If not, list them with occasions=[...].")
    return longest


def _covariates_and_groups(options: ReadOptions) -> list[str]:
    return [*names_in(options.covariates, "covariates"), *names_in(options.groups, "groups")]


def starts_again(numbers: list[int]) -> bool:
    """Whether numbers rise but for one fall, to well below the first, as those of years or weeks do at their end."""
    return np.sum(np.diff(numbers) < 0) == 1 and numbers[-1] < numbers[0] - 1


def occasion_columns(table: Table, options: ReadOptions) -> list[str]:
    """The columns of codes that are named in a series, such as y1, y2, y3. There may be none."""
    if not table.headed:
        return _unheaded_occasions(table, options)

    candidates = _series_of_codes(table)
    if len(candidates) > 1 and isinstance(options.measurements, Mapping):
        measured = {table.name(name) for names in options.measurements.values() for name in names}
        candidates = [names for names in candidates if not measured.intersection(names)]
    varying = {table.name(name) for name in options.varying_columns}
    candidates = [names for names in candidates if not varying.intersection(names)]
    if not candidates:
        return []
    if len(candidates) > 1:
        choices = " or ".join(listing(names, 3) for names in candidates)
        raise DataError(f"{table.source}: the occasions could be {choices}. List them with occasions=[...].")

    names = candidates[0]
    table.refuse_repeats(names)
    month = "|".join(calendar.month_abbr[1:])
    numbered = all(re.fullmatch(r"\D*\d+", name) and not re.search(month, name, re.I) for name in names)
    if numbered and starts_again([int(re.sub(r"\D", "", name)) for name in names]):
        table.notes.append(
            f"The occasions are in the file's order, from {names[0]} to {names[-1]}. Or list occasions=."
        )
        return names
    return sorted(names, key=natural) if numbered else names


def count_column(table: Table, options: ReadOptions, used: Sequence[str]) -> str | None:
    """The column with the number of animals in each row, if there is one. Those `used` hold the captures."""
    taken = {key(name) for name in used}
    count = table.find("count", options.count, [name for name in headings.COUNT if name not in taken])
    if not count and options.count is None and options.covariates is None:
        unclear = [name for name in table.columns if table.heading(name) in headings.PERHAPS_COUNT and name not in used]
        if unclear:
            raise DataError(
                f"{table.source}: is {unclear[0]!r} the number of animals in each row? "
                f"Give count={unclear[0]!r}, or count=False."
            )
        for name in table.columns:
            if re.fullmatch(r"(n|no|num|number)(of)?(birds|animals|fish|ind|individuals)|anzahl", table.heading(name)):
                table.doubt(
                    "count", f"Each row was read as one animal. If {name} is their number, give count={name!r}."
                )
    return count
