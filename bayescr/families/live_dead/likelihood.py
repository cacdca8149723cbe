"""Live recaptures and dead recoveries together (Burnham 1993).

Over each interval an animal survives with probability φ, wherever it is. A survivor in the study area stays there with
probability F (`fidelity`), or leaves for good. Only those in the area can be recaptured, with probability p. A death
anywhere is reported, in the interval in which it happens, with probability r.

A recovery is the event of the occasion after it, so the chain has one occasion more than the data.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Cells,
    Chain,
    ChainFamily,
    Histories,
    HistoryFamily,
    Matrix,
    Predictors,
    Space,
    TimeCovariates,
    Words,
    released,
    survival,
    varying_words,
)
from bayescr.families.cjs.likelihood import ALL, FROM, TO
from bayescr.families.recovery.pairs import DEAD, LIVE, interleaved, looked_for

HERE, AWAY, FOUND, LONG_DEAD = range(4)  # hidden states; one that was found is so for one occasion
NOTHING, RECAPTURED, RECOVERED = range(3)  # events


class OfPairs(HistoryFamily):
    """A family for live-dead pairs, with the parameters of Burnham's model.

    Attributes
    ----------
    marked_on : (records,)
        The occasion from which `age` counts.
    needed : (records, T)
        Whether the likelihood has a term for the interval after the occasion.
    """

    marked_on: NDArray
    needed: NDArray

    @cached_property
    def sampled(self) -> NDArray:
        """For each column of the pairs: whether an animal like each record was looked for."""
        return interleaved(looked_for(self, LIVE), looked_for(self, DEAD))

    def varying_words(self, span: slice, ndim: int) -> Words:
        needed = np.roll(self.needed, 1, axis=1) if span == TO else self.needed
        return varying_words(self.data, self.data.occasions, span, ndim, may_lack=~needed)

    def cells(self, followed: NDArray, more: Words) -> dict[str, Space]:
        """The parameters, in the intervals (records, T) in which an animal like each record is `followed`."""

        def space(span: slice, possible: NDArray) -> Space:
            words = self.words(span, 2, **self.since_marking(span, 2, self.marked_on), **more)
            return Space(possible.shape, words, possible=possible)

        return {
            "phi": replace(space(ALL, followed), interval=self.interval),
            "p": space(TO, followed[:, FROM] & self.sampled[:, LIVE][:, TO]),
            "r": replace(space(ALL, followed & self.sampled[:, DEAD]), centre=-1),
            "fidelity": replace(space(FROM, followed[:, FROM]), interval=self.interval, centre=1.5),
        }


class LiveDeadLikelihood(ChainFamily, OfPairs):
    """φ and r have a value for each of the T intervals; F and p have one fewer."""

    explains = "recaptures and recoveries"

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        self.marked_on = data.first // 2
        self.origin = self.marked_on
        self.sample_size = released(data)[:, LIVE].sum(1)
        at_large = self.t >= self.marked_on[:, None]
        is_over = data.lost | data.caught[:, DEAD].any(1)
        self.needed = at_large & ~(is_over[:, None] & (2 * self.t >= data.last[:, None]))
        self.spaces = self.cells(at_large, {})

    def hidden_chain(self, predictors: Predictors) -> Chain:
        data = self.data
        ones, zeros = np.ones((self.n_records, 1)), np.zeros((self.n_records, 1))
        _, phi, death = survival(predictors["phi"].eta, data.intervals)
        _, stays, leaves = survival(predictors["fidelity"].eta, data.intervals[FROM])
        logit_r, logit_p = predictors["r"].eta, predictors["p"].eta
        moves: list[Cells] = [
            (HERE, HERE, phi * pt.concatenate([stays, ones], axis=1)),
            (HERE, AWAY, phi * pt.concatenate([leaves, zeros], axis=1)),
            (AWAY, AWAY, phi),
            ([HERE, AWAY], FOUND, (death * pt.sigmoid(logit_r))[..., None]),
            ([HERE, AWAY], LONG_DEAD, (death * pt.sigmoid(-logit_r))[..., None]),
            ([FOUND, LONG_DEAD], LONG_DEAD, 1),
        ]
        is_first = np.arange(self.T + 1) == self.marked_on[:, None]
        p = pt.concatenate([zeros, pt.sigmoid(logit_p), zeros], axis=1)
        missed = pt.concatenate([ones, pt.sigmoid(-logit_p), ones], axis=1)
        events: list[Cells] = [
            (HERE, RECAPTURED, pt.switch(is_first, 1.0, p)),
            (HERE, NOTHING, missed * ~is_first),
            (FOUND, RECOVERED, 1),
            ([AWAY, LONG_DEAD], NOTHING, 1),
        ]
        y = np.zeros(is_first.shape, int)
        y[:, FROM] += RECAPTURED * data.caught[:, LIVE]
        y[:, TO] += RECOVERED * data.caught[:, DEAD]
        return Chain(
            ("alive here", "alive away", "dead", "dead"),
            pt.as_tensor(np.tile([1.0, 0, 0, 0], (self.n_records, 1))),
            Matrix.of((4, 4), (self.n_records, self.T), moves),
            Matrix.of((4, 3), y.shape, events),
            y,
            self.marked_on,
            np.where(data.lost, data.last // 2, self.T),
            data.occasions,
        )

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        events = self.draw_events(arrays, rows, rng)
        data = self.observed(interleaved(events[:, FROM] == RECAPTURED, events[:, TO] == RECOVERED), rows, rng)
        filled = {name: covariate.filled() for name, covariate in data.varying.items()}
        return replace(data, kind="recoveries", varying=filled)

    def why_impossible(self, record: int, occasion: int) -> str:
        is_recovery = occasion > 0 and self.data.caught[record, 2 * occasion - 1]
        return super().why_impossible(record, occasion - is_recovery)
