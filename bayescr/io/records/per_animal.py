"""The columns that `initial_age` and `varying` name, which every reader first takes for ordinary covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.animals import is_factor
from bayescr.encounters.histories import Histories
from bayescr.encounters.varying import Varying
from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import as_text
from bayescr.io.columns.values import key
from bayescr.io.options import ReadOptions

WORDS_OF_AGE = ("age", "true_age")
TAKEN_NAMES = ("time", "trend", "group", "mixture", "individual", "state", "to", "move", "session", "true_age")


def _column_name(data: Histories, wanted: object, argument: str) -> str:
    """The covariate that the user means, whatever its case and spacing."""
    names = list(data.covariates)
    found = [name for name in names if name == wanted] or [name for name in names if key(name) == key(wanted)]
    if len(found) == 1:
        return found[0]
    if any(key(name) == key(wanted) for name in data.measurements):
        raise DataError(
            f"{argument}: in {data.source}, {wanted} changes from row to row, so it is known only at capture. "
            "Use it as one of measurements=, or give the animal a column for each occasion."
        )
    raise DataError(f"{argument}: {data.source} has no covariate {wanted!r}. {suggest(wanted, names)}")


def _is_age(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool) and 0 <= float(value) < np.inf


def _ages_of_labels(data: Histories, name: str, ages: object) -> NDArray:
    """Each record's age, from a dictionary by the column's values."""
    if not isinstance(ages, Mapping) or not all(map(_is_age, ages.values())):
        raise DataError(f"initial_age[{name!r}]={ages!r} must give an age, 0 or more, for each value of {name}.")
    exact = {as_text(label): age for label, age in ages.items()}
    folded = {label.casefold(): age for label, age in exact.items()}
    codes, labels = pd.factorize(data.covariates[name])
    found = [exact.get(as_text(label), folded.get(as_text(label).casefold(), np.nan)) for label in labels]
    if np.isnan(found).any():
        code = int(np.isnan(found).argmax())
        raise DataError(
            f"{data.source}, {listing(data.ids[codes == code], 4)}: {name} is {as_text(labels[code])!r}, but "
            f"initial_age= gives ages only for {listing(exact, 20)}. Add it, or correct the value."
        )
    return np.append(found, np.nan)[codes]


def _ages_in_numbers(data: Histories, name: str) -> NDArray:
    column = data.covariates[name]
    ages = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    wrong = column.notna().to_numpy() & ~((ages >= 0) & np.isfinite(ages))
    if wrong.any():
        value = as_text(column[wrong].iloc[0])
        raise DataError(
            f"{data.source}, {data.ids[wrong][0]}: {name} is {value!r}, but an age is a number, 0 or more. Correct it, "
            f"or give each value its age, as in initial_age={{{name!r}: {{{value!r}: 0, ...}}}}."
        )
    return ages


def _with_initial_age(data: Histories, options: ReadOptions) -> Histories:
    if options.age_column is None:
        if not _is_age(options.initial_age):
            raise DataError(
                f"initial_age={options.initial_age!r} must be a column, one age for all, or a column with the age for "
                "each of its values, as in {'stage': {'chick': 0, 'adult': 1}}."
            )
        return replace(data, initial_age=np.full(len(data.y), options.initial_age, float))
    name = _column_name(data, options.age_column, "initial_age=")
    if isinstance(options.initial_age, Mapping):
        ages = _ages_of_labels(data, name, options.initial_age[options.age_column])
    else:
        ages = _ages_in_numbers(data, name)
    if np.isnan(ages).any():
        raise DataError(
            f"{data.source}, {listing(data.ids[np.isnan(ages)], 4)}: {name} is missing at the first capture, so the "
            "age is not known. Fill it in, or leave those animals out."
        )
    data = replace(data, initial_age=ages)
    if name not in WORDS_OF_AGE or name in data.groups:
        return data
    note = f"The column {name} is the age at first capture. In a formula, true_age is the age and age the time since."
    return replace(data, covariates=data.covariates.drop(columns=name), notes=(*data.notes, note))


def _check_number_of_columns(data: Histories, name: str, columns: Sequence[str]) -> None:
    fitting = {data.n_occasions: "occasion"} | {len(data.intervals): "interval"}
    if np.any(data.intervals == 0):
        n_gaps = int(np.sum(data.intervals > 0))
        fitting |= {n_gaps + 1: "primary period", n_gaps: "interval between periods"}
    if len(columns) not in fitting:
        wanted = " or ".join(f"{number} (one for each {what})" for number, what in fitting.items())
        raise DataError(f"varying[{name!r}] lists {len(columns)} columns, but {data.source} needs {wanted}.")
    if len(set(columns)) < len(columns):
        raise DataError(f"varying[{name!r}] lists a column twice: {listing(columns, 40)}. Give each once.")


def _as_varying(data: Histories, name: str, columns: Sequence[str]) -> Varying:
    """Numbers, unless the columns hold text."""
    table = data.covariates[list(columns)]
    texts = [column for column in columns if is_factor(table[column]) and table[column].notna().any()]
    if not texts:
        return Varying(table.astype(float).to_numpy())
    cells = table.astype(object).map(as_text, na_action="ignore")
    is_number = np.isfinite(cells.apply(pd.to_numeric, errors="coerce").to_numpy(float))
    is_text = cells.notna().to_numpy() & ~is_number
    if is_number.sum() > is_text.sum() > 0:
        row, column = np.argwhere(is_text)[0]
        raise DataError(
            f"{data.source}, {data.ids[row]}: {columns[column]} is {cells.iat[row, column]!r}, but the rest of {name} "
            "is numbers. Correct it, or leave it empty."
        )
    codes, levels = pd.factorize(cells.to_numpy().ravel(), sort=True)
    return Varying(np.where(codes < 0, np.nan, codes).reshape(table.shape), tuple(levels))


def _with_varying(data: Histories, given: Mapping[str, Sequence[str]]) -> Histories:
    varying = {}
    used = []
    for name, listed in given.items():
        columns = [_column_name(data, column, f"varying[{name!r}]") for column in listed]
        _check_number_of_columns(data, name, columns)
        varying[name] = _as_varying(data, name, columns)
        used += [column for column in columns if column not in data.groups]
    covariates = data.covariates.drop(columns=list(dict.fromkeys(used)))
    for name in varying:
        if name in (*covariates, *data.measurements, *TAKEN_NAMES):
            raise DataError(f"varying[{name!r}] has the name of a column or of a word of the formulas. Choose another.")
    return replace(data, covariates=covariates, varying=varying)


def with_ages_and_varying(data: Histories, options: ReadOptions) -> Histories:
    """The data with those columns in their roles."""
    if options.initial_age is not None:
        data = _with_initial_age(data, options)
    return _with_varying(data, options.varying) if options.varying else data
