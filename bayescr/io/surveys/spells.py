"""When each camera was out, and when it was out of order."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayescr.io.cells.column import Column
from bayescr.io.columns.clock import DAY
from bayescr.io.columns.dates import Moments, as_written, parse_dates
from bayescr.io.columns.moments import DateColumns, row_moments
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.io.options import DateOrder
from bayescr.io.roles.layouts import SpellColumns

ONE_DAY = np.timedelta64(DAY, "s")
Span = tuple[np.datetime64, np.datetime64]  # from its start up to its end


def on_clock(moments: Moments, ahead: float | NDArray) -> Moments:
    """The moments by a clock that is so many seconds ahead of UTC. Those that name no time zone stay as they are."""
    shift = np.nan_to_num(ahead - moments.ahead).astype(np.int64)
    return replace(moments, at=moments.at + shift, ahead=moments.ahead + shift)


@dataclass(frozen=True)
class Spells:
    """A span of time for each row of a table, or NaT. A date with no time of day counts whole."""

    first: Moments
    last: Moments

    @property
    def starts(self) -> NDArray:
        """When each starts."""
        return self.first.at

    @property
    def ends(self) -> NDArray:
        """When each is over."""
        return np.where(self.last.timed, self.last.at, self.last.at + ONE_DAY)

    def take(self, rows: NDArray) -> "Spells":
        """The chosen rows."""
        return Spells(self.first.take(rows), self.last.take(rows))

    def on_clock(self, ahead: float) -> "Spells":
        """The same spells in one time zone."""
        return Spells(on_clock(self.first, ahead), on_clock(self.last, ahead))

    def within(self, span: Span) -> "Spells":
        """The parts of the spells that lie in a span."""
        start, end = span
        first = replace(self.first, at=np.maximum(self.starts, start))
        last = replace(self.last, at=np.minimum(self.ends, end), timed=np.ones(len(self.starts), bool))
        return Spells(first, last)


def _proven_order(table: Table, names: list[str]) -> bool | None:
    """Whether the day comes first, if the dates of these columns together leave just one order."""
    texts = list({text for name in names for text in table.columns[name].texts if not is_missing(text)})
    n_faults = {order: len(parse_dates(texts, order).faults) for order in (True, False)}
    return None if n_faults[True] == n_faults[False] else n_faults[True] < n_faults[False]


def _moments(table: Table, columns: DateColumns, dayfirst: DateOrder, may_be_empty: bool) -> Moments:
    dated = row_moments(table, columns, dayfirst, needs_time=False)
    name = columns.of_day[0]
    excused = table.columns[name].where(is_missing) & may_be_empty
    table.reject(dated.at_fault & ~excused, "date", lambda row: f"in {name}, {dated.fault(row)}")
    return dated.moments


def _reject_backwards(table: Table, spells: Spells, columns: SpellColumns, names: Column) -> None:
    table.reject(
        spells.ends < spells.starts + np.where(spells.last.timed, 0, 1),
        "date",
        lambda row: (
            f"for detector {names[row]}, {columns.last.of_day[0]} ({as_written(spells.last.at[row])}) is before "
            f"{columns.first.of_day[0]} ({as_written(spells.starts[row])}). Correct one, or check dayfirst=."
        ),
    )


def read_spells(
    table: Table, active: SpellColumns, out_of_order: list[SpellColumns], names: Column, dayfirst: DateOrder
) -> tuple[Spells, list[Spells]]:
    """Each row's time in the field, and its spells out of order. One that has no end lasts until the retrieval."""
    if dayfirst is None:
        whole_dates = [end.date for pair in (active, *out_of_order) for end in (pair.first, pair.last) if end.date]
        dayfirst = _proven_order(table, whole_dates)
    out = Spells(_moments(table, active.first, dayfirst, False), _moments(table, active.last, dayfirst, False))
    _reject_backwards(table, out, active, names)

    faults = []
    for columns in out_of_order:
        first = _moments(table, columns.first, dayfirst, may_be_empty=True)
        last = _moments(table, columns.last, dayfirst, may_be_empty=True)
        from_name, to_name = columns.first.of_day[0], columns.last.of_day[0]
        no_start = np.isnat(first.at) & ~np.isnat(last.at)
        table.reject(no_start, "date", f"{to_name} has a date, but {from_name} has none. Fill it in.")
        no_end = np.isnat(last.at) & ~np.isnat(first.at)
        if no_end.any():
            table.doubt("date", f"{to_name} is empty, so the camera was read as out of order to the end.", no_end)
        spells = Spells(first, replace(last, at=np.where(no_end, out.ends, last.at)))
        _reject_backwards(table, spells, columns, names)
        faults.append(spells)
    return out, faults


def merged(spans: list[Span]) -> list[Span]:
    """Spans in order, with those that touch or overlap made one."""
    joined: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def without(spans: list[Span], gap: Span) -> list[Span]:
    """What is left of some spans when another is taken out of them."""
    if not gap[0] < gap[1]:
        return spans
    before = [(start, min(end, gap[0])) for start, end in spans]
    after = [(max(start, gap[1]), end) for start, end in spans]
    return merged(before + after)


def seconds_before(spans: list[Span], moments: NDArray) -> NDArray:
    """How much of some spans, which are in order and apart, has passed by each moment."""
    if not spans:
        return np.zeros(len(moments))
    edges = np.array(spans, "datetime64[s]").astype(np.int64)
    passed = np.cumsum(edges[:, 1] - edges[:, 0])
    at_edges = np.column_stack([np.append(0, passed[:-1]), passed])
    return np.interp(moments.astype(np.int64), edges.ravel(), at_edges.ravel())


def covers(spans: list[Span], moments: Moments) -> NDArray:
    """Whether each moment is in a span or at its edge. A date with no time needs only some of its day in one."""
    second = np.timedelta64(1, "s")
    starts = np.where(moments.timed, moments.at - second, moments.at)
    ends = np.where(moments.timed, moments.at + second, moments.at + ONE_DAY)
    return seconds_before(spans, ends) > seconds_before(spans, starts)


def days_in_order(out: Spells, out_of_order: list[Spells]) -> NDArray:
    """The days for which each row's camera was out and in order."""
    gaps = [list(zip(spells.starts, spells.ends)) for spells in out_of_order]
    days = []
    for row, span in enumerate(zip(out.starts, out.ends)):
        spans = merged([span])
        for own in gaps:
            spans = without(spans, own[row])
        days.append(sum((end - start) / ONE_DAY for start, end in spans))
    return np.array(days, float)
