"""Ridges in the likelihood: how many there are, and which rows each one ties together.

`flat` has a row for each row of the table, and holds its slope along every flat direction.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from bayescr.design.keys import Key, own_name
from bayescr.twin.maximum import Twin
from bayescr.twin.optimise import INSIDE
from bayescr.twin.result import Maximum

LEAST_SLOPE = 1e-2  # a flat direction counts if the rows change this fast along it
LEAST_COSINE = 0.02  # two rows share a flat direction if theirs are this far from a right angle


def count_ridges(flat: NDArray) -> int:
    """The number of independent directions in which rows change and the likelihood does not."""
    if not flat.size:
        return 0
    return int(np.linalg.matrix_rank(flat, tol=LEAST_SLOPE))


def find_tangles(keys: pd.Index, flat: NDArray) -> list[list[Key]]:
    """Sets of rows that share a flat direction."""
    rows = np.flatnonzero(np.abs(flat).sum(1) > 0)
    if not len(rows):
        return []
    unit = flat[rows] / np.linalg.norm(flat[rows], axis=1, keepdims=True)
    n_tangles, tangle_of_row = connected_components(np.abs(unit @ unit.T) > LEAST_COSINE)
    return [list(keys[rows[tangle_of_row == tangle]]) for tangle in range(n_tangles)]


def cross_examine(twin: Twin, maximum: Maximum, table: pd.DataFrame, flat: NDArray) -> NDArray:
    """Add to the table's statuses what the conditional likelihood says cannot be estimated, and return the new `flat`.

    The term in N! gives the full likelihood a little curvature where the data give none, so it can
    settle on a finite N, or at one end of a ridge, and look sure of it.
    """
    conditional = Twin(twin.likelihood, "conditional", twin.graph)
    if twin.likelihood.spec.classes > 1 or not maximum.null.size:
        start = np.clip(maximum.x[: conditional.size], -INSIDE, INSIDE)
    else:
        start = conditional.plausible
    function = conditional.function()
    second = conditional.maximum_of(function, [start])
    second.rivals = conditional.rivals(function, second)
    if not second.null.size:
        return flat

    verdict, second_flat = conditional.assess(conditional.quantities, second)
    runaway = (verdict["status"] == "highest") & (verdict["link"] == "log") & (table["status"] == "")
    table.loc[runaway, "status"] = "unbounded"
    n_is_infinite = (table.loc[table["name"].map(own_name) == "N", "status"] == "highest").any()
    if runaway.any() or n_is_infinite:
        return flat
    table.loc[verdict["status"] == "confounded", "status"] = "confounded"
    return second_flat if count_ridges(second_flat) >= count_ridges(flat) else flat
