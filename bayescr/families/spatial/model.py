"""The model that users call for density from spatial captures."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from functools import partial

import numpy as np
import pandas as pd

from bayescr.extend import (
    Formula,
    Mask,
    Model,
    ModelError,
    Seed,
    SpatialCaptures,
    Specification,
    TimeCovariates,
    check_classes,
    choose,
    listing,
    owner,
    register,
    terms_in,
    words_in,
)
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.experience import LASTING, TRANSIENT
from bayescr.families.spatial.habitat import choose_mask, first_sigma
from bayescr.families.spatial.hazards import WITH_Z
from bayescr.families.spatial.inverse_prediction import inverse_prediction
from bayescr.families.spatial.likelihood import SECRLikelihood
from bayescr.families.spatial.results.fit import SpatialFit


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 < value < np.inf)


@register
class SECR(Model):
    """Density from where animals were detected. D is in animals per hectare and sigma in metres.

    Parameters
    ----------
    detection
        "halfnormal", "exponential" or "hazard-rate", with `g0`; or "hazard-halfnormal", "hazard-exponential",
        "hazard-hazard-rate" or "hazard-variable-power", with the encounter rate `lambda0`.
    buffer, spacing
        The mask's reach beyond the detectors and the side of its cells, in metres. The defaults come from
        the data, and both are checked after the fit. A habitat file is used whole unless `buffer` is given.
    D
        A formula in the habitat's covariates, `x`, `y`, `session`, `trend` (over the sessions) and
        `session_covariates`.
    g0, lambda0, sigma, z
        Formulas in `session`, `session_trend`, `time`, `trend` (over the occasions), covariates of the animals,
        detectors and sessions, `b` (caught before), `b_trap` or `bk` (at this detector), `last` and `last_trap` (the
        same, on the previous occasion) and `mixture`. sigma may also use the words of the habitat. z is the steepness.
    classes, pi
        The number of mixture classes, and a formula for their shares.
    likelihood
        "poisson" (the default, as in secr), "full" (binomial n) or "conditional".
    """

    title = "Spatial capture-recapture"
    source = "Borchers and Efford 2008; Royle et al. 2009"
    kinds = ("spatial",)
    result = SpatialFit

    data: SpatialCaptures
    detection: str = "halfnormal"
    buffer: float | None = None
    D: Formula = "~ 1"
    g0: Formula | None = None
    sigma: Formula = "~ 1"
    _: KW_ONLY
    lambda0: Formula | None = None
    z: Formula | None = None
    spacing: float | None = None
    classes: int = 2
    pi: Formula = "~ 1"
    likelihood: str | None = "poisson"
    time_covariates: TimeCovariates = None
    session_covariates: TimeCovariates = None

    @property
    def masks(self) -> list[Mask]:
        """The habitat cells of each session."""
        return list(self.setup.spec.masks)

    def _check_options(self) -> None:
        choose("detection", self.detection, DETECTION)
        shape, on_rate = DETECTION[self.detection]
        intercept = "lambda0" if on_rate else "g0"
        own = [intercept, "z"] if shape in WITH_Z else [intercept]
        for name in self.formulas("g0", "lambda0", "z"):
            if name not in own:
                raise ModelError(f"detection={self.detection!r} has no {name}. It takes {intercept} and sigma.")
        fixed_sigma = None if isinstance(self.sigma, str) else self.sigma
        for name, metres in (("buffer", self.buffer), ("spacing", self.spacing), ("sigma", fixed_sigma)):
            if metres is not None and not _is_positive(metres):
                raise ModelError(f"{name}={metres!r} must be a positive number of metres.")
        sessions = ("session",) if len(self.data.surveys) > 1 else ()
        if self.data.groups != sessions:
            raise ModelError("In SECR the groups are the sessions. Use other groupings as covariates in the formulas.")
        check_classes(self.classes)

    def _first_sigma(self) -> float:
        known = self.sigma if self.conventions.legacy else (self.fixed or {}).get("sigma", self.sigma)
        if isinstance(known, int | float | np.number) and known > 0:
            return float(known)
        return first_sigma(self.data, self.buffer, has_prior="sigma" in (self.priors or {}))

    def _density_given_the_catch(self) -> str:
        """The conditional twin has no D, so the posterior beside it has the plainest formula."""
        is_fixed = not isinstance(self.D, str) or any(owner(key) == "D" for key in self.fixed or ())
        if is_fixed and not self.conventions.legacy:
            raise ModelError("D cannot be fixed in the conditional likelihood, which has no D. Use the default one.")
        if words_in(self.D) not in ((), ("session",)):
            raise ModelError(
                "The conditional likelihood has no model for D. Use the default likelihood, or leave out D=."
            )
        return "~ session" if self.data.groups else "~ 1"

    def _surface_words(self, masks: Sequence[Mask]) -> tuple[str, ...]:
        """The words of sigma, if any is the habitat's. One that also describes animals or detectors means those."""
        others = {*self.data.covariates, *(self.time_covariates or ()), "time", "trend", *LASTING, *TRANSIENT}
        others.update(name for survey in self.data.surveys for name in survey.covariates)
        of_habitat = {"x", "y", *(name for mask in masks for name in mask.covariates)} - others
        if not of_habitat & set(words_in(self.sigma)):
            return ()
        of_sessions = {"session", "session_trend", *(self.session_covariates or ())}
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
        return (
            f"{self.detection}; mask of {cells:,} cells of {masks[0].spacing:.4g} m, {area:,.7g} ha; "
            "D per hectare, sigma in metres, esa in hectares"
        )

    def specify(self) -> Specification:
        self._check_options()
        if self.data.detector == "single":
            self.note(
                "Single-catch traps are fitted with the multi-catch likelihood. D is little affected unless most traps "
                "are full, but g0 is too low. model.inverse_prediction() allows for full traps."
            )
        guess = self._first_sigma()
        masks = self.conventions.masks
        if not masks:
            masks = tuple(
                choose_mask(survey, self.detection, guess, self.buffer, self.spacing) for survey in self.data.surveys
            )
        formulas = self.formulas("D", "g0", "lambda0", "sigma", "z", "pi")
        of_detection = {word for name, formula in formulas.items() if name != "D" for word in words_in(formula)}
        family = partial(
            SECRLikelihood,
            detection=self.detection,
            masks=masks,
            guess=guess,
            time_covariates=self.time_covariates,
            density=True,
            session_covariates=self.session_covariates,
            transient=bool(of_detection & set(TRANSIENT)),
            surface_words=self._surface_words(masks),
        )
        if "trend" in of_detection and len(masks) > 1 and not self.conventions.legacy:
            self.note("In a formula for detection, trend is over the occasions. Over the sessions it is session_trend.")

        of_habitat = [word for word in words_in(self.D) if word not in of_detection and word != "session"]
        if self.likelihood == "conditional":
            formulas["D"] = self._density_given_the_catch()
        shape = self.detection if self.detection == "hazard-rate" else self.detection.removeprefix("hazard-")
        spec = Specification(
            family,
            formulas,
            likelihood="full" if self.likelihood == "binomial" else self.likelihood or "poisson",
            built_in=("b", "b_trap", "bk", *of_habitat),
            masks=masks,
            meanings=dict.fromkeys(("g0", "lambda0", "sigma", "z"), shape),
            details=self._details(masks),
        )
        if "mixture" in spec.words:
            return replace(spec, classes=self.classes)
        for name in ("classes", "pi"):
            self.note_unused(name, "no formula has the word `mixture`")
        return spec

    def for_twin(self, spec: Specification) -> Specification:
        if self.likelihood != "conditional":
            return spec
        family = partial(spec.family, density=False)
        return replace(spec, family=family, formulas={**spec.formulas, "D": 1.0}, priors={})

    def inverse_prediction(self, *, simulations: int = 4000, seed: Seed = None, level: float = 0.95) -> pd.DataFrame:
        """Efford's (2004) estimates by simulation, which allow for single-catch traps being full.

        For one session and constant parameters. The columns are those of the twin in a summary.
        """
        likelihood = self.setup.likelihood
        if self.setup.spec.words or len(self.masks) > 1 or likelihood.size != 3 or "z" in likelihood.parameters:
            raise ModelError(
                "Inverse prediction needs one session, and D, g0 (or lambda0) and sigma all constant and free."
            )
        start = self.fit("mle").estimates.mle.x
        rng = np.random.default_rng(seed)
        return inverse_prediction(self.data, self.masks[0], self.detection, start, simulations, rng, level)
