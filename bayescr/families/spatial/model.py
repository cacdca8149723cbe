"""The model that users call for density from spatial captures."""

from functools import partial

import numpy as np
import pandas as pd

from bayescr.extend import (
    Formula,
    Mask,
    ModelError,
    Seed,
    Specification,
    register,
)
from bayescr.families.spatial.experience import TRANSIENT
from bayescr.families.spatial.habitat import choose_mask
from bayescr.families.spatial.inverse_prediction import inverse_prediction
from bayescr.families.spatial.likelihood import SECRLikelihood
from bayescr.families.spatial.options import SpatialModel
from bayescr.families.spatial.results.fit import SpatialFit


@register
class SECR(SpatialModel):
    """Density from where animals were detected. D is in animals per hectare and sigma in metres.

    Parameters
    ----------
    detection
        "halfnormal", "exponential" or "hazard-rate", with `g0`; or "hazard-halfnormal", "hazard-exponential",
        "hazard-hazard-rate" or "hazard-variable-power", with the encounter rate `lambda0`. A search of plots or lines
        always has `lambda0`, and is half-normal, exponential or of variable power.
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
    result = SpatialFit
    _for_full_traps = " model.inverse_prediction() allows for full traps."

    detection: str = "halfnormal"
    buffer: float | None = None
    D: Formula = "~ 1"
    g0: Formula | None = None
    sigma: Formula = "~ 1"

    @property
    def masks(self) -> list[Mask]:
        """The habitat cells of each session."""
        return list(self.setup.spec.masks)

    def specify(self) -> Specification:
        self._check_options()
        guess, detection = self._first_sigma(), self.detection_function
        masks = self.conventions.masks
        if not masks:
            masks = tuple(
                choose_mask(survey, detection, guess, self.buffer, self.spacing) for survey in self.data.surveys
            )
        family = partial(
            SECRLikelihood,
            detection=detection,
            masks=masks,
            guess=guess,
            time_covariates=self.time_covariates,
            density=True,
            session_covariates=self.session_covariates,
            transient=bool(self.detection_words & set(TRANSIENT)),
            surface_words=self._surface_words(masks),
        )
        if "trend" in self.detection_words and len(masks) > 1 and not self.conventions.legacy:
            self.note("In a formula for detection, trend is over the occasions. Over the sessions it is session_trend.")
        formulas = self.formulas("D", "g0", "lambda0", "sigma", "z", "pi")
        if self.likelihood == "conditional":
            formulas["D"] = self._density_given_the_catch(by_session=True)
        units = "D per hectare, sigma in metres, esa in hectares"
        return self._with_shared_parts(Specification(family, formulas, details=units), masks)

    def inverse_prediction(self, *, simulations: int = 4000, seed: Seed = None, level: float = 0.95) -> pd.DataFrame:
        """Efford's (2004) estimates by simulation, which allow for single-catch traps being full.

        For one session and constant parameters. The columns are those of the twin in a summary.
        """
        likelihood = self.setup.likelihood
        if self.data.spots is not None:
            raise ModelError("Inverse prediction is for traps, and these data are from a search. Use fit().")
        if self.setup.spec.words or len(self.masks) > 1 or likelihood.size != 3 or "z" in likelihood.parameters:
            raise ModelError(
                "Inverse prediction needs one session, and D, g0 (or lambda0) and sigma all constant and free."
            )
        start = self.fit("mle").estimates.mle.x
        rng = np.random.default_rng(seed)
        return inverse_prediction(self.data, self.masks[0], self.detection, start, simulations, rng, level)
