"""The columns that a formula's terms call for, under treatment coding, and their names."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.design.calls import CURVES
from bayescr.design.curves import Curve, State
from bayescr.design.formula import Atom, Formula
from bayescr.design.space import Variable, number_label
from bayescr.errors import ModelError, listing
from bayescr.limits import check_limit

Cells = Mapping[str, NDArray]  # each word's values, one per cell
Level = float | str | None  # None for an atom that is a number
Column = tuple[tuple[Atom, Level], ...]  # a product of atoms, each at one level


class Candidates(NamedTuple):
    """A formula's columns, the term of each, and all the levels of each categorical atom."""

    columns: list[Column]
    terms: list[str]
    levels: dict[Atom, NDArray]


@dataclass(frozen=True)
class CurveColumn(Atom):
    """One of the columns of a curve, which the design treats as a covariate of its own."""

    curve: Curve | None = field(default=None, compare=False)
    position: int = 0

    def evaluate(self, values: Mapping[str, NDArray]) -> NDArray:
        assert self.curve is not None
        points = self.inputs(values)
        is_finite = np.isfinite(points).all(1)
        found = np.full(len(points), np.nan)
        found[is_finite] = self.curve.columns(points[is_finite])[:, self.position]
        return found


def is_text(values: NDArray) -> bool:
    """Whether they are labels, and not numbers."""
    return values.dtype.kind == "U"


def word_meanings(word: Variable, values: NDArray) -> NDArray:
    """What a word's values stand for in an expression: its numbers, or its labels if it has none.

    An age that is asked for between its levels comes as the number itself, and not as a position.
    """
    meanings = word.levels if word.numbers is None else word.numbers
    if meanings is None or (values.dtype.kind == "f" and word.values.dtype.kind != "f"):
        return values
    return np.asarray(meanings)[values.astype(int)]


def atom_values(atom: Atom, words: Mapping[str, Variable], cells: Cells) -> NDArray:
    """An atom's value in each cell."""
    if atom.is_word:
        return cells[atom.text]
    return atom.evaluate(_meanings(atom, words, cells))


def _meanings(atom: Atom, words: Mapping[str, Variable], cells: Cells) -> dict[str, NDArray]:
    return {name: word_meanings(words[name], cells[name]) for name in atom.words}


def as_text(value: float | str) -> str:
    """A label as it is, and a number in brief."""
    return value if isinstance(value, str) else f"{value:g}"


def finite_values(atom: Atom, words: Mapping[str, Variable], cells: Cells) -> NDArray:
    """An atom's value in each cell, which must be a number."""
    values = atom_values(atom, words, cells).astype(float)
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values))
        where = listing(f"{word} = {as_text(word_meanings(words[word], cells[word])[row])}" for word in atom.words)
        raise ModelError(f"{atom.text} is not a finite number where {where}. Change the formula.")
    return values


def refuse_uncovered(formula: Formula, words: Mapping[str, Variable], cells: Cells) -> None:
    """Refuse a value that lies below every class of a `cut`."""
    for atom in formula.atoms:
        if atom.call is not None and atom.function == "cut":
            values = atom.inputs(_meanings(atom, words, cells))[:, 0]
            uncovered = values[~np.isfinite(values) | (atom.call.classes(values) < 0)]
            if len(uncovered):
                raise ModelError(
                    f"No class of {atom.text} covers the value {uncovered.min():g}. The first break is where the "
                    "first class starts, so lower it."
                )


def fit_curves(
    formula: Formula, words: Mapping[str, Variable], data_cells: Cells, stored: Mapping[str, State]
) -> dict[str, Curve]:
    """Each curve in a formula, by its text: as a saved fit had it, or else laid over the data."""
    curves = {}
    for atom in formula.atoms:
        if atom.call is None or atom.function not in CURVES:
            continue
        if atom.text in stored:
            curves[atom.text] = Curve(atom.call, stored[atom.text])
        else:
            finite_values(atom, words, data_cells)
            curves[atom.text] = Curve.over(atom.call, atom.text, atom.inputs(_meanings(atom, words, data_cells)))
    return curves


def _curve_columns(atom: Atom, curve: Curve) -> list[tuple[Atom, Level]]:
    return [
        (CurveColumn(f"{atom.text}[{j + 1}]", atom.tree, atom.words, False, atom.call, curve, j), None)
        for j in range(curve.call.columns)
    ]


def _is_categorical(atom: Atom, words: Mapping[str, Variable], values: NDArray) -> bool:
    if atom.is_word:
        return words[atom.text].levels is not None
    return atom.as_factor or is_text(values)


def term_name(term: Sequence[Atom]) -> str:
    """A term's name, such as sex:mass."""
    return ":".join(atom.text for atom in term)


def column_name(column: Column, words: Mapping[str, Variable]) -> str:
    """A column's name, such as sex[male]:mass."""
    parts = []
    for atom, level in column:
        labels = words[atom.text].levels if atom.is_word else None
        if level is None:
            parts.append(atom.text)
        elif labels:
            parts.append(f"{atom.text}[{labels[int(level)]}]")
        elif atom.call is not None:
            parts.append(f"{atom.text}[{atom.call.class_label(int(level))}]")
        elif isinstance(level, str):
            parts.append(f"{atom.text}[{level}]")
        else:
            parts.append(f"{atom.text}[{number_label(level)}]")
    return ":".join(parts) or "Intercept"


def _has_margin(formula: Formula, term: Sequence[Atom], atom: Atom) -> bool:
    """Whether the formula also has the term without this atom. That then stands for the atom's first level."""
    margin = {other.text for other in term} - {atom.text}
    if not margin:
        return formula.intercept
    return any(margin == {other.text for other in candidate} for candidate in formula.terms)


def candidate_columns(
    formula: Formula, words: Mapping[str, Variable], cells: Cells, size: int, curves: Mapping[str, Curve]
) -> Candidates:
    """Every column of a formula in `size` cells, including any that repeat others."""
    found = Candidates([], [], {})
    if formula.intercept:
        found.columns.append(())
        found.terms.append("Intercept")
    fix = f"Simplify {formula.text!r}; a column of numbers may have been read as text."
    for term in formula.terms:
        choices: list[list[tuple[Atom, Level]]] = []
        for atom in term:
            values = atom_values(atom, words, cells)
            if atom.text in curves:
                choices.append(_curve_columns(atom, curves[atom.text]))
            elif _is_categorical(atom, words, values):
                levels = np.unique(values)
                found.levels[atom] = levels
                coded = levels[1:] if _has_margin(formula, term, atom) else levels
                choices.append([(atom, level) for level in coded])
            else:
                choices.append([(atom, None)])
        n_new = math.prod(map(len, choices))
        total = len(found.columns) + n_new
        check_limit("design columns", total, fix, ModelError)
        check_limit("cells in a design matrix", total * size, fix, ModelError)
        found.columns.extend(itertools.product(*choices))
        found.terms.extend([term_name(term)] * n_new)
    return found
