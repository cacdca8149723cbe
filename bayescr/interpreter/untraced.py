"""Settings of the whole process that are changed while graphs are built, and put back afterwards."""

import gc
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pytensor
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

# PyTensor changes these itself for a moment, and restores the wrong value if two threads do so at once.
_FLAGS = ("traceback__limit", "mode", "compute_test_value", "warn_float64", "optdb__max_use_ratio", "cxx")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class _Settings:
    """The first thread to enter notes the settings, and the last to leave restores them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.inside = 0  # how many entries have not yet left

    def enter(self) -> None:
        with self.lock:
            if not self.inside:
                self.thresholds = gc.get_threshold()
                self.filters = warnings.filters
                self.flags = {name: getattr(pytensor.config, name) for name in _FLAGS if hasattr(pytensor.config, name)}
                self.threads: set[int] = set()
                if self.thresholds[0]:  # 0 means that the user has turned collection off
                    gc.set_threshold(max(50_000, self.thresholds[0]))
                pytensor.config.traceback__limit = 0
                # On matrices this small, BLAS's threads only take the cores from the chains.
                self.blas = _libraries().limit(limits=1, user_api="blas")
            self.inside += 1
            self.threads.add(threading.get_ident())

    def leave(self) -> None:
        with self.lock:
            self.inside -= 1
            if self.inside:
                return
            self.blas.restore_original_limits()
            gc.set_threshold(*self.thresholds)
            for name, value in self.flags.items():
                if getattr(pytensor.config, name) != value:
                    setattr(pytensor.config, name, value)
            if len(self.threads) > 1:  # catch_warnings, in pandas and others, has the same fault as those flags
                warnings.filters = self.filters


_SETTINGS = _Settings()


@contextmanager
def untraced() -> Iterator[None]:
    """Build graphs faster, with no stack trace for each variable and fewer garbage collections. Threads may overlap."""
    _SETTINGS.enter()
    try:
        yield
    finally:
        _SETTINGS.leave()
