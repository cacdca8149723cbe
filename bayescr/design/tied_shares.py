"""Shares in different sets that have one value, as when a move from A to B is as likely as one from B to A.

Equal multinomial logits would not make them equal, since each is measured against its own set. So each tie in turn
takes a part σ(θ) of the room that earlier ties have left,

    v = σ(θ) · min over its sets of (room in the set / number of its shares in the set),

and the other shares of a set divide the rest by their logits, as usual. Every possible v is reached exactly once.
"""

from functools import reduce

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.space import Space
from bayescr.design.tensors import BIG, Tensor, log_sum_exp, pick

NO_ROOM = 1e-300


class TiedShares:
    """`levels` are the positions of the ties in θ. `index` and `level_of_cell` are the parameter's own.

    Attributes
    ----------
    tie_of_cell
        Each cell's tie, or -1, in an array that broadcasts against the cells.
    index, place_of_cell
        Where each cell, and each distinct free cell, is among the values that `by_set` gives.
    """

    def __init__(self, space: Space, index: NDArray, level_of_cell: NDArray, levels: list[int]) -> None:
        self.levels = levels
        n_shares = space.shape[-1]
        index = np.broadcast_to(index, (*index.shape[:-1], n_shares))
        tie_of_value = np.full(index.max() + 1, -1)
        for tie, level in enumerate(levels):
            tie_of_value[np.flatnonzero(level_of_cell == level)] = tie
        self.tie_of_cell = tie_of_value[index]

        self._sets, set_of_cell = np.unique(index.reshape(-1, n_shares), axis=0, return_inverse=True)
        self._ties = tie_of_value[self._sets]
        self._offset = np.broadcast_to(space.offset, space.shape)[(0,) * (len(space.shape) - 1)]
        self._times = np.unique((self._ties[..., None] == np.arange(len(levels))).sum(1), axis=0)  # by set and tie
        self.index = set_of_cell.reshape(*index.shape[:-1], 1) * n_shares + np.arange(n_shares)
        self.place_of_cell = np.unique(self._sets, return_index=True)[1][: len(level_of_cell)]

    def has_all_the_room(self, tie: int) -> bool:
        """Whether its value is simply σ(θ)."""
        own_sets = self._times[self._times[:, tie] > 0]
        return bool(own_sets[:, : tie + 1].sum(1).max() == 1)

    def _log_values(self, theta: Tensor) -> Tensor:
        """log v for each tie."""
        room = [pt.as_tensor(np.float64(1)) for _ in self._times]
        found = []
        for tie, level in enumerate(self.levels):
            times = self._times[:, tie]
            own_sets = np.flatnonzero(times)
            least = reduce(pt.minimum, [room[own] / float(times[own]) for own in own_sets])
            found.append(pt.log(pt.maximum(least, NO_ROOM)) - pt.softplus(-theta[level]))
            for own in own_sets:
                room[own] = room[own] - float(times[own]) * pt.exp(found[-1])
        return pt.stack(found)

    def applied(self, eta: Tensor, ties: NDArray, theta: Tensor) -> Tensor:
        """Multinomial logits (sets, shares), changed so that the shares which are in `ties` have their values."""
        is_tied = ties >= 0
        log_v = pick(self._log_values(theta), ties.clip(0))
        room = 1 - (pt.exp(log_v) * is_tied).sum(1, keepdims=True)
        others = log_sum_exp(pt.switch(is_tied, -BIG, eta), keepdims=True)
        return pt.switch(is_tied, log_v - pt.log(pt.maximum(room, NO_ROOM)) + others, eta)

    def by_set(self, values: Tensor, theta: Tensor) -> Tensor:
        """The predictors of every distinct set in turn, given the formula's values in the distinct cells."""
        eta = pick(values, self._sets) + self._offset
        return (self.applied(eta, self._ties, theta) - self._offset).ravel()
