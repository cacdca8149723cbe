"""Run a short tape at many points at once, with one point in each lane of a vector."""

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import elementary, simd
from bayescr.interpreter.bundles import machine
from bayescr.interpreter.bundles.machine import COPY, FUNCTION, PRODUCT, Program
from bayescr.interpreter.kernels import ADD, CONST, EQ, EXP, FROZEN, LE, LT, MUL, ONE, SUB, ZERO

LANES = 16
# Operations. A shorter tape would not repay compiling the machine, and a longer one would wait for memory.
SHORTEST_TAPE, LONGEST_TAPE = 4000, 100_000
FEWEST_POINTS = 100


def is_worthwhile(operations: int, points: int) -> bool:
    """Whether a tape is quicker this way."""
    return SHORTEST_TAPE <= operations <= LONGEST_TAPE and points >= FEWEST_POINTS


def _rows(*columns: NDArray | int) -> NDArray:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int32)


class ManyPoints:
    """A tape with no calls as a program for the machine. It gives the gradient of node `out`, if there is one.

    The memory has a vector for each node, then vectors of slopes and of derivatives, and last the number -1.
    """

    def __init__(self, op: NDArray, a: NDArray, b: NDArray, v: NDArray, n_inputs: int, out: int | None = None) -> None:
        self.inputs = slice(2, 2 + n_inputs)
        size = len(op)
        nodes = np.flatnonzero(op > CONST)
        code, left, right = op[nodes], a[nodes].astype(np.int64), b[nodes].astype(np.int64)
        if out is None:  # no slope is used, so all go to one place
            slopes = np.full(len(nodes), size)
            self.first_derivative = size + 2
        else:
            n_slopes = np.where(np.isin(code, [ADD, SUB, MUL]), 0, np.where(code >= EXP, 1, 2))
            slopes = size + np.cumsum(n_slopes) - n_slopes
            self.first_derivative = size + int(n_slopes.sum())
        end = self.first_derivative + (0 if out is None else size)
        self.memory = simd.aligned((end + 1) * LANES // simd.WIDTH + 1).ravel()
        self.vectors = self.memory[: (end + 1) * LANES].reshape(-1, LANES)
        self.vectors[:size] = v[:, None]
        self.vectors[end] = -1

        is_function = np.isin(code, elementary.FUNCTIONS)
        kind = np.select([is_function, code == FROZEN], [FUNCTION, COPY], code)
        last = np.where(is_function, code, LANES * right)
        parts = [_rows(kind, LANES, LANES * nodes, LANES * left, last, LANES * slopes)]
        if out is not None:
            parts.append(_rows(COPY, LANES, LANES * (self.first_derivative + out), LANES * ONE, 0, 0))
            cases = [np.isin(code, [ADD, SUB]), code == MUL]
            by_left = np.select(cases, [ONE, right], slopes)
            by_right = np.select(cases, [np.where(code == ADD, ONE, end), left], slopes + 1)
            passes = ~np.isin(code, [FROZEN, LT, LE, EQ])
            used = np.column_stack([passes & (op[left] != CONST), passes & (op[right] != CONST) & (code < EXP)])
            edges = np.stack([np.column_stack(pair) for pair in ((nodes, nodes), (left, right), (by_left, by_right))])
            parts.append(self._backward(*edges[:, used & (nodes <= out)[:, None]][:, ::-1]))
        no_tape = np.zeros(0, np.uint32)
        self.program = Program(np.vstack(parts), no_tape, np.zeros(0, np.int8), no_tape, no_tape, 0, 0)

    def _backward(self, nodes: NDArray, operands: NDArray, slopes: NDArray) -> NDArray:
        """Pass each node's derivative to an operand. The first that an operand gets replaces what it had."""
        targets = self.first_derivative + operands
        so_far = targets.copy()
        so_far[np.unique(operands, return_index=True)[1]] = ZERO
        sources = self.first_derivative + nodes
        return _rows(PRODUCT, LANES, LANES * targets, LANES * sources, LANES * slopes, LANES * so_far)

    def read(self, xs: NDArray, vectors: NDArray) -> NDArray:
        """These vectors of the memory, at each row of inputs."""
        found = np.empty((len(xs), len(vectors)))
        for start in range(0, len(xs), LANES):
            points = np.minimum(np.arange(start, start + LANES), len(xs) - 1)  # the last point fills any spare lanes
            self.vectors[self.inputs] = xs[points].T
            machine.run(self.program, self.memory)
            found[start : start + LANES] = self.vectors.take(vectors, axis=0).T[: len(xs) - start]
        return found

    def gradients(self, xs: NDArray, out: int) -> tuple[NDArray, NDArray]:
        """Node `out` and its gradient at each row of inputs. The value is -inf where either is not finite."""
        found = self.read(xs, np.append(out, self.first_derivative + np.arange(2, self.inputs.stop)))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(np.isfinite(found.sum(axis=1)), found[:, 0], -np.inf), found[:, 1:]
