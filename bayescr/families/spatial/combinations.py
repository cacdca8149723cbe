"""The distinct combinations of detection parameters, and which applies to each animal at each detector."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Predictor, SpatialCaptures, distinct_rows

NAIVE, ELSEWHERE, HERE = range(3)  # at a detector: never caught, caught before only at others, caught before at this


def _own_cells(index: NDArray, records: NDArray, visits: slice) -> NDArray:
    """One session's part of an array that broadcasts to records by visits by experience."""
    if index.shape[1] > 1:
        index = index[:, visits]
    return index[records] if len(index) > 1 else index


def _distinct(indices: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """A row for each combination of the indices that occurs, and the row of each cell."""
    indices = np.broadcast_arrays(*indices)
    columns = [index.ravel() for index in indices]
    first, of_cell = distinct_rows(columns, indices[0].size)
    return np.column_stack([column[first] for column in columns]), of_cell.reshape(indices[0].shape)


class Combinations:
    """The combinations of g0, σ and z that the formulas allow. They do not depend on θ.

    Attributes
    ----------
    positions
        For each parameter, where each combination's value is among its predictor's `values`.
    by_session
        For each session, the combination of each of its records, and each detector, occasion and experience.
    place
        Each record's place among those of its session.
    """

    def __init__(self, data: SpatialCaptures, predictors: Sequence[Predictor]) -> None:
        self.data = data
        self.place = np.zeros(len(data.session), int)
        members = [np.flatnonzero(data.session == session) for session in range(len(data.surveys))]
        found = []  # for each session: its own combinations, and which of them each cell has
        start = 0
        for records, survey in zip(members, data.surveys):
            self.place[records] = np.arange(len(records))
            visits = slice(start, start + survey.effort.size)
            found.append(_distinct([_own_cells(predictor.index, records, visits) for predictor in predictors]))
            start = visits.stop

        of_all = np.vstack([own for own, _ in found])
        distinct, number = np.unique(of_all, axis=0, return_inverse=True)
        self.positions = list(distinct.T)
        self.by_session = []
        start = 0
        for records, survey, (own, of_cell) in zip(members, data.surveys, found):
            combination = number.ravel()[start + of_cell]
            combination = np.broadcast_to(combination, (len(records), survey.effort.size, 3))
            self.by_session.append(combination.reshape(len(records), *survey.effort.shape, 3))
            start += len(own)

    def of_record(self, record: int) -> tuple[NDArray, NDArray]:
        """By detector and occasion: the combination that the animal met, and that of one like it never caught."""
        combination = self.by_session[self.data.session[record]][self.place[record]]
        experience = np.full(combination.shape[:2], NAIVE)
        for t, detector, _ in self.data.by_record[record]:
            experience[:, t + 1 :] = np.maximum(experience[:, t + 1 :], ELSEWHERE)
            experience[detector, t + 1 :] = HERE
        own = np.take_along_axis(combination, experience[..., None], 2)[..., 0]
        return own, combination[..., NAIVE]
