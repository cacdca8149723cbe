"""A tape's value and gradient along given axes as a C function, which a sampler can call without Python.

On a short tape, calling through Python costs more than the gradient does, and lets only one chain run at a time. The
function reads everything from one buffer and keeps nothing between calls, so that chains can share it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numpy.typing import NDArray

from bayescr.interpreter import kernels, lanes, simd
from bayescr.interpreter.jit import c_function, jit
from bayescr.interpreter.run import Tape

# The buffer starts with these numbers. Its arrays follow, each from a multiple of 8 bytes.
N_NODES, OUT, N_RUNS, IS_DIAGONAL, OP, A, B, V, RUNS, ORIGIN, AXES, TURNED, END = range(13)
DONE, NOT_FINITE = 0, 4  # what nutpie expects in return
_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)


@jit()
def _fill(target: NDArray, source: NDArray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@jit()
def _add_rows(total: NDArray, weights: NDArray, matrix: NDArray, is_diagonal: bool) -> None:
    """total += weights · matrix, for a square matrix that is stored flat."""
    size = np.uint64(len(total))
    for i in range(size):
        if is_diagonal:
            total[i] += weights[i] * matrix[i * size + i]
            continue
        for j in range(size):
            total[j] += weights[i] * matrix[i * size + j]


@jit()
def _laid_out(buffer: int, z: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray, NDArray, NDArray]:
    """The buffer's head; the tape's op, a and b; its own copy of v, with a block to spare; room for g; and x."""
    at = carray(buffer, END + 1, np.int64)
    floats = carray(buffer, at[END], np.float64)
    indices = carray(buffer, 2 * at[END], np.uint32)
    op = carray(buffer, 8 * at[END], np.int8)[8 * at[OP] :]
    v = np.empty(at[RUNS] - at[V])
    x = np.empty(len(z))
    _fill(v, floats[at[V] :])
    _fill(x, floats[at[ORIGIN] :])
    _add_rows(x, z, floats[at[TURNED] :], at[IS_DIAGONAL] == 1)
    return at, op, indices[2 * at[A] :], indices[2 * at[B] :], v, np.empty(at[N_NODES]), x


@jit()
def _along_axes(buffer: int, at: NDArray, value: float, g: NDArray, gradient: NDArray) -> int:
    """Turn the gradient to the axes, and say whether the point is possible."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if not np.isfinite(value):
        return NOT_FINITE
    _add_rows(gradient, g[2:], carray(buffer, at[END], np.float64)[at[AXES] :], at[IS_DIAGONAL] == 1)
    return DONE


def _one_by_one(size: int, z: NDArray, gradient: NDArray, value: NDArray, buffer: int) -> int:
    at, op, a, b, v, g, x = _laid_out(buffer, carray(z, size))
    value[0] = kernels.value_and_gradient(op, a, b, v[: len(g)], g, x, at[OUT])
    return _along_axes(buffer, at, value[0], g, carray(gradient, size))


def _in_runs(size: int, z: NDArray, gradient: NDArray, value: NDArray, buffer: int) -> int:
    at, op, a, b, v, g, x = _laid_out(buffer, carray(z, size))
    runs = carray(buffer, at[END], np.int64)[at[RUNS] : at[ORIGIN]].reshape(at[N_RUNS], 3)
    value[0] = lanes.value_and_gradient(op, a, b, v, g, np.empty(len(v)), runs, x, at[OUT])
    return _along_axes(buffer, at, value[0], g, carray(gradient, size))


def _copy(size: int, _: int, z: NDArray, out: NDArray, buffer: int) -> int:
    for i in range(size):
        out[i] = z[i]
    return DONE


@cache
def _compiled(in_runs: bool) -> tuple[CFunc, CFunc]:
    return c_function(_in_runs if in_runs else _one_by_one, _DENSITY), c_function(_copy, _COPY)


@dataclass(frozen=True)
class Callback:
    """The C function of the density, that which copies a draw, and the buffer to pass them."""

    density: CFunc
    copy: CFunc
    buffer: NDArray


def _in_words(array: NDArray) -> NDArray:
    """An array's bytes as whole words of 8."""
    raw = np.ascontiguousarray(array).tobytes()
    return np.frombuffer(raw + bytes(-len(raw) % 8), np.int64)


def along_axes(tape: Tape, origin: NDArray, axes: NDArray) -> Callback:
    """The first output of a tape with no calls, as a function of z, where its inputs are origin + axes · z."""
    runs = np.zeros((0, 3), np.int64) if tape.runs is None else tape.runs
    values = np.append(tape.v, np.zeros(2 * simd.WIDTH))
    parts = [_in_words(array) for array in (tape.op, tape.a, tape.b, values, runs, origin, axes, axes.T)]
    is_diagonal = np.count_nonzero(axes) == np.count_nonzero(axes.diagonal())
    starts = END + 1 + np.cumsum([0, *map(len, parts)])
    head = np.array([len(tape), tape.outputs[0], len(runs), is_diagonal, *starts], np.int64)
    return Callback(*_compiled(tape.runs is not None), np.concatenate([head, *parts]))
