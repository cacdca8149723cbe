"""The sessions of a spatial study: each one's detectors, and the session to which each capture belongs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column, as_text
from bayescr.io.columns.clock import start_of_day
from bayescr.io.columns.dates import Moments, as_written, given_dates
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import natural
from bayescr.io.options import By, Sheet, Source, SpatialOptions
from bayescr.io.surveys.layouts import Layout, read_layout
from bayescr.io.surveys.spells import ONE_DAY, Span, covers, merged

Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]  # one for all the sessions, or one for each
Item = TypeVar("Item")
LONG_PAUSE = 60 * ONE_DAY  # with no detector out for this long, a study is likely to be two surveys


@dataclass(frozen=True)
class Session:
    """A session's name and detectors, and the options in which by= is its own."""

    name: str
    layout: Layout
    options: SpatialOptions


def is_several(value: object) -> bool:
    """Whether a value is a list with an item for each session, and not the rows of one table."""
    return isinstance(value, list | tuple) and not (value and isinstance(value[0], list | tuple))


def per_session(value: Item | Sequence[Item] | Mapping[str, Item], sessions: list[str], argument: str) -> list[Item]:
    """One item for each session, from one for all, a list, or a dictionary by session."""
    if isinstance(value, Mapping):
        by_session = {as_text(name): item for name, item in value.items()}
        if set(by_session) >= set(sessions):
            return [by_session[name] for name in sessions]
        if set(by_session) & set(sessions):
            raise DataError(f"{argument} has nothing for session {listing(sorted(set(sessions) - set(by_session)))}.")
    if isinstance(value, Sequence) and is_several(value):
        if len(value) != len(sessions):
            raise DataError(
                f"There are {len(sessions)} sessions ({listing(sessions)}), but {argument} has {len(value)} items. "
                "Give one for each, or name the column of sessions with session=."
            )
        return list(value)
    return [cast(Item, value)] * len(sessions)


def _names_of_sources(traps: Sources) -> list[str]:
    """The sessions that traps= itself shows, where the captures name none."""
    if isinstance(traps, Sequence) and is_several(traps):
        return [str(number) for number in range(1, len(traps) + 1)]
    is_source = (str, pd.DataFrame, Mapping)
    if isinstance(traps, Mapping) and all(isinstance(x, is_source) or hasattr(x, "__fspath__") for x in traps.values()):
        return [as_text(name) for name in traps]
    return ["1"]


def _split(layout: Layout, named: list[str] | None) -> dict[str, Layout]:
    """The layout of each session that a table of detectors lists. The captures may spell them in another case."""
    assert layout.sessions is not None
    spelled = {name.casefold(): name for name in named or []}
    listed = {str(spelled.get(text.casefold(), text)): text for text in layout.sessions.texts}
    unlisted = [name for name in named or [] if name not in listed]
    if unlisted:
        raise DataError(
            f"{layout.table.source} has no detectors in session {listing(unlisted)}, but only in {listing(listed)}. "
            "Correct it, or name other columns with session=."
        )
    empty = [name for name in listed if named is not None and name not in named]
    if empty:
        layout.table.notes.append(f"Session {listing(empty)} has detectors, and was read as a survey with no captures.")
    return {name: layout.take(layout.sessions.equals(listed[name])) for name in sorted(listed, key=natural)}


def read_layouts(
    traps: Sources | Table,
    named: list[str] | None,
    options: SpatialOptions,
    notes: list[str],
    like: list[str],
    dated: bool,
) -> dict[str, Layout]:
    """Each session's layout. `named` are the sessions that the captures name. A shared source is read once."""
    names = named or ([as_text(name) for name in options.by] if isinstance(options.by, Mapping) else None)
    names = names or _names_of_sources(cast(Sources, traps))
    sources = per_session(cast(Sources, traps), names, "traps")
    unused = [name for name in _names_of_sources(traps) if name not in names] if isinstance(traps, Mapping) else []
    if unused and sources[0] is not traps:
        notes.append(f"Session {listing(unused)} in traps has no row among the captures, and was left out.")

    already_read: dict[tuple[int, Sheet], Layout] = {}
    layouts = []
    for source, sheet in zip(sources, per_session(options.sheets[1], names, "sheet")):
        if (id(source), sheet) not in already_read:
            already_read[id(source), sheet] = read_layout(cast(Source, source), sheet, options, notes, like, dated)
        layouts.append(already_read[id(source), sheet])
    if len(already_read) == 1 and layouts[0].sessions is not None:
        return _split(layouts[0], named)
    return dict(zip(names, layouts))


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


def _by_year(layout: Layout, options: SpatialOptions) -> dict[str, Layout]:
    """A layout for each calendar year in which a detector was out."""
    shift = start_of_day(options.day_starts)
    years = set()
    for start, end in _blocks(layout):
        years |= set(
            np.arange(start.astype("datetime64[Y]"), (end - np.timedelta64(1, "s")).astype("datetime64[Y]") + 1)
        )
    layouts = {}
    for year in sorted(years):
        span = (year.astype("datetime64[s]") + shift, (year + 1).astype("datetime64[s]") + shift)
        layouts[str(year)] = _within(layout, span)
    return layouts


def _shared_in_time(layout: Layout, names: list[str], labels: Column, moments: Moments) -> dict[str, Layout]:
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
            raise DataError(
                f"{layout.table.source} does not say when session {earlier} ends and {later} starts. Give each one's "
                f"breaks, as in by={{{earlier!r}: [dates], {later!r}: [dates]}}, or its own table in traps."
            )
        layout.table.doubt(
            "session",
            f"Sessions {earlier} and {later} overlap in time, and both were given every detector that was out. "
            "If each had its own, give a table for each in traps, or a column of sessions.",
        )
    spare = [block for block in blocks if not any(start <= block[0] < end for start, end in spans.values())]
    if spare:
        starts = listing(as_written(start) for start, _ in spare)
        layout.table.doubt("session", f"The detectors set out from {starts} are in no session, and were left out.")
    return {name: _within(layout, spans[name]) for name in names}


def _is_the_year(labels: Column, moments: Moments, options: SpatialOptions) -> bool:
    years = (moments.at - start_of_day(options.day_starts)).astype("datetime64[Y]")
    return all(text.isdecimal() for text in labels.texts) and np.array_equal(
        labels.texts.astype(int)[labels.codes], years.astype(int) + 1970
    )


def divided_in_time(
    layouts: dict[str, Layout], labels: Column | None, moments: Moments | None, options: SpatialOptions
) -> list[Session]:
    """The sessions. Where they share one table with dates, each gets only the effort of its own time."""
    names = list(layouts)
    shared = layouts[names[0]]
    if isinstance(options.by, Mapping):
        breaks: list[By] = per_session(options.by, names, "by=")
        return [Session(name, layouts[name], replace(options, by=own)) for name, own in zip(names, breaks)]

    if labels and moments and shared.out and shared.sessions is None and all(own is shared for own in layouts.values()):
        is_unbroken = any(str(start)[:4] != str(end - np.timedelta64(1, "s"))[:4] for start, end in _blocks(shared))
        if _is_the_year(labels, moments, options) and (is_unbroken or options.session == "year"):
            layouts = _by_year(shared, options)
        elif len(names) > 1:
            layouts = _shared_in_time(shared, names, labels, moments)
    return [Session(name, layout, options) for name, layout in layouts.items()]


def doubt_pause(session: Session, moments: Moments | None) -> None:
    """Note a session that looks like two surveys."""
    layout = session.layout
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


def could_hold(session: Session, detectors: Column, moments: Moments | None) -> NDArray:
    """Whether each capture is at one of a session's detectors, and at a time when that was out."""
    layout = session.layout
    names = pd.Index([text.casefold() for text in layout.names.texts]).drop_duplicates()
    own_name = names.get_indexer([text.casefold() for text in layout.names.texts])[layout.names.codes]
    name_of_row = names.get_indexer([text.casefold() for text in detectors.texts])[detectors.codes]
    fits = name_of_row >= 0
    if moments is not None and layout.out is not None:
        for name, rows in pd.Series(name_of_row).groupby(name_of_row).indices.items():
            spans = merged(list(zip(layout.out.starts[own_name == name], layout.out.ends[own_name == name])))
            fits[rows] = covers(spans, moments.take(rows))
    by = session.options.by
    if moments is not None and by is not None and not isinstance(by, str):
        breaks = given_dates(by, "by", session.options.dayfirst)
        edges = np.where(breaks.timed, breaks.at, breaks.at + start_of_day(session.options.day_starts))
        fits &= (moments.at >= edges.min()) & (moments.at < edges.max())
    return fits
