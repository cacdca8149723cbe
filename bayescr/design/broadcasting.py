"""Work with arrays that broadcast against a parameter's cells, without ever filling out all the cells."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescr.design.space import Variable


def common_shape(words: Iterable[Variable], ndim: int) -> tuple[int, ...]:
    """The smallest shape with `ndim` axes to which all the words broadcast."""
    return np.broadcast_shapes((1,) * ndim, *(word.values.shape for word in words))


def gather(array: ArrayLike, shape: tuple[int, ...], where: tuple[NDArray, ...]) -> NDArray:
    """Elements of an array that broadcasts to `shape`."""
    return np.broadcast_to(array, shape)[where]


def reduce_to(mask: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Whether any cell is set, over the axes on which `shape` is 1."""
    flat_axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return np.broadcast_to(mask.any(flat_axes, keepdims=True), shape)
