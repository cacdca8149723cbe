"""A rough ascent inside Numba, for comparing many starting points. On a short tape, SciPy's own work would dominate."""

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter.jit import jit
from bayescr.interpreter.kernels import value_and_gradient
from bayescr.interpreter.run import Tape


@jit()
def _bfgs(op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, x: NDArray, out: int, work: NDArray) -> float:
    """Move x uphill in steps of at most 1. `work` starts as the identity, above four rows for vectors."""
    n, value = len(x), value_and_gradient(op, a, b, v, g, x, out)
    slope, step, trial, bent = work[n], work[n + 1], work[n + 2], work[n + 3]
    for _ in range(300 if value > -np.inf else 0):
        longest, rise = 1.0, 0.0
        for i in range(n):
            slope[i], step[i] = g[2 + i], 0.0
            for j in range(n):
                step[i] += work[i, j] * g[2 + j]
            longest, rise = max(longest, abs(step[i])), rise + step[i] * slope[i]
        length, found = 3 / longest, -np.inf
        while not found > value + 1e-4 * length * rise:
            length /= 3
            if not length * rise > 1e-9:
                return value
            for i in range(n):
                trial[i] = x[i] + length * step[i]
            found = value_and_gradient(op, a, b, v, g, trial, out)
        value, curve, total = found, 0.0, 0.0
        for i in range(n):
            x[i], step[i], slope[i] = trial[i], length * step[i], slope[i] - g[2 + i]
            curve += step[i] * slope[i]
        for i in range(n):
            bent[i] = 0.0
            for j in range(n):
                bent[i] += work[i, j] * slope[j]
            total += bent[i] * slope[i]
        for i in range(n if curve > 1e-14 else 0):
            for j in range(n):
                work[i, j] += ((1 + total / curve) * step[i] * step[j] - bent[i] * step[j] - step[i] * bent[j]) / curve
    return value


def _scout(tape: Tape, start: NDArray) -> tuple[float, NDArray]:
    x, work = start.copy(), np.eye(len(start) + 4, len(start))
    return _bfgs(tape.op, tape.a, tape.b, tape.v, tape.g, x, int(tape.outputs[0]), work), x


def shortlist(function: object, starts: list[NDArray]) -> list[NDArray]:
    """The best place reached from many starts, if the function runs wholly inside Numba; otherwise the starts."""
    if len(starts) <= 2 or not isinstance(function, Tape) or function.calls:
        return starts
    return [max((_scout(function, start) for start in starts), key=lambda found: found[0])[1]]
