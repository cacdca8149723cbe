"""What the search for bundles needs to know about every node of a tape."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import kernels
from bayescr.interpreter.jit import jit
from bayescr.interpreter.kernels import ADD, CONST, EQ, EXP, FROZEN, GIVEN, LE, LT, MUL, TOP

OF_CONSTANTS = 0  # the shape of every constant


@jit()
def _number_shapes(op: NDArray, a: NDArray, b: NDArray, shape: NDArray, known: NDArray, table: NDArray) -> None:
    """Number the shapes, each after those of its operands. Operands that commute are put in the order of theirs."""
    n_shapes = 1
    for i in range(len(op)):
        code = np.int64(op[i])
        if code == CONST:
            continue
        if code == GIVEN:
            shape[i] = n_shapes
            n_shapes += 1
            continue
        if (code in (ADD, MUL, TOP)) and shape[b[i]] < shape[a[i]]:
            a[i], b[i] = b[i], a[i]
        left, right = np.int64(shape[a[i]]), np.int64(shape[b[i]])
        place = kernels.find(known[0], known[1], known[2], table, code, left, right)
        if table[place] == 0:
            known[0, n_shapes], known[1, n_shapes], known[2, n_shapes] = code, left, right
            table[place] = n_shapes
            n_shapes += 1
        shape[i] = table[place]


@jit()
def _measure(
    op: NDArray, a: NDArray, b: NDArray, uses: NDArray, alike: NDArray, leaves: NDArray, cost: NDArray
) -> None:
    """Count each node's leaves, and the cost of working it out again from nodes that are alone of their shape."""
    for i in range(len(op)):
        if op[i] <= CONST:
            continue
        for operand in (a[i], b[i]):
            leaves[i] += leaves[operand] if op[operand] == op[i] and uses[operand] == 1 else 1
        if alike[i] > 1:
            cost[i] = min(100, 8 + cost[a[i]] if op[i] >= EXP else 1 + cost[a[i]] + cost[b[i]])


@jit()
def _open_up(op: NDArray, a: NDArray, b: NDArray, uses: NDArray, root: int, leaves: NDArray) -> None:
    """Replace a node by its operands, for as long as they have the root's operation and no other use."""
    leaves[0], leaves[1] = a[root], b[root]
    found = 2
    for i in range(len(leaves)):
        while op[leaves[i]] == op[root] and uses[leaves[i]] == 1:
            leaves[found] = b[leaves[i]]
            leaves[i] = a[leaves[i]]
            found += 1


@dataclass(frozen=True)
class Shapes:
    """A tape whose one output is a weighted sum of terms. Each array has an element for each node.

    Attributes
    ----------
    weight
        A node's weight as a term, or 0.
    shape, alike
        Its shape, and how many nodes have that.
    cost
        About how many additions it would take to work it out again, with a bundle of others like it.
    n_leaves
        How many numbers it adds up or compares, through operations like its own that have no other use.
    has_derivative
        Whether the output's derivative reaches it.
    """

    op: NDArray
    a: NDArray
    b: NDArray
    v: NDArray
    weight: NDArray
    shape: NDArray
    alike: NDArray
    cost: NDArray
    uses: NDArray
    n_leaves: NDArray
    has_derivative: NDArray

    @classmethod
    def of(cls, op: NDArray, a: NDArray, b: NDArray, v: NDArray, out: int) -> "Shapes":
        """Study the tape of node `out`."""
        size = len(op)
        a, b = a.astype(np.int32), b.astype(np.int32)
        weight = np.zeros(size)
        weight[out] = 1
        kernels.flatten_sum(op, a, b, v, weight)
        needed = weight != 0
        has_derivative = needed.copy()
        kernels.mark(op, a, b, needed, 0, size)
        kernels.mark(np.where(np.isin(op, [FROZEN, LT, LE, EQ]), np.int8(GIVEN), op), a, b, has_derivative, 0, size)
        op = np.where(needed | (op == GIVEN), op, np.int8(CONST))  # the sum of the terms is no longer needed

        shape = np.full(size, OF_CONSTANTS, np.int32)
        _number_shapes(op, a, b, shape, np.zeros((3, size), np.int32), np.zeros(2 << size.bit_length(), np.int32))
        alike = np.bincount(shape).astype(np.int32)[shape]
        worked_out = op > CONST
        uses = np.bincount(np.concatenate([a[worked_out], b[worked_out]]), minlength=size) + (weight != 0)
        uses = uses.astype(np.int32)
        n_leaves, cost = np.zeros((2, size), np.int32)
        _measure(op, a, b, uses, alike, n_leaves, cost)
        return cls(op, a, b, v, weight, shape, alike, cost, uses, n_leaves, has_derivative)

    def leaves(self, root: int) -> NDArray:
        """The nodes that a node adds up or compares."""
        found = np.empty(self.n_leaves[root], np.int32)
        _open_up(self.op, self.a, self.b, self.uses, root, found)
        return found

    def by_shape(self, nodes: NDArray) -> list[NDArray]:
        """The nodes of each shape among these, in the tape's order."""
        nodes = nodes[np.lexsort((nodes, self.shape[nodes]))]
        shapes = self.shape[nodes]
        starts = [0, *(np.flatnonzero(shapes[1:] != shapes[:-1]) + 1).tolist()]
        return [nodes[start:stop] for start, stop in zip(starts, [*starts[1:], len(nodes)]) if stop > start]
