"""Run a long tape in runs of like operations, with vector exponentials and logarithms.

Sorting a tape by depth, and then by operation, puts like operations side by side, wherever their operands are. Each run
is then a loop with no branch, and its exponentials and logarithms are taken a block at a time, with their derivatives.
A stretch with any number out of the usual range is left to the scalar kernel, so that infinities and NaN behave as they
do there.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import elementary, simd
from bayescr.interpreter.jit import inner, jit, whole
from bayescr.interpreter.kernels import ADD, CONST, MAX, MUL, SUB, TOP, forward, reverse

# The kinds of run, beside the operations: c · x, c + x and c - x for a constant c; one that is taken in blocks; and
# short runs joined together, which are left to the scalar kernel.
SCALE, SHIFT, FROM_CONSTANT, IN_BLOCKS, MIXED = range(32, 37)
SHORTEST = 3  # a shorter run is quicker one by one
STRETCH = 64  # elements whose functions are taken together


@inner
def _forward(op: NDArray, a: NDArray, b: NDArray, v: NDArray, slope: NDArray, runs: NDArray) -> None:
    """Fill v. A block may write past the end of its run, where the values are yet to come."""
    for run in range(len(runs)):
        kind, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        if kind in (MUL, SCALE):
            for i in range(start, stop):
                v[i] = v[a[i]] * v[b[i]]
        elif kind in (ADD, SHIFT):
            for i in range(start, stop):
                v[i] = v[a[i]] + v[b[i]]
        elif kind in (SUB, FROM_CONSTANT):
            for i in range(start, stop):
                v[i] = v[a[i]] - v[b[i]]
        elif kind in (MAX, TOP):
            for i in range(start, stop):
                x, y = v[a[i]], v[b[i]]
                v[i] = x if x >= y or math.isnan(x) else y
        elif kind == IN_BLOCKS:
            for i in range(start, stop):
                v[i] = v[a[i]]
            simd.store(v, runs[run, 2], simd.narrow(v[start]))
            for first in range(runs[run, 1], runs[run, 2], STRETCH):
                last = min(first + STRETCH, runs[run, 2])
                if not elementary.apply(whole(op[start]), v, first, first, slope, first, last - first):
                    forward(op, a, b, v, first, last)
                    slope[first] = np.nan  # so that the way back is scalar too
        else:
            forward(op, a, b, v, runs[run, 1], runs[run, 2])


@inner
def _reverse(op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, slope: NDArray, runs: NDArray) -> None:
    """Pass the derivatives back. As in the scalar kernel, a derivative of 0 passes nothing on, not even NaN."""
    for run in range(len(runs) - 1, -1, -1):
        kind, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        if kind == MUL:
            for i in range(start, stop):
                w, j, k = g[i], a[i], b[i]
                if w != 0:
                    g[j] += w * v[k]
                    g[k] += w * v[j]
        elif kind == ADD:
            for i in range(start, stop):
                w = g[i]
                g[a[i]] += w
                g[b[i]] += w
        elif kind == SCALE:
            for i in range(start, stop):
                if g[i] != 0:
                    g[b[i]] += g[i] * v[a[i]]
        elif kind == SHIFT:
            for i in range(start, stop):
                g[b[i]] += g[i]
        elif kind == FROM_CONSTANT:
            for i in range(start, stop):
                g[b[i]] -= g[i]
        elif kind == SUB:
            for i in range(start, stop):
                w = g[i]
                g[a[i]] += w
                g[b[i]] -= w
        elif kind == IN_BLOCKS:
            for first in range(runs[run, 1], runs[run, 2], STRETCH):
                last = min(first + STRETCH, runs[run, 2])
                if math.isnan(slope[first]):
                    reverse(op, a, b, v, g, first, last)
                    continue
                for i in range(np.uint64(first), np.uint64(last)):
                    g[a[i]] += g[i] * slope[i]
        else:
            reverse(op, a, b, v, g, runs[run, 1], runs[run, 2])


@jit(_nrt=False)
def value_and_gradient(
    op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, slope: NDArray, runs: NDArray, x: NDArray, out: int
) -> float:
    """As the scalar kernel's, for a sorted tape whose arrays have a block to spare at their end."""
    for i in range(len(x)):
        v[2 + i] = x[i]
    _forward(op, a, b, v, slope, runs)
    for i in range(len(g)):
        g[i] = 0.0
    g[out] = 1.0
    _reverse(op, a, b, v, g, slope, runs)
    total = v[out]
    for i in range(len(x)):
        total += g[2 + i]
    return v[out] if math.isfinite(total) else -np.inf


@jit(_nrt=False)
def _depths(op: NDArray, a: NDArray, b: NDArray, depth: NDArray) -> None:
    """How many operations, at most, lie between each node and the inputs."""
    for i in range(len(op)):
        if op[i] > CONST:
            depth[i] = 1 + max(depth[a[i]], depth[b[i]])


def in_runs(op: NDArray, a: NDArray, b: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The order that sorts a tape into runs, each node's operands, and each run's kind, start and stop."""
    is_constant = op == CONST
    turned = np.isin(op, [ADD, MUL]) & is_constant[b]
    a, b = np.where(turned, b, a), np.where(turned, a, b)
    kind = op.astype(np.int64)
    for code, with_constant in ((MUL, SCALE), (ADD, SHIFT), (SUB, FROM_CONSTANT)):
        kind[(op == code) & is_constant[a]] = with_constant
    depth = np.zeros(len(op), np.int64)
    _depths(op, a, b, depth)
    key = np.where(op > CONST, 64 * depth + kind, 0)  # the inputs and the first constants keep their places
    order = np.argsort(key, kind="stable")

    starts = np.flatnonzero(np.diff(key[order], prepend=0))
    stops = np.append(starts[1:], len(op))
    kinds = kind[order[starts]]
    kinds[np.isin(kinds, elementary.FUNCTIONS)] = IN_BLOCKS
    is_short = stops - starts < SHORTEST
    kinds[is_short] = MIXED
    begins = ~(is_short & np.append(False, is_short[:-1]))
    kinds, starts = kinds[begins], starts[begins]
    return order, a, b, np.column_stack([kinds, starts, np.append(starts[1:], len(op))])
