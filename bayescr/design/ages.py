"""Ages are factors, with a row for each. A formula that only computes with them can also be read between them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import Formula
from bayescr.design.space import BUILT_IN, Variable

AGES = ("age", "true_age", "residence")


def ages_as_numbers(formula: Formula, words: Mapping[str, Variable]) -> list[str]:
    """The words for age that a formula never uses as factors."""
    as_factors = formula.factors | {atom.text for atom in formula.atoms if atom.is_word}
    return [name for name in AGES if name in words and words[name].origin == BUILT_IN and name not in as_factors]


def age_classes(formula: Formula, words: Mapping[str, Variable]) -> dict[str, NDArray]:
    """For each word for age that is used only in one `cut`, the class of each of its levels."""
    found = {}
    for name in ages_as_numbers(formula, words):
        atom, *others = (atom for atom in formula.atoms if name in atom.words)
        if not others and atom.function == "cut" and set(atom.words) == {name}:
            found[name] = atom.evaluate({name: np.asarray(words[name].numbers)})
    return found
