"""Cormack-Jolly-Seber: survival and recapture, given first capture.

For an animal first caught on f and last on l,

    P(y) = Π_{f≤t<l} φ_t p_{t+1}^y_{t+1} (1 - p_{t+1})^(1 - y_{t+1}) · χ_l,
    χ_t = 1 - φ_t + φ_t (1 - p_{t+1}) χ_{t+1},    χ_T = 1,

where φ_t is survival per unit of time raised to the interval, and χ_l = 1 after a loss on capture.
"""

from dataclasses import replace
from typing import Any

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
    Variable,
    log,
    log_bernoulli,
    never_again,
    pick,
    place,
    released,
    survival,
)

FROM, TO = slice(None, -1), slice(1, None)  # the occasions at the start and at the end of the intervals


def after_release(data: Histories, log_phi: Tensor, eta_p: Tensor, chi: Tensor) -> Tensor:
    """log P(y) after first capture, given logit p on each later occasion and χ on every occasion."""
    t = np.arange(data.n_occasions - 1)
    alive = (t >= data.first[:, None]) & (t < data.last[:, None])
    known = ((log_phi + log_bernoulli(eta_p, data.caught[:, TO])) * alive).sum(1)
    return known + log(pick(chi, np.arange(len(data.y)), data.last)) * ~data.lost


class Released(HistoryFamily):
    """A family that follows animals from their first capture."""

    explains = "recaptures"

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        self.sample_size = released(data)[:, FROM].sum(1)
        self.origin = data.first * 100 + data.y[np.arange(self.n_records), data.first]
        self.marked = self.t[FROM] >= data.first[:, None]

    def space(self, span: slice, extra: tuple[int, ...], possible: NDArray, **words: Any) -> Space:
        """Records by intervals, with further axes; `span` says which end of an interval names it."""
        ndim = 2 + len(extra)
        words = self.since_marking(span, ndim, self.data.first) | words
        words["b"] = "every animal in this model has been caught before. In CJS, `last` gives a trap response."
        possible = place(self.marked, 0, ndim) & place(possible, 0, ndim)
        return Space((self.n_records, self.T - 1, *extra), self.words(span, ndim, **words), possible=possible)


class CJSLikelihood(Released):
    """The last axis of p says whether the animal was caught on the previous occasion."""

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        sampled = np.broadcast_to(self.sampled, data.y.shape)
        reachable = np.stack([self.t[FROM] > data.first[:, None], sampled[:, FROM]], axis=2)
        self.spaces = {
            "phi": replace(self.space(FROM, (), data.intervals[None] > 0), interval=self.interval),
            "p": self.space(TO, (2,), sampled[:, TO, None] & reachable, last=Variable(place([0.0, 1], 2, 3))),
        }

    def terms(self, x: Predictors) -> Terms:
        log_phi, phi, death = survival(x["phi"].eta, self.data.intervals)
        eta, t = x["p"].eta, self.t[FROM]
        own = pick(eta, np.arange(self.n_records)[:, None], t, self.data.caught[:, FROM].astype(int))
        return Terms(after_release(self.data, log_phi, own, never_again(death, phi * pt.sigmoid(-own), self.T - 1)))

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        return {"phi": survival(x["phi"].eta, self.data.intervals)[1], "p": pt.sigmoid(x["p"].eta)}

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        y = (self.t == self.data.first[rows, None]).astype(int)
        alive = y[:, 0] > 0
        for t in self.t[FROM]:
            alive &= rng.random(len(rows)) < a["phi"][rows, t]
            y[:, t + 1] |= alive & (rng.random(len(rows)) < a["p"][rows, t, y[:, t]])
            alive |= y[:, t + 1] > 0
        return self.observed(y, rows, rng)
