"""Beta-distributed capture probabilities (Burnham 1972), alone or mixed with a constant one (Morgan and Ridout 2008).

With mean μ and θ = rho / (1 - rho), where rho is the correlation between an animal's captures,

    P(k captures in T) = Π_{j<k} (μ + jθ) · Π_{j<T-k} (1 - μ + jθ) / Π_{j<T} (1 + jθ).

Effects of time and behaviour add to each animal's logit, and the beta is then integrated numerically. μ is
the value of p at the average of its logits for a first capture, leaving out any that are fixed at 0 or 1.
"""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import expit

from bayescr.extend import (
    BIG,
    TINY,
    Arrays,
    Histories,
    Parameter,
    Predictor,
    Predictors,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    log_add,
    log_complement,
    log_shares,
    log_sigmoid,
    log_sum_exp,
    refined,
)
from bayescr.families.closed.likelihood import NAIVE, ClosedLikelihood


def _varies(p: Parameter | Predictor) -> NDArray:
    """The cells in which animals can differ: those that exist, and are not fixed at 0 or 1."""
    return np.broadcast_to(~(np.abs(p.constant) >= BIG), p.space.shape)


def _log_gamma_draws(shape: NDArray, rng: np.random.Generator) -> NDArray:
    return np.log(rng.gamma(shape) + TINY)


class BetaLikelihood(ClosedLikelihood):
    """Closed populations with beta heterogeneity. With `binomial`, a share `pi` have the constant `p_binomial`."""

    starts = 3

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates = None, binomial: bool = False, fineness: int = 0
    ) -> None:
        super().__init__(data, time_covariates)
        self.nodes = np.linspace(-4.5, 4.5, refined(73, fineness))
        self.binomial = binomial
        self.spaces["rho"] = Space((self.n_records,), self.animals, centre=-2)
        if binomial:
            self.starts = 12
            self.spaces["p_binomial"] = Space((self.n_records,), self.animals)
            self.spaces["pi"] = Space((self.n_records,), self.animals)

    def logit_mu(self, predictors: Predictors) -> Tensor:
        """logit μ, for each record."""
        counted = _varies(predictors["p"])[:, :, NAIVE]
        weights = counted / counted.sum(1, keepdims=True).clip(1)
        return (predictors["p"].eta[:, :, NAIVE] * weights).sum(1)

    def closed_form(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """log P(y) and log q, by the beta-binomial."""
        logit_mu = self.logit_mu(predictors)[:, None]
        theta = pt.exp(predictors["rho"].eta)[:, None]
        k = self.data.caught.sum(1, keepdims=True)
        T = (self.sampled & ~self.removed).sum(1, keepdims=True)
        j = self.t

        log_hit = pt.log(pt.sigmoid(logit_mu) + j * theta)
        log_miss = pt.log(pt.sigmoid(-logit_mu) + j * theta)
        log_scale = pt.log1p(j * theta)
        log_history = (log_hit * (j < k) + log_miss * (j < T - k) - log_scale * (j < T)).sum(1)

        # q = Π_j (1 - μ / (1 + jθ)), over every occasion that was sampled. This form stays exact when μ is tiny.
        T_unseen = self.sampled.sum(1, keepdims=True)
        log_q = (log_complement(log_sigmoid(logit_mu) - log_scale) * (j < T_unseen)).sum(1)
        return log_history, log_q

    def by_quadrature(self, predictors: Predictors) -> tuple[Tensor, Tensor, Tensor]:
        """log P(y), log q and log p*, by integrating over each animal's logit.

        For p ~ Beta(a, b), the density of logit p is in proportion to p^a (1 - p)^b. The nodes are even in u, where
        logit p = logit μ + √(1/a + 1/b) sinh u, and so they reach its long tails.
        """
        logit_mu = self.logit_mu(predictors)[:, None]
        precision = pt.exp(-predictors["rho"].eta)[:, None]  # 1 / θ
        a = pt.sigmoid(logit_mu) * precision
        b = pt.sigmoid(-logit_mu) * precision
        u = self.nodes
        shift = pt.sqrt(1 / a + 1 / b) * np.sinh(u)
        log_density = a * log_sigmoid(logit_mu + shift) + b * log_sigmoid(-logit_mu - shift)
        log_weight = log_shares(log_density + np.log(np.cosh(u)))

        p = predictors["p"]
        logit_p = p.eta[..., None] + shift[:, None, None, :] * _varies(p)[..., None]
        log_q = self.log_unseen(logit_p)
        return (
            log_sum_exp(self.log_history(logit_p) + log_weight),
            log_sum_exp(log_q + log_weight),
            log_sum_exp(log_complement(log_q) + log_weight),
        )

    def is_constant(self, p: Parameter | Predictor) -> bool:
        """Whether each animal has one p throughout."""
        index = np.broadcast_to(p.index, p.space.shape)
        at_first_capture = index[np.arange(self.n_records), self.data.first, NAIVE]
        same = index == at_first_capture[:, None, None]
        return bool(np.all(same | np.logical_not(p.space.possible)))

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        return not self.is_constant(parameters["p"])

    def terms(self, predictors: Predictors) -> Terms:
        if self.is_constant(predictors["p"]):
            log_history, log_q = self.closed_form(predictors)
            log_seen = None
        else:
            log_history, log_q, log_seen = self.by_quadrature(predictors)
        if not self.binomial:
            return Terms(log_history, log_q, log_seen)

        if log_seen is None:
            log_seen = log_complement(log_q)
        shift = predictors["p_binomial"].eta - self.logit_mu(predictors)
        logit_p_binomial = predictors["p"].eta + shift[:, None, None]
        log_q_binomial = self.log_unseen(logit_p_binomial)
        log_pi = log_sigmoid(predictors["pi"].eta)
        log_rest = log_sigmoid(-predictors["pi"].eta)
        return Terms(
            log_add(log_pi + self.log_history(logit_p_binomial), log_rest + log_history),
            log_add(log_pi + log_q_binomial, log_rest + log_q),
            log_add(log_pi + log_complement(log_q_binomial), log_rest + log_seen),
        )

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        arrays = {
            "logit_p": predictors["p"].eta,
            "logit_mu": self.logit_mu(predictors),
            "log_theta": predictors["rho"].eta,
        }
        if self.binomial:
            arrays["logit_p_binomial"] = predictors["p_binomial"].eta
            arrays["logit_pi"] = predictors["pi"].eta
        return arrays

    def shifts(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        logit_mu = arrays["logit_mu"][rows]
        precision = np.exp(-arrays["log_theta"][rows])
        a = expit(logit_mu) * precision
        b = expit(-logit_mu) * precision
        # The odds of a Beta(a, b) are the ratio of a Gamma(a) to a Gamma(b).
        logit_p = np.clip(_log_gamma_draws(a, rng) - _log_gamma_draws(b, rng), -100, 100)
        if self.binomial:
            is_binomial = rng.random(len(rows)) < expit(arrays["logit_pi"][rows])
            logit_p = np.where(is_binomial, arrays["logit_p_binomial"][rows], logit_p)
        return logit_p - logit_mu
