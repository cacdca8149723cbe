"""Captures with locations."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import UNSAMPLED, Histories
from bayescr.encounters.mask import Mask, Polygons, neighbour_spacing

DETECTORS = ("multi", "single", "proximity", "count")


@dataclass(frozen=True, eq=False)
class Survey:
    """One session's detectors: names, places in metres, effort by occasion, covariates and any habitat.

    `units` are those in which the places were given, if the user said.
    """

    name: str
    detectors: tuple[str, ...]
    xy: NDArray
    effort: NDArray
    covariates: pd.DataFrame
    habitat: Mask | None = None
    polygons: Polygons = ()
    units: str | None = None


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
    """

    detector: str
    surveys: tuple[Survey, ...]
    detections: NDArray
    animal: NDArray
    session: NDArray
    death: NDArray
    kind: str = "spatial"

    @classmethod
    def build(
        cls,
        surveys: Sequence[Survey],
        session: NDArray,
        detections: NDArray,
        covariates: pd.DataFrame,
        ids: NDArray,
        death: NDArray | int = -1,
        **rest: Any,
    ) -> Self:
        """Add a record for each empty session, and make the sessions the groups."""
        n, empty = len(session), np.setdiff1d(np.arange(len(surveys)), session)
        session = np.append(session, empty).astype(int)
        covariates = covariates.reset_index(drop=True).reindex(range(len(session)))
        if n and len(empty):
            covariates.iloc[n:] = covariates.ffill().iloc[n:]
        if len(surveys) > 1:
            covariates["session"] = pd.Categorical.from_codes(session, pd.Index([s.name for s in surveys], dtype=str))
        return cls(
            counts=(np.arange(len(session)) < n).astype(float),
            covariates=covariates,
            surveys=tuple(surveys),
            ids=np.array([*map(str, ids), *["none"] * len(empty)], str),
            groups=("session",) * (len(surveys) > 1),
            session=session,
            detections=detections.astype(np.int64),
            animal=np.arange(len(session)),
            death=np.append(np.broadcast_to(death, n), [-1] * len(empty)).astype(int),
            **rest,
        )

    @property
    def n_occasions(self) -> int:
        """The number of occasions; with several sessions, in the longest."""
        return max(survey.effort.shape[1] for survey in self.surveys)

    @cached_property
    def by_record(self) -> list[NDArray]:
        """Each record's detections in order of time, as rows of occasion, detector and count."""
        ordered = self.detections[np.lexsort(self.detections.T[::-1])]
        ends = np.searchsorted(ordered[:, 0], [self.animal, self.animal + 1])
        return [ordered[start:stop, 1:] for start, stop in ends.T]

    def places(self, record: int) -> NDArray:
        """Where a record's animal was detected, once for each detection."""
        _, detector, count = self.by_record[record].T
        return np.repeat(self.surveys[self.session[record]].xy[detector], count, axis=0)

    @cached_property
    def rpsv(self) -> float:
        """The root pooled spatial variance (Calhoun and Casby 1958): a first guess at sigma, in metres."""
        places = [p - p[0] for p in map(self.places, range(len(self.counts))) if len(p) > 1]
        freedom = 2 * sum(len(p) - 1 for p in places)
        return float(np.sqrt(sum(np.sum((p - p.mean(0)) ** 2) for p in places) / freedom)) if freedom else np.nan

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
        shared = {name: getattr(self, name) for name in ("covariates", "groups", "ids", "source")}
        return Histories.build(y, self.counts, self.death >= 0, **shared).take(self.counts > 0)

    def summary(self) -> pd.DataFrame:
        """Counts by occasion, with the sessions pooled."""
        return self.histories().summary()

    def statistics(self) -> dict[str, pd.Series]:
        """Detections per animal, first detections, and distances moved in detector spacings."""
        real = np.flatnonzero(self.counts)
        times = np.array([self.by_record[r][:, 2].sum() for r in real], int)
        moves = np.concatenate([np.zeros(0), *(np.hypot(*np.diff(self.places(r), axis=0).T) for r in real[times > 1])])
        steps = np.digitize(moves / self.spacing, [0.01, 1.2, 2.1, 3.1, 5.1])
        labels = ["0", "1 spacing", "2", "3", "4 or 5", "further"]
        first = np.array([self.by_record[r][0, 0] for r in real], int)
        return {
            "capture frequencies": pd.Series(
                np.bincount(times.clip(0, 10), minlength=11)[1:], [*map(str, range(1, 10)), "10+"], float
            ),
            "first captures": pd.Series(
                np.bincount(first, minlength=self.n_occasions), range(1, self.n_occasions + 1), float
            ),
            "distances moved": pd.Series(np.bincount(steps, minlength=6), labels, float),
        }

    def take(self, rows: NDArray) -> Self:
        """The chosen records, by position or by a mask."""
        rows = np.arange(len(self.counts))[rows]
        return self._take(rows, animal=self.animal[rows], session=self.session[rows], death=self.death[rows])

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        return replace(self, covariates=self.covariates_among(keep)), np.arange(len(self.counts))

    def fingerprint(self) -> str:
        animals = sorted(bytes([s % 256]) + d.tobytes() for s, d in zip(self.session, self.by_record))
        layout = [survey.xy.tobytes() + survey.effort.tobytes() for survey in self.surveys]
        return hashlib.sha256(b"|".join([self.detector.encode(), *animals, *layout])).hexdigest()

    def _facts(self) -> list[str]:
        detectors = "/".join(dict.fromkeys(str(len(survey.xy)) for survey in self.surveys))
        facts = [
            f"{sum(d[:, 2].sum() for d in self.by_record)} detections",
            f"{detectors} {self.detector} detectors",
            f"{self.n_occasions} occasions",
        ]
        if (self.death >= 0).any():
            facts.append(f"{np.sum(self.death >= 0)} deaths")
        if habitat := self.surveys[0].habitat:
            facts.append(f"{len(habitat.points):,} habitat cells of {habitat.cell_area:.4g} ha")
        return facts
