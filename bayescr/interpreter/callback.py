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
from bayescr.interpreter.jit import c_function, inner, jit
from bayescr.interpreter.pointers import directory, entry, own_part
from bayescr.interpreter.run import Tape

# The rows of the directory. STEPS are a tape's runs or a program's instructions.
ORIGIN, ZEROS, AXES, TURNED, OWNERS, MEMORIES, VALUES, OP, A, B, STEPS, PLACES, NUMBERS, DRAWS = range(14)
OUT, HALF = range(2)  # among the numbers
DONE, NOT_FINITE, FAILED = 0, 4, -1  # what nutpie expects in return
_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)


@inner
def _turn(total: NDArray, start: NDArray, weights: NDArray, matrix: NDArray) -> None:
    """total = start + weights · matrix, for a square matrix that is stored flat, or as its diagonal."""
    size = np.uint64(len(total))
    is_diagonal = len(matrix) == size
    for i in range(size):
        total[i] = start[i] + (weights[i] * matrix[i] if is_diagonal else 0.0)
    if is_diagonal:
        return
    for i in range(size):
        weight = weights[i]
        for j in range(size):
            total[j] += weight * matrix[i * size + j]


@jit(inline="always")
def _memory_and_x(data: int, z: NDArray) -> tuple[NDArray, NDArray]:
    """This thread's memory, which is empty if there are too many threads, and x at its end."""
    owners, memories = entry(data, OWNERS, np.int64), entry(data, MEMORIES, np.float64)
    start = own_part(owners, memories, entry(data, VALUES, np.float64))
    stop = start + len(memories) // len(owners) if start >= 0 else 0
    memory = memories[max(start, 0) : stop]
    x = memory[-len(z) :]
    _turn(x, entry(data, ORIGIN, np.float64), z, entry(data, TURNED, np.float64))
    return memory, x


def _one_by_one(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    memory, x = _memory_and_x(data, carray(z, size))
    if not len(memory):
        return FAILED
    op, a, b = entry(data, OP, np.int8), entry(data, A, np.uint32), entry(data, B, np.uint32)
    v, g = memory[: len(op)], memory[len(op) : 2 * len(op)]
    value[0] = kernels.value_and_gradient(op, a, b, v, g, x, entry(data, NUMBERS, np.int64)[OUT])
    _turn(carray(gradient, size), entry(data, ZEROS, np.float64), g[2:], entry(data, AXES, np.float64))
    return DONE if value[0] > -np.inf else NOT_FINITE


def _in_runs(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    memory, x = _memory_and_x(data, carray(z, size))
    if not len(memory):
        return FAILED
    op, a, b = entry(data, OP, np.int8), entry(data, A, np.uint32), entry(data, B, np.uint32)
    runs = entry(data, STEPS, np.int64).reshape(-1, 3)
    padded = len(op) + simd.WIDTH
    v, slope, g = memory[:padded], memory[padded : 2 * padded], memory[2 * padded : 2 * padded + len(op)]
    value[0] = lanes.value_and_gradient(op, a, b, v, g, slope, runs, x, entry(data, NUMBERS, np.int64)[OUT])
    _turn(carray(gradient, size), entry(data, ZEROS, np.float64), g[2:], entry(data, AXES, np.float64))
    return DONE if value[0] > -np.inf else NOT_FINITE


def _in_bundles(size: int, z: NDArray, gradient: NDArray, value: NDArray, data: int) -> int:
    memory, x = _memory_and_x(data, carray(z, size))
    if not len(memory):
        return FAILED
    op, a, b = entry(data, OP, np.int8), entry(data, A, np.uint32), entry(data, B, np.uint32)
    instructions, numbers = entry(data, STEPS, np.int32).reshape(-1, 6), entry(data, NUMBERS, np.int64)
    program = machine.Program(instructions, entry(data, PLACES, np.uint32), op, a, b, numbers[HALF], numbers[OUT])
    value[0] = machine.value_and_gradient(program, memory, x)
    g = memory[numbers[HALF] :]
    _turn(carray(gradient, size), entry(data, ZEROS, np.float64), g[2:], entry(data, AXES, np.float64))
    return DONE if value[0] > -np.inf else NOT_FINITE


def _copy(size: int, _: int, z: NDArray, out: NDArray, data: int) -> int:
    for i in range(size):
        out[i] = z[i]
    entry(data, DRAWS, np.int64)[0] += 1  # threads may lose a count, but it is only for a progress bar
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


def along_axes(tape: Tape, origin: NDArray, axes: NDArray, threads: int, draws: NDArray | None = None) -> Callback:
    """The first output of a tape with no calls, as a function of z, where its inputs are origin + axes · z.

    It fails if more than this number of threads call it. Each draw that is copied adds 1 to `draws`.
    """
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
    zeros, owners = np.zeros(len(origin)), np.zeros(threads, np.int64)
    arrays = [np.ravel(array) for array in (origin, zeros, axes, axes.T, owners, memories, values, *code)]
    arrays.append(np.zeros(1, np.int64) if draws is None else draws)
    return Callback(_compiled(function), _compiled(_copy), directory(arrays), arrays)
