"""The values in a saved fit's document, which is JSON with arrays in it: arrays, tables and a model's arguments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.priors import Prior
from bayescr.errors import ModelError

Json = Any  # None, a bool, a number, text, an array, or a list or dictionary of these
Document = dict[str, Json]
Variables = dict[str, NDArray]  # the large arrays, which are netCDF variables, by name

ARRAY = "$array"
SMALL = 500  # an array with no more elements than this, all finite, is written in the JSON itself


def set_arrays_aside(value: Json, variables: Variables, path: str = "") -> Json:
    """Plain JSON. Each large array goes into `variables`, under a name that says where it belongs."""
    if isinstance(value, np.ndarray):
        described = {ARRAY: value.dtype.name, "shape": value.shape}
        if value.size <= SMALL and np.isfinite(value).all():
            return described | {"values": value.ravel().tolist()}
        name = f"{len(variables)}_{path}"
        variables[name] = value
        return described | {"variable": name}
    if isinstance(value, dict):
        return {name: set_arrays_aside(item, variables, _joined(path, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [set_arrays_aside(item, variables, path) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _joined(path: str, name: str) -> str:
    """A name that netCDF allows, whatever the user's labels are."""
    if not (name.isascii() and name.isidentifier() and len(path + name) < 100):
        return path
    return f"{path}.{name}" if path else name


def put_arrays_back(value: Json, variables: Variables) -> Json:
    """The reverse of `set_arrays_aside`."""
    if isinstance(value, list):
        return [put_arrays_back(item, variables) for item in value]
    if not isinstance(value, dict):
        return value
    if ARRAY not in value:
        return {name: put_arrays_back(item, variables) for name, item in value.items()}
    dtype = np.dtype(value[ARRAY])
    if dtype.kind not in "biuf":
        raise ValueError(f"an array of {dtype}")
    numbers = variables[value["variable"]] if "variable" in value else value["values"]
    return np.asarray(numbers, dtype).reshape(value["shape"])


def write_table(table: pd.DataFrame) -> Document:
    """A table's columns, each as numbers, as a factor or as text."""
    columns = []
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels, codes = column.cat.categories.tolist(), column.cat.codes.to_numpy()
            columns.append({"name": name, "levels": levels, "codes": codes})
        elif column.to_numpy().dtype.kind in "biuf":
            columns.append({"name": name, "numbers": column.to_numpy()})
        else:
            columns.append({"name": name, "text": [None if pd.isna(cell) else str(cell) for cell in column]})
    return {"length": len(table), "columns": columns}


def read_table(table: Document) -> pd.DataFrame:
    """The reverse of `write_table`."""
    columns = {}
    for column in table["columns"]:
        if "levels" in column:
            columns[column["name"]] = pd.Categorical.from_codes(column["codes"], pd.Index(column["levels"], dtype=str))
        else:
            columns[column["name"]] = column["numbers"] if "numbers" in column else column["text"]
    return pd.DataFrame(columns, range(table["length"]))


def write_argument(value: object, name: str) -> Json:
    """One of a model's arguments. A prior becomes text, and any other sequence than an array of numbers a list."""
    if isinstance(value, Prior):
        return value.text()
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value
    if isinstance(value, Mapping) and "family" in value and name != "move_covariates":  # a model within a model
        return {key: write_argument(item, key) for key, item in value.items()}
    if isinstance(value, pd.DataFrame) and name == "move_covariates":
        return write_argument(value.rename(index=str, columns=str).to_dict("index"), name)
    if isinstance(value, Mapping):
        if name == "move_covariates":
            value = {str(key): item for key, item in value.items()}
        if all(isinstance(key, str) and key != ARRAY for key in value):
            return {key: write_argument(item, name) for key, item in value.items()}
    elif isinstance(value, Iterable) and not isinstance(value, pd.DataFrame):
        return [write_argument(item, name) for item in value]
    raise ModelError(
        f"{name}= cannot be saved, because it holds a {type(value).__name__}. A saved fit can hold numbers, text, "
        "arrays, and lists and dictionaries (with text keys) of these."
    )
