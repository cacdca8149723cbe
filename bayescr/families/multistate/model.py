"""The models that users call for animals that move between states."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace
from functools import partial

import numpy as np

from bayescr.extend import (
    UNKNOWN,
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    check_limit,
    choose,
    crossed,
    listing,
    register,
    words_in,
)
from bayescr.families.closed.model import added_words, named_formula
from bayescr.families.multistate.closed import ClosedMultistateLikelihood
from bayescr.families.multistate.likelihood import MultistateLikelihood
from bayescr.families.multistate.moves import MoveCovariates
from bayescr.families.multistate.open import OpenMultistateLikelihood
from bayescr.families.multistate.recording import Recording
from bayescr.families.multistate.semi_markov import SemiMarkovLikelihood, ways_out
from bayescr.families.multistate.states import States
from bayescr.families.multistate.stays import DISTRIBUTIONS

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


def _recording(data: Histories, recorded: Formula | None, misread: Formula | None) -> Recording:
    if misread is not None and len(data.states) < 2:
        raise ModelError(f"misread= needs two states or more, but {data.source} has one. Leave it out.")
    return Recording(len(data.states), recorded is not None, misread is not None)


def _note_one_state(model: Model, states: Sequence[str]) -> None:
    if len(states) == 1:
        model.note_unused("alpha", f"every animal starts in {states[0]}, the only state that is seen")


def _note_no_unknown(model: Model, data: Histories, recorded: Formula | None) -> None:
    if isinstance(recorded, str) and data.kind != "plan" and not np.any(data.y == UNKNOWN):
        model.note(
            f"Every capture in {data.source} has a state, so recorded is 1 at the MLE. If one of the codes "
            f"{listing(data.states)} means that the state was not recorded, read the data with unknown=."
        )


@register
class Multistate(Model):
    """Arnason-Schwarz: survival, capture and movement between states.

    `phi` and `p` may use `state` besides the words of `CJS`. `transition` is applied to each move
    separately, so the default frees each move and keeps it constant in time. To share values between
    moves, write it in terms of `state` (from), `to`, `move` or `move_covariates`, each of which is a matrix
    from state to state. `forbidden` lists (from, to) pairs. The word `previous` is the state on the occasion before.

    Parameters
    ----------
    recorded, misread
        Formulas for the chance that a caught animal's state is written down, and that it is written down wrongly.
    alpha
        A formula for the shares of the states at first capture. They are estimated if it is given, or if that state can
        be uncertain.
    unobservable
        The names of further states, in which no animal can be caught.
    dwell, stay, stay_dispersion
        The distribution of the length of a stay, as in ``{"A": "negative-binomial"}`` or "poisson"; and formulas for
        the mean number of its occasions after the first, and for the excess of their variance over a Poisson's.
    """

    title = "Multistate"
    source = "Schwarz, Schweigert and Arnason 1993"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    transition: Formula = "~ 1"
    _: KW_ONLY
    forbidden: Moves = ()
    recorded: Formula | None = None
    misread: Formula | None = None
    alpha: Formula | None = None
    unobservable: Sequence[str] = ()
    dwell: Mapping[str, str] | None = None
    stay: Formula = "~ 1"
    stay_dispersion: Formula = "~ 1"
    time_covariates: TimeCovariates = None
    move_covariates: MoveCovariates = None

    def prepare(self) -> Histories:
        """The data, without any unobservable state among theirs."""
        data = _with_states(self, self.data)
        if isinstance(self.unobservable, str) or not isinstance(self.unobservable, Sequence):
            raise ModelError(f"unobservable={self.unobservable!r} must be a list of names, such as ['away'].")
        hidden = list(map(str, self.unobservable))
        if len(set(hidden)) < len(hidden):
            raise ModelError(f"unobservable={hidden} names a state twice. Give each once.")
        for state in set(hidden) & set(data.states):
            captures = np.argwhere(data.y == data.states.index(state) + 1)
            if len(captures):
                record, t = captures[0]
                raise ModelError(
                    f"{data.source}, {data.ids[record]}: the animal is caught in {state} on occasion "
                    f"{data.occasions[t]}, but that state is unobservable. Give the unobservable state a new name."
                )
        return data.with_states([state for state in data.states if state not in hidden]) if hidden else data

    def _states(self) -> States:
        hidden = list(map(str, self.unobservable))
        observable = [state for state in self.data.states if state not in hidden]
        check_limit("states", len(observable) + len(hidden), "Name fewer unobservable states.", ModelError)
        words = [word for formula in self.formulas("phi", "p", "transition").values() for word in words_in(formula)]
        taken = (
            *self.data.covariates,
            *self.data.varying,
            *(self.time_covariates or ()),
            *(self.move_covariates or ()),
        )
        forbidden = [(str(origin), str(destination)) for origin, destination in self.forbidden]
        memory = "previous" in words and "previous" not in taken
        return States(observable, hidden, forbidden, self.move_covariates, memory)

    def _timed_states(self, states: States) -> dict[str, str]:
        """The states whose stays are not geometric, in order, with the distribution of each."""
        if not isinstance(self.dwell or {}, Mapping):
            raise ModelError(f"dwell={self.dwell!r} must be a dictionary by state, such as {{'A': 'poisson'}}.")
        given = {str(state): distribution for state, distribution in (self.dwell or {}).items()}
        for state, distribution in given.items():
            choose("dwell", state, states.names)
            choose(f"dwell[{state!r}]", distribution, DISTRIBUTIONS)
        return {state: given[state] for state in states.names if given.get(state, "geometric") != "geometric"}

    def specify(self) -> Specification:
        data = self.data
        states = self._states()
        recording = _recording(data.with_states(states.observable), self.recorded, self.misread)
        _note_no_unknown(self, data, self.recorded)
        _note_one_state(self, states.observable)
        formulas = self.formulas("phi", "p", "recorded", "misread")
        formulas["transition"] = _for_each_move(self.transition, self.move_covariates)
        first_is_unknown = np.any(data.y[np.arange(len(data.y)), data.first] == UNKNOWN)
        has_alpha = bool(self.alpha is not None or recording.parameters or first_is_unknown)
        if has_alpha:
            formulas["alpha"] = crossed("~ 1" if self.alpha is None else self.alpha, "state")
        family = partial(
            MultistateLikelihood,
            time_covariates=self.time_covariates,
            states=states,
            recording=recording,
            has_alpha=has_alpha,
        )
        spec = Specification(family, formulas, fixed=_fixed_at_zero(self.forbidden), built_in=BUILT_IN)
        dwell = self._timed_states(states)
        if "negative-binomial" not in dwell.values():
            self.note_unused("stay_dispersion", "no state in dwell= is negative-binomial")
        if dwell:
            return self._with_stays(replace(spec, family=partial(SemiMarkovLikelihood, **family.keywords, dwell=dwell)))
        self.note_unused("stay", "every stay is geometric; see dwell=")
        return spec

    def _with_stays(self, spec: Specification) -> Specification:
        """The formulas and fixed values of a semi-Markov model."""
        states = self._states()
        dwell = self._timed_states(states)
        if states.memory:
            raise ModelError("dwell= and the word `previous` are two kinds of memory. Use one or the other.")
        for move in states.forbidden:
            for state in move:
                choose("forbidden", state, states.names)
        n_ways = dict(zip(states.names, ways_out(states, dwell).sum(1)))
        for state in dwell:
            if not n_ways[state] or (state, state) in states.forbidden:
                raise ModelError(f"dwell[{state!r}]: a stay in {state} must be able to go on, and to end. Allow both.")

        formulas = {**spec.formulas, "stay": crossed(self.stay, "state")}
        if "negative-binomial" in dwell.values():
            formulas["stay_dispersion"] = crossed(self.stay_dispersion, "state")
        if max(n_ways.values()) > 1:
            formulas["destination"] = formulas["transition"]
        if len(dwell) == len(states.names):
            del formulas["transition"]
            if "destination" not in formulas:
                self.note_unused("transition", "every stay follows dwell=, and can end in only one way")
        fixed = _fixed_at_zero([move for move in states.forbidden if move[0] not in dwell])
        meanings = {"stay": listing(f"{distribution} in {state}" for state, distribution in dwell.items())}
        details = f"stays: {meanings['stay']}, each shifted by 1"
        return replace(spec, formulas=formulas, fixed=fixed, meanings=meanings, details=details)


@register
class ClosedMultistate(Model):
    """A closed population that moves between states, and its numbers in each on each occasion.

    `name` is as in `Closed`, with h meaning that capture depends on the state. `alpha` is a formula for
    the shares in each state at the start. `transition`, `move_covariates`, `forbidden`, `recorded` and `misread` are
    as in `Multistate`.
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
    recorded: Formula | None = None
    misread: Formula | None = None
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
        formulas |= self.formulas("recorded", "misread")
        _note_no_unknown(self, self.data, self.recorded)
        _note_one_state(self, self.data.states)
        family = partial(
            ClosedMultistateLikelihood,
            time_covariates=self.time_covariates,
            states=States(self.data.states, move_covariates=self.move_covariates),
            recording=_recording(self.data, self.recorded, self.misread),
        )
        built_in = (*BUILT_IN, *added_words(self.name))
        return Specification(family, formulas, fixed=_fixed_at_zero(self.forbidden), built_in=built_in)


@register
class OpenMultistate(Model):
    """Multistate Jolly-Seber: the superpopulation N, and the numbers N_t in each state on each occasion.

    `alpha` is a formula for the shares that enter in each state. `pent` and `likelihood` are as in `POPAN`, and `pent`
    may use `state`, that of entry. The other arguments are as in `Multistate`.
    """

    title = "Multistate Jolly-Seber"
    source = "Dupuis and Schwarz 2007"

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    transition: Formula = "~ 1"
    pent: Formula = "~ time"
    alpha: Formula = "~ 1"
    _: KW_ONLY
    forbidden: Moves = ()
    recorded: Formula | None = None
    misread: Formula | None = None
    likelihood: str | None = None
    time_covariates: TimeCovariates = None
    move_covariates: MoveCovariates = None

    def prepare(self) -> Histories:
        return _with_states(self, self.data)

    def specify(self) -> Specification:
        self.require(gaps=True)
        formulas = self.formulas("phi", "p", "pent", "recorded", "misread")
        formulas["transition"] = _for_each_move(self.transition, self.move_covariates)
        formulas["alpha"] = crossed(self.alpha, "state")
        _note_no_unknown(self, self.data, self.recorded)
        _note_one_state(self, self.data.states)
        family = partial(
            OpenMultistateLikelihood,
            time_covariates=self.time_covariates,
            states=States(self.data.states, move_covariates=self.move_covariates),
            recording=_recording(self.data, self.recorded, self.misread),
        )
        return Specification(family, formulas, fixed=_fixed_at_zero(self.forbidden), built_in=BUILT_IN)
