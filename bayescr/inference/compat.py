"""The settings of our dependencies, and the differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

import gc
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pytensor


def quiet_imports() -> None:
    """ArviZ 0.23 announces its successor on import, which tells our users nothing."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


@contextmanager
def untraced() -> Iterator[None]:
    """Build graphs faster, with no stack trace for each variable and fewer garbage collections."""
    before = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        with pytensor.config.change_flags(traceback__limit=0):
            yield
    finally:
        gc.set_threshold(*before)


def as_idata(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container for these xarray datasets."""
    import arviz
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))
