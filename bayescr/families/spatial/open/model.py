"""The model that users call for an open population, from spatial captures."""

from dataclasses import KW_ONLY, replace
from functools import cached_property, partial

import numpy as np

from bayescr.extend import LEFT_OUT, Formula, Lives, Mask, ModelError, Specification, choose, register, words_in
from bayescr.families.spatial.experience import LASTING, TRANSIENT
from bayescr.families.spatial.habitat import choose_mask
from bayescr.families.spatial.open.fit import OpenSpatialFit
from bayescr.families.spatial.open.likelihood import OpenOptions, SpatialCJS, SpatialJollySeber
from bayescr.families.spatial.open.sessions import linked, one_habitat
from bayescr.families.spatial.options import SpatialModel

OF_RATES = ("phi", "growth", "recruitment", "move")


@register
class OpenSECR(SpatialModel):
    """Survival, recruitment and density over sessions. A tag is the same animal in every session.

    `D` and `N` count all the animals ever present, and `D_t` and `N_t` those in each session. The arguments that are
    not described here are as in `SECR`, but the default detection function is "hazard-halfnormal".

    Parameters
    ----------
    phi, growth, recruitment
        Formulas for the rates per unit of time, in `time` or `session`, `trend`, and the covariates of animals and of
        sessions. Give growth or recruitment. With neither, it is spatial CJS, which has no density and is biased.
    movement, move
        "static" centres, or "normal" moves between sessions; and a formula for the sd of a move along each axis, in
        metres, over the median interval.
    D
        A formula in the habitat's covariates, `x` and `y`, for where animals enter.
    """

    title = "Open spatial capture-recapture"
    source = "Efford and Schofield 2020, 2022"
    result = OpenSpatialFit

    phi: Formula = "~ 1"
    growth: Formula | None = None
    _: KW_ONLY
    recruitment: Formula | None = None
    movement: str = "static"
    move: Formula | None = None
    detection: str = "hazard-halfnormal"

    @property
    def masks(self) -> list[Mask]:
        """The habitat cells of each session, which are the same in all."""
        return [self.setup.spec.masks[0]] * len(self.data.surveys)

    @cached_property
    def _lives(self) -> Lives:
        self._check_options()
        of_rates = {word for formula in self.formulas(*OF_RATES).values() for word in words_in(formula)}
        return linked(self.data, self.detection_words | of_rates, self.note)

    def prepare(self) -> Lives:
        return self._lives

    def _first_move(self, sigma: float) -> float | None:
        """A first value of move: from the shifts between sessions, less what detection alone would give."""
        choose("movement", self.movement, ["static", "normal"])
        if self.movement == "static":
            if self.move is not None:
                raise ModelError("move= is the scale of the centres' moves. Give movement='normal' too.")
            return None
        if len(self.data.surveys) == 1:
            return None
        known = (self.fixed or {}).get("move", self.move)
        if isinstance(known, int | float | np.number):
            if not 0 < known < np.inf:
                raise ModelError(
                    f"move={known!r} must be a positive number of metres. For none, use movement='static'."
                )
            return float(known)
        shifts = self._lives.shifts
        variance = (shifts["distance"] ** 2 / 2 - sigma**2 * shifts["noise"]).mean()
        return float(np.sqrt(np.fmax(variance, sigma**2 / 2)))

    def _note_assumptions(self, has_entry: bool) -> None:
        if len(self.data.surveys) == 1:
            self.note("These data have one session, so this is the closed model, with no survival, entry or movement.")
            return
        for note in self.data.notes:
            if note.endswith(LEFT_OUT):
                self.note(
                    f"{note} If it was surveyed, that it caught nothing bears on phi: give the traps as one table, "
                    "with a column of sessions."
                )
        if self.detection_words & set(LASTING):
            self.note("b and b_trap mean caught before in the same session: an animal starts each session naive.")
        if "trend" in self.detection_words:
            self.note("In a formula for detection, trend is over the occasions. Over the sessions it is session_trend.")
        if self.data.n_animals and not len(self._lives.shifts):
            self.note("No tag is in two sessions, so nothing shows survival. Check that the tags run through them all.")
        if not has_entry:
            self.note(
                "With neither growth= nor recruitment= this is spatial CJS, which takes a marked animal's centre to be "
                "anywhere on the mask. Its phi is biased, and rises with the buffer. Give recruitment='~ 1'."
            )
            self.note_unused("likelihood", "spatial CJS is conditional on each animal's first session")

    def specify(self) -> Specification:
        entry = self.formulas("growth", "recruitment")
        if len(entry) > 1:
            raise ModelError("Give growth or recruitment, not both: with phi, each sets the other.")
        if len(self.data.surveys) == 1:
            entry = entry or {"recruitment": "~ 1"}
        self._note_assumptions(bool(entry))
        sigma, detection = self._first_sigma(), self.detection_function
        move = self._first_move(sigma)
        masks = self.conventions.masks
        if not masks:
            ground = one_habitat(self.data, self.note)
            masks = (choose_mask(ground, detection, sigma, self.buffer, self.spacing, move or 0),)
        transient = bool(self.detection_words & set(TRANSIENT))
        covariates = (self.time_covariates, self.session_covariates)
        options = OpenOptions(detection, masks[0], sigma, move, *covariates, transient, self._surface_words(masks))

        formulas = self.formulas("g0", "lambda0", "sigma", "z", "pi", *OF_RATES)
        if entry:
            is_conditional = self.likelihood == "conditional"
            formulas["D"] = self._density_given_the_catch(by_session=False) if is_conditional else self.D
            family = partial(SpatialJollySeber, options=options, entry=next(iter(entry)))
            details = "densities per hectare, distances in metres; D and N count all the animals ever present"
            spec = Specification(family, formulas, details=details)
        elif self.D != "~ 1":
            raise ModelError("Spatial CJS has no density. For D=, give growth= or recruitment= too.")
        else:
            details = "spatial CJS; distances in metres"
            spec = Specification(
                partial(SpatialCJS, options=options), formulas, likelihood="conditional", details=details
            )
        return self._with_shared_parts(replace(spec, built_in=("time", "trend", "session")), masks)
