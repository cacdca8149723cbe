"""Known fates, with late entry and censoring (Kaplan and Meier 1958; Pollock, Winterstein, Bunck and Curtis 1989).

An animal gives a factor φ_t for each interval that it is known to survive. One that is alive at a check on occasion a
and dead at the next, on b, gives 1 - Π_{a≤t<b} φ_t. Being lost to the study is taken
to say nothing about an animal's fate.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    UNSAMPLED,
    Arrays,
    Cells,
    Chain,
    Gaps,
    Histories,
    HistoryFamily,
    Matrix,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    Variable,
    Words,
    log,
    log_complement,
    running_total,
    survival,
    varying_words,
)
from bayescr.families.cjs.likelihood import ALL, FROM
from bayescr.families.known_fate.record import Fates, latest_measurement


class KnownFateLikelihood(HistoryFamily):
    """φ also has cells after an animal's death, while others of its group were followed, for the simulator."""

    explains = "known fates"

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        self.fates = fates = Fates.of(data)
        self.K = len(data.intervals)
        self.in_pairs = self.K == self.T
        self.entry = data.first // 2 if self.in_pairs else data.first
        self.origin = self.entry
        self.sample_size = (fates.at_risk & ~fates.fatal).sum(1) + fates.fatal.any(1)
        self.is_studied = self.membership @ fates.at_risk > 0  # by group and interval

        span = ALL if self.in_pairs else FROM
        measured = {name: self.measurement_word(name) for name in data.measurements}
        words = self.words(span, 2, **self.since_marking(span, 2, self.entry), **measured)
        after_death = (fates.fatal.cumsum(1) > 0) & self.is_studied[self.group]
        possible = fates.at_risk | after_death
        self.spaces = {"phi": Space(possible.shape, words, possible=possible, interval=self.interval, centre=1.5)}

    def varying_words(self, span: slice, ndim: int) -> Words:
        may_lack = np.ones((self.n_records, self.T), bool)
        may_lack[:, : self.K] = ~self.fates.at_risk
        return varying_words(self.data, self.data.occasions, span, ndim, may_lack)

    def _not_measured(self, name: str, cell: tuple[int, ...]) -> str:
        data = self.data
        return f"{name} by occasion {data.occasions[cell[1]]}, but {data.source}, {data.ids[cell[0]]} has none. Add it."

    def measurement_word(self, name: str) -> Variable | str:
        """A measurement holds until the next."""
        values = latest_measurement(self.data, name)
        is_used = np.isfinite(values) & self.fates.at_risk
        if not is_used.any():
            return "it is never measured before an interval at risk."
        mean = float(np.average(values[is_used], weights=(self.data.counts[:, None] * is_used)[is_used]))
        gaps = Gaps(np.isnan(values) & self.fates.at_risk, partial(self._not_measured, name))
        return Variable(
            np.nan_to_num(values, nan=mean), typical=mean, observed=is_used, origin="a measurement", gaps=gaps
        )

    def terms(self, predictors: Predictors) -> Terms:
        fates = self.fates
        log_phi, _, death = survival(predictors["phi"].eta, self.data.intervals)
        log_survived = (log_phi * (fates.at_risk & ~fates.fatal)).sum(1)
        n_fatal = fates.fatal.sum(1)
        in_one_interval = log((death * fates.fatal).sum(1))
        in_one_of_several = log_complement((log_phi * fates.fatal).sum(1))
        return Terms(log_survived + pt.switch(n_fatal > 1, in_one_of_several, in_one_interval) * (n_fatal > 0))

    def log_so_far(self, predictors: Predictors) -> Tensor:
        """The log-probability of having survived the earlier intervals at risk."""
        log_phi = survival(predictors["phi"].eta, self.data.intervals).log_phi * self.fates.at_risk
        return running_total(log_phi, self.K) - log_phi

    def curves(self, predictors: Predictors, animals: Tensor) -> list[Quantity]:
        """Each group's survival curve: the product of the mean φ of its animals at risk, while there are any."""
        weights = animals * self.fates.at_risk
        log_phi, _, _ = survival(predictors["phi"].eta, self.data.intervals)
        deaths = self.total(-pt.expm1(log_phi) * weights) / (self.total(weights) + ~self.is_studied)
        log_curve = running_total(pt.log1p(-deaths), self.K)

        has_begun = self.is_studied.cumsum(1) > 0
        is_unbroken = (has_begun & ~self.is_studied).cumsum(1) == 0
        group, t = np.nonzero(has_begun & is_unbroken)
        ends = self.data.occasions if self.in_pairs else self.data.occasions[1:]
        labels = [(*self.group_labels[own], ends[interval]) for own, interval in zip(group, t)]
        log_alive = log_curve[group, t]
        logit = log_alive - log_complement(log_alive)
        return [Quantity("survival", logit, LOGIT, (*self.data.groups, "time"), labels)]

    def hidden_chain(self, predictors: Predictors) -> Chain:
        fates = self.fates
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        alive, dead = range(2)
        moves: list[Cells] = [(alive, alive, phi * fates.at_risk + ~fates.at_risk), (dead, dead, 1)]
        moves.append((alive, dead, death * fates.at_risk))
        y = np.full((self.n_records, self.K + 1), UNSAMPLED)
        y[:, 1:] = np.where(fates.checked, np.where(fates.fatal, dead, alive), UNSAMPLED)  # a check shows the state
        last_known = np.maximum((fates.checked * np.arange(1, self.K + 1)).max(1), self.entry)
        return Chain(
            ("alive", "dead"),
            pt.as_tensor(np.tile([1.0, 0], (self.n_records, 1))),
            Matrix.of((2, 2), fates.fatal.shape, moves),
            Matrix.of((2, 2), y.shape, [([alive, dead], [alive, dead], 1)]),
            y,
            self.entry,
            np.where(fates.fatal.any(1), self.K, last_known),
            self.data.occasions,
        )

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        return {"phi": survival(predictors["phi"].eta, self.data.intervals).phi}

    def schedules(self, rows: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """When animals like these records would be at risk, and checked, if they lived.

        After its record's death, an animal is followed as a random survivor of the same group was.
        """
        fates = self.fates
        at_risk, checked = np.zeros((2, len(rows), self.K), bool)
        like = rows.copy()
        for t in range(self.K):
            at_risk[:, t], checked[:, t] = fates.at_risk[like, t], fates.checked[like, t]
            has_died = fates.fatal[like, t] & checked[:, t]
            survivors = (
                self.membership * self.data.counts * (fates.at_risk[:, t] & ~(fates.fatal & fates.checked)[:, t])
            )
            for group in np.unique(self.group[like[has_died]]):
                chosen = has_died & (self.group[like] == group)
                if survivors[group].any():
                    like[chosen] = rng.choice(self.n_records, chosen.sum(), p=survivors[group] / survivors[group].sum())
        return at_risk, checked

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        at_risk, checked = self.schedules(rows, rng)
        is_dead = (at_risk & (rng.random(at_risk.shape) > arrays["phi"][rows])).cumsum(1) > 0
        found_dead = is_dead & checked
        is_over = found_dead.cumsum(1) > found_dead
        fates = Fates(at_risk & ~is_over, checked & ~is_over, found_dead & ~is_over)

        like = self.data.take(rows)
        data = replace(
            fates.as_pairs(like) if self.in_pairs else fates.as_checks(like),
            counts=np.ones(len(rows)),
            varying={name: covariate.filled() for name, covariate in like.varying.items()},
            source="simulated data",
            notes=(),
            ids=np.full(len(rows), "a simulated animal"),
        )
        return data.take(np.flatnonzero(data.caught.any(1)))
