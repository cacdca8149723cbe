"""A parameter: a formula laid over its cells, as a function of a short vector θ."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.ages import age_classes
from bayescr.design.basis import Basis
from bayescr.design.broadcasting import common_shape, gather, reduce_to
from bayescr.design.chosen_link import ChosenLink
from bayescr.design.columns import Cells, finite_values
from bayescr.design.fixed import Pin, fixed_predictors, on_link
from bayescr.design.formula import FormulaOrNumber, parse
from bayescr.design.labels import Selection, select
from bayescr.design.matrix import Design
from bayescr.design.space import Space, Variable, Words
from bayescr.design.tensors import BIG, Tensor, pick
from bayescr.design.tied_shares import TiedShares
from bayescr.design.units import effect_size
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, listing
from bayescr.limits import check_limit

Effects = Mapping[str, Tensor]  # for each random word: the effect of each level, or the sd for `individual`
MOST_LEVELS = 20_000  # past this many cells, a formula is not tested for giving each its own value
GRID_WEIGHT = 1e-8  # in centring and scaling, of a cell that is only a point of a grid; one with data has 1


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
    `link` is the one on which the formula's effects add, if it is not the space's own.

    Attributes
    ----------
    index, constants
        Each cell's place among the `n_cells` distinct free cells, which the fixed predictors follow.
    saturated, level_of_cell
        Whether the formula gives each distinct cell a θ of its own, and which. Otherwise θ is an average and effects.
    basis, origin, scale
        The centred columns' coefficients are basis · θ + origin, which is 0 unless there is an offset. One unit of θ
        changes the predictor by about `scale`.
    has_data
        Whether each distinct cell is one of the data, and not only a point of a grid.
    tied_words, tied_shares
        The words by which rows that share a value were named; and how, if they are shares. See same.py.
    """

    remarks_on_rows = True
    fixes_the_typical_animal = True

    def __init__(
        self,
        name: str,
        space: Space,
        spec: FormulaOrNumber,
        pins: Mapping[str, float] | None = None,
        real: NDArray | bool = True,
        stored: Basis | None = None,
        link: ChosenLink | None = None,
    ) -> None:
        check_limit("cells in a parameter", np.prod(space.shape, dtype=float), f"Simplify {name}.", ModelError)
        if not isinstance(spec, str | int | float | np.number) or isinstance(spec, bool):
            raise ModelError(f"{name}={spec!r} must be a formula such as '~ time', or a number to fix it.")
        if stored is None:
            self.scale = space.scale * effect_size(space.link, space.interval, recruits=space.adds_to is not None)
            if link is not None:
                self.scale *= link.stretch(space)
        else:
            self.scale = stored.scale
            space = replace(space, interval=stored.interval, words=_held_at(space.words, stored.held))
        self.name = name
        self.space = space
        self.spec = spec
        self.real = real
        self.stored = stored
        self.link = link
        self.tied_words: set[str] = set()
        self.tied_shares: TiedShares | None = None
        self.formula = parse(spec if isinstance(spec, str) else "~ 1")
        self.words = {word: self.look_up(word) for word in self.formula.words}
        self.age_classes = age_classes(self.formula, self.words)
        self.pins = self.read_pins(pins or {})
        self.constant = fixed_predictors(name, space, spec, self.pins)
        self._refuse_gaps()

        weights = self._number_cells()
        self.has_data = weights == weights.max(initial=0)
        self.origin: NDArray | None = None
        self.size = 0
        self.saturated = False
        self.roles: list[str] = []
        self.level_of_cell = np.zeros(self.n_cells, int)
        if self.n_cells:
            self.parametrise(weights)

    def _refuse_gaps(self) -> None:
        for word in self.words.values():
            if word.gaps is not None:
                needed = np.argwhere(word.gaps.cells & np.isnan(self.constant))
                if len(needed):
                    raise ModelError(f"The formula for {self.name} needs {word.gaps.explain(tuple(needed[0]))}")

    def _number_cells(self) -> NDArray:
        """Find the free cells that the formula's words tell apart, and return the weight of each in the design."""
        free = np.isnan(self.constant)
        shape = common_shape(self.words.values(), len(self.space.shape))
        where = np.nonzero(reduce_to(free, shape))
        in_order = sorted(self.words, key=lambda word: self.words[word].order)
        columns = {word: gather(self.words[word].values, shape, where) for word in in_order}
        first, number = distinct_rows(list(columns.values()), len(where[0]))
        self.cells = {word: column[first] for word, column in columns.items()}
        self.n_cells = len(first)

        among_free = np.zeros(shape, np.int32)
        among_free[where] = number
        among_fixed = self._number_fixed_cells(free).astype(np.int32)
        among_fixed += self.n_cells
        self.index = np.where(free, among_free, among_fixed)

        is_data = reduce_to(free & self.data_cells(), shape)[where]
        has_data = np.bincount(number, is_data) > 0
        return np.where(has_data, 1, GRID_WEIGHT)

    def _number_fixed_cells(self, free: NDArray) -> NDArray:
        """Find the distinct fixed cells. A value other than 0 or 1 is that of the typical animal, like any row."""
        values = pd.unique(self.constant.ravel())
        has_effect = "individual" in self.formula.random and self.fixes_the_typical_animal
        if not (has_effect and self.space.reference is None and np.any(np.abs(values) < BIG)):
            self.constants = np.unique(np.where(np.isnan(values), 0, values))
            self.fixed_nodes = np.zeros(len(self.constants))
            return np.searchsorted(self.constants, self.constant)

        nodes = np.where(np.abs(self.constant) < BIG, self.words["individual"].values, 0.0)
        constant, nodes = np.broadcast_arrays(np.where(free, 0, self.constant), nodes)
        first, number = distinct_rows([constant.ravel(), nodes.ravel()], constant.size)
        self.constants = constant.ravel()[first]
        self.fixed_nodes = nodes.ravel()[first]
        return number.reshape(constant.shape)

    def data_cells(self) -> NDArray | bool:
        """The cells whose covariates are data, and not points of a grid."""
        found = self.real
        for word in self.words.values():
            if word.observed is not None:
                found = found & word.observed
        return found

    def differs_by(self, words: Iterable[str]) -> bool:
        """Whether any of these words is in a term of the formula, or tells apart rows that are fixed or tied."""
        used = self.tied_words.union(*(atom.words for atom in self.formula.atoms))
        return not used.isdisjoint(words)

    def look_up(self, word: str) -> Variable:
        """A word of the formula. A number that it uses as a factor gets a row for each value, like any factor."""
        variable = self.space.word(word, self.name)
        return replace(variable, typical=None) if word in self.formula.factors else variable

    def dims(self, more: tuple[str, ...] = ()) -> list[str]:
        """The words along which its rows vary, in the order of a label."""
        varying: list[str] = []
        for word, variable in self.words.items():
            if variable.typical is None:
                varying += variable.along or [word]
        return self.in_label_order([*self.space.shown, *varying, *more])

    def in_label_order(self, words: Iterable[str]) -> list[str]:
        """Some words, once each, in the order in which a label has them."""
        return sorted(dict.fromkeys(words), key=lambda word: self.space.word(word, self.name).order)

    @property
    def pinned_words(self) -> tuple[str, ...]:
        """The words by which cells are fixed. The rows vary along these too."""
        return tuple(word for pin in self.pins.values() for word in pin.selection.words)

    def select(self, label: str) -> Selection:
        """The cells that a label such as p[male, 3] or p[time=3] names."""
        return select(label, self.name, self.space, self.dims(self.pinned_words), classes=self.age_classes)

    def read_pins(self, pins: Mapping[str, float]) -> dict[str, Pin]:
        """Each label's cells and value. The narrower label comes later, and so prevails."""
        dims = self.dims() if pins else []
        named = [word for label in pins for word in select(label, self.name, self.space, dims).words]
        alias_word, _ = self.space.alias or ("", "")
        if alias_word in named:  # once c is fixed, a label for p means first captures only
            dims = self.dims((alias_word,))
        found = {}
        for label, value in pins.items():
            found[label] = Pin(select(label, self.name, self.space, dims, classes=self.age_classes), value)
        widest_first = sorted(found, key=lambda label: len(found[label].selection.words))
        return {label: found[label] for label in widest_first}

    def on_link(self, value: float) -> float:
        """A fixed value on the link scale."""
        return on_link(self.name, self.space, value)

    def parametrise(self, weights: NDArray) -> None:
        """Choose θ: the predictor of each distinct cell if the formula gives each its own, else a scaled basis."""
        stored = self.stored
        if stored is not None:
            self.design = Design(self.formula, self.words, self.cells, weights, stored.centring, stored.curves)
            self.adopt(stored)
            return
        self.design = design = Design(self.formula, self.words, self.cells, weights)
        self.size = len(design.names)
        if self.formula.offsets or not self.one_for_each_level():
            self.take_average_and_effects()
        if self.formula.offsets and design.constant is not None:  # so that the average is that of the whole predictor
            self.origin = -design.constant * (design.weights @ design.offset(self.cells, self.n_cells))

    def take_average_and_effects(self) -> None:
        """Let θ be the average predictor and standardised effects."""
        basis, self.roles = self.design.basis()
        self.basis = basis * self.scale
        self.size = len(self.roles)
        self.saturated = False
        self.level_of_cell = np.zeros(self.n_cells, int)

    def adopt(self, stored: Basis) -> None:
        """Give θ the meaning that it had in a saved fit."""
        if sorted(stored.columns) != sorted(self.design.names):
            raise ModelError(
                f"The fit was saved with the columns {listing(stored.columns)} for {self.name}, but its family now "
                f"gives {listing(self.design.names)}. Use the version of the family that made it, or refit."
            )
        self.basis = stored.matrix[[stored.columns.index(column) for column in self.design.names]]
        self.roles = list(stored.roles)
        self.size = len(self.roles)
        self.origin = stored.origin
        self.saturated = set(self.roles) == {"level"}
        if self.saturated or self.anchored:
            self.level_of_cell = np.abs(self.design.X @ self.basis).argmax(1)

    def to_store(self) -> Basis:
        """What θ means, for a saved fit."""
        held = {name: float(word.typical) for name, word in self.words.items() if word.typical is not None}
        if not self.size:
            return Basis((), {}, held, np.zeros((0, 0)), (), self.scale, self.space.interval)
        columns = tuple(self.design.names)
        roles = tuple(self.roles)
        curves = {term: curve.state for term, curve in self.design.curves.items()}
        return Basis(
            columns, self.design.middles, held, self.basis, roles, self.scale, self.space.interval, curves, self.origin
        )

    def one_for_each_level(self) -> bool:
        """Give each distinct row of the design a θ of its own, if there are just enough."""
        if self.n_cells <= MOST_LEVELS:
            first, like = self.design.distinct_cells(self.cells)
            self.saturated = len(first) == self.size
        if self.saturated:
            level_of_row = np.argsort(np.argsort(first))  # levels are numbered in the order of their first cells
            self.level_of_cell = level_of_row[like]
            self.roles = ["level"] * self.size
            self.basis = np.linalg.inv(self.design.X[np.sort(first)]) * self.scale
        return self.saturated

    @property
    def anchored(self) -> bool:
        """Whether θ is the predictor in some of the cells, from which the others follow. See anchors.py."""
        return set(self.roles) == {"anchor"} and self.link is not None

    @property
    def n_levels(self) -> int:
        """How many of the first elements of θ are values of the predictor, and not effects."""
        return self.size if self.anchored else self.roles.count("level") + self.roles.count("average")

    def to_own_link(self, eta: Tensor) -> Tensor:
        """The formula's predictor, as the family receives it."""
        return eta if self.link is None else self.link.to_own(eta)

    def to_chosen_link(self, eta: Tensor) -> Tensor:
        """The reverse of `to_own_link`."""
        return eta if self.link is None else self.link.from_own(eta)

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        theta = np.zeros(self.size)
        theta[: self.n_levels] = self.space.centre / self.space.scale
        return theta

    @property
    def to_coefficients(self) -> NDArray:
        """The matrix that turns θ into the coefficients of the formula's own columns."""
        return self.design.to_coefficients @ self.basis

    @property
    def coefficients_at_zero(self) -> NDArray:
        """The coefficients of the formula's own columns where θ is 0."""
        return np.zeros(len(self.basis)) if self.origin is None else self.design.to_coefficients @ self.origin

    def coefficients(self, theta: Tensor) -> Tensor:
        """The coefficients of the formula's own columns."""
        if self.tied_shares is not None:
            in_cells = pick(self.predictor(theta, {}).values, self.tied_shares.place_of_cell)
            return (self.design.to_coefficients @ np.linalg.pinv(self.design.X).round(13) * in_cells).sum(-1)
        moved = (self.to_coefficients * theta).sum(-1)
        return moved if self.origin is None else moved + self.coefficients_at_zero

    def at_zero(self, cells: Cells, size: int) -> NDArray:
        """The predictor in these cells where θ is 0."""
        offset = self.design.offset(cells, size)
        return offset if self.origin is None else offset + self.design.matrix(cells, size) @ self.origin

    def to_cells(self, cells: Cells, size: int) -> NDArray:
        """The matrix that turns θ into the predictor in these cells, apart from random effects.

        Rounding away its noise keeps a runaway θ out of cells that it has no part in.
        """
        return (self.design.matrix(cells, size) @ self.basis / self.scale).round(13) * self.scale

    def _formula_in_own_cells(self, theta: Tensor) -> Tensor:
        if not self.saturated:
            return (self.design.X * (self.basis * theta).sum(-1)).sum(-1)
        levels = theta[self.level_of_cell]
        return levels if self.scale == 1 else levels * self.scale

    def linear(self, theta: Tensor, effects: Effects, cells: Cells | None = None, size: int = 0) -> Tensor:
        """The predictor in the parameter's own distinct cells, or in `size` other cells, on the chosen link."""
        if cells is None:
            cells, size = self.cells, self.n_cells
            eta = self._formula_in_own_cells(theta)
        else:
            eta = (self.to_cells(cells, size) * theta).sum(-1)
        if self.formula.offsets:
            eta = eta + self.at_zero(cells, size)
        for name, effect in effects.items():
            word, where = self.formula.effects[name]
            # For `individual` the effect is an sd, and the cells hold standard normal values.
            in_cells = effect * cells[word] if word == "individual" else pick(effect, cells[word].astype(int))
            eta = eta + (in_cells if where is None else in_cells * finite_values(where, self.words, cells))
        return eta

    def random_levels(self, effect: str) -> tuple[str, ...]:
        """The levels of one of its random effects. `individual` is summed out, and has none."""
        return self.words[self.formula.effects[effect].word].levels or ()

    def predictor(self, theta: Tensor, effects: Effects) -> Predictor:
        """The parameter as a family receives it."""
        constants = pt.as_tensor(self.constants)
        if self.fixed_nodes.any():
            moved = self.to_own_link(self.to_chosen_link(constants) + effects["individual"] * self.fixed_nodes)
            constants = moved if self.link is None else pt.switch(self.fixed_nodes == 0, constants, moved)
        values = pt.concatenate([self.to_own_link(self.linear(theta, effects)), constants]) if self.size else constants
        if self.tied_shares is not None:
            return Predictor(self.tied_shares.by_set(values, theta), self.tied_shares.index, self.space, self.constant)
        return Predictor(values, self.index, self.space, self.constant)
