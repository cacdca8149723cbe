"""The probability of a history, by the forward and backward recursions.

With w_t(r, s) the chance of moving from r to s and of the event then seen,

    α_{t+1}(s) = Σ_r α_t(r) w_t(r, s),    β_t(r) = Σ_s w_t(r, s) β_{t+1}(s),    P(y) = Σ_s α_m(s) β_m(s)

on any occasion m. The interpreter works out each distinct expression once. So α is shared by the histories that begin
alike, and β by those that end alike. Both start afresh wherever only one state is possible, so that P(y) is a product
over stretches, and each distinct stretch is worked out once.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.tensors import Tensor, pick
from bayescr.encounters.histories import UNSAMPLED
from bayescr.likelihood.chain import NOT_SEEN, Chain, along_last, in_own_order, members_of, of_like_size
from bayescr.likelihood.chains.trellis import Trellis
from bayescr.likelihood.maths import TINY, log

RESCALE_AFTER = 8  # occasions with an uncertain state, so that no product underflows


class _Product:
    """x · w_t, for a matrix w whose cells run from `source` to `target` and have the weights that are `used`."""

    def __init__(self, weights: Tensor, used: NDArray, source: NDArray, target: NDArray, n_states: int) -> None:
        cells = np.flatnonzero(used.any((0, 1)))
        self.sets = of_like_size(target[cells], n_states)
        self.sources = []
        self.weights = []
        for states in self.sets:
            members = members_of(target[cells], states)
            padded = np.append(cells, 0)[members]
            self.sources.append(source[padded])
            self.weights.append(along_last(weights, padded) * (used[..., padded] & (members >= 0)))

    def __call__(self, x: Tensor, t: int) -> Tensor:
        sums = [(along_last(x, source) * w[:, t]).sum(2) for source, w in zip(self.sources, self.weights)]
        return in_own_order(sums, self.sets)


class _Swept(NamedTuple):
    """α or β where a sweep stops, as exp(log_scale) · values."""

    values: Tensor
    log_scale: Tensor


def _due_for_rescaling(is_open: NDArray) -> NDArray:
    """By record and occasion: whether the state has now been uncertain for a multiple of RESCALE_AFTER occasions."""
    count = is_open.cumsum(1)
    run = count - np.maximum.accumulate(count * ~is_open, axis=1)
    return is_open & (run % RESCALE_AFTER == 0)


def _sweep(
    first: Tensor, product: _Product, possible: NDArray, begin: NDArray, stop: NDArray, is_small: NDArray
) -> _Swept:
    """Carry each record from its `first` values on the occasion `begin` to the occasion `stop`.

    `possible` holds the states that are open, and `is_small` the occasions on which the values can be very small.
    """
    n_records, T, _ = possible.shape
    occasions = np.arange(T)
    under_way = (occasions >= begin[:, None]) & (occasions <= stop[:, None])
    afresh = under_way & (possible.sum(2) == 1)
    rescaled = _due_for_rescaling(under_way & ~afresh & is_small)
    span = range(begin.min(), stop.max() + 1)

    reached: list[Tensor] = []
    carried: list[Tensor] = []
    for t in span:
        begins = (begin == t)[:, None]
        x = product(carried[-1], t - 1) if carried else first * begins
        if carried and begins.any():
            x = x + first * begins
        reached.append(x)
        if afresh[:, t].any():
            x = pt.switch(afresh[:, t, None], possible[:, t].astype(float), x)
        if rescaled[:, t].any():
            # The others are divided by 1. To divide them all and then choose would give PyTensor's gradient 0 / 0.
            x = x / pt.switch(rescaled[:, t, None], x.sum(1, keepdims=True) + TINY, 1.0)
        carried.append(x)

    is_factor = (afresh | rescaled)[:, span.start : span.stop]
    log_scale = (log(pt.stack(reached, axis=1).sum(2)) * is_factor).sum(1)
    return _Swept(pick(pt.stack(carried, axis=1), np.arange(n_records), stop - span.start), log_scale)


def _meeting(trellis: Trellis, sighted: NDArray, last: NDArray) -> NDArray:
    """m for each record: the middle of the study, or the last sighting if every sighting shows the state."""
    chain = trellis.chain
    is_uncertain = (sighted & (trellis.states.sum(2) > 1)).any(1)
    middle = np.clip(chain.y.shape[1] // 2, sighted.argmax(1), last)
    return np.where(is_uncertain, middle, last).clip(chain.start, chain.end)


def log_probability(chain: Chain, trellis: Trellis) -> Tensor:
    """log P(y) for each record."""
    n_records, T = chain.y.shape
    S = len(chain.states)
    records = np.arange(n_records)
    occasions = np.arange(T)
    origin, target = chain.moves.rows, chain.moves.columns
    sighted = (chain.y != NOT_SEEN) & (chain.y != UNSAMPLED)
    last = (sighted * occasions).max(1)
    meeting = _meeting(trellis, sighted, last)
    is_before_meeting = (occasions[:-1] < meeting[:, None])[..., None]
    is_small = occasions <= last[:, None]

    forward = _Product(chain.steps, trellis.moves & is_before_meeting, origin, target, S)
    at_start = chain.at_start * trellis.states[records, chain.start]
    alpha = _sweep(at_start, forward, trellis.states, chain.start, meeting, is_small)

    # β is the same sweep with time turned round.
    backward = _Product(chain.steps[:, ::-1], (trellis.moves & ~is_before_meeting)[:, ::-1], target, origin, S)
    at_end = pt.as_tensor(trellis.states[records, chain.end].astype(float))
    beta = _sweep(at_end, backward, trellis.states[:, ::-1], T - 1 - chain.end, T - 1 - meeting, is_small[:, ::-1])
    return alpha.log_scale + beta.log_scale + log((alpha.values * beta.values).sum(1))


def carried_forward(chain: Chain, added: Tensor, kept: Tensor | None = None) -> Tensor:
    """x_{t+1}(s) = Σ_r x_t(r) kept_t(r) P(s | r) + added_{t+1}(s), by record, occasion and state, from added_1."""
    n_records, T = chain.y.shape
    moves = chain.moves
    used = np.ones((1, 1, len(moves.rows)), bool)
    product = _Product(moves.chances, used, moves.rows, moves.columns, len(chain.states))
    x = [added[:, 0]]
    for t in range(T - 1):
        x.append(product(x[t] if kept is None else x[t] * kept[:, t], t) + added[:, t + 1])
    return pt.stack(x, axis=1)


def _on_first_occasion(chain: Chain) -> Tensor:
    return chain.initial[:, None] * (np.arange(chain.y.shape[1]) == 0)[:, None]


def log_unseen_and_seen(chain: Chain) -> tuple[Tensor, Tensor]:
    """log q and log p*, in a chain that follows every animal from the first occasion."""
    missed = chain.events.row_totals(chain.events.columns == NOT_SEEN)
    caught = chain.events.row_totals(chain.events.columns != NOT_SEEN)
    not_yet_caught = carried_forward(chain, _on_first_occasion(chain), missed)
    q = (not_yet_caught[:, -1] * missed[:, -1]).sum(1)
    p_star = (not_yet_caught * caught).sum((1, 2))
    return log(q), log(p_star)


def expected_in_states(chain: Chain, seen: Tensor, unseen: Tensor) -> Tensor:
    """The animals that such a chain expects in each state, by record, occasion and state, less any lost on capture."""
    expected = carried_forward(chain, _on_first_occasion(chain)) * (seen + unseen)[:, None, None]
    occasions = np.arange(chain.y.shape[1])
    if np.all(chain.end == occasions[-1]):
        return expected
    alpha = carried_forward(chain, _on_first_occasion(chain), chain.emission) * chain.emission
    given_history = alpha / (alpha.sum(2, keepdims=True) + TINY)
    when_lost = given_history * (occasions == chain.end[:, None])[..., None]
    had_they_stayed = carried_forward(chain, when_lost) * (occasions > chain.end[:, None])[..., None]
    return expected - seen[:, None, None] * had_they_stayed
