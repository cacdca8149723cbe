"""The robust design with the full likelihood in each period (Kendall, Pollock and Brownie 1995).

In period k a group has N_k = n_k + f0_k animals present, of which n_k are caught. The conditional likelihood of
likelihood.py is multiplied by the chance of those catches,

    Π_k N_k! / f0_k! · (1 - q_k)^n_k · q_k^f0_k.

Only the twin has f0. Under the prior 1/N_k, summing N_k out leaves the conditional likelihood, which the posterior has.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayescr.extend import (
    LOG,
    Breach,
    Histories,
    Predictors,
    Quantity,
    Space,
    Tensor,
    TimeCovariates,
    factor,
    log,
    log_complement,
    log_falling,
    place,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.robust.likelihood import RobustDesignLikelihood
from bayescr.families.robust.numbers import breaches_of

F0_FORMULA = "~ 0 + population:time"


class FullRobustDesign(RobustDesignLikelihood):
    """Every animal of a group must have the same chance of being caught."""

    explains = "captures from the first period on, and the numbers caught"

    def __init__(
        self,
        data: Histories,
        time_covariates: TimeCovariates,
        emigration: str,
        classes: int,
        session_covariates: TimeCovariates,
    ) -> None:
        super().__init__(data, time_covariates, emigration, classes, session_covariates)
        periods = self.periods
        self.first_of_group = self.membership.argmax(1)
        names = [", ".join(label) or "all" for label in self.group_labels]
        words = {
            "population": factor(names, place(range(len(names)), 1, 3)),
            "time": factor(periods.labels, place(periods.k, 2, 3)),
        }
        sampled = np.broadcast_to(self.sampled, data.y.shape)[self.first_of_group]
        in_period = periods.of_occasion[:, None] == periods.k
        usual_catch = (self.membership @ (data.counts[:, None] * periods.seen_in)).mean()
        self.spaces["f0"] = Space(
            (1, len(names), periods.K),
            words,
            LOG,
            possible=place(sampled @ in_period, 1, 3),
            centre=np.log(usual_catch / 4 + 1),
            role="extra",
        )

    def caught(self, seen: Tensor) -> Tensor:
        """n, by group and period."""
        return self.total(seen[:, None] * self.periods.seen_in)

    def log_catch(self, predictors: Predictors, seen: Tensor) -> Tensor:
        """The logarithm of the product above."""
        n = self.caught(seen)
        f0 = pt.exp(predictors["f0"].eta[0])
        log_q = self.log_q(predictors)[self.first_of_group]
        log_p_star = self.mixed(predictors, log_complement(self.log_q_by_class(predictors)))[self.first_of_group]
        return (log_falling(f0, n) + n * log_p_star + f0 * log_q).sum()

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        labels = self.periods.labels
        blank = pt.switch(self.tallies(predictors, seen).sampled, 0.0, np.nan)
        n = self.caught(seen)
        f0 = pt.exp(predictors["f0"].eta[0])
        N_t = replace(self.count("N_t", f0 + blank, {"time": labels}), floor=n.ravel(), lognormal=True)
        log_N = log(n + f0) + blank
        log_growth = (log_N[:, TO] - log_N[:, FROM]) / self.periods.gaps
        return [N_t, self.per_group("growth", log_growth, {"time": labels[FROM]}, interval=self.interval)]

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """N_k takes no account of the animals known to be present from their captures in other periods."""
        tallies = self.tallies(predictors, seen)
        N = self.caught(seen) + pt.exp(predictors["f0"].eta[0])
        too_few, no_catch = breaches_of(self, self.periods, replace(tallies, unknown=N - tallies.known + 1e-3))
        sentence = "{places} is below the number known to be alive and present {twin}. Use the posterior."
        return [replace(too_few, sentence=sentence), no_catch]
