"""A PyTensor operation that works out its own derivatives, which every sum over a mask is."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Apply, Op, Variable

# The outputs, and the function that turns derivatives with respect to them into those for the inputs.
WithPullback: TypeAlias = tuple[list[NDArray], Callable[..., list[NDArray]]]
LOG_SEEN_AT_MOST = -1e-15


class Summed(Op):
    """From some arrays to each record's log-probability and log p*."""

    n_records: int

    @abstractmethod
    def value_and_pullback(self, *inputs: NDArray) -> WithPullback:
        """The outputs, and their pullback."""

    def make_node(self, *inputs: Variable) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(self.n_records,)) for _ in range(2)]
        return Apply(self, [pt.as_tensor(variable) for variable in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[NDArray], output_storage: list[list[NDArray | None]]) -> None:
        outputs, _ = self.value_and_pullback(*inputs)
        for cell, output in zip(output_storage, outputs):
            cell[0] = output

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], output_grads: Sequence[Variable]
    ) -> list[Variable]:
        unused = pt.zeros(self.n_records)  # the seed of an output that the cost does not depend on
        seeds = [seed if isinstance(seed.type, pt.TensorType) else unused for seed in output_grads]
        return _Gradient(self).make_node(*inputs, *seeds).outputs

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback

    def out_of_range(self, *inputs: NDArray) -> WithPullback | None:
        """NaN with no slope, if the detection parameters, which come first, or any other input cannot be used."""
        if np.abs(inputs[0][:, 1:]).max() < 1e4 and np.isfinite(sum(array.sum() for array in inputs)):
            return None
        unknown = np.full(self.n_records, np.nan)
        return [unknown, unknown], lambda *seeds: [np.zeros(array.shape) for array in inputs]


class _Gradient(Op):
    """From a sum's inputs and the seeds of its two outputs, to the derivatives for those inputs."""

    def __init__(self, of: Summed) -> None:
        self.of = of

    def make_node(self, *inputs: Variable) -> Apply:
        tensors = [pt.as_tensor(variable) for variable in inputs]
        return Apply(self, tensors, [tensor.type() for tensor in tensors[:-2]])

    def perform(self, node: Apply, inputs: Sequence[NDArray], output_storage: list[list[NDArray | None]]) -> None:
        _, pullback = self.of.value_and_pullback(*inputs[:-2])
        for cell, derivative in zip(output_storage, pullback(*inputs[-2:])):
            cell[0] = derivative
