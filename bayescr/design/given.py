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


def _pick_or_zero(values: Tensor, places: NDArray) -> Tensor:
    """The values at these places, and 0 where the place is -1."""
    return pick(pt.concatenate([values, np.zeros(1)]), places)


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
        parameter = self.rows.parameter
        if self.rows.held:
            chosen_among_free = np.flatnonzero(self.chosen[self.rows.free])
            shift = parameter.to_chosen_link(self.eta) - self.rows.free_predictors(theta, effects)[chosen_among_free]
        else:
            shift = self.eta
            index = np.where(place < 0, index, -1)  # a cell that is given takes nothing from the formula
        first, number = distinct_rows([index.ravel(), place.ravel()], index.size)
        formula_part = _pick_or_zero(own.values, index.ravel()[first])
        given_part = _pick_or_zero(shift, place.ravel()[first])
        values = formula_part + given_part
        if self.rows.held and parameter.link is not None:
            moved = parameter.to_own_link(parameter.to_chosen_link(formula_part) + given_part)
            values = pt.switch(place.ravel()[first] < 0, formula_part, moved)
        return replace(own, values=values, index=number.reshape(index.shape))
