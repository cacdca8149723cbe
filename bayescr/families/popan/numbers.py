"""The numbers present and new on each occasion (Schwarz and Arnason 1996). In expectation,

    B_t = N pent_{t+1},    N_1 = N pent_1,    N_{t+1} = (N_t - losses_t) φ_t + B_t.

The posterior draws the real numbers, given the histories. An animal that is alive on t and never caught after it is
still alive on t + 1 with probability φ_t (1 - p_{t+1}) χ_{t+1} / χ_t. One that is present on t and was not caught
before it is new on t with probability pent_t / u_t. The symbols are those of likelihood.py.
"""

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import TINY, Breach, Drawn, Histories, Kinds, Quantity, Tensor, carried_on, multinomial

RATES = ("phi", "missed", "pent", "u", "chi")  # the arrays on which the real numbers depend


def known_alive(data: Histories) -> NDArray:
    """By record and occasion: whether it lies from the first capture to the last."""
    t = np.arange(data.n_occasions)
    return (t >= data.first[:, None]) & (t <= data.last[:, None])


def fewer_than_known(N_t: Quantity, known: Tensor) -> Breach:
    """Where the twin's N_t is below the numbers `known`, by group and row."""
    sentence = (
        "{places} is below the number known to be alive {twin}. That twin gives the number that the model "
        "expects, not the number that were there: for the real number, use the posterior."
    )
    return Breach(N_t.rows, N_t.value < known.ravel() - 1e-3, sentence)


def expected_numbers(data: Histories, pent: Tensor, phi: Tensor, seen: Tensor, unseen: Tensor) -> tuple[Tensor, Tensor]:
    """The animals expected to be present, and to be new, by record and occasion."""
    T = data.n_occasions
    N = seen + unseen
    entries = pent * N[:, None]
    lost_on = data.lost[:, None] & (np.arange(T) == data.last[:, None])
    losses = seen[:, None] * lost_on
    gains = pt.concatenate([entries[:, :1], entries[:, 1:] - losses[:, :-1] * phi], axis=1)
    return carried_on(gains, phi, T), entries


def realised_numbers(
    data: Histories, arrays: Drawn, kinds: Kinds, seen: NDArray, unseen: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """The animals present, and new, by draw, kind of record and occasion."""
    T = data.n_occasions
    phi, missed, pent, u, chi = (arrays.of(name, kinds) for name in RATES)

    def whole(counts: NDArray, weights: NDArray) -> NDArray:
        return np.rint(kinds.totals(counts, weights)).astype(np.int64)

    first_caught = whole(seen, np.arange(T) == data.first[:, None])
    last_released = whole(seen, (np.arange(T) == data.last[:, None]) & ~data.lost[:, None])
    never_caught = whole(unseen, np.ones((len(data.y), 1)))[..., 0]
    entries = multinomial(rng, never_caught, pent * missed * chi)
    present = whole(seen, known_alive(data))

    hiding = np.zeros_like(never_caught)  # alive, and never to be caught again
    for t in range(T):
        hiding = hiding + entries[..., t]
        present[..., t] += hiding
        if t < T - 1:
            survives = phi[..., t] * missed[..., t + 1] * chi[..., t + 1] / (chi[..., t] + TINY)
            hiding = rng.binomial(hiding + last_released[..., t], survives.clip(0, 1))

    waiting = np.zeros_like(never_caught)  # alive, and yet to be caught
    for t in reversed(range(T)):
        present[..., t] += waiting
        waiting = waiting + first_caught[..., t]
        is_new = pent[..., t] / (u[..., t] + TINY)
        new = rng.binomial(waiting, is_new.clip(0, 1))
        entries[..., t] += new
        waiting = waiting - new
    return present, entries
