"""Each detection's session and occasion, and each session's effort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, natural, number_with_either_mark
from bayescr.io.options import SpatialOptions, as_list
from bayescr.io.roles.spatial import DetectionRoles
from bayescr.io.sheets.labels import from_labels, from_several_labels
from bayescr.io.sheets.primary import period_labels
from bayescr.io.sheets.rows import Rows
from bayescr.io.sheets.sheet import settle
from bayescr.io.surveys.effort import Effort, GivenOccasions, dated_effort, numbered_effort
from bayescr.io.surveys.layouts import Layout
from bayescr.io.surveys.seasons import doubt_pause
from bayescr.io.surveys.sessions import Session, could_hold, in_order_of_time, per_session
from bayescr.io.surveys.spells import on_clock


def named_sessions(rows: Rows, roles: DetectionRoles) -> tuple[Rows, Column | None, list[str] | None]:
    """The rows that name a session, each one's label, and the labels in order; or None if no column has them."""
    if not roles.session:
        return rows, None, None
    labels = period_labels(rows.table, roles.session)
    missing = labels.equals("")
    rows.table.reject(missing & rows.outcomes.caught, "session", f"{listing(roles.session)} is missing. Fill it in.")
    rows = rows.take(~missing)
    labels = labels.take(~missing)
    names = sorted(labels.texts, key=natural)
    if len(roles.session) == 1:  # a DataFrame's categories keep their order
        names = list(replace(rows.table, notes=[]).labels(roles.session[0]).categories)
    if rows.moments is not None:
        at = {name: rows.moments.at[labels.equals(name)] for name in names}
        names = in_order_of_time(names, {name: (own.min(), own.max()) for name, own in at.items()})
    return rows, labels, names


def on_one_clock(rows: Rows, layouts: dict[str, Layout]) -> tuple[Rows, dict[str, Layout]]:
    """Put times that name their zone on the clock by which most detectors were set up."""
    distinct = {id(layout): layout for layout in layouts.values()}
    zones = [layout.out.first.ahead for layout in distinct.values() if layout.out is not None]
    commonest = pd.Series(np.concatenate([[np.nan], *zones])).mode()
    if commonest.empty:
        return rows, layouts
    ahead = float(commonest.iloc[0])
    rows.table.notes.append(f"Times are taken on the clock of UTC{ahead / 3600:+g}, as at the detectors' set-up.")
    if rows.moments is not None:
        rows = replace(rows, moments=on_clock(rows.moments, ahead))
    shifted = {position: layout.on_clock(ahead) for position, layout in distinct.items()}
    return rows, {name: shifted[id(layout)] for name, layout in layouts.items()}


def row_sessions(
    rows: Rows, roles: DetectionRoles, labels: Column | None, sessions: list[Session], options: SpatialOptions
) -> NDArray:
    """Each row's session as a position, or -1: by its label, or else by its detector and its date."""
    table, caught = rows.table, rows.outcomes.caught
    column = roles.plot if options.is_search else roles.place[0]
    named = None if column is None else table.columns[column]
    if labels is not None:
        found = pd.Index([session.name for session in sessions]).get_indexer(labels.texts)[labels.codes]
    elif len(sessions) == 1:
        return np.zeros(len(caught), int)
    else:
        fits = np.array([could_hold(session, named, rows.moments, len(caught)) for session in sessions])
        names = np.array([session.name for session in sessions])
        table.reject(
            (fits.sum(axis=0) > 1) & caught,
            "session",
            lambda row: f"this could be in session {listing(names[fits[:, row]])}. Name its column with session=.",
        )
        found = np.where(fits.any(axis=0), fits.argmax(axis=0), -1)

    detectors = "a search" if named is None else f"detector {listing(pd.unique(named[(found < 0) & caught]))}"
    fault = (
        f"no session has {detectors} in use at that time. Check its name, its clock and its dates, or give "
        "outside='drop' to leave such rows out."
    )
    settle(table, (found < 0) & caught, options.outside, "not in use", fault, dropped="rows that are in no session")
    return found


def signed_occasions(rows: Rows, roles: DetectionRoles, session: NDArray) -> NDArray:
    """Each row's occasion, from 1, and negative for a death; or 0 if it cannot be read."""
    table, names = rows.table, roles.time.labels
    if not names:
        return np.ones(len(session), int)
    column = table.columns[names[0]]
    values = np.array([number_with_either_mark(text) for text in column.texts])[column.codes]
    if len(names) > 1 or np.isnan(values).all():
        return _from_labels(table, names, session)

    sound = (values != 0) & (values == np.round(values)) & (np.abs(values) < 1e9)
    table.reject(
        ~sound & rows.outcomes.caught,
        "occasion",
        lambda row: f"the occasion is {column[row]}. Occasions are whole numbers from 1, and negative for a death.",
    )
    return np.where(sound, values, 0).astype(int)


def _from_labels(table: Table, names: tuple[str, ...], session: NDArray) -> NDArray:
    """Each session's own labels in order are its occasions."""
    occasion = np.zeros(len(session), int)
    for position in np.unique(session):
        own = replace(table.take(session == position), notes=[])
        schedule = from_labels(own, names[0]) if len(names) == 1 else from_several_labels(own, names, None)
        occasion[session == position] = schedule.when + 1
        table.notes.append(f"The occasions, by {listing(names)}, are {listing(schedule.labels)}.")
    return occasion


def given_occasions(options: SpatialOptions, sessions: list[Session], dated: bool = False) -> list[GivenOccasions]:
    """What occasions= says of each session: its number of occasions, or their dates."""
    names = [session.name for session in sessions]
    given = options.occasions
    if given is None or isinstance(given, int | np.integer | Mapping):
        return per_session(given, names, "occasions")
    items = as_list(given)
    if all(isinstance(item, int | float | np.number) for item in items):
        return per_session(np.array(items).tolist(), names, "occasions")
    if len(sessions) > 1:
        raise DataError(f"With several sessions, give each one's dates, as in occasions={{{names[0]!r}: [dates]}}.")
    if sessions[0].layout.out is None and not dated:
        raise DataError(f"The captures have no dates, so occasions= must be a whole number, not {given!r}.")
    return [[item for item in items if not is_missing(str(item))]]


def _doubt_running_on(table: Table, sessions: list[Session], session: NDArray, when: NDArray) -> None:
    """Note occasions that are numbered on from one session to the next, which gives the later ones empty occasions."""
    known = when >= 0
    ranges = pd.Series(when[known] + 1).groupby(session[known]).agg(["min", "max"]).sort_values("min")
    runs_on = np.all(ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1])
    has_own_usage = any(own.layout is not sessions[0].layout and own.layout.usage.size for own in sessions)
    if len(ranges) > 1 and runs_on and sessions[0].options.occasions is None and not has_own_usage:
        name, (first, last) = sessions[ranges.index[1]].name, ranges.iloc[1]
        table.doubt(
            "session",
            f"Session {name} has no capture before occasion {first}, but was read as surveyed from 1. If the numbers "
            f"run on, list each session's, as in occasions={{{name!r}: range({first}, {last + 1}), ...}}.",
        )


def _as_one_occasion(effort: Effort) -> Effort:
    return replace(effort, amounts=effort.amounts.sum(axis=1, keepdims=True), calendar=None)


def efforts_and_occasions(
    rows: Rows, sessions: list[Session], session: NDArray, detector: NDArray, signed: NDArray | None
) -> tuple[list[Effort], NDArray]:
    """Each session's effort, and each row's occasion as a position or -1. Rows with dates have no `signed` number."""
    options = sessions[0].options
    when = np.full(len(session), -1) if signed is None else np.abs(signed) - 1
    if signed is not None:
        _doubt_running_on(rows.table, sessions, session, when)
    efforts = []
    for position, (own, given) in enumerate(zip(sessions, given_occasions(options, sessions, signed is None))):
        chosen = session == position
        moments = None if rows.moments is None else rows.moments.take(chosen)
        doubt_pause(own, moments)
        if moments is None:
            effort = numbered_effort(own, given, last_capture=int(when[chosen].max(initial=-1)) + 1)
            if isinstance(given, Sequence) and own.layout.out is None:
                when[chosen] = pd.Index(np.array(given, int)).get_indexer(when[chosen] + 1)
        else:
            effort = dated_effort(own, given, moments, detector[chosen])
            assert effort.calendar is not None
            when[chosen] = effort.calendar.occasions_of(moments.at)
        efforts.append(effort)
    if options.occasion is False:
        if any(effort.amounts.shape[1] > 1 for effort in efforts):
            rows.table.notes.append(
                "With occasion=False, each session's occasions and their effort were added into one."
            )
        return [_as_one_occasion(effort) for effort in efforts], np.minimum(when, 0)
    return efforts, when
