"""Operations that the interpreter leaves to others: to PyTensor, or to their own `value_and_pullback`."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Apply, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.utils import MethodNotDefined
from pytensor.link.vm import VMLinker

from bayescr.interpreter.operations import Refusal, name_of
from bayescr.interpreter.untraced import untraced


@dataclass
class Nodes:
    """An array that depends on the inputs, as the numbers of its nodes on the tape."""

    at: NDArray

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.at.shape


# What a variable holds while a graph is recorded: nodes, or a plain value that is known already.
Value: TypeAlias = Nodes | NDArray
# From the derivatives with respect to each result to those with respect to each input.
ArrayPullback: TypeAlias = Callable[..., Sequence[NDArray]]
# From the arrays that vary to the results and their pullback.
Work: TypeAlias = Callable[..., tuple[Sequence[NDArray], ArrayPullback]]


@runtime_checkable
class SelfDifferentiating(Protocol):
    """An operation that gives its results and their pullback in one call, so that they can share work."""

    value_and_pullback: Work


@runtime_checkable
class Divisible(Protocol):
    """A self-differentiating operation that has less to do when some of its outputs are not used."""

    def for_outputs(self, used: Sequence[bool]) -> SelfDifferentiating:
        """What gives the outputs that are used. The others need only have their shapes."""


# Unlike the plain Python linker, this one can run an operation that is lazy, such as ifelse.
_UNCOMPILED = Mode(VMLinker(use_cloop=False, c_thunks=False), optimizer="None")
# Operations with inputs whose values set the shape of the result, and the first such input.
_SHAPED_BY = {"Nonzero": 0, "Unique": 0, "ARange": 0, "Eye": 0, "Reshape": 1, "Alloc": 1, "Split": 1, "Repeat": 1}


def _function(inputs: list[Variable], outputs: list[Variable]) -> Callable[..., list[NDArray]]:
    with untraced():
        return pytensor.function(inputs, outputs, _UNCOMPILED, on_unused_input="ignore", allow_input_downcast=True)


def perform(node: Apply, values: Sequence[NDArray]) -> list[NDArray]:
    """An operation's results for plain values."""
    is_ifelse = type(node.op).__name__ == "IfElse"  # the class moves between releases of PyTensor
    with np.errstate(all="ignore"):
        if isinstance(node.op, HasInnerGraph) or is_ifelse:  # these have no `perform`
            inputs = [variable.type() for variable in node.inputs]
            return _function(inputs, node.op.make_node(*inputs).outputs)(*values)
        storage: list[list] = [[None] for _ in node.outputs]
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, values, storage)
    return [cell[0] for cell in storage]


def _shape_varies(node: Apply, values: Sequence[Value]) -> bool:
    """Whether the shape of a result depends on the inputs, as it does in x[x > 0]. A tape's shapes are fixed."""
    name = name_of(node.op)
    if name in _SHAPED_BY:
        return any(isinstance(value, Nodes) for value in values[_SHAPED_BY[name] :])
    if name not in ("Subtensor", "AdvancedSubtensor"):
        return False
    varying = [index for index, value in zip(node.inputs[1:], values[1:]) if isinstance(value, Nodes)]
    if not varying:
        return False
    parts = getattr(node.op, "idx_list", ())
    takes_a_range = any(isinstance(part, slice) and part != slice(None) for part in parts)
    return takes_a_range or any(index.type.dtype == "bool" for index in varying)


def _pullback_function(node: Apply, free: list[Variable]) -> Callable[..., list[NDArray]]:
    """From the free inputs and a seed for each output, to the derivatives with respect to those inputs."""
    outputs = [pt.as_tensor(output) for output in node.outputs]
    seeds = [pt.tensor(dtype="float64", shape=output.type.shape) for output in outputs]
    total = pt.add(*[(seed * output).sum() for seed, output in zip(seeds, outputs)], 0.0)
    derivatives = {variable: pt.zeros_like(variable, "float64") for variable in free}
    real = [variable for variable in free if variable.type.dtype.startswith("float")]
    if real:
        try:
            found = pytensor.grad(total, real, disconnected_inputs="ignore")
        except (NotImplementedError, MethodNotDefined, NullTypeGradError):
            raise Refusal.NO_GRADIENT.of(node.op) from None
        assert isinstance(found, list)  # one for each variable
        derivatives.update(zip(real, found))
    return _function([*free, *seeds], list(derivatives.values()))


def by_pytensor(node: Apply, values: Sequence[Value]) -> Work:
    """Evaluate and differentiate one unfamiliar operation with PyTensor, uncompiled."""
    if _shape_varies(node, values):
        raise Refusal.VARYING_SHAPE.of(node.op)
    if not all(hasattr(output.type, "dtype") for output in node.outputs):
        raise Refusal.NOT_NUMBERS.of(node.op)
    inputs = [
        old.type() if isinstance(value, Nodes) else old.type.make_constant(value)
        for old, value in zip(node.inputs, values)
    ]
    free = [variable for variable, value in zip(inputs, values) if isinstance(value, Nodes)]
    alone = node.op.make_node(*inputs)
    results = _function(free, alone.outputs)
    lock = threading.Lock()  # a PyTensor function keeps its inputs, so chains must take turns

    @cache
    def derivatives() -> Callable[..., list[NDArray]]:
        """Built on first use, since an operation with no gradient still has values."""
        return _pullback_function(alone, free)

    def work(*arrays: NDArray) -> tuple[list[NDArray], ArrayPullback]:
        def pullback(*seeds: NDArray) -> list[NDArray]:
            with lock:
                return derivatives()(*arrays, *seeds)

        with lock:
            return results(*arrays), pullback

    return work


def by_itself(op: SelfDifferentiating, values: Sequence[Value]) -> Work:
    """An operation's own `value_and_pullback`, as a function of the inputs that vary."""
    free = [place for place, value in enumerate(values) if isinstance(value, Nodes)]

    def work(*arrays: NDArray) -> tuple[Sequence[NDArray], ArrayPullback]:
        arguments = list(values)
        for place, array in zip(free, arrays):
            arguments[place] = array
        outputs, whole_pullback = op.value_and_pullback(*arguments)

        def pullback(*seeds: NDArray) -> list[NDArray]:
            derivatives = whole_pullback(*seeds)
            return [derivatives[place] for place in free]

        return outputs, pullback

    return work
