"""Capture-recapture models: a PyMC posterior beside its maximum-likelihood twin.

Names are imported on first use, so that importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["DataError", "ModelError"],
    "io.read": ["read"],
    "io.spatial": ["read_spatial"],
    "io.write": ["write_inp"],
    "io.write_secr": ["write_secr"],
    "encounters.histories": ["Histories"],
    "encounters.spatial": ["SpatialCaptures"],
    "design.priors": ["between"],
    "models.closed": ["Closed", "Counts", "LogLinear", "Residents"],
    "models.open": ["CJS", "JollySeber", "POPAN", "Pradel", "Recovery", "RobustDesign"],
    "models.multistate": ["ClosedMultistate", "Multistate"],
    "models.spatial": ["SECR"],
    "models.survey": ["closed_models"],
    "models.planning": ["power", "study"],
    "results.fit": ["Fit"],
    "results.comparison": ["compare"],
    "loading": ["load"],
}
_MODULES = ["classical", "datasets"]

__all__ = [
    "CJS",
    "POPAN",
    "SECR",
    "Closed",
    "ClosedMultistate",
    "Counts",
    "DataError",
    "Fit",
    "Histories",
    "JollySeber",
    "LogLinear",
    "ModelError",
    "Multistate",
    "Pradel",
    "Recovery",
    "Residents",
    "RobustDesign",
    "SpatialCaptures",
    "between",
    "classical",
    "closed_models",
    "compare",
    "datasets",
    "load",
    "power",
    "read",
    "read_spatial",
    "study",
    "write_inp",
    "write_secr",
]

if TYPE_CHECKING:
    from bayescr import classical, datasets
    from bayescr.design.priors import between
    from bayescr.encounters.histories import Histories
    from bayescr.encounters.spatial import SpatialCaptures
    from bayescr.errors import DataError, ModelError
    from bayescr.io.read import read
    from bayescr.io.spatial import read_spatial
    from bayescr.io.write import write_inp
    from bayescr.io.write_secr import write_secr
    from bayescr.loading import load
    from bayescr.models.closed import Closed, Counts, LogLinear, Residents
    from bayescr.models.multistate import ClosedMultistate, Multistate
    from bayescr.models.open import CJS, POPAN, JollySeber, Pradel, Recovery, RobustDesign
    from bayescr.models.planning import power, study
    from bayescr.models.spatial import SECR
    from bayescr.models.survey import closed_models
    from bayescr.results.comparison import compare
    from bayescr.results.fit import Fit


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"bayescr.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"bayescr.{home}"), name)
    raise AttributeError(f"module 'bayescr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
