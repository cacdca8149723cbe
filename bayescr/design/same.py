"""Make rows share one value, by taking from θ the directions in which they could differ.

Labels that leave a dimension out are matched along it: with a row for each sex and time, phi[5] and phi[6] are equal
within each sex. A label that stands alone makes all of its own rows equal.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from bayescr.design.parameter import Parameter
from bayescr.design.rows import Rows
from bayescr.design.tied_shares import TiedShares
from bayescr.encounters.animals import distinct_rows
from bayescr.errors import ModelError, listing, suggest

Same = Sequence[Sequence[str]]  # lists of labels
TRIED_VALUES = 30  # of a continuous covariate, at all of which the rows are made equal


def _named(rows: Rows, label: str) -> tuple[NDArray, tuple[str, ...]]:
    """The rows that a label names, and the words by which it does."""
    parameter = rows.parameter
    selection = parameter.select(label)
    chosen = rows.of(selection.cells)
    if not chosen.any() or not set(selection.words) <= set(rows.dims):
        raise ModelError(
            f"same= names {label}, but with {parameter.name}={parameter.spec!r} there is no such row. "
            f"{suggest(label, rows.names)}"
        )
    fixed = np.array(rows.names)[chosen & ~rows.estimated]
    if len(fixed):
        raise ModelError(f"same= names {listing(fixed)}, which is also fixed. Fix all of those rows, or none.")
    return chosen, selection.words


def _ties(rows: Rows, labels: Sequence[str]) -> list[NDArray]:
    """The sets of rows that one list of labels makes equal."""
    chosen = np.zeros(len(rows.keys), bool)
    named_words: set[str] = set()
    for label in labels:
        own, words = _named(rows, label)
        chosen |= own
        named_words.update(words)
    rows.parameter.tied_words |= named_words if len(labels) > 1 else set(rows.dims)
    left_out = [rows.of(word.values) for name, word in rows.dims.items() if name not in named_words and len(labels) > 1]
    _, alike = distinct_rows(left_out, len(chosen))
    ties = [np.flatnonzero(chosen & (alike == number)) for number in np.unique(alike[chosen])]
    ties = [tie for tie in ties if len(tie) > 1]
    if not ties:
        raise ModelError(f"same={list(labels)!r} names no two rows that could share a value. Name each row in full.")
    return ties


def _without_rest(rows: Rows, tie: NDArray) -> NDArray:
    """Shares that take the rest are equal if each has only one other, and those are."""
    if rows.free[tie].all():
        return tie
    in_same_set = np.isin(rows.set_of_row, rows.set_of_row[tie])
    others = np.flatnonzero(in_same_set & rows.free)
    if rows.free[tie].any() or len(others) != len(tie):
        rest = np.array(rows.names)[tie[~rows.free[tie]]]
        raise ModelError(
            f"same= names {listing(rest)}, which takes what the other shares leave, and so has no parameter of its "
            "own. Make those other shares equal instead."
        )
    return others


def _logits_suffice(rows: Rows, tie: NDArray) -> bool:
    """Whether these rows are equal when their predictors are."""
    if not rows.shares:
        return True
    sets = rows.set_of_row[tie]
    n_free = np.isnan(rows.constant).sum(1)[sets]
    offsets = rows.of(np.asarray(rows.parameter.space.offset))[tie]
    return bool(np.all(offsets == offsets[0]) and (np.all(sets == sets[0]) or np.all(n_free == 1)))


def _differences(rows: Rows, tie: NDArray) -> NDArray:
    """The differences between the rows' columns, at many values of any covariates that they hold at a mean."""
    parameter = rows.parameter
    design = parameter.design
    cells = rows.cells_of(tie)
    names = listing(np.array(rows.names)[tie])
    in_random_effects = [
        (effect.word, *(effect.where.words if effect.where else ())) for effect in parameter.formula.effects.values()
    ]
    for word in itertools.chain(*in_random_effects):
        if np.ptp(cells[word]):
            raise ModelError(f"{names} have different random effects of {word}, so same= cannot make them equal.")
    tried = np.linspace(0, parameter.n_cells - 1, TRIED_VALUES).astype(int) if rows.held_covariates else [0]
    found = []
    for cell in tried:
        elsewhere = {word: np.full(len(tie), parameter.cells[word][cell]) for word in rows.held_covariates}
        if np.ptp(design.offset(cells | elsewhere, len(tie))):
            raise ModelError(f"{names} have different offsets, so same= cannot make them equal.")
        matrix = design.matrix(cells | elsewhere, len(tie))
        found.append(matrix[1:] - matrix[0])
    return np.vstack(found)


def _merge_levels(parameter: Parameter) -> bool:
    """Give each set of tied levels one θ, if every tie is simply between levels."""
    steps = (parameter.design.ties @ parameter.basis / parameter.scale).round(9)
    if not parameter.saturated or not np.isin(steps, [-1, 0, 1]).all() or np.count_nonzero(steps, axis=1).max() > 2:
        return False
    size, merged = connected_components(np.abs(steps.T) @ np.abs(steps))
    parameter.basis = parameter.basis @ np.eye(size)[merged]
    parameter.level_of_cell = merged[parameter.level_of_cell]
    parameter.size = size
    parameter.roles = ["level"] * size
    return True


def _tie_shares(rows: Rows, ties: list[NDArray]) -> TiedShares:
    parameter = rows.parameter
    tied_rows = np.unique(np.concatenate(ties))
    level_of_row = np.where(rows.free, np.abs(rows.matrix()).argmax(1), -1)
    levels = np.unique(level_of_row[tied_rows])
    shared_with_others = np.isin(level_of_row, levels).sum() > len(tied_rows)
    if not parameter.saturated or rows.held or parameter.formula.random or shared_with_others:
        raise ModelError(
            f"same= can make {listing(np.array(rows.names)[tied_rows])} equal only if the formula gives each row a "
            f"value of its own, and {parameter.name}={parameter.spec!r} does not. Use such a formula, or give them "
            "one coefficient in it."
        )
    return TiedShares(parameter.space, parameter.index, parameter.level_of_cell, levels.tolist())


def share_values(parameter: Parameter, same: Same) -> None:
    """Change a parameter so that the rows in each list of labels are equal."""
    rows = Rows(parameter)
    ties = [_without_rest(rows, tie) for labels in same for tie in _ties(rows, labels)]
    parameter.design.ties = np.vstack([_differences(rows, tie) for tie in ties])
    if parameter.stored is None and not _merge_levels(parameter):
        parameter.take_average_and_effects()
    if not parameter.size:
        raise ModelError(f"same= leaves nothing of {parameter.name}={parameter.spec!r} to estimate. Add an intercept.")
    if not all(_logits_suffice(rows, tie) for tie in ties):
        parameter.tied_shares = _tie_shares(rows, ties)
