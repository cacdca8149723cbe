"""Centres that move between sessions (Efford and Schofield 2022).

A centre in cell m goes to cell n with probability w(m, n) / Σ_n w(m, n), where w = exp(-d² / 2s²) and the sum is over
the mask. On a grid, w is the product of a factor for the rows and one for the columns, so a move is two small matrix
products. Cells that are not on a grid are taken as the rows of a single column.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bayescr.extend import Mask, ModelError, check_limit

OFF_THE_GRID = 1e-3  # of a cell's side
SLIGHT = 1e-70  # smaller numbers are taken as 0, since arithmetic is very slow on those that underflow


def _on_a_grid(mask: Mask) -> tuple[NDArray, NDArray] | None:
    """Each cell's row and column, and the lengths of a step along each; or None if there is no such grid."""
    along = (mask.points - mask.points[0]) @ mask.axes.T
    steps = np.rint(along / mask.spacing)
    design = np.column_stack([steps, np.ones(len(steps))])
    fitted, *_ = np.linalg.lstsq(design, along)
    sides = np.linalg.norm(fitted[:2], axis=1)
    is_regular = np.abs(design @ fitted - along).max() < OFF_THE_GRID * mask.spacing
    is_square = abs(fitted[0] @ fitted[1]) < OFF_THE_GRID * mask.spacing**2
    if not (is_regular and is_square and np.ptp(steps, axis=0).all() and len(np.unique(steps, axis=0)) == len(steps)):
        return None
    return (steps - steps.min(0)).astype(int), sides


class Lattice:
    """The mask's cells in rows and columns. `place` is where they are among the `size` that `Detectors` lay out."""

    def __init__(self, mask: Mask, place: NDArray, size: int) -> None:
        grid, n_cells = _on_a_grid(mask), len(mask.points)
        shape = np.zeros(2) if grid is None else grid[0].max(0) + 1.0
        if grid is None or shape.prod() * shape.sum() > n_cells**2:
            fix = "Give a habitat whose cells lie on a regular grid, or one with fewer cells."
            check_limit("cells off a grid, with movement", n_cells, fix, ModelError)
            position = np.arange(n_cells)
            self.squares = [cdist(mask.points, mask.points, "sqeuclidean"), np.zeros((1, 1))]
        else:
            steps, sides = grid
            position = steps[:, 0] * int(shape[1]) + steps[:, 1]
            self.squares = [np.square(side * (np.arange(n)[:, None] - np.arange(n))) for n, side in zip(shape, sides)]
        self.shape = (len(self.squares[0]), len(self.squares[1]))
        self.is_real = np.isin(np.arange(size), place)
        self.position = np.zeros(size, int)
        self.position[place] = position
        self.cell = np.zeros(self.shape[0] * self.shape[1], int)
        self.cell[position] = place
        self.is_habitat = np.isin(np.arange(len(self.cell)), position)

    def spread(self, values: NDArray) -> NDArray:
        """Rows of cells as grids, with 0 off the mask."""
        grids = values.take(self.cell, axis=1)
        grids *= self.is_habitat & (np.abs(grids) > SLIGHT * np.abs(grids).max(1, keepdims=True))
        return grids.reshape(-1, *self.shape)

    def gather(self, grids: NDArray) -> NDArray:
        """The reverse."""
        return grids.reshape(len(grids), -1).take(self.position, axis=1) * self.is_real


def _times(grids: NDArray, matrix: NDArray) -> NDArray:
    return (grids.reshape(-1, len(matrix)) @ matrix).reshape(grids.shape)


class Move:
    """The move with one scale. Its methods take rows of cells."""

    def __init__(self, lattice: Lattice, log_scale: float) -> None:
        self.lattice = lattice
        self.ratios = [squares * np.exp(-2 * np.clip(log_scale, -99, 99)) for squares in lattice.squares]  # d² / s²
        self.rows, self.columns = (np.exp(-ratio / 2) * (ratio < -2 * np.log(SLIGHT)) for ratio in self.ratios)
        self.total = self._blurred(lattice.is_real[None] * 1.0) + ~lattice.is_real

    def _blurred(self, values: NDArray) -> NDArray:
        return self.lattice.gather(self.rows @ _times(self.lattice.spread(values), self.columns))

    def _blurred_and_slope(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """Σ w · values, and its derivative for log s."""
        grids = self.lattice.spread(values)
        across = _times(grids, self.columns)
        slope = (self.rows * self.ratios[0]) @ across + self.rows @ _times(grids, self.columns * self.ratios[1])
        return self.lattice.gather(self.rows @ across), self.lattice.gather(slope)

    @cached_property
    def _slope_of_log_total(self) -> NDArray:
        return self._blurred_and_slope(self.lattice.is_real[None] * 1.0)[1] / self.total

    def onwards(self, now: NDArray) -> NDArray:
        """Where animals will be, given where they are."""
        return self._blurred(now / self.total)

    def backwards(self, later: NDArray) -> NDArray:
        """For each cell, the mean of something over the cells to which its animals move."""
        return self._blurred(later) / self.total

    def backwards_and_slope(self, later: NDArray) -> tuple[NDArray, NDArray]:
        """That mean, and its derivative for log s."""
        blurred, slope = self._blurred_and_slope(later)
        mean = blurred / self.total
        return mean, slope / self.total - mean * self._slope_of_log_total


class Moves:
    """The moves of each kind of animal over each interval. With no lattice, centres stay where they are.

    Each method takes rows of cells, the kind of each row, and the interval.
    """

    def __init__(self, lattice: Lattice | None, log_scales: NDArray) -> None:
        self.lattice, self.log_scales = lattice, log_scales
        self._moves: dict[float, Move] = {}

    def _by_scale(self, kinds: NDArray, t: int) -> list[tuple[Move, NDArray]]:
        """Each move, and the rows that make it."""
        assert self.lattice is not None
        scales = self.log_scales[kinds, t]
        found = []
        for scale in np.unique(scales).tolist():
            if scale not in self._moves:
                self._moves[scale] = Move(self.lattice, scale)
            found.append((self._moves[scale], np.flatnonzero(scales == scale)))
        return found

    def onwards(self, now: NDArray, kinds: NDArray, t: int) -> NDArray:
        """See `Move.onwards`."""
        if self.lattice is None:
            return now
        later = np.empty(now.shape)
        for move, rows in self._by_scale(kinds, t):
            later[rows] = move.onwards(now[rows])
        return later

    def backwards(self, later: NDArray, kinds: NDArray, t: int) -> NDArray:
        """See `Move.backwards`."""
        if self.lattice is None:
            return later
        mean = np.empty(later.shape)
        for move, rows in self._by_scale(kinds, t):
            mean[rows] = move.backwards(later[rows])
        return mean

    def pullback(self, now: NDArray, later: NDArray, kinds: NDArray, t: int) -> tuple[NDArray, NDArray]:
        """The derivatives of Σ later · onwards(now): for `now`, and for each row's log s."""
        if self.lattice is None:
            return later, np.zeros(len(now))
        mean, by_scale = np.empty(later.shape), np.empty(len(now))
        for move, rows in self._by_scale(kinds, t):
            mean[rows], slope = move.backwards_and_slope(later[rows])
            by_scale[rows] = np.einsum("rm,rm->r", now[rows], slope)
        return mean, by_scale
