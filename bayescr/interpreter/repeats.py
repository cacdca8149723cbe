"""Record each distinct row of a large array once.

A row here is a vector along the last axis. A graph with an axis for the animals repeats most of its rows, such as the
chances of moving from one point of a grid to each other. The recorder would find each element to be a repeat, but
finding whole rows is far quicker. The tape is the same either way.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter.jit import jit
from bayescr.interpreter.outside import Nodes, Value

FEWEST_ELEMENTS = 100_000
SHORTEST_ROW = 8


class Repeats(Nodes):
    """Nodes as their distinct `rows`, and `which` of those stands at each place along the other axes."""

    def __init__(self, rows: NDArray, which: NDArray) -> None:
        self.rows = rows
        self.which = which

    @property
    def at(self) -> NDArray:  # type: ignore[override]  # it is worked out, and never set
        """The whole array."""
        return self.rows[self.which]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole array."""
        return (*self.which.shape, self.rows.shape[1])


@jit()
def _number_rows(words: NDArray, table: NDArray, first: NDArray, which: NDArray) -> int:
    """Number the distinct rows as they come, note where each comes first, and give their count."""
    count = 0
    for row in range(len(words)):
        mixed = 0
        for word in words[row]:
            mixed = (mixed ^ word ^ (word >> 32)) * 0x1E3779B97F4A7C15
        place = (mixed >> 24) & (len(table) - 1)
        while table[place] >= 0:
            other = first[table[place]]
            differences = 0
            for column in range(words.shape[1]):
                differences |= words[row, column] ^ words[other, column]
            if differences == 0:
                break
            place = (place + 1) & (len(table) - 1)
        if table[place] < 0:
            table[place], first[count] = count, row
            count += 1
        which[row] = table[place]
    return count


def _distinct(table: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct rows of an array of 8-byte numbers, bit for bit, and which of them is at each place."""
    flat = np.require(table.reshape(-1, table.shape[-1]), requirements=["C", "W"])
    first, which = np.empty((2, len(flat)), np.int64)
    count = _number_rows(flat.view(np.int64), np.full(2 << len(flat).bit_length(), -1), first, which)
    return flat[first[:count]], which.reshape(table.shape[:-1])


def is_large(shape: Sequence[int]) -> bool:
    """Whether an array of this shape is worth looking through."""
    return len(shape) > 1 and shape[-1] >= SHORTEST_ROW and math.prod(shape) >= FEWEST_ELEMENTS


def _as_repeats(value: Value, constant: Callable[[NDArray], NDArray]) -> Repeats:
    if isinstance(value, Repeats):
        return value
    if isinstance(value, Nodes):
        return Repeats(*_distinct(np.asarray(value.at, float)))
    rows, which = _distinct(np.asarray(value, float))
    return Repeats(constant(rows), which)


def elementwise(rule: Callable[..., NDArray], constant: Callable[[NDArray], NDArray], values: list[Value]) -> Repeats:
    """Apply a rule to each distinct combination of the operands' rows. `constant` gives the nodes of plain numbers."""
    operands = [_as_repeats(value, constant) for value in values]
    combinations, which = _distinct(np.stack(np.broadcast_arrays(*(operand.which for operand in operands)), axis=-1))
    return Repeats(rule(*(operand.rows[chosen] for operand, chosen in zip(operands, combinations.T))), which)
