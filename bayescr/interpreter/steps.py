"""A step of a recursion whose graph is built once, however many times it is taken.

PyTensor takes about 0.2 ms to make a node, so a recursion of small steps costs more to build than to fit. A step also
stays whole if a user compiles the model: written out, a recursion can keep PyTensor's rewrites busy for many minutes.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor import TensorVariable

Step = Callable[..., Sequence[TensorVariable]]


@lru_cache(maxsize=64)
def _operation(step: Step, dimensions: tuple[int, ...], settings: tuple[Hashable, ...]) -> OpFromGraph:
    inputs = [pt.tensor(dtype="float64", shape=(None,) * number) for number in dimensions]
    return OpFromGraph([*inputs], list(step(*inputs, *settings)), inline=False, on_unused_input="ignore")


def take_step(
    step: Step, arrays: Sequence[TensorVariable | NDArray | float], *settings: Hashable
) -> list[TensorVariable]:
    """`step(*arrays, *settings)`, as one node. It gives two or more tensors, and must not broadcast an array's axis."""
    inputs = [pt.as_tensor(x if isinstance(x, TensorVariable) else np.asarray(x, float)) for x in arrays]
    return _operation(step, tuple(x.ndim for x in inputs), settings)(*inputs)
