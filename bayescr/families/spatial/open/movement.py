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
from bayescr.families.spatial.cell_terms import CellPullback, CellTerms, Detectors

OFF_THE_GRID = 1e-3  # of a cell's side
SLIGHT = 1e-50  # smaller terms and weights are raised to this, since arithmetic that underflows is very slow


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
    """The mask's cells in rows and columns, as one block of `size` places, of which the cells have those in `place`."""

    def __init__(self, mask: Mask) -> None:
        grid, n_cells = _on_a_grid(mask), len(mask.points)
        shape = np.zeros(2) if grid is None else grid[0].max(0) + 1.0
        if grid is None or shape.prod() * shape.sum() > n_cells**2:
            fix = "Give a habitat whose cells lie on a regular grid, or one with fewer cells."
            check_limit("cells off a grid, with movement", n_cells, fix, ModelError)
            self.place = np.arange(n_cells)
            self.squares = [cdist(mask.points, mask.points, "sqeuclidean"), np.zeros((1, 1))]
        else:
            steps, sides = grid
            self.place = steps[:, 0] * int(shape[1]) + steps[:, 1]
            self.squares = [np.square(side * (np.arange(n)[:, None] - np.arange(n))) for n, side in zip(shape, sides)]
        self.size = len(self.squares[0]) * len(self.squares[1])
        self.is_habitat = np.isin(np.arange(self.size), self.place) * 1.0


class OnLattice:
    """The terms of some detectors, laid out on a lattice. Every history must have them in every block."""

    def __init__(self, detectors: Detectors, lattice: Lattice) -> None:
        self.detectors, self.is_habitat = detectors, lattice.is_habitat
        self.size, self.place, self.stratum = lattice.size, lattice.place, detectors.stratum
        self.source = np.zeros(self.size, int)  # for each place on the lattice, the detectors' own
        self.source[self.place] = detectors.place
        self.target = np.zeros(detectors.size, int)  # and the reverse
        self.target[detectors.place] = self.place
        self.is_cell = np.isin(np.arange(detectors.size), detectors.place)

    def _laid_out(self, values: NDArray) -> NDArray:
        return values.take(self.source, axis=1) * self.is_habitat

    def _taken_back(self, values: NDArray) -> NDArray:
        return values.take(self.target, axis=1) * self.is_cell

    def terms(self, detection: NDArray, log_stretch: NDArray) -> tuple[CellTerms, CellPullback]:
        """The terms, and their pullback."""
        own, of_terms = self.detectors.terms(detection, log_stretch)
        histories, width = np.arange(len(own.log_scale)), own.values.shape[1]
        by_history = own.values.reshape(-1, len(histories), width).swapaxes(0, 1).reshape(len(histories), -1)
        top = by_history.max(1, keepdims=True)
        values = self._laid_out(np.maximum(by_history / top, SLIGHT))

        def pullback(d_log_values: NDArray, d_exposure: NDArray) -> tuple[NDArray, NDArray]:
            by_block = self._taken_back(d_log_values).reshape(len(histories), -1, width).swapaxes(0, 1)
            return of_terms(by_block.reshape(-1, width), self._taken_back(d_exposure))

        log_scale, missed, seen = (
            own.log_scale + np.log(top[:, 0]),
            self._laid_out(own.missed),
            self._laid_out(own.seen),
        )
        return CellTerms(values, histories, np.zeros_like(histories), log_scale, missed, seen), pullback


class Move:
    """The move with one scale. Its methods take rows of cells, and leave meaningless values off the habitat."""

    def __init__(self, lattice: Lattice, log_scale: float) -> None:
        self.is_habitat = lattice.is_habitat
        self.ratios = [squares * np.exp(-2 * np.clip(log_scale, -99, 99)) for squares in lattice.squares]  # d² / s²
        self.rows, self.columns = (np.maximum(np.exp(-ratio / 2), SLIGHT) for ratio in self.ratios)
        self.total = self._blurred(self.is_habitat[None])[0]
        self.share = self.is_habitat / self.total

    def _across(self, values: NDArray, matrix: NDArray) -> NDArray:
        return (values.reshape(-1, len(matrix)) @ matrix).reshape(len(values), len(self.rows), len(matrix))

    def _blurred(self, values: NDArray) -> NDArray:
        return (self.rows @ self._across(values, self.columns)).reshape(values.shape)

    def _blurred_and_slope(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """Σ w · values, and its derivative for log s."""
        across = self._across(values, self.columns)
        slope = (self.rows * self.ratios[0]) @ across
        slope += self.rows @ self._across(values, self.columns * self.ratios[1])
        return (self.rows @ across).reshape(values.shape), slope.reshape(values.shape)

    @cached_property
    def _slope_of_log_total(self) -> NDArray:
        return self._blurred_and_slope(self.is_habitat[None])[1] / self.total

    def onwards(self, now: NDArray) -> NDArray:
        """Where animals will be, given where they are."""
        return self._blurred(now * self.share)

    def backwards(self, later: NDArray) -> NDArray:
        """For each cell, the mean of something where its animals move to. That must be 0 off the habitat."""
        return self._blurred(later) * self.share

    def pullback(self, now: NDArray, later: NDArray) -> tuple[NDArray, NDArray]:
        """The derivatives of Σ later · onwards(now): for `now`, and for each row's log s."""
        mean, slope = self._blurred_and_slope(later)
        slope -= mean * self._slope_of_log_total
        mean *= self.share
        return mean, np.einsum("rm,rm,m->r", now, slope, self.share)


class Moves:
    """The moves of each kind of animal over each interval. With no lattice, centres stay where they are.

    Each method takes rows of cells, the kind of each row, and the interval.
    """

    def __init__(self, lattice: Lattice | None, log_scales: NDArray) -> None:
        self.lattice, self.log_scales = lattice, log_scales
        self._moves: dict[float, Move] = {}

    def _by_scale(self, kinds: NDArray, t: int) -> list[tuple[Move, NDArray | slice]]:
        """Each move, and the rows that make it."""
        assert self.lattice is not None
        scales = self.log_scales[kinds, t]
        distinct = np.unique(scales).tolist()
        found: list[tuple[Move, NDArray | slice]] = []
        for scale in distinct:
            if scale not in self._moves:
                self._moves[scale] = Move(self.lattice, scale)
            found.append((self._moves[scale], np.flatnonzero(scales == scale) if len(distinct) > 1 else slice(None)))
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
        """See `Move.pullback`."""
        if self.lattice is None:
            return later, np.zeros(len(now))
        mean, by_scale = np.empty(later.shape), np.empty(len(now))
        for move, rows in self._by_scale(kinds, t):
            mean[rows], by_scale[rows] = move.pullback(now[rows], later[rows])
        return mean, by_scale
