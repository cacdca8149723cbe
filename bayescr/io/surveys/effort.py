"""A session's occasions, and each detector's effort on each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.columns.clock import DAY, start_of_day
from bayescr.io.columns.dates import Moments, binned
from bayescr.io.options import SpatialOptions
from bayescr.io.sheets.schedule import Calendar, between_breaks, bins_of, has_breaks, listed_bins, of_bins
from bayescr.io.surveys.layouts import Layout
from bayescr.io.surveys.sessions import Session
from bayescr.io.surveys.spells import ONE_DAY, Span, merged, seconds_before, without
from bayescr.limits import check_limit

GivenOccasions = int | Sequence[object] | None
ARE_CHECKED = ("multi", "single")  # traps are visited on the days of a survey, whereas cameras run on


@dataclass(frozen=True)
class Effort:
    """Effort by detector and occasion; and, where dates are known, the occasions and each detector's working spans."""

    amounts: NDArray
    calendar: Calendar | None = None
    working: list[list[Span]] | None = None


def _without_photographed_ends(gap: Span, whole_days: tuple[bool, bool], photographs: NDArray) -> Span:
    """A spell out of order, without its first or last day if that is given only as a date and has a photograph."""
    start, end = gap
    if whole_days[0] and np.any((photographs >= gap[0]) & (photographs < gap[0] + ONE_DAY)):
        start = start + ONE_DAY
    if whole_days[1] and np.any((photographs >= gap[1] - ONE_DAY) & (photographs < gap[1])):
        end = end - ONE_DAY
    return start, end


def working_spans(layout: Layout, photographs: dict[int, NDArray]) -> list[list[Span]]:
    """When each detector was out and in order. `photographs` are the moments of each one's captures."""
    assert layout.out is not None
    working: list[list[Span]] = [[] for _ in layout.detectors]
    faults = [(spells, spells.ends) for spells in layout.out_of_order]
    mended = []
    for row, (detector, start, end) in enumerate(zip(layout.detector_of_row, layout.out.starts, layout.out.ends)):
        spans = [(start, end)]
        for spells, ends in faults:
            if np.isnat(spells.starts[row]):
                continue
            stated = (spells.starts[row], ends[row])
            whole_days = (not spells.first.timed[row], not spells.last.timed[row])
            gap = _without_photographed_ends(stated, whole_days, photographs.get(detector, ends[:0]))
            spans = without(spans, gap)
            if gap != stated:
                mended.append(layout.detectors[detector])
        working[detector] += spans
    if mended:
        layout.table.notes.append(
            f"At {listing(mended)}, the first or last day out of order has a capture, and so counts as in use."
        )
    return [merged(spans) for spans in working]


def _from_first_to_last(moments: NDArray, by: str, options: SpatialOptions) -> NDArray:
    bins = bins_of(moments, by, options)
    check_limit("occasions", bins[-1] - bins[0] + 1, "Pool them with by='week', or look for a mistyped year.")
    return np.arange(bins[0], bins[-1] + 1)


def _calendar(session: Session, given: GivenOccasions, moments: Moments | None) -> Calendar:
    """The occasions that the arguments give, or else those in which the detectors were out, or else the captures'."""
    layout, options = session.layout, session.options
    if has_breaks(options):
        if given is not None:
            raise DataError("by= lists the dates that start the occasions, so occasions= is not needed with it.")
        return between_breaks(options, moments is None or bool(moments.timed.any()), layout.table.notes)
    by = options.by if isinstance(options.by, str) else "day"
    if isinstance(given, int | np.integer):
        raise DataError(f"With dates, occasions= lists the dates of the surveys; it cannot be {given}.")
    if given is not None:
        return of_bins(listed_bins(given, by, options), by, options)
    if layout.out is not None:
        edges = np.append(layout.out.starts, np.maximum(layout.out.starts, layout.out.ends - np.timedelta64(1, "s")))
        return of_bins(_from_first_to_last(edges, by, options), by, options)
    if layout.usage_dates is not None:
        return of_bins(np.unique(binned(layout.usage_dates, by)), by, options)
    if moments is None or not len(moments.at):
        raise DataError(f"Session {session.name} has no captures and no dates, so list its occasions=.")

    bins = bins_of(moments.at, by, options)
    n_used = layout.usage.shape[1]
    if len(bins) == n_used or (options.detector in ARE_CHECKED and not n_used):
        layout.table.notes.append(f"Each {by} with a capture is an occasion. If there were others, list occasions=.")
        return of_bins(bins, by, options)
    if not n_used and layout.totals is None and options.active is None:
        layout.table.doubt(
            "effort",
            f"Every detector was taken to be in use on every {by} from the first capture to the last. If not, name "
            "the columns of set-up and retrieval with active=, or list occasions=.",
        )
    return of_bins(_from_first_to_last(moments.at, by, options), by, options)


def _within(calendar: Calendar, session: Session) -> Calendar:
    """The occasions that reach into a session's own span."""
    if session.span is None:
        return calendar
    start, end = session.span
    if session.layout.usage_dates is not None:  # a date in a heading names the night that starts on it
        start, end = np.array(session.span).astype("datetime64[D]") + start_of_day(session.options.day_starts)
    own = (calendar.ends > start) & (calendar.starts < end)
    if not own.any():
        raise DataError(f"No occasion is in session {session.name}. Give each its own breaks, as in by={{...}}.")
    labels = [label for label, kept in zip(calendar.labels, own) if kept]
    return Calendar(labels, calendar.times[own], calendar.starts[own], calendar.ends[own])


def _days(spans: list[Span], calendar: Calendar) -> NDArray:
    return (seconds_before(spans, calendar.ends) - seconds_before(spans, calendar.starts)) / DAY


def _pooled_usage(session: Session, calendar: Calendar) -> NDArray:
    """Effort on each occasion, from a column for each date."""
    layout, options = session.layout, session.options
    assert layout.usage_dates is not None
    when = calendar.occasions_of(layout.usage_dates.astype("datetime64[D]") + start_of_day(options.day_starts))
    if session.span is not None:
        first, last = np.array(session.span).astype("datetime64[D]")
        when[(layout.usage_dates < first) | (layout.usage_dates >= last)] = -1
    return layout.by_detector(layout.usage) @ (when[:, None] == np.arange(len(calendar.labels)))


def _with_totals(amounts: NDArray, layout: Layout) -> NDArray:
    """Effort in the units of each detector's total, of which a session gets the share that falls in its occasions."""
    if layout.totals is None:
        return amounts
    if amounts.shape[1] > 1:
        layout.table.notes.append("Each detector's total effort was spread evenly over its time in use.")
    if layout.days_out is not None:
        whole = layout.by_detector(layout.days_out)
    else:
        whole = layout.by_detector(layout.usage).sum(axis=1) if layout.usage.size else amounts.sum(axis=1)
    return (
        amounts
        * np.divide(layout.by_detector(layout.totals), whole, out=np.zeros(len(whole)), where=whole > 0)[:, None]
    )


def dated_effort(session: Session, given: GivenOccasions, moments: Moments | None, detector: NDArray) -> Effort:
    """Effort where the detectors or the captures have dates. Each capture's `detector` is a position."""
    layout, options = session.layout, session.options
    calendar = _within(_calendar(session, given, moments), session)
    shape = (len(layout.detectors), len(calendar.labels))
    check_limit("records times occasions", shape[0] * shape[1], "Pool the occasions with by='week'.")
    working = None
    unit = ""
    if layout.out is not None:
        rows = pd.Series(detector).groupby(detector).indices
        photographs = {} if moments is None else {position: moments.at[own] for position, own in rows.items()}
        working = working_spans(layout, photographs)
        amounts = np.array([_days(spans, calendar) for spans in working])
        unit = "" if layout.totals is not None else " Effort is in days."
    elif layout.usage_dates is not None:
        amounts = _pooled_usage(session, calendar)
    elif layout.usage.shape[1]:
        amounts = layout.by_detector(layout.usage)
    elif options.detector in ARE_CHECKED:
        amounts = np.ones(shape)
    else:
        amounts = np.tile((calendar.ends - calendar.starts) / ONE_DAY, (shape[0], 1))
        unit = "" if layout.totals is not None else " Effort is in days."
    if amounts.shape != shape:
        raise DataError(
            f"The usage in {layout.table.source} has {amounts.shape[1]} occasions, but the dates make {shape[1]}, from "
            f"{calendar.labels[0]}. List each occasion's date with occasions=, or give their breaks with by=."
        )
    span = f"The {shape[1]} occasions start on {calendar.labels[0]}, and the last on {calendar.labels[-1]}.{unit}"
    layout.table.notes.append(span if session.name == "1" else f"Session {session.name}: {span}")
    return Effort(_with_totals(amounts, layout), calendar, working)


def numbered_effort(session: Session, given: GivenOccasions, last_capture: int) -> Effort:
    """Dates or usage set the number of occasions; without them, the argument or the last capture does."""
    layout = session.layout
    if layout.out is not None:
        effort = dated_effort(session, None if isinstance(given, int) else given, None, np.zeros(0, int))
        if isinstance(given, int) and given != effort.amounts.shape[1]:
            raise DataError(
                f"The dates in {layout.table.source} make {effort.amounts.shape[1]} occasions, not {given}."
            )
        return effort

    in_usage = layout.usage.shape[1]
    if isinstance(given, Sequence):  # the session's own numbers
        columns = np.array(given, int) - 1
        if in_usage in (0, len(given)):
            return numbered_effort(session, len(given), last_capture)
        if columns.min() < 0 or columns.max() >= in_usage:
            raise DataError(
                f"occasions= lists {listing(given)}, but the usage in {layout.table.source} has {in_usage}."
            )
        return Effort(_with_totals(layout.by_detector(layout.usage)[:, columns], layout))
    if given is not None and (not isinstance(given, int | np.integer) or given < 1 or in_usage not in (0, given)):
        conflict = f", and the usage in {layout.table.source} has {in_usage}" if in_usage else ""
        raise DataError(f"occasions={given!r} must be a whole number{conflict}.")
    n_occasions = in_usage or given or last_capture
    if not n_occasions:
        raise DataError(f"Session {session.name} has no captures and no usage, so give its number of occasions=.")
    check_limit("occasions", n_occasions, "Check the occasion numbers.")
    amounts = layout.by_detector(layout.usage) if in_usage else np.ones((len(layout.detectors), n_occasions))
    return Effort(_with_totals(amounts, layout))
