"""An analysis as plain data: from a TOML model file or the command line to a fit."""

import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from bayescr import datasets
from bayescr.encounters.animals import Animals
from bayescr.encounters.studies import Studies
from bayescr.errors import DataError, ModelError, suggest
from bayescr.io.audit import audit
from bayescr.io.camtrap import is_package, read_camtrap
from bayescr.io.read import read, read_table
from bayescr.io.spatial import read_spatial
from bayescr.io.text import decode, read_bytes

if TYPE_CHECKING:
    from bayescr.results.fit import Fit

FORMAT = 1
SECTIONS = ("data", "model", "priors", "fit")
Result = TypeVar("Result")


def _table(section: object, where: str) -> dict[str, object]:
    if not isinstance(section, Mapping):
        raise ModelError(f"{where} must be a table of keys and values, not {section!r}.")
    return dict(section)


def _refuse_unknown(section: Mapping[str, object], known: Collection[str], where: str) -> None:
    for key in section:
        if key not in known:
            raise ModelError(f"{where} has the unknown key {key!r}. {suggest(key, known)}")


def _arguments_of(function: Callable[..., Result]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _call(function: Callable[..., Result], first: list[object], section: Mapping[str, object], where: str) -> Result:
    """Call with a section's keys, which must be the function's own, and whose values must be of a usable kind."""
    known = _arguments_of(function)[len(first) :]
    if "arguments" not in known:  # otherwise the function passes them on, and checks them itself
        _refuse_unknown(section, known, where)
    try:
        return function(*first, **section)
    except (DataError, ModelError):
        raise
    except (TypeError, ValueError, AttributeError, IndexError, KeyError) as error:
        if not section:
            raise
        raise ModelError(
            f"{where}: one of {section} may be of the wrong kind ({type(error).__name__}: {error}). "
            f"See the help for {function.__name__}."
        ) from error


def _located(value: object, folder: Path) -> object:
    """A path, or a list or table of them, relative to the folder."""
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    if isinstance(value, dict):
        return {key: _located(item, folder) for key, item in value.items()}
    return folder / Path(str(value)).expanduser()


def load_data(section: Mapping[str, object], folder: Path, where: str) -> Animals:
    """The data that a [data] section names, or several by name. Paths are relative to `folder`."""
    has_parts = section and not {"file", "dataset", "table"} & set(section)
    if has_parts and all(isinstance(part, Mapping) for part in section.values()):
        parts = {name: _table(part, where) for name, part in section.items()}
        return Studies.of({name: load_data(part, folder, f"{where}, {name}") for name, part in parts.items()})
    if "table" in section:
        options = dict(section)
        return _call(read_table, [_located(options.pop("table"), folder)], options, where)
    if "dataset" in section:
        _refuse_unknown(section, ["dataset"], where)
        return datasets.load(str(section["dataset"]))
    file, options = _file_and_arguments(section, folder, where)
    if "traps" in options:
        return _call(read_spatial, [file], options, where)
    if is_package(file):
        return _call(read_camtrap, [file], options, where)
    return _call(read, [file], options, where)


def audit_data(section: Mapping[str, object], folder: Path, where: str) -> pd.DataFrame:
    """The problems in the file that a [data] section names."""
    if "dataset" in section:
        raise DataError(f"{section['dataset']} is an example data set. Give a file to audit.")
    file, options = _file_and_arguments(section, folder, where)
    return _call(audit, [file], options, where)


def _file_and_arguments(section: Mapping[str, object], folder: Path, where: str) -> tuple[Path, dict[str, object]]:
    """A [data] section's file, and its reader's arguments, with paths relative to `folder`."""
    options = dict(section)
    if "file" not in options:
        _refuse_unknown(options, ["file", "dataset", *_arguments_of(read), *_arguments_of(read_spatial)], where)
        raise ModelError(f'{where} needs file = "..." or dataset = "...".')
    file = folder / Path(str(options.pop("file"))).expanduser()
    for key in ("traps", "habitat"):
        if key in options:
            options[key] = _located(options[key], folder)
    return file, options


def run(analysis: Mapping[str, object], folder: Path, source: str) -> "Fit":
    """Read the data, build the model and fit it."""
    from bayescr.catalogue import family  # noqa: PLC0415 (slow to import)

    _refuse_unknown(_table(analysis, source), ["format", "title", *SECTIONS], source)
    sections = {name: _table(analysis.get(name, {}), f"{source}, [{name}]") for name in SECTIONS}
    options = sections["model"]
    if sections["priors"]:
        options["priors"] = sections["priors"]
    if "family" not in options:
        given = ", ".join(options) or "nothing"
        raise ModelError(f'{source}, [model] needs a family, such as family = "CJS". It has: {given}.')
    kind = family(options.pop("family"))
    data = load_data(sections["data"], folder, f"{source}, [data]")
    model = _call(kind, [data], options, f"{source}, [model]")
    return _call(model.fit, [], sections["fit"], f"{source}, [fit]")


def read_model_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A model file's contents, with its format checked."""
    try:
        analysis = tomllib.loads(decode(read_bytes(path), str(path), None, []))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"{path} is not valid TOML: {error}.") from None
    number = analysis.get("format")
    if isinstance(number, int) and number > FORMAT:
        raise ModelError(f"{path} is in format {number}, from a newer bayescr. Upgrade bayescr.")
    if number != FORMAT:
        raise ModelError(f"{path} must start with the line: format = {FORMAT}")
    return analysis


def data_section(path: str | os.PathLike[str]) -> dict[str, object]:
    """The [data] section of a model file."""
    return _table(read_model_file(path).get("data", {}), f"{path}, [data]")
