"""Survival and recapture, given first capture (Cormack 1964; Jolly 1965; Seber 1965; Lebreton et al. 1992).

For an animal first caught on f and last on l,

    P(y) = Π_{f≤t<l} φ_t p_{t+1}^y_{t+1} (1 - p_{t+1})^(1 - y_{t+1}) · χ_l,
    χ_t = 1 - φ_t + φ_t (1 - p_{t+1}) χ_{t+1},    χ_T = 1,

where φ_t is survival per unit of time raised to the interval, and χ_l = 1 after a loss on capture.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Chain,
    Histories,
    HistoryFamily,
    Matrix,
    ModelError,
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
ALL = slice(None)
ALIVE, DEAD = range(2)  # hidden states
MISSED, CAUGHT = range(2)  # events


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

    def capture_space(self, extra: tuple[int, ...], more: Words | None = None, first: bool = True) -> Space:
        """Like `space`, for what is noted at a capture: records by all the occasions, the `first` capture's too."""
        ndim = 2 + len(extra)
        words = self.since_marking(ALL, ndim, self.data.first) | (more or {})
        may_be_caught = self.sampled & (self.t >= self.data.first[:, None] + (not first))
        return Space(
            (self.n_records, self.T, *extra), self.words(ALL, ndim, **words), possible=place(may_be_caught, 0, ndim)
        )

    def given_first_capture(self, logit_p: Tensor) -> tuple[Tensor, Tensor]:
        """p and 1 - p on every occasion, from logit p at the end of each interval. The first capture is certain."""
        on_occasions = pt.concatenate([logit_p[:, :1], logit_p], axis=1)
        is_later = place(self.t > self.data.first[:, None], 0, on_occasions.ndim)
        return pt.switch(is_later, pt.sigmoid(on_occasions), 1.0), pt.sigmoid(-on_occasions) * is_later

    def chain(self, states: Sequence[str], initial: Tensor | NDArray, moves: Matrix, events: Matrix) -> Chain:
        """A chain that follows each animal from its first capture, and whose events are the codes of the data."""
        data = self.data
        start = data.first
        return Chain(tuple(states), pt.as_tensor(initial), moves, events, data.y, start, self.ends, data.occasions)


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

    def own_logit_p(self, predictors: Predictors) -> Tensor:
        """logit p at the end of each interval, given whether the record was caught at its start."""
        records = np.arange(self.n_records)[:, None]
        just_caught = self.data.caught[:, FROM].astype(int)
        return pick(predictors["p"].eta, records, self.t[FROM], just_caught)

    def hidden_chain(self, predictors: Predictors) -> Chain:
        if self.data.kind == "m-array":
            raise ModelError(f"{self.data.source} holds no animal's history, so there are no states to give.")
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        p, missed = self.given_first_capture(self.own_logit_p(predictors))
        moves = self.over_intervals((2, 2), [(ALIVE, ALIVE, phi), (ALIVE, DEAD, death), (DEAD, DEAD, 1)])
        events = self.on_occasions((2, 2), [(ALIVE, CAUGHT, p), (ALIVE, MISSED, missed), (DEAD, MISSED, 1)])
        return self.chain(["alive", "dead"], np.tile([1.0, 0], (self.n_records, 1)), moves, events)

    def terms(self, predictors: Predictors) -> Terms:
        log_phi, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        logit_p = self.own_logit_p(predictors)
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
