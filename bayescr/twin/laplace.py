"""Integrate random effects out of a log-likelihood by Laplace's approximation (Skaug and Fournier 2006).

For standard normal effects z and the other elements θ, let h(θ, z) = ℓ(θ, z) - z'z / 2. Then

    log ∫ exp(ℓ(θ, z)) Normal(z) dz ≈ h(θ, ẑ) - log det H / 2,

where ẑ maximises h for this θ, and H = -∂²h/∂z² there. The effects' covariance is H⁻¹, plus what they inherit from
the uncertainty of θ through dẑ/dθ (Kass and Steffey 1989).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.twin.optimise import Function, information

STEP = 1e-3  # wide enough that differences of differences stay clear of rounding
FLAT = 5e-3  # a smaller curvature cannot be told from 0 with that step
MOST_STEPS = 50  # of Newton's method, in the search for ẑ
LEAST_CURVATURE = 0.1  # which keeps such a step short, and uphill
NO_MOVE = 1e-10
NO_LOSS = 1e-9  # a step may lower h by this much, which is rounding


class Extended(NamedTuple):
    """The whole vector, its derivative with respect to θ, and its covariance given θ."""

    x: NDArray
    derivative: NDArray
    covariance: NDArray


class Laplace:
    """The marginal log-likelihood of the other elements, when those at `latent` are standard normal."""

    def __init__(self, function: Function, size: int, latent: slice) -> None:
        self.function = function
        self.latent = np.arange(size)[latent]
        self.outer = np.setdiff1d(np.arange(size), self.latent)
        self.x = np.zeros(size)

    def joint(self, x: NDArray) -> tuple[float, NDArray]:
        """The log-likelihood times the density of the effects, without its constant."""
        value, gradient = self.function(x)
        gradient[self.latent] -= x[self.latent]
        return value - x[self.latent] @ x[self.latent] / 2, gradient

    def mode(self, outer: NDArray) -> tuple[NDArray, NDArray]:
        """The whole vector with the effects at their mode, and their information there."""
        x = self.x.copy()
        x[self.outer] = outer

        def inner(z: NDArray) -> tuple[float, NDArray]:
            x[self.latent] = z
            value, gradient = self.joint(x)
            return value, gradient[self.latent]

        last_mode = x[self.latent]
        z = max(last_mode, np.zeros(len(self.latent)), key=lambda start: inner(start)[0])
        for _ in range(MOST_STEPS):
            value, gradient = inner(z)
            H = information(inner, z, STEP)
            sizes, directions = np.linalg.eigh(H)
            move = directions @ (directions.T @ gradient / np.maximum(sizes, LEAST_CURVATURE))
            if not np.abs(move).max() > NO_MOVE:
                break
            while not inner(z + move)[0] > value - NO_LOSS and np.abs(move).max() > NO_MOVE:
                move /= 2
            z = z + move
        x[self.latent] = z
        return x, H

    def _log_det(self, outer: NDArray) -> float:
        _, H = self.mode(outer)
        return np.linalg.slogdet(H).logabsdet

    def __call__(self, outer: NDArray) -> tuple[float, NDArray]:
        """The marginal log-likelihood and its gradient. That of log det H is by central differences."""
        x, H = self.mode(outer)
        h, gradient = self.joint(x)
        sign, log_det = np.linalg.slogdet(H)
        if not np.isfinite(h) or sign <= 0:
            return -np.inf, np.zeros(len(outer))
        self.x = x
        shifts = STEP * np.eye(len(outer))
        differences = np.array([self._log_det(outer + shift) - self._log_det(outer - shift) for shift in shifts])
        log_det_gradient = differences / (2 * STEP)
        return h - log_det / 2, gradient[self.outer] - log_det_gradient / 2

    def extend(self, outer: NDArray) -> Extended:
        """From θ to the whole vector, with the effects at their mode."""
        x, _ = self.mode(outer)
        curvature = information(self.joint, x)
        H_inverse = np.linalg.inv(curvature[np.ix_(self.latent, self.latent)])
        derivative = np.eye(len(x))[:, self.outer]
        derivative[self.latent] = -H_inverse @ curvature[np.ix_(self.latent, self.outer)]
        covariance = np.zeros((len(x), len(x)))
        covariance[np.ix_(self.latent, self.latent)] = H_inverse
        return Extended(x, derivative, covariance)
