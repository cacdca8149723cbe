"""The model that users call for recoveries of dead animals."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from functools import partial

import numpy as np

from bayescr.extend import (
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    choose,
    listing,
    register,
    words_in,
)
from bayescr.families.recovery.likelihood import RecoveryLikelihood
from bayescr.families.recovery.pairs import as_pairs


@register
class Recovery(Model):
    """Survival from dead recoveries, given as a recovery matrix or as live-dead pairs.

    Give `f` for Brownie's recovery rate (the default) or `r` for Seber's reporting rate. Formulas may use
    `time`, `trend`, `age` (since ringing) and `cohort`. With ``young={"ReleaseAge": "Young"}`` they may
    also use `young`, which is 1 in the first year of those ringed as young.
    """

    title = "Band recovery"
    source = "Brownie et al. 1985"
    kinds = ("histories", "recoveries")

    data: Histories
    phi: Formula = "~ 1"
    f: Formula | None = None
    _: KW_ONLY
    r: Formula | None = None
    young: Mapping[str, str | float] | None = None
    time_covariates: TimeCovariates = None

    def prepare(self) -> Histories:
        """Live-dead pairs with no live recaptures."""
        super().prepare()
        data = as_pairs(self.data, "Recovery")
        if data.kind == "plan":
            return data
        recaptures = data.caught[:, ::2].sum(1) - 1
        if data.counts @ recaptures > 0:
            self.note(
                f"The {data.counts @ recaptures:g} live recaptures are not used: this model counts only ringing and "
                "recovery. LiveDead uses both."
            )
        if np.any(data.lost & (recaptures > 0)):
            raise ModelError(
                f"{data.source} has animals removed at a live recapture, which this model cannot represent."
            )
        if data.lost.any():
            self.note(f"The {data.counts[data.lost].sum():g} animals that were not released are left out.")

        column = np.arange(data.y.shape[1])
        is_recapture = (column % 2 == 0) & (column > data.first[:, None])
        y = np.where(is_recapture, 0, data.caught).astype(np.int8)
        if not self.conventions.legacy:  # format 1 read a dot as 0
            y[:, 1::2] = np.where(data.caught[:, 1::2], 1, data.y[:, 1::2])
        return replace(data, y=y).take(~data.lost)

    def specify(self) -> Specification:
        form = self.formulas("f", "r") or {"f": "~ 1"}
        if len(form) > 1:
            raise ModelError("Give f (Brownie's form) or r (Seber's), not both.")
        young = self.young or {}
        for name, value in young.items():
            choose("young", name, self.data.covariates)
            choose(name, value, self.data.covariates[name].unique())
        if len(young) > 1:
            self.note(
                f"young= names {listing(young)}, but only the last is used. Make one column that says who was young."
            )
        formulas = self.formulas("phi") | form
        if young and not any("young" in words_in(formula) for formula in formulas.values()):
            self.note_unused("young", "no formula has the word `young`, as phi='~ young' does")
        family = partial(RecoveryLikelihood, time_covariates=self.time_covariates, form=next(iter(form)), young=young)
        return Specification(family, formulas, columns=tuple(young), built_in=("time",))
