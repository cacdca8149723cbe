"""The settings of our dependencies, and the differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

import warnings
from collections.abc import Mapping
from typing import Any

from bayescr.design.untraced import untraced

__all__ = ["as_idata", "quiet_imports", "untraced"]


def quiet_imports() -> None:
    """ArviZ 0.23 announces its successor on import, which tells our users nothing."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


def as_idata(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container for these xarray datasets."""
    import arviz
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))
