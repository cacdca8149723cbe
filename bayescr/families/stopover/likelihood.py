"""Stopover (Pledger, Efford, Pollock, Collazo and Lyons 2009): POPAN, with rates that depend on the time since arrival.

An animal is first present on occasion a with probability pent_a. It stays from t to t + 1 with probability φ_t(a),
never returns, and is caught with probability p_t(a). A history sums over every arrival a and departure d that cover it:

    P(y) = Σ_a Σ_d pent_a · Π_{a≤t<d} φ_t(a) · (1 - φ_d(a)) · Π_{a≤t≤d} P(y_t | p_t(a)).

The hidden states are present since each occasion, not yet arrived, and gone.
"""

from collections.abc import Collection

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    IDENTITY,
    LOGIT,
    Cells,
    Chain,
    Histories,
    Key,
    Predictors,
    Quantity,
    Space,
    Tensor,
    TimeCovariates,
    age_word,
    expected_in_states,
    log,
    log_shares,
    share_logits,
    survival,
)
from bayescr.families.cjs.likelihood import ALL, CAUGHT, FROM, MISSED
from bayescr.families.popan.entry import entering, from_the_start, pent_space
from bayescr.families.popan.likelihood import NOT_KNOWN
from bayescr.families.popan.superpopulation import PRESENT, Superpopulation
from bayescr.families.stopover.arrivals import occasion_times, wave_entries, wave_labels, wave_means, wave_spaces

NOT_KNOWN_HERE = {**NOT_KNOWN, "age": "it counts from first capture. The time since arrival is `residence`."}


class StopoverLikelihood(Superpopulation):
    """The last axis of φ and p is the occasion of arrival; or has one cell, if no formula has `residence`.

    `by_arrival` names the parameters whose formulas do.
    """

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates, waves: int | None, by_arrival: Collection[str]
    ) -> None:
        super().__init__(data, time_covariates)
        self.waves = waves
        self.arrivals = self.t if by_arrival else self.t[:1]
        self.has_p_by_arrival = "p" in by_arrival
        self.spaces = {"phi": self.space(FROM, True, self.interval), "p": self.space(ALL, self.sampled[..., None])}
        if waves is None:
            self.spaces["pent"] = pent_space(self, "estimate")
        else:
            self.spaces |= wave_spaces(self, waves)
            self.starts = 5 * waves

    def space(self, span: slice, possible: NDArray | bool, interval: float = 1.0) -> Space:
        """Records by the occasions in `span` by arrival."""
        elapsed = self.times[span, None] - self.times[self.arrivals]
        residence = age_word("residence", elapsed.clip(0)[None], np.zeros(1, int))
        words = self.words(span, 3, residence=residence, **NOT_KNOWN_HERE)
        return Space(
            (self.n_records, *elapsed.shape), words, possible=possible & (elapsed >= 0)[None], interval=interval
        )

    def is_skewed(self, row: Key) -> bool:
        """N and p on arrival, where only the shape of p's formula tells an animal missed from one not yet come."""
        is_on_arrival = row.name == "p" and row.level("residence") == "residence=0"
        return self.has_p_by_arrival and (row.name == "N" or is_on_arrival)

    def entries(self, predictors: Predictors) -> Tensor:
        if self.waves is None:
            return pt.exp(log_shares(predictors["pent"].eta))[..., None]
        return wave_entries(predictors, self.waves, occasion_times(self))[..., None]

    def hidden_chain(self, predictors: Predictors) -> Chain:
        present = np.arange(len(self.arrivals))
        waiting, gone = len(present), len(present) + 1
        is_arrival = np.minimum(self.t, present[-1])[:, None] == present  # by occasion: the state that one arrives in
        pent = self.entries(predictors)
        enters, waits = entering(pent, self.T)
        _, phi, leaves = survival(predictors["phi"].eta, self.data.intervals[:, None])
        moves: list[Cells] = [
            (waiting, waiting, waits),
            (waiting, present, enters * is_arrival[1:]),
            (present, present, phi),
            (present, gone, leaves),
            (gone, gone, 1),
        ]
        logit_p = predictors["p"].eta
        events: list[Cells] = [
            (present, CAUGHT, pt.sigmoid(logit_p)),
            (present, MISSED, pt.sigmoid(-logit_p)),
            ([waiting, gone], MISSED, 1),
        ]
        return from_the_start(
            self,
            [*("present" for _ in present), "not arrived", "gone"],
            pt.concatenate([pent[:, 0] * is_arrival[0], pent[:, 1:].sum(1), np.zeros((self.n_records, 1))], axis=1),
            self.over_intervals((gone + 1, gone + 1), moves),
            self.on_occasions((gone + 1, 2), events),
        )

    def group_means(self, by_record: Tensor, animals: Tensor) -> Tensor:
        """The mean of (records, ...) over each group's animals, given the number like each record."""
        return self.total(by_record * animals[:, None]) / self.total(animals)

    def duration(self, predictors: Predictors) -> Tensor:
        """The mean time present within the study, by record. An occasion stands for half the gap on each side of it."""
        gaps = self.data.intervals
        widths = (np.append(gaps[0], gaps) + np.append(gaps, gaps[-1])) / 2
        one_animal, none = pt.ones(self.n_records), pt.zeros(self.n_records)
        present = expected_in_states(self.until_caught(predictors), none, one_animal)[..., PRESENT].sum(2)
        return (present * widths).sum(1, keepdims=True)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        animals = seen + unseen
        log_duration = log(self.group_means(self.duration(predictors), animals))
        found = [self.per_group("duration", log_duration, {}, centre=np.log(self.interval))]
        if self.waves is not None:
            pent = self.group_means(self.entries(predictors)[..., 0], animals)
            times = {"time": self.data.occasions}
            found.append(self.per_group("pent", share_logits(log(pent), self.T), times, link=LOGIT))
        if self.waves is not None and self.waves > 1:
            means = self.group_means(wave_means(predictors, self.waves), animals)
            found.append(self.per_group("wave_mean", means, {"wave": wave_labels(self.waves)}, link=IDENTITY))
        return [*found, *super().derived(predictors, seen, unseen)]
