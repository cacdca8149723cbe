"""The yearly counts and the broods of an integrated model, as tables with known columns."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import BROODS, COUNTS, DataError, Table, listing, read_table


def as_table(given: object, argument: str) -> Table:
    """A file, a table or a dictionary of columns. Counts may also be a list, or a series or dictionary by year."""
    if isinstance(given, Table):
        return given
    if isinstance(given, str | os.PathLike):
        return read_table(given)
    if argument == "counts" and isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        given = {"time": list(given), "count": list(given.values())}
    elif argument == "counts" and isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        given = pd.DataFrame({"time": given.index, "count": given.to_numpy()})
    elif argument == "counts" and np.ndim(given) == 1:  # type: ignore[arg-type]
        given = {"count": list(given)}  # type: ignore[call-overload]
    if not isinstance(given, pd.DataFrame | Mapping):
        raise DataError(f"{argument} must be a table or the name of a file, not {type(given).__name__}.")
    columns = pd.DataFrame(given).infer_objects().rename(columns=str)
    if columns.index.name in ("time", "year"):
        columns = columns.reset_index()
    for name, column in columns.items():
        if not pd.api.types.is_numeric_dtype(column):
            columns[name] = column.astype("string").astype("category")
    return Table.of(columns, argument)


def _refuse(table: Table, is_wrong: NDArray, name: str, fix: str) -> None:
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        value = table.covariates[name].iloc[row]
        raise DataError(f"{table.source}, {table.ids[row]}: {name} is {'missing' if pd.isna(value) else value}. {fix}")


def _numbers(table: Table, name: str) -> NDArray:
    """A column, with NaN where it is empty."""
    if name not in table.covariates:
        raise DataError(f"{table.source} needs a column {name!r}, and has {listing(table.covariates, 12)}. Rename one.")
    column = table.covariates[name].astype(object)
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    _refuse(table, ~np.isfinite(values) & column.notna().to_numpy(), name, "Give a number, or leave it empty.")
    return values


def _whole_numbers(table: Table, name: str) -> NDArray:
    values = _numbers(table, name)
    _refuse(table, ~((values >= 0) & (values % 1 == 0)), name, "It must be a whole number, 0 or more.")
    return values


def _with_time(table: Table) -> Table:
    if "time" in table.covariates:
        return table
    return replace(table, covariates=table.covariates.rename(columns={"year": "time"}))


def years_given(table: Table, years_of_survival: NDArray) -> NDArray:
    """The year of each row of counts, empty ones included."""
    table = _with_time(table)
    if "time" in table.covariates:
        years = _whole_numbers(table, "time")
        _refuse(table, pd.Series(years).duplicated().to_numpy(), "time", "That year has a count already. Give it one.")
        return years
    if len(table.covariates) != len(years_of_survival):
        raise DataError(
            f"The years do not line up: there are {len(table.covariates)} counts with no years, and "
            f"{len(years_of_survival)} years of survival data. Give the counts a column `time`."
        )
    return years_of_survival


def checked_counts(table: Table, observation: str, years_of_survival: NDArray) -> Table:
    """The columns `time` and `count`, in order of time, and without the years that have no count."""
    counts = _numbers(table, "count")
    years = years_given(table, years_of_survival)
    if observation == "poisson":
        is_wrong = (counts < 0) | (counts % 1 > 0)
        _refuse(table, is_wrong, "count", "Poisson error needs whole numbers, 0 or more. Or use observation='normal'.")
    if observation == "lognormal":
        _refuse(table, counts <= 0, "count", "Lognormal error needs counts above 0. Or use observation='poisson'.")
    kept = np.flatnonzero(np.isfinite(counts))
    kept = kept[np.argsort(years[kept])]
    if len(kept) < 3 or not np.any(counts > 0):
        raise DataError(f"{table.source} needs counts in 3 years or more, and one of them above 0.")
    columns = pd.DataFrame({"time": years[kept].astype(int), "count": counts[kept]})
    return Table.of(columns, table.source, table.ids[kept], COUNTS)


def checked_broods(table: Table, first_breeding: int) -> Table:
    """`time`, `young`, `broods` and any covariates, without the rows that have no brood."""
    table = _with_time(table)
    whole = {name: _whole_numbers(table, name) for name in ("time", "young", "broods")}
    _refuse(table, (whole["broods"] == 0) & (whole["young"] > 0), "broods", "But that row has young. Correct one.")
    if "true_age" in table.covariates:
        ages = whole["true_age"] = _whole_numbers(table, "true_age")
        fix = f"But first_breeding is {first_breeding}. Correct one of them; a mother is 1 in the year after her birth."
        _refuse(table, (ages < first_breeding) & (whole["broods"] > 0), "true_age", fix)
    kept = np.flatnonzero(whole["broods"] > 0)
    if not len(kept):
        raise DataError(f"{table.source} has no broods. Leave out productivity=.")
    columns = table.covariates.assign(**{name: values.astype(int) for name, values in whole.items()})
    return Table.of(columns.iloc[kept], table.source, table.ids[kept], BROODS)
