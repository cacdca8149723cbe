"""A parameter: a formula laid over its cells, as a function of a short vector θ."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.formula import parse
from bayescr.design.links import BIG, Tensor, pick
from bayescr.design.matrix import Cells, Design
from bayescr.design.space import Space, Variable
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, suggest
from bayescr.limits import check_limit

Effects = Mapping[str, Tensor]  # for each random word: the effect of each level, or the sd for `individual`


def gather(array: Any, shape: tuple[int, ...], where: tuple[NDArray, ...]) -> NDArray:
    """Elements of an array that broadcasts to `shape`."""
    return np.broadcast_to(array, shape)[where]


def reduce_to(mask: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Whether any cell is set, over the axes on which `shape` is 1."""
    return np.broadcast_to(mask.any(tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True), shape)


@dataclass
class Predictor:
    """A parameter on its link scale: the distinct values, and which of them each cell takes."""

    values: Tensor
    index: NDArray
    space: Space

    @cached_property
    def eta(self) -> Tensor:
        """The linear predictor of every cell."""
        eta = pick(self.values, np.broadcast_to(self.index, self.space.shape).copy())
        return eta + self.space.offset if np.any(self.space.offset) else eta


class Parameter:
    """One parameter of a model.

    `spec` is a formula or a fixed value; `pins` fixes chosen cells by label; `own` names the coefficients
    that have a prior of their own; `real` marks the records that are animals rather than grid points.
    """

    def __init__(
        self, name: str, space: Space, spec: Any, pins: Mapping[str, float] | None = None,
        own: Collection[str] = (), real: NDArray | bool = True,
    ) -> None:  # fmt: skip
        check_limit("cells in a parameter", np.prod(space.shape, dtype=float), f"Simplify {name}.", ModelError)
        if not isinstance(spec, str | int | float | np.number) or isinstance(spec, bool):
            raise ModelError(f"{name}={spec!r} must be a formula such as '~ time', or a number to fix it.")
        self.name, self.space, self.spec = name, space, spec
        self.formula = parse(spec if isinstance(spec, str) else "~ 1")
        self.words = {w: space.word(w, name) for w in self.formula.words}
        self.pinned_words: list[str] = []
        self.constant = self._constants(spec, pins or {})
        free = np.isnan(self.constant)
        shape = np.broadcast_shapes((1,) * len(space.shape), *(w.values.shape for w in self.words.values()))
        where = np.nonzero(reduce_to(free, shape))
        columns = {w: gather(v.values, shape, where) for w, v in sorted(self.words.items(), key=lambda i: i[1].order)}
        rows, inverse = distinct_rows(list(columns.values()), len(where[0]))
        self.cells = {word: column[rows] for word, column in columns.items()}
        self.n_cells = len(rows)
        self.constants, fixed = np.unique(np.where(free, 0, self.constant), return_inverse=True)
        index = np.zeros(shape, np.intp)
        index[where] = inverse
        self.index = np.where(free, index, self.n_cells + fixed.reshape(free.shape))
        self.size, self.saturated = 0, False
        self.roles: list[str] = []
        if self.n_cells:
            counted = np.bincount(inverse, reduce_to(free & real, shape)[where]) > 0
            self._parametrise(np.where(counted, 1, 1e-8), own)

    def _constants(self, spec: Any, pins: Mapping[str, float]) -> NDArray:
        """The predictor of each cell that is not estimated, and NaN for the rest."""
        space, ones = self.space, np.ones((1,) * len(self.space.shape), bool)
        other = ones if space.reference is None else ~space.reference
        constant = np.where(space.possible & ones, np.where(other, np.nan, 0), -BIG)
        for label, value in pins.items():
            if space.reference is not None and (value != 0 or np.any(self.select(label) & ~other)):
                raise ModelError(
                    f"fixed[{label!r}]: a share can be fixed only at 0, and not the one that takes the rest."
                )
            constant = np.where(self.select(label, self.pinned_words) & space.possible, self._eta(value), constant)
        if isinstance(spec, str):
            return constant
        eta = self._eta(spec)
        if space.reference is not None:
            rest = 1 - spec * np.broadcast_to(np.isnan(constant), space.shape).sum(-1, keepdims=True)
            if np.any(rest < 0):
                raise ModelError(f"{self.name}={spec} makes shares that add up to more than 1.")
            with np.errstate(divide="ignore"):
                eta = np.clip(np.log(spec) - np.log(rest), -BIG, BIG) - space.offset
        return np.where(np.isnan(constant), eta, constant)

    def _eta(self, value: Any) -> Any:
        link = self.space.link
        if not isinstance(value, int | float | np.number) or not link.lower <= float(value) <= link.upper:
            raise ModelError(f"{self.name} cannot be fixed at {value!r}: it runs from {link.lower} to {link.upper}.")
        with np.errstate(divide="ignore"):
            return np.nan_to_num(link.apply(float(value)), posinf=BIG, neginf=-BIG)

    def select(self, label: str, used: list[str] | None = None) -> NDArray:
        """The cells that a label such as p[male, 3] or p[time=3] names."""
        match = re.fullmatch(r"\s*([^\[]+?)\s*(?:\[(.*)\])?\s*", label)
        if not match:
            raise ModelError(f"Cannot read the label {label!r}. Write it like 'p[3]' or 'phi[male, 3]'.")
        chosen, used = np.ones((1,) * len(self.space.shape), bool), [] if used is None else used
        if self.space.alias:
            word, alias = self.space.alias
            if match[1] == alias or word in self.words:
                chosen = self.space.word(word, self.name).values == (match[1] == alias)
                used.append(word)
        words = {w: v for w, v in self.space.words.items() if isinstance(v, Variable) and v.levels and not v.along}
        order = sorted(words, key=lambda w: (w not in (*self.words, *self.space.shown), words[w].order))
        for token in map(str.strip, match[2].split(",") if match[2] else []):
            options = [
                (w, i, text) for w in order for i, level in enumerate(words[w].levels or ())
                for text in (words[w].label(w, i), f"{w}={level}")
            ]  # fmt: skip
            found = next(((w, i) for w, i, text in options if text == token), None)
            if found is None:
                raise ModelError(
                    f"{label!r}: {self.name} has no {token!r}. {suggest(token, (o[2] for o in options[::2]))}"
                )
            chosen = chosen & (words[found[0]].values == found[1])
            order.remove(found[0])
            used.append(found[0])
        return chosen

    def _parametrise(self, weights: NDArray, own: Collection[str]) -> None:
        """Choose θ: the predictor of each distinct cell if the formula gives each its own, else a scaled basis."""
        self.design = design = Design(self.formula, self.words, self.cells, weights)
        self.size = len(design.names)
        for name in own:
            if name not in design.names:
                choices = [f"{self.name}:{column}" for column in design.names]
                raise ModelError(
                    f"There is no coefficient {self.name}:{name}. {suggest(f'{self.name}:{name}', choices)}"
                )
        self.own = sorted(map(design.names.index, own))
        if not own and self.n_cells <= 20_000:
            _, rows, inverse = np.unique(design.X, axis=0, return_index=True, return_inverse=True)
            self.saturated = len(rows) == self.size
        if self.saturated:
            self.level_of_cell = np.argsort(np.argsort(rows))[inverse]
            basis, self.roles = np.linalg.inv(design.X[np.sort(rows)]), ["level"] * self.size
        else:
            basis, self.roles = design.basis(self.own)
            self.level_of_cell = np.zeros(self.n_cells, int)
        self.basis = basis * self.space.scale

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        return np.isin(self.roles, ["level", "average"]) * self.space.centre / self.space.scale

    def coefficients(self, theta: Tensor) -> Tensor:
        """The coefficients of the formula's own columns."""
        return (self.basis * theta).sum(-1)

    def linear(self, theta: Tensor, effects: Effects, cells: Cells | None = None, size: int = 0) -> Tensor:
        """The predictor in the parameter's own distinct cells, or in `size` other cells."""
        if cells is None and self.saturated:
            eta = theta[self.level_of_cell] if self.space.scale == 1 else theta[self.level_of_cell] * self.space.scale
        elif cells is None:
            eta = (self.design.X * self.coefficients(theta)).sum(-1)
        else:  # rounding away the noise in this product keeps a runaway θ out of cells that it has no part in
            eta = (
                (self.design.matrix(cells, size) @ self.basis / self.space.scale).round(13) * self.space.scale * theta
            ).sum(-1)
        for word, effect in effects.items():
            values = (self.cells if cells is None else cells)[word]
            eta = eta + (effect * values if word == "individual" else pick(effect, values.astype(int)))
        return eta

    def predictor(self, theta: Tensor, effects: Effects) -> Predictor:
        """The parameter as a family receives it."""
        constants = pt.as_tensor(self.constants)
        values = pt.concatenate([self.linear(theta, effects), constants]) if self.size else constants
        return Predictor(values, self.index, self.space)
