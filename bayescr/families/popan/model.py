"""The models that users call for open populations with entry."""

from dataclasses import KW_ONLY
from functools import partial

from bayescr.extend import Formula, Histories, Model, ModelError, Specification, TimeCovariates, listing, register
from bayescr.families.forecast import OpenFit
from bayescr.families.popan.likelihood import POPANLikelihood
from bayescr.families.popan.pradel import PradelLikelihood


@register
class POPAN(Model):
    """The superpopulation N, with survival, capture and entry; and N_t, recruits B and growth.

    Entry follows `pent` (by default "~ time"), or else a formula for the `growth` rate λ, with λ ≥ φ.
    ``pent="~ 1"`` leaves the first proportion free and makes the others proportional to their intervals.
    """

    title = "POPAN"
    source = "Schwarz and Arnason 1996"
    result = OpenFit

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    pent: Formula | None = None
    _: KW_ONLY
    growth: Formula | None = None
    likelihood: str | None = None
    time_covariates: TimeCovariates = None

    def specify(self) -> Specification:
        self.require(gaps=True)
        entry = self.formulas("pent", "growth") or {"pent": "~ time"}
        if len(entry) > 1:
            raise ModelError("Give pent or growth, not both: each sets the entries.")
        family = partial(POPANLikelihood, time_covariates=self.time_covariates, entry=next(iter(entry)))
        return Specification(family, self.formulas("phi", "p") | entry, built_in=("time",))


@register
class JollySeber(Model):
    """The numbers present, N_t, and the recruits, B, each free on every occasion and in every group.

    Jolly's own model is ``phi="~ time", p="~ time"``; `bayescr.classical.jolly_seber` has its closed form.
    """

    title = "Jolly-Seber"
    source = "Jolly 1965; Seber 1965"
    result = OpenFit

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    _: KW_ONLY
    likelihood: str | None = None
    time_covariates: TimeCovariates = None

    def specify(self) -> Specification:
        self.require(gaps=True)
        _, group_labels = self.data.grouping
        pent = "~ group * time" if len(group_labels) > 1 else "~ time"
        family = partial(POPANLikelihood, time_covariates=self.time_covariates, show_entry=False)
        return Specification(family, self.formulas("phi", "p") | {"pent": pent}, built_in=("time",))


@register
class Pradel(Model):
    """Survival with one of `growth` (the default), `recruitment` or `seniority`, all per unit of time.

    Growth and recruitment are those of the population left to itself. Seniority is that of the population as it was,
    after any losses on capture. Intervals of 0 join occasions into closed periods; the formulas may then
    use `session` and `session_covariates`, as in `RobustDesign`, but not `b`.
    """

    title = "Pradel"
    source = "Pradel 1996"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    growth: Formula | None = None
    _: KW_ONLY
    recruitment: Formula | None = None
    seniority: Formula | None = None
    time_covariates: TimeCovariates = None
    session_covariates: TimeCovariates = None

    def specify(self) -> Specification:
        self.require()
        is_robust = not self.data.intervals.all()
        if not self.data.intervals.any():
            raise ModelError(f"All the intervals of {self.data.source} are 0, so it is one closed period. Use Closed.")
        if self.session_covariates and not is_robust:
            raise ModelError(
                f"session_covariates= is for primary periods, and {self.data.source} has no intervals of 0. "
                "Use time_covariates=."
            )
        entry = self.formulas("growth", "recruitment", "seniority") or {"growth": "~ 1"}
        if len(entry) > 1:
            raise ModelError(f"Give only one of {listing(entry)}: with phi, each sets the others.")
        family = partial(
            PradelLikelihood,
            time_covariates=self.time_covariates,
            entry=next(iter(entry)),
            session_covariates=self.session_covariates,
        )
        return Specification(
            family, self.formulas("phi", "p") | entry, built_in=("time", "trend", "session") if is_robust else ("time",)
        )
