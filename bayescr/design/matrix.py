"""From a formula and a table of distinct cells to a design matrix, and to a well-scaled basis for it."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import Atom, Formula
from bayescr.design.space import Variable
from bayescr.errors import ModelError, listing
from bayescr.limits import check_limit

Cells = Mapping[str, NDArray]  # each word's values, one per cell
Column = tuple[tuple[Atom, Any], ...]  # a product of atoms, each with its level or None


class Design:
    """Treatment-coded columns. Columns that repeat earlier ones are left out.

    `weights` says how much each cell counts when columns are centred and scaled.
    """

    def __init__(self, formula: Formula, words: Mapping[str, Variable], cells: Cells, weights: NDArray) -> None:
        self.words = words
        self.columns, self.term = self._candidates(formula, cells, len(weights))
        X = self.matrix(cells, len(weights))
        self.R = np.asarray(np.linalg.qr(X * np.sqrt(weights / weights.sum())[:, None], mode="r"))
        kept = self._orthonormal(np.eye(len(self.columns)))[1]
        if not kept:
            raise ModelError(f"Every term of {formula.text!r} is zero for these data.")
        remaining = {self.term[j] for j in kept}
        terms = [":".join(atom.text for atom in term) for term in formula.terms]
        self.redundant = [term for term in terms if term not in remaining]
        self.columns, self.term = [self.columns[j] for j in kept], [self.term[j] for j in kept]
        self.X, self.R = X if len(kept) == X.shape[1] else X[:, kept], self.R[:, kept]
        self.mean = weights @ self.X / weights.sum()
        self.names = [":".join(map(self._name, column)) or "Intercept" for column in self.columns]

    def _values(self, atom: Atom, cells: Cells) -> tuple[NDArray, bool]:
        """An atom's values, and whether they are categories."""
        if atom.text in self.words:
            return cells[atom.text], self.words[atom.text].levels is not None
        values = {}
        for name in atom.words:
            word = self.words[name]
            meaning = word.levels if word.numbers is None else word.numbers
            values[name] = cells[name] if meaning is None else np.asarray(meaning)[cells[name].astype(int)]
        result = np.asarray(atom.evaluate(values))
        return result, atom.as_factor or result.dtype.kind == "U"

    def _name(self, part: tuple[Atom, Any]) -> str:
        atom, level = part
        if level is None:
            return atom.text
        levels = self.words[atom.text].levels if atom.text in self.words else None
        return f"{atom.text}[{levels[int(level)] if levels else level if isinstance(level, str) else f'{level:g}'}]"

    def _candidates(self, formula: Formula, cells: Cells, size: int) -> tuple[list[Column], list[str]]:
        columns: list[Column] = [()] * formula.intercept
        terms = ["Intercept"] * formula.intercept
        present = [{atom.text for atom in term} for term in formula.terms] + [set()] * formula.intercept
        for term in formula.terms:
            choices = []
            for atom in term:
                values, categorical = self._values(atom, cells)
                levels = list(np.unique(values)) if categorical else [None]
                has_margin = {other.text for other in term} - {atom.text} in present
                choices.append([(atom, level) for level in (levels[1:] if categorical and has_margin else levels)])
            total = len(columns) + math.prod(map(len, choices))
            fix = f"Simplify {formula.text!r}; a column of numbers may have been read as text."
            check_limit("design columns", total, fix, ModelError)
            check_limit("cells in a design matrix", total * size, fix, ModelError)
            columns += itertools.product(*choices)
            terms += [":".join(atom.text for atom in term)] * (total - len(terms))
        return columns, terms

    def matrix(self, cells: Cells, size: int) -> NDArray:
        """The columns' values in these cells."""
        values = {atom: self._values(atom, cells)[0] for atom in {a for column in self.columns for a, _ in column}}
        X = np.ones((size, len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            for atom, level in column:
                X[:, j] *= values[atom] if level is None else values[atom] == level
                if not np.isfinite(X[:, j]).all():
                    row = np.argmin(np.isfinite(X[:, j]))
                    where = listing(f"{word} = {cells[word][row]:g}" for word in atom.words)
                    raise ModelError(f"{atom.text} is not a finite number where {where}. Change the formula.")
        return X

    def _orthonormal(self, vectors: NDArray) -> tuple[NDArray, list[int]]:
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

    def basis(self, own: Collection[int]) -> tuple[NDArray, list[str]]:
        """A matrix B with coefficients = B θ, and the role of each θ.

        The first θ is the average predictor (role "average") if the formula can express a constant.
        Each column in `own` has a θ that is a multiple of its coefficient (role "own"). The others,
        whose roles are their terms, are uncorrelated with variance 1 over the cells, so a prior on them
        depends neither on units nor on the order of levels.
        """
        k, eye = len(self.columns), np.eye(len(self.columns))
        constant = eye[0] if self.term[0] == "Intercept" else np.linalg.lstsq(self.X, np.ones(len(self.X)))[0]
        centred = np.allclose(self.X @ constant, 1) and np.allclose(constant[list(own)], 0)
        rest = sorted(set(range(k)) - set(own), key=self._rank)
        vectors = np.column_stack([constant, eye[:, rest]]) if centred else eye[:, rest]
        roles = ["average"] * centred + [self.term[j] for j in rest]
        basis, kept = self._orthonormal(vectors)
        for j in own:
            vector = eye[j] - self.mean[j] * constant * centred
            basis = np.column_stack([basis, vector / np.linalg.norm(self.R @ vector)])
        return basis, [roles[j] for j in kept] + ["own"] * len(own)

    def _rank(self, j: int) -> tuple[int, bool, list[str], int]:
        """Main effects first, factors before numbers, then by name, so the order typed does not matter."""
        column = self.columns[j]
        return len(column), all(level is None for _, level in column), sorted(atom.text for atom, _ in column), j
