"""The field sheet: one row for each capture, with a tag and a date or an occasion."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.errors import DataError, choose, listing
from bayescr.io.assemble import assemble, state_codes
from bayescr.io.dates import binned, given_dates, parse_dates
from bayescr.io.grid import as_text
from bayescr.io.table import Table, is_missing, key, names_in, natural, number
from bayescr.limits import check_limit

DATE = ("date", "capturedate", "datecaptured", "dateofcapture", "datetime", "surveydate")
OCCASION = ("occasion", "occ", "session", "visit", "survey", "year", "night", "day", "week", "period")
DEAD = ("dead", "died", "death", "lost", "removed", "fate")
_YES = {"1", "true", "t", "yes", "y", "x", "dead", "died", "lost", "removed", "killed"}
_NO = {"0", "false", "f", "no", "n", "alive", "live", "released", "ok"}
_UNTAGGED = {"untagged", "unmarked", "notag", "unknown", "unringed", "unbanded"}
Schedule = tuple[NDArray, list[str], NDArray]  # each text's occasion (or -1), the labels, and the times


def _by_date(table: Table, name: str, by: Any, listed: Any, dayfirst: bool | None) -> Schedule:
    column = table.columns[name]
    days = parse_dates(
        column.texts.tolist(), dayfirst, lambda i, text: table.fail((column.codes == i).argmax(), text), table.notes
    )
    if not isinstance(by, str):
        breaks = given_dates(by, "by", dayfirst)
        if len(breaks) < 2 or np.any(np.diff(breaks).astype(int) <= 0) or listed is not None:
            raise DataError(
                "by= needs two or more dates in order, each starting an occasion but the last; "
                "occasions= is not needed with it."
            )
        at = np.searchsorted(breaks, days, side="right") - 1
        table.notes.append("Intervals are in days, between the starts of the occasions.")
        return np.where(at < len(breaks) - 1, at, -1), [str(day) for day in breaks[:-1]], breaks[:-1].astype(np.int64)
    bins, label = binned(days, by)
    if isinstance(listed, int):
        raise DataError(f"With dates, occasions= lists the dates of the surveys; it cannot be {listed}.")
    times = np.unique(bins if listed is None else binned(given_dates(listed, "occasions", dayfirst), by)[0])
    table.notes.append(
        f"Each {by} {'with a capture' if listed is None else 'listed'} is an occasion, and intervals are in {by}s."
    )
    return pd.Index(times).get_indexer(bins), [label(time) for time in times], times


def _by_label(table: Table, name: str, listed: Any) -> Schedule:
    column = table.columns[name]
    if (empty := column.where(is_missing)).any():
        table.fail(empty, f"{name} is missing. Fill it in.")
    texts = [as_text(x) if np.isfinite(x := number(text.replace(",", "."))) else text for text in column.texts]
    whole = np.array([re.fullmatch(r"[0-9]{1,9}", text) is not None for text in texts])
    if listed is not None:
        check_limit("occasions", listed if isinstance(listed, int) else 0, "Check occasions=.")
        labels = [as_text(label) for label in (range(1, listed + 1) if isinstance(listed, int) else listed)]
    elif whole.all() and key(name) in ("occasion", "occ") and max(map(int, texts)) < 1800:
        labels = [str(k) for k in range(min(1, *map(int, texts)), max(map(int, texts)) + 1)]
        if absent := [label for label in labels if label not in texts]:
            table.notes.append(
                f"Occasion {listing(absent)} has no capture and was read as surveyed. If not, list occasions=."
            )
    elif len({re.sub(r"\d+", "0", text).casefold() for text in texts}) == 1 and len(re.findall(r"\d+", texts[0])) == 1:
        labels = sorted({text.casefold(): text for text in texts}.values(), key=natural)
    else:
        odd = int(np.bincount(column.codes).argmin() if not whole.any() else whole.argmin())
        table.fail(
            (column.codes == odd).argmax(),
            f"{name} is {texts[odd]!r}, and the order of the occasions is not clear. "
            "List them in order with occasions=[...], or use date=.",
        )
    times = np.array([number(label) for label in labels])
    spaced = np.all(np.diff(times) > 0)
    position = {label.casefold(): t for t, label in enumerate(labels)}
    return (
        np.array([position.get(text.casefold(), -1) for text in texts]),
        labels,
        times if spaced else np.arange(len(labels)),
    )


def _tagged(table: Table, tag: str, untagged: str, tag_case: str | None) -> Table:
    """Deal with rows that have no tag, and with tags that differ only in case."""
    choose("untagged", untagged, ["error", "drop"], DataError)
    choose("tag_case", tag_case, [None, "ignore", "keep"], DataError)
    if (
        none := table.columns[tag].where(lambda text: is_missing(text) or (len(text) > 4 and key(text) in _UNTAGGED))
    ).any():
        if untagged == "error":
            table.fail(
                none, f"{tag} is missing (untagged). Fill it in, or give untagged='drop' to leave such rows out."
            )
        table.notes.append(f"Dropped {none.sum()} untagged rows ({table.places(none)}).")
        table = table.take(~none)
    column = table.columns[tag]
    upper = [text.upper() for text in column.texts]
    folded = column if upper == column.texts.tolist() else column.recoded(upper)
    if len(folded.texts) < len(column.texts) and tag_case != "keep":
        clash = pd.Series(column.codes).groupby(folded.codes).transform("nunique").to_numpy() > 1
        if tag_case is None:
            clash &= folded.codes == folded.codes[clash.argmax()]
            table.fail(
                clash,
                f"the tags {listing(dict.fromkeys(column[clash]))} differ only in case. "
                "Give tag_case='ignore' if they are one animal, or tag_case='keep'.",
            )
        table.columns[tag] = folded
        table.notes.append(f"Tags that differ only in case were merged ({table.places(clash)}).")
    return table


def _deaths(table: Table, name: str | None, tag: str, who: NDArray, when: NDArray) -> NDArray:
    """Whether each animal was lost at its last capture."""
    end = np.full(who.max() + 1, np.inf)
    if name:
        column = table.columns[name]
        if (odd := column.where(lambda text: text.casefold() not in _YES | _NO and not is_missing(text))).any():
            table.fail(
                odd.argmax(),
                f"{name} is {column[odd.argmax()]!r}. Use yes/no, 1/0 or dead/alive; "
                "or give dead=False if it does not record deaths.",
            )
        dead = column.where(lambda text: text.casefold() in _YES)
        np.minimum.at(end, who[dead], when[dead])
        if (late := when > end[who]).any():
            own = who == who[late.argmax()]
            table.fail(
                own & (late | dead),
                f"animal {table.columns[tag][late.argmax()]} is caught after its death. "
                f"Correct the tag, the date or {name}.",
            )
    return np.isfinite(end)


def _per_animal(
    table: Table,
    columns: dict[str, Any],
    strict: set[str],
    measured: list[str],
    tag: str,
    who: NDArray,
    when: NDArray,
    T: int,
) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Columns that stay the same for each animal, and numbers that change."""
    fixed, changing, n = {}, {}, who.max() + 1
    for name, column in columns.items():
        labelled = isinstance(column, pd.Categorical)
        values = np.where(column.codes < 0, np.nan, column.codes) if labelled else column
        known, first = np.isfinite(values), np.full(n, np.nan)
        first[who[known][::-1]] = values[known][::-1]
        differs = known & (values != first[who])
        if name not in measured and not differs.any():
            fixed[name] = (
                pd.Categorical.from_codes(np.nan_to_num(first, nan=-1).astype(int), column.categories)
                if labelled
                else first
            )
        elif name not in measured and (name in strict or key(name) in ("sex", "gender", "species")):
            own = known & (who == who[differs.argmax()])
            table.fail(
                own,
                f"{name} changes for animal {table.columns[tag][differs.argmax()]} "
                f"({listing(dict.fromkeys(table.columns[table.name(name)][own]))}). "
                f"Correct it, or leave {name} out of covariates=.",
            )
        elif labelled or (name not in measured and n * T > 20_000_000):
            table.notes.append(
                f"{name} changes between captures and was left out. "
                f"To model it, read it with {'state' if labelled else 'measurements'}={name!r}."
            )
        else:
            cell = who[known] * T + when[known]
            with np.errstate(invalid="ignore"):
                changing[name] = (np.bincount(cell, values[known], n * T) / np.bincount(cell, minlength=n * T)).reshape(
                    n, T
                )
    return fixed, changing


def read_long(
    table: Table,
    tag: str,
    date: str | None,
    occasion: str | None,
    *,
    groups: Any,
    covariates: Any,
    occasions: Any,
    intervals: Any,
    by: Any,
    dayfirst: bool | None,
    state: Any,
    dead: Any,
    measurements: Any,
    unknown: str | None,
    untagged: str,
    tag_case: str | None,
) -> Histories:
    """Histories and intervals from captures."""
    table, timing = _tagged(table, tag, untagged, tag_case), date or occasion
    assert timing
    at, labels, times = (
        _by_date(table, timing, by, occasions, dayfirst) if date else _by_label(table, timing, occasions)
    )
    tags, T = table.columns[tag], len(labels)
    who, when = tags.codes.astype(np.int64), at[table.columns[timing].codes]
    if (when < 0).any():
        table.fail(
            when < 0,
            f"{timing} {table.columns[timing][(when < 0).argmax()]} is in none of the occasions given. "
            "Add it, or remove the rows.",
        )
    check_limit("occasions", T, "Pool them with by='week', 'month' or 'year'.")
    check_limit("records times occasions", T * len(tags.texts), "Pool the occasions with by='week', 'month' or 'year'.")
    state, dead = table.find("state", state, ("state",)), table.find("dead", dead, DEAD)
    y, codes, states = np.zeros((len(tags.texts), T), np.int8), np.ones(len(who), np.int8), ("1",)
    if state:
        column = table.labels(state)
        symbols = ["0 " if label == "0" else label for label in column.categories]  # a state may be called 0
        found, states = state_codes([*symbols, "?"], unknown, table.source)  # type: ignore[assignment]
        codes = found[column.codes]
    for rows in (codes == UNKNOWN, codes != UNKNOWN):
        y[who[rows], when[rows]] = codes[rows]
    if (clash := (codes != UNKNOWN) & (y[who, when] != codes)).any():
        i = clash.argmax()
        table.fail(
            (who == who[i]) & (when == when[i]),
            f"animal {tags[i]} is in two states on occasion {labels[when[i]]}. Keep one, or use shorter occasions.",
        )
    if repeats := len(who) - np.count_nonzero(y):
        table.notes.append(f"Merged {repeats} repeat captures within an occasion.")
    measured = names_in(measurements, "measurements")
    columns, grouped = table.animal_columns(groups, covariates, [tag, timing, state, dead, *map(table.name, measured)])
    columns |= {name: table.numbers(table.name(name), missing=True) for name in measured}
    fixed, changing = _per_animal(
        table, columns, {*grouped, *names_in(covariates, "covariates")}, measured, tag, who, when, T
    )
    return assemble(
        y,
        np.ones(len(y)),
        np.char.add("animal ", tags.texts.astype(str)),
        fixed,
        groups=grouped,
        source=table.source,
        notes=table.notes,
        lost=_deaths(table, dead, tag, who, when),
        states=states,
        measurements=changing,
        occasions=labels,
        intervals=np.diff(times) if intervals is None else intervals,
    )
