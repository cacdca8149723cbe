"""Open a saved fit."""

import os

from bayescr import storage
from bayescr.models import family
from bayescr.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote, with its model and data. Nothing in the file is run as code."""
    stored = storage.read(path)
    model = family(stored["family"])._restored(stored["data"], stored["options"], stored["legacy"], stored["fineness"])
    fit = model._fit_type(model, stored["maximum"], stored["posterior"], stored["settings"])
    fit.warnings = stored["warnings"]
    return fit
