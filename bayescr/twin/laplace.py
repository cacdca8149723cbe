"""Integrate random effects out of a log-likelihood by Laplace's approximation."""

import numpy as np
from numpy.typing import NDArray

from bayescr.twin.optimise import Function, information

STEP = 1e-3  # wide enough that differences of differences stay clear of rounding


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

        z = max(x[self.latent], np.zeros(len(self.latent)), key=lambda z: inner(z)[0])
        for _ in range(50):
            (value, gradient), curvature = inner(z), information(inner, z, STEP)
            sizes, directions = np.linalg.eigh(curvature)
            move = directions @ (directions.T @ gradient / np.maximum(sizes, 0.1))
            if not np.abs(move).max() > 1e-10:
                break
            while not inner(z + move)[0] > value - 1e-9 and np.abs(move).max() > 1e-10:
                move /= 2
            z = z + move
        x[self.latent] = z
        return x, curvature

    def __call__(self, outer: NDArray) -> tuple[float, NDArray]:
        x, curvature = self.mode(outer)
        value, gradient = self.joint(x)
        sign, log_det = np.linalg.slogdet(curvature)
        if not np.isfinite(value) or sign <= 0:
            return -np.inf, np.zeros(len(outer))
        self.x = x
        sides = [
            [np.linalg.slogdet(self.mode(outer + s * shift)[1])[1] for s in (1, -1)]
            for shift in STEP * np.eye(len(outer))
        ]
        return value - log_det / 2, gradient[self.outer] - np.array(sides) @ [1, -1] / (4 * STEP)

    def extend(self, outer: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The whole vector, its derivative with respect to the other elements, and the effects' own covariance."""
        x = self.mode(outer)[0]
        curvature = information(self.joint, x)
        within = np.linalg.inv(curvature[np.ix_(self.latent, self.latent)])
        derivative, covariance = np.eye(len(x))[:, self.outer], np.zeros((len(x), len(x)))
        derivative[self.latent] = -within @ curvature[np.ix_(self.latent, self.outer)]
        covariance[np.ix_(self.latent, self.latent)] = within
        return x, derivative, covariance
