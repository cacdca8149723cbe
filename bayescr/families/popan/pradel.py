"""Pradel's (1996) model: POPAN's histories given that they were seen, P(y) / p*. See likelihood.py and entry.py.

Occasions with no time between them make one period, in which the population is closed. The rates are between periods.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    Arrays,
    Histories,
    NeverCaught,
    Predictors,
    Quantity,
    Space,
    Survival,
    Tensor,
    TimeCovariates,
    carried_on,
    join_words,
    log,
    log_complement,
    log_sigmoid,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.popan.entry import entry_shares, log_growth
from bayescr.families.popan.likelihood import NOT_KNOWN, POPANLikelihood
from bayescr.families.robust.periods import Periods, occasion_words, period_words

NO_LOSSES = "as if no animal were lost on capture"


class PradelLikelihood(POPANLikelihood):
    """POPAN with no N.

    Attributes
    ----------
    labels
        Those of the intervals between periods.
    loss_share : (records, T)
        The share of its group's catch that was lost on each occasion.
    """

    abundance = False
    conditional = True

    def __init__(
        self,
        data: Histories,
        time_covariates: TimeCovariates = None,
        entry: str = "growth",
        session_covariates: TimeCovariates = None,
    ) -> None:
        self.periods = Periods(data)
        self.is_robust = data.n_occasions > self.periods.K
        self.session_covariates = session_covariates
        self.labels = list(self.periods.labels if self.is_robust else data.occasions)[FROM]
        super().__init__(data, time_covariates, entry)
        lost = data.lost[:, None] & (self.t == data.last[:, None])
        by_group = self.membership * data.counts
        self.loss_share = (by_group @ lost / np.maximum(by_group @ data.caught, 1e-9))[self.group]

    def cells(self) -> tuple[Space, Space]:
        if not self.is_robust:
            return super().cells()
        periods = self.periods
        between = join_words(NOT_KNOWN, period_words(self, periods, FROM, self.session_covariates))
        no_response = {"b": "in this model recapture equals first capture. For a response, use RobustDesign."}
        within = join_words(NOT_KNOWN | no_response, occasion_words(self, periods, 2, self.session_covariates))
        rate = Space((self.n_records, periods.K - 1), between, interval=self.interval)
        return rate, Space((self.n_records, self.T), within, possible=self.sampled)

    @property
    def has_losses(self) -> bool:
        """Whether any animal was removed before the last period. A fit saved in format 1 took no account of it."""
        return not self.legacy and bool(self.loss_share[:, self.periods.of_occasion < self.periods.K - 1].any())

    def log_kept(self, predictors: Predictors) -> Tensor:
        """By record and period but the last, the logarithm of the share of the population that is not removed."""
        logit_p = predictors["p"].eta
        by_occasion = log(pt.sigmoid(-logit_p) + pt.sigmoid(logit_p) * (1 - self.loss_share))
        return pt.dot(by_occasion, (self.periods.of_occasion[:, None] == self.periods.k[FROM]).astype(float))

    def entries(self, predictors: Predictors) -> Tensor:
        """pent, by record and period."""
        losses_count = self.entry == "seniority" and self.has_losses
        log_kept = self.log_kept(predictors) if losses_count else None
        return entry_shares(predictors, self.entry, self.periods.gaps, log_kept)

    def turnover(self, predictors: Predictors) -> tuple[Survival, Tensor]:
        between = survival(predictors["phi"].eta, self.periods.gaps)
        pent = self.entries(predictors)
        if not self.is_robust:
            return between, pent
        period = self.periods.of_occasion
        is_open = self.data.intervals > 0
        log_phi, phi, death = (rate[:, period[FROM].clip(max=self.periods.K - 2)] * is_open for rate in between)
        starts_period = np.append(True, is_open)
        return Survival(log_phi, phi + ~is_open, death), pent[:, period] * starts_period

    def _log_growth_given(self, predictors: Predictors, log_kept: Tensor | float) -> Tensor:
        """log λ per unit of time, in a population that has the model's entries and keeps these shares."""
        gaps = self.periods.gaps
        log_phi = log_sigmoid(predictors["phi"].eta) * gaps
        present = carried_on(self.entries(predictors), pt.exp(log_phi + log_kept), self.periods.K)
        return (log(present[:, TO]) - log(present[:, FROM]) - log_kept) / gaps

    def _alike_in_groups(self, index: NDArray) -> bool:
        first_of_group = self.membership.argmax(1)
        return bool(np.all(index == index[first_of_group][self.group]))

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """The two of λ, seniority γ = φ / λ and recruitment λ (1 - γ) that are not parameters.

        They have a row for each group and interval only if they can differ between them. Where they have one for each
        interval, the losses on capture are allowed for as entry.py says.
        """
        # Cells with the same index in both parameters have the same rates.
        shape = self.spaces["phi"].shape
        index = np.stack([np.broadcast_to(predictors[name].index, shape) for name in ("phi", self.entry)], axis=2)
        if not self._alike_in_groups(index):
            return []
        by_time = bool(np.any(index != index[:, :1]))
        p_is_shared = self._alike_in_groups(np.broadcast_to(predictors["p"].index, self.spaces["p"].shape))
        allows_for_losses = self.has_losses and by_time and p_is_shared
        by_group = bool(np.any(index != index[:1])) or (allows_for_losses and len(self.group_labels) > 1)

        log_lambda = log_with_losses = log_growth(predictors, self.entry)
        if allows_for_losses and self.entry == "seniority":
            log_lambda = self._log_growth_given(predictors, 0.0)
        elif allows_for_losses:
            log_with_losses = self._log_growth_given(predictors, self.log_kept(predictors))
        log_phi = log_sigmoid(predictors["phi"].eta)
        log_gamma = log_phi - log_with_losses
        rates = {
            "growth": log_lambda,
            "recruitment": log_lambda + log_complement(log_phi - log_lambda),
            "seniority": log_gamma - log_complement(log_gamma),
        }
        found = [self._rows(name, eta, by_group, by_time) for name, eta in rates.items() if name != self.entry]
        if self.has_losses and not allows_for_losses:
            crosses = [quantity.name == "seniority" or self.entry == "seniority" for quantity in found]
            found = [replace(own, notes=NO_LOSSES) if cross else own for own, cross in zip(found, crosses)]
        return found

    def _rows(self, name: str, eta: Tensor, by_group: bool, by_time: bool) -> Quantity:
        """One of the three rates, given by record and interval on its link scale."""
        records = self.membership.argmax(1)[: None if by_group else 1]
        intervals = np.arange(len(self.labels) if by_time else 1)
        dims = {"time": self.labels} if by_time else {}
        quantity = self.per_group(name, eta[records[:, None], intervals], dims, interval=self.interval)
        if name == "recruitment":
            quantity = replace(quantity, centre=-np.log(max(self.interval, 1)), interval=1.0)
        if name == "seniority":
            quantity = replace(quantity, link=LOGIT)
        if by_group:
            return quantity
        labels: list[tuple[str, ...]] = [(time,) for time in self.labels] if by_time else [()]
        return replace(quantity, dims=tuple(dims), labels=labels)

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        """Each animal is drawn again until it is caught."""
        y = np.zeros((len(rows), self.T), bool)
        for _ in range(10_000):
            waiting = ~y.any(1)
            if not waiting.any():
                return self.observed(y, rows, rng)
            y[waiting] = self.captures(arrays, rows[waiting], rng)
        raise NeverCaught
