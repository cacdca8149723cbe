"""Histories from a table with one row for each animal or history: a `ch` column, or one column for each occasion."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED, Histories
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import number
from bayescr.io.options import ReadOptions, names_in
from bayescr.io.records.codes import from_history_column, from_occasion_columns
from bayescr.io.records.histories import Records, checked_histories, with_checked_codes
from bayescr.io.records.timing import heading_timing
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import groups_and_covariates
from bayescr.io.roles.histories import count_column, history_column, listed_columns, numbered_series, occasion_columns
from bayescr.io.roles.tags import TagRoles, tag_roles
from bayescr.io.sheets.captures import doubt_species, of_species
from bayescr.io.sheets.deaths import dead_rows, death_column, doubt_deaths
from bayescr.io.sheets.tag_doubts import doubt_placeholders
from bayescr.io.sheets.tags import name_animals, tagged_rows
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
    when: NDArray | None = None  # each column's occasion, where the columns are to be put in order or pooled


def _from_numbers_of_captures(table: Table, name: str, n_occasions: int | None, options: ReadOptions) -> _Captures:
    """An animal that was caught k times is given the first k occasions."""
    times = table.numbers(name)
    bad = (times < 0) | (times != np.round(times))
    fault = "but a number of captures is a whole number."
    table.reject(bad & ~np.isnan(times), "number", lambda row: f"{name} is {times[row]:g}, {fault}")
    times[bad] = 1  # an audit goes on past them
    kind = "frequencies"
    if n_occasions is None:
        kind = "counts"
        n_occasions = int(times.max())
    check_limit("occasions", n_occasions, f"Check {name}.")
    too_many = f"more than the {n_occasions} occasions."
    table.reject(times > n_occasions, "number", lambda row: f"{name} is {times[row]:g}, {too_many}")
    y = np.arange(n_occasions) < times[:, None]
    return _Captures(columns=[name], y=y, intervals=options.intervals, kind=kind)


def _from_a_column_each(table: Table, listed: Sequence[object] | None, options: ReadOptions) -> _Captures:
    """The captures in one column for each occasion: those that are listed, or else a series."""
    named = listed_columns(table, options)
    if listed and table.headed:
        named = [table.name(name) for name in listed]
    names = named or occasion_columns(table, options)
    if len(names) < 2 and len(table.having(["caught", "catch", "recaps", "recaptured", "recaptures"])) > 1:
        raise DataError(
            f"{table.source} looks like counts by occasion ({listing(table.columns)}). Give those to "
            "Histories.from_schnabel(caught, recaptured); or, for one row per capture, name animal= and date=."
        )
    if len(names) < 2:
        raise DataError(
            f"{table.source}: cannot tell where the captures are among {listing(table.columns, 40)}. Name a column of "
            "histories 'ch'; or list one column for each occasion with occasions=[...]; or, for one row per "
            "capture, name the columns with animal= and date= or occasion=. If there is no header, give header=False."
        )
    if table.headed and options.header is None and not named and all(len(name) == 1 for name in names):
        numbers = [int(name) for name in table.columns if name in names and name.isdecimal()]
        if np.any(np.diff(numbers) != 1):
            table.doubt(
                "header", f"The first row ({listing(table.columns)}) was read as headings. Or give header=False."
            )
    y, states = from_occasion_columns(table, names, options)
    timing = heading_timing(table, names, options)
    labels = timing.labels if table.headed or named else listed
    return _Captures(columns=names, y=y, states=states, occasions=labels, intervals=timing.intervals, when=timing.when)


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
        y, states = from_history_column(table, history, n_occasions, options)
        return _Captures(columns=[history], y=y, states=states, occasions=listed, intervals=options.intervals)
    return _from_a_column_each(table, listed, options)


def _ids(table: Table, tag: TagRoles | None) -> NDArray:
    """What messages call each record: its line, and its tag if there is one."""
    places = np.char.add(f"{table.unit} ", table.lines.astype(str))
    if not tag:
        return places
    tags = Column.joined([table.columns[name] for name in tag.parts], " ")
    repeated = np.bincount(tags.codes)[tags.codes] > 1
    if repeated.any():
        dates = table.having((*headings.DATE, *headings.PERHAPS_DATE))
        hint = f" If each row is one capture, give date={dates[0]!r}." if dates else ""
        note = f"{listing(tag.parts)} repeats; each row was read as a different animal.{hint}"
        table.doubt("identity", note, repeated)
    return np.char.add(np.char.add(places, ", animal "), tags[:].astype(str))


def _measurement(table: Table, name: str, columns: Sequence[str], y: NDArray, in_pairs: bool) -> NDArray:
    """A covariate with one column for each occasion, where the animal was caught. A live-dead pair is one occasion."""
    n_occasions = y.shape[1] // 2 if in_pairs else y.shape[1]
    if len(columns) not in (n_occasions, y.shape[1]):
        raise DataError(
            f"measurements[{name!r}] needs one column for each of the {n_occasions} occasions, not {len(columns)}."
        )
    values = np.full(y.shape, np.nan)
    step = 1 if len(columns) == y.shape[1] else 2
    for position, column in enumerate(columns):
        values[:, step * position] = table.numbers(table.name(column), missing=True)
    n_ignored = np.sum(np.isfinite(values) & (y <= 0))
    if n_ignored:
        table.notes.append(f"Ignored {n_ignored} values of {name} on occasions with no capture.")
    return np.where(y > 0, values, np.nan)


def _doubt_series(table: Table, unused: list[str], n_occasions: int) -> None:
    """Note covariates that have a column for each occasion or interval."""
    for series in numbered_series(table):
        if len(series) in (n_occasions, n_occasions - 1) and set(series) <= set(unused):
            stem = re.split(r"[\W_]*\d", series[0])[0] or "name"
            table.doubt(
                "covariate",
                f"{series[0]} to {series[-1]} were read as unrelated covariates. If they are one that changes, list a "
                f"column for each occasion, as in measurements={{{stem!r}: [{series[0]!r}, {series[1]!r}, ...]}}; "
                "or in varying=, if it is known whether or not the animal was caught.",
            )


def _doubt_transposed(table: Table, unused: list[str]) -> None:
    """Note a table with no tags whose rows each have a date or an occasion of their own."""
    for name in table.having((*headings.DATE, *headings.OCCASION, *headings.PERHAPS_OCCASION)):
        if name in unused and len(table.columns[name].texts) == len(table.lines) > 1:
            note = (
                f"Each row was read as an animal, though each has its own {name}. If the animals are the columns, give"
            )
            table.doubt("shape", f"{note} transposed=True.")


def _in_occasions(records: Records, when: NDArray, table: Table) -> Records:
    """The records with their columns put in these occasions. An occasion with no column was not sampled."""
    assert records.occasions is not None
    shape = (len(records.y), len(records.occasions))
    y = np.full(shape, UNSAMPLED)
    measurements = {name: np.full(shape, np.nan) for name in records.measurements}
    for occasion in np.unique(when[when >= 0]):
        codes = records.y[:, when == occasion]
        state = codes.max(axis=1)
        two_states = np.any((codes > 0) & (codes != state[:, None]), axis=1)
        fault = f"the animal is in two states on occasion {records.occasions[occasion]}. Use shorter occasions."
        table.reject(two_states, "conflict", fault)
        y[:, occasion] = np.where((state <= 0) & np.any(codes == UNKNOWN, axis=1), UNKNOWN, state)
        for name, values in records.measurements.items():
            measurements[name][:, occasion] = pd.DataFrame(values[:, when == occasion]).mean(axis=1)
    return replace(records, y=y, measurements=measurements)


def _without_sums(table: Table, tag: TagRoles | None) -> Table:
    """The table without a last row that has no tag, and holds the sums of three or more columns."""
    last_tag = table.columns[tag.marks[0]][len(table.lines) - 1] if tag else ""
    if len(table.lines) < 4 or re.search(r"\d", last_tag):
        return table
    sums = []
    for column in table.columns.values():
        values = np.nan_to_num([number(text) for text in column.texts])[column.codes] if len(column.texts) < 60 else [0]
        if values[-1] > 1:
            sums.append(values[-1] == np.sum(values[:-1]))
    if sum(sums) < 3 or np.mean(sums) < 0.7:
        return table
    table.notes.append(f"Skipped the totals on {table.places(len(table.lines) - 1)} of {table.source}.")
    return table.take(table.lines != table.lines[-1])


def _chosen_rows(table: Table, tag: TagRoles | None, options: ReadOptions) -> Table:
    """The rows of the species asked for, without those whose tag no_tag= lists."""
    if tag:
        name_animals(table, tag)
    table = _without_sums(table.take(of_species(table, options)), tag)
    if tag and options.no_tag is not None:
        table = table.take(tagged_rows(table, tag, options, caught=np.ones(len(table.lines), bool)))
    return table


def from_animal_rows(table: Table, options: ReadOptions) -> Histories:
    """Histories from a table with one row for each animal, or for each history with its count."""
    measured = {} if options.measurements is None else options.measurements
    if not isinstance(measured, Mapping):
        name = names_in(measured, "measurements")[0]
        raise DataError(f"With one row per animal, give measurements={{{name!r}: [one column per occasion]}}.")

    tag = tag_roles(table, options, time=None)
    table = _chosen_rows(table, tag, options)
    captures = _captures(table, options)
    n_records, n_occasions = captures.y.shape
    if isinstance(options.occasions, int) and n_occasions != options.occasions:
        raise DataError(f"{table.source} has {n_occasions} occasions, not occasions={options.occasions}.")

    count = count_column(table, options, captures.columns)
    dead = death_column(table, options) if options.dead else None
    used = [*captures.columns, count, dead, *(tag.marks if tag else []), *_ROW_NAMES]
    measurements = {}
    for name, columns in measured.items():
        measurements[name] = _measurement(table, name, columns, captures.y, bool(options.live_dead))
        used += [table.name(column) for column in columns]
    covariates, groups = groups_and_covariates(table, options, used)
    varying = [table.name(column) for column in options.varying_columns]
    unused = [name for name in table.columns if name not in used and name not in varying]
    if tag:
        doubt_placeholders(table, tag.marks[0], options)
    if not tag and captures.kind == "histories":
        _doubt_transposed(table, unused)
    doubt_species(table, options, list(groups))
    doubt_deaths(table, options, unused)
    if options.covariates is None:
        _doubt_series(table, unused, n_occasions)

    records = Records(
        source=table.source,
        y=captures.y,
        counts=np.nan_to_num(table.numbers(count), nan=1) if count else np.ones(n_records),
        ids=_ids(table, tag),
        lines=table.lines,
        occasions=captures.occasions,
        intervals=captures.intervals,
        lost=dead_rows(table, dead, options),
        covariates=covariates,
        groups=groups,
        measurements=measurements,
        states=captures.states,
        kind=captures.kind,
    )
    if captures.kind == "histories":
        records = with_checked_codes(records, captures.columns, options, table.notes)
    if captures.when is not None:
        records = _in_occasions(records, captures.when, table)
    return checked_histories(records, table.notes, options.problems)
