"""Animals that move between states: Arnason-Schwarz (Schwarz, Schweigert and Arnason 1993).

With α_t(s) the probability of the history so far and of being alive in state s,

    α_{t+1}(s) = Σ_r α_t(r) φ_t(r) ψ_t(r, s) · P(y_{t+1} | s).

An animal survives according to the state it leaves, and then moves. ψ is the chance of a move from one
occasion to the next, however long the interval. A capture in an unrecorded state is summed over the
states, on the assumption that recording does not depend on the state.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    STATE,
    UNKNOWN,
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    Words,
    choice,
    factor,
    hide_states,
    log,
    log_shares,
    place,
    share_space,
    spread,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, TO, Released
from bayescr.families.multistate.moves import MoveCovariates, move_words


def state_word(data: Histories, ndim: int) -> Words:
    """`state`, on the third axis."""
    return spread({"state": factor(data.states, order=STATE)}, 2, ndim)


def transition_words(data: Histories, covariates: MoveCovariates = None) -> Words:
    """`state` on the third axis, `to` on the fourth, and `move` and the covariates for each pair of them."""
    S = len(data.states)
    labels = [f"{r} to {s}" for r, s in product(data.states, data.states)]
    move = factor(labels, np.arange(S * S).reshape(S, S), along=("state", "to"))
    to = factor(data.states, order=STATE)
    return state_word(data, 4) | spread({"to": to}, 3, 4) | spread({"move": move}, 2, 4) | move_words(data, covariates)


def as_transitions(cells: Space) -> Space:
    """Make shares of cells that are by record, interval, state and next state. Staying takes what is left."""
    S = cells.shape[-1]
    staying = place(np.eye(S, dtype=bool), 2, 4)
    return replace(cells, reference=staying, shown=("state", "to"), centre=-1 - np.log(S))


def initial_space(family: HistoryFamily) -> Space:
    """Each record's shares among the states."""
    return share_space(family.animals, (family.n_records,), "state", factor(family.data.states, order=STATE))


def recorded_in(data: Histories) -> NDArray:
    """By record, occasion and state: whether the animal was caught and recorded in that state."""
    return data.y[..., None] == np.arange(1, len(data.states) + 1)


def emission(data: Histories, logit_p: Tensor, span: slice = slice(None)) -> Tensor:
    """P(y | state) by record, occasion in `span` and state."""
    p_y = pt.sigmoid(logit_p * np.where(data.caught[:, span, None], 1.0, -1.0))  # p or 1 - p
    no_state = data.y[..., None] <= 0
    consistent = recorded_in(data) | no_state
    return p_y * consistent[:, span]


def forward(
    data: Histories, start: NDArray, initial: Tensor, move: Tensor, emit: Tensor, death: Tensor | None = None
) -> Tensor:
    """log P(y) for each record, by the recursion for α.

    The recursion starts afresh at every capture in a known state, so log P(y) is a sum over stretches:
    up to the first capture, between captures, and after the last. Stretches that are alike are the same
    expression, and their numbers are the sufficient statistics z, n and v.

    Parameters
    ----------
    start, initial : (records,) and (records, S)
        The occasion on which each record starts, and α then.
    move : (records, T - 1, S, S)
        φ_t(r) ψ_t(r, s).
    emit : (records, T - 1, S)
        P(y | state), from the second occasion on.
    death : (records, T - 1, S)
        1 - φ_t(r), if animals can die.
    """
    T = data.n_occasions
    occasions = np.arange(T)
    known = data.y > 0
    in_state = recorded_in(data)
    afresh = known | (occasions <= start[:, None])
    starts_unknown = (occasions == start[:, None]) & ~known

    alpha = in_state[:, 0] + initial * starts_unknown[:, :1]
    dead: Tensor | float = 0.0
    stretch = [initial.sum(1)]  # the probability of the current stretch, up to each occasion
    for t in range(1, T):
        if death is not None:
            may_be_dead = ~(data.caught[:, t] | afresh[:, t])
            dead = (dead + (alpha * death[:, t - 1]).sum(1)) * may_be_dead
        alpha = (alpha[:, :, None] * move[:, t - 1]).sum(1) * emit[:, t - 1]
        stretch.append(alpha.sum(1) + dead)
        alpha = alpha * ~afresh[:, t, None] + in_state[:, t]
        if starts_unknown[:, t].any():
            alpha = alpha + initial * starts_unknown[:, t, None]

    final = np.where(data.lost, data.last, T - 1)
    ends_stretch = known | (occasions == final[:, None])
    ends_at_start = ends_stretch[np.arange(len(start)), start]
    ends_later = ends_stretch & (occasions > start[:, None])
    return log(stretch[0]) * ends_at_start + (log(pt.stack(stretch, axis=1)) * ends_later).sum(1)


class MultistateLikelihood(Released):
    """If any first capture has no state, the shares `alpha` of first captures among the states are estimated."""

    starts = 3

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates = None, move_covariates: MoveCovariates = None
    ) -> None:
        super().__init__(data, time_covariates)
        S = len(data.states)
        self.S = S
        self.spaces = {
            "phi": self.survival_space((S,), state_word(data, 3)),
            "p": self.space(TO, (S,), self.sampled[:, TO], state_word(data, 3)),
            "transition": as_transitions(self.space(FROM, (S, S), more=transition_words(data, move_covariates))),
        }
        if np.any(self.first_state == UNKNOWN):
            self.spaces["alpha"] = initial_space(self)

    def initial(self, predictors: Predictors) -> Tensor:
        """α at first capture, by record and state."""
        first_state = self.first_state[:, None]
        consistent = (first_state == np.arange(1, self.S + 1)) | (first_state < 0)
        initial = pt.as_tensor(consistent.astype(float))
        if "alpha" in predictors:
            initial = initial * pt.exp(log_shares(predictors["alpha"].eta))
        return initial

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals[:, None])
        psi = pt.exp(log_shares(predictors["transition"].eta))
        return {
            "initial": self.initial(predictors),
            "move": phi[..., None] * psi,
            "death": death,
            "p": pt.sigmoid(predictors["p"].eta),
        }

    def terms(self, predictors: Predictors) -> Terms:
        arrays = self.arrays(predictors)
        emit = emission(self.data, predictors["p"].eta, TO)
        return Terms(forward(self.data, self.data.first, arrays["initial"], arrays["move"], emit, arrays["death"]))

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        n = len(rows)
        first = self.data.first[rows]
        state = choice(rng, arrays["initial"][rows])
        y = np.zeros((n, self.T), int)
        y[np.arange(n), first] = state + 1
        alive = first == 0  # and marked
        for t in self.t[FROM]:
            fates = np.column_stack([arrays["move"][rows, t, state], arrays["death"][rows, t, state]])
            fate = choice(rng, fates)  # the next state, or S for death
            alive &= fate < self.S
            state = np.where(alive, fate, state)
            caught = alive & (rng.random(n) < arrays["p"][rows, t, state])
            y[caught, t + 1] = state[caught] + 1
            alive |= first == t + 1
        return hide_states(self.observed(y, rows, rng), self.data, rng)
