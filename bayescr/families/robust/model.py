"""The model that users call for the robust design."""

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
    check_classes,
    choose,
    crossed,
    listing,
    register,
    with_terms,
    words_in,
)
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
        The number of mixture classes, and a formula for their shares.
    """

    title = "Robust design"
    source = "Kendall, Nichols and Hines 1997"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    emigration: str = "none"
    _: KW_ONLY
    leave: Formula = "~ 1"
    stay_away: Formula = "~ 1"
    classes: int | None = None
    pi: Formula = "~ 1"
    time_covariates: TimeCovariates = None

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
        if self.classes is None and "mixture" not in words_in(self.p):
            classes = 1
            self.note_unused("pi", "it sets the shares of a mixture, and this model has none")
        else:
            classes = 2 if self.classes is None else self.classes
            check_classes(classes)
            formulas |= {"p": with_terms(self.p, ["mixture"]), "pi": crossed(self.pi, "mixture")}
        family = partial(
            RobustDesignLikelihood, time_covariates=self.time_covariates, emigration=self.emigration, classes=classes
        )
        return Specification(family, formulas, built_in=("time", "trend", "session"))
