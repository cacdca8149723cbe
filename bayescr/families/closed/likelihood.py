"""Closed populations (Otis et al. 1978).

    P(y) = Π_t p_t^y_t (1 - p_t)^(1 - y_t),    q = Π_t (1 - p_t)

where p_t may depend on whether the animal was caught before, and the product stops at a loss on capture.
"""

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
    TimeCovariates,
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
    just_caught = np.zeros_like(caught)
    just_caught[:, 1:] = caught[:, :-1]
    found = np.full(caught.shape, NAIVE)
    found[just_caught.cumsum(1) > 0] = EARLIER
    found[just_caught] = JUST
    return found


class ClosedLikelihood(HistoryFamily):
    """p has axes for record, occasion and experience."""

    abundance = True
    explains = "whole histories"

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        reachable = np.zeros((self.T, 3), bool)
        reachable[:, NAIVE] = True
        if released(data).any():
            reachable[1:, JUST] = True
            reachable[2:, EARLIER] = True
        b = Variable(place([0.0, 1, 1], 2, 3))
        last = Variable(place([0.0, 0, 1], 2, 3))
        self.spaces = {
            "p": Space(
                (self.n_records, self.T, 3),
                self.words(slice(None), 3, b=b, last=last),
                possible=self.sampled[:, :, None] & reachable,
                centre=-1,
                alias=("b", "c"),
            )
        }

    def logits(self, predictors: Predictors) -> Tensor:
        """logit p by record, occasion and experience."""
        return predictors["p"].eta

    def log_history(self, logit_p: Tensor) -> Tensor:
        """log P(y), given logit p by record, occasion, experience and any further axes."""
        records = np.arange(self.n_records)[:, None]
        own = pick(logit_p, records, self.t, experience(self.data.caught))
        y = place(self.data.caught, 0, own.ndim)
        present = place(~self.removed, 0, own.ndim)
        return (log_bernoulli(own, y) * present).sum(1)

    def log_unseen(self, logit_p: Tensor) -> Tensor:
        """log q, given the same."""
        return -pt.softplus(logit_p[:, :, NAIVE]).sum(1)

    def terms(self, predictors: Predictors) -> Terms:
        logit_p = self.logits(predictors)
        return Terms(self.log_history(logit_p), self.log_unseen(logit_p))

    def expected_history(self, predictors: Predictors, fitted: Predictors) -> Tensor | None:
        """log P(y) = Σ y_t logit p_t + Σ log(1 - p_t), and the first sum is linear in θ.

        So only the chance of having each experience on each occasion is needed.
        """
        if list(predictors) != ["p"] or self.data.lost.any():
            return None
        p = pt.sigmoid(fitted["p"].eta)
        is_naive = np.arange(3) == NAIVE
        chance = pt.as_tensor(np.tile(is_naive.astype(float), (self.n_records, 1)))
        chances = []
        for t in self.t:
            chances.append(chance)
            caught = chance * p[:, t]
            missed = chance - caught
            chance = pt.stack([missed[:, NAIVE], missed[:, EARLIER:].sum(1), caught.sum(1)], axis=1)
        q = chance[:, NAIVE, None, None]
        given_seen = (pt.stack(chances, axis=1) - q * is_naive) / (1 - q)
        return -(given_seen * pt.softplus(predictors["p"].eta)).sum((1, 2))

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        return {"logit_p": self.logits(predictors)}

    def shifts(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray | float:
        """Each simulated animal's own addition to logit p."""
        return 0.0

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        shift = self.shifts(arrays, rows, rng)
        y = np.zeros((len(rows), self.T), bool)
        state = np.full(len(rows), NAIVE)
        for t in self.t:
            p = expit(arrays["logit_p"][rows, t, state] + shift)
            y[:, t] = rng.random(len(rows)) < p
            state[state == JUST] = EARLIER
            state[y[:, t]] = JUST
        return self.observed(y, rows, rng)


class ProportionalResponse(ClosedLikelihood):
    """Chao, Chu and Hsu (2000): recapture c_t = ratio · p_t.

    The free parameter is the largest c_t, which keeps every c_t below 1.
    """

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        self.spaces["c_max"] = Space((1,), role="extra")

    def log_ratio(self, predictors: Predictors) -> Tensor:
        """log(c / p)."""
        logit_p_max = largest(predictors["p"].eta[:, 1:, NAIVE])
        return log_sigmoid(predictors["c_max"].eta) - log_sigmoid(logit_p_max)

    def logits(self, predictors: Predictors) -> Tensor:
        logit_p = predictors["p"].eta[:, :, NAIVE]
        can_recapture = self.t > 0
        log_c = log_sigmoid(logit_p) + self.log_ratio(predictors) * can_recapture
        logit_c = log_c - log_complement(log_c)
        return pt.stack([logit_p, logit_c, logit_c], axis=2)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        return [Quantity("c_ratio", self.log_ratio(predictors))]
