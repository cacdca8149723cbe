"""The words that differ between animals and change with time: their ages, and the `varying` covariates."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.space import COVARIATE, Gaps, Variable, Words, factor, place
from bayescr.encounters.histories import Histories

DECIMALS = 9  # of an age, which is a sum of intervals
VARYING = "a varying covariate"


def age_word(name: str, ages: NDArray, rows: NDArray) -> Variable:
    """A factor with a level for each age in a table, whose rows the records take."""
    distinct, codes = np.unique(ages.round(DECIMALS), return_inverse=True)
    labels = [f"{age:.9g}" for age in distinct]
    return factor(labels, codes.reshape(ages.shape)[rows], numbers=distinct, prefix=f"{name}=")


def age_words(data: Histories, labels: Sequence[str], times: NDArray, span: slice, first: NDArray) -> Words:
    """`cohort`, `age` and `true_age`, by record and by the occasions in `span`, given each record's first one."""
    elapsed = (times[span] - times[:, None]).clip(0)  # by cohort and occasion
    words: Words = {
        "cohort": factor(labels, first, numbers=np.arange(len(labels)) + 1.0, prefix="cohort="),
        "age": age_word("age", elapsed, first),
    }
    if data.initial_age is None:
        words["true_age"] = "the ages at first capture are not known. Read the data with initial_age=."
    else:
        words["true_age"] = age_word("true_age", data.initial_age[:, None] + elapsed[first], np.arange(len(first)))
    return words


def _gap(data: Histories, name: str, labels: Sequence[str], cell: tuple[int, ...]) -> str:
    return (
        f"{name} on occasion {labels[cell[1]]}, but it is missing there in {data.source}, {data.ids[cell[0]]}. "
        "Fill it in. If it is known only when the animal is caught, read it with measurements= instead."
    )


def _varying_word(
    data: Histories, name: str, values: NDArray, labels: Sequence[str], ndim: int, may_lack: NDArray
) -> Variable:
    """A covariate that all the animals share is like one of `time_covariates`. Otherwise it is like a column."""
    levels = data.varying[name].levels
    missing = np.isnan(values)
    gaps = Gaps(place(missing & ~may_lack, 0, ndim), partial(_gap, data, name, labels))
    table = pd.DataFrame(values)
    if np.all(table.nunique() <= 1):
        shared = place(table.max().fillna(0).to_numpy(), 1, ndim)
        return Variable(
            shared if levels is None else shared.astype(int), levels, along=("time",), origin=VARYING, gaps=gaps
        )

    # Where no value is needed, an animal that is simulated in its place keeps the nearest one.
    known = values[~missing]
    filled = place(table.ffill(axis=1).bfill(axis=1).fillna(known[0]).to_numpy(), 0, ndim)
    observed = place(~missing, 0, ndim) if missing.any() else None
    typical = None
    if levels is not None:
        filled = filled.astype(int)
    elif len(np.unique(known)) > 2:
        weights = np.broadcast_to(data.counts[:, None], values.shape)[~missing]
        typical = float(np.average(known, weights=weights if weights.any() else None))
    return Variable(filled, levels, order=COVARIATE, typical=typical, observed=observed, origin=VARYING, gaps=gaps)


def varying_words(
    data: Histories, labels: Sequence[str], span: slice, ndim: int, may_lack: NDArray, columns: NDArray | None = None
) -> Words:
    """A word for each varying covariate, by record and by the occasions in `span`; or why it cannot be used there.

    `may_lack` marks the records and occasions that need no value. `columns` gives each occasion's place among the
    primary periods, for a covariate that has a column for each of those.
    """
    words: Words = {}
    for name, covariate in data.varying.items():
        values = covariate.values
        if columns is not None and values.shape[1] == columns.max() + 1:
            values = values[:, columns]
        if values.shape[1] == len(labels):
            values = values[:, span]
        if values.shape[1] == len(labels[span]):
            words[name] = _varying_word(data, name, values, labels[span], ndim, may_lack[:, span])
        else:
            wanted = " or ".join(str(length) for length in sorted({len(labels[span]), len(labels)}))
            words[name] = f"varying[{name!r}] has {values.shape[1]} columns, but needs {wanted} for this parameter."
    return words
