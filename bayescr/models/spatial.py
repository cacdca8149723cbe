"""Spatially explicit capture-recapture."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.design.formula import words_in
from bayescr.design.labels import owner
from bayescr.encounters.mask import Mask, neighbour_spacing
from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.errors import ModelError, choose
from bayescr.families.spatial import likelihood as secr
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.kernel import EXPONENTIAL, HALFNORMAL, HAZARD_RATE
from bayescr.families.spatial.results.fit import SpatialFit
from bayescr.families.spatial.results.mask_check import check_mask
from bayescr.likelihood.assembly import Likelihood, Specification
from bayescr.models.base import Fixed, Formula, Model, Priors, TimeCovariates
from bayescr.models.closed import check_classes
from bayescr.results.fit import Fit
from bayescr.twin.maximum import Twin

REACH = {HALFNORMAL: 4, EXPONENTIAL: 6, HAZARD_RATE: 8}  # the default buffer, in RPSVs


class SECR(Model):
    """Density from where animals were detected. D is in animals per hectare and sigma in metres.

    Parameters
    ----------
    detection
        "halfnormal", "exponential" or "hazard-rate", with `g0`; or "hazard-halfnormal" or
        "hazard-exponential", with the encounter rate `lambda0`.
    buffer, spacing
        The mask's reach beyond the detectors and the side of its cells, in metres. The defaults come from
        the data, and both are checked after the fit. A habitat file is used whole unless `buffer` is given.
    D
        A formula in the habitat's covariates, `x`, `y` and `session`.
    g0, lambda0, sigma, z
        Formulas in `session`, `time`, covariates of the animals and detectors, `b` (caught before),
        `b_trap` (caught before at this detector) and `mixture`. z is the hazard-rate's steepness.
    classes, pi
        The number of mixture classes, and a formula for their shares.
    likelihood
        "poisson" (the default, as in secr), "full" (binomial n) or "conditional".
    """

    _kinds, _fit_type = ("spatial",), SpatialFit
    _title, _source = "Spatial capture-recapture", "Borchers and Efford 2008; Royle et al. 2009"

    def __init__(
        self,
        data: SpatialCaptures,
        detection: str = "halfnormal",
        buffer: float | None = None,
        D: Formula = "~ 1",
        g0: Formula | None = None,
        sigma: Formula = "~ 1",
        *,
        lambda0: Formula | None = None,
        z: Formula | None = None,
        spacing: float | None = None,
        classes: int = 2,
        pi: Formula = "~ 1",
        likelihood: str | None = "poisson",
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals() | {"likelihood": {None: "poisson", "binomial": "full"}.get(likelihood, likelihood)})

    def _guess(self, data: SpatialCaptures) -> float:
        """A first value of sigma."""
        o = self._options
        sigma = o["sigma"] if self._legacy else (o["fixed"] or {}).get("sigma", o["sigma"])
        if isinstance(sigma, int | float | np.number) and sigma > 0:
            return float(sigma)
        if data.rpsv > 0:
            return data.rpsv
        if data.kind != "plan" and not (o["priors"] and "sigma" in o["priors"]):
            raise ModelError(
                f"{data.source} has no spatial recapture: no animal was detected at two different places, so sigma and "
                "density cannot be estimated. Fix sigma, or give it a prior and a buffer, from what is known of the "
                "species."
            )
        if not o["buffer"] and not data.surveys[0].habitat:
            raise ModelError("With no movements to go on, give buffer= (about 4 sigma).")
        return o["buffer"] / 4 if o["buffer"] else data.spacing

    def _mask(self, survey: Survey, guess: float) -> Mask:
        buffer, spacing = self._options["buffer"], self._options["spacing"]
        if survey.habitat:
            if spacing:
                raise ModelError("The habitat file sets the cells, so spacing= has no effect. Leave it out.")
            mask = survey.habitat.near(survey.xy, buffer) if buffer else survey.habitat
        else:
            buffer = buffer or REACH[DETECTION[self._options["detection"]][0]] * max(
                guess, np.nan_to_num(neighbour_spacing(survey.xy)) / 4
            )
            mask = Mask.around(
                survey.xy, buffer, spacing or max(min(0.4 * guess, buffer / 5), buffer / 60), survey.polygons
            )
        if not len(mask.near(survey.xy, 5 * guess).points):
            raise ModelError(
                f"No habitat lies near the detectors of session {survey.name}. "
                "Give both in the same coordinates, in metres (not degrees)."
            )
        return mask

    def _specify(self, data: SpatialCaptures) -> Specification:
        o = self._options
        choose("detection", o["detection"], DETECTION)
        shape, on_rate = DETECTION[o["detection"]]
        for name, allowed in (("g0", not on_rate), ("lambda0", on_rate), ("z", shape == HAZARD_RATE)):
            if o[name] is not None and not allowed:
                raise ModelError(
                    f"detection={o['detection']!r} has no {name}. It takes {'lambda0' if on_rate else 'g0'} and sigma."
                )
        for name in ("buffer", "spacing", "sigma"):
            if (
                o[name] is not None
                and not (name == "sigma" and isinstance(o[name], str))
                and not (isinstance(o[name], int | float | np.number) and 0 < o[name] < np.inf)
            ):
                raise ModelError(f"{name}={o[name]!r} must be a positive number of metres.")
        if data.groups != ("session",) * (len(data.surveys) > 1):
            raise ModelError("In SECR the groups are the sessions. Use other groupings as covariates in the formulas.")
        if data.detector == "single":
            self._notes.append(
                "Single-catch traps are fitted with the multi-catch likelihood. D is little affected unless most traps "
                "are full, but g0 is too low. model.inverse_prediction() allows for full traps."
            )
        guess = self._guess(data)
        self.masks = [self._mask(survey, guess) for survey in data.surveys]
        family = partial(
            secr.SECRLikelihood,
            detection=o["detection"],
            masks=self.masks,
            guess=guess,
            time_covariates=o["time_covariates"],
            density=True,
        )
        formulas = self._formulas("D", "g0", "lambda0", "sigma", "z", "pi")
        of_detection = {word for name, formula in formulas.items() if name != "D" for word in words_in(formula)}
        of_habitat = [word for word in words_in(o["D"]) if word not in of_detection and word != "session"]
        spec = Specification(family, formulas, built_in=("b", "b_trap", "bk", *of_habitat))
        check_classes(o["classes"])
        if "mixture" in spec.words:
            return replace(spec, classes=o["classes"])
        for name in ("classes", "pi"):
            self._note_unused(name, "no formula has the word `mixture`")
        return spec

    def _for_twin(self) -> Likelihood:
        if self._options["likelihood"] != "conditional":
            likelihood = super()._for_twin()
            if self._kind == "full" and not likelihood.parameters["D"].size and not self._legacy:
                self._refuse_low_density(likelihood)
            return likelihood
        is_fixed = not isinstance(self._options["D"], str) or any(owner(key) == "D" for key in self._spec.fixed)
        if is_fixed and not self._legacy:
            raise ModelError("D cannot be fixed in the conditional likelihood, which has no D. Use the default one.")
        if words_in(self._options["D"]) not in ((), ("session",)):
            raise ModelError(
                "The conditional likelihood has no model for D. Use the default likelihood, or leave out D=."
            )
        spec, self._kind = self._spec, "conditional"
        family = partial(spec.family, density=False)  # type: ignore[call-arg]
        spec = replace(spec, family=family, formulas={**spec.formulas, "D": 1.0}, priors={})
        return Likelihood(spec, self._prepared, True)

    def _refuse_low_density(self, likelihood: Likelihood) -> None:
        """In the full likelihood, a fixed density fixes the very number of animals."""
        twin = Twin(likelihood, "full")
        unseen = twin.record([twin.f0]).at(likelihood.start)[0]
        for survey, seen, room in zip(self.data.surveys, likelihood.n, unseen):
            if room < 0:
                raise ModelError(
                    f"The fixed D puts {seen + room:.4g} animals in the mask of session {survey.name}, but {seen:g} "
                    "were seen. Raise D or the buffer, or use the default likelihood."
                )

    def _meaning(self, name: str) -> str:
        if name not in ("g0", "lambda0", "sigma"):
            return super()._meaning(name)
        shape = self._options["detection"]
        shape = shape if shape == "hazard-rate" else shape.removeprefix("hazard-")
        return ", ".join(filter(None, [shape, super()._meaning(name)]))

    @cached_property
    def _posterior_likelihood(self) -> Likelihood:
        if self._kind != "conditional":
            return self._likelihood
        formulas = {**self._spec.formulas, "D": "~ session" if self.data.groups else "~ 1"}
        return Likelihood(replace(self._spec, formulas=formulas, model_covariates=True), self._prepared, True)

    def _describe(self) -> pd.DataFrame:
        table = super()._describe()
        if self._kind == "conditional":
            table.loc["D"] = "from the animals seen and esa", ""
        return table

    def _heading(self) -> str:
        cells, area = sum(len(m.points) for m in self.masks), sum(m.area for m in self.masks)
        return (
            f"{super()._heading()}\n{self._options['detection']}; mask of {cells:,} cells of "
            f"{self.masks[0].spacing:.4g} m, {area:,.7g} ha; D per hectare, sigma in metres, esa in hectares"
        )

    def _diagnose(self, fit: Fit) -> list[str]:
        assert isinstance(fit, SpatialFit)
        return check_mask(
            self.data.surveys, self.masks, self._options["detection"], fit._detection(), self._options["buffer"]
        )

    def inverse_prediction(self, *, simulations: int = 4000, seed: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Efford's (2004) estimates by simulation, which allow for single-catch traps being full.

        For one session and constant parameters. The columns are those of the twin in a summary.
        """
        from bayescr.families.spatial.inverse_prediction import inverse_prediction

        if self._spec.words or len(self.masks) > 1 or self._likelihood.size != 3 or "z" in self._likelihood.parameters:
            raise ModelError(
                "Inverse prediction needs one session, and D, g0 (or lambda0) and sigma all constant and free."
            )
        start = self.fit("mle")._mle.x
        return inverse_prediction(
            self.data, self.masks[0], self._options["detection"], start, simulations, np.random.default_rng(seed), level
        )
