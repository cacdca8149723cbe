"""The models that users call for animals that move between states."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import partial

import numpy as np

from bayescr.extend import Formula, Histories, Model, Specification, TimeCovariates, crossed, register, words_in
from bayescr.families.closed.model import added_words, named_formula
from bayescr.families.multistate.closed import ClosedMultistateLikelihood
from bayescr.families.multistate.likelihood import MultistateLikelihood
from bayescr.families.multistate.moves import MoveCovariates

BUILT_IN = ("time", "state", "to", "move")
Moves = Sequence[Sequence[str | int]]  # (from, to) pairs


def _with_states(model: Model, data: Histories) -> Histories:
    """The data as they are, states included."""
    model.require()
    if len(set(data.intervals)) > 1:
        model.note(
            "The intervals are unequal. A transition is the chance of moving between one occasion and the next, "
            "however far apart; only survival is per unit of time. "
            "Let it vary by time or with the interval's length."
        )
    return data


def _for_each_move(transition: Formula, covariates: MoveCovariates) -> Formula:
    """Each move is estimated separately, unless the formula itself tells moves apart."""
    if {"state", "to", "move", *(covariates or ())} & set(words_in(transition)):
        return transition
    return crossed(transition, "move")


def _fixed_at_zero(forbidden: Moves) -> dict[str, float]:
    return {f"transition[state={origin}, to={destination}]": 0 for origin, destination in forbidden}


@register
class Multistate(Model):
    """Arnason-Schwarz: survival, capture and movement between states.

    `phi` and `p` may use `state` besides the words of `CJS`. `transition` is applied to each move
    separately, so the default frees each move and keeps it constant in time. To share values between
    moves, write it in terms of `state` (from), `to`, `move` or `move_covariates`, each of which is a matrix
    from state to state. `forbidden` lists (from, to) pairs.
    """

    title = "Multistate"
    source = "Schwarz, Schweigert and Arnason 1993"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    transition: Formula = "~ 1"
    _: KW_ONLY
    forbidden: Moves = ()
    time_covariates: TimeCovariates = None
    move_covariates: MoveCovariates = None

    def prepare(self) -> Histories:
        return _with_states(self, self.data)

    def specify(self) -> Specification:
        formulas = self.formulas("phi", "p") | {"transition": _for_each_move(self.transition, self.move_covariates)}
        first_states = self.data.y[np.arange(len(self.data.y)), self.data.first]
        if np.any(first_states < 0):
            formulas["alpha"] = "~ state"
        family = partial(
            MultistateLikelihood, time_covariates=self.time_covariates, move_covariates=self.move_covariates
        )
        return Specification(family, formulas, fixed=_fixed_at_zero(self.forbidden), built_in=BUILT_IN)


@register
class ClosedMultistate(Model):
    """A closed population that moves between states, and its numbers in each on each occasion.

    `name` is as in `Closed`, with h meaning that capture depends on the state. `alpha` is a formula for
    the shares in each state at the start. `transition`, `move_covariates` and `forbidden` are as in `Multistate`.
    """

    title = "Closed multistate"
    source = "Worthington et al. 2018"

    data: Histories
    name: str | None = None
    _: KW_ONLY
    p: Formula = "~ 1"
    transition: Formula = "~ 1"
    alpha: Formula = "~ 1"
    forbidden: Moves = ()
    likelihood: str | None = None
    time_covariates: TimeCovariates = None
    move_covariates: MoveCovariates = None

    def prepare(self) -> Histories:
        return _with_states(self, self.data)

    def specify(self) -> Specification:
        formulas = {
            "p": named_formula(self.name, self.p, "state"),
            "transition": _for_each_move(self.transition, self.move_covariates),
            "alpha": crossed(self.alpha, "state"),
        }
        family = partial(
            ClosedMultistateLikelihood, time_covariates=self.time_covariates, move_covariates=self.move_covariates
        )
        built_in = (*BUILT_IN, *added_words(self.name))
        return Specification(family, formulas, fixed=_fixed_at_zero(self.forbidden), built_in=built_in)
