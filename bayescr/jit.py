"""Numba compilation with a disk cache that can be damaged, shared or read-only without harm."""

import contextlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.caching import FunctionCache

from bayescr.progress import say


@cache
def _announce(module: str) -> None:
    say(f"compiling {module.removeprefix('bayescr.')}; this takes a few seconds, once per installation")


class _ForgivingCache(FunctionCache):
    """A cache for which any failure means compiling again."""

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
