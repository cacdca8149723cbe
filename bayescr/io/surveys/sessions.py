"""The sessions of a spatial study: each one's detectors, and the session to which each capture belongs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.spatial import LEFT_OUT
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column, as_text
from bayescr.io.columns.clock import start_of_day
from bayescr.io.columns.dates import Moments, given_dates
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import natural
from bayescr.io.gis.sources import is_geojson
from bayescr.io.options import Sheet, Source, SpatialOptions
from bayescr.io.roles.layouts import OfCaptures
from bayescr.io.surveys.layouts import Layout, read_layout
from bayescr.io.surveys.spells import ONE_DAY, Span, covers, merged

Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]  # one for all the sessions, or one for each
Item = TypeVar("Item")


@dataclass(frozen=True)
class Session:
    """A session's name and detectors, and the options in which by= is its own. Any `span` limits its occasions."""

    name: str
    layout: Layout
    options: SpatialOptions
    span: Span | None = None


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
    if (
        isinstance(traps, Mapping)
        and not is_geojson(traps)
        and all(isinstance(x, is_source) or hasattr(x, "__fspath__") for x in traps.values())
    ):
        return [as_text(name) for name in traps]
    return ["1"]


def in_order_of_time(names: list[str], spans: Mapping[str, Span]) -> list[str]:
    """Sessions in order of time, if they follow one another; or else as they are."""
    if len(spans) < len(names):
        return names
    in_order = sorted(names, key=spans.__getitem__)
    follow = all(spans[earlier][1] <= spans[later][0] for earlier, later in zip(in_order, in_order[1:]))
    return in_order if follow else names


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
    layouts = {name: layout.take(layout.sessions.equals(text)) for name, text in listed.items()}
    names = named if named and not empty else sorted(listed, key=natural)
    spans = {name: (own.out.starts.min(), own.out.ends.max() - ONE_DAY) for name, own in layouts.items() if own.out}
    return {name: layouts[name] for name in in_order_of_time(names, spans)}


def _with_own_effort(layout: Layout, names: list[str]) -> dict[str, Layout]:
    """One layout for several sessions. Columns of effort that are named after the sessions are each one's total."""
    columns = []
    for name in names:
        is_named = re.compile(rf"(?<![0-9]){re.escape(name)}(?![0-9])", re.I)
        columns.append([position for position, heading in enumerate(layout.usage_headings) if is_named.search(heading)])
    are_numbers = all(name.isdecimal() and len(name) < 4 for name in names)  # as the occasions are too
    if sorted(columns) == [[position] for position in range(layout.usage.shape[1])] and not are_numbers:
        layout.table.notes.append(f"{listing(layout.usage_headings)} were read as each session's total effort.")
        none = layout.usage[:, :0]
        return {name: replace(layout, usage=none, totals=layout.usage[:, own]) for name, (own,) in zip(names, columns)}
    if layout.totals is not None and layout.out is None:
        note = "Each session was given the whole of effort=. If not, give a column for each, named after its session."
        layout.table.doubt("effort", note)
    return dict.fromkeys(names, layout)


def _as_listed(names: list[str], listed: list[str]) -> list[str]:
    """Sessions that are only in the order of the alphabet take that of the dictionary of traps, for intervals=."""
    has_no_order = names == sorted(names, key=natural) and not all(
        re.fullmatch(r"\D*[\d.]+\D*", name) for name in names
    )
    return [name for name in listed if name in names] if has_no_order and set(names) <= set(listed) else names


def read_layouts(
    traps: Sources | Table, captures: OfCaptures, options: SpatialOptions, notes: list[str]
) -> dict[str, Layout]:
    """Each session's layout. A source that several share is read once."""
    named = captures.sessions
    names = named or ([as_text(name) for name in options.by] if isinstance(options.by, Mapping) else None)
    names = names or _names_of_sources(cast(Sources, traps))
    if isinstance(traps, Mapping) and options.intervals is not None and not captures.dated:
        names = _as_listed(names, _names_of_sources(traps))
    sources = per_session(cast(Sources, traps), names, "traps")
    unused = [name for name in _names_of_sources(traps) if name not in names] if isinstance(traps, Mapping) else []
    if unused and sources[0] is not traps:
        notes.append(f"Session {listing(unused)} {LEFT_OUT}")

    if is_several(traps) and named and len(named) > 1:
        notes.append(f"The tables in traps were given to the sessions {listing(named, 30)}, in that order.")

    already_read: dict[tuple[int, Sheet], Layout] = {}
    layouts = []
    for source, sheet in zip(sources, per_session(options.sheets[1], names, "sheet")):
        if (id(source), sheet) not in already_read:
            already_read[id(source), sheet] = read_layout(cast(Source, source), sheet, options, notes, captures)
        layouts.append(already_read[id(source), sheet])
    if len(already_read) == 1 and layouts[0].sessions is not None:
        return _split(layouts[0], named)
    if len(already_read) == 1 and len(names) > 1:
        return _with_own_effort(layouts[0], names)
    return dict(zip(names, layouts))


def could_hold(session: Session, detectors: Column | None, moments: Moments | None, n_rows: int) -> NDArray:
    """Whether each capture is at one of a session's detectors, and at a time when that was out.

    A find that names no plot or line could be on any.
    """
    layout = session.layout
    if detectors is None:
        named = [Column.of(np.full(n_rows, name)) for name in layout.names.texts]
        return np.any([could_hold(session, column, moments, n_rows) for column in named], axis=0)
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
        breaks = given_dates(by, "by", session.options.date_order)
        edges = np.where(breaks.timed, breaks.at, breaks.at + start_of_day(session.options.day_starts))
        fits &= (moments.at >= edges.min()) & (moments.at < edges.max())
    return fits


def doubt_separate_grids(sessions: list[Session], session: NDArray, detector: NDArray) -> None:
    """Note sessions that were given the same detectors, though their captures are in separate parts of the layout."""
    layout = sessions[0].layout
    if len(sessions) < 2 or layout.outlines or any(own.layout is not layout for own in sessions):
        return
    boxes = []
    for position in range(len(sessions)):
        places = layout.detector_places.xy[np.unique(detector[(session == position) & (detector >= 0)])]
        if len(places) > 1:
            boxes.append((sessions[position].name, places.min(axis=0), places.max(axis=0)))
    for (name, low, high), (other, other_low, other_high) in combinations(boxes, 2):
        gap = np.maximum(other_low - high, low - other_high).max()
        if gap > max(np.max(high - low), np.max(other_high - other_low)) / 2:
            layout.table.doubt(
                "session",
                f"Sessions {name} and {other} have their captures in separate places, yet each was given all of "
                f"{layout.table.source}. If each had its own detectors, give traps={{{name!r}: table, ...}}.",
            )
            return
