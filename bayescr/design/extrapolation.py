"""Where a covariate lies in the data, so that a row which is given elsewhere can say so."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.broadcasting import gather
from bayescr.design.space import BUILT_IN, GROUP, Variable
from bayescr.encounters.animals import distinct_rows


def _is_data(covariate: Variable, real: NDArray | bool) -> NDArray | bool:
    return real if covariate.observed is None else covariate.observed


def _fits_within(array: NDArray | bool, covariate: Variable) -> bool:
    """Whether the array varies only along axes on which the covariate does."""
    if np.ndim(array) == 0:
        return True
    return bool(np.all(np.less_equal(np.shape(array), covariate.values.shape)))


def values_in_data(covariate: Variable, real: NDArray | bool) -> NDArray:
    """Its distinct values, in order. `real` marks the records that are animals."""
    values, is_data = np.broadcast_arrays(covariate.values, _is_data(covariate, real))
    return np.sort(pd.unique(values[is_data]))


def range_in_data(covariate: Variable, real: NDArray | bool) -> tuple[float, float]:
    """Its least and greatest value."""
    values = values_in_data(covariate, real)
    return values[0], values[-1]


def groupings_of(covariate: Variable, dims: Iterable[Variable]) -> list[Variable]:
    """Those of the rows' dimensions that divide the covariate's animals, or places, into groups."""
    from_the_data = [word for word in dims if word.order == GROUP or word.origin != BUILT_IN]
    return [word for word in from_the_data if _fits_within(word.values, covariate)]


def values_in_group(covariate: Variable, real: NDArray | bool, levels: Sequence[tuple[Variable, str]]) -> NDArray:
    """Its distinct values, in order, among the animals or places that have these levels of some words."""
    chosen = _is_data(covariate, real)
    for word, level in levels:
        if word.levels is not None and level in word.levels and groupings_of(covariate, [word]):
            chosen = chosen & (word.values == list(word.levels).index(level))
    values, chosen = np.broadcast_arrays(covariate.values, chosen)
    return np.sort(pd.unique(values[chosen]))


def all_to_one_side(
    covariate: Variable, mean: float, real: NDArray | bool, groupings: Sequence[Variable], of_rows: Sequence[NDArray]
) -> NDArray:
    """For each row, whether all of its group lies above the mean, or all below. `of_rows` are the rows' groups."""
    shape = covariate.values.shape
    is_data = _is_data(covariate, real)
    if not _fits_within(is_data, covariate):
        is_data = True
    where = np.nonzero(np.broadcast_to(is_data, shape))
    values = covariate.values[where]

    # The values and the rows are numbered together, so that the same group has the same number in both.
    columns = [np.append(gather(word.values, shape, where), of_row) for word, of_row in zip(groupings, of_rows)]
    _, group = distinct_rows(columns, len(columns[0]))
    group_of_value, group_of_row = np.split(group, [len(values)])
    has_some_below = np.isin(group_of_row, group_of_value[values <= mean])
    has_some_above = np.isin(group_of_row, group_of_value[values >= mean])
    return has_some_below != has_some_above
