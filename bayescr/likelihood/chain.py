"""A hidden Markov chain: where an animal starts, how it moves between states, and what is seen of it in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from bayescr.design.tensors import Tensor
from bayescr.encounters.histories import UNKNOWN, UNSAMPLED

NOT_SEEN = 0  # the first event of every chain
Cells = tuple[ArrayLike, ArrayLike, Tensor | NDArray | float]  # a row, a column and a chance; or several of each


def along_last(x: Tensor, positions: NDArray) -> Tensor:
    """x[..., positions]."""
    return x[..., pt.as_tensor(positions)]


def members_of(owner: NDArray, chosen: NDArray) -> NDArray:
    """For each chosen owner, the positions that are its own, padded with -1."""
    own = [np.flatnonzero(owner == one) for one in chosen]
    members = np.full((len(chosen), max(1, *map(len, own))), -1)
    for row, positions in enumerate(own):
        members[row, : len(positions)] = positions
    return members


def of_like_size(owner: NDArray, n_owners: int) -> list[NDArray]:
    """The owners in one set, or in two if a few have far more members than the rest, as death has ways into it."""
    sizes = np.bincount(owner, minlength=n_owners)
    is_large = sizes > 2 * max(sizes.mean(), 1)
    return [np.flatnonzero(chosen) for chosen in (~is_large, is_large) if chosen.any()]


def in_own_order(parts: Sequence[Tensor], sets: Sequence[NDArray]) -> Tensor:
    """The sums for each set of owners, joined along the last axis."""
    if len(parts) == 1:
        return parts[0]
    return along_last(pt.concatenate(parts, axis=-1), np.argsort(np.concatenate(sets)))


def add_by(values: Tensor, owner: NDArray, n_owners: int) -> Tensor:
    """Add up the last axis within owners."""
    sets = of_like_size(owner, n_owners)
    sums = []
    for chosen in sets:
        members = members_of(owner, chosen)
        sums.append((along_last(values, members) * (members >= 0)).sum(-1))
    return in_own_order(sums, sets)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix of chances for each record and time, which holds only the cells that are not always 0.

    Attributes
    ----------
    rows, columns : (cells,)
        Where each cell lies in a matrix of this `shape`.
    chances : (records, times, cells)
        The chance of the cell's column, given its row.
    """

    rows: NDArray
    columns: NDArray
    chances: Tensor
    shape: tuple[int, int]

    @classmethod
    def of(cls, shape: tuple[int, int], size: tuple[int, int], cells: Sequence[Cells]) -> "Matrix":
        """A matrix from its cells, each as (row, column, chance). `size` is the number of records and of times.

        A chance is a number, or has an axis for the records and one for the times. Several cells can be given at once,
        by arrays of rows or of columns, and chances with a further axis.
        """
        all_rows, all_columns, chances = [], [], []
        for row, column, chance in cells:
            rows, columns = np.broadcast_arrays(row, column)
            tensor = pt.as_tensor(chance)
            if rows.ndim == 0 and tensor.ndim > 0:
                tensor = tensor[..., None]
            all_rows.append(rows.ravel())
            all_columns.append(columns.ravel())
            if rows.size:
                chances.append(pt.alloc(tensor.astype("float64"), *size, rows.size))
        return cls(np.concatenate(all_rows), np.concatenate(all_columns), pt.concatenate(chances, axis=2), shape)

    def then(self, later: "Matrix") -> "Matrix":
        """The product of this step and the next."""
        first, second = np.nonzero(self.columns[:, None] == later.rows)
        products = along_last(self.chances, first) * along_last(later.chances, second)
        ends = np.column_stack([self.rows[first], later.columns[second]])
        cells, cell_of_product = np.unique(ends, axis=0, return_inverse=True)
        chances = add_by(products, cell_of_product, len(cells))
        return Matrix(cells[:, 0], cells[:, 1], chances, (self.shape[0], later.shape[1]))

    def row_totals(self, chosen: NDArray) -> Tensor:
        """(records, times, rows): the sum over the chosen cells of each row."""
        return add_by(self.chances * chosen, self.rows, self.shape[0])


@dataclass(frozen=True, eq=False)
class Chain:
    """A family's hidden states, with the history of each record.

    Attributes
    ----------
    states
        The name under which each hidden state is reported. Several may share one.
    initial : (records, states)
        The chance of each state on the record's `start`.
    moves
        From each state to the next, over each interval.
    events
        From each state to what is seen, on each occasion. Column 0 is for an animal that is not seen.
    y : (records, T)
        The column of `events` that happened; or UNSAMPLED if nothing is known, or UNKNOWN for any but column 0.
    start, end : (records,)
        The first and last occasions on which the record is followed.
    occasions
        The labels of the occasions that are reported. The chain may have one more.
    """

    states: tuple[str, ...]
    initial: Tensor
    moves: Matrix
    events: Matrix
    y: NDArray
    start: NDArray
    end: NDArray
    occasions: tuple[str, ...]

    @cached_property
    def emission(self) -> Tensor:
        """P(y | state), by record, occasion and state."""
        y = self.y[..., None]
        columns = self.events.columns
        happened = (columns == y) | ((y == UNKNOWN) & (columns != NOT_SEEN))
        return self.events.row_totals(happened) + (y == UNSAMPLED)

    @cached_property
    def at_start(self) -> Tensor:
        """The chance of each state and of the first event, by record and state."""
        return self.initial * self.emission[pt.as_tensor(np.arange(len(self.y))), pt.as_tensor(self.start)]

    @cached_property
    def steps(self) -> Tensor:
        """The chance of each move and of the event after it, by record, interval and cell of `moves`."""
        return self.moves.chances * along_last(self.emission[:, 1:], self.moves.columns)

    def never_seen(self) -> "Chain":
        """The same chain for an animal like each record that is missed on every occasion."""
        T = self.y.shape[1]
        return replace(self, y=np.full_like(self.y, NOT_SEEN), end=np.full_like(self.end, T - 1))
