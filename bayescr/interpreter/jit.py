"""Numba compilation with a disk cache that can be damaged, shared or read-only without harm."""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import ParamSpec, SupportsInt, TypeVar, cast

import numba
import numpy as np
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from bayescr.progress import say

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# In a kernel, any integer as one of 64 bits, so that a function that it calls is compiled only once.
whole = cast(Callable[[SupportsInt], int], np.int64)


@cache
def _announce(module: str) -> None:
    say(f"compiling {module.removeprefix('bayescr.')}; this takes a few seconds, once per installation")


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).hexdigest()


def _imported_by(namespace: Mapping[str, object]) -> set[str]:
    names = set()
    for value in namespace.values():
        if isinstance(value, ModuleType):
            names.add(value.__name__)
        else:
            names.add(getattr(value, "__module__", None) or "")
    return {name for name in names if name.startswith("bayescr.")}


def modules_used(function: Callable) -> list[str]:
    """The modules of bayescr that a function's file imports or takes a function or a class from, and theirs in turn."""
    found = _imported_by(function.__globals__)
    waiting = list(found)
    while waiting:
        further = _imported_by(vars(sys.modules[waiting.pop()])) - found
        found |= further
        waiting += further
    return sorted(found)


class _ForgivingCache(FunctionCache):
    """A cache for which any failure means compiling again."""

    def _index_key(self, sig: Signature, codegen: Codegen) -> tuple[Hashable, ...]:
        """Numba watches only a function's own file, though code from the files that it imports is compiled in."""
        digests = [_digest(name) for name in modules_used(self._py_func)]
        return (*super()._index_key(sig, codegen), *digests)

    def load_overload(self, sig: Signature, target_context: BaseContext) -> CompileResult | None:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce(self._py_func.__module__)
        return found

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def jit(**options: bool | str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Compile a function that releases the GIL and divides by zero as NumPy does. The options are Numba's."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        with contextlib.suppress(RuntimeError):  # no writable folder
            compiled._cache = _ForgivingCache(function)  # noqa: SLF001 (Numba has no public way to choose a cache)
        return compiled

    return decorate


# For a function that only other compiled functions call, and that allocates nothing. It compiles in half the time.
inner = jit(_nrt=False, no_cpython_wrapper=True)


def c_function(function: Callable[..., int], signature: Signature) -> CFunc:
    """Compile a function that C can call, with the same cache."""
    compiled = CFunc(function, (signature.args, signature.return_type), locals={}, options={"error_model": "numpy"})
    with contextlib.suppress(RuntimeError):  # no writable folder
        compiled._cache = _ForgivingCache(function)  # noqa: SLF001 (Numba has no public way to choose a cache)
    compiled.compile()
    return compiled
