"""One pattern matrix as parameters, and then as a matrix of chances.

A name is a probability, with a cell for each place where it is written. Where a row has several names, or numbers too,
each is kept within what the others leave, so that the rest is never negative. A name that stands more than once in a
row and whose formula tells those places apart is a set of shares instead, on the multinomial logit.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    STATE,
    Cells,
    Limits,
    ModelError,
    Parameter,
    Predictors,
    Space,
    Tensor,
    Words,
    distinct_rows,
    factor,
    listing,
    log,
    log_shares,
    pick,
    place,
    spread,
    survival,
)
from bayescr.families.hidden.patterns import REST, ROUNDING, Pattern

WITHIN_ROW = "its row adds up to at most 1"
MakeSpace = Callable[[str, tuple[int, ...], Words], Space]  # from a name, its further axes and their words


class Step:
    """A pattern with labelled rows and columns. The names in `by_column` have `to` or `move` in their formulas."""

    def __init__(
        self, pattern: Pattern, rows: Sequence[str], columns: Sequence[str], by_column: Collection[str]
    ) -> None:
        self.pattern = pattern
        self.row_labels, self.column_labels = rows, columns
        self.places = {name: np.nonzero(pattern.names == name) for name in pattern.parameters}
        self.is_crowded = (pattern.is_named.sum(1) > 1) | (pattern.room < 1)
        self.shares = [name for name in self.places if name in by_column and self._is_repeated(name)]
        for name in self.shares:
            for row in self.places[name][0]:
                if pattern.room[row] < 1 or not set(pattern.names[row]) <= {name, REST, ""}:
                    raise ModelError(
                        f"The formula for {name} tells apart its cells in one row of {pattern.title}, so its rows can "
                        f"hold only {name}, 0 and '*', and row {row + 1} does not. Give those cells different names."
                    )

    def _is_repeated(self, name: str) -> bool:
        rows, _ = self.places[name]
        return len(set(rows)) < len(rows)

    def _words(self, rows: NDArray, columns: NDArray, ndim: int) -> Words:
        """`state`, `to` and `move`, for cells at these rows and columns."""
        labels = list(self.row_labels)
        used = np.unique(rows)
        for row in used:
            if sum(self.row_labels[other] == self.row_labels[row] for other in used) > 1:
                labels[row] = f"row {row + 1}"
        moves = [f"{labels[row]} to {end}" for row in used for end in self.column_labels]
        state = np.searchsorted(used, rows)
        words = {
            "state": factor([labels[row] for row in used], state, order=STATE),
            "to": factor(self.column_labels, columns, order=STATE),
            "move": factor(moves, state * len(self.column_labels) + columns, along=("state", "to")),
        }
        return spread(words, 2, ndim)

    def spaces(self, make: MakeSpace) -> dict[str, Space]:
        """The cells of each name: by record, time and place; or for shares by record, time, row and column."""
        pattern = self.pattern
        found = {}
        for name, (rows, columns) in self.places.items():
            if name in self.shares:
                used = np.unique(rows)
                every_column = np.arange(pattern.names.shape[1])
                space = make(name, (len(used), len(every_column)), self._words(used[:, None], every_column[None], 4))
                possible = space.possible & (pattern.names[used] != "")
                reference = place(pattern.names[used] == REST, 2, 4)
                found[name] = replace(space, possible=possible, reference=reference, shown=("state", "to"), centre=-1)
            else:
                space = make(name, (len(rows),), self._words(rows, columns, 3))
                found[name] = space
                if self.is_crowded[rows].any():
                    share = np.min(pattern.room[rows] / (pattern.is_named.sum(1)[rows] + 2))
                    found[name] = replace(space, centre=float(LOGIT.apply(share)), limit=WITHIN_ROW)
        return found

    def in_row(self, row: int) -> list[tuple[str, int]]:
        """The names in a row, each with its position among that name's places."""
        return [(name, int(at)) for name, (rows, _) in self.places.items() for at in np.flatnonzero(rows == row)]

    def is_a_departure(self, name: str) -> bool:
        """Whether the rest of a name's row stays where it is, or lives on while the name leads to an end."""
        pattern = self.pattern
        if len(pattern.names) != pattern.names.shape[1]:
            return False
        goes_on = pattern.is_named.sum(1) > 0
        for row, column in zip(*self.places[name]):
            rest = np.argmax(pattern.names[row] == REST)
            if rest == row or (column != row and goes_on[rest] and not goes_on[column]):
                return True
        return False

    def refuse_overfull_rows(self, predictors: Predictors) -> None:
        """Refuse fixed values that leave a row no way to sum to 1."""
        for row in np.flatnonzero(self.is_crowded).tolist():
            cells = [(name, at) for name, at in self.in_row(row) if name not in self.shares]
            fixed = [_at_place(predictors[name].constant, predictors[name].space, at) for name, at in cells]
            total = sum(np.nan_to_num(LOGIT.invert(eta)) for eta in fixed)
            if np.any(total > self.pattern.room[row] + ROUNDING):
                raise ModelError(
                    f"Row {row + 1} of {self.pattern.title} cannot sum to 1 with the values fixed for "
                    f"{listing(dict(cells))}. Lower them."
                )

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        """The most that a name can be: what is left by the numbers, the names before it and the fixed ones after it."""
        own = parameters[name]
        cells, most = [], []
        for row in np.unique(self.places[name][0]):
            if not self.is_crowded[row]:
                continue
            in_row = self.in_row(row)
            indices = [_at_place(parameters[other].index, parameters[other].space, at).ravel() for other, at in in_row]
            own_indices = [index for (other, _), index in zip(in_row, indices) if other == name]
            distinct, _ = distinct_rows(indices, len(indices[0]))
            n_free = np.sum([index[distinct] < own.n_cells for index in own_indices], axis=0)
            distinct, n_free = distinct[n_free > 0], n_free[n_free > 0]
            room = pt.as_tensor(np.full(len(distinct), self.pattern.room[row]))
            for (other, at), index in zip(in_row, indices):
                if other in earlier:
                    room = room - pt.sigmoid(pick(earlier[other].values, index[distinct]))
                else:
                    fixed = _at_place(parameters[other].constant, parameters[other].space, at).ravel()[distinct]
                    room = room - np.nan_to_num(LOGIT.invert(fixed))
            each = pt.maximum(room, 0) / n_free
            cells.append(np.min([index[distinct] for index in own_indices], axis=0))
            most.append(log(each) - log(1 - each))
        return Limits(np.concatenate(cells), None, pt.concatenate(most))

    def cells(self, etas: Mapping[str, Tensor], gaps: Mapping[str, NDArray]) -> list[Cells]:
        """The cells of the matrix, given each name's predictor. A rate in `gaps` is raised to those powers."""
        pattern = self.pattern
        cells: list[Cells] = [
            (row, column, pattern.numbers[row, column]) for row, column in np.argwhere(pattern.numbers)
        ]
        chances, complements = {}, {}
        for name, (rows, columns) in self.places.items():
            if name in self.shares:
                used = np.unique(rows)
                among_used, columns = np.nonzero(pattern.names[used] != "")
                cells.append((used[among_used], columns, pt.exp(log_shares(etas[name]))[:, :, among_used, columns]))
            else:
                _, chances[name], complements[name] = survival(etas[name], gaps.get(name, np.ones(1))[:, None])
                cells.append((rows, columns, chances[name]))

        for row, column in np.argwhere(pattern.names == REST):
            in_row = self.in_row(row)
            if not in_row:
                cells.append((row, column, pattern.room[row]))
            elif not self.is_crowded[row]:
                name, at = in_row[0]
                if name not in self.shares:
                    cells.append((row, column, complements[name][..., at]))
            elif in_row[0][0] not in self.shares:
                rest = pattern.room[row] - sum(chances[name][..., at] for name, at in in_row)
                cells.append((row, column, pt.switch(rest < -ROUNDING, np.nan, pt.maximum(rest, 0))))
        return cells


def _at_place(values: NDArray, space: Space, position: int) -> NDArray:
    """By record and time, the values of a name's cells at one of its places."""
    return np.broadcast_to(values, space.shape)[..., position]
