"""Captures with locations."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NotRequired, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.encounters.animals import Animals, Description
from bayescr.encounters.drawing import Panel, draw_bars, draw_paths
from bayescr.encounters.histories import UNSAMPLED, Histories
from bayescr.encounters.mask import Mask, Polygons, neighbour_spacing
from bayescr.encounters.pictures import panels_of
from bayescr.encounters.searched import Searched

LEFT_OUT = "in traps has no row among the captures, and was left out."  # ends a note on a session
MOST_MAPS = 11  # in the picture of the data
SEARCHES = ("polygon", "transect")
DETECTORS = ("multi", "single", "proximity", "count", *SEARCHES)


class _OtherFields(Description):
    """The fields of `SpatialCaptures` that `build` takes by name."""

    detector: str
    intervals: NotRequired[NDArray | None]
    exclusive: NotRequired[bool]
    spots: NotRequired[NDArray | None]


@dataclass(frozen=True, eq=False)
class Survey:
    """One session's detectors: names, places in metres, effort by occasion, covariates and any habitat.

    `units` are those in which the places were given, if the user said. `crs` is the projection that `xy` is in, if it
    is known, and `given_crs` the system from which the places were projected, if they were. `dates` are those on which
    the occasions start, if they are known. In a search, the detectors are the plots or lines that were `searched`, and
    `xy` has their middles.
    """

    name: str
    detectors: tuple[str, ...]
    xy: NDArray
    effort: NDArray
    covariates: pd.DataFrame
    habitat: Mask | None = None
    polygons: Polygons = ()
    units: str | None = None
    crs: str | None = None
    given_crs: str | None = None
    dates: tuple[str, ...] = ()
    searched: Searched | None = None

    @property
    def layout(self) -> NDArray | Searched:
        """Where animals can be detected."""
        return self.xy if self.searched is None else self.searched

    @property
    def corners(self) -> NDArray:
        """The outermost places of the detectors."""
        return self.xy if self.searched is None else self.searched.corners


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpatialCaptures(Animals):
    """Who was detected when and where. Make one with `bayescr.read_spatial`.

    Attributes
    ----------
    surveys
        One for each session. With several, the sessions are the groups.
    detections
        Rows of animal, occasion, detector and count, all but the count as positions from 0.
    animal, session, death
        For each record: its number in `detections`, its survey, and the occasion of its death or -1.
        A session with no captures has one record with a count of 0.
    intervals
        The times between the sessions, if they were given.
    spots, exclusive
        In a search: the x and y of each row of `detections`, and whether an animal is found at most once an occasion.
    """

    detector: str
    surveys: tuple[Survey, ...]
    detections: NDArray
    animal: NDArray
    session: NDArray
    death: NDArray
    intervals: NDArray | None = None
    spots: NDArray | None = None
    exclusive: bool = False
    kind: str = "spatial"
    follows_animals: ClassVar[bool] = False  # whether a record runs through all the sessions

    @classmethod
    def build(
        cls,
        surveys: Sequence[Survey],
        session: NDArray,
        detections: NDArray,
        covariates: pd.DataFrame,
        ids: NDArray,
        death: NDArray | int = -1,
        **rest: Unpack[_OtherFields],
    ) -> Self:
        """Add a record for each empty session, and make the sessions the groups."""
        n_animals = len(session)
        empty = np.setdiff1d(np.arange(len(surveys)), session)
        n_empty = len(empty)
        n_records = n_animals + n_empty
        session = np.append(session, empty).astype(int)
        covariates = covariates.reset_index(drop=True).reindex(range(n_records))
        if n_animals and n_empty:
            covariates.iloc[n_animals:] = covariates.ffill().iloc[n_animals:]
        groups: tuple[str, ...] = ()
        if len(surveys) > 1:
            names = pd.Index([survey.name for survey in surveys], dtype=str)
            covariates["session"] = pd.Categorical.from_codes(session, names)
            groups = ("session",)
        return cls(
            counts=np.append(np.ones(n_animals), np.zeros(n_empty)),
            covariates=covariates,
            surveys=tuple(surveys),
            ids=np.array([str(tag) for tag in ids] + ["none"] * n_empty, str),
            groups=groups,
            session=session,
            detections=detections.astype(np.int64),
            animal=np.arange(n_records),
            death=np.append(np.broadcast_to(death, n_animals), np.full(n_empty, -1)).astype(int),
            **rest,
        )

    @property
    def n_occasions(self) -> int:
        """The number of occasions; with several sessions, in the longest."""
        return max(survey.effort.shape[1] for survey in self.surveys)

    @cached_property
    def session_starts(self) -> NDArray:
        """The number of occasions before each session, and then in all."""
        return np.cumsum([0, *(survey.effort.shape[1] for survey in self.surveys)])

    @cached_property
    def rows_by_record(self) -> list[NDArray]:
        """The positions of each record's rows of `detections`, in order of time."""
        order = np.lexsort(self.detections.T[::-1])
        ends = np.searchsorted(self.detections[order, 0], [self.animal, self.animal + 1])
        return [order[start:stop] for start, stop in ends.T]

    @cached_property
    def by_record(self) -> list[NDArray]:
        """Each record's detections in order of time, as rows of occasion, detector and count."""
        return [self.detections[rows, 1:] for rows in self.rows_by_record]

    def records_in(self, session: int) -> NDArray:
        """The records whose animals could be detected in a session."""
        return np.flatnonzero(self.session == session)

    def detections_in(self, record: int, session: int) -> NDArray:
        """One such record's detections in that session."""
        return self.by_record[record]

    def spots_of(self, record: int) -> NDArray | None:
        """In a search, the place of each of a record's rows."""
        return None if self.spots is None else self.spots[self.rows_by_record[record]]

    def places(self, record: int) -> NDArray:
        """Where a record's animal was detected, once for each detection."""
        _, detector, count = self.by_record[record].T
        spots = self.spots_of(record)
        return np.repeat(self.surveys[self.session[record]].xy[detector] if spots is None else spots, count, axis=0)

    @cached_property
    def rpsv(self) -> float:
        """The root pooled spatial variance (Calhoun and Casby 1958): a first guess at sigma, in metres."""
        squares = 0.0
        freedom = 0
        for record in range(len(self.counts)):
            places = self.places(record)
            if len(places) > 1:
                shifts = places - places[0]  # so that an animal that never moved adds exactly 0
                squares += np.sum((shifts - shifts.mean(0)) ** 2)
                freedom += 2 * (len(places) - 1)
        return float(np.sqrt(squares / freedom)) if freedom else np.nan

    @cached_property
    def spacing(self) -> float:
        """The median distance from a detector to the nearest other one, in metres."""
        return float(np.median([neighbour_spacing(survey.xy) for survey in self.surveys]))

    def histories(self) -> Histories:
        """The same captures without their locations."""
        y = np.full((len(self.counts), self.n_occasions), UNSAMPLED)
        for row, session, detections in zip(y, self.session, self.by_record):
            row[np.flatnonzero(self.surveys[session].effort.any(0))] = 0
            row[detections[:, 0]] = 1
        histories = Histories.build(
            y,
            self.counts,
            lost=self.death >= 0,
            covariates=self.covariates,
            groups=self.groups,
            ids=self.ids,
            source=self.source,
            notes=self.notes,
        )
        return histories.take(self.counts > 0)

    def summary(self) -> pd.DataFrame:
        """Counts by occasion, with the sessions pooled."""
        return self.histories().summary()

    def time_axis(self, labels: Sequence[str], of_periods: bool = False) -> style.TimeAxis:
        names = [survey.name for survey in self.surveys]
        if len(names) == 1 and self.surveys[0].dates:
            return style.TimeAxis.of([self.surveys[0].dates[int(label) - 1] for label in labels])
        if not of_periods or not set(labels) <= set(names):
            return style.TimeAxis.of(labels)
        at = [names.index(label) for label in labels]
        elapsed = None if self.intervals is None else np.append(0, self.intervals.cumsum())[at]
        named = style.TimeAxis.of(labels, elapsed, "session")
        if named.title == "session" and all(survey.dates for survey in self.surveys):
            dated = style.TimeAxis.of([self.surveys[session].dates[0] for session in at])
            return dated if np.all(np.diff(dated.places) > 0) else named
        return named

    def map_of(self, session: int, title: str) -> Panel:
        """One session's detectors, and each animal's path among them."""
        paths = [
            self.places(record) for record in np.flatnonzero((self.session == session) & (self.counts > 0)).tolist()
        ]
        jitter = np.nan_to_num(self.spacing) / 12 if self.spots is None else 0
        return partial(draw_paths, paths, jitter, self.surveys[session].layout, title)

    def panels(self) -> list[Panel]:
        names = [survey.name for survey in self.surveys]
        if len(names) == 1:
            labels = [str(t + 1) for t in range(self.n_occasions)]
            bars = [] if self.kind == "plan" else panels_of(self.histories(), self.time_axis(labels))[1:]
            return [self.map_of(0, "Detectors, and each animal's path"), *bars]
        maps = [self.map_of(session, f"session {name}") for session, name in enumerate(names[:MOST_MAPS])]
        records = pd.DataFrame({"session": self.session, "tag": self.ids}).sort_values("session", kind="stable")
        is_old = records.duplicated("tag").sort_index().to_numpy()
        tallies = {"new tags": self.counts * ~is_old, "seen in an earlier session": self.counts * is_old}
        catch = pd.DataFrame({name: np.bincount(self.session, own) for name, own in tallies.items()})
        axis = self.time_axis(names, of_periods=True)
        return [*maps, partial(draw_bars, catch, axis, axis.title, "animals")]

    def tally_of_distances(self, distances: NDArray) -> pd.Series:
        """Distances in classes that the layout sets: detector spacings, or in a search, halvings of its width."""
        if self.spots is None:
            edges = self.spacing * np.array([0.01, 1.2, 2.1, 3.1, 5.1])
            labels = ["0", "1 spacing", "2", "3", "4 or 5", "further"]
        else:
            corners = self.surveys[0].corners
            edges = np.linalg.norm(corners - corners.mean(0), axis=1).max() / 2.0 ** np.arange(9, 0, -1)
            labels = [*(f"to {edge:.3g} m" for edge in edges), "further"]
        return pd.Series(np.bincount(np.searchsorted(edges, distances), minlength=len(labels)), labels, float)

    def statistics(self) -> dict[str, pd.Series]:
        """Detections per animal, first detections, and distances moved."""
        real = np.flatnonzero(self.counts)
        times = np.array([self.by_record[record][:, 2].sum() for record in real], int)
        frequencies = np.bincount(times.clip(0, 10), minlength=11)[1:]
        frequency_labels = [*map(str, range(1, 10)), "10+"]

        first = np.array([self.by_record[record][0, 0] for record in real], int)
        first_captures = np.bincount(first, minlength=self.n_occasions)

        moves = [np.zeros(0)]
        for record in real[times > 1]:
            east, north = np.diff(self.places(record), axis=0).T
            moves.append(np.hypot(east, north))
        return {
            "capture frequencies": pd.Series(frequencies, frequency_labels, float),
            "first captures": pd.Series(first_captures, range(1, self.n_occasions + 1), float),
            "distances moved": self.tally_of_distances(np.concatenate(moves)),
        }

    def take(self, rows: NDArray) -> Self:
        """The chosen records, by position or by a mask."""
        rows = np.arange(len(self.counts))[rows]
        return replace(self._take(rows), animal=self.animal[rows], session=self.session[rows], death=self.death[rows])

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        return replace(self, covariates=self.covariates_among(keep)), np.arange(len(self.counts))

    def fingerprint(self) -> str:
        animals = sorted(bytes([session % 256]) + rows.tobytes() for session, rows in zip(self.session, self.by_record))
        layout = [survey.layout.tobytes() + survey.effort.tobytes() for survey in self.surveys]
        if self.spots is not None:
            layout += [np.sort(self.spots, axis=0).tobytes(), bytes([self.exclusive])]
        return hashlib.sha256(b"|".join([self.detector.encode(), *animals, *layout])).hexdigest()

    def _facts(self) -> list[str]:
        detectors = "/".join(dict.fromkeys(str(len(survey.xy)) for survey in self.surveys))
        facts = [
            f"{sum(rows[:, 2].sum() for rows in self.by_record)} detections",
            f"{detectors} {'exclusive ' if self.exclusive else ''}{self.detector} detectors",
            f"{self.n_occasions} occasions",
        ]
        n_tags = len(set(self.ids[self.counts > 0]))
        if n_tags < self.n_animals and not self.follows_animals:
            facts.append(f"{n_tags:,} different tags")
        if (self.death >= 0).any():
            facts.append(f"{np.sum(self.death >= 0)} deaths")
        habitat = self.surveys[0].habitat
        if habitat:
            facts.append(f"{len(habitat.points):,} habitat cells of {habitat.cell_area:.4g} ha")
        return facts
