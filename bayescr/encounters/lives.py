"""Spatial captures with one record for each animal, through all the sessions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lives(SpatialCaptures):
    """The occasions of `detections` and `death` are numbered through the whole study, and `session` is the first."""

    intervals: NDArray
    follows_animals = True

    @classmethod
    def of(cls, data: SpatialCaptures, animal: NDArray, covariates: pd.DataFrame, intervals: NDArray) -> Self:
        """Join the records of each session. `animal` is each one's row in `covariates`, or -1 for an empty record.

        Data with no captures get one record with a count of 0.
        """
        real = np.flatnonzero(animal >= 0)
        n_records = max(len(covariates), 1)
        starts = data.session_starts
        record = np.full(data.animal.max() + 1, -1)
        record[data.animal] = np.arange(len(animal))
        is_kept = np.isin(data.detections[:, 0], data.animal[real])
        detections = data.detections[is_kept]
        own = record[detections[:, 0]]
        detections[:, 0], detections[:, 1] = animal[own], detections[:, 1] + starts[data.session[own]]

        first, death = np.full(n_records, len(data.surveys) - 1), np.full(n_records, -1)
        np.minimum.at(first, animal[real], data.session[real])
        dead = real[data.death[real] >= 0]
        death[animal[dead]] = data.death[dead] + starts[data.session[dead]]
        ids = np.full(n_records, "none", object)
        ids[animal[real]] = data.ids[real]
        return cls(
            counts=np.ones(n_records) if len(real) else np.zeros(1),
            covariates=covariates.reset_index(drop=True).reindex(range(n_records)),
            ids=ids.astype(str),
            kind=data.kind,
            source=data.source,
            notes=data.notes,
            detector=data.detector,
            exclusive=data.exclusive,
            surveys=data.surveys,
            detections=detections,
            spots=None if data.spots is None else data.spots[is_kept],
            animal=np.arange(n_records),
            session=first,
            death=death,
            intervals=intervals,
        )

    def session_of(self, occasions: NDArray) -> NDArray:
        """The session of each occasion of the study."""
        return np.searchsorted(self.session_starts, occasions, side="right") - 1

    def records_in(self, session: int) -> NDArray:
        return np.arange(len(self.counts))

    def detections_in(self, record: int, session: int) -> NDArray:
        rows = self.by_record[record]
        return rows[self.session_of(rows[:, 0]) == session] - [self.session_starts[session], 0, 0]

    def places(self, record: int) -> NDArray:
        if self.spots is not None:
            return super().places(record)
        occasion, detector, count = self.by_record[record].T
        xy = [self.surveys[session].xy[k] for session, k in zip(self.session_of(occasion), detector)]
        return np.repeat(np.reshape(xy, (-1, 2)), count, axis=0)

    @cached_property
    def seen_in(self) -> NDArray:
        """By record and session, whether the animal was detected."""
        seen = np.zeros((len(self.counts), len(self.surveys)), bool)
        for row, detections in zip(seen, self.by_record):
            row[self.session_of(detections[:, 0])] = True
        return seen

    @cached_property
    def last(self) -> NDArray:
        """The last session in which each record was detected."""
        return len(self.surveys) - 1 - self.seen_in[:, ::-1].argmax(1)

    def by_animal(self) -> SpatialCaptures:
        """The data as they are read, with a record for each animal in each session."""
        session, record = np.nonzero(self.seen_in.T)
        new_record = np.zeros(self.seen_in.shape, int)
        new_record[record, session] = np.arange(len(record))
        rows = np.concatenate([np.zeros(0, int), *self.rows_by_record])
        own = np.repeat(np.arange(len(self.counts)), [len(rows) for rows in self.rows_by_record])
        detections = self.detections[rows]
        of_row = self.session_of(detections[:, 1])
        detections[:, 0], detections[:, 1] = new_record[own, of_row], detections[:, 1] - self.session_starts[of_row]
        dies = (self.death[record] >= 0) & (session == self.last[record])
        data = SpatialCaptures.build(
            self.surveys,
            session,
            detections,
            self.covariates.take(record),
            self.ids[record],
            np.where(dies, self.death[record] - self.session_starts[session], -1),
            detector=self.detector,
            exclusive=self.exclusive,
            spots=None if self.spots is None else self.spots[rows],
            intervals=self.intervals if len(self.intervals) else None,
        )
        return replace(data, kind=self.kind, source=self.source, notes=self.notes)

    @cached_property
    def rpsv(self) -> float:
        """The root pooled spatial variance within sessions."""
        return self.by_animal().rpsv

    @cached_property
    def shifts(self) -> pd.DataFrame:
        """For each return in a later session: the `distance` between the two mean places, and Σ 1 / detections."""
        found: list[tuple[float, float]] = []
        for record in np.flatnonzero(self.seen_in.sum(1) > 1).tolist():
            occasion, _, count = self.by_record[record].T
            session, places = np.repeat(self.session_of(occasion), count), self.places(record)
            sessions, n = np.unique(session, return_counts=True)
            middles = np.array([places[session == own].mean(0) for own in sessions])
            found += zip(np.hypot(*np.diff(middles, axis=0).T), 1 / n[:-1] + 1 / n[1:])
        return pd.DataFrame(found, columns=["distance", "noise"], dtype=float)

    def histories(self) -> Histories:
        """Whether each animal was detected in each session. An empty record has a capture in the last."""
        y = self.seen_in | (np.arange(len(self.surveys)) == self.session[:, None])
        return Histories(
            y=y.astype(np.int8),
            counts=self.counts,
            lost=self.death >= 0,
            covariates=self.covariates,
            ids=self.ids,
            occasions=tuple(survey.name for survey in self.surveys),
            intervals=self.intervals,
            states=("1",),
            source=self.source,
        )

    def statistics(self) -> dict[str, pd.Series]:
        """Those within the sessions; each session's new animals and returns; and the moves between sessions."""
        found = self.by_animal().statistics()
        if len(self.surveys) == 1:
            return found
        names = [survey.name for survey in self.surveys]
        new = np.bincount(self.session, self.counts, len(names))
        labels = [f"{kind} in {name}" for kind in ("new", "back") for name in names]
        del found["first captures"]
        return found | {
            "new and marked animals": pd.Series(np.append(new, self.counts @ self.seen_in - new), labels),
            "moves between sessions": self.tally_of_distances(self.shifts["distance"].to_numpy()),
        }

    def _facts(self) -> list[str]:
        return [f"{len(self.surveys)} sessions", *super()._facts()] if len(self.surveys) > 1 else super()._facts()
