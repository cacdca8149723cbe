"""The cells of several spaces as one list, so that one formula and one θ serve them all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescr.design.parameter import Predictor
from bayescr.design.space import Space, Variable, Words


def _listed(values: ArrayLike, space: Space) -> NDArray:
    """A value for each cell of a space, in a list. Shares keep their last axis."""
    every = np.broadcast_to(values, space.shape)
    return every.ravel() if space.reference is None else every.reshape(-1, space.shape[-1])


def _joined(values: Sequence[ArrayLike], spaces: Sequence[Space]) -> NDArray:
    return np.concatenate([_listed(own, space) for own, space in zip(values, spaces)])


def _joined_word(words: Sequence[Variable], spaces: Sequence[Space], weights: Sequence[float]) -> Variable | str:
    """A factor has the levels of every part, matched by their labels. A number is reported at its mean over all."""
    first = words[0]
    if any((word.levels is None) != (first.levels is None) for word in words):
        return "it is a number in one of the data sets, and a label in another."
    values = [word.values for word in words]
    changes: dict = {}
    if first.levels is not None:
        levels = list(dict.fromkeys(level for word in words for level in word.levels or ()))
        changes = {"numbers": None}
        if all(word.numbers is not None for word in words):
            number_of = {
                level: x for word in words[::-1] for level, x in zip(word.levels or (), np.array(word.numbers))
            }
            levels.sort(key=number_of.__getitem__)
            changes = {"numbers": np.array([number_of[level] for level in levels])}
        changes["levels"] = tuple(levels)
        values = [np.array([levels.index(level) for level in word.levels or ()])[word.values] for word in words]
    elif any(word.typical is not None for word in words):
        means = [word.values.mean() if word.typical is None else word.typical for word in words]
        changes = {"typical": float(np.average(means, weights=weights))}

    observed = None
    if any(word.observed is not None for word in words):
        observed = _joined([True if word.observed is None else word.observed for word in words], spaces)
    every = _joined(values, spaces)
    if spaces[0].reference is not None and all(own.shape[-1] == 1 for own in values):  # it is the same across a set
        every = every[:, :1]
    return replace(first, values=every, observed=observed, gaps=None, **changes)


def joined_space(spaces: Sequence[Space], weights: Sequence[float]) -> Space:
    """The cells of each space in turn, with the words that all have. `weights` are their numbers of animals."""
    first = spaces[0]
    words: Words = {}
    for name in first.words:
        own = [space.words.get(name, "one of the data sets lacks it.") for space in spaces]
        reasons = [word for word in own if isinstance(word, str)]
        variables = [word for word in own if isinstance(word, Variable)]
        words[name] = reasons[0] if reasons else _joined_word(variables, spaces, weights)
    possible = _joined([space.possible for space in spaces], spaces)
    has_offset = any(np.any(space.offset) for space in spaces)
    return replace(
        first,
        shape=possible.shape,
        words=words,
        possible=possible,
        reference=None if first.reference is None else _joined([np.array(own.reference) for own in spaces], spaces),
        offset=_joined([space.offset for space in spaces], spaces) if has_offset else 0.0,
        real=_joined([True if space.real is None else space.real for space in spaces], spaces),
    )


def part_of(predictor: Predictor, spaces: Sequence[Space], position: int) -> Predictor:
    """The predictor of a joined space, in the cells of one of the spaces that were joined."""
    space = spaces[position]
    start = sum(int(np.prod(earlier.shape)) for earlier in spaces[:position])
    cells = slice(start, start + int(np.prod(space.shape)))

    def own(values: NDArray) -> NDArray:
        return np.broadcast_to(values, predictor.space.shape).ravel()[cells].reshape(space.shape)

    return Predictor(predictor.values, own(predictor.index), space, own(predictor.constant))
