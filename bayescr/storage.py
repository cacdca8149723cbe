"""A fit as one netCDF file. docs/saving.md describes the format.

The fields of the classes in STORED, and the layout of θ, are part of the format: a change to them needs
a new FORMAT and a migration in `read`.
"""

import dataclasses
import json
import os
import uuid
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr import __version__
from bayescr.checks.idata import core_groups
from bayescr.design import format1
from bayescr.design.priors import Prior
from bayescr.encounters.histories import Histories
from bayescr.encounters.mask import Mask
from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.errors import DataError
from bayescr.posterior.layout import Layout
from bayescr.posterior.sampling import Posterior
from bayescr.twin.maximum import Maximum

FORMAT = 2
STORED: dict[str, Any] = {
    kind.__name__: kind for kind in (Histories, SpatialCaptures, Survey, Mask, Maximum, Posterior, Layout)
}
PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "xarray")


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    """Plain JSON for a value, with its numeric arrays set aside."""
    if isinstance(value, Prior):
        return value.text()
    if dataclasses.is_dataclass(value):
        return {
            "class": type(value).__name__,
            "fields": {f.name: _pack(getattr(value, f.name), arrays) for f in dataclasses.fields(value)},
        }
    if isinstance(value, pd.DataFrame):
        index = len(value) if isinstance(value.index, pd.RangeIndex) else value.index.tolist()
        return {
            "index": index,
            "columns": [
                [name, _pack(c.array if c.dtype == "category" else c.to_numpy(), arrays)] for name, c in value.items()
            ],
        }
    if isinstance(value, pd.Categorical):
        return {"levels": value.categories.tolist(), "codes": _pack(value.codes, arrays)}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf" or not value.size:
            return {
                "items": value.ravel().tolist(),
                "shape": value.shape,
                "dtype": value.dtype.name if value.dtype.kind in "biuf" else "str",
            }
        name = f"array_{len(arrays)}"
        arrays[name] = ([f"{name}_{axis}" for axis in range(value.ndim)], value)
        return {"array": name}
    if isinstance(value, Mapping):
        return {"mapping": [[_pack(key, arrays), _pack(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_pack(item, arrays) for item in value]}
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, str | int | float) else [_pack(item, arrays) for item in value]


def _unpack(value: Any, arrays: xr.Dataset) -> Any:
    match value:
        case list():
            return [_unpack(item, arrays) for item in value]
        case {"class": name, "fields": fields}:
            return STORED[name](**{key: _unpack(item, arrays) for key, item in fields.items()})
        case {"index": index, "columns": columns}:
            return pd.DataFrame(
                {name: _unpack(column, arrays) for name, column in columns},
                range(index) if isinstance(index, int) else index,
            )
        case {"levels": levels, "codes": codes}:
            return pd.Categorical.from_codes(_unpack(codes, arrays), pd.Index(levels, dtype=str))
        case {"items": items, "shape": shape, "dtype": dtype}:
            return np.array(items, dtype).reshape(shape)
        case {"array": name}:
            return arrays[name].to_numpy()
        case {"mapping": pairs}:
            return {_unpack(key, arrays): _unpack(item, arrays) for key, item in pairs}
        case {"tuple": items}:
            return tuple(_unpack(item, arrays) for item in items)
    return value


def save(fit: Any, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that an earlier file is never left half written."""
    arrays: dict[str, Any] = {}
    contents = {
        "family": type(fit.model).__name__,
        "data": fit.model.data,
        "options": fit.model._options,
        "legacy": fit.model._legacy,
        "fineness": fit.model._fineness,
        "settings": fit.settings,
        "maximum": fit._maximum,
        "posterior": fit._posterior,
        "warnings": fit.warnings,
    }
    arrays["contents"] = ("byte", np.frombuffer(json.dumps(_pack(contents, arrays)).encode(), np.uint8))
    versions = {"bayescr": __version__} | {name: version(name) for name in PACKAGES}
    root = xr.Dataset(attrs={"bayescr_format": FORMAT, "seed": str(fit.seed), "versions": json.dumps(versions)})
    groups = {"/": root, "bayescr": xr.Dataset(arrays), **(core_groups(fit._posterior) if fit._posterior else {})}
    packed = {"zlib": True, "fletcher32": True}
    encoding = {f"/{name}": dict.fromkeys(group.data_vars, packed) for name, group in groups.items() if name != "/"}
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {os.strerror(error.errno) if error.errno else error}. Check the folder."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What `save` stored."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"Cannot open {path}: there is no such file.")
    try:
        with xr.open_dataset(file, engine="h5netcdf") as root:
            number, versions = root.attrs.get("bayescr_format"), root.attrs.get("versions", "{}")
        if number is None:
            raise DataError(f"{path} is a netCDF file, but not a fit saved by bayescr.")
        if number > FORMAT:
            raise DataError(
                f"{path} is in format {number}, from a newer bayescr ({json.loads(versions).get('bayescr')}); "
                f"this one reads up to format {FORMAT}. Upgrade bayescr."
            )
        arrays = xr.load_dataset(file, engine="h5netcdf", group="bayescr")
        contents = _unpack(json.loads(arrays["contents"].to_numpy().tobytes()), arrays)
        if number == 1:
            contents |= {"legacy": True, "fineness": 0, "options": format1.translate(contents["options"])}
        return contents
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise DataError(
            f"{path} is truncated, damaged or not a saved fit ({str(error)[:120]}). Copy it again, or refit."
        ) from None
