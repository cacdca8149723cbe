"""The differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

from collections.abc import Mapping
from typing import Any

import arviz
import xarray

ArviZData = Any  # InferenceData or DataTree, by the version of ArviZ


def as_idata(groups: Mapping[str, xarray.Dataset]) -> ArviZData:
    """ArviZ's own container for these xarray datasets."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))
