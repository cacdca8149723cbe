"""Read the table of new values at which a user asks for predictions."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.space import Space, Variable
from bayescr.errors import ModelError, suggest


def _coded(name: str, word: Variable, column: pd.Series) -> NDArray:
    """A column of new values, as the word stores them."""
    if word.levels is None:
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            raise ModelError(f"{name} needs numbers, not {column[~np.isfinite(numbers)].iloc[0]!r}.")
        return numbers
    labels = [f"{value:g}" if isinstance(value, float) else str(value) for value in column]
    unknown = [label for label in labels if label not in word.levels]
    if unknown:
        raise ModelError(f"{name} has no level {unknown[0]!r}. {suggest(unknown[0], word.levels)}")
    return np.array([word.levels.index(label) for label in labels])


def given_words(space: Space, new: pd.DataFrame, ages: Collection[str] = ()) -> dict[str, NDArray]:
    """The columns of `new` that are words of a parameter.

    A factor's are whole numbers, the positions of its levels. Any of `ages` that has other values is given as floats.
    """
    found = {}
    for name, column in dict(new.items()).items():
        word = space.words.get(name)
        if not isinstance(word, Variable):
            continue
        if name in ages:
            numbers = _coded(name, Variable(word.values), column)
            levels = np.asarray(word.numbers)
            is_level = np.isin(numbers, levels).all()
            found[name] = np.searchsorted(levels, numbers) if is_level else numbers
        else:
            found[name] = _coded(name, word, column)
    return found
