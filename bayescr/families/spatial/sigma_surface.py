"""σ that depends on the cell in which an animal has its centre (Efford et al. 2016).

The terms of the mask add to all the others on the log scale, so in cell m

    log σ = log σ in a reference cell + log stretch_m,

and only the first part differs between animals, detectors and occasions.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import (
    Mask,
    Predictor,
    Space,
    Survey,
    Tensor,
    Variable,
    Words,
    distinct_rows,
    join_words,
    pick,
    spread,
)


class SigmaSurface:
    """The cells of such a σ: kinds of record, by kinds of visit, by experience, by the cells of all the masks.

    `session` is the mask of each record, `plain` are its cells without the mask, and `used` the words in its formula.
    An axis along which none of those varies has one cell.

    Attributes
    ----------
    kind : (records,)
        Each record's place on the first axis.
    starts, reference
        For each session, its first cell and the one nearest to the middle of its detectors.
    """

    def __init__(
        self,
        session: NDArray,
        surveys: Sequence[Survey],
        masks: Sequence[Mask],
        plain: Space,
        habitat: Words,
        used: Collection[str],
    ) -> None:
        self.session = session
        of_sessions = [name for name, word in habitat.items() if isinstance(word, Variable) and word.along]
        if len(masks) > 1:
            of_sessions += ["session", "group"]
        own: Words = {}
        for name in (*used, "individual sigma"):
            if name in plain.words and name not in of_sessions:
                own[name] = plain.words[name]
        variables = {name: word for name, word in own.items() if isinstance(word, Variable)}
        of_records = {name: word for name, word in variables.items() if len(word.values) > 1}
        examples, self.kind = distinct_rows([word.values.ravel() for word in of_records.values()], len(session))
        for name, word in of_records.items():
            own[name] = variables[name] = replace(word, values=word.values[examples])
        for axis in ("time", "session"):
            if any(word.along == (axis,) for word in variables.values()):
                own[axis] = plain.words[axis]

        shape = np.broadcast_shapes((1, 1, 1), *(word.values.shape for word in variables.values()))
        unused_axes = tuple(axis for axis in range(3) if axis == 0 or shape[axis] == 1)
        possible = np.asarray(np.any(plain.possible, unused_axes, keepdims=True))
        self.some_cell = (0, *np.argwhere(possible[0])[0])
        self.starts = np.cumsum([0, *(len(mask.points) for mask in masks)])
        middles = [((mask.points - survey.xy.mean(0)) ** 2).sum(1).argmin() for mask, survey in zip(masks, surveys)]
        self.reference = self.starts[:-1] + middles
        words = join_words(spread(habitat, 3, 4), spread(own, 0, 4))
        self.space = replace(plain, shape=(*shape, self.starts[-1]), words=words, possible=possible[..., None])

    def index_at_reference(self, sigma: Predictor) -> NDArray:
        """By record, kind of visit and experience: where log σ in the reference cell is among the values."""
        return np.broadcast_to(sigma.index, self.space.shape)[self.kind, :, :, self.reference[self.session]]

    def index_of_cells(self, sigma: Predictor, session: int) -> NDArray:
        """Where log σ in each of a session's cells is among the values, for some one animal and visit."""
        cells = slice(self.starts[session], self.starts[session + 1])
        return np.broadcast_to(sigma.index, self.space.shape)[self.some_cell][cells]

    def log_stretch(self, sigma: Predictor, session: int) -> Tensor:
        """What each of a session's cells adds to log σ."""
        index = self.index_of_cells(sigma, session)
        return (
            pick(sigma.values, index.copy()) - sigma.values[int(index[self.reference[session] - self.starts[session]])]
        )
