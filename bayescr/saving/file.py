"""A fit's document in one netCDF file, beside groups that ArviZ reads.

A change to the document's fields or their meaning needs a new FORMAT, and a migration in `read`.
"""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from bayescr import __version__
from bayescr.errors import DataError, ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.posterior.groups import core_groups
from bayescr.saving.document import write_document
from bayescr.saving.format1 import migrate
from bayescr.saving.values import Document, Variables, put_arrays_back, set_arrays_aside

FORMAT = 2
PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "xarray")
PACKED = {"zlib": True, "fletcher32": True}  # compressed, with a checksum


def _own_group(document: Document) -> xr.Dataset:
    variables: Variables = {}
    text = json.dumps(set_arrays_aside(document, variables))
    group = xr.Dataset({"document": ("byte", np.frombuffer(text.encode(), np.uint8))})
    return group.assign(
        {name: ([f"{name}_{axis}" for axis in range(values.ndim)], values) for name, values in variables.items()}
    )


def _write(groups: Mapping[str, xr.Dataset], path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that an earlier file is never left half written."""
    encoding = {f"/{name}": dict.fromkeys(group.data_vars, PACKED) for name, group in groups.items() if name != "/"}
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DataError(f"Cannot write {path}: {reason}. Check the folder.") from None
    finally:
        if partial.exists():
            partial.unlink()


def save(
    estimates: Estimates, settings: Mapping[str, object], warnings: list[str], path: str | os.PathLike[str]
) -> None:
    """Write a fit."""
    versions = {"bayescr": __version__} | {name: version(name) for name in PACKAGES}
    root = xr.Dataset(attrs={"bayescr_format": FORMAT, "seed": str(estimates.seed), "versions": json.dumps(versions)})
    groups = {"/": root, "bayescr": _own_group(write_document(estimates, settings, warnings))}
    if estimates.posterior is not None:
        groups |= core_groups(estimates.posterior)
    _write(groups, path)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Whatever goes wrong while a file's contents are taken apart is a fault of the file."""
    try:
        yield
    except (DataError, ModelError):
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise DataError(
            f"{path} is truncated, damaged or not a saved fit ({str(error)[:120]}). Copy it again, or refit."
        ) from None


def read(path: str | os.PathLike[str]) -> Document:
    """The document in a file of any format so far, as today's format has it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"Cannot open {path}: there is no such file.")
    with reading(path):
        with xr.open_dataset(file, engine="h5netcdf") as root:
            number, versions = root.attrs.get("bayescr_format"), root.attrs.get("versions", "{}")
        if number is None:
            raise DataError(f"{path} is a netCDF file, but not a fit saved by bayescr.")
        if number > FORMAT:
            raise DataError(
                f"{path} is in format {number}, from a newer bayescr ({json.loads(versions).get('bayescr')}); "
                f"this one reads up to format {FORMAT}. Upgrade bayescr."
            )
        group = xr.load_dataset(file, engine="h5netcdf", group="bayescr")
        variables = {str(name): values.to_numpy() for name, values in group.items()}
        if number == 1:
            return migrate(json.loads(variables["contents"].tobytes()), variables)
        return put_arrays_back(json.loads(variables["document"].tobytes()), variables)
