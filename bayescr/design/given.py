"""Rows of a parameter whose values come from outside, as they do when a user's own PyMC variables are given.

A cell's predictor is that of its row. If the row holds a covariate at its mean, or is that of the median animal,
the formula still says how far the cell lies from its row:

    η(cell) = given(row) + formula(cell) - formula(row).
"""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.parameter import Effects, Predictor
from bayescr.design.rows import Rows
from bayescr.design.tensors import Tensor, pick
from bayescr.encounters.animals import distinct_rows


@dataclass(frozen=True, eq=False)
class GivenRows:
    """`chosen` marks the free rows that are given, and `eta` holds the predictor of each of those."""

    rows: Rows
    chosen: NDArray
    eta: Tensor

    @property
    def is_whole(self) -> bool:
        """Whether every free row is given."""
        return bool(np.array_equal(self.chosen, self.rows.free))

    def _place_of_cell(self) -> NDArray:
        """Each cell's place in `eta`, or -1 if its row is not given."""
        place_of_row = np.where(self.chosen, self.chosen.cumsum() - 1, -1)
        row = self.rows.row_of_cell()
        is_free = np.isnan(self.rows.parameter.constant)
        return np.where(is_free & (row >= 0), place_of_row[row], -1)

    def predictor(self, own: Predictor, theta: Tensor, effects: Effects) -> Predictor:
        """The formula's predictor, with the given rows in place of its own."""
        index, place = np.broadcast_arrays(own.index, self._place_of_cell())
        if self.rows.held:
            shift = self.eta - self.rows.free_predictors(theta, effects)[np.flatnonzero(self.chosen[self.rows.free])]
            from_formula = np.ones(index.shape, bool)
        else:
            shift = self.eta
            from_formula = place < 0
        index = np.where(from_formula, index, -1)
        first, number = distinct_rows([index.ravel(), place.ravel()], index.size)
        formula_part, given_part = (pt.concatenate([values, np.zeros(1)]) for values in (own.values, shift))
        values = pick(formula_part, index.ravel()[first]) + pick(given_part, place.ravel()[first])  # -1 adds the 0
        return replace(own, values=values, index=number.reshape(index.shape))
