"""The distinct combinations of detection parameters, and which applies to each animal at each detector."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import SpatialCaptures, distinct_rows
from bayescr.families.spatial.experience import NAIVE, earliest_occasions, experience


class Visits(NamedTuple):
    """A visit is one detector on one occasion. Those that no formula could tell apart are of one kind.

    Attributes
    ----------
    detector, occasion, session, active
        For each kind: a detector that has it, among those of all the sessions in turn; its occasion; its session, which
        tells kinds apart only where a record runs through them all; and whether it has any effort.
    kinds
        For each session, the kind at each detector and occasion.
    """

    detector: NDArray
    occasion: NDArray
    session: NDArray
    active: NDArray
    kinds: list[NDArray]

    @classmethod
    def of(cls, data: SpatialCaptures) -> "Visits":
        """The visits of every session."""
        effort = [of_detector for survey in data.surveys for of_detector in survey.effort]
        detector = np.repeat(np.arange(len(effort)), [len(of_detector) for of_detector in effort])
        occasion = np.concatenate([np.arange(len(of_detector)) for of_detector in effort])
        active = np.concatenate(effort) > 0
        covariates = pd.concat([survey.covariates for survey in data.surveys], ignore_index=True)
        _, like = distinct_rows([pd.factorize(column)[0] for _, column in covariates.items()], len(effort))
        session = np.repeat(np.arange(len(data.surveys)), [survey.effort.size for survey in data.surveys])
        columns = [session * data.follows_animals, like[detector], occasion, active]
        first, kind = distinct_rows(columns, len(detector))
        by_session = np.split(kind, np.cumsum([survey.effort.size for survey in data.surveys[:-1]], dtype=int))
        kinds = [own.reshape(survey.effort.shape) for own, survey in zip(by_session, data.surveys)]
        return cls(detector[first], occasion[first], session[first], active[first], kinds)


def _own_cells(index: NDArray, records: NDArray, kinds: NDArray) -> NDArray:
    """One session's part of an array that broadcasts to records by kinds of visit by experience."""
    if index.shape[1] > 1:
        index = index[:, kinds]
    return index[records] if len(index) > 1 else index


def _distinct(indices: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """A row for each combination of the indices that occurs, and the row of each cell."""
    indices = np.broadcast_arrays(*indices)
    columns = [index.ravel() for index in indices]
    first, of_cell = distinct_rows(columns, indices[0].size)
    return np.column_stack([column[first] for column in columns]), of_cell.reshape(indices[0].shape)


class Combinations:
    """The combinations of g0, σ and z that the formulas allow. They do not depend on θ.

    `indices` are those of the parameters' predictors. `transient` says whether a formula has such a response.

    Attributes
    ----------
    positions
        For each parameter, where each combination's value is among its predictor's `values`.
    by_session, kinds
        For each session, the combination of each of its records, kinds of visit and experiences; and the kind at
        each detector and occasion.
    place
        Each record's place among those of its session.
    """

    def __init__(self, data: SpatialCaptures, indices: Sequence[NDArray], transient: bool) -> None:
        self.transient = transient
        self.data = data
        self.place = np.zeros(len(data.session), int)
        members = [data.records_in(session) for session in range(len(data.surveys))]
        found = []  # for each session: its own combinations, and which of them each cell has
        self.kinds = []
        for records, kinds in zip(members, Visits.of(data).kinds):
            self.place[records] = np.arange(len(records))
            own_kinds, which = np.unique(kinds, return_inverse=True)
            self.kinds.append(which.reshape(kinds.shape))
            found.append(_distinct([_own_cells(index, records, own_kinds) for index in indices]))

        of_all = np.vstack([own for own, _ in found])
        distinct, number = np.unique(of_all, axis=0, return_inverse=True)
        self.positions = list(distinct.T)
        self.by_session = []
        start = 0
        for records, kinds, (own, of_cell) in zip(members, self.kinds, found):
            combination = number.ravel()[start + of_cell]
            self.by_session.append(
                np.broadcast_to(combination, (len(records), kinds.max() + 1, len(earliest_occasions(transient))))
            )
            start += len(own)

    def of_record(self, record: int, session: int) -> tuple[NDArray, NDArray]:
        """By detector and occasion: the combination that the animal met, and that of one like it never caught."""
        combination, kinds = self.by_session[session][self.place[record]], self.kinds[session]
        n_detectors, n_occasions = self.data.surveys[session].effort.shape
        just_here = np.zeros((n_occasions + 1, n_detectors), bool)
        occasions, detectors, _ = self.data.detections_in(record, session).T
        just_here[occasions + 1, detectors] = True
        ever_here = np.logical_or.accumulate(just_here)
        met = experience(ever_here[:-1], just_here[:-1], self.transient).T
        return combination[kinds, met], combination[kinds, NAIVE]

    def naive_kinds(self, session: int) -> tuple[NDArray, NDArray]:
        """Among a session's records: one of each kind that would be missed alike, and each one's kind."""
        naive = self.by_session[session][:, :, NAIVE]
        return distinct_rows([column for column in naive.T if np.any(column != column[0])], len(naive))
