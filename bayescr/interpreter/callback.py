"""A tape's value and gradient along given axes as a C function, which a sampler can call without Python.

Calling through Python can cost more than the gradient does, and lets only one chain run at a time. The function finds
its arrays in one directory, and each thread that calls it has working memory of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike, NDArray

from bayescr.interpreter import kernels, lanes, simd
from bayescr.interpreter.bundles import machine
from bayescr.interpreter.jit import c_function, jit
from bayescr.interpreter.pointers import ADDRESS, LENGTH, directory, own_memory, pointer
from bayescr.interpreter.run import Tape

# The rows of the directory. STEPS are a tape's runs or a program's instructions.
ORIGIN, AXES, TURNED, OWNERS, MEMORIES, VALUES, OP, A, B, STEPS, PLACES, NUMBERS, N_ROWS = range(13)
OUT, HALF = range(2)  # among the numbers
DONE, NOT_FINITE = 0, 4  # what nutpie expects in return
_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)


@jit()
def _array(rows: NDArray, row: int, dtype: type) -> NDArray:
    return carray(pointer(rows[row, ADDRESS]), rows[row, LENGTH], dtype)


@jit()
def _add_rows(total: NDArray, weights: NDArray, matrix: NDArray) -> None:
    """total += weights · matrix, for a square matrix that is stored flat, or as its diagonal."""
    size = np.uint64(len(total))
    if len(matrix) == size:
        for i in range(size):
            total[i] += weights[i] * matrix[i]
        return
    for i in range(size):
        weight = weights[i]
        for j in range(size):
            total[j] += weight * matrix[i * size + j]


@jit()
def _laid_out(data: int, z: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray, NDArray, NDArray]:
    """The directory and its numbers; the tape's op, a and b; this thread's memory; and x, at the end of that."""
    rows = carray(data, (N_ROWS, 2), np.int64)
    owners, memories = _array(rows, OWNERS, np.int64), _array(rows, MEMORIES, np.float64)
    memory = own_memory(owners, memories, _array(rows, VALUES, np.float64))
    x, origin = memory[len(memory) - len(z) :], _array(rows, ORIGIN, np.float64)
    for i in range(len(x)):
        x[i] = origin[i]
    _add_rows(x, z, _array(rows, TURNED, np.float64))
    op, a, b = _array(rows, OP, np.int8), _array(rows, A, np.uint32), _array(rows, B, np.uint32)
    return rows, _array(rows, NUMBERS, np.int64), op, a, b, memory, x


@jit()
def _along_axes(rows: NDArray, value: float, by_input: NDArray, gradient: NDArray) -> int:
    """Turn the gradient to the axes, and say whether the point is possible."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if not np.isfinite(value):
        return NOT_FINITE
    _add_rows(gradient, by_input, _array(rows, AXES, np.float64))
    return DONE


def _one_by_one(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    rows, numbers, op, a, b, memory, x = _laid_out(data, carray(z, size))
    v, g = memory[: len(op)], memory[len(op) : 2 * len(op)]
    value[0] = kernels.value_and_gradient(op, a, b, v, g, x, numbers[OUT])
    return _along_axes(rows, value[0], g[2:], carray(gradient, size))


def _in_runs(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    rows, numbers, op, a, b, memory, x = _laid_out(data, carray(z, size))
    runs = carray(pointer(rows[STEPS, ADDRESS]), (rows[STEPS, LENGTH] // 3, 3), np.int64)
    padded = len(op) + simd.WIDTH
    v, slope, g = memory[:padded], memory[padded : 2 * padded], memory[2 * padded : 2 * padded + len(op)]
    value[0] = lanes.value_and_gradient(op, a, b, v, g, slope, runs, x, numbers[OUT])
    return _along_axes(rows, value[0], g[2:], carray(gradient, size))


def _in_bundles(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    rows, numbers, op, a, b, memory, x = _laid_out(data, carray(z, size))
    instructions = carray(pointer(rows[STEPS, ADDRESS]), (rows[STEPS, LENGTH] // 6, 6), np.int32)
    program = machine.Program(instructions, _array(rows, PLACES, np.uint32), op, a, b, numbers[HALF], numbers[OUT])
    value[0] = machine.value_and_gradient(program, memory, x)
    return _along_axes(rows, value[0], memory[numbers[HALF] + 2 :], carray(gradient, size))


def _copy(size: int, _: int, z: NDArray, out: NDArray, data: int) -> int:
    for i in range(size):
        out[i] = z[i]
    return DONE


@cache
def _compiled(function: Callable[..., int]) -> CFunc:
    return c_function(function, _COPY if function is _copy else _DENSITY)


@dataclass(frozen=True)
class Callback:
    """The C function of the density, that which copies a draw, the directory to pass them, and the arrays in it."""

    density: CFunc
    copy: CFunc
    directory: NDArray
    arrays: list[NDArray]


def along_axes(tape: Tape, origin: NDArray, axes: NDArray, threads: int) -> Callback:
    """The first output of a tape with no calls, as a function of z, where its inputs are origin + axes · z."""
    nothing = np.zeros(0)
    code: list[ArrayLike]
    if tape.machine is not None:
        function, program, values = _in_bundles, tape.machine.program, tape.machine.memory
        code = [program.op, program.a, program.b, program.instructions, program.places, [program.total, program.half]]
        needed = len(values)
    else:
        function, values = (_one_by_one if tape.runs is None else _in_runs), tape.v
        code = [tape.op, tape.a, tape.b, nothing if tape.runs is None else tape.runs, nothing, [int(tape.outputs[0])]]
        needed = 3 * (len(values) + simd.WIDTH)
    memories = simd.aligned(threads, (needed + len(origin)) // simd.WIDTH + 1)
    if np.count_nonzero(axes) == np.count_nonzero(axes.diagonal()):
        axes = axes.diagonal()
    arrays = [np.ravel(array) for array in (origin, axes, axes.T, np.zeros(threads, np.int64), memories, values, *code)]
    return Callback(_compiled(function), _compiled(_copy), directory(arrays), arrays)
