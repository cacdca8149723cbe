"""Operations that the interpreter leaves to others: to PyTensor, or to their own `value_and_pullback`."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.utils import MethodNotDefined

from bayescr.errors import ModelError
from bayescr.interpreter.untraced import untraced

# From the arrays that vary to the results, and a function from the results' derivatives to those of the arrays.
Work = Callable[..., tuple[list[NDArray], Callable[..., Any]]]

# Unlike the plain Python linker, this one can run an operation that is lazy, such as ifelse.
_UNCOMPILED = pytensor.compile.Mode(pytensor.link.vm.VMLinker(use_cloop=False, c_thunks=False), optimizer=None)
# Operations with inputs whose values set the shape of the result, and the first such input.
_SHAPED_BY = {"Nonzero": 0, "Unique": 0, "ARange": 0, "Eye": 0, "Reshape": 1, "Alloc": 1, "Split": 1, "Repeat": 1}


@dataclass
class Nodes:
    """An array that depends on the inputs. Anything else in a trace is a plain value."""

    at: NDArray


def refusal(op: Any, reason: str) -> ModelError:
    """The error for an operation that cannot be run."""
    return ModelError(f"The PyTensor operation {op} {reason}, so bayescr cannot run it. Sample to_pymc() with PyMC.")


def _function(inputs: list[Any], outputs: list[Any]) -> Callable[..., list[NDArray]]:
    with untraced():
        return pytensor.function(inputs, outputs, _UNCOMPILED, on_unused_input="ignore", allow_input_downcast=True)


def perform(node: Any, values: list[Any]) -> list[Any]:
    """An operation's results for plain values."""
    with np.errstate(all="ignore"):
        if isinstance(node.op, HasInnerGraph) or type(node.op).__name__ == "IfElse":  # these have no `perform`
            inputs = [variable.type() for variable in node.inputs]
            return _function(inputs, node.op.make_node(*inputs).outputs)(*values)
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, values, storage)
    return [cell[0] for cell in storage]


def _shape_varies(node: Any, values: list[Any]) -> bool:
    """Whether the shape of a result depends on the inputs, as it does in x[x > 0]. A tape's shapes are fixed."""
    name = type(node.op).__name__
    if name in _SHAPED_BY:
        return any(isinstance(value, Nodes) for value in values[_SHAPED_BY[name] :])
    if name not in ("Subtensor", "AdvancedSubtensor"):
        return False
    indices = [index for index, value in zip(node.inputs[1:], values[1:]) if isinstance(value, Nodes)]
    ranges = [part for part in getattr(node.op, "idx_list", ()) if isinstance(part, slice) and part != slice(None)]
    return any(index.type.dtype == "bool" or ranges for index in indices)


def by_pytensor(node: Any, values: list[Any]) -> Work:
    """Evaluate and differentiate one unfamiliar operation with PyTensor, uncompiled."""
    op = node.op
    if _shape_varies(node, values):
        raise refusal(op, "has a result whose shape depends on the parameters")
    if not all(hasattr(output.type, "dtype") for output in node.outputs):
        raise refusal(op, "gives something other than numbers, such as a random generator")
    inputs = [
        old.type() if isinstance(value, Nodes) else old.type.make_constant(value)
        for old, value in zip(node.inputs, values)
    ]
    free = [variable for variable, value in zip(inputs, values) if isinstance(value, Nodes)]
    outputs = op.make_node(*inputs).outputs
    value = _function(free, outputs)
    lock = threading.Lock()  # a PyTensor function keeps its inputs, so chains must take turns

    @cache
    def pullback() -> Callable[..., list[NDArray]]:
        """Built on first use, since an operation with no gradient still has values."""
        weights = [pt.tensor(dtype="float64", shape=pt.as_tensor(output).type.shape) for output in outputs]
        total = pt.add(*[(weight * output).sum() for weight, output in zip(weights, outputs)], 0.0)
        real = [variable for variable in free if variable.type.dtype.startswith("float")]
        try:
            found = dict(zip(real, pytensor.grad(total, real, disconnected_inputs="ignore") if real else []))
        except (NotImplementedError, MethodNotDefined, pytensor.gradient.NullTypeGradError):
            raise refusal(op, "has no gradient") from None
        return _function(free + weights, [found[x] if x in found else pt.zeros_like(x, "float64") for x in free])

    def work(*arrays: NDArray) -> tuple[list[NDArray], Callable[..., Any]]:
        def back(*seeds: NDArray) -> list[NDArray]:
            with lock:
                return pullback()(*arrays, *seeds)

        with lock:
            return value(*arrays), back

    return work


def by_itself(op: Any, values: list[Any]) -> Work:
    """An operation's own `value_and_pullback`, as a function of the inputs that vary."""
    free = [i for i, value in enumerate(values) if isinstance(value, Nodes)]

    def work(*arrays: NDArray) -> tuple[list[NDArray], Callable[..., Any]]:
        given = dict(zip(free, arrays))
        outputs, pullback = op.value_and_pullback(*(given.get(i, value) for i, value in enumerate(values)))
        return outputs, lambda *seeds: [part for i, part in enumerate(pullback(*seeds)) if i in given]

    return work
