"""A closed population that moves between states (Worthington, McCrea, King and Griffiths 2018).

    L ∝ N! / (N - n)! · ρ^(N-n) · Π ζ_t(r)^z_t(r) · Π O_{t,τ}(r, s)^n_{t,τ}(r, s) · Π χ_t(r)^v_t(r)

ζ is the probability of a first capture, O of the next capture after one, χ of no further capture and ρ of
none at all. They are the stretches of the forward recursion, from initial shares α and transitions ψ.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    TINY,
    Arrays,
    Chain,
    ChainFamily,
    Drawn,
    Histories,
    Limits,
    Parameter,
    Predictors,
    Quantity,
    Space,
    Tensor,
    TimeCovariates,
    Variable,
    choice,
    log,
    log_shares,
    place,
    share_logits,
)
from bayescr.families.cjs.likelihood import ALL, FROM, TO
from bayescr.families.multistate.recording import Recording
from bayescr.families.multistate.states import States
from bayescr.families.popan.entry import from_the_start


def _normalised(weights: Tensor) -> Tensor:
    return weights / (weights.sum(-1, keepdims=True) + TINY)


class ClosedMultistateLikelihood(ChainFamily):
    """p has axes for record, occasion, state and caught before."""

    abundance = True

    def __init__(self, data: Histories, time_covariates: TimeCovariates, states: States, recording: Recording) -> None:
        super().__init__(data, time_covariates)
        S = len(states.names)
        self.S = S
        self.recording = recording
        self.explains = "whole histories" + recording.explains
        self.starts = 5 if recording.parameters else 1
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        b = Variable(place([0.0, 1], 3, 4))
        reachable = self.t[:, None, None] >= [0, 1]  # no animal has been caught before the first occasion
        p = Space(
            (self.n_records, self.T, S, 2),
            self.words(ALL, 4, b=b, **states.words(4)),
            possible=self.sampled[:, :, None, None] & reachable,
            centre=-1,
            alias=("b", "c"),
        )
        moves = Space((self.n_records, self.T - 1, S, S), self.words(FROM, 4, **states.move_words(data)))
        at_capture = Space(p.shape[:3], self.words(ALL, 3, **states.words(3)), possible=self.sampled[..., None])
        self.spaces = {"p": p, "transition": states.as_transitions(moves), "alpha": states.shares(self.animals, self)}
        self.spaces |= recording.spaces(at_capture)

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        return self.recording.limits(parameters[name])

    def chain(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """α by record and state, and ψ by record, interval, state and next state."""
        alpha = pt.exp(log_shares(predictors["alpha"].eta))
        psi = pt.exp(log_shares(predictors["transition"].eta))
        return alpha, psi

    def with_capture(self, predictors: Predictors, logit_p: Tensor) -> Chain:
        """The chain, given logit p by record, occasion and state."""
        alpha, psi = self.chain(predictors)
        origin, target = np.indices((self.S, self.S))
        moves = self.over_intervals((self.S, self.S), [(origin, target, psi.reshape((self.n_records, self.T - 1, -1)))])
        cells = self.recording.cells(predictors, np.arange(self.S), pt.sigmoid(logit_p), pt.sigmoid(-logit_p))
        events = self.on_occasions((self.S, self.recording.n_events), cells)
        return self.recording.coded(from_the_start(self, self.data.states, alpha, moves, events))

    def hidden_chain(self, predictors: Predictors) -> Chain:
        """With the chance of capture that each record's own history gave it."""
        eta = predictors["p"].eta
        caught_before = self.t > self.data.first[:, None]
        return self.with_capture(predictors, pt.switch(caught_before[..., None], eta[..., 1], eta[..., 0]))

    def until_caught(self, predictors: Predictors) -> Chain:
        """The chain of an animal that is never seen."""
        return self.with_capture(predictors, predictors["p"].eta[..., 0]).never_seen()

    def emissions(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """P(y | state) by record, occasion and state: for the record's own history, and for no capture at all."""
        own = self.hidden_chain(predictors).emission
        if self.removed.any():
            own = pt.switch(self.removed[..., None], 1.0, own)
        return own, pt.sigmoid(-predictors["p"].eta[..., 0])

    def backward(self, psi: Tensor, emit: Tensor) -> Tensor:
        """By record, occasion t and state, numbers in proportion to P(y_t, ..., y_T | state on t)."""
        rest = [emit[:, -1]]
        for t in reversed(range(self.T - 1)):
            later = (psi[:, t] * rest[-1][:, None, :]).sum(2)
            rest.append(_normalised(emit[:, t] * later))
        return pt.stack(rest[::-1], axis=1)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        alpha, psi = self.chain(predictors)
        own = {"alpha": alpha, "psi": psi, "p": pt.sigmoid(predictors["p"].eta)}
        return super().arrays(predictors) | self.recording.chances(predictors) | own

    def smoothed(self, alpha: Tensor, psi: Tensor, rest: Tensor) -> Tensor:
        """P(state | y) by record, state and occasion. `rest` is from `backward`."""
        psi_given_y = _normalised(psi * rest[:, TO, None, :])
        shares = [_normalised(alpha * rest[:, 0])]
        for t in range(self.T - 1):
            shares.append((shares[t][:, :, None] * psi_given_y[:, t]).sum(1))
        return pt.stack(shares, axis=2)

    def numbers(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> Quantity:
        """N_t by state and occasion: the animals recorded there, and the expected number of the others."""
        recorded = self.data.y[..., None] == np.arange(1, self.S + 1)
        if self.legacy or self.recording.misread:  # the intervals of format 1 have no floor
            recorded = np.zeros_like(recorded)
        floor = self.total(seen[:, None, None] * recorded.swapaxes(1, 2))

        unplaced = seen[:, None] * ~(self.removed | recorded.any(2))
        alpha, psi = self.chain(predictors)
        own, missed = self.emissions(predictors)
        state_if_seen = self.smoothed(alpha, psi, self.backward(psi, own))
        state_if_unseen = self.smoothed(alpha, psi, self.backward(psi, missed))
        others = state_if_seen * unplaced[:, None, :] + state_if_unseen * unseen[:, None, None]
        N_t = self.count("N_t", self.total(others), {"state": self.data.states, "time": self.data.occasions})
        return replace(N_t, floor=floor.ravel())

    def stationary(self, predictors: Predictors) -> Quantity:
        """The shares of the states in the long run, for groups that each have one ψ throughout."""
        first_of_group = self.membership.argmax(1)
        alpha, every_psi = self.chain(predictors)
        psi = every_psi[first_of_group, 0]
        power = (psi + np.eye(self.S)) / 2  # the same limit, and it cannot oscillate
        for _ in range(20):
            power = power @ power
        limit = (alpha[first_of_group][:, :, None] * power).sum(1)
        return self.per_group("stationary", share_logits(log(limit), self.S), {"state": self.data.states}, link=LOGIT)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        found = [self.numbers(predictors, seen, unseen)]
        transition = predictors["transition"]
        index = np.broadcast_to(transition.index, transition.space.shape)
        first_in_own_group = self.membership.argmax(1)[self.group]
        one_psi_in_each_group = np.all(index == index[first_in_own_group, :1])
        if self.S > 1 and one_psi_in_each_group:
            found.append(self.stationary(predictors))
        return found

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        numbers = self.draw_numbers(arrays, seen, unseen, rng)
        return {"N_t": numbers.swapaxes(2, 3).reshape(len(numbers), -1)}

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        y = np.zeros((len(rows), self.T), int)
        state = choice(rng, arrays["alpha"][rows])
        for t in self.t:
            if t > 0:
                state = choice(rng, arrays["psi"][rows, t - 1, state])
            caught_before = y.any(1).astype(int)
            caught = rng.random(len(rows)) < arrays["p"][rows, t, state, caught_before]
            y[caught, t] = state[caught] + 1
        return self.recording.observed(self, self.recording.written_down(y, arrays, rows, rng), rows, rng)
