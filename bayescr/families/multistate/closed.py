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
    Histories,
    HistoryFamily,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    Variable,
    choice,
    hide_states,
    log,
    log_shares,
    multinomial,
    place,
    share_logits,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.multistate.likelihood import (
    as_transitions,
    emission,
    forward,
    initial_space,
    recorded_in,
    state_word,
    transition_words,
)
from bayescr.families.multistate.moves import MoveCovariates


def _normalised(weights: Tensor) -> Tensor:
    return weights / (weights.sum(-1, keepdims=True) + TINY)


class ClosedMultistateLikelihood(HistoryFamily):
    """p has axes for record, occasion, state and caught before."""

    abundance = True
    explains = "whole histories"

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates = None, move_covariates: MoveCovariates = None
    ) -> None:
        super().__init__(data, time_covariates)
        S = len(data.states)
        self.S = S
        self.sample_size = np.broadcast_to(self.sampled.sum(1), self.n_records)
        b = Variable(place([0.0, 1], 3, 4))
        reachable = self.t[:, None, None] >= [0, 1]  # no animal has been caught before the first occasion
        p = Space(
            (self.n_records, self.T, S, 2),
            self.words(slice(None), 4, b=b, **state_word(data, 4)),
            possible=self.sampled[:, :, None, None] & reachable,
            centre=-1,
            alias=("b", "c"),
        )
        moves = Space(
            (self.n_records, self.T - 1, S, S), self.words(FROM, 4, **transition_words(data, move_covariates))
        )
        self.spaces = {"p": p, "transition": as_transitions(moves), "alpha": initial_space(self)}

    def chain(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """α by record and state, and ψ by record, interval, state and next state."""
        alpha = pt.exp(log_shares(predictors["alpha"].eta))
        psi = pt.exp(log_shares(predictors["transition"].eta))
        return alpha, psi

    def emissions(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """P(y | state) by record, occasion and state: for the record's own history, and for no capture at all."""
        logit_p = predictors["p"].eta[..., 0]
        logit_c = predictors["p"].eta[..., 1]
        caught_before = self.t > self.data.first[:, None]
        own = emission(self.data, pt.switch(caught_before[..., None], logit_c, logit_p))
        if self.removed.any():
            own = pt.switch(self.removed[..., None], 1.0, own)
        return own, pt.sigmoid(-logit_p)

    def terms(self, predictors: Predictors) -> Terms:
        alpha, psi = self.chain(predictors)
        own, missed = self.emissions(predictors)
        start = np.zeros(self.n_records, int)
        log_history = forward(self.data, start, alpha * own[:, 0], psi, own[:, TO])

        uncaught = [alpha]  # the chance of being in each state on each occasion, and not caught before it
        for t in range(self.T - 1):
            missed_again = uncaught[t] * missed[:, t]
            uncaught.append((missed_again[:, :, None] * psi[:, t]).sum(1))
        zeta = pt.stack(uncaught, axis=1) * pt.sigmoid(predictors["p"].eta[..., 0])
        rho = (uncaught[-1] * missed[:, -1]).sum(1)
        return Terms(log_history, log(rho), log(zeta.sum((1, 2))))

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
        return {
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
        recorded = recorded_in(self.data)
        if self.legacy:  # the intervals of format 1 have no floor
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
        return hide_states(self.observed(y, rows, rng), self.data, rng)
