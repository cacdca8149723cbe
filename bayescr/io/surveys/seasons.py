"""Sessions in time: where they share one table of detectors, each gets only the effort of its own span."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.clock import start_of_day
from bayescr.io.columns.dates import Moments, as_written
from bayescr.io.options import By, SpatialOptions
from bayescr.io.sheets.schedule import has_breaks
from bayescr.io.surveys.layouts import Layout
from bayescr.io.surveys.sessions import Session, per_session
from bayescr.io.surveys.spells import ONE_DAY, Span, covers, merged

LONG_PAUSE = 60 * ONE_DAY  # with no detector out for this long, a study is likely to be two surveys
ONE_YEAR = np.timedelta64(1, "Y")


def _blocks(layout: Layout) -> list[Span]:
    """The spans in which some detector was out."""
    assert layout.out is not None
    return merged(list(zip(layout.out.starts, layout.out.ends)))


def _within(layout: Layout, span: Span) -> Layout:
    """The part of a layout that lies in a span of time."""
    assert layout.out is not None
    spells = layout.out.within(span)
    inside = spells.starts < spells.ends
    if not inside.any():
        raise DataError(f"No detector in {layout.table.source} is out between {' and '.join(map(as_written, span))}.")
    return replace(layout, out=spells).take(inside)


def _year(year: np.datetime64, options: SpatialOptions) -> Span:
    shift = start_of_day(options.day_starts)
    return year.astype("datetime64[s]") + shift, (year + ONE_YEAR).astype("datetime64[s]") + shift


def _years_out(layout: Layout, options: SpatialOptions) -> dict[str, Span]:
    """Each calendar year in which a detector was out."""
    years = set()
    for start, end in _blocks(layout):
        last = end - np.timedelta64(1, "s")
        years |= set(np.arange(start.astype("datetime64[Y]"), last.astype("datetime64[Y]") + ONE_YEAR, ONE_YEAR))
    return {str(year): _year(year, options) for year in sorted(years)}


def _refuse_unknown_end(layout: Layout, earlier: str, later: str) -> NoReturn:
    raise DataError(
        f"{layout.table.source} does not say when session {earlier} ends and {later} starts. Give each one's "
        f"breaks, as in by={{{earlier!r}: [dates], {later!r}: [dates]}}, or its own table in traps."
    )


def _between_pauses(layout: Layout, names: list[str], labels: Column, moments: Moments) -> dict[str, Span]:
    """Divide the dates of the usage among sessions, at the longest pause between one's captures and the next's."""
    assert layout.usage_dates is not None
    days = np.unique(layout.usage_dates[layout.usage.any(axis=0)])
    seen = {name: (moments.at[labels.equals(name)].min(), moments.at[labels.equals(name)].max()) for name in names}
    edges = [layout.usage_dates.min()]
    for earlier, later in zip(names, names[1:]):
        if seen[earlier][1] >= seen[later][0]:  # they ran together
            return {}
        between = days[(days > seen[earlier][1] - ONE_DAY) & (days <= seen[later][0])]
        pauses = np.diff(between)
        if not len(pauses) or np.sum(pauses == pauses.max()) > 1:
            _refuse_unknown_end(layout, earlier, later)
        edges.append(between[pauses.argmax() + 1])
    edges.append(layout.usage_dates.max() + 2 * ONE_DAY)
    return dict(zip(names, zip(edges, edges[1:])))


def _shared_in_time(layout: Layout, names: list[str], labels: Column, moments: Moments) -> dict[str, Span]:
    """Give each session the spans, of a layout that all share, from its first capture to its last."""
    blocks = _blocks(layout)
    is_covered = covers(blocks, moments)
    block_of_row = np.searchsorted([end for _, end in blocks], moments.at)
    spans = {}
    seen = {}
    for name in names:
        own = labels.equals(name) & is_covered
        if not own.any():
            raise DataError(f"No capture of session {name} is at a time when {layout.table.source} has a detector out.")
        spans[name] = (blocks[block_of_row[own].min()][0], blocks[block_of_row[own].max()][1])
        seen[name] = (moments.at[own].min(), moments.at[own].max())

    in_order = sorted(names, key=seen.__getitem__)
    for earlier, later in zip(in_order, in_order[1:]):
        if spans[earlier][1] <= spans[later][0]:
            continue
        if seen[earlier][1] < seen[later][0]:
            _refuse_unknown_end(layout, earlier, later)
        layout.table.doubt(
            "session",
            f"Sessions {earlier} and {later} overlap in time, and both were given every detector that was out. "
            "If each had its own, give a table for each in traps, or a column of sessions.",
        )
    spare = [block for block in blocks if not any(start <= block[0] < end for start, end in spans.values())]
    if spare:
        starts = listing(as_written(start) for start, _ in spare)
        layout.table.doubt("session", f"The detectors set out from {starts} are in no session, and were left out.")
    return spans


def _is_the_year(labels: Column, moments: Moments, options: SpatialOptions) -> bool:
    years = (moments.at - start_of_day(options.day_starts)).astype("datetime64[Y]")
    return all(text.isdecimal() for text in labels.texts) and np.array_equal(
        labels.texts.astype(int)[labels.codes], years.astype(int) + 1970
    )


def _own_spans(
    layout: Layout, names: list[str], labels: Column, moments: Moments, options: SpatialOptions
) -> dict[str, Span]:
    """The span of each session that shares a layout; or none, if nothing needs dividing."""
    is_the_year = _is_the_year(labels, moments, options)
    if layout.out is not None:
        years = _years_out(layout, options)
        crosses_new_year = any(str(start)[:4] != str(end - ONE_DAY)[:4] for start, end in _blocks(layout))
        if is_the_year and (crosses_new_year or options.session == "year"):
            return years
        return _shared_in_time(layout, names, labels, moments) if len(names) > 1 else {}
    if len(names) < 2 or (layout.usage_dates is None and not has_breaks(options)):
        return {}
    if layout.usage_dates is not None and is_the_year:
        return {name: _year(np.datetime64(name, "Y"), options) for name in names}
    if layout.usage_dates is not None:
        return _between_pauses(layout, names, labels, moments)
    layout.table.doubt(
        "session",
        "Each session has the occasions of by= from its first capture to its last. If it had others, give each one's "
        f"breaks, as in by={{{names[0]!r}: [dates], ...}}.",
    )
    at = {name: moments.at[labels.equals(name)] for name in names}
    return {name: (own.min(), own.max() + np.timedelta64(1, "s")) for name, own in at.items()}


def divided_in_time(
    layouts: dict[str, Layout], labels: Column | None, moments: Moments | None, options: SpatialOptions
) -> list[Session]:
    """The sessions. Where they share one table with dates, each gets only the effort of its own time."""
    names = list(layouts)
    shared = layouts[names[0]]
    if isinstance(options.by, Mapping):
        breaks: list[By] = per_session(options.by, names, "by=")
        return [Session(name, layouts[name], replace(options, by=own)) for name, own in zip(names, breaks)]

    is_shared = shared.sessions is None and all(own is shared for own in layouts.values())
    spans = _own_spans(shared, names, labels, moments, options) if labels and moments and is_shared else {}
    if not spans:
        return [Session(name, layout, options) for name, layout in layouts.items()]
    return [
        Session(name, _within(shared, span) if shared.out else shared, options, span) for name, span in spans.items()
    ]


def doubt_pause(session: Session, moments: Moments | None) -> None:
    """Note a session that looks like two surveys."""
    layout = session.layout
    if has_breaks(session.options):
        return
    if layout.out is not None:
        blocks = _blocks(layout)
    elif moments is not None and len(moments.at):
        days = np.sort(pd.unique(moments.at.astype("datetime64[D]"))).astype("datetime64[s]")
        blocks = merged(list(zip(days, days + ONE_DAY)))
    else:
        return
    for (_, end), (start, _) in zip(blocks, blocks[1:]):
        if start - end >= LONG_PAUSE and session.options.session is None:
            layout.table.doubt(
                "session",
                f"Nothing is recorded from {as_written(end)} to {as_written(start)}, yet it was read as one survey. "
                "For separate ones, give session='year' or a column; for one, session=False.",
            )
            return
