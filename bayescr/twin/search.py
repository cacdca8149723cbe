"""Look beyond the first maximum: for a higher one, and for other points that are just as high.

Small samples give almost any family several maxima, so the number of starts follows from what a climb
costs and not from the kind of model. Nothing here depends on the user's seed or on the clock.
"""

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import Tape
from bayescr.interpreter.scout import head_start, shortlist
from bayescr.twin.optimise import AS_HIGH, FAR, WITHIN_REACH, Function, Optimum, climb, maximise, polish, pulled_inside

HIGHER = 1e-5  # a maximum must be this much higher to replace another
NEAR, WIDE = 1.2, 3.0  # standard deviations of starts around a plausible value, on the link scale
KINDS_OF_START = 3
MOST_REDRAWN = 3  # elements, in a start that is otherwise like the best point
PULLS = (1e-2, 1e-3, 1e-4)  # the strengths of a pull that is slowly released
WORK = 3e7  # operations to spend on each round of further starts
MOST_STARTS = 100  # in each round
FEW_STARTS = 12
SHARP = 4.0  # a peak is sharp if its curvature is this much in every direction: no standard error is over 0.5
FEWEST_STARTS = 4  # however costly the likelihood, if its first maximum is irregular
MOST_ROUNDS = 4


def affordable(function: Function, size: int) -> int:
    """How many climbs fit into one round's work. A climb takes some 20 steps, and 3 more for each element."""
    if not isinstance(function, Tape) or function.calls:
        return 0
    work_per_step = len(function) + size**2
    steps = 20 + 3 * size
    return int(WORK / (work_per_step * steps))


def _scattered(best: NDArray, plausible: NDArray, number: int, rng: np.random.Generator) -> list[NDArray]:
    """Starts near the plausible point, far from it, and like the best so far but for a few elements."""
    inside = pulled_inside(best, plausible)
    starts = []
    for i in range(number):
        kind = ("near", "wide", "like the best")[i % KINDS_OF_START]
        start = plausible + rng.normal(0, NEAR if kind == "near" else WIDE, len(best))
        if kind == "like the best":
            redrawn = rng.permutation(len(best)) < rng.integers(1, MOST_REDRAWN + 1)
            start = np.where(redrawn, start, inside)
        starts.append(start)
    return starts


def highest(function: Function, first: Optimum, plausible: NDArray, suspect: bool) -> Optimum:
    """The best of `first` and the maxima reached from further starts, in rounds until one finds nothing higher.

    A few starts are enough if `first` is a sharp peak, unless the model is `suspect` of having several.
    """
    sharp = np.linalg.eigvalsh(first.information).min(initial=SHARP) >= SHARP
    wanted = FEW_STARTS if sharp and not suspect else MOST_STARTS
    number = min(affordable(function, len(plausible)), wanted)
    if not first.converged or np.any(np.abs(first.x - plausible) > FAR):
        number = max(number, FEWEST_STARTS)
    if number < FEWEST_STARTS or not len(plausible):
        return first
    best = first
    rng = np.random.default_rng(1)
    for _ in range(MOST_ROUNDS):
        starts = [plausible, *_scattered(best.x, plausible, number - 1, rng)]
        found = maximise(function, starts, above=best.value + HIGHER)
        if not found.value > best.value + HIGHER:
            break
        best = found
    return best


def _pulled(function: Function, towards: NDArray, strength: NDArray | float) -> Function:
    """The function less a quadratic penalty on the distance from a point."""

    def penalised(x: NDArray) -> tuple[float, NDArray]:
        value, gradient = function(x)
        force = strength * (x - towards)
        return value - force @ (x - towards) / 2, gradient - force

    return penalised


def innermost(function: Function, best: Optimum, plausible: NDArray) -> Optimum:
    """A maximum as high as `best`, with fewer elements on a boundary if there is one.

    A search can slide along a ridge to its end, where the curvature shows a boundary and hides the ridge.
    A pull towards plausible values that is slowly released leaves it part of the way along.
    """
    far = np.abs(best.x - plausible) > FAR
    if not far.any():
        return best
    x = pulled_inside(best.x, plausible, FAR)
    for strength in PULLS:
        x = head_start(function, x, towards=plausible, pull=strength)
        x = climb(_pulled(function, plausible, strength), x).x
    found = polish(function, climb(function, x).x)
    if found.value > best.value + HIGHER:
        return found
    fewer = np.sum(np.abs(found.x - plausible) > FAR) < far.sum()
    if fewer and found.converged and found.value > best.value - AS_HIGH:
        return found
    return best


def _held_inside(function: Function, inside: NDArray, element: int, top: float) -> NDArray:
    """The best point with one element as in `inside`. The search is finished only if it comes close to `top`."""
    held = np.arange(len(inside)) == element

    def holding(x: NDArray) -> tuple[float, NDArray]:
        value, gradient = function(np.where(held, inside, x))
        return value, np.where(held, 0, gradient)

    value, x = climb(holding, head_start(function, inside, held=element))
    if value > top - WITHIN_REACH:
        x = polish(holding, x).x
    return np.where(held, inside, x)


def rivals(function: Function, best: NDArray, plausible: NDArray) -> list[NDArray]:
    """Other points as high as a maximum on a boundary, from scattered starts and with each far element held inside.

    If no animal is recaptured, either survival or capture is 0, and no curvature shows that it could be either.
    """
    far = np.flatnonzero(np.abs(best - plausible) > FAR)
    if not len(far):
        return []
    top, _ = function(best)
    number = min(affordable(function, len(best)), MOST_STARTS)
    inside = pulled_inside(best, plausible)
    points = [_held_inside(function, inside, element, top) for element in far[: max(number, FEWEST_STARTS)]]
    starts = _scattered(best, plausible, number, np.random.default_rng(2))
    for end in range(KINDS_OF_START, number + 1, KINDS_OF_START):
        one_of_each_kind = starts[end - KINDS_OF_START : end]
        points += shortlist(function, one_of_each_kind)
    return [x for x in points if function(x)[0] > top - AS_HIGH]
