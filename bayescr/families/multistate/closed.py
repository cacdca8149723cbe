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
    multinomial,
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
    starts = 1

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
        own, missed = self.emissions(predictors)
        return self.recording.chances(predictors) | {
            "alpha": alpha,
            "psi": psi,
            "p": pt.sigmoid(predictors["p"].eta),
            "rest_if_seen": self.backward(psi, own),
            "rest_if_unseen": self.backward(psi, missed),
        }

    def smoothed(self, alpha: Tensor, psi: Tensor, rest: Tensor) -> Tensor:
        """P(state | y) by record, state and occasion. `rest` is from `backward`."""
        psi_given_y = _normalised(psi * rest[:, TO, None, :])
        shares = [_normalised(alpha * rest[:, 0])]
        for t in range(self.T - 1):
            shares.append((shares[t][:, :, None] * psi_given_y[:, t]).sum(1))
        return pt.stack(shares, axis=2)

    def numbers(self, arrays: Mapping[str, Tensor], seen: Tensor, unseen: Tensor) -> Quantity:
        """N_t by state and occasion: the animals recorded there, and the expected number of the others."""
        recorded = self.data.y[..., None] == np.arange(1, self.S + 1)
        if self.legacy or self.recording.misread:  # the intervals of format 1 have no floor
            recorded = np.zeros_like(recorded)
        floor = self.total(seen[:, None, None] * recorded.swapaxes(1, 2))

        unplaced = seen[:, None] * ~(self.removed | recorded.any(2))
        state_if_seen = self.smoothed(arrays["alpha"], arrays["psi"], arrays["rest_if_seen"])
        state_if_unseen = self.smoothed(arrays["alpha"], arrays["psi"], arrays["rest_if_unseen"])
        others = state_if_seen * unplaced[:, None, :] + state_if_unseen * unseen[:, None, None]
        N_t = self.count("N_t", self.total(others), {"state": self.data.states, "time": self.data.occasions})
        return replace(N_t, floor=floor.ravel())

    def stationary(self, arrays: Mapping[str, Tensor]) -> Quantity:
        """The shares of the states in the long run, for groups that each have one ψ throughout."""
        first_of_group = self.membership.argmax(1)
        psi = arrays["psi"][first_of_group, 0]
        power = (psi + np.eye(self.S)) / 2  # the same limit, and it cannot oscillate
        for _ in range(20):
            power = power @ power
        limit = (arrays["alpha"][first_of_group][:, :, None] * power).sum(1)
        return self.per_group("stationary", share_logits(log(limit), self.S), {"state": self.data.states}, link=LOGIT)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        arrays = self.arrays(predictors)
        found = [self.numbers(arrays, seen, unseen)]
        transition = predictors["transition"]
        index = np.broadcast_to(transition.index, transition.space.shape)
        first_in_own_group = self.membership.argmax(1)[self.group]
        one_psi_in_each_group = np.all(index == index[first_in_own_group, :1])
        if self.S > 1 and one_psi_in_each_group:
            found.append(self.stationary(arrays))
        return found

    def paths(self, arrays: Arrays, animals: NDArray, rest: NDArray, rng: np.random.Generator) -> NDArray:
        """Share `animals` among the states, given their histories: by draw, record, state and occasion."""
        in_state = [multinomial(rng, animals, arrays["alpha"] * rest[:, :, 0])]
        for t in range(self.T - 1):
            moves = multinomial(rng, in_state[t], arrays["psi"][:, :, t] * rest[:, :, t + 1, None])
            in_state.append(moves.sum(2))
        return np.stack(in_state, axis=3)

    def realise(self, arrays: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        of_seen = self.paths(arrays, seen, arrays["rest_if_seen"], rng) * ~self.removed[:, None]
        of_unseen = self.paths(arrays, unseen, arrays["rest_if_unseen"], rng)
        return {"N_t": self.group_totals(of_seen + of_unseen)}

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
