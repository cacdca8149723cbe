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
        self.spaces = {name: Space((self.n_records,), self.animals) for name in ("p", "resident_share")}

    def resident(self, x: Predictors) -> Tensor:
        """The log-probability of being a resident and having this history."""
        eta = x["p"].eta
        return log_sigmoid(x["resident_share"].eta) + log_sigmoid(eta) + self.data.first * log_sigmoid(-eta)

    def terms(self, x: Predictors) -> Terms:
        share = x["resident_share"].eta
        log_history = log_add(self.resident(x), log_sigmoid(-share) - np.log(self.T))
        return Terms(log_history, log_sigmoid(share) + self.T * log_sigmoid(-x["p"].eta))

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        share = x["resident_share"].eta
        return [
            self.count(name, self.total((seen + unseen) * pt.sigmoid(sign * share)), {})
            for name, sign in (("residents", 1), ("wanderers", -1))
        ]

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        given_history = pt.exp(self.resident(x) - self.terms(x).log_history)
        return {name: pt.sigmoid(x[name].eta) for name in self.spaces} | {"given_history": given_history}

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        caught = rng.binomial(seen, a["given_history"].clip(0, 1))
        return {"residents": self.group_totals(caught + unseen), "wanderers": self.group_totals(seen - caught)}

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        resident = rng.random(len(rows)) < a["resident_share"][rows]
        first = np.where(resident, rng.geometric(a["p"][rows].clip(1e-12)) - 1, rng.integers(self.T, size=len(rows)))
        return self.observed(self.t == first[:, None], rows, rng)
