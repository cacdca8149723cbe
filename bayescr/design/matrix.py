"""From a formula and a table of distinct cells to a design matrix, and to a well-scaled basis for it."""

import copy
import itertools
import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.design import polynomial
from bayescr.design.formula import Atom, Formula
from bayescr.design.space import Variable, number_label
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, listing
from bayescr.limits import check_limit

Cells = Mapping[str, NDArray]  # each word's values, one per cell
Column = tuple[tuple[Atom, Any], ...]  # a product of atoms, each with its level or None


class Design:
    """Treatment-coded columns. Columns that repeat earlier ones are left out.

    `weights` says how much each cell counts when columns are centred and scaled. `middles` are the values to centre on,
    by default the means.

    Attributes
    ----------
    X, to_coefficients
        The columns with their numbers centred, and the matrix that turns coefficients of those into
        coefficients of the columns as the formula has them.
    redundant
        The terms that have no column left.
    aliased
        For each coefficient that stands for other terms as well as its own, those terms.
    """

    def __init__(
        self,
        formula: Formula,
        words: Mapping[str, Variable],
        cells: Cells,
        weights: NDArray,
        middles: Mapping[str, float] | None = None,
    ) -> None:
        self.words, self.weights = words, weights / weights.sum()
        self.columns, self.term = self._candidates(formula, cells, len(weights))
        self.middles = self._middles(cells) if middles is None else middles
        self.aliased: dict[str, list[str]] = {}
        kept = self._fill(cells)
        self._whole = copy.copy(self) if len(kept) < len(self.columns) else None
        while len(kept) < len(self.columns):
            if not kept:
                raise ModelError(f"Every term of {formula.text!r} is zero for these data.")
            self._find_aliases(kept)
            self.columns, self.term = [self.columns[j] for j in kept], [self.term[j] for j in kept]
            kept = self._fill(cells)
        terms = [":".join(atom.text for atom in term) for term in formula.terms]
        self.redundant = [term for term in terms if term not in self.term]
        self.names = [self._name(column) for column in self.columns]

    def _numbers(self, name: str, cells: Cells) -> NDArray:
        """What a word stands for in an expression: its numbers, or its labels if it has none."""
        word = self.words[name]
        meaning = word.levels if word.numbers is None else word.numbers
        return cells[name] if meaning is None else np.asarray(meaning)[cells[name].astype(int)]

    def _values(self, atom: Atom, cells: Cells) -> tuple[NDArray, bool]:
        """An atom's values, and whether they are categories."""
        if atom.is_word:
            return cells[atom.text], self.words[atom.text].levels is not None
        result = np.asarray(atom.evaluate({name: self._numbers(name, cells) for name in atom.words}))
        return result, atom.as_factor or result.dtype.kind == "U"

    def _name(self, column: Column) -> str:
        parts = []
        for atom, level in column:
            levels = self.words[atom.text].levels if atom.is_word else None
            if level is None:
                parts.append(atom.text)
            elif levels:
                parts.append(f"{atom.text}[{levels[int(level)]}]")
            else:
                parts.append(f"{atom.text}[{level if isinstance(level, str) else number_label(level)}]")
        return ":".join(parts) or "Intercept"

    def _candidates(self, formula: Formula, cells: Cells, size: int) -> tuple[list[Column], list[str]]:
        columns: list[Column] = [()] if formula.intercept else []
        terms = ["Intercept"] if formula.intercept else []
        present = [{atom.text for atom in term} for term in formula.terms] + [set() for _ in columns]
        self.levels: dict[Atom, NDArray] = {}
        for term in formula.terms:
            choices = []
            for atom in term:
                values, categorical = self._values(atom, cells)
                levels: list[Any] = [None]
                if categorical:
                    self.levels[atom] = np.unique(values)
                    has_margin = {other.text for other in term} - {atom.text} in present
                    levels = list(self.levels[atom][1:] if has_margin else self.levels[atom])
                choices.append([(atom, level) for level in levels])
            total = len(columns) + math.prod(map(len, choices))
            fix = f"Simplify {formula.text!r}; a column of numbers may have been read as text."
            check_limit("design columns", total, fix, ModelError)
            check_limit("cells in a design matrix", total * size, fix, ModelError)
            columns += itertools.product(*choices)
            terms += [":".join(atom.text for atom in term)] * (total - len(terms))
        return columns, terms

    @property
    def _numeric_atoms(self) -> list[Atom]:
        return list(dict.fromkeys(atom for column in self.columns for atom, level in column if level is None))

    def _symbols(self, cells: Cells) -> dict[str, NDArray]:
        """The numbers of which columns are products: each numeric atom, and each word in one."""
        found = {}
        for atom in self._numeric_atoms:
            values = self._values(atom, cells)[0].astype(float)
            if not np.isfinite(values).all():
                row = np.argmin(np.isfinite(values))
                where = listing(f"{word} = {cells[word][row]:g}" for word in atom.words)
                raise ModelError(f"{atom.text} is not a finite number where {where}. Change the formula.")
            found[atom.text] = values
            words = {name: self._numbers(name, cells) for name in atom.words}
            found |= {name: numbers for name, numbers in words.items() if numbers.dtype.kind != "U"}
        return found

    def _middles(self, cells: Cells) -> dict[str, float]:
        """The middle of each symbol. An indicator keeps its zeros, which cost nothing to evaluate."""
        symbols = self._symbols(cells)
        return {name: 0.0 if np.isin(x, [0, 1]).all() else float(self.weights @ x) for name, x in symbols.items()}

    def _polynomial(self, column: Column) -> polynomial.Polynomial:
        factors = [
            polynomial.expand(atom, self.middles) or polynomial.symbol(atom.text, self.middles.get(atom.text, 0.0))
            for atom, level in column
            if level is None
        ]
        return reduce(polynomial.product, factors, {(): 1.0})

    def _indicator(self, column: Column, categories: Mapping[Atom, NDArray], size: int) -> NDArray:
        found = np.ones(size)
        for atom, level in column:
            if level is not None:
                found *= categories[atom] == level
        return found

    def _fill(self, cells: Cells) -> list[int]:
        """Work out the centred columns, and return those that do not repeat earlier ones."""
        size = len(self.weights)
        categories = {atom: self._values(atom, cells)[0] for atom in self.levels}
        combinations = distinct_rows(list(categories.values()), size)[0]
        categories = {atom: values[combinations] for atom, values in categories.items()}
        indicators = [self._indicator(column, categories, len(combinations)) for column in self.columns]
        self.polynomials, T = polynomial.hand_over([self._polynomial(column) for column in self.columns], indicators)
        self.to_coefficients = polynomial.undo(T)
        self.X = self.matrix(cells, size)
        self.R = np.asarray(np.linalg.qr(self.X * np.sqrt(self.weights)[:, None], mode="r"))
        return self.orthonormal(np.eye(len(self.columns)))[1]

    def matrix(self, cells: Cells, size: int) -> NDArray:
        """The centred columns' values in these cells."""
        categories = {atom: self._values(atom, cells)[0] for atom in self.levels}
        symbols = {name: values - self.middles.get(name, 0.0) for name, values in self._symbols(cells).items()}
        X = np.empty((size, len(self.columns)), order="F")
        for j, (column, terms) in enumerate(zip(self.columns, self.polynomials)):
            total = sum(math.prod((symbols[name] for name in powers), start=weight) for powers, weight in terms.items())
            X[:, j] = self._indicator(column, categories, size) * total
        return X

    def refuse_new_levels(self, cells: Cells) -> None:
        """A number that the formula uses as a factor has no meaning between its levels."""
        for atom, levels in self.levels.items():
            values = self._values(atom, cells)[0]
            unknown = values[~np.isin(values, levels)]
            if atom.as_factor and len(unknown):
                raise ModelError(f"{atom.text} has no level {unknown[0]}. The choices are: {listing(levels, 20)}.")

    def estimable(self, cells: Cells, size: int) -> NDArray:
        """Whether the predictor in each cell is the same, whichever of the repeating columns are left out."""
        if self._whole is None:
            return np.ones(size, bool)
        sizes = np.linalg.norm(self._whole.R, axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        spare = np.linalg.svd(self._whole.R / sizes)[2][len(self.columns) :]
        rows = self._whole.matrix(cells, size) / sizes
        return np.linalg.norm(rows @ spare.T, axis=1) <= 1e-6 * np.linalg.norm(rows, axis=1)

    def distinct_cells(self, cells: Cells) -> tuple[NDArray, NDArray]:
        """One cell for each distinct row of the matrix, and which of them every cell is like."""
        size = len(self.weights)
        values = {atom: self._values(atom, cells)[0] for column in self.columns for atom, _ in column}
        written = np.ones((size, len(self.columns)))
        for j, column in enumerate(self.columns):
            for atom, level in column:
                written[:, j] *= values[atom] if level is None else values[atom] == level
        _, first, like = np.unique(written, axis=0, return_index=True, return_inverse=True)
        return first, like

    def _find_aliases(self, kept: list[int]) -> None:
        """Note the coefficients that take over the work of a column that is left out.

        It is no alias when a term has a column to spare because of its own margins, as with an empty cell of an
        interaction, or when a whole term adds nothing to one factor with more levels.
        """
        sizes = np.linalg.norm(self.R, axis=0)
        left_out = [j for j in range(len(self.columns)) if j not in kept and sizes[j] > 0]
        shares = np.linalg.lstsq(self.R[:, kept] / sizes[kept], self.R[:, left_out] / sizes[left_out])[0]
        kept_terms = [self.term[k] for k in kept]
        for j, share in zip(left_out, shares.T):
            involved = [k for k, weight in zip(kept, share) if abs(weight) > 1e-6]
            own_atoms = {atom for atom, _ in self.columns[j]}
            others = {self.term[k] for k in involved if not {atom for atom, _ in self.columns[k]} <= own_atoms}
            if not others or self._only_a_constant(j, involved):
                continue
            inside_one_factor = len(others) == 1 and kept_terms.count(min(others)) > self.term.count(self.term[j])
            if self.term[j] not in kept_terms and inside_one_factor:
                continue
            terms = list(dict.fromkeys(self.term[k] for k in [*involved, j] if self.term[k] != "Intercept"))
            for k in involved:
                partners = self.aliased.setdefault(self._name(self.columns[k]), [])
                partners += [term for term in terms if term != self.term[k] and term not in partners]

    def _only_a_constant(self, j: int, involved: list[int]) -> bool:
        """Whether a column is spare only because, with no intercept, two factors each add up to 1."""
        own = [k for k in involved if self.term[k] == self.term[j]]
        return "Intercept" not in self.term and np.allclose(self.X[:, [j, *own]].sum(1), 1)

    def orthonormal(self, vectors: NDArray) -> tuple[NDArray, list[int]]:
        """Gram-Schmidt on vectors of coefficients, by the size of their predictors; and which were kept."""
        basis, images, kept = np.zeros((len(vectors), 0)), np.zeros((len(self.R), 0)), []
        for j, vector in enumerate(vectors.T):
            before = np.linalg.norm(self.R @ vector)
            for _ in range(2):
                vector = vector - basis @ (images.T @ (self.R @ vector))
            if (after := np.linalg.norm(self.R @ vector)) > 1e-9 * before:
                basis = np.column_stack([basis, vector / after])
                images = np.column_stack([images, self.R @ vector / after])
                kept.append(j)
        return basis, kept

    @property
    def constant(self) -> NDArray | None:
        """The coefficients that give 1 in every cell, if the formula can express a constant."""
        if self.term[0] == "Intercept":
            return np.eye(len(self.columns))[0]
        sizes = np.linalg.norm(self.R, axis=0)
        coefficients = np.linalg.lstsq(self.X / sizes, np.ones(len(self.X)))[0] / sizes
        return coefficients if np.allclose(self.X @ coefficients, 1) else None

    def basis(self) -> tuple[NDArray, list[str]]:
        """A matrix B with coefficients = B θ, and the role of each θ.

        The first θ is the average predictor (role "average") if the formula can express a constant. The others,
        whose roles are their terms, are uncorrelated with variance 1 over the cells, so a prior on them depends
        neither on units nor on the order of levels.
        """
        order = sorted(range(len(self.columns)), key=self._rank)
        vectors, roles = np.eye(len(order))[:, order], [self.term[j] for j in order]
        if (constant := self.constant) is not None:
            vectors, roles = np.column_stack([constant, vectors]), ["average", *roles]
        basis, kept = self.orthonormal(vectors)
        return basis, [roles[j] for j in kept]

    def _rank(self, j: int) -> tuple[int, int, int, list[str], int]:
        """Main effects first, factors before numbers and low powers before high, whatever the order typed."""
        column, power = self.columns[j], polynomial.degree(self.polynomials[j])
        return len(column), power, self.term.count(self.term[j]), sorted(atom.text for atom, _ in column), j
