"""Animals that move between states: Arnason-Schwarz (Schwarz, Schweigert and Arnason 1993).

With α_t(s) the probability of the history so far and of being alive in state s,

    α_{t+1}(s) = Σ_r α_t(r) φ_t(r) ψ_t(r, s) · P(y_{t+1} | s).

An animal survives according to the state it leaves, and then moves. ψ is the chance of a move from one
occasion to the next, however long the interval. With memory (Brownie et al. 1993), r and s are pairs of a state and the
one before it. recording.py has P(y | s).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    UNKNOWN,
    Arrays,
    Cells,
    Chain,
    ChainFamily,
    Histories,
    Limits,
    Parameter,
    Predictors,
    Space,
    Tensor,
    TimeCovariates,
    Words,
    along_last,
    log_shares,
    place,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, MISSED, TO, Released
from bayescr.families.multistate.recording import Recording
from bayescr.families.multistate.states import States

FIRST_STATES = " and first states"


def first_capture_words(family: Released) -> Words:
    """The words of an animal at its first capture: the data's columns, and that occasion as `cohort`."""
    cohort = family.since_marking(FROM, 2, family.data.first)["cohort"]
    if not isinstance(cohort, str):
        cohort = replace(cohort, values=family.data.first)
    return {"cohort": cohort, "time": "the occasion of first capture is `cohort`."} | family.animals


class MultistateLikelihood(ChainFamily, Released):
    """With `has_alpha`, the shares of the states at first capture are estimated. Otherwise that state is given.

    The hidden states are the `origins` of `states`, and then death.
    """

    starts = 3

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates, states: States, recording: Recording, has_alpha: bool
    ) -> None:
        super().__init__(data, time_covariates)
        self.states = states
        self.recording = recording
        n_origins, n_observable = len(states.origins), len(states.observable)
        moves = self.space(FROM, (n_origins, len(states.names)), more=states.move_words(data))
        can_be_caught = self.sampled[:, TO, None] & (states.origins < n_observable)
        self.spaces = {
            "phi": self.where_reached(self.survival_space((n_origins,), states.words(3)), FROM),
            "p": self.where_reached(self.space(TO, (n_origins,), can_be_caught, states.words(3)), TO),
            "transition": states.as_transitions(self.where_reached(moves, FROM)),
        }
        if has_alpha:
            self.spaces["alpha"] = states.shares(first_capture_words(self), self)
            self.origin = data.first
            if not np.any(self.first_state == UNKNOWN) or recording.recorded:
                self.explains += FIRST_STATES
        self.explains += recording.explains
        if recording.parameters:
            at_capture = self.capture_space((n_observable,), States(states.observable).words(3))
            self.spaces |= recording.spaces(at_capture)

    def where_reached(self, space: Space, span: slice) -> Space:
        """With memory, an animal is just marked on the occasion of its first capture, and on no other."""
        if not self.states.memory:
            return space
        is_first = self.t[span] == self.data.first[:, None]
        is_reached = is_first[..., None] == (self.states.previous < 0)
        return replace(space, possible=space.possible & place(is_reached, 0, len(space.shape)))

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        return self.recording.limits(parameters[name])

    def initial(self, predictors: Predictors, n_hidden: int) -> Tensor:
        """The chance of each hidden state at first capture. Only the first few have any."""
        n_observable = len(self.states.observable)
        if "alpha" in predictors:
            shares = pt.exp(log_shares(predictors["alpha"].eta))
        else:
            shares = pt.as_tensor((self.first_state[:, None] == np.arange(1, n_observable + 1)).astype(float))
        return pt.concatenate([shares, np.zeros((self.n_records, n_hidden - n_observable))], axis=1)

    def survivors_moves(self, predictors: Predictors, phi: Tensor) -> tuple[NDArray, list[Cells]]:
        """The origin whose parameters each living hidden state has; and the moves between those states, φ ψ."""
        after_move = self.states.after_move
        origin, state = np.nonzero(after_move >= 0)
        move = phi[..., None] * pt.exp(log_shares(predictors["transition"].eta))
        chances = move[:, :, pt.as_tensor(origin), pt.as_tensor(state)]
        return np.arange(len(after_move)), [(origin, after_move[origin, state], chances)]

    def hidden_chain(self, predictors: Predictors) -> Chain:
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals[:, None])
        origin_of, moves = self.survivors_moves(predictors, phi)
        dead = len(origin_of)
        moves += [(np.arange(dead), dead, along_last(death, origin_of)), (dead, dead, 1)]

        state_of = self.states.origins[origin_of]
        p, missed = self.given_first_capture(along_last(predictors["p"].eta, origin_of))
        events = [*self.recording.cells(predictors, state_of, p, missed), (dead, MISSED, 1)]
        chain = self.chain(
            [*(self.states.names[state] for state in state_of), "dead"],
            self.initial(predictors, dead + 1),
            self.over_intervals((dead + 1, dead + 1), moves),
            self.on_occasions((dead + 1, self.recording.n_events), events),
        )
        return self.recording.coded(chain)

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.recording.observed(self, self.draw_events(arrays, rows, rng), rows, rng)
