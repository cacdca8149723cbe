"""The options that closed and open spatial models share, and their checks."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayescr.extend import (
    Formula,
    Mask,
    Model,
    ModelError,
    SpatialCaptures,
    Specification,
    TimeCovariates,
    check_classes,
    choose,
    listing,
    owner,
    terms_in,
    words_in,
)
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.experience import LASTING, TRANSIENT
from bayescr.families.spatial.habitat import buffer_for, first_sigma, spacing_for
from bayescr.families.spatial.hazards import HAZARD_RATE, WITH_Z

COARSE = 2  # times the default spacing
WIDE_ENOUGH = 0.9  # of the buffer that the true values would be given


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 < value < np.inf)


class SpatialModel(Model):
    """The options of detection and of the mask, as `SECR` describes them."""

    kinds = ("spatial",)
    _for_full_traps = ""

    data: SpatialCaptures
    _: KW_ONLY
    detection: str = "halfnormal"
    buffer: float | None = None
    D: Formula = "~ 1"
    g0: Formula | None = None
    sigma: Formula = "~ 1"
    lambda0: Formula | None = None
    z: Formula | None = None
    spacing: float | None = None
    classes: int = 2
    pi: Formula = "~ 1"
    likelihood: str | None = "poisson"
    time_covariates: TimeCovariates = None
    session_covariates: TimeCovariates = None

    @property
    def detection_function(self) -> str:
        """`detection`, but a search always has a hazard."""
        is_of_chances = self.detection in ("halfnormal", "exponential")
        return f"hazard-{self.detection}" if self.data.spots is not None and is_of_chances else self.detection

    @property
    def detection_words(self) -> set[str]:
        """The words in the formulas for detection and for the shares of classes."""
        formulas = self.formulas("g0", "lambda0", "sigma", "z", "pi")
        return {word for formula in formulas.values() for word in words_in(formula)}

    def for_values(self, values: Mapping[str, Any]) -> Self:
        """A default mask suits the data's sigma. It is widened if the true one is larger, unless N is that mask's."""
        has_habitat = any(survey.habitat for survey in self.data.surveys)
        if self.buffer or has_habitat or self.conventions.masks or any(owner(key) == "N" for key in values):
            return self
        simulator = self.setup.simulator
        truth = simulator.truth(*simulator.solve(values, np.random.default_rng(0)))
        sigmas = [value for key, value in truth.items() if key.name == "sigma"] or [self._first_sigma()]
        move = max((value for key, value in truth.items() if key.name == "move"), default=0)
        needed = buffer_for(self.detection_function, max(sigmas), move)
        corners = np.vstack([survey.corners for survey in self.data.surveys])
        cells = np.vstack([mask.points for mask in self.setup.spec.masks])
        reach = np.min([corners.min(0) - cells.min(0), cells.max(0) - corners.max(0)])
        if reach + self.setup.spec.masks[0].spacing > WIDE_ENOUGH * needed:
            return self
        spacing = self.spacing or spacing_for(needed, min(sigmas), move)
        wider = {**self.arguments, "buffer": float(needed), "spacing": float(spacing)}
        return self.restored(self.data, wider, self.conventions)

    def in_study_of(self, truth: Model) -> Self:
        """With no mask of its own it takes the true one, if that is fine enough, since N is a mask's population."""
        if self.buffer or self.spacing or type(truth) is not type(self):
            return self
        masks = truth.setup.spec.masks
        if masks[0].spacing > COARSE * self.setup.spec.masks[0].spacing:
            return self
        return self.restored(self.data, self.arguments, replace(self.conventions, masks=masks))

    def _check_options(self) -> None:
        choose("detection", self.detection, DETECTION)
        shape, on_rate = DETECTION[self.detection_function]
        if self.data.spots is not None and shape == HAZARD_RATE:
            raise ModelError(
                f"detection={self.detection!r} cannot be used in a search, since its kernel need have no finite "
                "integral. For a long tail, use 'exponential' or 'hazard-variable-power'."
            )
        intercept = "lambda0" if on_rate else "g0"
        own = [intercept, "z"] if shape in WITH_Z else [intercept]
        for name in self.formulas("g0", "lambda0", "z"):
            if name not in own:
                raise ModelError(
                    f"detection={self.detection_function!r} has no {name}. It takes {intercept} and sigma."
                )
        fixed_sigma = None if isinstance(self.sigma, str) else self.sigma
        for name, metres in (("buffer", self.buffer), ("spacing", self.spacing), ("sigma", fixed_sigma)):
            if metres is not None and not _is_positive(metres):
                raise ModelError(f"{name}={metres!r} must be a positive number of metres.")
        sessions = ("session",) if len(self.data.surveys) > 1 else ()
        if self.data.groups != sessions:
            raise ModelError(
                "In a spatial model the groups are the sessions. Use other groupings as covariates in the formulas."
            )
        check_classes(self.classes)

    def _first_sigma(self) -> float:
        known = self.sigma if self.conventions.legacy else (self.fixed or {}).get("sigma", self.sigma)
        if isinstance(known, int | float | np.number) and known > 0:
            return float(known)
        return first_sigma(self.data, self.buffer, has_prior="sigma" in (self.priors or {}))

    def _surface_words(self, masks: Sequence[Mask]) -> tuple[str, ...]:
        """The words of sigma, if any is the habitat's. One that also describes animals or detectors means those."""
        others = {*self.data.covariates, *(self.time_covariates or ()), "time", "trend", *LASTING, *TRANSIENT}
        others.update(name for survey in self.data.surveys for name in survey.covariates)
        of_habitat = {"x", "y", *(name for mask in masks for name in mask.covariates)} - others
        if not of_habitat & set(words_in(self.sigma)):
            return ()
        if self.data.spots is not None:
            raise ModelError(f"In a search, sigma cannot vary over the habitat, as it would with {self.sigma!r}.")
        of_sessions = {"session", "session_trend", *(self.session_covariates or ())} if len(masks) > 1 else set()
        for words in terms_in(self.sigma):
            if words & of_habitat and words - of_habitat - of_sessions:
                raise ModelError(
                    f"In sigma, the habitat's effects can only be added to the others, but one term has "
                    f"{listing(sorted(words))}. Write them as separate terms."
                )
        if (self.links or {}).get("sigma", "log") != "log" or any(owner(key) == "sigma" for key in self.fixed or ()):
            raise ModelError("A sigma that varies over the habitat needs the log link, and cannot have fixed rows.")
        return words_in(self.sigma)

    def _details(self, masks: Sequence[Mask]) -> str:
        cells = sum(len(mask.points) for mask in masks)
        area = sum(mask.area for mask in masks)
        return f"{self.detection_function}; mask of {cells:,} cells of {masks[0].spacing:.4g} m, {area:,.7g} ha"

    def _with_shared_parts(self, spec: Specification, masks: tuple[Mask, ...]) -> Specification:
        """A specification with the mask, the kind of likelihood and any classes."""
        if self.data.detector == "single":
            self.note(
                "Single-catch traps are fitted with the multi-catch likelihood. D is little affected unless most traps "
                f"are full, but g0 is too low.{self._for_full_traps}"
            )
        detection = self.detection_function
        of_others = {word for name, formula in spec.formulas.items() if name != "D" for word in words_in(formula)}
        of_habitat = [word for word in words_in(self.D) if word not in of_others and word != "session"]
        shape = detection if detection == "hazard-rate" else detection.removeprefix("hazard-")
        kind = "full" if self.likelihood == "binomial" else self.likelihood or "poisson"
        spec = replace(
            spec,
            likelihood=spec.likelihood or kind,
            built_in=("b", "b_trap", "bk", *of_habitat, *spec.built_in),
            masks=masks,
            meanings={**spec.meanings, **dict.fromkeys(("g0", "lambda0", "sigma", "z"), shape)},
            details=f"{self._details(masks)}; {spec.details}",
        )
        if "mixture" in spec.words:
            return replace(spec, classes=self.classes)
        for name in ("classes", "pi"):
            self.note_unused(name, "no formula has the word `mixture`")
        return spec

    def for_twin(self, spec: Specification) -> Specification:
        if spec.likelihood != "conditional" or "D" not in spec.formulas:
            return spec
        family = partial(spec.family, density=False)
        return replace(spec, family=family, formulas={**spec.formulas, "D": 1.0}, priors={})

    def _density_given_the_catch(self, by_session: bool) -> str:
        """The conditional twin has no D, so the posterior beside it has the plainest formula."""
        is_fixed = not isinstance(self.D, str) or any(owner(key) == "D" for key in self.fixed or ())
        if is_fixed and not self.conventions.legacy:
            raise ModelError("D cannot be fixed in the conditional likelihood, which has no D. Use the default one.")
        if words_in(self.D) not in ((), ("session",) if by_session else ()):
            raise ModelError(
                "The conditional likelihood has no model for D. Use the default likelihood, or leave out D=."
            )
        return "~ session" if self.data.groups and by_session else "~ 1"
