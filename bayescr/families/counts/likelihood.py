"""Counts of captures with no fixed occasions, of which the zeros are not seen.

    Poisson:            P(k) = e^-λ λ^k / k!
    negative binomial:  P(k) = Π_{j<k} (1 + jα) / k! · (λ / (1 + αλ))^k · (1 + αλ)^(-1/α)

with rate λ and dispersion α, so that the variance is λ + αλ². The rate is for the whole study: a group that
was sampled on only some of its occasions has that share of it.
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
    """Zero-truncated Poisson or negative binomial counts."""

    abundance = True
    explains = "counts"

    def __init__(self, data: Histories, dispersed: bool) -> None:
        super().__init__(data)
        self.sample_size = np.ones(self.n_records)
        self.schedule = np.broadcast_to(self.sampled, data.y.shape)
        self.exposure = self.schedule.sum(1) / self.schedule.any(0).sum()
        self.spaces = {"rate": Space((self.n_records,), self.animals, LOG, Prior("HalfNormal", kwargs={"sigma": 10}))}
        if dispersed:
            self.spaces["dispersion"] = Space(
                (self.n_records,), self.animals, LOG, Prior("Exponential", (1,)), centre=-1
            )

    def terms(self, x: Predictors) -> Terms:
        k, log_rate = self.data.caught.sum(1), x["rate"].eta + np.log(self.exposure)
        common = k * log_rate - gammaln(k + 1)
        if "dispersion" not in x:
            return Terms(common - pt.exp(log_rate), -pt.exp(log_rate))
        alpha, log_spread = pt.exp(x["dispersion"].eta), pt.softplus(x["dispersion"].eta + log_rate)
        rising = (pt.log1p(self.t * alpha[:, None]) * (self.t < k[:, None])).sum(1)
        return Terms(common + rising - k * log_spread - log_spread / alpha, -log_spread / alpha)

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        return {name: pt.exp(x[name].eta) for name in self.spaces}

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        rate = (a["rate"] * self.exposure)[rows]
        if "dispersion" in a:
            rate = rng.gamma(1 / a["dispersion"][rows], rate * a["dispersion"][rows])
        k = rng.poisson(rate)
        if self.schedule.all():
            schedule = np.ones((1, k.max(initial=self.T)), bool)
        else:  # repeating the whole schedule makes room for the largest count, and keeps each group's share
            repeats = int(np.ceil(np.max(k / self.schedule.sum(1)[rows], initial=1)))
            schedule = np.tile(self.schedule, repeats)[rows[k > 0]]
        T = schedule.shape[1]
        check_limit("occasions", T, "Simulate with a lower rate.")
        data = self.observed(k[:, None] > 0, rows, rng)
        y = np.where(schedule, schedule.cumsum(1) <= k[k > 0, None], UNSAMPLED).astype(np.int8)
        occasions = tuple(map(str, range(1, T + 1)))
        return replace(data, y=y, occasions=occasions, intervals=np.ones(T - 1), kind="counts")
