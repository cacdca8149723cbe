"""Integrate random effects out of a log-likelihood by Laplace's approximation (Skaug and Fournier 2006).

For standard normal effects z and the other elements θ, let h(θ, z) = ℓ(θ, z) - z'z / 2. Then

    log ∫ exp(ℓ(θ, z)) Normal(z) dz ≈ h(θ, ẑ) - log det H / 2,

where ẑ maximises h for this θ, and H = -∂²h/∂z² there. The effects' covariance is H⁻¹, plus what they inherit from
the uncertainty of θ through dẑ/dθ (Kass and Steffey 1989).

With H⁻¹ = Σ v v', the gradient of log det H in all the elements at once is minus the sum, over those v, of the second
derivative of h's gradient along v. So it takes two gradients for each effect, however many elements θ has.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from bayescr.twin.optimise import Function, curvature_along, gradients_at, information

STEP = 1e-3  # wide enough that differences of differences stay clear of rounding
FLAT = 5e-3  # a smaller curvature cannot be told from 0 with that step
SHARE_OF_SD = 5e-3  # the step along each v
MOST_STEPS = 50  # of Newton's method, in the search for ẑ
LEAST_CURVATURE = 0.1  # which keeps such a step short, and uphill
NO_MOVE = 1e-10
SLOW = 0.3  # the curvature is worked out again when a step is more than this share of the one before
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
        self.inverse: NDArray | None = None  # of H at the last mode, which serves for the first steps to the next

    def joint(self, x: NDArray) -> tuple[float, NDArray]:
        """The log-likelihood times the density of the effects, without its constant."""
        value, gradient = self.function(x)
        gradient[self.latent] -= x[self.latent]
        return value - x[self.latent] @ x[self.latent] / 2, gradient

    def _curvature(self, x: NDArray) -> NDArray:
        """-∂²h/∂z∂x, with a row for each effect."""
        directions = np.eye(len(x))[self.latent]
        rows, is_finite = curvature_along(self.function, x, directions, STEP)
        rows[is_finite] += directions[is_finite]  # the curvature of the effects' own density
        return rows

    def _information(self, curvature: NDArray) -> NDArray:
        """H, the part of the curvature that is among the effects."""
        H = curvature[:, self.latent]
        return (H + H.T) / 2

    def _step_matrix(self, x: NDArray) -> NDArray:
        sizes, directions = np.linalg.eigh(self._information(self._curvature(x)))
        return directions / np.maximum(sizes, LEAST_CURVATURE) @ directions.T

    def mode(self, outer: NDArray) -> NDArray:
        """The whole vector with the effects at their mode."""
        last_mode = self.x.copy()
        last_mode[self.outer] = outer
        no_effects = last_mode.copy()
        no_effects[self.latent] = 0
        x = max(last_mode, no_effects, key=lambda start: self.joint(start)[0])
        value, gradient = self.joint(x)
        if not np.isfinite(value):
            return x

        step_matrix = self._step_matrix(x) if self.inverse is None else self.inverse
        move = np.zeros(len(x))
        last_length = np.inf
        for _ in range(MOST_STEPS):
            move[self.latent] = step_matrix @ gradient[self.latent]
            if np.abs(move).max() > SLOW * last_length:
                step_matrix = self._step_matrix(x)
                move[self.latent] = step_matrix @ gradient[self.latent]
            last_length = np.abs(move).max()
            if not last_length > NO_MOVE:
                break
            trial_value, trial_gradient = self.joint(x + move)
            while not trial_value > value - NO_LOSS and np.abs(move).max() > NO_MOVE:
                move /= 2
                last_length = 0
                trial_value, trial_gradient = self.joint(x + move)
            x, value, gradient = x + move, trial_value, trial_gradient
        return x

    def _log_det_gradient(self, x: NDArray, roots: NDArray) -> NDArray:
        """The gradient of log det H with respect to the whole vector. The rows of `roots` are the v."""
        shifts = np.zeros((len(roots), len(x)))
        shifts[:, self.latent] = SHARE_OF_SD * roots
        _, gradients = gradients_at(self.function, np.vstack([x + shifts, x - shifts]))
        _, at_x = self.function(x)
        return -(gradients - at_x).sum(axis=0) / SHARE_OF_SD**2

    def __call__(self, outer: NDArray) -> tuple[float, NDArray]:
        """The marginal log-likelihood and its gradient."""
        x = self.mode(outer)
        h, gradient = self.joint(x)
        impossible = -np.inf, np.zeros(len(outer))
        if not np.isfinite(h):
            return impossible
        curvature = self._curvature(x)
        try:
            factor = cholesky(self._information(curvature), lower=True)
        except LinAlgError:
            return impossible

        roots = solve_triangular(factor, np.eye(len(factor)), lower=True)
        self.x = x
        self.inverse = roots.T @ roots
        of_log_det = self._log_det_gradient(x, roots)
        mode_follows = -self.inverse @ curvature[:, self.outer]  # dẑ/dθ
        total = gradient[self.outer] - (of_log_det[self.outer] + of_log_det[self.latent] @ mode_follows) / 2
        return (h - np.log(np.diag(factor)).sum(), total) if np.isfinite(total).all() else impossible

    def extend(self, outer: NDArray) -> Extended:
        """From θ to the whole vector, with the effects at their mode."""
        x = self.mode(outer)
        curvature = information(self.joint, x)
        H_inverse = np.linalg.inv(curvature[np.ix_(self.latent, self.latent)])
        derivative = np.eye(len(x))[:, self.outer]
        derivative[self.latent] = -H_inverse @ curvature[np.ix_(self.latent, self.outer)]
        covariance = np.zeros((len(x), len(x)))
        covariance[np.ix_(self.latent, self.latent)] = H_inverse
        return Extended(x, derivative, covariance)
