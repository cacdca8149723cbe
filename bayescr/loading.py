"""Open a saved fit."""

import os
from dataclasses import fields

import numpy as np

from bayescr.catalogue import find_family
from bayescr.errors import ModelError, listing
from bayescr.fitting.estimates import Estimates
from bayescr.interpreter.untraced import untraced
from bayescr.model.base import Model
from bayescr.model.registry import is_built_in
from bayescr.results.fit import Fit
from bayescr.saving.data import read_data
from bayescr.saving.document import read_conventions, read_estimates
from bayescr.saving.file import read, reading
from bayescr.twin.laplace import Laplace


def _registered(name: str, arguments: list[str], path: str | os.PathLike[str]) -> type[Model]:
    """The family that a file names, which must take the arguments that the file has."""
    kind = find_family(name)
    if kind is None:
        raise ModelError(
            f"{path} is a fit of the family {name!r}, which is not registered. Import the module that defines it with "
            "@bayescr.extend.register, and load again. bayescr never imports what a file names."
        )
    unknown = [argument for argument in arguments if argument not in {option.name for option in fields(kind)}]
    if unknown:
        raise ModelError(
            f"{path} gives {name} the arguments {listing(unknown)}, which it does not take. "
            "Use the version of the family that made it, or refit."
        )
    return kind


def _changed_since(estimates: Estimates) -> list[str]:
    """An outside family may have been edited, and then its stored estimates are not those of its likelihood."""
    if estimates.maximum is None:
        return []
    function, x = estimates.twin.function(), estimates.maximum.x
    now, _ = function(x[function.outer] if isinstance(function, Laplace) else x)
    then = estimates.maximum.loglik
    if np.isclose(now, then, rtol=1e-7, atol=1e-3):
        return []
    return [
        f"The family {estimates.setup.recipe.family} has changed since this fit was saved: its log-likelihood at the "
        f"MLE was {then:.3f}, and is now {now:.3f}. The summary is as it was, but refit before you do more with it."
    ]


def load(path: str | os.PathLike[str]) -> Fit[Model]:
    """The fit that `Fit.save` wrote, with its model and data. Nothing in the file is run as code, or imported."""
    document = read(path)
    with reading(path):
        arguments = dict(document["model"]["arguments"])
        kind = _registered(str(document["model"]["family"]), list(arguments), path)
        data, conventions = read_data(document["data"]), read_conventions(document)
        settings, warnings = dict(document["settings"]), list(document["warnings"])
    model = kind.restored(data, arguments, conventions)
    with untraced():
        with reading(path):
            estimates = read_estimates(document, model.setup)
        if not is_built_in(kind):
            warnings += _changed_since(estimates)
    fit = model.result(model, estimates, settings)
    fit.warnings = warnings
    return fit
