"""Covariates of the moves between states, such as the distance between two sites."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.extend import Gaps, Histories, ModelError, Variable, Words, listing, place

MoveCovariates = Mapping[str, ArrayLike | pd.DataFrame | Mapping[str, Mapping[str, float]]] | None
OWN_WORDS = ("time", "trend", "state", "to", "move", "age", "cohort", "true_age", "group", "mixture", "individual")


def _as_matrix(name: str, given: object, states: Sequence[str]) -> NDArray:
    """The values by the state left and the state reached. A table with labels is put in the order of the states."""
    if isinstance(given, Mapping):
        given = pd.DataFrame.from_dict(dict(given), orient="index")
    if isinstance(given, pd.DataFrame):
        table = given.rename(index=str, columns=str)
        positions = [str(position) for position in range(len(states))]
        if sorted(table.index) == sorted(table.columns) == sorted(states):
            given = table.loc[list(states), list(states)]
        elif not list(table.index) == list(table.columns) == positions:
            raise ModelError(
                f"move_covariates[{name!r}] has the rows {listing(table.index)} and the columns "
                f"{listing(table.columns)}, but the states are {listing(states)}. Label both with the states."
            )
    matrix = np.array(given, object)
    if matrix.shape != (len(states), len(states)):
        raise ModelError(
            f"move_covariates[{name!r}] has the shape {matrix.shape}, but needs a row (from) and a column (to) for "
            f"each of the states {listing(states)}."
        )
    return matrix


def _gap(name: str, states: Sequence[str], origins: NDArray, cell: tuple[int, ...]) -> str:
    return f"{name} for the move from {states[origins[cell[2]]]} to {states[cell[3]]}. Fill it in, or forbid that move."


def move_words(data: Histories, covariates: MoveCovariates, states: Sequence[str], origins: NDArray) -> Words:
    """A word for each covariate, by the states `origins` on the third axis and by all states on the fourth.

    Its diagonal, which is for staying, is never used.
    """
    words: Words = {}
    for name, given in (covariates or {}).items():
        if name in (*OWN_WORDS, *data.covariates, *data.varying):
            raise ModelError(f"move_covariates[{name!r}] has the name of a column or of a word. Choose another.")
        matrix = _as_matrix(name, given, states)
        missing = pd.isna(matrix) | np.eye(len(matrix), dtype=bool)
        is_text = [isinstance(cell, str) for cell in matrix[~missing]]
        levels = None
        values = np.zeros(matrix.shape, int if any(is_text) else float)
        if any(is_text) and not all(is_text):
            raise ModelError(f"move_covariates[{name!r}] mixes text and numbers. Make it one or the other.")
        if any(is_text):
            values[~missing], labels = pd.factorize(matrix[~missing], sort=True)
            levels = tuple(labels)
        else:
            values[~missing] = matrix[~missing]
        words[name] = Variable(
            place(values[origins], 2, 4),
            levels,
            along=("state", "to"),
            observed=place(~missing[origins], 2, 4),
            origin="a key of move_covariates",
            gaps=Gaps(place(missing[origins], 2, 4), partial(_gap, name, states, origins)),
        )
    return words
