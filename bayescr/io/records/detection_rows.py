"""Spatial captures from a table with one row for each detection, checked against its detectors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table, Values
from bayescr.io.columns.values import natural_order
from bayescr.io.options import SpatialOptions, as_list
from bayescr.io.records.detection_checks import check_traps, in_use, once_an_occasion
from bayescr.io.records.detection_times import (
    efforts_and_occasions,
    named_sessions,
    on_one_clock,
    row_sessions,
    signed_occasions,
)
from bayescr.io.records.detectors import match_detectors, where_it_stood
from bayescr.io.records.finds import match_finds
from bayescr.io.records.sites import Site
from bayescr.io.records.surveys import session_intervals, sites_of, surveys_of
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.layouts import OfCaptures
from bayescr.io.roles.spatial import DetectionRoles, detection_roles, doubt_sessions
from bayescr.io.roles.tags import YEAR_OF_DATE
from bayescr.io.sheets.captures import doubt_roll_call, doubt_species
from bayescr.io.sheets.constants import by_rule, left_out, sort_covariates
from bayescr.io.sheets.deaths import death_column, deaths_at_capture, doubt_deaths, settle_deaths
from bayescr.io.sheets.reuse import doubt_reuse
from bayescr.io.sheets.rows import Rows, usable_rows, used_columns
from bayescr.io.sheets.sheet import FieldSheet
from bayescr.io.sheets.tag_doubts import doubt_marks
from bayescr.io.sheets.tags import identities, one_animal_a_row
from bayescr.io.surveys.effort import Effort
from bayescr.io.surveys.seasons import divided_in_time
from bayescr.io.surveys.sessions import Session, Sources, doubt_separate_grids, read_layouts


@dataclass(frozen=True)
class _Placed:
    """A table's rows, each with its session, detector, count and whether it is a death (`places`), and its occasion."""

    rows: Rows
    sessions: list[Session]
    efforts: list[Effort]
    places: pd.DataFrame
    when: NDArray
    used: list[str]  # the columns that said so
    sites: list[Site]  # in a search, where `places` has each find's x and y; otherwise they are worked out later

    def of(self, sheet: FieldSheet) -> pd.DataFrame:
        """The places of a sheet's rows."""
        return self.places.iloc[sheet.rows].reset_index(drop=True)


def _usable(table: Table, roles: DetectionRoles, options: SpatialOptions) -> Rows:
    """The rows with a time. secr writes one with the tag NONE for a session with no captures."""
    table = one_animal_a_row(table, roles.tag, options.tag_separator)
    empty = table.columns[roles.tag.marks[0]].among(["none"]) & (roles.time.date is None)
    rows = usable_rows(table, roles.tag, roles.time, options, markers=empty)
    return rows.with_year(options) if YEAR_OF_DATE in roles.session else rows


def _placed(
    table: Table, roles: DetectionRoles, traps: Sources | Table, habitat: Sources | None, options: SpatialOptions
) -> _Placed:
    """Give each row its session, its detector and its occasion."""
    rows, labels, names = named_sessions(_usable(table, roles, options), roles)
    heading = roles.plot or "" if options.is_search else roles.place[0]
    of_captures = OfCaptures(heading, names, roles.time.date is not None, habitat is not None)
    layouts = read_layouts(traps, of_captures, options, table.notes)
    if options.session and labels is None and all(layout.sessions is None for layout in layouts.values()):
        for name in as_list(options.session):
            table.name(name)  # refuses the one that is not there
    rows, layouts = on_one_clock(rows, layouts)
    sessions = divided_in_time(layouts, labels, rows.moments, options)
    for own in sessions:
        own.layout.check_names()

    session = row_sessions(rows, roles, labels, sessions, options)
    rows = rows.take(session >= 0)
    session = session[session >= 0]
    every_layout = [own.layout for own in sessions]
    sites, spots = [], np.zeros((len(session), 2))
    if options.is_search:
        sites, used = sites_of(sessions, habitat, options, table.notes), [*roles.place, roles.plot or ""]
        detector, spots = match_finds(rows.table, roles, every_layout, sites, session, rows.outcomes.caught, options)
    else:
        detector, used = match_detectors(rows.table, roles, every_layout, session, rows.outcomes.caught, options)
    for position, layout in enumerate(every_layout):
        if rows.moments is not None and layout.out is not None and len(used) == 1:
            chosen = session == position
            detector[chosen] = where_it_stood(detector[chosen], layout, rows.moments.take(chosen))

    doubt_separate_grids(sessions, session, detector)
    signed = None if roles.time.date else signed_occasions(rows, roles, session)
    efforts, when = efforts_and_occasions(rows, sessions, session, detector, signed)
    if signed is not None:
        detector[signed == 0] = -1  # an audit goes on past them
    places = pd.DataFrame({"session": session, "detector": detector, "count": rows.outcomes.counts})
    places["dead"] = False if signed is None else signed < 0
    places[["x", "y"]] = spots
    return _Placed(rows, sessions, efforts, places, when, used, sites)


def _every_row(placed: _Placed, roles: DetectionRoles, options: SpatialOptions) -> FieldSheet:
    """Each row with its animal. A tag is another animal in each session."""
    rows = placed.rows
    tags = identities(rows.table, roles.tag, options, refuse_case=False)
    nameless = Column(placed.places["session"].to_numpy(), np.full(len(placed.sessions), "", object))
    return rows.sheet(Column.joined([tags, nameless], ""), placed.when)


def _captures(every_row: FieldSheet, placed: _Placed, roles: DetectionRoles, options: SpatialOptions) -> FieldSheet:
    """The rows that are captures at a detector in use."""
    rows = placed.rows
    sheet = every_row.take(rows.outcomes.caught & (placed.places["detector"].to_numpy() >= 0))

    moments = None if rows.moments is None else rows.moments.take(sheet.rows)
    layouts = [session.layout for session in placed.sessions]
    sheet = sheet.take(in_use(sheet, placed.of(sheet), moments, layouts, placed.efforts, options))
    doubt_marks(sheet.table, roles.tag, options)
    doubt_reuse(sheet, roles.tag, options, years=None)
    return sheet


def _doubt_columns(table: Table, roles: DetectionRoles, unused: list[str], options: SpatialOptions) -> None:
    """Note covariates that look like sessions, counts, a roll call, deaths or several species."""
    if options.session is None and not roles.session and not isinstance(options.by, Mapping):
        doubt_sessions(table, unused, places=True)
    counts = [name for name in table.having(headings.NUMBER_SEEN) if name in unused]
    counts = [name for name in counts if set(table.columns[name].texts) != {"1"}]
    if counts and options.count is None:
        table.doubt(
            "count",
            f"Each row was read as one detection. If {counts[0]} is their number, give count={counts[0]!r}; if not, "
            "count=False.",
        )
    doubt_roll_call(table, options, [name for name in unused if name not in counts], none_missed=False)
    doubt_deaths(table, options, unused)
    doubt_species(table, options, roles.session)


def _covariates(sheet: FieldSheet, unused: list[str], comment: list[str], options: SpatialOptions) -> pd.DataFrame:
    """Each animal's covariates. A number that changes is taken at first capture, unless conflicts= says otherwise."""
    table = sheet.table
    by_row = covariate_table(table, unused, options.covariates, comment, "covariates")
    columns: dict[str, Values] = {}
    for name, values in by_row.items():
        columns[str(name)] = values.array if values.dtype == "category" else values.to_numpy()
    are_asked_for = options.covariates is not None or not table.headed
    fixed = [name for name, values in columns.items() if are_asked_for and isinstance(values, pd.Categorical)]
    found = sort_covariates(sheet, columns, fixed, options.conflicts)

    rule = "first" if options.conflicts == "error" else options.conflicts
    settled = found.constant | {name: by_rule(sheet, values, rule) for name, values in found.changing.items()}
    if found.changing:
        verb = "changes" if len(found.changing) == 1 else "change"
        changing = listing(found.changing, 100)
        table.notes.append(f"{changing} {verb} between captures; each animal's {rule} recorded value is used.")
    if found.left_out:
        table.notes.append(f"{left_out(found.left_out)} To keep each animal's first value, give conflicts='first'.")
    return pd.DataFrame({name: settled[name] for name in columns if name in settled}, index=range(sheet.n_animals))


def _in_order(sheet: FieldSheet, session: NDArray) -> tuple[FieldSheet, NDArray]:
    """The sheet with its animals in order of session and tag, and each animal's session."""
    of_animal = np.zeros(sheet.n_animals, int)
    of_animal[sheet.who] = session
    order = np.array(natural_order(sheet.tags.texts.tolist()))
    order = order[np.argsort(of_animal[order], kind="stable")]
    return replace(sheet, tags=Column(np.argsort(order)[sheet.who], sheet.tags.texts[order])), of_animal[order]


def _counted(sheet: FieldSheet, places: pd.DataFrame, kind: str) -> tuple[NDArray, NDArray]:
    """Rows of animal, occasion, detector and count; and the place of each, if it is a find."""
    rows = places.assign(animal=sheet.who, occasion=sheet.when)
    counted = rows.groupby(["animal", "occasion", "detector", "x", "y"])["count"].sum().reset_index()
    detections = counted.drop(columns=["x", "y"]).to_numpy(copy=True)
    n_repeats = detections[:, 3].sum() - len(detections)
    if kind == "proximity" and n_repeats:
        note = f"Merged {n_repeats} repeats at one detector on one occasion. To keep them, use detector='count'."
        sheet.table.notes.append(note)
        detections[:, 3] = 1
    return detections, counted[["x", "y"]].to_numpy()


def from_detection_rows(
    table: Table, comment: list[str], traps: Sources | Table, habitat: Sources | None, options: SpatialOptions
) -> SpatialCaptures:
    """Spatial captures from a table, the comment above it, and the sources of its detectors and habitat."""
    roles = detection_roles(table, options)
    placed = _placed(table, roles, traps, habitat, options)
    every_row = _every_row(placed, roles, options)
    sheet = _captures(every_row, placed, roles, options)

    dead_column = death_column(table, options) if options.dead else None
    dead = deaths_at_capture(every_row, sheet, dead_column, options) | placed.of(sheet)["dead"].to_numpy()
    sheet, dead = settle_deaths(sheet, dead, dead_column, options.after_death)
    sheet, session = _in_order(sheet, placed.of(sheet)["session"].to_numpy())
    death = np.nan_to_num(sheet.first_occasions(dead), posinf=-1).astype(int)
    sheet = sheet.take(once_an_occasion(sheet, placed.of(sheet), options))
    check_traps(sheet, placed.of(sheet), [own.layout for own in placed.sessions], options)
    detections, spots = _counted(sheet, placed.of(sheet), options.detector)

    used = [*used_columns(roles.tag, roles.time, placed.rows, options), *roles.session, *placed.used, dead_column]
    unused = [name for name in sheet.table.columns if name not in used]
    _doubt_columns(sheet.table, roles, unused, options)
    covariates = _covariates(sheet, unused, comment, options)
    if len(placed.sessions) > 1 and "session" in covariates:
        raise DataError(f"{table.source} has a column 'session' beside session=. Leave it out with covariates=[...].")
    sites = placed.sites or sites_of(placed.sessions, habitat, options, table.notes)
    surveys = surveys_of(placed.sessions, placed.efforts, sites)
    return SpatialCaptures.build(
        surveys=surveys,
        session=session,
        detections=detections,
        covariates=covariates,
        ids=sheet.tags.texts,
        death=death,
        detector=options.detector,
        exclusive=options.exclusive,
        spots=spots if options.is_search else None,
        intervals=session_intervals(options, surveys, table.notes),
        source=table.source,
        notes=tuple(dict.fromkeys(table.notes)),
    )
