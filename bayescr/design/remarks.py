"""What a user should be told about how a formula and its fixed values were read."""

import itertools
import re

import numpy as np

from bayescr.design.parameter import Parameter
from bayescr.design.rows import Rows
from bayescr.design.tensors import BIG
from bayescr.errors import listing

NEAR_ONE_UNIT = 1.5  # within this factor of 1, the typical interval is as good as the unit of time
MOST_COMPARED = 50  # fixed labels that are tested against each other for overlaps


def _redundant(parameter: Parameter) -> list[str]:
    expected = {*parameter.space.shown, *parameter.pinned_words}  # fixing one of two levels leaves one
    if parameter.space.reference is not None:
        expected.add("move")
    terms = [term for term in parameter.design.redundant if term not in expected]
    if parameter.space.reference is not None:  # with one free share, its products with the other terms are those terms
        terms = [
            term
            for term in terms
            if term.partition(":")[0] not in expected or term.partition(":")[2] not in parameter.design.term
        ]
    return [
        f"The term {term} in the formula for {parameter.name} adds nothing to the terms before it, so it has no "
        "coefficient."
        for term in terms
    ]


def _aliased(parameter: Parameter) -> list[str]:
    aliased = parameter.design.aliased
    terms = list(dict.fromkeys(term for partners in aliased.values() for term in partners))
    if not terms:
        return []
    return [
        f"In the formula for {parameter.name}, the terms {listing(terms)} are aliased: no data could tell their "
        "effects apart, so their coefficients have no standard errors. The rows are not affected. Leave one term out."
    ]


def _powers(parameter: Parameter) -> list[str]:
    """In the algebra of terms, x**2 is x crossed with itself, which is x."""
    text = re.sub(r"\w+\((?:[^()]|\([^()]*\))*\)", "", parameter.formula.text)  # without calls such as I(x**2)
    return [
        f"In the formula for {parameter.name}, {word}**{power} is the same as {word}. For a power, write "
        f"I({word}**{power})."
        for word, power in re.findall(r"([\w.]+|`[^`]+`)\s*(?:\*\*|\^)\s*(\d+)", text)
        if word.strip("`") in parameter.words
    ]


def _clashes(parameter: Parameter) -> list[str]:
    return [
        f"In the formula for {parameter.name}, {name!r} is taken as {word.origin}, though it is also {word.hides}. "
        "If you meant the other, rename the column."
        for name, word in parameter.words.items()
        if word.hides
    ]


def _extrapolated(parameter: Parameter) -> list[str]:
    if parameter.space.role != "estimate" or all(word.typical is None for word in parameter.words.values()):
        return []
    rows = Rows(parameter)
    found = []
    for word, outside in rows.extrapolated().items():
        names = np.array(rows.names)[outside & rows.estimated]
        if len(names):
            found.append(
                f"{listing(names)} is given at the overall mean of {word}, {rows.held[word]:.4g}, which lies outside "
                f"the range of {word} in that group. Use fit.predict() for values that the group has."
            )
    return found


def _unit_of_time(parameter: Parameter) -> list[str]:
    """Effects that add to the logit of a daily rate do not add to that of a yearly one."""
    space = parameter.space
    is_about_one_unit = 1 / NEAR_ONE_UNIT <= space.interval <= NEAR_ONE_UNIT
    adds_effects = not parameter.saturated or parameter.formula.random
    link = (parameter.link or space.link).name
    is_invariant = link in ("log", "loglog") or (link == "identity" and parameter.link is None)
    unit_matters = not is_invariant or space.adds_to
    if is_about_one_unit or not adds_effects or not unit_matters:
        return []
    return [
        f"The effects in the formula for {parameter.name} add to its value per unit of time on the {link} link, "
        f"and the typical interval is {space.interval:.3g} units. In another unit they would make a different model."
    ]


def _pinned_cells(parameter: Parameter) -> list[str]:
    """Labels that fix no cell, and pairs that fix the same cell at different values."""
    pins = parameter.pins
    cells = {label: pin.selection.cells & parameter.space.possible for label, pin in pins.items()}
    found = [
        f"fixed[{label!r}] has no effect: this study has no such {parameter.name}."
        for label in cells
        if not cells[label].any()
    ]
    for first, second in itertools.combinations(list(cells)[:MOST_COMPARED], 2):
        if pins[first].value == pins[second].value or not np.any(cells[first] & cells[second]):
            continue
        second_is_narrower = not np.any(cells[second] & ~cells[first]) and np.any(cells[first] & ~cells[second])
        if not second_is_narrower:
            found.append(f"fixed[{first!r}] and fixed[{second!r}] overlap. The second holds where they do.")
    return found


def _idle_formula(parameter: Parameter) -> list[str]:
    words = set(parameter.formula.words)
    if parameter.fixed_nodes.any():  # animals still vary around the fixed values
        words.discard("individual")
    if parameter.size or not parameter.pins or not words or parameter.space.reference is not None:
        return []
    return [f"Every value of {parameter.name} is fixed, so its formula {parameter.spec!r} has no effect."]


def _taken_out_of_formula(parameter: Parameter) -> list[str]:
    inside_range = [label for label, pin in parameter.pins.items() if abs(parameter.on_link(pin.value)) < BIG]
    is_linked = not parameter.saturated or set(parameter.formula.random) - {"individual"}
    if not parameter.size or not is_linked or not inside_range:
        return []
    return [
        f"fixed= takes {listing(inside_range)} out of the formula for {parameter.name}. The formula is fitted to the "
        "other rows alone, and need not pass through the fixed values."
    ]


def _empty_classes(parameter: Parameter) -> list[str]:
    found = []
    for atom, levels in parameter.design.levels.items():
        if atom.call is not None:
            empty = [atom.call.class_label(k) for k in range(len(atom.call.marks)) if k not in levels]
            if empty:
                found.append(f"No {parameter.name} in this study is in the class {listing(empty)} of {atom.text}.")
    return found


def _idle_link(parameter: Parameter) -> list[str]:
    if parameter.link is None or parameter.size or parameter.fixed_nodes.any():
        return []
    return [f"links= has no effect on {parameter.name}, which is fixed."]


def remarks(parameter: Parameter) -> list[str]:
    """Sentences on anything in a parameter that is not as its reader might expect."""
    if not parameter.remarks_on_rows:
        return _redundant(parameter) if parameter.size else []
    found = _clashes(parameter) + _powers(parameter) + _idle_link(parameter)
    found += _pinned_cells(parameter) + _idle_formula(parameter) + _taken_out_of_formula(parameter)
    if parameter.size:
        found += _redundant(parameter) + _aliased(parameter) + _extrapolated(parameter) + _unit_of_time(parameter)
        found += _empty_classes(parameter)
    return found
