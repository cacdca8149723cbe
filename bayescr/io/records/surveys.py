"""Each session's survey: its detectors, their effort and its habitat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.errors import DataError, listing
from bayescr.io.options import SpatialOptions
from bayescr.io.records.detection_times import given_occasions
from bayescr.io.records.sites import Site, locate
from bayescr.io.roles.layouts import OfCaptures
from bayescr.io.surveys.effort import Effort, numbered_effort
from bayescr.io.surveys.seasons import divided_in_time
from bayescr.io.surveys.sessions import Session, Sources, per_session, read_layouts


def sites_of(sessions: list[Session], habitat: Sources | None, options: SpatialOptions, notes: list[str]) -> list[Site]:
    """Each session's detectors and habitat, in metres."""
    habitats = per_session(habitat, [session.name for session in sessions], "habitat")
    sites = locate([session.layout.detector_places for session in sessions], habitats, options, notes)
    if not options.is_search:
        return sites
    is_area = options.detector == "polygon"
    return [replace(site, searched=own.layout.searched(site.xy, is_area)) for own, site in zip(sessions, sites)]


def surveys_of(sessions: list[Session], efforts: list[Effort], sites: list[Site]) -> list[Survey]:
    """Each session's site, with its detectors' names, effort and covariates."""
    surveys = []
    for session, effort, site in zip(sessions, efforts, sites):
        layout = session.layout
        if not effort.amounts.any():
            raise DataError(
                f"No detector in {layout.table.source} is in use on any occasion of session {session.name}."
            )
        dates = tuple(effort.calendar.labels) if effort.calendar else ()
        survey = Survey(
            session.name, layout.detectors, site.xy, effort.amounts, layout.detector_covariates(), dates=dates
        )
        surveys.append(site.applied_to(survey))
    return surveys


def session_intervals(options: SpatialOptions, surveys: Sequence[Survey], notes: list[str]) -> NDArray | None:
    """The times between sessions that intervals= gives."""
    if options.intervals is None:
        return None
    try:
        intervals = np.array(options.intervals, float, ndmin=1)
    except (TypeError, ValueError):
        intervals = np.array(np.nan)
    if intervals.shape != (len(surveys) - 1,) or not np.all(np.isfinite(intervals) & (intervals >= 0)):
        raise DataError(
            f"There are {len(surveys)} sessions, so intervals= needs {len(surveys) - 1} numbers for the times between "
            f"them, none negative, not {options.intervals!r}."
        )
    names = [survey.name for survey in surveys]
    notes.append(f"intervals= gives the times between the sessions {listing(names, 30)}, in turn.")
    return intervals


def planned_survey(traps: Sources, habitat: Sources | None, options: SpatialOptions) -> SpatialCaptures:
    """Detectors with no captures yet, to simulate from."""
    notes: list[str] = []
    layouts = read_layouts(traps, OfCaptures(has_habitat=habitat is not None), options, notes)
    sessions = divided_in_time(layouts, None, None, options)
    efforts = []
    for session, given in zip(sessions, given_occasions(options, sessions)):
        session.layout.check_names()
        efforts.append(numbered_effort(session, given, last_capture=0))
    surveys = surveys_of(sessions, efforts, sites_of(sessions, habitat, options, notes))
    return SpatialCaptures.build(
        surveys=surveys,
        session=np.zeros(0, int),
        detections=np.zeros((0, 4), int),
        covariates=pd.DataFrame(),
        ids=np.zeros(0, int),
        detector=options.detector,
        exclusive=options.exclusive,
        spots=np.zeros((0, 2)) if options.is_search else None,
        intervals=session_intervals(options, surveys, notes),
        kind="plan",
        source="the planned survey",
        notes=tuple(dict.fromkeys(notes)),
    )
