"""The axes along which to sample. NUTS adapts to scales but not to correlations, so these remove what they can."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.twin.optimise import Function, climb, gradients_at, information

REACH = 12  # how far one climb of the density may move any element
NORMAL_FALL = 2  # of a normal log-density, two standard deviations from its mode
LEAST_FALL, MOST_FALL = 1.5, 2.8
LEAST_BENT_FALL, MOST_BENT_FALL = 1, 8
FAR_OUT, FURTHER_OUT = 4, 6  # standard deviations, at which a normal log-density has fallen by 8 and by 18
LEAST_FURTHER_FALL = 2.5  # between the two; a tail that falls by less has levelled off
NO_MASS = 10  # a plateau that lies this far down holds no draws
NARROW = 6  # correlations are strong if they make the density this many times as long as it is wide

# Floors on a curvature, which keep an axis of finite length where the density is flat.
FLOOR_OF_ELEMENT = 0.01
FLOOR_OF_CORRELATION = 1e-6
FLOOR_ON_RIDGE = 1e-3

# A ridge has been followed to its top when a climb hardly moves, and every curvature along the axes is near 1.
SHORT_CLIMB = 0.1
LEAST_CURVATURE, MOST_CURVATURE = 0.5, 2
MOST_CLIMBS = 12


class Form(Enum):
    """How close to normal a density is."""

    NORMAL = "normal"
    BENT = "a little bent"
    PLATEAU = "with a tail that levels off"
    OTHER = "other"


class Axes(NamedTuple):
    """Axes as the columns of a matrix. A density that is bent has `unturned` ones too, which are slower but safer."""

    matrix: NDArray
    form: Form
    unturned: NDArray | None = None


def along(density: Function, origin: NDArray, axes: NDArray) -> Function:
    """The density as a function of distances along these axes."""

    def function(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = density(origin + axes.dot(z))
        if not math.isfinite(value):
            return value, np.zeros(len(z))
        return value, gradient.dot(axes)

    return function


def _falls(density: Function, mode: NDArray, axes: NDArray, distance: float = 2) -> NDArray:
    """How far the log-density falls in so many standard deviations, both ways along each axis."""
    top, _ = density(mode)
    values, _ = gradients_at(density, mode + distance * np.vstack([axes.T, -axes.T]))
    return top - values.reshape(2, -1)


def _are_normal(falls: NDArray) -> bool:
    return bool(np.all((falls > LEAST_FALL) & (falls < MOST_FALL)))


def _levels_off(density: Function, mode: NDArray, axes: NDArray) -> bool:
    """Whether it has a plateau far out, as it does where the data allow a small group's survival to be 1."""
    far, further = (_falls(density, mode, axes, distance) for distance in (FAR_OUT, FURTHER_OUT))
    return bool(np.any((further < far + LEAST_FURTHER_FALL) & (further < NO_MASS)))


def sampling_axes(density: Function, mode: NDArray, may_level_off: NDArray | None = None) -> Axes:
    """Axes that are each one standard deviation long.

    Correlations are removed if the density is close to normal, or if they are strong and it is only a little bent.
    Otherwise the curvature at the mode misleads about the tails, and the original axes do better.
    `may_level_off` marks the elements whose priors are wide enough to allow a plateau.
    """
    curvature = information(density, mode)
    scale = np.maximum(np.diag(curvature), FLOOR_OF_ELEMENT) ** -0.5
    sizes, directions = np.linalg.eigh(scale[:, None] * curvature * scale)
    sizes = sizes.clip(FLOOR_OF_CORRELATION)
    principal = scale[:, None] * directions / np.sqrt(sizes)
    falls = _falls(density, mode, principal)
    # One element's long tail, as that of a small sd, shows best when it moves and the others follow.
    covariance = principal @ principal.T
    followed = covariance / np.sqrt(np.diag(covariance))
    if may_level_off is not None and _levels_off(density, mode, followed[:, may_level_off]):
        return Axes(np.diag(scale), Form.PLATEAU)
    if _are_normal(falls):
        falls = _falls(density, mode, followed)
        return Axes(principal @ directions.T, Form.NORMAL if _are_normal(falls) else Form.OTHER)
    is_narrow = np.sqrt(sizes.max() / sizes.min()) > NARROW
    if is_narrow and np.all((falls > LEAST_BENT_FALL) & (falls < MOST_BENT_FALL)):
        shortened = principal * np.minimum(1, NORMAL_FALL / falls.max(axis=0))  # a full step would leave the bend
        return Axes(shortened @ directions.T, Form.BENT, unturned=np.diag(scale))
    return Axes(np.diag(scale), Form.OTHER)


def follow_ridge(density: Function, x: NDArray, axes: NDArray) -> tuple[NDArray, NDArray]:
    """The mode and its principal axes, by climbing and straightening in turn.

    A prior on an intercept far from the data, such as that at a mass of 0, makes a long and thin ridge.
    """
    origin = np.zeros(len(x))
    for _ in range(MOST_CLIMBS):
        z = climb(along(density, x, axes), origin, REACH).x
        x = x + axes @ z
        sizes, directions = np.linalg.eigh(information(along(density, x, axes), origin, step=1e-4))
        axes = axes @ (directions / np.sqrt(np.abs(sizes).clip(FLOOR_ON_RIDGE))) @ directions.T
        if np.abs(z).max() < SHORT_CLIMB and sizes.min() > LEAST_CURVATURE and sizes.max() < MOST_CURVATURE:
            break
    return x, axes
