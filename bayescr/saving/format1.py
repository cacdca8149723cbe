"""Migrate a fit saved in format 1, which held the fields of that release's classes, to today's document.

It held no basis and no mask. Those are worked out by that format's own rules, which design/format1.py keeps.
"""

import numpy as np

from bayescr.design.format1 import translate
from bayescr.saving.values import Document, Json, Variables


def _column(name: str, values: Json) -> Document:
    if isinstance(values, dict):
        return {"name": name, **values}
    if values.dtype.kind == "U":
        return {"name": name, "text": values.tolist()}
    return {"name": name, "numbers": values}


def _unpack(value: Json, variables: Variables) -> Json:
    """An object becomes the dictionary of its fields, and a table takes today's form."""
    match value:
        case [*items] | {"tuple": items}:
            return [_unpack(item, variables) for item in items]
        case {"class": _, "fields": fields}:
            return {name: _unpack(item, variables) for name, item in fields.items()}
        case {"index": index, "columns": columns}:
            return {
                "index": index,
                "length": index if isinstance(index, int) else len(index),
                "columns": [_column(name, _unpack(values, variables)) for name, values in columns],
            }
        case {"levels": levels, "codes": codes}:
            return {"levels": levels, "codes": _unpack(codes, variables)}
        case {"items": items, "shape": shape, "dtype": dtype}:
            return np.array(items, dtype).reshape(shape)
        case {"array": name}:
            return variables[name]
        case {"mapping": pairs}:
            return {name: _unpack(item, variables) for name, item in pairs}
    return value


def _data(old: Document) -> Document:
    data = {name: old[name] for name in ("kind", "source", "notes", "ids", "counts", "covariates", "groups")}
    if "y" in old:
        histories = {name: old[name] for name in ("y", "lost", "occasions", "intervals", "states")}
        histories["measurements"] = [{"name": name, "values": values} for name, values in old["measurements"].items()]
        return data | {"histories": histories}
    spatial = {name: old[name] for name in ("detector", "detections", "animal", "session", "death")}
    spatial["surveys"] = [{"units": None, **survey} for survey in old["surveys"]]
    return data | {"spatial": spatial}


def _twin(old: Document) -> Document:
    twin = {name: old[name] for name in ("x", "covariance", "loglik", "converged", "n_params", "warnings")}
    return twin | {
        "design": None,
        "flat": old["null"],
        "rivals": np.zeros((0, len(old["x"]))),
        "rows": old["table"]["index"],
        "estimates": old["table"],
    }


def _posterior(old: Document) -> Document:
    posterior = {name: old[name] for name in ("theta", "unseen", "values", "M", "unbounded", "warnings")}
    return posterior | {
        "design": None,
        "quantities": [{**entry, "factors": entry["dims"]} for entry in old["layout"]["entries"]],
        "sample_stats": old["stats"],
        "log_prior": list(old["log_prior"].items()),
    }


def migrate(contents: Json, variables: Variables) -> Document:
    """Today's document for the contents of a format-1 file."""
    old = _unpack(contents, variables)
    model = {"family": old["family"], "arguments": translate(old["options"]), "rules": 1, "refinements": 0, "masks": []}
    return {
        "model": model,
        "data": _data(old["data"]),
        "settings": old["settings"],
        "warnings": old["warnings"],
        "twin": None if old["maximum"] is None else _twin(old["maximum"]),
        "posterior": None if old["posterior"] is None else _posterior(old["posterior"]),
    }
