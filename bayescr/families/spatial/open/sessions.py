"""From sessions that were read one by one to one study: their times, their animals and their ground."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import (
    Lives,
    Mask,
    ModelError,
    Searched,
    SpatialCaptures,
    Survey,
    listing,
    neighbour_spacing,
)

Note = Callable[[str], None]
ONE_NUMBER = re.compile(r"(\D*)(\d{1,4}(?:\.\d+)?)(\D*)")
YEAR = pd.Timedelta(days=365.25)
NEARLY = 0.05  # intervals from dates that are this close to those from the sessions' numbers are taken to be those


def _numbers(names: Sequence[str]) -> NDArray | None:
    """The number in each name, if the names differ in nothing else, as 2005 or "year 1" do."""
    matches = [match for match in map(ONE_NUMBER.fullmatch, names) if match]
    if len(matches) < len(names) or len({(match[1], match[3]) for match in matches}) > 1:
        return None
    return np.array([float(match[2]) for match in matches])


def _years_between(data: SpatialCaptures) -> NDArray | None:
    """From the middle of each session to that of the next, if all have dates."""
    if not all(survey.dates for survey in data.surveys):
        return None
    dates = [pd.to_datetime(list(survey.dates), format="mixed") for survey in data.surveys]
    for earlier, later, survey in zip(dates, dates[1:], data.surveys[1:]):
        if later.min() <= earlier.max():
            raise ModelError(
                f"Session {survey.name} of {data.source} begins on {later.min().date()}, before the one before it has "
                "ended, so the sessions have no order in time. If they are separate places, use SECR."
            )
    middles = pd.Series([own.min() + (own.max() - own.min()) / 2 for own in dates])
    return (middles.diff() / YEAR).to_numpy()[1:]


def intervals_of(data: SpatialCaptures, note: Note) -> NDArray:
    """The times between the sessions: as given, or from their dates, or from their numbers."""
    names = [survey.name for survey in data.surveys]
    if len(names) == 1:
        return np.zeros(0)
    numbers, from_dates = _numbers(names), _years_between(data)
    if numbers is not None and from_dates is None and np.any(np.diff(numbers) <= 0):
        raise ModelError(f"The sessions of {data.source} are out of order ({listing(names, 30)}). Put them in order.")
    if data.intervals is not None:
        if not data.intervals.all():
            raise ModelError(f"{data.source} has an interval of 0 between sessions. Read those two as one session.")
        if numbers is None and from_dates is None:
            note(f"The sessions are taken in the order {listing(names, 30)}. If that is wrong, number them.")
        return data.intervals
    if from_dates is not None and (numbers is None or not np.allclose(from_dates, np.diff(numbers), rtol=NEARLY)):
        gaps = listing(f"{gap:.3g}" for gap in from_dates)
        note(f"From middle to middle, the sessions are {gaps} years apart, so rates are per year. Or give intervals=.")
        return from_dates
    if numbers is None:
        raise ModelError(
            f"The order of the sessions of {data.source} ({listing(names, 30)}) is not known. Number them in order of "
            "time, as 1, 2, 3 or by year, or give dates; and give intervals= to read_spatial if they are uneven."
        )
    if from_dates is None and np.any(np.diff(numbers) != 1):
        gaps = listing(f"{gap:g}" for gap in np.diff(numbers))
        note(f"From their numbers, the sessions are {gaps} units of time apart. If not, read them with intervals=.")
    return np.diff(numbers)


def _refuse_ghosts(data: SpatialCaptures, records: pd.DataFrame) -> None:
    last = records.groupby("animal")["session"].transform("max")
    ghosts = records[(data.death[records.index] >= 0) & (records["session"] < last)]
    if len(ghosts):
        record = ghosts.index[0]
        died, later = (data.surveys[session].name for session in (data.session[record], last[record]))
        raise ModelError(
            f"{data.source}, animal {data.ids[record]}: it died in session {died}, but is detected in session {later}. "
            "Correct the death or, if its tag was used again, give the later animal another. "
            "after_death= settles only captures within a session."
        )


def _covariates(data: SpatialCaptures, records: pd.DataFrame, used: Collection[str], note: Note) -> pd.DataFrame:
    """Each animal's first recorded values. One that a formula uses must not change in silence."""
    table = data.covariates.drop(columns=list(data.groups)).iloc[records.index]
    by_animal = table.groupby(records["animal"])
    for name in table.columns.intersection(list(used)):
        changes = by_animal[name].transform("nunique") > 1
        tags = list(dict.fromkeys(data.ids[table.index[changes]]))
        if tags and isinstance(table[name].dtype, pd.CategoricalDtype):
            values = table.loc[data.ids[table.index] == tags[0], name].dropna().unique()
            raise ModelError(
                f"{data.source}, animal {tags[0]}: {name} differs between sessions ({listing(values)}), but an animal "
                f"keeps its covariates for life in this model. Correct it, for {len(tags)} animals in all."
            )
        if tags:
            note(f"{name} changes between sessions for {len(tags)} animals. Each one's first value is used for life.")
    return by_animal.first() if table.shape[1] else pd.DataFrame(index=range(by_animal.ngroups))


def linked(data: SpatialCaptures, used: Collection[str], note: Note) -> Lives:
    """The data with one record for each tag. `used` are the words of the formulas."""
    intervals = intervals_of(data, note)
    records = pd.DataFrame({"session": data.session})[data.counts > 0].sort_values("session", kind="stable")
    records["animal"] = pd.factorize(data.ids[records.index])[0]
    twice = records.index[records.duplicated()]
    if len(twice):
        raise ModelError(
            f"{data.source} has two animals called {data.ids[twice[0]]} in session "
            f"{data.surveys[data.session[twice[0]]].name}, so they cannot be followed. Give each its own tag."
        )
    _refuse_ghosts(data, records)
    animal = records["animal"].reindex(range(len(data.counts)), fill_value=-1).to_numpy()
    return Lives.of(data, animal, _covariates(data, records, used, note), intervals)


class Ground(NamedTuple):
    """The detectors of every session as one `survey`, and the `positions` of each session's among them.

    That survey has one occasion, with the most effort that each detector had in any session.
    """

    survey: Survey
    positions: list[NDArray]

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> "Ground":
        """Detectors in the same place in several sessions are one."""
        number: dict[tuple[bytes, int], int] = {}
        examples: list[tuple[Survey, int]] = []
        positions = []
        for survey in surveys:
            detectors = survey.xy if survey.searched is None else survey.searched.detectors
            places = pd.Series([detector.tobytes() for detector in detectors])
            keys = list(zip(places, places.groupby(places).cumcount()))  # a session may have two in one place
            for detector, key in enumerate(keys):
                if key not in number:
                    number[key] = len(examples)
                    examples.append((survey, detector))
            positions.append(np.array([number[key] for key in keys]))
        effort = np.zeros((len(examples), 1))
        for survey, own in zip(surveys, positions):
            effort[own, 0] = np.maximum(effort[own, 0], survey.effort.sum(1))
        searched = [survey.searched.detectors[detector] for survey, detector in examples if survey.searched]
        whole = replace(
            surveys[0],
            detectors=tuple(survey.detectors[detector] for survey, detector in examples),
            xy=np.array([survey.xy[detector] for survey, detector in examples]),
            effort=effort,
            covariates=pd.DataFrame(index=range(len(examples))),
            searched=Searched.joined(searched) if searched else None,
        )
        return cls(whole, positions)


def _all_cells(masks: Sequence[Mask]) -> Mask | None:
    """The cells of several masks together, or None if they are not parts of one."""
    points = np.vstack([mask.points for mask in masks])
    covariates = pd.concat([mask.covariates for mask in masks], ignore_index=True)
    places = pd.DataFrame(points / masks[0].spacing).round(3)
    is_new = ~places.duplicated().to_numpy()
    with_covariates = pd.concat([places, covariates], axis=1, ignore_index=True)
    agree = np.array_equal(is_new, ~with_covariates.duplicated())
    overlap = neighbour_spacing(points[is_new]) < 0.9 * neighbour_spacing(masks[0].points)
    if overlap or not agree or not np.allclose([mask.cell_area for mask in masks], masks[0].cell_area):
        return None
    for name in covariates.select_dtypes(exclude="number"):
        covariates[name] = covariates[name].astype("category")
    return Mask(points, masks[0].cell_area, covariates).take(is_new)


def one_habitat(data: SpatialCaptures, note: Note) -> Survey:
    """All the detectors, with the one habitat on which the population lives."""
    surveys = data.surveys
    masks = [survey.habitat for survey in surveys if survey.habitat]
    polygons = {b"".join(ring.tobytes() for ring in rings): rings for own in surveys for rings in own.polygons}
    cells = _all_cells(masks) if masks else None
    kinds = {(survey.crs, bool(survey.habitat), bool(len(survey.polygons))) for survey in surveys}
    if len(kinds) > 1 or (masks and cells is None):
        raise ModelError(
            f"The sessions of {data.source} have different habitats or coordinate systems, but an open population "
            "lives on one. Give read_spatial one habitat= and one crs= for them all."
        )
    has_grown = cells is not None and any(len(mask.points) < len(cells.points) for mask in masks)
    if has_grown or any(len(survey.polygons) < len(polygons) for survey in surveys):
        note("The sessions' habitats differ. The population is taken to live on all of them together, throughout.")
    return replace(Ground.of(surveys).survey, habitat=cells, polygons=list(polygons.values()))
