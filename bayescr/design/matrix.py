"""From a formula and a table of distinct cells to a design matrix, and to a well-scaled basis for it."""

import copy
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayescr.design import polynomial
from bayescr.design.columns import (
    Cells,
    Column,
    atom_values,
    candidate_columns,
    column_name,
    finite_values,
    fit_curves,
    is_text,
    refuse_uncovered,
    term_name,
    word_meanings,
)
from bayescr.design.curves import State
from bayescr.design.formula import Atom, Formula
from bayescr.design.space import Variable
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, listing

NOTHING_NEW = 1e-9  # a column repeats earlier ones if less than this share of it is left once they are taken out
NO_PART = 1e-6  # a smaller share of one scaled column, or row, in another is only rounding


class Design:
    """Treatment-coded columns. Columns that repeat earlier ones are left out.

    `weights` says how much each cell counts when columns are centred and scaled. `middles` are the values to centre on,
    by default the means; and `curves` the knots of a saved fit.

    Attributes
    ----------
    X, to_coefficients
        The columns with their numbers centred, and the matrix that turns coefficients of those into
        coefficients of the columns as the formula has them.
    redundant
        The terms that have no column left.
    aliased
        For each coefficient that stands for other terms as well as its own, those terms.
    ties
        Linear functions of the centred columns' coefficients that must be 0, because rows share a value.
    """

    def __init__(
        self,
        formula: Formula,
        words: Mapping[str, Variable],
        cells: Cells,
        weights: NDArray,
        middles: Mapping[str, float] | None = None,
        curves: Mapping[str, State] | None = None,
    ) -> None:
        self.formula = formula
        self.words = words
        self.weights = weights / weights.sum()
        data_cells = {word: values[weights == weights.max()] for word, values in cells.items()}
        refuse_uncovered(formula, words, data_cells)
        self.curves = fit_curves(formula, words, data_cells, curves or {})
        self.columns, self.term, self.levels = candidate_columns(formula, words, cells, len(weights), self.curves)
        self.middles = self._middles(cells) if middles is None else middles
        self.aliased: dict[str, list[str]] = {}
        kept = self._fill(cells)
        self._whole = copy.copy(self) if len(kept) < len(self.columns) else None
        while len(kept) < len(self.columns):
            if not kept:
                raise ModelError(f"Every term of {formula.text!r} is zero for these data.")
            self._find_aliases(kept)
            self.columns = [self.columns[j] for j in kept]
            self.term = [self.term[j] for j in kept]
            kept = self._fill(cells)
        terms = [term_name(term) for term in formula.terms]
        self.redundant = [term for term in terms if term not in self.term]
        self.names = [column_name(column, words) for column in self.columns]
        self.ties = np.zeros((0, len(self.columns)))

    def _categories(self, cells: Cells) -> dict[Atom, NDArray]:
        """The level of each categorical atom in these cells."""
        return {atom: atom_values(atom, self.words, cells) for atom in self.levels}

    @property
    def _numeric_atoms(self) -> list[Atom]:
        return list(dict.fromkeys(atom for column in self.columns for atom, level in column if level is None))

    @property
    def has_slopes(self) -> bool:
        """Whether any column is a number with more than two values."""
        return any(len(np.unique(column)) > 2 for column in self.X.T)

    def _symbols(self, cells: Cells) -> dict[str, NDArray]:
        """The numbers of which columns are products: each numeric atom, and each word in one."""
        found = {}
        for atom in self._numeric_atoms:
            found[atom.text] = finite_values(atom, self.words, cells)
            for name in atom.words:
                meanings = word_meanings(self.words[name], cells[name])
                if not is_text(meanings):
                    found[name] = meanings
        return found

    def _middles(self, cells: Cells) -> dict[str, float]:
        """The middle of each symbol. An indicator keeps its zeros, which cost nothing to evaluate."""
        middles = {}
        for name, values in self._symbols(cells).items():
            is_indicator = np.isin(values, [0, 1]).all()
            middles[name] = 0.0 if is_indicator else float(self.weights @ values)
        return middles

    def _polynomial(self, column: Column) -> polynomial.Polynomial:
        """The product of a column's numeric atoms, in powers of centred symbols."""
        found: polynomial.Polynomial = {(): 1.0}
        for atom, level in column:
            if level is None:
                factor = polynomial.expand(atom, self.middles)
                if not factor:  # such as log(x), which is a symbol of its own
                    factor = polynomial.symbol(atom.text, self.middles.get(atom.text, 0.0))
                found = polynomial.product(found, factor)
        return found

    def _indicator(self, column: Column, categories: Mapping[Atom, NDArray], size: int) -> NDArray:
        found = np.ones(size)
        for atom, level in column:
            if level is not None:
                found *= categories[atom] == level
        return found

    def _fill(self, cells: Cells) -> list[int]:
        """Work out the centred columns, and return those that do not repeat earlier ones."""
        size = len(self.weights)
        categories = self._categories(cells)
        combinations, _ = distinct_rows(list(categories.values()), size)
        categories = {atom: values[combinations] for atom, values in categories.items()}
        indicators = [self._indicator(column, categories, len(combinations)) for column in self.columns]
        self.polynomials, T = polynomial.hand_over([self._polynomial(column) for column in self.columns], indicators)
        self.to_coefficients = polynomial.undo(T)
        self.X = self.matrix(cells, size)
        self.R = np.asarray(np.linalg.qr(self.X * np.sqrt(self.weights)[:, None], mode="r"))
        _, kept = self.orthonormal(np.eye(len(self.columns)))
        return kept

    def matrix(self, cells: Cells, size: int) -> NDArray:
        """The centred columns' values in these cells."""
        categories = self._categories(cells)
        symbols = {name: values - self.middles.get(name, 0.0) for name, values in self._symbols(cells).items()}
        X = np.empty((size, len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            X[:, j] = self._indicator(column, categories, size) * polynomial.evaluate(self.polynomials[j], symbols)
        return X

    def offset(self, cells: Cells, size: int) -> NDArray:
        """The sum of the formula's offsets in these cells."""
        total = np.zeros(size)
        for atom in self.formula.offsets:
            total = total + finite_values(atom, self.words, cells)
        return total

    def refuse_new_levels(self, cells: Cells) -> None:
        """A number that the formula uses as a factor has no meaning between its levels."""
        refuse_uncovered(self.formula, self.words, cells)
        for atom, levels in self.levels.items():
            values = atom_values(atom, self.words, cells)
            unknown = values[~np.isin(values, levels)]
            if atom.call is not None and len(unknown):
                label = atom.call.class_label(int(unknown[0]))
                raise ModelError(f"The data have nothing in the class {label} of {atom.text}, so it has no estimate.")
            if atom.as_factor and len(unknown):
                raise ModelError(f"{atom.text} has no level {unknown[0]}. The choices are: {listing(levels, 20)}.")

    def estimable(self, cells: Cells, size: int) -> NDArray:
        """Whether the predictor in each cell is the same, whichever of the repeating columns are left out."""
        if self._whole is None:
            return np.ones(size, bool)
        sizes = np.linalg.norm(self._whole.R, axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        spare = np.linalg.svd(self._whole.R / sizes).Vh[len(self.columns) :]  # directions that change no fitted cell
        rows = self._whole.matrix(cells, size) / sizes
        return np.linalg.norm(rows @ spare.T, axis=1) <= NO_PART * np.linalg.norm(rows, axis=1)

    def distinct_cells(self, cells: Cells) -> tuple[NDArray, NDArray]:
        """One cell for each distinct row of the matrix, and which of them every cell is like."""
        size = len(self.weights)
        values = {atom: atom_values(atom, self.words, cells) for column in self.columns for atom, _ in column}
        written = np.ones((size, len(self.columns)))
        for j, column in enumerate(self.columns):
            for atom, level in column:
                written[:, j] *= values[atom] if level is None else values[atom] == level
        _, first, like = np.unique(written, axis=0, return_index=True, return_inverse=True)
        return first, like

    def _find_aliases(self, kept: list[int]) -> None:
        """Note the coefficients that take over the work of a column that is left out."""
        sizes = np.linalg.norm(self.R, axis=0)
        left_out = [j for j in range(len(self.columns)) if j not in kept and sizes[j] > 0]
        shares = np.linalg.lstsq(self.R[:, kept] / sizes[kept], self.R[:, left_out] / sizes[left_out])[0]
        kept_terms = [self.term[k] for k in kept]
        for j, share in zip(left_out, shares.T):
            involved = [k for k, weight in zip(kept, share) if abs(weight) > NO_PART]
            if not self._is_alias(j, involved, kept_terms):
                continue
            terms = list(dict.fromkeys(self.term[k] for k in [*involved, j] if self.term[k] != "Intercept"))
            for k in involved:
                partners = self.aliased.setdefault(column_name(self.columns[k], self.words), [])
                partners.extend([term for term in terms if term != self.term[k] and term not in partners])

    def _is_alias(self, j: int, involved: list[int], kept_terms: list[str]) -> bool:
        """Whether column j, which is a combination of those `involved`, confuses its term with others.

        It does not when a term has a column to spare because of its own margins, as with an empty cell of an
        interaction, or when a whole term adds nothing to one factor with more levels.
        """
        other_terms = {self.term[k] for k in involved if not self._atoms(k) <= self._atoms(j)}
        if not other_terms or self._only_a_constant(j, involved):
            return False
        if self.term[j] in kept_terms or len(other_terms) > 1:
            return True
        other_has_more_levels = kept_terms.count(other_terms.pop()) > self.term.count(self.term[j])
        return not other_has_more_levels

    def _atoms(self, j: int) -> set[Atom]:
        return {atom for atom, _ in self.columns[j]}

    def _only_a_constant(self, j: int, involved: list[int]) -> bool:
        """Whether a column is spare only because, with no intercept, two factors each add up to 1."""
        own = [k for k in involved if self.term[k] == self.term[j]]
        return "Intercept" not in self.term and np.allclose(self.X[:, [j, *own]].sum(1), 1)

    def orthonormal(self, vectors: NDArray) -> tuple[NDArray, list[int]]:
        """Gram-Schmidt on vectors of coefficients, by the size of their predictors; and which were kept."""
        basis = np.zeros((len(vectors), 0))
        images = np.zeros((len(self.R), 0))  # R · basis
        kept = []
        for j, vector in enumerate(vectors.T):
            before = np.linalg.norm(self.R @ vector)
            for _ in range(2):  # the second pass takes out the rounding errors of the first
                vector = vector - basis @ (images.T @ (self.R @ vector))
            after = np.linalg.norm(self.R @ vector)
            if after > NOTHING_NEW * before:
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
        vectors = np.eye(len(order))[:, order]
        roles = [self.term[j] for j in order]
        constant = self.constant
        if constant is not None:
            vectors = np.column_stack([constant, vectors])
            roles = ["average", *roles]
        if not len(self.ties):
            basis, kept = self.orthonormal(vectors)
            return basis, [roles[j] for j in kept]
        sizes = np.linalg.norm(self.R, axis=0)
        allowed, _ = self.orthonormal(linalg.null_space(self.ties / sizes, NOTHING_NEW) / sizes[:, None])
        shares = (self.R @ allowed).T @ (self.R @ vectors)  # the nearest to each vector that keeps the ties
        shares[:, np.linalg.norm(shares, axis=0) < NO_PART * np.linalg.norm(self.R @ vectors, axis=0)] = 0
        basis, kept = self.orthonormal(allowed @ shares)
        basis[np.abs(basis) * sizes[:, None] < NOTHING_NEW] = 0
        return basis, [roles[j] for j in kept]

    def _rank(self, j: int) -> tuple[int, int, int, list[str], int]:
        """Main effects first, factors before numbers and low powers before high, whatever the order typed."""
        column = self.columns[j]
        power = polynomial.degree(self.polynomials[j])
        columns_in_term = self.term.count(self.term[j])
        return len(column), power, columns_in_term, sorted(atom.text for atom, _ in column), j
