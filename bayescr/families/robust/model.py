"""The model that users call for the robust design."""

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
    check_classes,
    choose,
    crossed,
    differing_in_groups,
    listing,
    owner,
    register,
    with_terms,
    words_in,
)
from bayescr.families.forecast import OpenFit
from bayescr.families.robust.full import F0_FORMULA, FullRobustDesign
from bayescr.families.robust.likelihood import RobustDesignLikelihood


@register
class RobustDesign(Model):
    """Closed periods, joined by intervals of 0, with survival and temporary emigration between them.

    Parameters
    ----------
    p
        A formula in `session` (the period), `time` (the occasion), `b` (caught before in this period)
        and `mixture`.
    emigration
        "none", "random" or "markovian".
    leave, stay_away
        Formulas for the chance of being away after being present (the row `emigration`) and, if
        Markovian, after being away.
    classes, pi
        The number of mixture classes, and a formula for their shares. If only p has `mixture`, an animal's class is
        drawn afresh in each period; otherwise it is kept for life.
    likelihood
        "conditional" (Huggins's, the default), or "full", in which the number never caught in each period is a
        parameter of the twin.
    session_covariates
        Values by period, such as ``{"rain": [310, 280, 450]}``.
    """

    title = "Robust design"
    source = "Kendall, Nichols and Hines 1997"
    result = OpenFit

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    emigration: str = "none"
    _: KW_ONLY
    leave: Formula = "~ 1"
    stay_away: Formula = "~ 1"
    classes: int | None = None
    pi: Formula = "~ 1"
    likelihood: str | None = None
    time_covariates: TimeCovariates = None
    session_covariates: TimeCovariates = None

    def specify(self) -> Specification:
        choose("emigration", self.emigration, ["none", "random", "markovian"])
        intervals = self.data.intervals
        if np.all(intervals > 0) or not intervals.any():
            raise ModelError(
                "A robust design needs intervals of 0 within periods and larger ones between them, but "
                f"{self.data.source} has {listing(f'{gap:g}' for gap in intervals)}. "
                "Read it with, say, intervals=[0, 0, 1, 0, 0]."
            )
        if self.leave != "~ 1" and self.emigration == "none":
            raise ModelError(f"leave= has no part in a model with emigration={self.emigration!r}.")
        if self.stay_away != "~ 1" and self.emigration != "markovian":
            raise ModelError(f"stay_away= has no part in a model with emigration={self.emigration!r}.")

        formulas = self.formulas("phi", "p", "stay_away") | {"emigration": self.leave}
        is_for_life = any("mixture" in words_in(formula) for name, formula in formulas.items() if name != "p")
        classes = 2 if self.classes is None else self.classes
        check_classes(classes)
        by_period = 1  # the classes that are drawn afresh in each
        if is_for_life:
            formulas["pi"] = self.pi
        elif self.classes is not None or "mixture" in words_in(self.p):
            by_period = classes
            formulas |= {"p": with_terms(self.p, ["mixture"]), "pi": crossed(self.pi, "mixture")}
        else:
            self.note_unused("pi", "it sets the shares of a mixture, and this model has none")
        family = partial(
            RobustDesignLikelihood,
            time_covariates=self.time_covariates,
            emigration=self.emigration,
            classes=by_period,
            session_covariates=self.session_covariates,
        )
        return Specification(
            family,
            formulas,
            classes=classes if is_for_life else 1,
            built_in=("time", "trend", "session"),
            details="full likelihood" if self.likelihood == "full" else "",
        )

    def for_twin(self, spec: Specification) -> Specification:
        if self.likelihood != "full":
            return spec
        if any(owner(label) in ("f0", "N_t") for label in (*spec.fixed, *spec.priors)):
            raise ModelError("The numbers present in a robust design cannot be fixed, or given priors. Leave them out.")
        of_animals = [name for name in self.data.covariates if name not in (*self.data.groups, *spec.built_in)]
        of_animals += [*differing_in_groups(self.data), "individual", *(["mixture"] if spec.classes > 1 else [])]
        of_capture = [*words_in(self.p), *(words_in(self.pi) if spec.classes == 1 else ())]
        differing = [word for word in of_capture if word in of_animals]
        if differing:
            raise ModelError(
                f"The full likelihood needs the chance of capture of the animals never caught, whose {differing[0]} is "
                "not known. Use likelihood='conditional'. A column can also be made one of the groups."
            )
        assert isinstance(spec.family, partial)
        family = partial(FullRobustDesign, **spec.family.keywords)
        return replace(spec, family=family, formulas={**spec.formulas, "f0": F0_FORMULA})
