"""The trinomial model (Catchpole, Morgan and Tavecchia 2008), for a covariate z that is known only at capture.

Each release with a measurement is one trial. By the next occasion the animal is

    recaptured: φ(z) F p,    found dead: (1 - φ(z)) r,    or neither.

What happens later would need a z that is not known, and is left out. So z needs no model, and a record is one release.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    UNSAMPLED,
    Arrays,
    Chain,
    Histories,
    ModelError,
    Predictors,
    Tensor,
    Terms,
    TimeCovariates,
    Words,
    choice,
    from_column,
    listing,
    log,
    pick,
    released,
    spread,
    survival,
)
from bayescr.families.cjs.likelihood import FROM
from bayescr.families.live_dead.likelihood import RECAPTURED, RECOVERED, OfPairs
from bayescr.families.recovery.pairs import LIVE

MARKED_ON = "occasion of marking"  # a column of the releases, counted from 1


def measured_releases(data: Histories, names: Sequence[str]) -> NDArray:
    """By record and occasion: whether the animal was released with all of these measurements."""
    is_measured = np.all([np.isfinite(data.measurements[name]) for name in names], axis=0)
    return (released(data) & is_measured)[:, LIVE]


def _with_outcomes(releases: Histories, t: NDArray, outcome: NDArray, names: Sequence[str]) -> Histories:
    """Records that hold only a release on `t` and its outcome. A recapture ends a record, as a loss on capture does."""
    records = np.arange(len(t))
    y = np.where(releases.y == UNSAMPLED, UNSAMPLED, 0).astype(np.int8)
    y[records, 2 * t] = 1
    for event, columns_on in ((RECOVERED, 1), (RECAPTURED, 2)):
        y[outcome == event, 2 * t[outcome == event] + columns_on] = 1
    at_release = {name: releases.measurements[name][records, 2 * t] for name in names}
    measurements = {name: np.where(y > 0, values[:, None], np.nan) for name, values in at_release.items()}
    return replace(releases, y=y, lost=outcome == RECAPTURED, measurements=measurements)


def _outcomes(data: Histories, record: NDArray, t: NDArray) -> NDArray:
    caught = np.pad(data.caught, [(0, 0), (0, 1)])
    return RECOVERED * caught[record, 2 * t + 1] + RECAPTURED * caught[record, 2 * t + 2]


def one_record_a_release(data: Histories, names: Sequence[str]) -> Histories:
    """The trials in some histories."""
    record, t = np.nonzero(measured_releases(data, names))
    if not len(record):
        raise ModelError(f"No animal in {data.source} is released with {listing(names)} measured. Check the columns.")
    if MARKED_ON not in data.covariates:
        data = replace(data, covariates=data.covariates.assign(**{MARKED_ON: data.first // 2 + 1.0}))
    return _with_outcomes(data.take(record), t, _outcomes(data, record, t), names)


class TrinomialLikelihood(OfPairs):
    """`names` are the measurements in the formulas. In every parameter, each means its value at the release."""

    starts = 3

    def __init__(self, data: Histories, time_covariates: TimeCovariates, names: Sequence[str]) -> None:
        super().__init__(data, time_covariates)
        self.names = names
        self.explains = f"the next fate after each release with {listing(sorted(names))}"
        self.sample_size = np.ones(self.n_records)
        self.release = data.first // 2
        self.origin = self.release
        self.marked_on = data.covariates[MARKED_ON].to_numpy(int) - 1
        self.needed = self.t == self.release[:, None]
        records = np.arange(self.n_records)
        self.outcome = _outcomes(data, records, self.release)
        words: Words = {}
        for name in names:
            values = pd.Series(data.measurements[name][records, data.first])
            words[name] = from_column(values, data.counts, origin="a measurement")
        self.spaces = self.cells(self.needed, spread(words, 0, 2))

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        _, stays, leaves = survival(predictors["fidelity"].eta, self.data.intervals[FROM])
        logit_r, logit_p = predictors["r"].eta, predictors["p"].eta
        after_the_end = np.ones((self.n_records, 1))  # when no animal is recaptured
        seen_if_alive = pt.concatenate([stays * pt.sigmoid(logit_p), 0 * after_the_end], axis=1)
        missed_if_alive = pt.concatenate([leaves + stays * pt.sigmoid(-logit_p), after_the_end], axis=1)
        neither = phi * missed_if_alive + death * pt.sigmoid(-logit_r)
        chances = pt.stack([neither, phi * seen_if_alive, death * pt.sigmoid(logit_r)], axis=2)
        return {"chances": pick(chances, np.arange(self.n_records), self.release)}

    def terms(self, predictors: Predictors) -> Terms:
        return Terms(log(pick(self.arrays(predictors)["chances"], np.arange(self.n_records), self.outcome)))

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        data = _with_outcomes(
            self.data.take(rows), self.release[rows], choice(rng, arrays["chances"][rows]), self.names
        )
        ids = np.full(len(rows), "a simulated release")
        return replace(data, counts=np.ones(len(rows)), ids=ids, source="simulated data", notes=())

    def hidden_chain(self, predictors: Predictors) -> Chain:
        raise ModelError("The trinomial model has no survival for an animal that was missed, so it gives no states.")
