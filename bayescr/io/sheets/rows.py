"""The first steps with any sheet of captures: which rows count, when they happened and whose they are."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.clock import start_of_day
from bayescr.io.columns.dates import MONTHS, Moments, as_written, binned
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, number
from bayescr.io.options import Options, as_list
from bayescr.io.roles import headings
from bayescr.io.roles.tags import YEAR_OF_DATE, TagRoles
from bayescr.io.roles.time import TimeRoles
from bayescr.io.sheets.captures import Outcomes, outcomes
from bayescr.io.sheets.schedule import dated_rows, needs_times
from bayescr.io.sheets.sheet import FieldSheet, settle
from bayescr.io.sheets.tags import name_animals, tagged_rows


@dataclass(frozen=True)
class Rows:
    """The rows of a sheet that have a time, without captures that have no tag. `moments` are None without dates."""

    table: Table
    outcomes: Outcomes
    moments: Moments | None

    def take(self, rows: NDArray) -> "Rows":
        """The rows in a mask."""
        moments = None if self.moments is None else self.moments.take(rows)
        return Rows(self.table.take(rows), self.outcomes.take(rows), moments)

    def years(self, options: Options) -> NDArray | None:
        """Each row's year, by its date or else by a column, if either is there."""
        if self.moments is not None:
            return binned(self.moments.at - start_of_day(options.day_starts), "year") + 1970
        named = self.table.having(headings.YEAR)
        return self.table.columns[named[0]].codes if named else None

    def with_year(self, options: Options) -> "Rows":
        """With the year of each date as a column, unless there are no dates or there is such a column."""
        years = self.years(options)
        if self.moments is None or years is None or self.table.has(YEAR_OF_DATE):
            return self
        columns = self.table.columns | {YEAR_OF_DATE: Column.of(years)}
        return replace(self, table=replace(self.table, columns=columns))

    def sheet(self, tags: Column, when: NDArray) -> FieldSheet:
        """All the rows, with their animals and occasions."""
        moment = when if self.moments is None else self.moments.at.astype(np.int64)
        return FieldSheet(self.table, tags, when, moment, rows=np.arange(len(when)))


def _labelled(table: Table, time: TimeRoles, options: Options, caught: NDArray) -> NDArray:
    """The rows that remain once captures with no occasion are refused or dropped."""
    missing = np.zeros(len(caught), bool)
    for name in time.labels:
        missing |= table.columns[name].where(is_missing)
    fault = f"{' or '.join(time.labels)} is missing. Fill it in, or give undated='drop' to leave such rows out."
    settle(table, missing & caught, options.undated, "date", fault, dropped="undated rows")
    return ~missing


def _in_step_with_nights(rows: Rows, options: Options) -> Rows:
    """The rows, in which a night that crosses into another year or month has those of its evening."""
    assert rows.moments is not None
    written = binned(rows.moments.at, "month")
    evening = binned(rows.moments.at - start_of_day(options.day_starts), "month")
    if np.array_equal(written, evening):
        return rows
    columns = dict(rows.table.columns)
    parts = [
        (headings.YEAR, written // 12 + 1970, evening // 12 + 1970),
        (headings.MONTH, written % 12 + 1, evening % 12 + 1),
    ]
    for usual, by_date, by_evening in parts:
        for name in rows.table.having(usual):
            values = [MONTHS.get(text.casefold(), number(text)) for text in columns[name].texts]
            if np.array_equal(np.array(values)[columns[name].codes], by_date):
                columns[name] = Column.of(by_evening)
    return replace(rows, table=replace(rows.table, columns=columns))


def usable_rows(
    table: Table,
    tag: TagRoles,
    time: TimeRoles,
    options: Options,
    state: str | None = None,
    markers: NDArray | None = None,
) -> Rows:
    """The rows that say who and when.

    Spatial sheets give `markers`: rows that only show that there was a survey. There the untagged rows stay as such.
    """
    name_animals(table, tag)
    said = outcomes(table, options, state)
    caught = said.caught if markers is None else said.caught & ~markers
    if not caught.any():
        raise DataError(f"{table.source} has no captures.")
    tagged = tagged_rows(table, tag, options, caught)
    if markers is not None:
        caught = caught & tagged
        tagged = np.ones(len(caught), bool)
    rows = Rows(table, replace(said, caught=caught), None)
    if table.problems is None or options.untagged == "drop":  # an audit also checks the dates of the others
        rows = rows.take(tagged)
        tagged = tagged[tagged]

    if time.date is None:
        return rows.take(tagged & _labelled(rows.table, time, options, rows.outcomes.caught))
    moments = dated_rows(rows.table, time.date, options, rows.outcomes.caught)
    rows = replace(rows, moments=moments).take(tagged & ~np.isnat(moments.at))
    rows = _in_step_with_nights(rows, options)
    return rows.with_year(options) if tag.year_from_date else rows


def within_occasions(rows: Rows, when: NDArray, time: TimeRoles, options: Options) -> NDArray:
    """The rows that remain once captures outside every occasion are refused or dropped."""
    outside = (when < 0) & rows.outcomes.caught
    if options.outside == "drop":
        settle(rows.table, outside, "drop", "outside", "", dropped="rows that are in none of the occasions")
        return when >= 0

    def explain(row: int) -> str:
        if rows.moments is None:
            written = " ".join(rows.table.columns[name][row] for name in time.labels)
        else:
            written = as_written(rows.moments.at[row])
        return (
            f"{listing(time.columns)} {written} is in none of the occasions given. Add it, or give outside='drop' to "
            "leave such rows out."
        )

    rows.table.reject(outside, "outside", explain)
    return when >= 0


def used_columns(tag: TagRoles, time: TimeRoles, rows: Rows, options: Options) -> list[str]:
    """The columns that are no covariates. The parts of an identity that are not marks, such as a year, remain."""
    used = [*time.columns, *rows.outcomes.columns]
    if time.date and (needs_times(options) or len(as_list(options.date)) > len(time.date.of_day)):
        used += time.date.of_time
    context = [name for name in tag.parts if name not in tag.marks]
    return [name for name in used if name not in context] + list(tag.marks)
