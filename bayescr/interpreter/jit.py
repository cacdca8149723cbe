"""Numba compilation with a disk cache that can be damaged, shared or read-only without harm."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from bayescr.progress import say


@cache
def _announce(module: str) -> None:
    say(f"compiling {module.removeprefix('bayescr.')}; this takes a few seconds, once per installation")


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).hexdigest()


class _ForgivingCache(FunctionCache):
    """A cache for which any failure means compiling again."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches only a function's own file, though code from the files that it imports is compiled in."""
        names = {getattr(value, "__module__", None) or "" for value in self._py_func.__globals__.values()}
        sources = (_digest(name) for name in sorted(names) if name.startswith("bayescr."))
        return *super()._index_key(sig, codegen), *sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce(self._py_func.__module__)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that releases the GIL and divides by zero as NumPy does."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with contextlib.suppress(RuntimeError):  # no writable folder
            compiled._cache = _ForgivingCache(function)
        return compiled

    return decorate
