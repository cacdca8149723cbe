"""The rows under which a parameter is reported: one for each combination along which it varies."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.blocks import no_value_of_its_own
from bayescr.design.keys import Key
from bayescr.design.parameter import Effects, Parameter, gather, reduce_to
from bayescr.design.quantity import Quantity
from bayescr.design.space import BUILT_IN, GROUP, Variable
from bayescr.design.tensors import Tensor, share_logits
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, suggest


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

    def __init__(self, parameter: Parameter, new: pd.DataFrame | None = None, random: bool = True) -> None:
        """Without `random`, the rows do not vary along words that have only a random effect."""
        self.parameter, space = parameter, parameter.space
        self.n_new = 1 if new is None else len(new)
        columns = {} if new is None else dict(new.items())
        given = {w: _coded(w, v, c) for w, c in columns.items() if isinstance(v := space.words.get(w), Variable)}
        self.set = {w: given[w] for w, v in parameter.words.items() if w in given and (v.levels is None or v.along)}
        self.held = {w: v.typical for w, v in parameter.words.items() if v.typical is not None and w not in given}
        fixed_words = {word for atom in parameter.formula.atoms for word in atom.words}
        varying = [
            dim
            for word, variable in parameter.words.items()
            if word not in self.set and word not in self.held and (random or word in fixed_words)
            for dim in variable.along or [word]
        ]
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
        takes_the_rest = self.shares & free.any(1, keepdims=True) & (self.constant == 0)
        return (free | takes_the_rest).ravel()[self.shown]

    @property
    def linear(self) -> NDArray:
        """Whether each row's link is exactly `matrix` times θ. That of a share is so only against one other."""
        if not self.shares:
            return self.free
        free, matrices = np.isnan(self.constant), self._matrices()
        first = matrices[np.arange(len(free)), free.argmax(1)][:, None]
        one_predictor = np.all(np.isclose(matrices, first).all(2) | ~free, axis=1, keepdims=True)
        no_offset = np.isclose((np.exp(self._at(self.parameter.space.offset)) * free).sum(1, keepdims=True), 1)
        against_one = ~free | (free.sum(1, keepdims=True) == 1)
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
        cells = {w: self._at(v.values).ravel() for w, v in self.parameter.words.items()}
        cells |= {w: np.full(free.size, value) for w, value in self.held.items()}
        cells |= {w: np.repeat(values[self.source], free.shape[1]) for w, values in self.set.items()}
        return {word: values[free.ravel()] for word, values in cells.items()}

    def free_predictors(self, theta: Tensor, effects: Effects) -> Tensor:
        """The formula's predictor in each free row."""
        return self.parameter.linear(theta, effects, self._words(), int(np.isnan(self.constant).sum()))

    def row_of_cell(self) -> NDArray:
        """The row that each cell belongs to, or -1, in an array that broadcasts against the cells."""
        ndim = len(self.parameter.space.shape)
        shape = np.broadcast_shapes((1,) * ndim, *(word.values.shape for word in self.dims.values()))
        n_rows, n_cells = len(self.shown), int(np.prod(shape))
        columns = [np.append(self.of(word.values), np.broadcast_to(word.values, shape)) for word in self.dims.values()]
        combination = distinct_rows(columns, n_rows + n_cells)[1]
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
        found, free = self._matrices(), np.isnan(self.constant)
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
            if variable.levels is None:
                real = self.parameter.real if variable.observed is None else variable.observed
                known, real = np.broadcast_arrays(variable.values, real)
                low, high = known[real].min(), known[real].max()
                note = f"outside the data's range of {word}, {low:.6g} to {high:.6g}"
                found[note] = (values[self.new_row] < low) | (values[self.new_row] > high)
        return found

    def extrapolated(self) -> dict[str, NDArray]:
        """For each covariate that is held at its mean, the rows whose own animals (or places) all lie to one side."""
        parameter, found = self.parameter, {}
        for word, mean in self.held.items():
            variable = parameter.words[word]
            groups = [v for v in self.dims.values() if v.order == GROUP or v.origin != BUILT_IN]
            groups = [v for v in groups if np.all(np.less_equal(v.values.shape, variable.values.shape))]
            if not groups or word == "individual":
                continue
            shape = variable.values.shape
            real = parameter.real if variable.observed is None else variable.observed
            real = real if np.all(np.less_equal(np.shape(real) or 1, shape)) else True
            where = np.nonzero(np.broadcast_to(real, shape))
            values = variable.values[where]
            columns = [np.append(gather(v.values, shape, where), self.of(v.values)) for v in groups]
            group = distinct_rows(columns, len(columns[0]))[1]
            of_value, of_row = group[: len(values)], group[len(values) :]
            below, above = (np.isin(of_row, of_value[side]) for side in (values <= mean, values >= mean))
            found[word] = below != above
        return found

    def eta(self, theta: Tensor, effects: Effects) -> Tensor:
        """Each row on its link scale."""
        parameter, free = self.parameter, np.isnan(self.constant)
        eta = np.nan_to_num(self.constant) + self._at(parameter.space.offset)
        if free.any():
            linear = self.free_predictors(theta, effects)
            if free.all() and not eta.any():
                return linear
            eta = eta + linear[np.cumsum(free).reshape(free.shape) - 1] * free
        eta = pt.as_tensor(eta)
        return (share_logits(eta, free.shape[1]) if self.shares else eta).ravel()[self.shown]

    def quantities(self, theta: Tensor, effects: Effects) -> list[Quantity]:
        """The rows, gathered by the name they are reported under."""
        eta, space, estimated = self.eta(theta, effects), self.parameter.space, self.estimated
        held = ", ".join(f"{word} = {self.held[word]:.4g}" for word in self.held_covariates)
        notes = np.where(estimated, f"at mean {held}" if held else "", "fixed").astype(object)
        if self.parameter.remarks_on_rows:
            for word, outside in self.extrapolated().items():
                notes[outside & estimated] += f"; outside this group's range of {word}"
            for note, outside in self.beyond_the_data().items():
                notes[outside & estimated] = [f"{x}; {note}" if x else note for x in notes[outside & estimated]]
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
                tuple(factor for factor, _ in self.keys[0].levels),
                [self.keys[row].label for row in rows],
                centre=centre,
                interval=interval,
                notes=notes[rows].tolist(),
                role=space.role,
            )
            found.append(quantity)
        return found
