"""The rows under which a parameter is reported: one for each combination along which it varies."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import BIG, Tensor
from bayescr.design.parameter import Effects, Parameter, gather, reduce_to
from bayescr.design.quantity import Quantity, row_name
from bayescr.design.space import Variable
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, suggest


def log_sum_exp(x: Tensor, keepdims: bool = False) -> Tensor:
    """log Σ exp(x) over the last axis, without overflow."""
    top = x.max(-1, keepdims=True)
    total = top + pt.log(pt.exp(x - top).sum(-1, keepdims=True))
    return total if keepdims else total.squeeze(-1)


def share_logits(eta: Tensor, size: int) -> Tensor:
    """The logit of each share, given their unnormalised logarithms along the last axis."""
    if size == 1:
        return pt.full_like(eta, BIG)
    others = np.array([np.delete(np.arange(size), k) for k in range(size)])
    return eta - log_sum_exp(eta[..., others])


def _coded(name: str, word: Variable, column: pd.Series) -> NDArray:
    """A column of new values, as the word stores them."""
    if word.levels is None:
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            raise ModelError(f"{name} needs numbers, not {column[~np.isfinite(numbers)].iloc[0]!r}.")
        return numbers
    labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in column]
    for label in set(labels) - set(word.levels):
        raise ModelError(f"{name} has no level {label!r}. {suggest(label, word.levels)}")
    return np.array([word.levels.index(label) for label in labels])


class Rows:
    """A parameter's rows, at typical values of continuous covariates or at each row of `new`."""

    def __init__(self, parameter: Parameter, new: pd.DataFrame | None = None) -> None:
        self.parameter, space = parameter, parameter.space
        self.n_new = 1 if new is None else len(new)
        columns = {} if new is None else dict(new.items())
        given = {w: _coded(w, v, c) for w, c in columns.items() if isinstance(v := space.words.get(w), Variable)}
        self.set = {w: given[w] for w, v in parameter.words.items() if w in given and (v.levels is None or v.along)}
        self.held = {w: v.typical for w, v in parameter.words.items() if v.typical is not None and w not in given}
        varying = [d for w, v in parameter.words.items() if w not in {**self.set, **self.held} for d in v.along or [w]]
        names = dict.fromkeys([*space.shown, *varying, *parameter.pinned_words])
        self.dims = dict(sorted(((d, space.word(d, parameter.name)) for d in names), key=lambda item: item[1].order))
        self.shares = space.reference is not None
        self.where, self.source = self._cells({w: given[w] for w in given if w in self.dims})
        self.constant = self._at(parameter.constant)
        self.shown = np.flatnonzero(self._at(space.possible))

    def _cells(self, wanted: Mapping[str, NDArray]) -> tuple[tuple[NDArray, ...], NDArray]:
        """One cell for each row (for shares, a whole set of cells), and the row of `new` that it answers."""
        space, ndim = self.parameter.space, len(self.parameter.space.shape)
        shape = np.broadcast_shapes(
            (1,) * ndim, np.shape(space.possible), *(v.values.shape for v in self.dims.values())
        )
        shape = (*shape[:-1], 1) if self.shares else shape
        where = np.nonzero(reduce_to(np.broadcast_to(space.possible, space.shape), shape))
        across = {d: v for d, v in self.dims.items() if not (self.shares and v.values.shape[-1] > 1)}
        rows = distinct_rows([gather(v.values, space.shape, where) for v in across.values()], len(where[0]))[0]
        source, rows = np.repeat(np.arange(self.n_new), len(rows)), np.tile(rows, self.n_new)
        keep = np.ones(len(rows), bool)
        for name in wanted.keys() & across.keys():
            keep &= gather(across[name].values, space.shape, where)[rows] == wanted[name][source]
        cells = tuple(axis[rows[keep], None] for axis in where)
        return (*cells[:-1], np.arange(space.shape[-1])[None]) if self.shares else cells, source[keep]

    def _at(self, array: NDArray | float) -> NDArray:
        return gather(array, self.parameter.space.shape, self.where)

    @property
    def new_row(self) -> NDArray:
        """For each row, the position in `new` that it answers."""
        return np.repeat(self.source, self.constant.shape[1])[self.shown]

    @cached_property
    def named(self) -> list[tuple[str, tuple[str, ...], tuple[str, ...]]]:
        """Each row's quantity, dimensions and labels."""
        word, alias = self.parameter.space.alias or ("", "")
        values = {d: self._at(v.values).ravel()[self.shown] for d, v in self.dims.items()}
        aliased = values.pop(word, np.zeros(len(self.shown)))
        labels = [tuple(self.dims[d].label(d, values[d][i]) for d in values) for i in range(len(aliased))]
        return [(alias if flag else self.parameter.name, tuple(values), label) for flag, label in zip(aliased, labels)]

    @property
    def names(self) -> list[str]:
        """The names of the rows."""
        return [row_name(name, label) for name, _, label in self.named]

    @property
    def cell(self) -> NDArray:
        """Each row's place among the parameter's distinct values."""
        return self._at(self.parameter.index).ravel()[self.shown]

    def eta(self, theta: Tensor, effects: Effects) -> Tensor:
        """Each row on its link scale."""
        parameter, free = self.parameter, np.isnan(self.constant)
        eta = np.nan_to_num(self.constant) + self._at(parameter.space.offset)
        if free.any():
            cells = {w: self._at(v.values).ravel() for w, v in parameter.words.items()}
            cells |= {w: np.full(free.size, value) for w, value in self.held.items()}
            cells |= {w: np.repeat(values[self.source], free.shape[1]) for w, values in self.set.items()}
            linear = parameter.linear(theta, effects, {w: x[free.ravel()] for w, x in cells.items()}, free.sum())
            if free.all() and not eta.any():
                return linear
            eta = eta + linear[np.cumsum(free).reshape(free.shape) - 1] * free
        eta = pt.as_tensor(eta)
        return (share_logits(eta, free.shape[1]) if self.shares else eta).ravel()[self.shown]

    def quantities(self, theta: Tensor, effects: Effects) -> list[Quantity]:
        """The rows, gathered by the name they are reported under."""
        eta, space, free = self.eta(theta, effects), self.parameter.space, np.isnan(self.constant)
        estimated = (free | (free.any(1, keepdims=True) & (self.constant == 0))).ravel()[self.shown]
        held = ", ".join(f"{w} = {value:.4g}" for w, value in self.held.items() if w != "individual")
        notes = np.where(estimated, f"at mean {held}" if held else "", "fixed")
        found = []
        for name in dict.fromkeys(row[0] for row in self.named):
            rows = [i for i, row in enumerate(self.named) if row[0] == name]
            found.append(Quantity(
                name, eta if len(rows) == len(self.named) else eta[rows], space.link, self.named[0][1],
                [self.named[i][2] for i in rows], centre=space.centre, notes=notes[rows].tolist(), role=space.role,
            ))  # fmt: skip
        return found
