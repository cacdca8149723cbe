"""The columns that a formula's terms call for, under treatment coding, and their names."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import Atom, Formula
from bayescr.design.space import Variable, number_label
from bayescr.errors import ModelError
from bayescr.limits import check_limit

Cells = Mapping[str, NDArray]  # each word's values, one per cell
Level = float | str | None  # None for an atom that is a number
Column = tuple[tuple[Atom, Level], ...]  # a product of atoms, each at one level


class Candidates(NamedTuple):
    """A formula's columns, the term of each, and all the levels of each categorical atom."""

    columns: list[Column]
    terms: list[str]
    levels: dict[Atom, NDArray]


def is_text(values: NDArray) -> bool:
    """Whether they are labels, and not numbers."""
    return values.dtype.kind == "U"


def word_meanings(word: Variable, values: NDArray) -> NDArray:
    """What a word's values stand for in an expression: its numbers, or its labels if it has none."""
    meanings = word.levels if word.numbers is None else word.numbers
    if meanings is None:
        return values
    return np.asarray(meanings)[values.astype(int)]


def atom_values(atom: Atom, words: Mapping[str, Variable], cells: Cells) -> NDArray:
    """An atom's value in each cell."""
    if atom.is_word:
        return cells[atom.text]
    return atom.evaluate({name: word_meanings(words[name], cells[name]) for name in atom.words})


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


def candidate_columns(formula: Formula, words: Mapping[str, Variable], cells: Cells, size: int) -> Candidates:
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
            if _is_categorical(atom, words, values):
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
