"""The states of a multistate model, and the words and cells that they give its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import STATE, Family, Histories, Space, Words, factor, place, share_space, spread
from bayescr.families.multistate.moves import MoveCovariates, move_words

JUST_MARKED = "just marked"  # the level of `previous` in the interval after marking


@dataclass(frozen=True, eq=False)
class States:
    """The states in which an animal can be caught, and then any in which it cannot.

    The third axis of a parameter runs over the `origins`. They are the states or, with `memory`, each state with each
    one that can have come before it.
    """

    observable: Sequence[str]
    unobservable: Sequence[str] = ()
    forbidden: Sequence[tuple[str, str]] = ()
    move_covariates: MoveCovariates = None
    memory: bool = False

    @property
    def names(self) -> list[str]:
        """All the states."""
        return [*self.observable, *self.unobservable]

    @cached_property
    def allowed(self) -> NDArray:
        """By state and next state: whether that move is allowed."""
        return np.array([[(start, end) not in self.forbidden for end in self.names] for start in self.names])

    @cached_property
    def origins(self) -> NDArray:
        """The state of each origin. With memory, the first are those of animals just marked."""
        if not self.memory:
            return np.arange(len(self.names))
        _, reached = np.nonzero(self.allowed)
        return np.append(np.arange(len(self.observable)), reached)

    @cached_property
    def previous(self) -> NDArray:
        """With memory, the state before that of each origin, or -1 for an animal just marked."""
        left, _ = np.nonzero(self.allowed)
        return np.append(np.full(len(self.observable), -1), left)

    @cached_property
    def after_move(self) -> NDArray:
        """By origin and next state: the origin that the animal then has, or -1 if there is none."""
        S = len(self.names)
        if not self.memory:
            return np.tile(np.arange(S), (S, 1))
        by_move = np.full((S, S), -1)
        by_move[self.allowed] = np.flatnonzero(self.previous >= 0)
        return by_move[self.origins]

    def words(self, ndim: int) -> Words:
        """`state` and, with memory, `previous`, on the third axis."""
        words: Words = {"state": factor(self.names, self.origins, order=STATE)}
        if self.memory:
            levels = [JUST_MARKED, *self.names]
            words["previous"] = factor(levels, self.previous + 1, order=STATE - 1, prefix="previous=")
        return spread(words, 2, ndim)

    def move_words(self, data: Histories) -> Words:
        """Those words, `to` on the fourth axis, and `move` and the covariates for each pair of states."""
        S = len(self.names)
        labels = [f"{start} to {end}" for start, end in product(self.names, self.names)]
        move = factor(labels, np.arange(S * S).reshape(S, S)[self.origins], along=("state", "to"))
        of_moves = spread({"to": factor(self.names, order=STATE)}, 3, 4) | spread({"move": move}, 2, 4)
        return self.words(4) | of_moves | move_words(data, self.move_covariates, self.names, self.origins)

    def as_transitions(self, cells: Space) -> Space:
        """Make shares of cells that are by record, interval, origin and next state. Staying takes what is left."""
        S = len(self.names)
        staying = place(self.origins[:, None] == np.arange(S), 2, 4)
        return replace(cells, reference=staying, shown=("state", "to"), centre=-1 - np.log(S))

    def shares(self, words: Words, family: Family) -> Space:
        """Each record's shares among the observable states."""
        return share_space(words, (family.n_records,), "state", factor(self.observable, order=STATE))
