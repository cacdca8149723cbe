"""Find a maximum, and the curvature there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from bayescr.interpreter import Tape
from bayescr.interpreter.scout import shortlist

Function = Callable[[NDArray], tuple[float, NDArray]]  # a value and its gradient
GAIN = 1e-8  # the search stops when the log-likelihood can rise by no more than this
FAR = 6.0  # this far from a plausible value on the link scale, and with no curvature, is a boundary
INSIDE = 3.0  # this far from a plausible value on the link scale is well inside the range
REACH = 25.0  # how far one climb may move any element
STEP = 1e-5  # of the differences that give the curvature
FLAT = 1e-4  # a smaller curvature is taken to be none
AS_HIGH = 1e-6  # points whose log-likelihoods differ by less than this fit equally well
WITHIN_REACH = 1e-2  # a climb that ends further than this below a height will not be polished up to it

# Newton's method
MOST_STEPS = 60
LONGEST_STEP = 2  # along any principal direction
STEP_LENGTHS = 0.3 ** np.arange(12)  # the shares of a step that are tried in turn
TINY_STEP = 1e-4
LEAST_CURVATURE = 1e-10  # to divide by
ROUNDING = 1e-14  # the relative error of a log-likelihood
CONVERGED = 1e-3  # a search that stalls has converged if it expected to gain less than this


class Point(NamedTuple):
    """A function's value, and where it has that value."""

    value: float
    x: NDArray


@dataclass
class Optimum:
    """A maximum, with the negative Hessian there."""

    x: NDArray
    value: float
    information: NDArray
    converged: bool


def pulled_inside(x: NDArray, plausible: NDArray, distance: float = INSIDE) -> NDArray:
    """x with no element further than this from its plausible value."""
    return np.clip(x, plausible - distance, plausible + distance)


def gradients_at(function: Function, xs: NDArray) -> tuple[NDArray, NDArray]:
    """A function's value and gradient at each row of inputs."""
    if isinstance(function, Tape):
        return function.gradients(xs)
    found = [function(x) for x in xs]
    return np.array([value for value, _ in found]), np.reshape([gradient for _, gradient in found], xs.shape)


def curvature_along(function: Function, x: NDArray, directions: NDArray, step: float) -> tuple[NDArray, NDArray]:
    """How fast the gradient falls along each direction, and whether that could be found. If not, its row is 0."""
    shifts = step * directions
    values, gradients = gradients_at(function, np.vstack([x + shifts, x - shifts]))
    ahead, behind = np.split(gradients, 2)
    is_finite = np.isfinite(values).reshape(2, len(directions)).all(axis=0)
    rows = np.zeros(directions.shape)
    rows[is_finite] = (behind[is_finite] - ahead[is_finite]) / (2 * step)
    return rows, is_finite


def information(function: Function, x: NDArray, step: float = STEP) -> NDArray:
    """The negative Hessian, from differences of the exact gradient."""
    rows, _ = curvature_along(function, x, np.eye(len(x)), step)
    return (rows + rows.T) / 2


def climb(function: Function, x: NDArray, reach: float = REACH) -> Point:
    """Get close to a maximum by L-BFGS."""
    first, slope = function(x)
    if not len(x) or not np.isfinite(first):
        return Point(first, x)
    best = Point(first, x)
    scale = max(1.0, np.abs(slope).max())

    def negative(point: NDArray) -> tuple[float, NDArray]:
        nonlocal best
        value, gradient = function(point)
        if not np.isfinite(value):  # a wall: steep enough to turn the line search back
            away = point - best.x
            return (-best.value + 1 + scale * away @ away) / scale, 2 * away
        if value > best.value:
            best = Point(value, point.copy())
        return -value / scale, -gradient / scale

    bounds = optimize.Bounds(x - reach, x + reach)
    options = {"maxcor": 30, "ftol": 1e-11, "gtol": 1e-5 / scale, "maxiter": 500}
    optimize.minimize(negative, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best


def best_climb(function: Function, starts: Iterable[NDArray], reach: float = REACH) -> Point:
    """The highest of the points reached from several starts."""
    ends = [climb(function, start, reach) for start in starts]
    return max(ends, key=lambda end: end.value)


def polish(function: Function, x: NDArray, step: float = STEP) -> Optimum:
    """Finish by Newton's method, which follows a parameter all the way to a boundary."""
    value, gradient = function(x)
    curvature = information(function, x, step)
    tolerance = max(GAIN, ROUNDING * abs(value))
    negligible = tolerance / 10
    for _ in range(MOST_STEPS):
        sizes, directions = np.linalg.eigh(curvature)
        slope = directions.T @ gradient
        move = np.clip(slope / np.maximum(np.abs(sizes), LEAST_CURVATURE), -LONGEST_STEP, LONGEST_STEP)
        move[np.abs(slope) <= negligible] = 0
        expected_gain = slope @ move
        if expected_gain < tolerance:
            return Optimum(x, value, curvature, True)

        before = Point(value, x)
        for length in STEP_LENGTHS:
            trial = x + length * directions @ move
            trial_value, trial_gradient = function(trial)
            if trial_value > value:
                x, value, gradient = trial, trial_value, trial_gradient
                break
        else:  # no step goes uphill
            break
        if length == 1:  # towards a boundary, the same step keeps gaining
            while True:
                trial = x + directions @ move
                trial_value, trial_gradient = function(trial)
                if not trial_value > value + negligible:
                    break
                x, value, gradient = trial, trial_value, trial_gradient

        # A tiny step changes the curvature only where the function is nearly flat.
        if sizes.min() < 1 or np.abs(x - before.x).max() > TINY_STEP:
            curvature = information(function, x, step)
        if value - before.value < negligible:
            break
    return Optimum(x, value, curvature, bool(expected_gain < CONVERGED))


def maximise(function: Function, starts: Iterable[NDArray], step: float = STEP, above: float = -np.inf) -> Optimum:
    """The best of the maxima reached from several starts.

    The likelihood is flat far out on a link scale, where a search can stall, so a result that lies
    there is pulled back in and tried again. A search that comes nowhere near `above` is left unfinished.
    """
    starts = list(starts)
    plausible = starts[0]
    value, x = best_climb(function, shortlist(function, starts))
    if not np.isfinite(value) or value < above - WITHIN_REACH:
        return Optimum(x, value, np.zeros((len(x), len(x))), False)
    if np.any(np.abs(x - plausible) > FAR):
        again = climb(function, pulled_inside(x, plausible))
        if again.value > value + AS_HIGH:
            x = again.x
    return polish(function, x, step)
