"""The model that users call for animals that arrive, stay for a while and leave."""

from dataclasses import KW_ONLY
from functools import partial

import numpy as np

from bayescr.extend import (
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    crossed,
    register,
    words_in,
)
from bayescr.families.stopover.likelihood import StopoverLikelihood


@register
class Stopover(Model):
    """The number N that pass through a site, when they arrive, and the mean `duration` of their stay.

    `phi` is the chance of staying, per unit of time. It and `p` may use `residence`, the time since arrival: a factor,
    or a number in ``I(residence)``. `pent` and `likelihood` are as in `POPAN`. With `waves`, the times of arrival are a
    mixture of that many normal curves, and `pent` (by default "~ 1") says which animals have curves of their own.
    """

    title = "Stopover"
    source = "Pledger et al. 2009"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    pent: Formula | None = None
    _: KW_ONLY
    waves: int | None = None
    likelihood: str | None = None
    time_covariates: TimeCovariates = None

    def _of_waves(self, waves: int) -> dict[str, Formula]:
        """The formulas of the normal curves."""
        most = self.data.n_occasions // 3
        if isinstance(waves, bool) or not isinstance(waves, int | np.integer) or not 1 <= waves <= most:
            raise ModelError(
                f"waves={waves!r} must be a whole number, 1 or more. Each wave needs 3 occasions, and "
                f"{self.data.source} has {self.data.n_occasions}."
            )
        formula = "~ 1" if self.pent is None else self.pent
        if not isinstance(formula, str):
            raise ModelError(f"pent={formula!r} would fix the arrivals, which waves= models. Leave one out.")
        by_wave = crossed(formula, "wave")
        if waves == 1:
            return {"arrival_mean": formula, "arrival_sd": formula}
        gaps = formula if waves == 2 else by_wave
        return {"arrival_mean": formula, "arrival_sd": by_wave, "arrival_gap": gaps, "arrival_share": by_wave}

    def _likelihood(self) -> str | None:
        """Where p on arrival may be 1, the full likelihood has a spike at the number seen, which is no evidence."""
        if "residence" not in words_in(self.p):
            return self.likelihood
        self.note(
            "An animal missed on arrival looks like one that came later, so with residence in p, N rests on the shape "
            "of that formula. If p on arrival is free, N is barely determined, and its limits are not to be trusted."
        )
        return self.likelihood or "conditional"

    def specify(self) -> Specification:
        self.require(gaps=True)
        formulas = self.formulas("phi", "p")
        by_arrival = [name for name, formula in formulas.items() if "residence" in words_in(formula)]
        if self.waves is None:
            formulas["pent"] = "~ time" if self.pent is None else self.pent
        else:
            formulas |= self._of_waves(self.waves)
        family = partial(
            StopoverLikelihood, time_covariates=self.time_covariates, waves=self.waves, by_arrival=by_arrival
        )
        built_in = ("time", "wave") if self.waves else ("time",)
        return Specification(family, formulas, built_in=built_in, likelihood=self._likelihood())
