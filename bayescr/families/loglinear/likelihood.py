"""Log-linear models for overlapping lists (Fienberg 1972).

    P(y) ∝ exp(Σ_t y_t logit p_t + Σ_k interaction_k Π_{t in k} y_t)

p_t is the chance of being on list t for someone on no other, and a two-way interaction is a log odds ratio.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    IDENTITY,
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Prior,
    Space,
    Tensor,
    Terms,
    choice,
    factor,
    log_shares,
    log_sum_exp,
    pick,
    spread,
)


class LogLinearLikelihood(HistoryFamily):
    """Every pattern of presence on the lists has a probability; the first pattern is that of the unseen."""

    abundance = True

    def __init__(self, data: Histories, interactions: Sequence[tuple[int, ...]]) -> None:
        super().__init__(data)
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        self.patterns = (np.arange(2**self.T)[:, None] >> self.t) & 1
        self.together = np.array([self.patterns[:, list(k)].all(1) for k in interactions], float)
        self.spaces = {
            "p": Space((self.n_records, self.T), self.words(slice(None), 2), possible=self.sampled, centre=-1)
        }
        if interactions:
            term = factor([":".join(data.occasions[t] for t in k) for k in interactions])
            words = spread(self.animals, 0, 2) | spread({"term": term}, 1, 2)
            shape = (self.n_records, len(interactions))
            self.spaces["interaction"] = Space(shape, words, IDENTITY, Prior("Normal", (0, 1.5)), shown=("term",))

    def log_weights(self, x: Predictors) -> Tensor:
        """The unnormalised log-probability of each pattern, for each record."""
        eta = pt.dot(x["p"].eta, self.patterns.T.astype(float))
        return eta + pt.dot(x["interaction"].eta, self.together) if "interaction" in x else eta

    def terms(self, x: Predictors) -> Terms:
        eta = self.log_weights(x)
        log_odds = log_sum_exp(eta[:, 1:])  # of being seen
        own = pick(eta, np.arange(self.n_records), self.data.caught @ 2**self.t)
        return Terms(own - pt.softplus(log_odds), -pt.softplus(log_odds))

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        return {"patterns": pt.exp(log_shares(self.log_weights(x)))}

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.observed(self.patterns[choice(rng, a["patterns"][rows])], rows, rng)
