"""A rough ascent inside Numba, for comparing many starting points. On a short tape, SciPy's own work would dominate."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter.jit import inner, jit
from bayescr.interpreter.kernels import value_and_gradient
from bayescr.interpreter.run import Tape

SHORT_TAPE = 30_000  # operations; a longer one takes more time than SciPy's own work on a step


@inner
def _times(symmetric: NDArray, vector: NDArray, product: NDArray) -> None:
    for j in range(len(vector)):
        product[j] = 0.0
    for i in range(len(vector)):
        weight = vector[i]
        for j in range(len(vector)):
            product[j] += weight * symmetric[i, j]


@inner
def _penalty(x: NDArray, towards: NDArray, strength: float, g: NDArray) -> float:
    """The cost of being away from a point. Its slope is taken off the tape's gradient."""
    cost = 0.0
    for i in range(len(x)):
        force = strength * (x[i] - towards[i])
        cost += force * (x[i] - towards[i]) / 2
        g[2 + i] -= force
    return cost


@jit(_nrt=False)
def _bfgs(
    op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, x: NDArray, out: int, work: NDArray, pull: float
) -> float:
    """Move x uphill in steps of at most 1, and give the value reached.

    `work` starts as the identity, which becomes the inverse Hessian; an element with 0 on its diagonal never moves.
    Below are four rows for vectors, and then the point towards which x is pulled.
    """
    n = len(x)
    towards = work[n + 4]
    value = value_and_gradient(op, a, b, v, g, x, out)
    value -= _penalty(x, towards, pull, g)
    if not value > -np.inf:
        return value
    slope, step, trial, bent = work[n], work[n + 1], work[n + 2], work[n + 3]
    for _ in range(300):
        longest = 1.0
        rise = 0.0
        for i in range(n):
            slope[i] = g[2 + i]
        _times(work, slope, step)
        for i in range(n):
            longest = max(longest, abs(step[i]))
            rise += step[i] * slope[i]

        # Shorten the step until it gains enough.
        length = 3 / longest
        found = -np.inf
        while not found > value + 1e-4 * length * rise:
            length /= 3
            if not length * rise > 1e-9:
                return value
            for i in range(n):
                trial[i] = x[i] + length * step[i]
            found = value_and_gradient(op, a, b, v, g, trial, out)
            found -= _penalty(trial, towards, pull, g)
        value = found

        # Take it, and update the inverse Hessian from the change in the slope.
        curve = 0.0
        for i in range(n):
            x[i] = trial[i]
            step[i] *= length
            slope[i] -= g[2 + i]
            curve += step[i] * slope[i]
        total = 0.0
        _times(work, slope, bent)
        for i in range(n):
            total += bent[i] * slope[i]
        if not curve > 1e-14:
            continue
        for i in range(n):
            along_step, along_bent = ((1 + total / curve) * step[i] - bent[i]) / curve, step[i] / curve
            for j in range(n):
                work[i, j] += along_step * step[j] - along_bent * bent[j]
    return value


def _scout(
    tape: Tape, start: NDArray, held: int | None = None, towards: NDArray | float = 0.0, pull: float = 0.0
) -> tuple[float, NDArray]:
    x = start.copy()
    work = np.eye(len(start) + 5, len(start))
    work[-1] = towards
    if held is not None:
        work[held, held] = 0
    value = _bfgs(tape.op, tape.a, tape.b, tape.v, tape.g, x, int(tape.outputs[0]), work, pull)
    return value, x


def head_start(
    function: Callable[[NDArray], tuple[float, NDArray]],
    start: NDArray,
    held: int | None = None,
    towards: NDArray | float = 0.0,
    pull: float = 0.0,
) -> NDArray:
    """A point near a maximum, with one element held or with a quadratic pull. A long tape gets the start back."""
    if not isinstance(function, Tape) or function.calls or len(function) > SHORT_TAPE:
        return start
    _, x = _scout(function, start, held, towards, pull)
    return x


def shortlist(function: Callable[[NDArray], tuple[float, NDArray]], starts: list[NDArray]) -> list[NDArray]:
    """The best place reached from many starts, if the function runs wholly inside Numba; otherwise the starts."""
    if len(starts) <= 2 or not isinstance(function, Tape) or function.calls:
        return starts
    reached = [_scout(function, start) for start in starts]
    _, best = max(reached, key=lambda found: found[0])
    return [best]
