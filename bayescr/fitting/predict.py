"""Parameters at chosen values of their covariates."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.design.formula import words_in
from bayescr.design.parameter import Parameter
from bayescr.design.quantity import Quantity
from bayescr.design.rows import Rows
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, choose, listing
from bayescr.fitting.estimates import Estimates
from bayescr.likelihood.graph import Graph

NewValues: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]


def _as_table(new_values: NewValues) -> pd.DataFrame:
    if isinstance(new_values, pd.DataFrame):
        return new_values
    try:
        columns = np.broadcast_arrays(*[np.atleast_1d(values) for values in new_values.values()])
        return pd.DataFrame(dict(zip(new_values, columns)))
    except (ValueError, AttributeError, TypeError):
        raise ModelError("new_values must be a DataFrame, or a dictionary of equally long lists.") from None


def _words_of(parameter: Parameter) -> set[str]:
    """The words in its formula, and those along which they vary."""
    found = set()
    for word in words_in(parameter.spec):
        found |= {word, *parameter.words[word].along}
    return found


def _report_unanswered(name: str, new: pd.DataFrame, rows: Rows) -> None:
    """Name the new values for which a parameter has no row."""
    unanswered = new.iloc[np.setdiff1d(np.arange(len(new)), rows.new_row)]
    if not len(unanswered):
        return
    values = ", ".join(f"{word} = {value}" for word, value in unanswered.iloc[0].items())
    text = f"{name} has no row for {values}: the study has no such animals or occasions."
    if len(unanswered) == len(new):
        raise ModelError(f"{text} Ask for a combination that it has, or work from coefficients().")
    warnings.warn(f"{text} {len(unanswered)} of the new values are left out.", stacklevel=5)


def _one_parameter(
    estimates: Estimates, parameter: Parameter, new: pd.DataFrame, level: float, c_hat: float
) -> pd.DataFrame:
    """The new values beside the parameter's rows at each of them."""
    rows = Rows(parameter, new)
    rows.refuse_new_levels()
    _report_unanswered(parameter.name, new, rows)

    def numbered(graph: Graph, unseen: Tensor) -> list[Quantity]:
        """The same row comes once for each new value, so a number tells them apart."""
        found = []
        for quantity in graph.rows(parameter.name, new):
            numbers = [(str(number),) for number in range(len(quantity.labels))]
            found.append(replace(quantity, dims=("row",), labels=list(numbers)))
        return found

    table = estimates.derive(numbered, level, c_hat)
    names = list(dict.fromkeys(key.name for key in rows.keys))  # the table has all of p, and then all of c
    order = np.argsort([names.index(key.name) for key in rows.keys], kind="stable")
    index = pd.Index(np.array(rows.names)[order])
    return pd.concat([new.iloc[rows.new_row[order]].set_axis(index), table.set_axis(index)], axis=1)


def predict(
    estimates: Estimates, new_values: NewValues, wanted: str | Sequence[str] | None, level: float, c_hat: float
) -> pd.DataFrame:
    """The rows of the wanted parameters, or of all whose formulas use the new values."""
    new = _as_table(new_values)
    setup = estimates.setup
    parameters = {name: own for name, own in setup.likelihood.parameters.items() if own.space.role == "estimate"}
    uses = {name: _words_of(parameter) for name, parameter in parameters.items()}
    known = sorted(set(setup.data.covariates).union(*uses.values()))
    for column in new:
        choose("new_values", column, known)
    if isinstance(wanted, str):
        wanted = [wanted]
    names = wanted or [name for name in uses if uses[name] & set(new)]
    if not names or not len(new):
        raise ModelError(f"No formula uses {listing(new) or 'these values'}, so there is nothing to predict.")
    parts = []
    for name in names:
        choose("parameter", name, parameters)
        parts.append(_one_parameter(estimates, parameters[name], new, level, c_hat))
    return pd.concat(parts)
