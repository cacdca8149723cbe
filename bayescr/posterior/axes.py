"""The axes along which to sample. NUTS adapts to scales but not to correlations, so these remove what they can."""

import math

import numpy as np
from numpy.typing import NDArray

from bayescr.twin.optimise import Function, climb, information

REACH = 12  # how far one climb of the density may move any element
LEAST_FALL, MOST_FALL = 1.5, 2.8  # two standard deviations from its mode, a normal log-density has fallen by 2

# Floors on a curvature, which keep an axis of finite length where the density is flat.
FLOOR_OF_ELEMENT = 0.01
FLOOR_OF_CORRELATION = 1e-6
FLOOR_ON_RIDGE = 1e-3

# A ridge has been followed to its top when a climb hardly moves, and every curvature along the axes is near 1.
SHORT_CLIMB = 0.1
LEAST_CURVATURE, MOST_CURVATURE = 0.5, 2
MOST_CLIMBS = 12


def along(density: Function, origin: NDArray, axes: NDArray) -> Function:
    """The density as a function of distances along these axes."""

    def function(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = density(origin + axes.dot(z))
        if not math.isfinite(value):
            return value, np.zeros(len(z))
        return value, gradient.dot(axes)

    return function


def _close_to_normal(density: Function, mode: NDArray, principal: NDArray) -> bool:
    """Whether the log-density falls as a normal one would, both ways along each principal axis."""
    top, _ = density(mode)
    for axis in principal.T:
        for distance in (-2, 2):
            value, _ = density(mode + distance * axis)
            if not LEAST_FALL < top - value < MOST_FALL:
                return False
    return True


def sampling_axes(density: Function, mode: NDArray) -> NDArray:
    """The axes (columns), each one standard deviation long.

    Correlations are removed if the density is close to normal. Otherwise the curvature at the mode
    misleads about the tails, and the original axes do better.
    """
    curvature = information(density, mode)
    scale = np.maximum(np.diag(curvature), FLOOR_OF_ELEMENT) ** -0.5
    sizes, directions = np.linalg.eigh(scale[:, None] * curvature * scale)
    principal = scale[:, None] * directions / np.sqrt(sizes.clip(FLOOR_OF_CORRELATION))
    if _close_to_normal(density, mode, principal):
        return principal @ directions.T
    return np.diag(scale)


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
