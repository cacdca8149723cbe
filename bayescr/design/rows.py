"""The rows under which a parameter is reported: one for each combination along which it varies."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.ages import ages_as_numbers
from bayescr.design.blocks import no_value_of_its_own
from bayescr.design.broadcasting import common_shape, gather, reduce_to
from bayescr.design.extrapolation import all_to_one_side, groupings_of, range_in_data
from bayescr.design.keys import Key
from bayescr.design.new_values import given_words
from bayescr.design.parameter import Effects, Parameter
from bayescr.design.quantity import Quantity
from bayescr.design.space import Variable
from bayescr.design.tensors import Tensor, share_logits
from bayescr.encounters.animals import distinct_rows


def _first_cells(exists: NDArray, varying: tuple[int, ...]) -> tuple[NDArray, ...]:
    """The cells that exist, in order, but only the first along the last axes, where no word varies."""
    kept = len(varying)
    while kept and varying[kept - 1] == 1:
        kept -= 1
    alike = exists.reshape(*exists.shape[:kept], np.prod(exists.shape[kept:], dtype=int))
    if not alike.size:
        return np.nonzero(exists)
    starts = np.flatnonzero(alike.any(-1))
    return np.unravel_index(starts * alike.shape[-1] + alike.argmax(-1).ravel()[starts], exists.shape)


class Rows:
    """A parameter's rows, at typical values of continuous covariates or at each row of `new`.

    Attributes
    ----------
    set, held, dims
        The words that take their values from `new`, those held at a typical value, and those that label the rows.
    where, constant, shown
        The cell behind each row, its predictor if it is fixed, and which of those cells exist.
    """

    def __init__(self, parameter: Parameter, new: pd.DataFrame | None = None, random: bool = True) -> None:
        """Without `random`, the rows do not vary along words that have only a random effect."""
        self.parameter = parameter
        self.shares = parameter.space.reference is not None
        self.n_new = 1 if new is None else len(new)
        given = (
            {}
            if new is None
            else given_words(parameter.space, new, ages_as_numbers(parameter.formula, parameter.words))
        )
        self.set: dict[str, NDArray] = {}
        self.held: dict[str, float] = {}
        for word, variable in parameter.words.items():
            if word in given and (given[word].dtype.kind == "f" or variable.along):
                self.set[word] = given[word]
            elif word not in given and variable.typical is not None:
                self.held[word] = variable.typical
        self.dims = self._dimensions(random)
        self.where, self.source = self._cells(given)
        self.constant = self._at(parameter.constant)
        self.shown = np.flatnonzero(self._at(parameter.space.possible))

    def _dimensions(self, random: bool) -> dict[str, Variable]:
        parameter = self.parameter
        fixed_words = {word for atom in parameter.formula.atoms for word in atom.words}
        varying: list[str] = []
        for word, variable in parameter.words.items():
            if word not in self.set and word not in self.held and (random or word in fixed_words):
                varying += variable.along or [word]
        names = parameter.in_label_order([*parameter.space.shown, *varying, *parameter.pinned_words])
        return {name: parameter.space.word(name, parameter.name) for name in names}

    def _cells(self, given: Mapping[str, NDArray]) -> tuple[tuple[NDArray, ...], NDArray]:
        """One cell for each row (for shares, a whole set of cells), and the row of `new` that it answers."""
        space = self.parameter.space
        shape = np.broadcast_shapes(common_shape(self.dims.values(), len(space.shape)), np.shape(space.possible))
        across = self.dims
        if self.shares:  # the last axis runs within a set
            shape = (*shape[:-1], 1)
            across = {name: word for name, word in across.items() if word.values.shape[-1] <= 1}
        exists = reduce_to(np.broadcast_to(space.possible, space.shape), shape)
        where = _first_cells(exists, common_shape(across.values(), len(shape)))
        columns = {name: gather(word.values, space.shape, where) for name, word in across.items()}
        distinct, _ = distinct_rows(list(columns.values()), len(where[0]))

        # Pair every distinct cell with every row of `new`, and keep the pairs that agree.
        source = np.repeat(np.arange(self.n_new), len(distinct))
        candidates = np.tile(distinct, self.n_new)
        agrees = np.ones(len(candidates), bool)
        for name in given.keys() & columns.keys():
            agrees &= columns[name][candidates] == given[name][source]
        cells = [axis[candidates[agrees], None] for axis in where]
        if self.shares:
            cells[-1] = np.arange(space.shape[-1])[None]
        return tuple(cells), source[agrees]

    def _at(self, array: NDArray | float) -> NDArray:
        return gather(array, self.parameter.space.shape, self.where)

    @property
    def new_row(self) -> NDArray:
        """For each row, the position in `new` that it answers."""
        return np.repeat(self.source, self.constant.shape[1])[self.shown]

    @property
    def set_of_row(self) -> NDArray:
        """For shares, the set that each row belongs to."""
        return self.shown // self.constant.shape[1]

    @cached_property
    def keys(self) -> list[Key]:
        """The rows. Those in which the space's alias word is 1 go under the alias, as c does for p."""
        alias_word, alias = self.parameter.space.alias or ("", "")
        values = {name: self.of(word.values) for name, word in self.dims.items()}
        under_alias = values.pop(alias_word, np.zeros(len(self.shown)))
        found = []
        for row, is_alias in enumerate(under_alias):
            levels = tuple((name, self.dims[name].label(name, values[name][row])) for name in values)
            found.append(Key(alias if is_alias else self.parameter.name, levels))
        return found

    @property
    def names(self) -> list[str]:
        """The names of the rows, for display."""
        return [str(key) for key in self.keys]

    def of(self, array: NDArray) -> NDArray:
        """Each row's element of an array that has one for every cell."""
        return self._at(array).ravel()[self.shown]

    @property
    def free(self) -> NDArray:
        """Whether each row is estimated, and for shares is not the one that takes the rest."""
        return np.isnan(self.of(self.parameter.constant))

    @property
    def estimated(self) -> NDArray:
        """Whether each row is free, or takes the rest of shares that are."""
        free = np.isnan(self.constant)
        if not self.shares:
            return free.ravel()[self.shown]
        takes_the_rest = free.any(1, keepdims=True) & (self.constant == 0)
        return (free | takes_the_rest).ravel()[self.shown]

    @property
    def linear(self) -> NDArray:
        """Whether each row's link is exactly `matrix` times θ. That of a share is so only against one other."""
        if not self.shares:
            return self.free
        free = np.isnan(self.constant)
        matrices = self._matrices()
        first = matrices[np.arange(len(free)), free.argmax(1)][:, None]
        one_predictor = np.all(np.isclose(matrices, first).all(2) | ~free, axis=1, keepdims=True)
        offset = self._at(self.parameter.space.offset)
        no_offset = np.isclose((np.exp(offset) * free).sum(1, keepdims=True), 1)
        against_one = ~free | (free.sum(1, keepdims=True) == 1)
        if self.parameter.formula.offsets:
            against_one = free.sum(1, keepdims=True) == 1
        return (one_predictor & no_offset & against_one).ravel()[self.shown] & self.estimated

    @property
    def held_covariates(self) -> list[str]:
        """The covariates that the rows hold at their means."""
        return [word for word in self.held if word != "individual"]

    def named_by(self, label: str) -> NDArray:
        """The estimated rows that a label names. It must name each of them whole."""
        selection = self.parameter.select(label)
        chosen = self.of(selection.cells) & self.estimated
        if not chosen.any() or not set(selection.words) <= set(self.dims):
            raise no_value_of_its_own(self.parameter, label)
        return chosen

    def _words(self) -> dict[str, NDArray]:
        """The value of each of the formula's words, in the cells that are estimated."""
        free = np.isnan(self.constant)
        found = {}
        for word, variable in self.parameter.words.items():
            if word in self.set:
                values = np.repeat(self.set[word][self.source], free.shape[1])
            elif word in self.held:
                values = np.full(free.size, self.held[word])
            else:
                values = self._at(variable.values).ravel()
            found[word] = values[free.ravel()]
        return found

    def cells_of(self, rows: NDArray) -> dict[str, NDArray]:
        """The value of each of the formula's words, in some free rows."""
        place_among_free = np.cumsum(np.isnan(self.constant)) - 1
        return {word: values[place_among_free[self.shown[rows]]] for word, values in self._words().items()}

    def at_zero(self) -> NDArray:
        """Each row's predictor where θ is 0, which is to be added to `matrix` times θ."""
        free = np.isnan(self.constant)
        found = np.zeros(free.shape)
        if self.parameter.formula.offsets:
            found[free] = self.parameter.at_zero(self._words(), free.sum())
        reference = self.parameter.space.reference
        if reference is not None:
            # The share that takes the rest has the opposite of the mean of the others, as in `matrix`.
            number_free = np.maximum(free.sum(axis=1, keepdims=True), 1)
            mean_of_others = found.sum(axis=1, keepdims=True) / number_free
            found -= mean_of_others * self._at(reference)
        return found.ravel()[self.shown]

    def free_predictors(self, theta: Tensor, effects: Effects) -> Tensor:
        """The formula's predictor in each free row, on the chosen link."""
        return self.parameter.linear(theta, effects, self._words(), int(np.isnan(self.constant).sum()))

    def row_of_cell(self) -> NDArray:
        """The row that each cell belongs to, or -1, in an array that broadcasts against the cells."""
        shape = common_shape(self.dims.values(), len(self.parameter.space.shape))
        n_rows = len(self.shown)
        n_cells = int(np.prod(shape))
        columns = [np.append(self.of(word.values), np.broadcast_to(word.values, shape)) for word in self.dims.values()]
        _, combination = distinct_rows(columns, n_rows + n_cells)
        row = np.full(combination.max() + 1, -1)
        row[combination[:n_rows]] = np.arange(n_rows)
        return row[combination[n_rows:]].reshape(shape)

    def _matrices(self) -> NDArray:
        free = np.isnan(self.constant)
        found = np.zeros((*free.shape, self.parameter.size))
        found[free] = self.parameter.to_cells(self._words(), free.sum())
        return found

    def matrix(self) -> NDArray:
        """The matrix that turns θ into each row's predictor, apart from random effects. A fixed row has zeros.

        The share that takes the rest has the opposite of the mean of the others.
        """
        found = self._matrices()
        free = np.isnan(self.constant)
        reference = self.parameter.space.reference
        if reference is not None:
            mean = found.sum(1, keepdims=True) / free.sum(1).clip(1)[:, None, None]
            found -= mean * self._at(reference)[..., None]
        return found.reshape(free.size, -1)[self.shown]

    def refuse_new_levels(self) -> None:
        """Refuse new values that a factor made of numbers does not have."""
        if np.isnan(self.constant).any() and self.parameter.remarks_on_rows:
            self.parameter.design.refuse_new_levels(self._words())

    def undetermined(self) -> NDArray:
        """The rows at new values that part terms which the data never parted, as in `rain + time`."""
        free = np.isnan(self.constant)
        found = np.zeros(free.shape, bool)
        if self.set and free.any():
            found[free] = ~self.parameter.design.estimable(self._words(), free.sum())
        if self.shares:
            found |= found.any(1, keepdims=True)
        return found.ravel()[self.shown] & self.estimated

    def beyond_the_data(self) -> dict[str, NDArray]:
        """The rows whose new value of a number lies outside its range in the data, under the note that says so."""
        found = {}
        for word, values in self.set.items():
            variable = self.parameter.words[word]
            if values.dtype.kind == "f":
                low, high = range_in_data(variable, self.parameter.real)
                if variable.numbers is not None:
                    low, high = variable.numbers[int(low)], variable.numbers[int(high)]
                note = f"outside the data's range of {word}, {low:.6g} to {high:.6g}"
                found[note] = (values[self.new_row] < low) | (values[self.new_row] > high)
        return found

    def extrapolated(self) -> dict[str, NDArray]:
        """For each covariate that is held at its mean, the rows whose own animals (or places) all lie to one side."""
        found = {}
        for word in self.held_covariates:
            variable = self.parameter.words[word]
            groups = groupings_of(variable, self.dims.values())
            if groups:
                of_rows = [self.of(group.values) for group in groups]
                found[word] = all_to_one_side(variable, self.held[word], self.parameter.real, groups, of_rows)
        return found

    def eta(self, theta: Tensor, effects: Effects) -> Tensor:
        """Each row on its own link scale."""
        parameter = self.parameter
        free = np.isnan(self.constant)
        known = np.nan_to_num(self.constant) + self._at(parameter.space.offset)
        if free.all() and free.any() and not known.any():
            return parameter.to_own_link(self.free_predictors(theta, effects))
        if free.any():
            place_among_free = np.cumsum(free).reshape(free.shape) - 1
            eta = known + parameter.to_own_link(self.free_predictors(theta, effects))[place_among_free] * free
        else:
            eta = pt.as_tensor(known)
        if parameter.tied_shares is not None:
            eta = parameter.tied_shares.applied(eta, self._at(parameter.tied_shares.tie_of_cell), theta)
        if self.shares:
            eta = share_logits(eta, free.shape[1])
        return eta.ravel()[self.shown]

    def _notes(self) -> NDArray:
        """For each row, whether it is fixed, where it holds the covariates, and whether that is beyond the data."""
        estimated = self.estimated
        held = ", ".join(f"{word} = {self.held[word]:.4g}" for word in self.held_covariates)
        at_mean = f"at mean {held}" if held else ""
        notes = np.where(estimated, at_mean, "fixed").astype(object)
        if self.parameter.remarks_on_rows:
            for word, outside in self.extrapolated().items():
                notes[outside & estimated] += f"; outside this group's range of {word}"
            for note, outside in self.beyond_the_data().items():
                for row in np.flatnonzero(outside & estimated):
                    notes[row] = f"{notes[row]}; {note}" if notes[row] else note
        return notes

    def quantities(self, theta: Tensor, effects: Effects) -> list[Quantity]:
        """The rows, gathered by the name they are reported under."""
        space = self.parameter.space
        eta = self.eta(theta, effects)
        notes = self._notes()
        if self.parameter.remarks_on_rows:
            undetermined = self.undetermined()
            if undetermined.any():
                eta = eta + np.where(undetermined, np.nan, 0)
                notes[undetermined] = "aliased terms, which the data cannot tell apart, would decide this value"
        # Recruitment compounds with survival, so it is only roughly in proportion to the interval.
        interval = 1.0 if space.adds_to else space.interval
        centre = space.centre - np.log(max(space.interval / interval, 1))
        found = []
        for name in dict.fromkeys(key.name for key in self.keys):
            rows = [row for row, key in enumerate(self.keys) if key.name == name]
            quantity = Quantity(
                name,
                eta if len(rows) == len(self.keys) else eta[rows],
                space.link,
                dims=tuple(factor for factor, _ in self.keys[0].levels),
                labels=[self.keys[row].label for row in rows],
                centre=centre,
                interval=interval,
                notes=notes[rows].tolist(),
                role=space.role,
            )
            found.append(quantity)
        return found
