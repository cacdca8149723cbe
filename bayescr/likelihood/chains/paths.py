"""Where animals were, given their histories.

An animal in state r on occasion t goes on to s with a chance in proportion to w_t(r, s) β_{t+1}(s); the symbols are
those of recursion.py. Sharing out the animals by those chances gives the expected number in each state, and drawing
them gives real numbers. Records of one group whose weights are the same from some occasion on are then followed as one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayescr.likelihood.chains.trellis import Trellis
from bayescr.likelihood.maths import TINY


class _Links(NamedTuple):
    """Ways from some points to others, in order of their `source`. `place` says where each one's weight is kept."""

    source: NDArray
    target: NDArray
    place: NDArray


class _Points(NamedTuple):
    """The states that are open on one occasion, for each set of records that is followed as one."""

    bundle: NDArray
    state: NDArray
    group: NDArray
    of_record: NDArray  # by record and state: the point, or -1


def _add_by(values: NDArray, owner: NDArray, n_owners: int) -> NDArray:
    """Add up the rows of (positions, draws) within owners."""
    ones = np.ones(len(owner), values.dtype)
    return sparse.csr_array((ones, (owner, np.arange(len(owner)))), (n_owners, len(owner))) @ values


def _share_out(animals: NDArray, weights: NDArray, source: NDArray, rng: np.random.Generator | None) -> NDArray:
    """The animals that take each link, in proportion to the weights: the expected number or, with `rng`, a draw."""
    if rng is None:
        totals = _add_by(weights, source, len(animals))
        return animals[source] * weights / (totals[source] + TINY)
    rank = np.arange(len(source)) - np.searchsorted(source, source)  # among the links from the same point
    turns = [np.flatnonzero(rank == turn) for turn in range(rank.max(initial=-1) + 1)]
    chance = np.zeros(weights.shape)  # of a link, for an animal that has taken none before it
    remaining = np.zeros(animals.shape)
    for links in reversed(turns):
        remaining[source[links]] += weights[links] + TINY
        chance[links] = (weights[links] + TINY) / remaining[source[links]]
    waiting = animals.copy()
    taken = np.zeros(weights.shape, animals.dtype)
    for links in turns:
        taken[links] = rng.binomial(waiting[source[links]], chance[links].clip(0, 1))
        waiting[source[links]] -= taken[links]
    return taken


class Paths:
    """A trellis as points and links. `at_start` and `steps` say where each of those weights of the chain is kept."""

    def __init__(self, trellis: Trellis, at_start: NDArray, steps: NDArray, group: NDArray) -> None:
        chain = trellis.chain
        T = chain.y.shape[1]
        self.shape = (group.max() + 1, T, len(chain.states))
        self.points: list[_Points] = []
        bundle = group
        bundles = [bundle]
        for t in reversed(range(T - 1)):
            from_here_on = np.column_stack([bundle, t < chain.end, steps[:, t]])
            _, bundle = np.unique(from_here_on, axis=0, return_inverse=True)
            bundles.insert(0, bundle)

        self.entries = []  # from the records that start on each occasion, to its points
        for t, bundle in enumerate(bundles):
            record, state = np.nonzero(trellis.states[:, t])
            code = bundle[record] * len(chain.states) + state
            _, example, point = np.unique(code, return_index=True, return_inverse=True)
            of_record = np.full(trellis.states[:, t].shape, -1)
            of_record[record, state] = point
            self.points.append(_Points(bundle[record[example]], state[example], group[record[example]], of_record))
            starts = chain.start[record] == t
            self.entries.append(_Links(record[starts], point[starts], at_start[record[starts], state[starts]]))

        self.links = []  # from the points of each occasion to those of the next
        for t in range(T - 1):
            record, cell = np.nonzero(trellis.moves[:, t])
            source = self.points[t].of_record[record, chain.moves.rows[cell]]
            _, distinct = np.unique(source * len(chain.moves.rows) + cell, return_index=True)
            record, cell = record[distinct], cell[distinct]
            target = self.points[t + 1].of_record[record, chain.moves.columns[cell]]
            self.links.append(_Links(source[distinct], target, steps[record, t, cell]))

    @property
    def size(self) -> int:
        """About how many numbers are held for each draw."""
        return sum(len(links.source) for links in (*self.links, *self.entries)) + int(np.prod(self.shape))

    def _beta(self, values: NDArray) -> list[NDArray]:
        """For each occasion, numbers in proportion to β, by point and draw."""
        beta = [np.ones((len(self.points[-1].state), values.shape[1]))]
        for points, links in zip(self.points[-2::-1], self.links[::-1]):
            n_points = len(points.state)
            onward = _add_by(values[links.place] * beta[0][links.target], links.source, n_points)
            onward[np.bincount(links.source, minlength=n_points) == 0] = 1  # where a record ends
            totals = _add_by(onward, points.bundle, points.bundle.max(initial=0) + 1)
            beta.insert(0, onward / (totals[points.bundle] + TINY))
        return beta

    def follow(self, values: NDArray, animals: NDArray, rng: np.random.Generator | None = None) -> NDArray:
        """The animals in each state, by draw, group, occasion and state.

        `values` (draws, places) holds the weights, and `animals` (draws, records) the number with each history.
        """
        values = np.ascontiguousarray(values.T)
        animals = np.ascontiguousarray(animals.T)
        beta = self._beta(values)
        found = np.zeros((*self.shape, values.shape[1]), animals.dtype)
        n_groups, _, n_states = self.shape
        present = animals[:0]
        for t, points in enumerate(self.points):
            arriving = [(animals, self.entries[t])]
            if t > 0:
                arriving.append((present, self.links[t - 1]))
            present = np.zeros(beta[t].shape, animals.dtype)
            for before, links in arriving:
                taken = _share_out(before, values[links.place] * beta[t][links.target], links.source, rng)
                present += _add_by(taken, links.target, len(present))
            by_state = _add_by(present, points.group * n_states + points.state, n_groups * n_states)
            found[:, t] = by_state.reshape(n_groups, n_states, -1)
        return np.moveaxis(found, 3, 0)
