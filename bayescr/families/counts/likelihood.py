"""Counts of captures with no fixed occasions, of which the zeros are not seen.

    Poisson:            P(k) = e^-λ λ^k / k!
    negative binomial:  P(k) = Π_{j<k} (1 + jα) / k! · (λ / (1 + αλ))^k · (1 + αλ)^(-1/α)

with q = P(0), rate λ and dispersion α, so that the variance is λ + αλ². The first is from van der Heijden et al.
(2003) and the second from Cruyff and van der Heijden (2008). The rate is for the whole study: a group that was sampled
on only some of its occasions has that share of it.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import gammaln

from bayescr.extend import (
    LOG,
    UNSAMPLED,
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Prior,
    Space,
    Tensor,
    Terms,
    check_limit,
)


class CountsLikelihood(HistoryFamily):
    """Zero-truncated Poisson or negative binomial counts. `exposure` is each record's share of the occasions."""

    abundance = True
    explains = "counts"

    def __init__(self, data: Histories, dispersed: bool) -> None:
        super().__init__(data)
        self.sample_size = np.ones(self.n_records)
        self.schedule = np.broadcast_to(self.sampled, data.y.shape)
        self.exposure = self.schedule.sum(1) / self.schedule.any(0).sum()
        shape = (self.n_records,)
        self.spaces = {"rate": Space(shape, self.animals, LOG, Prior("HalfNormal", kwargs={"sigma": 10}))}
        if dispersed:
            self.spaces["dispersion"] = Space(shape, self.animals, LOG, Prior("Exponential", (1,)), centre=-1)

    def terms(self, predictors: Predictors) -> Terms:
        k = self.data.caught.sum(1)
        log_lambda = predictors["rate"].eta + np.log(self.exposure)
        log_power = k * log_lambda - gammaln(k + 1)  # log(λ^k / k!)
        if "dispersion" not in predictors:
            return Terms(log_power - pt.exp(log_lambda), -pt.exp(log_lambda))

        log_alpha = predictors["dispersion"].eta
        alpha = pt.exp(log_alpha)
        j = self.t
        log_product = (pt.log1p(j * alpha[:, None]) * (j < k[:, None])).sum(1)  # log Π_{j<k} (1 + jα)
        log_spread = pt.softplus(log_alpha + log_lambda)  # log(1 + αλ)
        log_history = log_power + log_product - k * log_spread - log_spread / alpha
        return Terms(log_history, -log_spread / alpha)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        return {name: pt.exp(predictors[name].eta) for name in self.spaces}

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        rate = (arrays["rate"] * self.exposure)[rows]
        if "dispersion" in arrays:
            alpha = arrays["dispersion"][rows]
            rate = rng.gamma(1 / alpha, rate * alpha)
        k = rng.poisson(rate)

        schedule = self.schedule_with_room(k, rows)
        T = schedule.shape[1]
        check_limit("occasions", T, "Simulate with a lower rate.")
        caught = schedule.cumsum(1) <= k[k > 0, None]  # on the first k occasions that were sampled
        return replace(
            self.observed(k[:, None] > 0, rows, rng),
            y=np.where(schedule, caught, UNSAMPLED).astype(np.int8),
            occasions=tuple(str(t + 1) for t in range(T)),
            intervals=np.ones(T - 1),
            kind="counts",
        )

    def schedule_with_room(self, k: NDArray, rows: NDArray) -> NDArray:
        """The occasions sampled for each animal seen, with enough of them to write the largest count as a history."""
        if self.schedule.all():
            return np.ones((1, k.max(initial=self.T)), bool)
        # Repeating the whole schedule keeps each group's share of it.
        needed = k / self.schedule.sum(1)[rows]
        repeats = int(np.ceil(needed.max(initial=1)))
        return np.tile(self.schedule, repeats)[rows[k > 0]]
