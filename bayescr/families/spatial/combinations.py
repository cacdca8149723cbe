"""The distinct combinations of detection parameters, and which applies to each animal at each detector."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Predictor, SpatialCaptures, distinct_rows

NAIVE, ELSEWHERE, HERE = range(3)  # at a detector: never caught, caught before only at others, caught before at this


class Combinations:
    """The combinations of g0, σ and z that the formulas allow. They do not depend on θ.

    Attributes
    ----------
    positions
        For each parameter, where each combination's value is among its predictor's `values`.
    by_session
        For each session, the combination of each record, detector, occasion and experience.
    """

    def __init__(self, data: SpatialCaptures, predictors: Sequence[Predictor]) -> None:
        self.data = data
        indices = np.broadcast_arrays(*[predictor.index for predictor in predictors])
        columns = [index.ravel() for index in indices]
        distinct, combination = distinct_rows(columns, indices[0].size)
        self.positions = [column[distinct] for column in columns]

        of_cell = np.broadcast_to(combination.reshape(indices[0].shape), predictors[0].space.shape)
        self.by_session = []
        start = 0
        for survey in data.surveys:
            stop = start + survey.effort.size
            self.by_session.append(of_cell[:, start:stop].reshape(len(of_cell), *survey.effort.shape, 3))
            start = stop

    def of_record(self, record: int) -> tuple[NDArray, NDArray]:
        """By detector and occasion: the combination that the animal met, and that of one like it never caught."""
        combination = self.by_session[self.data.session[record]][record]
        experience = np.full(combination.shape[:2], NAIVE)
        for t, detector, _ in self.data.by_record[record]:
            experience[:, t + 1 :] = np.maximum(experience[:, t + 1 :], ELSEWHERE)
            experience[detector, t + 1 :] = HERE
        own = np.take_along_axis(combination, experience[..., None], 2)[..., 0]
        return own, combination[..., NAIVE]
