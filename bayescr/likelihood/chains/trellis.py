"""Which states and moves a history leaves open. The rest have no part in its likelihood, and cost nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import sparse

from bayescr.design.links import LOGIT
from bayescr.design.parameter import Predictor
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import record
from bayescr.likelihood.chain import Chain
from bayescr.likelihood.contract import Predictors
from bayescr.limits import check_limit

NO_CHANCE = 1e-200  # a value that is fixed at 0 comes out as less than this
ORDINARY = -0.1234  # from a plausible value on the link scale, so that no chance is 0 by coincidence
NEAR_AN_END = 12.0  # the logit of a survival that does not underflow, however long the interval


def _any_by(cells: NDArray, owner: NDArray, n_owners: int) -> NDArray:
    """For each record and owner, whether any of the owner's cells is set."""
    ones = np.ones(len(owner), np.float32)
    belongs = sparse.csr_array((ones, (np.arange(len(owner)), owner)), (len(owner), n_owners))
    return cells @ belongs > 0


@dataclass(frozen=True, eq=False)
class Trellis:
    """The paths through the states that agree with each history.

    Attributes
    ----------
    chain
        The chain, for its layout. Its chances are not those of any fit.
    states : (records, T, states)
        Whether some such path is in the state.
    moves : (records, T - 1, cells)
        Whether some such path makes the move.
    dead_end : (records,)
        The first occasion that no path can reach, or -1 if the history is possible.
    """

    chain: Chain
    states: NDArray
    moves: NDArray
    dead_end: NDArray

    @classmethod
    def of(cls, chain: Chain, can_start: NDArray, can_step: NDArray) -> "Trellis":
        """The paths, given which of the chain's `at_start` and `steps` are not 0."""
        n_records, T = chain.y.shape
        S = len(chain.states)
        origin, target = chain.moves.rows, chain.moves.columns
        t = np.arange(T)
        followed = (t >= chain.start[:, None]) & (t <= chain.end[:, None])
        moves = can_step & (followed[:, :-1] & followed[:, 1:])[..., None]

        states = np.zeros((n_records, T, S), bool)
        states[np.arange(n_records), chain.start] = can_start
        for now in range(T - 1):  # those that can be reached
            moves[:, now] &= states[:, now, origin]
            states[:, now + 1] |= _any_by(moves[:, now], target, S)
        is_blocked = followed & ~states.any(2)
        for now in reversed(range(T - 1)):  # of those, the ones that lead on to the end
            moves[:, now] &= states[:, now + 1, target]
            states[:, now] &= _any_by(moves[:, now], origin, S) | (chain.end == now)[:, None]
        return cls(chain, states, moves, np.where(is_blocked.any(1), is_blocked.argmax(1), -1))


def _at_ordinary_values(predictor: Predictor, zero: Tensor) -> Predictor:
    """The same parameter, with its fixed cells as they are and all the others at one value inside their range."""
    space = predictor.space
    ordinary = space.centre + ORDINARY
    if space.link is LOGIT and space.reference is None and not space.limit:  # it may compound over time
        ordinary = np.copysign(NEAR_AN_END, space.centre) + np.log(space.interval)
    index, constant = np.broadcast_arrays(predictor.index, predictor.constant)
    values = np.zeros(index.max() + 1)
    values[index] = np.where(np.isnan(constant), ordinary, constant)
    return replace(predictor, values=zero + values)


def find_trellis(build: Callable[[Predictors], Chain], predictors: Predictors) -> Trellis:
    """The trellis of the chain that `build` makes. Its zeros are those of its matrices and of the fixed values."""
    zero = pt.dvector("zero")
    chain = build({name: _at_ordinary_values(predictor, zero) for name, predictor in predictors.items()})
    fix = "Use fewer states or, with memory, stays or residence, fewer states and occasions."
    check_limit("hidden states", len(chain.states), fix, ModelError)
    with np.errstate(all="ignore"):
        chances = record({zero: (1,)}, [chain.at_start, chain.moves.chances, chain.emission]).at(np.zeros(1))
    can_start, can_move, can_show = (~(np.abs(chance) < NO_CHANCE) for chance in chances)
    return Trellis.of(chain, can_start, can_move & can_show[:, 1:, chain.moves.columns])
