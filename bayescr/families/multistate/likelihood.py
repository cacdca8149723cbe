"""Animals that move between states: Arnason-Schwarz (Schwarz, Schweigert and Arnason 1993).

With α_t(s) the probability of the history so far and of being alive in state s,

    α_{t+1}(s) = Σ_r α_t(r) φ_t(r) ψ_t(r, s) · P(y_{t+1} | s).

An animal survives according to the state it leaves, and then moves. ψ is the chance of a move from one
occasion to the next, however long the interval. A capture in an unrecorded state is summed over the
states, on the assumption that recording does not depend on the state.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    STATE,
    UNKNOWN,
    Arrays,
    Histories,
    Predictors,
    Space,
    Tensor,
    Terms,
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


def state_word(data: Histories, ndim: int) -> Words:
    """`state`, on the third axis."""
    return spread({"state": factor(data.states, order=STATE)}, 2, ndim)


def transition_options(data: Histories) -> tuple[Words, dict[str, Any]]:
    """The words of a transition, and the options of its space: staying takes what is left."""
    S = len(data.states)
    move = factor(
        [f"{r} to {s}" for r in data.states for s in data.states], np.arange(S * S).reshape(S, S), along=("state", "to")
    )
    words = state_word(data, 4) | spread({"to": factor(data.states, order=STATE)}, 3, 4) | spread({"move": move}, 2, 4)
    return words, {"reference": place(np.eye(S, dtype=bool), 2, 4), "shown": ("state", "to"), "centre": -1 - np.log(S)}


def emission(data: Histories, eta: Tensor, span: slice = slice(None)) -> Tensor:
    """P(y | state) by record, occasion and state, given logit p."""
    y, caught = data.y[:, span, None], data.caught[:, span, None]
    return pt.sigmoid(eta * np.where(caught, 1.0, -1.0)) * ((y == np.arange(1, len(data.states) + 1)) | (y <= 0))


def forward(
    data: Histories, start: NDArray, initial: Tensor, move: Tensor, emit: Tensor, death: Tensor | None = None
) -> Tensor:
    """log P(y), from the vector `initial` on occasion `start`; `emit` begins with the second occasion.

    The recursion starts afresh at every capture in a known state, so log P(y) is a sum over stretches:
    up to the first capture, between captures, and after the last. Stretches that are alike are the same
    expression, and their numbers are the sufficient statistics z, n and v.
    """
    T, S = data.n_occasions, len(data.states)
    t, known = np.arange(T), data.y > 0
    restart, seen_in = known | (t <= start[:, None]), data.y[..., None] == np.arange(1, S + 1)
    unknown_start = (t == start[:, None]) & ~known
    alpha, dead, masses = seen_in[:, 0] + initial * unknown_start[:, :1], 0.0, [initial.sum(1)]
    for j in t[TO]:
        if death is not None:
            dead = (dead + (alpha * death[:, j - 1]).sum(1)) * ~(data.caught[:, j] | restart[:, j])
        alpha = (alpha[:, :, None] * move[:, j - 1]).sum(1) * emit[:, j - 1]
        masses.append(alpha.sum(1) + dead)
        alpha = alpha * ~restart[:, j, None] + seen_in[:, j]
        if unknown_start[:, j].any():
            alpha = alpha + initial * unknown_start[:, j, None]
    ends = known | (t == np.where(data.lost, data.last, T - 1)[:, None])
    opening = log(masses[0]) * ((known | ends)[np.arange(len(start)), start])
    return opening + (log(pt.stack(masses, axis=1)) * (ends & (t > start[:, None]))).sum(1)


class MultistateLikelihood(Released):
    """If any first capture has no state, the shares `alpha` of first captures among the states are estimated."""

    starts = 3

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        self.S, self.first_state = len(data.states), data.y[np.arange(self.n_records), data.first]
        words, options = transition_options(data)
        moves = self.space(FROM, (self.S, self.S), np.ones((1, 1), bool), **words)
        phi = self.space(FROM, (self.S,), data.intervals[None] > 0, **state_word(data, 3))
        self.spaces = {
            "phi": replace(phi, interval=self.interval),
            "p": self.space(TO, (self.S,), self.sampled[:, TO], **state_word(data, 3)),
            "transition": Space(moves.shape, moves.words, possible=moves.possible, **options),
        }
        if np.any(self.first_state == UNKNOWN):
            self.spaces["alpha"] = share_space(
                self.animals, (self.n_records,), "state", factor(data.states, order=STATE)
            )

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        _, phi, death = survival(x["phi"].eta, self.data.intervals[:, None])
        initial = (
            pt.as_tensor(np.isin(self.first_state[:, None] - np.arange(self.S), 1) | (self.first_state < 0)[:, None])
            * 1.0
        )
        if "alpha" in x:
            initial = initial * pt.exp(log_shares(x["alpha"].eta))
        move = phi[..., None] * pt.exp(log_shares(x["transition"].eta))
        return {"initial": initial, "move": move, "death": death, "p": pt.sigmoid(x["p"].eta)}

    def terms(self, x: Predictors) -> Terms:
        a, emit = self.arrays(x), emission(self.data, x["p"].eta, TO)
        return Terms(forward(self.data, self.data.first, a["initial"], a["move"], emit, a["death"]))

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        first, state = self.data.first[rows], choice(rng, a["initial"][rows])
        y, alive = (self.t == first[:, None]) * (state[:, None] + 1), first == 0
        for t in self.t[FROM]:
            fate = choice(rng, np.column_stack([a["move"][rows, t, state], a["death"][rows, t, state]]))
            alive &= fate < self.S
            state = np.where(alive, fate, state)
            y[:, t + 1] += (state + 1) * (alive & (rng.random(len(rows)) < a["p"][rows, t, state]))
            alive |= first == t + 1
        return hide_states(self.observed(y, rows, rng), self.data, rng)
