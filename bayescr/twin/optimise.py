"""Find a maximum, and the curvature there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from bayescr.interpreter import Tape
from bayescr.interpreter.scout import shortlist

Function = Callable[[NDArray], tuple[float, NDArray]]  # a value and its gradient
GAIN = 1e-8  # the search stops when the log-likelihood can rise by no more than this
FAR = 6.0  # this far from a plausible value on the link scale, and with no curvature, is a boundary


@dataclass
class Optimum:
    """A maximum, with the negative Hessian there."""

    x: NDArray
    value: float
    information: NDArray
    converged: bool


def information(function: Function, x: NDArray, step: float = 1e-5) -> NDArray:
    """The negative Hessian, from differences of the exact gradient."""
    rows, shifts = np.zeros((len(x), len(x))), step * np.eye(len(x))

    def fill(own: Function, i: int) -> None:
        (up, ahead), (down, behind) = own(x + shifts[i]), own(x - shifts[i])
        if np.isfinite(up + down):
            rows[i] = (behind - ahead) / (2 * step)

    if isinstance(function, Tape):
        function.share(fill, len(x))
    else:
        for i in range(len(x)):
            fill(function, i)
    return (rows + rows.T) / 2


def climb(function: Function, x: NDArray, reach: float = 25.0) -> tuple[float, NDArray]:
    """Get close to a maximum by L-BFGS."""
    first, slope = function(x)
    if not len(x) or not np.isfinite(first):
        return first, x
    best: list[Any] = [first, x]
    scale = max(1.0, np.abs(slope).max())

    def negative(point: NDArray) -> tuple[float, NDArray]:
        value, gradient = function(point)
        if not np.isfinite(value):  # a wall: steep enough to turn the line search back
            away = point - best[1]
            return (-best[0] + 1 + scale * away @ away) / scale, 2 * away
        if value > best[0]:
            best[:] = value, point.copy()
        return -value / scale, -gradient / scale

    bounds = optimize.Bounds(x - reach, x + reach)
    options = {"maxcor": 30, "ftol": 1e-11, "gtol": 1e-5 / scale, "maxiter": 500}
    optimize.minimize(negative, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best[0], best[1]


def polish(function: Function, x: NDArray, step: float = 1e-5) -> Optimum:
    """Finish by Newton's method, which follows a parameter all the way to a boundary."""
    value, gradient = function(x)
    curvature = information(function, x, step)
    tolerance = max(GAIN, 1e-14 * abs(value))
    for _ in range(60):
        sizes, directions = np.linalg.eigh(curvature)
        slope = directions.T @ gradient
        move = np.clip(slope / np.maximum(np.abs(sizes), 1e-10), -2, 2) * (np.abs(slope) > tolerance / 10)
        gain = slope @ move
        if gain < tolerance:
            return Optimum(x, value, curvature, True)
        before, origin = value, x
        for length in 0.3 ** np.arange(12):
            if (trial := function(x + length * directions @ move))[0] > value:
                x, (value, gradient) = x + length * directions @ move, trial
                break
        else:
            break
        while length == 1 and (trial := function(x + directions @ move))[0] > value + tolerance / 10:
            x, (value, gradient) = x + directions @ move, trial
        if sizes.min() < 1 or np.abs(x - origin).max() > 1e-4:  # a tiny step changes it only where it is nearly flat
            curvature = information(function, x, step)
        if value - before < tolerance / 10:
            break
    return Optimum(x, value, curvature, bool(gain < 1e-3))


def maximise(function: Function, starts: Iterable[NDArray], step: float = 1e-5, above: float = -np.inf) -> Optimum:
    """The best of the maxima reached from several starts.

    The likelihood is flat far out on a link scale, where a search can stall, so a result that lies
    there is pulled back in and tried again. A search that comes nowhere near `above` is left unfinished.
    """
    starts = list(starts)
    value, x = max((climb(function, start) for start in shortlist(function, starts)), key=lambda found: found[0])
    if not np.isfinite(value) or value < above - 1e-2:
        return Optimum(x, value, np.zeros((len(x), len(x))), False)
    if np.any(np.abs(x - starts[0]) > FAR):
        again, inside = climb(function, np.clip(x, starts[0] - 3, starts[0] + 3))
        x = inside if again > value + 1e-6 else x
    return polish(function, x, step)
