"""A parameter: a formula laid over its cells, as a function of a short vector θ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.basis import Basis
from bayescr.design.formula import FormulaOrNumber, parse
from bayescr.design.labels import Selection, select
from bayescr.design.matrix import Cells, Design
from bayescr.design.space import Space, Variable, Words
from bayescr.design.tensors import BIG, Tensor, pick
from bayescr.design.units import effect_size
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, listing
from bayescr.limits import check_limit

Effects = Mapping[str, Tensor]  # for each random word: the effect of each level, or the sd for `individual`
MOST_LEVELS = 20_000  # past this many cells, a formula is not tested for giving each its own value


def gather(array: Any, shape: tuple[int, ...], where: tuple[NDArray, ...]) -> NDArray:
    """Elements of an array that broadcasts to `shape`."""
    return np.broadcast_to(array, shape)[where]


def reduce_to(mask: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Whether any cell is set, over the axes on which `shape` is 1."""
    return np.broadcast_to(mask.any(tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True), shape)


def _held_at(words: Mapping[str, Variable | str], values: Mapping[str, float]) -> Words:
    """The words, with those that a summary holds constant held at these values."""
    found = dict(words)
    for name, word in words.items():
        if name in values and isinstance(word, Variable):
            found[name] = replace(word, typical=values[name])
    return found


@dataclass
class Predictor:
    """A parameter on its link scale: the distinct values, and which of them each cell takes.

    `constant` is the predictor of each cell that is fixed, and NaN for the rest.
    """

    values: Tensor
    index: NDArray
    space: Space
    constant: NDArray

    @cached_property
    def eta(self) -> Tensor:
        """The linear predictor of every cell."""
        eta = pick(self.values, np.broadcast_to(self.index, self.space.shape).copy())
        return eta + self.space.offset if np.any(self.space.offset) else eta


class Parameter:
    """One parameter of a model.

    `spec` is a formula or a fixed value; `pins` fixes chosen cells by label; `real` marks the records that are
    animals rather than grid points. `stored` is the basis of a saved fit, which is used in place of a new one.

    Attributes
    ----------
    index, constants
        Each cell's place among the `n_cells` distinct free cells, which the fixed predictors follow.
    saturated, level_of_cell
        Whether the formula gives each distinct cell a θ of its own, and which. Otherwise θ is an average and effects.
    basis, scale
        The centred columns' coefficients are basis · θ. One unit of θ changes the predictor by about `scale`.
    """

    remarks_on_rows = fixes_the_typical_animal = True

    def __init__(
        self,
        name: str,
        space: Space,
        spec: FormulaOrNumber,
        pins: Mapping[str, float] | None = None,
        real: NDArray | bool = True,
        stored: Basis | None = None,
    ) -> None:
        check_limit("cells in a parameter", np.prod(space.shape, dtype=float), f"Simplify {name}.", ModelError)
        if not isinstance(spec, str | int | float | np.number) or isinstance(spec, bool):
            raise ModelError(f"{name}={spec!r} must be a formula such as '~ time', or a number to fix it.")
        self.scale = space.scale * effect_size(space.link, space.interval, space.adds_to is not None)
        if stored is not None:
            self.scale = stored.scale
            space = replace(space, interval=stored.interval, words=_held_at(space.words, stored.held))
        self.name, self.space, self.spec, self.real, self.stored = name, space, spec, real, stored
        self.formula = parse(spec if isinstance(spec, str) else "~ 1")
        self.words = {word: self.look_up(word) for word in self.formula.words}
        self.pins = self.read_pins(pins or {})
        self.constant = self._constants(spec)
        free = np.isnan(self.constant)
        shape = np.broadcast_shapes((1,) * len(space.shape), *(w.values.shape for w in self.words.values()))
        where = np.nonzero(reduce_to(free, shape))
        columns = {w: gather(v.values, shape, where) for w, v in sorted(self.words.items(), key=lambda i: i[1].order)}
        rows, inverse = distinct_rows(list(columns.values()), len(where[0]))
        self.cells = {word: column[rows] for word, column in columns.items()}
        self.n_cells = len(rows)
        fixed = self._number_fixed_cells(np.where(free, 0, self.constant), free)
        index = np.zeros(shape, np.intp)
        index[where] = inverse
        self.index = np.where(free, index, self.n_cells + fixed)
        self.size, self.saturated = 0, False
        self.roles: list[str] = []
        self.level_of_cell = np.zeros(self.n_cells, int)
        if self.n_cells:
            counted = np.bincount(inverse, reduce_to(free & self.data_cells(), shape)[where]) > 0
            self.parametrise(np.where(counted, 1, 1e-8))

    def _number_fixed_cells(self, constant: NDArray, free: NDArray) -> NDArray:
        """Find the distinct fixed cells. A value other than 0 or 1 is that of the typical animal, like any row."""
        nodes = np.zeros(1)
        if "individual" in self.formula.random and self.fixes_the_typical_animal and self.space.reference is None:
            varies = ~free & (np.abs(constant) < BIG)
            nodes = self.words["individual"].values * varies if varies.any() else nodes
        constant, nodes = np.broadcast_arrays(constant, nodes)
        first, number = distinct_rows([constant.ravel(), nodes.ravel()], constant.size)
        self.constants, self.fixed_nodes = constant.ravel()[first], nodes.ravel()[first]
        return number.reshape(constant.shape)

    def data_cells(self) -> NDArray | bool:
        """The cells whose covariates are data, and not points of a grid."""
        found = self.real
        for word in self.words.values():
            if word.observed is not None:
                found = found & word.observed
        return found

    def look_up(self, word: str) -> Variable:
        """A word of the formula. A number that it uses as a factor gets a row for each value, like any factor."""
        variable = self.space.word(word, self.name)
        return replace(variable, typical=None) if word in self.formula.factors else variable

    def dims(self, more: tuple[str, ...] = ()) -> list[str]:
        """The words along which its rows vary, in the order of a label."""
        varying = [dim for word, v in self.words.items() if v.typical is None for dim in v.along or [word]]
        names = dict.fromkeys([*self.space.shown, *varying, *more])
        return sorted(names, key=lambda name: self.space.word(name, self.name).order)

    @property
    def pinned_words(self) -> tuple[str, ...]:
        """The words by which cells are fixed. The rows vary along these too."""
        return tuple(word for selection, _ in self.pins.values() for word in selection.words)

    def select(self, label: str) -> Selection:
        """The cells that a label such as p[male, 3] or p[time=3] names."""
        return select(label, self.name, self.space, self.dims(self.pinned_words))

    def read_pins(self, pins: Mapping[str, float]) -> dict[str, tuple[Selection, float]]:
        """Each label's cells and value. The narrower label comes later, and so prevails."""
        words = tuple(word for label in pins for word in select(label, self.name, self.space, self.dims()).words)
        alias_word = tuple(word for word in words if self.space.alias and word == self.space.alias[0])
        found = {label: (select(label, self.name, self.space, self.dims(alias_word)), pins[label]) for label in pins}
        return dict(sorted(found.items(), key=lambda item: len(item[1][0].words)))

    def _constants(self, spec: Any) -> NDArray:
        """The predictor of each cell that is not estimated, and NaN for the rest."""
        space, ones = self.space, np.ones((1,) * len(self.space.shape), bool)
        other = ones if space.reference is None else ~space.reference
        constant = np.where(space.possible & ones, np.where(other, np.nan, 0), -BIG)
        for label, (selection, value) in self.pins.items():
            if space.reference is not None and (value != 0 or np.any(selection.cells & ~other)):
                raise ModelError(
                    f"fixed[{label!r}]: a share can be fixed only at 0, and not the one that takes the rest."
                )
            constant = np.where(selection.cells & space.possible, self.on_link(value), constant)
        if isinstance(spec, str):
            return constant
        eta = self.on_link(spec)
        if space.reference is not None:
            rest = 1 - spec * np.broadcast_to(np.isnan(constant), space.shape).sum(-1, keepdims=True)
            if np.any(rest < 0):
                raise ModelError(f"{self.name}={spec} makes shares that add up to more than 1.")
            with np.errstate(divide="ignore"):
                eta = np.clip(np.log(spec) - np.log(rest), -BIG, BIG) - space.offset
        return np.where(np.isnan(constant), eta, constant)

    def on_link(self, value: Any) -> Any:
        """A fixed value on the link scale."""
        link = self.space.link
        number = isinstance(value, int | float | np.number) and np.isfinite(value)
        if not number or not link.lower <= float(value) <= link.upper:
            raise ModelError(f"{self.name} cannot be fixed at {value!r}: it runs from {link.lower} to {link.upper}.")
        with np.errstate(divide="ignore"):  # zero must stay zero when raised to the power of a short interval
            return np.nan_to_num(link.apply(float(value)), posinf=BIG, neginf=-BIG / min(self.space.interval, 1))

    def parametrise(self, weights: NDArray) -> None:
        """Choose θ: the predictor of each distinct cell if the formula gives each its own, else a scaled basis."""
        middles = None if self.stored is None else self.stored.centring
        self.design = Design(self.formula, self.words, self.cells, weights, middles)
        self.size = len(self.design.names)
        if self.stored is not None:
            self.adopt(self.stored)
        elif not self.one_for_each_level():
            basis, self.roles = self.design.basis()
            self.basis = basis * self.scale

    def adopt(self, stored: Basis) -> None:
        """Give θ the meaning that it had in a saved fit."""
        if sorted(stored.columns) != sorted(self.design.names):
            raise ModelError(
                f"The fit was saved with the columns {listing(stored.columns)} for {self.name}, but its family now "
                f"gives {listing(self.design.names)}. Use the version of the family that made it, or refit."
            )
        self.basis = stored.matrix[[stored.columns.index(column) for column in self.design.names]]
        self.roles = list(stored.roles)
        self.saturated = set(self.roles) == {"level"}
        if self.saturated:
            self.level_of_cell = np.abs(self.design.X @ self.basis).argmax(1)

    def to_store(self) -> Basis:
        """What θ means, for a saved fit."""
        held = {name: float(word.typical) for name, word in self.words.items() if word.typical is not None}
        if not self.size:
            return Basis((), {}, held, np.zeros((0, 0)), (), self.scale, self.space.interval)
        columns, roles = tuple(self.design.names), tuple(self.roles)
        return Basis(columns, self.design.middles, held, self.basis, roles, self.scale, self.space.interval)

    def one_for_each_level(self) -> bool:
        """Give each distinct row of the design a θ of its own, if there are just enough."""
        if self.n_cells <= MOST_LEVELS:
            first, like = self.design.distinct_cells(self.cells)
            self.saturated = len(first) == self.size
        if self.saturated:
            self.level_of_cell, self.roles = np.argsort(np.argsort(first))[like], ["level"] * self.size
            self.basis = np.linalg.inv(self.design.X[np.sort(first)]) * self.scale
        return self.saturated

    @property
    def n_levels(self) -> int:
        """How many of the first elements of θ are values of the predictor (levels, or the average) and not effects."""
        return self.roles.count("level") + self.roles.count("average")

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        return (np.arange(self.size) < self.n_levels) * self.space.centre / self.space.scale

    @property
    def to_coefficients(self) -> NDArray:
        """The matrix that turns θ into the coefficients of the formula's own columns."""
        return self.design.to_coefficients @ self.basis

    def coefficients(self, theta: Tensor) -> Tensor:
        """The coefficients of the formula's own columns."""
        return (self.to_coefficients * theta).sum(-1)

    def to_cells(self, cells: Cells, size: int) -> NDArray:
        """The matrix that turns θ into the predictor in these cells, apart from random effects.

        Rounding away its noise keeps a runaway θ out of cells that it has no part in.
        """
        return (self.design.matrix(cells, size) @ self.basis / self.scale).round(13) * self.scale

    def linear(self, theta: Tensor, effects: Effects, cells: Cells | None = None, size: int = 0) -> Tensor:
        """The predictor in the parameter's own distinct cells, or in `size` other cells."""
        if cells is not None:
            eta = (self.to_cells(cells, size) * theta).sum(-1)
        elif self.saturated:
            eta = theta[self.level_of_cell] if self.scale == 1 else theta[self.level_of_cell] * self.scale
        else:
            eta = (self.design.X * (self.basis * theta).sum(-1)).sum(-1)
        for word, effect in effects.items():
            values = (self.cells if cells is None else cells)[word]
            eta = eta + (effect * values if word == "individual" else pick(effect, values.astype(int)))
        return eta

    def predictor(self, theta: Tensor, effects: Effects) -> Predictor:
        """The parameter as a family receives it."""
        constants = pt.as_tensor(self.constants)
        if self.fixed_nodes.any():
            constants += effects["individual"] * self.fixed_nodes
        values = pt.concatenate([self.linear(theta, effects), constants]) if self.size else constants
        return Predictor(values, self.index, self.space, self.constant)
