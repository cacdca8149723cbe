"""An analysis as plain data: from a TOML model file or the command line to a fit."""

import inspect
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bayescr import datasets
from bayescr.errors import DataError, ModelError, suggest
from bayescr.io.read import read
from bayescr.io.spatial import read_spatial
from bayescr.io.text import decode, read_bytes

FORMAT = 1


def _known(section: Any, keys: Any, where: str) -> dict[str, Any]:
    if not isinstance(section, Mapping):
        raise ModelError(f"{where} must be a table of keys and values, not {section!r}.")
    for key in section:
        if key not in keys:
            raise ModelError(f"{where} has the unknown key {key!r}. {suggest(key, keys)}")
    return dict(section)


def _call(function: Callable[..., Any], first: list[Any], section: Mapping[str, Any], where: str) -> Any:
    """Call with a section's keys, which must be the function's own, and whose values must be of a usable kind."""
    arguments = _known(section, list(inspect.signature(function).parameters)[len(first) :], where)
    try:
        return function(*first, **arguments)
    except (DataError, ModelError):
        raise
    except (TypeError, ValueError, AttributeError, IndexError, KeyError) as error:
        if not arguments:
            raise
        raise ModelError(
            f"{where}: one of {arguments} may be of the wrong kind ({type(error).__name__}: {error}). "
            f"See the help for {function.__name__}."
        ) from error


def load_data(section: Mapping[str, Any], folder: Path, where: str) -> Any:
    """The data that a [data] section names. Paths are relative to `folder`."""
    options = dict(section)
    if "dataset" in options:
        return datasets.load(str(_known(options, ["dataset"], where)["dataset"]))
    if "file" not in options:
        _known(
            options,
            ["file", "dataset", *inspect.signature(read).parameters, *inspect.signature(read_spatial).parameters],
            where,
        )
        raise ModelError(f'{where} needs file = "..." or dataset = "...".')

    def located(value: Any) -> Any:
        if isinstance(value, list | dict):
            return (
                [*map(located, value)]
                if isinstance(value, list)
                else {key: located(item) for key, item in value.items()}
            )
        return folder / Path(str(value)).expanduser()

    file = located(str(options.pop("file")))
    options |= {key: located(options[key]) for key in ("traps", "habitat") if key in options}
    return _call(read_spatial if "traps" in options else read, [file], options, where)


def run(analysis: Mapping[str, Any], folder: Path, source: str) -> Any:
    """Read the data, build the model and fit it."""
    from bayescr.catalogue import family

    sections = _known(analysis, ["format", "title", "data", "model", "priors", "fit"], source)
    for name in ("data", "model", "priors", "fit"):
        sections[name] = _known(sections.get(name, {}), sections.get(name), f"{source}, [{name}]")
    options = sections["model"] | ({"priors": sections["priors"]} if sections["priors"] else {})
    if "family" not in options:
        raise ModelError(
            f'{source}, [model] needs a family, such as family = "CJS". It has: {", ".join(options) or "nothing"}.'
        )
    kind = family(options.pop("family"))
    model = _call(kind, [load_data(sections["data"], folder, f"{source}, [data]")], options, f"{source}, [model]")
    return _call(model.fit, [], sections["fit"], f"{source}, [fit]")


def read_model_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A model file's contents, with its format checked."""
    try:
        analysis = tomllib.loads(decode(read_bytes(path), str(path), None, []))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"{path} is not valid TOML: {error}.") from None
    number = analysis.get("format")
    if number != FORMAT:
        newer = isinstance(number, int) and number > FORMAT
        raise ModelError(
            f"{path} is in format {number}, from a newer bayescr. Upgrade bayescr."
            if newer
            else f"{path} must start with the line: format = {FORMAT}"
        )
    return analysis
