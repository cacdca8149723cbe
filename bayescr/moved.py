"""Modules of release 0.1 that are now elsewhere. A program that imports from one still gets its names."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the modules that hold its names.
MOVED: dict[str, list[str]] = {
    "fit": ["results.fit"],
    "inference": [],
    "inference.tape": ["interpreter"],
    "jit": ["interpreter.jit"],
    "models": ["catalogue"],
    "models.base": ["model.base"],
    "models.closed": [
        "families.closed.model",
        "families.counts.model",
        "families.loglinear.model",
        "families.residents.model",
    ],
    "models.multistate": ["families.multistate.model"],
    "models.open": ["families.cjs.model", "families.popan.model", "families.recovery.model", "families.robust.model"],
    "models.planning": ["studies.study"],
    "models.spatial": ["families.spatial.model"],
    "models.spatial_fit": ["families.spatial.results.fit"],
    "models.survey": ["studies.closed_models"],
    "present.check_view": ["results.checks"],
    "present.comparison": ["results.comparison"],
    "simd": ["interpreter.simd"],
    "storage": ["saving.file"],
}


class _OldPaths:
    """A finder and a loader, as `import` needs them. Their base classes would double the time to import bayescr."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.startswith("bayescr.") and name.removeprefix("bayescr.") in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix("bayescr.")]:
            names = vars(importlib.import_module(f"bayescr.{home}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


def keep_old_paths() -> None:
    """Let `import` find the old modules."""
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.append(_OldPaths())
