"""Closed populations (Otis et al. 1978).

    P(y) = Π_t p_t^y_t (1 - p_t)^(1 - y_t),    q = Π_t (1 - p_t)

where p_t may depend on whether the animal was caught before, and the product stops at a loss on capture.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import expit

from bayescr.extend import (
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    Variable,
    largest,
    log_bernoulli,
    log_complement,
    log_sigmoid,
    pick,
    place,
    released,
)

NAIVE, EARLIER, JUST = range(3)  # never caught, caught before, caught on the previous occasion


def experience(caught: NDArray) -> NDArray:
    """What each animal has been through at the start of each occasion."""
    just = np.column_stack([np.zeros(len(caught), bool), caught[:, :-1]])
    return (just.cumsum(1) > 0).astype(int) + just


class ClosedLikelihood(HistoryFamily):
    """Capture probabilities by record, occasion and experience."""

    abundance = True

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        b, last = Variable(place([0.0, 1, 1], 2, 3)), Variable(place([0.0, 0, 1], 2, 3))
        reachable = self.t[:, None] >= ([0, 2, 1] if released(data).any() else [0, self.T, self.T])
        words = self.words(slice(None), 3, b=b, last=last)
        possible = self.sampled[:, :, None] & reachable
        self.spaces = {"p": Space((self.n_records, self.T, 3), words, possible=possible, centre=-1, alias=("b", "c"))}

    def logits(self, x: Predictors) -> Tensor:
        """logit p by record, occasion and experience."""
        return x["p"].eta

    def given_logits(self, eta: Tensor) -> Terms:
        """The terms for logits by record, occasion and experience, and any further axes."""
        own = pick(eta, np.arange(self.n_records)[:, None], self.t, experience(self.data.caught))
        caught, present = (place(mask, 0, own.ndim) for mask in (self.data.caught, ~self.removed))
        return Terms((log_bernoulli(own, caught) * present).sum(1), -pt.softplus(eta[:, :, NAIVE]).sum(1))

    def terms(self, x: Predictors) -> Terms:
        return self.given_logits(self.logits(x))

    def expected_history(self, x: Predictors, fitted: Predictors) -> Tensor:
        if list(x) != ["p"] or self.data.lost.any():
            return None
        p = pt.sigmoid(fitted["p"].eta)
        chances = [pt.as_tensor(np.tile([1.0, 0, 0], (self.n_records, 1)))]  # of each experience, occasion by occasion
        for t in self.t:
            caught = chances[-1] * p[:, t]
            missed = chances[-1] - caught
            chances.append(pt.stack([missed[:, NAIVE], missed[:, EARLIER:].sum(1), caught.sum(1)], axis=1))
        q = chances.pop()[:, NAIVE, None, None]
        given_seen = (pt.stack(chances, axis=1) - q * (np.arange(3) == NAIVE)) / (1 - q)
        return -(given_seen * pt.softplus(x["p"].eta)).sum((1, 2))

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        return {"eta": self.logits(x)}

    def shifts(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray | float:
        """Each simulated animal's own addition to logit p."""
        return 0.0

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        y, state, shift = np.zeros((len(rows), self.T), bool), np.zeros(len(rows), int), self.shifts(a, rows, rng)
        for t in self.t:
            y[:, t] = rng.random(len(rows)) < expit(a["eta"][rows, t, state] + shift)
            state = np.where(y[:, t], JUST, np.minimum(state, EARLIER))
        return self.observed(y, rows, rng)


class ProportionalResponse(ClosedLikelihood):
    """Chao, Chu and Hsu (2000): recapture c_t = ratio · p_t.

    The free parameter is the largest c_t, which keeps every c_t below 1.
    """

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        self.spaces["c_max"] = Space((1,), role="extra")

    def log_ratio(self, x: Predictors) -> Tensor:
        """log(c / p)."""
        return log_sigmoid(x["c_max"].eta) - log_sigmoid(largest(x["p"].eta[:, 1:, NAIVE]))

    def logits(self, x: Predictors) -> Tensor:
        eta = x["p"].eta[:, :, NAIVE]
        log_c = log_sigmoid(eta) + self.log_ratio(x) * (self.t > 0)
        recapture = log_c - log_complement(log_c)
        return pt.stack([eta, recapture, recapture], axis=2)

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        return [Quantity("c_ratio", self.log_ratio(x))]
