"""Log-linear models for overlapping lists (Fienberg 1972).

    w(y) = exp(Σ_t y_t logit p_t + Σ_k interaction_k Π_{t in k} y_t),    P(y) = w(y) / Σ w,    q = 1 / Σ w.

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
    """Every pattern of presence on the lists has a probability.

    Attributes
    ----------
    patterns : (2^T, T)
        Every y. Pattern i is the binary digits of i, lowest first, so pattern 0 is that of the unseen.
    together : (interactions, 2^T)
        Π_{t in k} y_t: whether the pattern is on all the lists of the interaction.
    """

    abundance = True
    explains = "whole histories"

    def __init__(self, data: Histories, interactions: Sequence[tuple[int, ...]]) -> None:
        super().__init__(data)
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        self.patterns = np.arange(2**self.T)[:, None] // 2**self.t % 2
        self.together = np.array([self.patterns[:, list(k)].all(1) for k in interactions], float)
        words = self.words(slice(None), 2)
        self.spaces = {"p": Space((self.n_records, self.T), words, possible=self.sampled, centre=-1)}
        if interactions:
            self.spaces["interaction"] = self.interaction_space(interactions)

    def interaction_space(self, interactions: Sequence[tuple[int, ...]]) -> Space:
        """Records by interactions, which the word `term` names."""
        labels = []
        for k in interactions:
            labels.append(":".join(self.data.occasions[t] for t in k))
        words = spread(self.animals, 0, 2) | spread({"term": factor(labels)}, 1, 2)
        return Space((self.n_records, len(labels)), words, IDENTITY, Prior("Normal", (0, 1.5)), shown=("term",))

    def log_weights(self, predictors: Predictors) -> Tensor:
        """log w, by record and pattern."""
        log_w = pt.dot(predictors["p"].eta, self.patterns.T.astype(float))
        if "interaction" in predictors:
            log_w = log_w + pt.dot(predictors["interaction"].eta, self.together)
        return log_w

    def terms(self, predictors: Predictors) -> Terms:
        log_w = self.log_weights(predictors)
        log_odds_seen = log_sum_exp(log_w[:, 1:])
        log_total = pt.softplus(log_odds_seen)  # log Σ w, since w is 1 for the unseen
        own_pattern = self.data.caught @ 2**self.t
        log_own_w = pick(log_w, np.arange(self.n_records), own_pattern)
        return Terms(log_own_w - log_total, -log_total)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        return {"patterns": pt.exp(log_shares(self.log_weights(predictors)))}

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        pattern = choice(rng, arrays["patterns"][rows])
        return self.observed(self.patterns[pattern], rows, rng)
