"""The model that users call for survival and recapture."""

from dataclasses import KW_ONLY, replace
from functools import partial

import numpy as np

from bayescr.extend import (
    UNKNOWN,
    Animals,
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    factors_in,
    listing,
    register,
    words_in,
)
from bayescr.families.cjs.changing import ChangingCovariate
from bayescr.families.cjs.likelihood import CJSLikelihood
from bayescr.families.cjs.tags import TAGS, TagLossLikelihood, has_permanent_mark


@register
class CJS(Model):
    """Cormack-Jolly-Seber: apparent survival per unit of time, and recapture.

    Formulas may use `time`, `trend`, `age`, `cohort`, `last` (for p), the data's columns,
    `time_covariates`, ``(1 | time)`` and ``(1 | individual)``. They may also use one of the data's
    `measurements`, which is then followed between captures on a grid of `points`; `drift`, `persistence`
    and `sd` are the formulas for how it changes.

    For animals with two tags, coded ``++``, ``+-``, ``-+`` and ``--``, `tag_loss` is a formula for the chance of losing
    one over the typical interval. It may use `tag` and `other_lost`. `permanent` names a column that says which animals
    would be known with neither.

    Examples
    --------
    >>> birds = Histories.from_marray([[11, 2, 0], [24, 1], [34]], released=[22, 60, 78])
    >>> print(CJS(birds).fit(method="mle").n_params)
    2
    """

    title = "Cormack-Jolly-Seber"
    source = "Lebreton et al. 1992"
    kinds = ("histories", "m-array")

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    _: KW_ONLY
    drift: Formula = "~ 1"
    persistence: Formula = "~ 1"
    sd: Formula = "~ 1"
    points: int | None = None
    tag_loss: Formula | None = None
    permanent: str | None = None
    time_covariates: TimeCovariates = None

    def prepare(self) -> Animals:
        """With tag loss, the states are the four codes of the tags."""
        data = self.data
        has_tags = set(data.states) <= set(TAGS)
        if self.tag_loss is None and has_tags and len(data.states) > 1:
            raise ModelError(
                f"{data.source} records the loss of tags. Model it, as in tag_loss='~ 1'; or leave it out with "
                "data.without_states(), which takes an animal that loses both for dead."
            )
        if self.tag_loss is None:
            return super().prepare()
        if not has_tags:
            raise ModelError(
                f"tag_loss= needs captures coded {listing(TAGS)}, but {data.source} has {listing(data.states)}. "
                "For a plan, give states=['++']."
            )
        unknown = np.flatnonzero(data.y[np.arange(len(data.y)), data.first] == UNKNOWN)
        if len(unknown):
            raise ModelError(
                f"{data.source}, {data.ids[unknown[0]]}: its tags at first capture are not given. Add them."
            )
        return data.with_states(TAGS)

    def specify(self) -> Specification:
        self.require()
        family = partial(CJSLikelihood, time_covariates=self.time_covariates)
        spec = Specification(family, self.formulas("phi", "p"), built_in=("time",))
        if self.data.kind == "m-array":
            self.refuse_words(spec, ["time", "trend", "last", *(self.time_covariates or ())])
        measured = [name for name in self.data.measurements if name in spec.words]
        if len(measured) > 1:
            raise ModelError(f"Only one changing covariate can be modelled, not {listing(measured)}.")
        if self.tag_loss is None:
            self.note_unused("permanent", "it belongs with tag_loss=")
        elif measured:
            raise ModelError(f"tag_loss= cannot be combined with {measured[0]}, which changes. Fit to data.averaged().")
        else:
            spec = self._with_tag_loss(self.tag_loss, spec)
        if measured:
            return self._following(measured[0], spec)
        if any(formula != "~ 1" for formula in (self.drift, self.persistence, self.sd)):
            raise ModelError("drift, persistence and sd describe a changing covariate, but the formulas use none.")
        self.note_unused("points", "it sets the grid of a changing covariate, and the formulas use none")
        return spec

    def _with_tag_loss(self, formula: Formula, spec: Specification) -> Specification:
        """The same model, for animals with two tags."""
        if not has_permanent_mark(self.data, self.permanent).any() and "other_lost" in words_in(formula):
            self.note(
                "No animal has a permanent mark, so the loss of both tags is never seen, and looks like death. The "
                "effect of other_lost, and with it phi, then rests on the form of the model alone. See permanent=."
            )
        gaps = self.data.intervals
        details = ""
        if np.any(gaps != 1) and gaps.any():
            details = f"tag_loss is over the typical interval, {np.median(gaps[gaps > 0]):.4g}"
        return replace(
            spec,
            family=partial(TagLossLikelihood, time_covariates=self.time_covariates, permanent=self.permanent),
            formulas={**spec.formulas, "tag_loss": formula},
            columns=() if self.permanent is None else (self.permanent,),
            built_in=("time", "tag", "other_lost"),
            details=details,
        )

    def _following(self, name: str, spec: Specification) -> Specification:
        """The same model, with a measurement followed between captures."""
        self.require(gaps=True)
        if self.points is not None and not (isinstance(self.points, int | np.integer) and self.points >= 2):
            raise ModelError(f"points={self.points!r} must be a whole number, such as 40.")
        legacy = self.conventions.legacy
        if any(name in factors_in(formula) for formula in spec.formulas.values()) and not legacy:
            raise ModelError(
                f"{name} is followed as a number between captures, so it cannot be a factor. Use a comparison such as "
                f"I({name} > 2), or make its classes the states of Multistate."
            )
        family = partial(
            ChangingCovariate, time_covariates=self.time_covariates, name=name, points=self.points, legacy=legacy
        )
        of_change = {f"{name}_drift": self.drift, f"{name}_persistence": self.persistence, f"{name}_sd": self.sd}
        return replace(spec, family=family, formulas={**spec.formulas, **of_change}, refinable=True)
