"""Arrays in ArviZ data that are worked out when their values are first asked for."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing


class _Later(BackendArray):
    """xarray's way to read from a file on demand, with a function in place of the file."""

    def __init__(self, shape: tuple[int, ...], make: Callable[[], NDArray], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._make, self._values = make, np.zeros(0)

    def _read(self, key: tuple) -> NDArray:
        if self._values.shape != self.shape:
            self._values = np.asarray(self._make(), self.dtype)
        return self._values[key]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def __deepcopy__(self, memo: dict) -> "_Later":
        return self  # it is never changed

    def __reduce__(self) -> tuple[object, ...]:
        return _Later, (self.shape, self._read((...,)).copy, self.dtype)


def later(
    dims: tuple[str, ...], shape: tuple[int, ...], make: Callable[[], NDArray], dtype: DTypeLike = float
) -> xr.Variable:
    """A variable of this shape, whose values `make` gives when they are first needed."""
    return xr.Variable(dims, indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Later(shape, make, dtype))))
