"""A recorded graph as one PyTensor operation, so that the user's model compiles in a moment however large ours is."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Apply, Op, Variable

from bayescr.design.tensors import Tensor
from bayescr.observing.density import Density

Storage = list[list[NDArray | None]]


class Recorded(Op):
    """From the state to the outputs of one of a density's tapes, joined in a vector."""

    def __init__(self, density: Density, purpose: str) -> None:
        self.density, self.purpose = density, purpose

    def __str__(self) -> str:
        return f"{self.density.setup.recipe.family} {self.purpose}"

    def make_node(self, *inputs: Variable) -> Apply:
        length = len(self.density.tape(self.purpose).outputs)
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=(length,))])

    def of(self, state: Tensor) -> Tensor:
        """The outputs at a state."""
        return pt.as_tensor(self.make_node(state).outputs[0])

    def perform(self, node: Apply, inputs: Sequence[NDArray], storage: Storage) -> None:
        with np.errstate(all="ignore"):
            outputs = self.density.tape(self.purpose).at(inputs[0])
        storage[0][0] = np.concatenate([np.ravel(output) for output in outputs])

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], seeds: Sequence[Variable]
    ) -> list[Variable]:
        """The derivatives with respect to the state, given those with respect to the outputs."""
        return _Gradient(self).make_node(inputs[0], seeds[0]).outputs

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback  # type: ignore[assignment]


class _Gradient(Op):
    def __init__(self, recorded: Recorded) -> None:
        self.recorded = recorded

    def __str__(self) -> str:
        return f"gradient of {self.recorded}"

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[NDArray], storage: Storage) -> None:
        state, weights = inputs
        with np.errstate(all="ignore"):
            storage[0][0] = self.recorded.density.tape(self.recorded.purpose).weighted_gradient(state, weights)
