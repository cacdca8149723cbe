"""Beta-distributed capture probabilities (Burnham 1972), alone or mixed with a constant one (Morgan and Ridout 2008).

With mean μ and θ = rho / (1 - rho), where rho is the correlation between an animal's captures,

    P(k captures in T) = Π_{j<k} (μ + jθ) · Π_{j<T-k} (1 - μ + jθ) / Π_{j<T} (1 + jθ).

Effects of time and behaviour add to each animal's logit, and the beta is then integrated numerically. μ is
the value of p at the average of its logits for a first capture, leaving out any that are fixed at 0 or 1.
"""

from collections.abc import Mapping
from typing import Any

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


class BetaLikelihood(ClosedLikelihood):
    """Closed populations with beta heterogeneity."""

    starts = 3

    def __init__(self, data: Histories, time_covariates: Any = None, binomial: bool = False, fineness: int = 0) -> None:
        super().__init__(data, time_covariates)
        # The sinh-trapezoid rule reaches the long tails of the logit.
        self.nodes = np.linspace(-4.5, 4.5, refined(73, fineness))
        self.binomial = binomial
        self.spaces["rho"] = Space((self.n_records,), self.animals, centre=-2)
        if binomial:
            self.starts = 12
            self.spaces |= {name: Space((self.n_records,), self.animals) for name in ("p_binomial", "pi")}

    def centre(self, x: Predictors) -> Tensor:
        """logit μ."""
        counted = _varies(x["p"])[:, :, NAIVE]
        return (x["p"].eta[:, :, NAIVE] * (counted / counted.sum(1, keepdims=True).clip(1))).sum(1)

    def closed_form(self, x: Predictors) -> Terms:
        """The beta-binomial."""
        trials = (self.sampled & ~self.removed).sum(1, keepdims=True)
        k, j = self.data.caught.sum(1, keepdims=True), self.t
        eta, theta = self.centre(x)[:, None], pt.exp(x["rho"].eta)[:, None]
        hit, scale = pt.log(pt.sigmoid(eta) + j * theta), pt.log1p(j * theta)
        miss = pt.log(pt.sigmoid(-eta) + j * theta)
        log_history = (hit * (j < k) + miss * (j < trials - k) - scale * (j < trials)).sum(1)
        log_unseen = log_complement(log_sigmoid(eta) - scale) * (j < self.sampled.sum(1, keepdims=True))
        return Terms(log_history, log_unseen.sum(1))

    def by_quadrature(self, x: Predictors) -> Terms:
        """The integral over each animal's logit."""
        eta, precision = self.centre(x)[:, None], pt.exp(-x["rho"].eta)[:, None]
        a, b = pt.sigmoid(eta) * precision, pt.sigmoid(-eta) * precision
        shift = pt.sqrt(1 / a + 1 / b) * np.sinh(self.nodes)
        log_density = a * log_sigmoid(eta + shift) + b * log_sigmoid(-eta - shift)
        weights = log_shares(log_density + np.log(np.cosh(self.nodes)))
        terms = self.given_logits(x["p"].eta[..., None] + shift[:, None, None, :] * _varies(x["p"])[..., None])
        parts = terms.log_history, terms.log_unseen, log_complement(terms.log_unseen)
        return Terms(*(log_sum_exp(part + weights) for part in parts))

    def is_constant(self, p: Parameter | Predictor) -> bool:
        """Whether each animal has one p throughout."""
        index = np.broadcast_to(p.index, p.space.shape)
        first = index[np.arange(self.n_records), self.data.first, NAIVE]
        return bool(np.all((index == first[:, None, None]) | ~np.asarray(p.space.possible)))

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        return not self.is_constant(parameters["p"])

    def terms(self, x: Predictors) -> Terms:
        terms = self.closed_form(x) if self.is_constant(x["p"]) else self.by_quadrature(x)
        if not self.binomial:
            return terms
        plain = self.given_logits(x["p"].eta + (x["p_binomial"].eta - self.centre(x))[:, None, None])
        log_seen = log_complement(terms.log_unseen) if terms.log_seen is None else terms.log_seen
        share, rest = log_sigmoid(x["pi"].eta), log_sigmoid(-x["pi"].eta)
        return Terms(
            log_add(share + plain.log_history, rest + terms.log_history),
            log_add(share + plain.log_unseen, rest + terms.log_unseen),
            log_add(share + log_complement(plain.log_unseen), rest + log_seen),
        )

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        return {"eta": x["p"].eta, "centre": self.centre(x)} | {k: x[k].eta for k in self.spaces if k != "p"}

    def shifts(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        centre, precision = a["centre"][rows], np.exp(-a["rho"][rows])
        up, down = (np.log(rng.gamma(expit(sign * centre) * precision) + TINY) for sign in (1, -1))
        logit = np.clip(up - down, -100, 100)
        if self.binomial:
            logit = np.where(rng.random(len(rows)) < expit(a["pi"][rows]), a["p_binomial"][rows], logit)
        return logit - centre
