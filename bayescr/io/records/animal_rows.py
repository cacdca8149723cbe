"""Histories from a table with one row for each animal or history: a `ch` column, or one column for each occasion."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, listing
from bayescr.io.columns.table import Table
from bayescr.io.options import ReadOptions, names_in
from bayescr.io.records.codes import from_history_column, from_occasion_columns
from bayescr.io.records.histories import Records, checked_histories
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import groups_and_covariates
from bayescr.io.roles.histories import count_column, history_column, occasion_columns
from bayescr.limits import check_limit

_ROW_NAMES = ("column 1", "Unnamed: 0")  # a first column with no heading is not a covariate


@dataclass(frozen=True, kw_only=True)
class _Captures:
    """The captures in a table, and the columns that they came from."""

    columns: list[str]
    y: NDArray
    intervals: ArrayLike | None
    occasions: Sequence[object] | None = None
    states: tuple[str, ...] = ("1",)
    kind: str = "histories"


def _from_numbers_of_captures(table: Table, name: str, n_occasions: int | None, options: ReadOptions) -> _Captures:
    """An animal that was caught k times is given the first k occasions."""
    times = table.numbers(name)
    bad = (times < 0) | (times != np.round(times))
    if bad.any():
        table.fail(bad.argmax(), f"{name} is {times[bad.argmax()]:g}, but a number of captures is a whole number.")
    kind = "frequencies"
    if n_occasions is None:
        kind = "counts"
        n_occasions = int(times.max())
    check_limit("occasions", n_occasions, f"Check {name}.")
    if times.max() > n_occasions:
        table.fail(times.argmax(), f"{name} is {times.max():g}, more than the {n_occasions} occasions.")
    y = np.arange(n_occasions) < times[:, None]
    return _Captures(columns=[name], y=y, intervals=options.intervals, kind=kind)


def _timing_from_headings(
    names: list[str], intervals: ArrayLike | None, notes: list[str]
) -> tuple[Sequence[object] | None, ArrayLike | None]:
    """The occasions' labels, and the intervals between years, from the names of their columns."""
    matches = [re.fullmatch(r"\D*(\d{1,9})", name) for name in names]
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) != len(names):
        if intervals is None and any(re.search(r"\d", name) for name in names):
            notes.append("The occasions are taken as evenly spaced. If they are not, give intervals=.")
        return names, intervals
    if numbers == list(range(len(names))):
        return None, intervals

    gaps = np.diff(numbers)
    are_years = min(numbers) > 1800 and max(numbers) < 2200 and np.all(gaps > 0)
    if intervals is None and are_years:
        return numbers, gaps
    if intervals is None and np.any(gaps != 1):
        notes.append(
            "The occasions' numbers have gaps, but they are taken as evenly spaced. If they are not, give intervals=."
        )
    return numbers, intervals


def _from_a_column_each(table: Table, listed: Sequence[object] | None, options: ReadOptions) -> _Captures:
    """The captures in one column for each occasion: those that are listed, or else a series."""
    names = [table.name(name) for name in listed] if listed and table.headed else occasion_columns(table)
    if len(names) < 2:
        raise DataError(
            f"{table.source}: cannot tell where the captures are among {listing(table.columns)}. Name a column of "
            "histories 'ch'; or list one column for each occasion with occasions=[...]; or, for one row per "
            "capture, name the columns with animal= and date= or occasion=."
        )
    y, states = from_occasion_columns(table, names, options.unknown, options.blank)
    if not table.headed:
        return _Captures(columns=names, y=y, states=states, occasions=listed, intervals=options.intervals)
    labels, intervals = _timing_from_headings(names, options.intervals, table.notes)
    return _Captures(columns=names, y=y, states=states, occasions=labels, intervals=intervals)


def _captures(table: Table, options: ReadOptions) -> _Captures:
    """The captures, in whichever form the table has them."""
    history = history_column(table)
    if isinstance(options.occasions, str):
        raise DataError(f"occasions={options.occasions!r} must be a number or a list.")
    if options.occasions is None or isinstance(options.occasions, int):
        listed = None
        n_occasions = options.occasions
    else:
        listed = list(options.occasions)
        n_occasions = len(listed)

    if options.captures is not None:
        return _from_numbers_of_captures(table, table.name(options.captures), n_occasions, options)
    if history:
        y, states = from_history_column(table, history, n_occasions, options.unknown)
        return _Captures(columns=[history], y=y, states=states, occasions=listed, intervals=options.intervals)
    return _from_a_column_each(table, listed, options)


def _ids(table: Table, tag: str | None) -> NDArray:
    """What messages call each record: its line, and its tag if there is one."""
    places = np.char.add(f"{table.unit} ", table.lines.astype(str))
    if not tag:
        return places
    tags = table.columns[tag]
    repeated = np.bincount(tags.codes)[tags.codes] > 1
    if repeated.any():
        table.notes.append(f"{tag} repeats on {table.places(repeated)}; each row was read as a different animal.")
    return np.char.add(np.char.add(places, ", animal "), tags[:].astype(str))


def _measurement(table: Table, name: str, columns: Sequence[str], y: NDArray) -> NDArray:
    """A covariate with one column for each occasion, where the animal was caught."""
    if len(columns) != y.shape[1]:
        raise DataError(
            f"measurements[{name!r}] needs one column for each of the {y.shape[1]} occasions, not {len(columns)}."
        )
    values = np.column_stack([table.numbers(table.name(column), missing=True) for column in columns])
    n_ignored = np.sum(np.isfinite(values) & (y <= 0))
    if n_ignored:
        table.notes.append(f"Ignored {n_ignored} values of {name} on occasions with no capture.")
    return np.where(y > 0, values, np.nan)


def from_animal_rows(table: Table, options: ReadOptions) -> Histories:
    """Histories from a table with one row for each animal, or for each history with its count."""
    measured = {} if options.measurements is None else options.measurements
    if not isinstance(measured, Mapping):
        name = names_in(measured, "measurements")[0]
        raise DataError(f"With one row per animal, give measurements={{{name!r}: [one column per occasion]}}.")
    captures = _captures(table, options)
    n_records, n_occasions = captures.y.shape
    if isinstance(options.occasions, int) and n_occasions != options.occasions:
        raise DataError(f"{table.source} has {n_occasions} occasions, not occasions={options.occasions}.")
    count = count_column(table, options, captures.columns)
    tag = table.find("animal", options.animal, headings.ANIMAL)
    ids = _ids(table, tag)

    used = [*captures.columns, count, tag, *_ROW_NAMES]
    measurements = {}
    for name, columns in measured.items():
        measurements[name] = _measurement(table, name, columns, captures.y)
        used += [table.name(column) for column in columns]
    covariates, groups = groups_and_covariates(table, options, used)
    records = Records(
        source=table.source,
        y=captures.y,
        counts=table.numbers(count) if count else np.ones(n_records),
        ids=ids,
        occasions=captures.occasions,
        intervals=captures.intervals,
        covariates=covariates,
        groups=groups,
        measurements=measurements,
        states=captures.states,
        kind=captures.kind,
    )
    return checked_histories(records, table.notes)
