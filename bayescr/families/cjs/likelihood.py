"""Survival and recapture, given first capture (Cormack 1964; Jolly 1965; Seber 1965; Lebreton et al. 1992).

For an animal first caught on f and last on l,

    P(y) = Π_{f≤t<l} φ_t p_{t+1}^y_{t+1} (1 - p_{t+1})^(1 - y_{t+1}) · χ_l,
    χ_t = 1 - φ_t + φ_t (1 - p_{t+1}) χ_{t+1},    χ_T = 1,

where φ_t is survival per unit of time raised to the interval, and χ_l = 1 after a loss on capture.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    Variable,
    Words,
    distinct_rows,
    log,
    log_bernoulli,
    never_again,
    pick,
    place,
    released,
    survival,
)

FROM, TO = slice(None, -1), slice(1, None)  # the occasions at the start and at the end of the intervals


def after_release(data: Histories, log_phi: Tensor, logit_p: Tensor, chi: Tensor) -> Tensor:
    """log P(y) after first capture, given log φ over each interval, logit p at its end, and χ on every occasion."""
    t = np.arange(data.n_occasions - 1)
    known_alive = (t >= data.first[:, None]) & (t < data.last[:, None])
    log_step = log_phi + log_bernoulli(logit_p, data.caught[:, TO])
    log_chi = log(pick(chi, np.arange(len(data.y)), data.last))
    return (log_step * known_alive).sum(1) + log_chi * ~data.lost


class Released(HistoryFamily):
    """A family that follows animals from their first capture.

    Attributes
    ----------
    first_state : (records,)
        The code in `data.y` at first capture.
    marked : (records, T - 1)
        Whether the animal had been marked by the start of each interval.
    """

    explains = "recaptures"

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        self.sample_size = released(data)[:, FROM].sum(1)
        self.first_state = data.y[np.arange(self.n_records), data.first]
        _, self.origin = distinct_rows([data.first, self.first_state], self.n_records)
        self.marked = self.t[FROM] >= data.first[:, None]

    def space(
        self, span: slice, extra: tuple[int, ...] = (), possible: NDArray | bool = True, more: Words | None = None
    ) -> Space:
        """Records by intervals, with further axes of the sizes `extra`, and `more` words.

        `span` says which end of an interval names it. The cells that exist are those `possible` after marking.
        """
        ndim = 2 + len(extra)
        words = self.since_marking(span, ndim, self.data.first) | (more or {})
        words["b"] = "every animal in this model has been caught before. In CJS, `last` gives a trap response."
        return Space(
            (self.n_records, self.T - 1, *extra),
            self.words(span, ndim, **words),
            possible=place(self.marked, 0, ndim) & place(possible, 0, ndim),
        )

    def survival_space(self, extra: tuple[int, ...] = (), more: Words | None = None) -> Space:
        """The cells of φ, a rate per unit of time, which has none in an interval of no length."""
        takes_time = self.data.intervals[None] > 0
        return replace(self.space(FROM, extra, takes_time, more), interval=self.interval)


class CJSLikelihood(Released):
    """The last axis of p says whether the animal was caught on the previous occasion."""

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        if "mixture" in data.covariates:  # MARK's mixture model also counts the captures on the last occasion
            self.sample_size = self.sample_size + data.caught[:, -1]
        sampled = np.broadcast_to(self.sampled, data.y.shape)
        may_follow_a_miss = self.t[FROM] > data.first[:, None]
        may_follow_a_capture = sampled[:, FROM]
        possible = sampled[:, TO, None] & np.stack([may_follow_a_miss, may_follow_a_capture], axis=2)
        last = Variable(place([0.0, 1], 2, 3))
        self.spaces = {
            "phi": self.survival_space(),
            "p": self.space(TO, (2,), possible, {"last": last}),
        }

    def terms(self, predictors: Predictors) -> Terms:
        log_phi, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        records = np.arange(self.n_records)[:, None]
        just_caught = self.data.caught[:, FROM].astype(int)
        logit_p = pick(predictors["p"].eta, records, self.t[FROM], just_caught)
        chi = never_again(death, phi * pt.sigmoid(-logit_p), self.T - 1)
        return Terms(after_release(self.data, log_phi, logit_p, chi))

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        return {
            "phi": survival(predictors["phi"].eta, self.data.intervals).phi,
            "p": pt.sigmoid(predictors["p"].eta),
        }

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        first = self.data.first[rows]
        y = (self.t == first[:, None]).astype(int)
        alive = first == 0  # and marked
        for t in self.t[FROM]:
            alive &= rng.random(len(rows)) < arrays["phi"][rows, t]
            p = arrays["p"][rows, t, y[:, t]]
            y[:, t + 1] |= alive & (rng.random(len(rows)) < p)
            alive |= first == t + 1
        return self.observed(y, rows, rng)
