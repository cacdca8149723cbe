"""Residents and wanderers (Manly 1977), from first captures alone.

A share π of the animals are residents, caught with probability p on each of T occasions. The rest are
wanderers, which count only if caught, and whose captures fall evenly over the occasions:

    P(first caught on t) = π p (1 - p)^(t-1) + (1 - π) / T,    q = π (1 - p)^T.
"""

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    log_add,
    log_sigmoid,
)


class ResidentsLikelihood(HistoryFamily):
    """A geometric decline of new residents on top of a steady trickle of wanderers."""

    abundance = True
    starts = 4
    explains = "first captures"

    def __init__(self, data: Histories) -> None:
        super().__init__(data)
        self.sample_size = np.ones(self.n_records)
        self.spaces = {
            "p": Space((self.n_records,), self.animals),
            "resident_share": Space((self.n_records,), self.animals),
        }

    def log_resident(self, predictors: Predictors) -> Tensor:
        """log π p (1 - p)^(t-1): being a resident, and having this history."""
        logit_pi = predictors["resident_share"].eta
        logit_p = predictors["p"].eta
        misses = self.data.first
        return log_sigmoid(logit_pi) + log_sigmoid(logit_p) + misses * log_sigmoid(-logit_p)

    def terms(self, predictors: Predictors) -> Terms:
        logit_pi = predictors["resident_share"].eta
        logit_p = predictors["p"].eta
        log_wanderer = log_sigmoid(-logit_pi) - np.log(self.T)
        log_history = log_add(self.log_resident(predictors), log_wanderer)
        log_q = log_sigmoid(logit_pi) + self.T * log_sigmoid(-logit_p)
        return Terms(log_history, log_q)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        logit_pi = predictors["resident_share"].eta
        N = seen + unseen
        return [
            self.count("residents", self.total(N * pt.sigmoid(logit_pi)), {}),
            self.count("wanderers", self.total(N * pt.sigmoid(-logit_pi)), {}),
        ]

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        log_history = self.terms(predictors).log_history
        return {
            "p": pt.sigmoid(predictors["p"].eta),
            "resident_share": pt.sigmoid(predictors["resident_share"].eta),
            "resident_given_history": pt.exp(self.log_resident(predictors) - log_history),
        }

    def realise(self, arrays: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        residents_seen = rng.binomial(seen, arrays["resident_given_history"].clip(0, 1))
        return {
            "residents": self.group_totals(residents_seen + unseen),
            "wanderers": self.group_totals(seen - residents_seen),
        }

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        is_resident = rng.random(len(rows)) < arrays["resident_share"][rows]
        first_if_resident = rng.geometric(arrays["p"][rows].clip(1e-12)) - 1
        first_if_wanderer = rng.integers(self.T, size=len(rows))
        first = np.where(is_resident, first_if_resident, first_if_wanderer)
        return self.observed(self.t == first[:, None], rows, rng)
