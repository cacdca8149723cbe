"""Tables with one row for each animal or history: a `ch` column, or one column for each occasion."""

import calendar
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, choose, listing
from bayescr.io.assemble import assemble, from_strings, state_codes
from bayescr.io.table import Table, is_missing, key, natural, number
from bayescr.limits import check_limit

CH = ("ch", "history", "capturehistory", "encounterhistory")
COUNT = ("freq", "frequency", "count", "counts")
ANIMAL = (
    "id",
    "tag",
    "animal",
    "ring",
    "band",
    "individual",
    "animalid",
    "tagid",
    "individualid",
    "ind",
    "indiv",
    "pit",
    "pittag",
    "eartag",
    "tagno",
    "tagnumber",
    "ringno",
    "ringnumber",
    "bandno",
    "bandnumber",
    "mark",
)
_CALENDAR = {
    name.casefold()
    for names in (calendar.month_name, calendar.month_abbr, calendar.day_name, calendar.day_abbr)
    for name in names
}


def _symbol(text: str) -> str:
    value = number(text.replace(",", "."))
    return {"yes": "1", "no": "0"}.get(text.casefold(), text) if np.isnan(value) else f"{value:g}"


def occasion_columns(table: Table) -> list[str]:
    """The columns of codes that are named in a series, such as y1, y2, y3. There may be none."""
    series: dict[str, list[str]] = {}
    for name in table.columns:
        if match := re.fullmatch(r"(\D*)\d.*", name) or (name.casefold() in _CALENDAR and [name, ""]):
            series.setdefault(key(match[1]) if key(match[1]) not in _CALENDAR else "", []).append(name)

    def coded(name: str) -> bool:
        column = table.columns[name]
        return len(column.texts) < 60 and column.where(lambda t: len(_symbol(t)) <= 1 or is_missing(t)).mean() > 0.8

    if not table.headed:
        return list(table.columns) if all(map(coded, table.columns)) else []
    found = [
        [n for n in names if coded(n) or len(table.columns[n].texts) < 4]
        for names in series.values()
        if len(names) > 1 and np.mean([*map(coded, names)]) > 0.5
    ]
    if len(found) > 1:
        raise DataError(
            f"{table.source}: the occasions could be {' or '.join(listing(names, 3) for names in found)}. "
            "List them with occasions=[...]."
        )
    names = found[0] if found else []
    return (
        sorted(names, key=natural)
        if all(
            re.fullmatch(r"\D*\d+", name) and not re.search("|".join(calendar.month_abbr[1:]), name, re.I)
            for name in names
        )
        else names
    )


def history_columns(
    table: Table, names: Sequence[str], unknown: str | None, blank: str | None
) -> tuple[NDArray, tuple[str, ...]]:
    """Histories from one column for each occasion."""
    choose("blank", blank, [None, "missed", "unsampled"], DataError)
    check_limit("occasions", len(names), "Pool them.")
    columns = []
    for name in names:
        column = table.columns[name]
        column = column.recoded(
            [
                text if text in (".", "?", unknown) else "" if is_missing(text) else _symbol(text)
                for text in column.texts
            ]
        )
        empty, bad = (
            column.where(lambda t: not t),
            column.where(lambda t: t not in ("", ".", "?", unknown) and not t.isalnum()),
        )
        if bad.any():
            table.fail(
                bad.argmax(),
                f"{name} is {column[bad.argmax()]!r}. Use 0 for a miss, 1 or a state for a capture, and '.' for not "
                "sampled.",
            )
        if empty.any() and not empty.all() and blank is None:
            table.fail(
                empty.argmax(),
                f"{name} is empty. Give blank='missed' if that means not caught, or blank='unsampled' if there was no "
                "survey.",
            )
        if empty.all() and blank is None:
            table.notes.append(f"{name} is empty and was read as not sampled.")
        columns.append(column.recoded([text or ("0" if blank == "missed" else ".") for text in column.texts]))
    symbols = list(dict.fromkeys(text for column in columns for text in column.texts))
    codes, states = state_codes(symbols, unknown, table.source)
    return np.column_stack([codes[[symbols.index(text) for text in c.texts]][c.codes] for c in columns]), states


def _from_ch(table: Table, name: str, occasions: Any, unknown: str | None) -> tuple[NDArray, tuple[str, ...]]:
    column = table.columns[name]
    texts = [re.sub(r'^="(.*)"$|^\'', r"\1", text).replace(" ", "") for text in column.texts]
    texts = [text.replace(",", "") if re.fullmatch(r"(.,){2,}.", text) else text for text in texts]
    places = [table.places(row) for row in np.unique(column.codes, return_index=True)[1]]
    T = occasions if isinstance(occasions, int) else None if occasions is None else len(occasions)
    check_limit("occasions", T or 0, "Check occasions=.")
    for text, place in zip(texts, places):
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text) or is_missing(text):
            cause = (
                "Fill it in"
                if is_missing(text)
                else "A spreadsheet has rounded it as a number: enter it again in a column formatted as text"
            )
            raise DataError(f"{table.source}, {place}: the history is {text!r}. {cause}.")
    stripped = all(text == "0" or not text.startswith("0") or len(text) == max(map(len, texts)) for text in texts)
    short = [i for i, text in enumerate(texts) if len(text) < (T or max(map(len, texts)))]
    if short and stripped and all(texts[i].isdecimal() for i in short):
        if T is None:
            raise DataError(
                f"{table.source}, {places[short[0]]}: the history {texts[short[0]]!r} is shorter than others. "
                "A spreadsheet "
                "may have stripped its leading zeros. If so, give the number of occasions, such as "
                f"occasions={max(map(len, texts))}."
            )
        texts = [text.zfill(T) for text in texts]
        table.notes.append(f"Restored the leading zeros of {np.isin(column.codes, short).sum()} histories.")
    y, states = from_strings(texts, places, unknown, table.source)
    return y[column.codes], states


def _from_series(names: list[str], rest: dict[str, Any], notes: list[str]) -> None:
    """Take the occasions' labels, and the intervals between years, from the names of their columns."""
    numbers = [int(m[1]) for name in names if (m := re.fullmatch(r"\D*(\d{1,9})", name))]
    if len(set(numbers)) != len(names):
        rest["occasions"] = names
        if rest["intervals"] is None and any(re.search(r"\d", name) for name in names):
            notes.append("The occasions are taken as evenly spaced. If they are not, give intervals=.")
    elif numbers != list(range(len(names))):
        rest["occasions"] = numbers
        if rest["intervals"] is None and min(numbers) > 1800 and max(numbers) < 2200 and np.all(np.diff(numbers) > 0):
            rest["intervals"] = np.diff(numbers)
        elif rest["intervals"] is None and np.any(np.diff(numbers) != 1):
            notes.append(
                "The occasions' numbers have gaps, but they are taken as evenly spaced. "
                "If they are not, give intervals=."
            )


def read_wide(
    table: Table,
    *,
    groups: Any,
    covariates: Any,
    occasions: Any,
    animal: Any,
    count: Any,
    captures: Any,
    measurements: Any,
    unknown: str | None,
    blank: str | None,
    **rest: Any,
) -> Histories:
    """Histories from a table with one row for each animal, or for each history with its count."""
    ch = table.find("ch", None, CH) or (
        next(iter(table.columns)) if not table.headed and len(table.columns) == 1 else None
    )
    if isinstance(occasions, str):
        raise DataError(f"occasions={occasions!r} must be a number or a list.")
    listed = None if occasions is None or isinstance(occasions, int) else list(occasions)
    states: tuple[str, ...]
    if captures is not None:
        used = [table.name(captures)]
        k = table.numbers(used[0])
        if np.any(bad := (k < 0) | (k != np.round(k))):
            table.fail(bad.argmax(), f"{used[0]} is {k[bad.argmax()]:g}, but a number of captures is a whole number.")
        T = int(k.max()) if occasions is None else len(listed) if listed else occasions
        check_limit("occasions", T, f"Check {used[0]}.")
        if k.max() > T:
            table.fail(k.argmax(), f"{used[0]} is {k.max():g}, more than the {T} occasions.")
        y, states, rest["kind"] = np.arange(T) < k[:, None], ("1",), "counts" if occasions is None else "frequencies"
    elif ch:
        used, (y, states), rest["occasions"] = [ch], _from_ch(table, ch, occasions, unknown), listed
    else:
        used = [table.name(name) for name in listed] if listed and table.headed else occasion_columns(table)
        if len(used) < 2:
            raise DataError(
                f"{table.source}: cannot tell where the captures are among {listing(table.columns)}. Name a column of "
                "histories 'ch'; or list one column for each occasion with occasions=[...]; or, for one row per "
                "capture, name the columns with animal= and date= or occasion=."
            )
        y, states = history_columns(table, used, unknown, blank)
        _from_series(used, rest, table.notes) if table.headed else rest.update(occasions=listed)
    if isinstance(occasions, int) and y.shape[1] != occasions:
        raise DataError(f"{table.source} has {y.shape[1]} occasions, not occasions={occasions}.")
    counted = table.find("count", count, [name for name in COUNT if name not in map(key, used)])
    if (
        count is None
        and not counted
        and (unclear := [n for n in table.columns if key(n) in ("n", "number") and n not in used])
        and covariates is None
    ):
        raise DataError(
            f"{table.source}: is {unclear[0]!r} the number of animals in each row? Give count={unclear[0]!r}, or "
            "count=False."
        )
    tag = table.find("animal", animal, ANIMAL)
    rows = np.char.add(f"{table.unit} ", table.lines.astype(str))
    ids = np.char.add(np.char.add(rows, ", animal "), table.columns[tag][:].astype(str)) if tag else rows
    if tag and (twice := np.bincount(table.columns[tag].codes)[table.columns[tag].codes] > 1).any():
        table.notes.append(f"{tag} repeats on {table.places(twice)}; each row was read as a different animal.")
    measured = {}
    for name, columns in (measurements or {}).items():
        if len(columns) != y.shape[1]:
            raise DataError(
                f"measurements[{name!r}] needs one column for each of the {y.shape[1]} occasions, not {len(columns)}."
            )
        values = np.column_stack([table.numbers(table.name(column), missing=True) for column in columns])
        measured[name], used = np.where(y > 0, values, np.nan), [*used, *map(table.name, columns)]
        if np.any(np.isfinite(values) & (y <= 0)):
            table.notes.append(
                f"Ignored {np.sum(np.isfinite(values) & (y <= 0))} values of {name} on occasions with no capture."
            )
    columns, grouped = table.animal_columns(groups, covariates, [*used, counted, tag, "column 1", "Unnamed: 0"])
    counts = table.numbers(counted) if counted else np.ones(len(y))
    return assemble(
        y,
        counts,
        ids,
        columns,
        groups=grouped,
        source=table.source,
        notes=table.notes,
        states=states,
        measurements=measured,
        **rest,
    )
