"""The twin of a parameter that its family keeps within limits, as a correlation is by its margins.

Past a limit θ is bent back (see likelihood/rates.py), so the likelihood is flat there, and a search can stall.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.interpreter import record
from bayescr.likelihood.graph import Graph
from bayescr.twin.optimise import AS_HIGH, Function, Optimum, maximise

PAST = 0.25  # in units of θ; a level that would lie this far past its limit is on it
RETREAT = 0.1  # how far inside the limit a search starts again
NO_LOADING = 1e-9


class _Pressing(NamedTuple):
    """A parameter's levels that lie on a limit, and its θ after the bend."""

    name: str
    levels: NDArray
    bent: NDArray


def _pressing(graph: Graph, x: NDArray) -> Iterator[_Pressing]:
    rates = graph.rates
    for name, overshoot in rates.overshoot.items():
        if graph.likelihood.parameters[name].space.limit:
            past, bent = record({graph.vector: x.shape}, [overshoot, rates.theta[name]]).at(x)
            if np.any(past > PAST):
                yield _Pressing(name, rates.bent_levels[name][past > PAST], bent)


def off_the_limits(graph: Graph, function: Function, best: Optimum) -> Optimum:
    """A higher maximum than `best`, if there is one to be reached from just inside the limits that it lies on."""
    start = best.x.copy()
    for name, levels, bent in _pressing(graph, best.x):
        elements = graph.likelihood.at[name].start + levels
        start[elements] = bent[levels] + RETREAT * np.sign(bent[levels] - best.x[elements])
    if np.array_equal(start, best.x):
        return best
    again = maximise(function, [start])
    return again if again.value > best.value + AS_HIGH else best


def _mark(graph: Graph, table: pd.DataFrame, name: str, elements: NDArray, status: str) -> None:
    """Give a status to the rows and coefficients of a parameter that depend on some of its elements."""
    parameter = graph.likelihood.parameters[name]
    rows = graph.likelihood.rows(name)
    keys = [*rows.keys, *(Key(name, term=column) for column in parameter.design.names)]
    loadings = np.vstack([rows.matrix(), parameter.to_coefficients])[:, elements]
    for key, depends in zip(keys, np.any(np.abs(loadings) > NO_LOADING, axis=1)):
        if depends and table.at[key, "status"] in ("", "implied"):
            table.at[key, "status"] = status


def mark_limited_rows(graph: Graph, x: NDArray, table: pd.DataFrame) -> None:
    """Give the status "limited", and so no standard error, to the rows and coefficients that depend on such a level.

    If the limit is set by a formula with a slope, the animal that sets it changes from sample to sample. The curvature
    then gives far too small an error, so that formula's rows are "pressed".
    """
    likelihood = graph.likelihood
    for name, levels, _ in _pressing(graph, x):
        _mark(graph, table, name, levels, "limited")
        overshoot, gradients = record({graph.vector: x.shape}, [graph.rates.overshoot[name]]).jacobian(x)
        sets_limit = np.any(np.abs(gradients[overshoot > PAST]) > NO_LOADING, axis=0)
        for other, parameter in likelihood.parameters.items():
            if other != name and sets_limit[likelihood.at[other]].any() and parameter.design.has_slopes:
                _mark(graph, table, other, np.arange(parameter.size), "pressed")
