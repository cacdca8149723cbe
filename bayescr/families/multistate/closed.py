"""A closed population that moves between states (Worthington, McCrea, King and Griffiths 2018).

    L ∝ N! / (N - n)! · ρ^(N-n) · Π ζ_t(r)^z_t(r) · Π O_{t,τ}(r, s)^n_{t,τ}(r, s) · Π χ_t(r)^v_t(r)

ζ is the probability of a first capture, O of the next capture after one, χ of no further capture and ρ of
none at all. They are the stretches of the forward recursion, from initial shares α and transitions ψ.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    STATE,
    TINY,
    Arrays,
    Histories,
    HistoryFamily,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    Variable,
    choice,
    factor,
    hide_states,
    log,
    log_shares,
    multinomial,
    place,
    share_logits,
    share_space,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.multistate.likelihood import emission, forward, state_word, transition_options


def _normalised(x: Tensor) -> Tensor:
    return x / (x.sum(-1, keepdims=True) + TINY)


class ClosedMultistateLikelihood(HistoryFamily):
    """p has axes for record, occasion, state and caught before."""

    abundance = True

    def __init__(self, data: Histories, time_covariates: Any = None) -> None:
        super().__init__(data, time_covariates)
        H, T, S = self.n_records, self.T, len(data.states)
        self.S, self.sample_size = S, np.broadcast_to(self.sampled.sum(1), H)
        words = self.words(slice(None), 4, b=Variable(place([0.0, 1], 3, 4)), **state_word(data, 4))
        possible = self.sampled[:, :, None, None] & (self.t[:, None, None] >= [0, 1])
        moves, options = transition_options(data)
        self.spaces = {
            "p": Space((H, T, S, 2), words, possible=possible, centre=-1, alias=("b", "c")),
            "transition": Space((H, T - 1, S, S), self.words(FROM, 4, **moves), **options),
            "alpha": share_space(self.animals, (H,), "state", factor(data.states, order=STATE)),
        }

    def chain(self, x: Predictors) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """α, ψ, and P(y | state) for each record's own history and for no capture at all."""
        eta, before = x["p"].eta, (self.t > self.data.first[:, None])[..., None]
        own = emission(self.data, pt.switch(before, eta[..., 1], eta[..., 0]))
        own = pt.switch(self.removed[..., None], 1.0, own) if self.removed.any() else own
        return (
            pt.exp(log_shares(x["alpha"].eta)),
            pt.exp(log_shares(x["transition"].eta)),
            own,
            pt.sigmoid(-eta[..., 0]),
        )

    def terms(self, x: Predictors) -> Terms:
        alpha, psi, own, missed = self.chain(x)
        log_history = forward(self.data, np.zeros(self.n_records, int), alpha * own[:, 0], psi, own[:, TO])
        uncaught = [alpha]
        for t in self.t[FROM]:
            uncaught.append(((uncaught[-1] * missed[:, t])[:, :, None] * psi[:, t]).sum(1))
        zeta = pt.stack(uncaught, axis=1) * pt.sigmoid(x["p"].eta[..., 0])
        return Terms(log_history, log((uncaught[-1] * missed[:, -1]).sum(1)), log(zeta.sum((1, 2))))

    def backward(self, psi: Tensor, emit: Tensor) -> Tensor:
        """In proportion, P(y_t, ..., y_T | state on t)."""
        rest = [emit[:, -1]]
        for t in self.t[FROM][::-1]:
            rest.append(_normalised(emit[:, t] * (psi[:, t] * rest[-1][:, None, :]).sum(2)))
        return pt.stack(rest[::-1], axis=1)

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        alpha, psi, own, missed = self.chain(x)
        ahead = {"seen": self.backward(psi, own), "unseen": self.backward(psi, missed)}
        return {"alpha": alpha, "psi": psi, "p": pt.sigmoid(x["p"].eta)} | ahead

    def smoothed(self, a: Any, rest: Tensor) -> Tensor:
        """P(state | y) by record, state and occasion."""
        steps = _normalised(a["psi"] * rest[:, TO, None, :])
        shares = [_normalised(a["alpha"] * rest[:, 0])]
        for t in self.t[FROM]:
            shares.append((shares[-1][:, :, None] * steps[:, t]).sum(1))
        return pt.stack(shares, axis=2)

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        a, states = self.arrays(x), {"state": self.data.states}
        certain = (self.data.y > 0) & (not self.legacy)  # the intervals of format 1 had no floor
        caught_there = certain[:, None, :] & (self.data.y[:, None, :] == np.arange(1, self.S + 1)[:, None])
        others = self.smoothed(a, a["seen"]) * (seen[:, None] * ~(self.removed | certain))[:, None, :]
        others += self.smoothed(a, a["unseen"]) * unseen[:, None, None]
        floor = self.total(seen[:, None, None] * caught_there).ravel()
        found = [self.count("N_t", self.total(others), states | {"time": self.data.occasions}, floor=floor)]
        rows, index = self.membership.argmax(1), np.broadcast_to(x["transition"].index, x["transition"].space.shape)
        if self.S > 1 and np.all(index == index[rows][self.group][:, :1]):
            power = (a["psi"][rows, 0] + np.eye(self.S)) / 2  # the same limit, and it cannot oscillate
            for _ in range(20):
                power = power @ power
            limit = (a["alpha"][rows][:, :, None] * power).sum(1)
            found.append(self.per_group("stationary", share_logits(log(limit), self.S), states, link=LOGIT))
        return found

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        totals = []
        for counts, rest, kept in ((seen, a["seen"], ~self.removed[:, None]), (unseen, a["unseen"], True)):
            path = [multinomial(rng, counts, a["alpha"] * rest[:, :, 0])]
            for t in self.t[FROM]:
                path.append(multinomial(rng, path[-1], a["psi"][:, :, t] * rest[:, :, t + 1, None]).sum(2))
            totals.append(self.group_totals(np.stack(path, axis=3) * kept))
        return {"N_t": totals[0] + totals[1]}

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        y, state = np.zeros((len(rows), self.T), int), choice(rng, a["alpha"][rows])
        for t in self.t:
            state = choice(rng, a["psi"][rows, t - 1, state]) if t else state
            y[:, t] = (state + 1) * (rng.random(len(rows)) < a["p"][rows, t, state, y.any(1).astype(int)])
        return hide_states(self.observed(y, rows, rng), self.data, rng)
