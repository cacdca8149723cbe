"""Models for animals that move between states."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayescr.design.formula import crossed, words_in
from bayescr.encounters.histories import Histories
from bayescr.families.multistate import closed as closed_multistate
from bayescr.families.multistate import likelihood as multistate
from bayescr.likelihood.assembly import Specification
from bayescr.models.base import Fixed, Formula, Model, Priors, TimeCovariates
from bayescr.models.closed import added_words, named_formula

BUILT_IN = ("time", "state", "to", "move")


class _Moving(Model):
    def _prepare(self, data: Histories) -> Histories:
        self._require(data)
        if len(set(data.intervals)) > 1:
            self._notes.append(
                "The intervals are unequal. A transition is the chance of moving between one occasion and the next, "
                "however far apart; only survival is per unit of time. "
                "Let it vary by time or with the interval's length."
            )
        return data

    def _transition(self) -> Any:
        """Each move is estimated separately, unless the formula itself tells moves apart."""
        formula = self._options["transition"]
        return formula if {"state", "to", "move"} & set(words_in(formula)) else crossed(formula, "move")

    def _pinned(self) -> dict[str, float]:
        return {f"transition[state={r}, to={s}]": 0 for r, s in self._options["forbidden"]}


class Multistate(_Moving):
    """Arnason-Schwarz: survival, capture and movement between states.

    `phi` and `p` may use `state` besides the words of `CJS`. `transition` is applied to each move
    separately, so the default frees each move and keeps it constant in time. To share values between
    moves, write it in terms of `state` (from), `to` or `move`. `forbidden` lists (from, to) pairs.
    """

    _title, _source = "Multistate", "Schwarz, Schweigert and Arnason 1993"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        transition: Formula = "~ 1",
        *,
        forbidden: Sequence[Sequence[Any]] = (),
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        formulas = self._formulas("phi", "p") | {"transition": self._transition()}
        if np.any(data.y[np.arange(len(data.y)), data.first] < 0):
            formulas["alpha"] = "~ state"
        family = partial(multistate.MultistateLikelihood, time_covariates=self._options["time_covariates"])
        return Specification(family, formulas, built_in=BUILT_IN)


class ClosedMultistate(_Moving):
    """A closed population that moves between states, and its numbers in each on each occasion.

    `name` is as in `Closed`, with h meaning that capture depends on the state. `alpha` is a formula for
    the shares in each state at the start. `transition` and `forbidden` are as in `Multistate`.
    """

    _title, _source = "Closed multistate", "Worthington et al. 2018"

    def __init__(
        self,
        data: Histories,
        name: str | None = None,
        *,
        p: Formula = "~ 1",
        transition: Formula = "~ 1",
        alpha: Formula = "~ 1",
        forbidden: Sequence[Sequence[Any]] = (),
        likelihood: str | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        o = self._options
        formulas = {
            "p": named_formula(o["name"], o["p"], "state"),
            "transition": self._transition(),
            "alpha": crossed(o["alpha"], "state"),
        }
        family = partial(closed_multistate.ClosedMultistateLikelihood, time_covariates=o["time_covariates"])
        return Specification(family, formulas, built_in=(*BUILT_IN, *added_words(o["name"])))
