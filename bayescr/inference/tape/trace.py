"""Walk a PyTensor graph and record it."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import io_toposort

from bayescr.design.priors import PLAIN
from bayescr.inference.tape.kernels import ADD, MUL
from bayescr.inference.tape.recorder import Recorder
from bayescr.inference.tape.run import Pullback, Tape, split
from bayescr.inference.tape.scalars import REDUCTIONS, SCALARS

# Operations that only move elements about, and how many of their inputs are those elements.
_MOVES = dict.fromkeys(
    ["DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc", "Split"], 1
) | dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], 2)
_PASSES = {
    "SpecifyShape", "ViewOp", "ZeroGrad", "DisconnectedGrad", "CheckAndRaise", "Assert", "CheckParameterValue",
    "DeepCopyOp",
}  # fmt: skip


@dataclass
class _Nodes:
    """An array that depends on the inputs. Anything else in a trace is a plain value."""

    at: NDArray


def _perform(node: Any, values: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, values, storage)
    return [cell[0] for cell in storage]


def _by_pytensor(node: Any, values: list[Any]) -> Callable[..., tuple[list[NDArray], Callable[..., Any]]]:
    """Evaluate and differentiate one unfamiliar operation with PyTensor's Python linker."""
    inputs = [
        old.type() if isinstance(value, _Nodes) else old.type.make_constant(value)
        for old, value in zip(node.inputs, values)
    ]
    free = [variable for variable, value in zip(inputs, values) if isinstance(value, _Nodes)]
    outputs = node.op.make_node(*inputs).outputs
    weights = [pt.tensor(dtype="float64", shape=output.type.shape) for output in outputs]
    total = pt.add(*[(weight * output).sum() for weight, output in zip(weights, outputs)], 0.0)
    gradients = pytensor.grad(total, free, disconnected_inputs="ignore")
    options = {"mode": PLAIN, "on_unused_input": "ignore", "allow_input_downcast": True}
    value = pytensor.function(free, outputs, **options)
    pullback = pytensor.function(free + weights, gradients, **options)
    lock = threading.Lock()  # a PyTensor function keeps its inputs, so chains must take turns

    def alone(function: Callable[..., Any], *arrays: NDArray) -> list[NDArray]:
        with lock:
            return function(*arrays)

    return lambda *arrays: (alone(value, *arrays), lambda *seeds: alone(pullback, *arrays, *seeds))


def _by_itself(op: Any, values: list[Any]) -> Callable[..., tuple[list[NDArray], Callable[..., Any]]]:
    """An operation's own `value_and_pullback`, as a function of the inputs that vary."""
    free = [i for i, value in enumerate(values) if isinstance(value, _Nodes)]

    def function(*arrays: NDArray) -> tuple[list[NDArray], Callable[..., Any]]:
        given = dict(zip(free, arrays))
        outputs, pullback = op.value_and_pullback(*(given.get(i, value) for i, value in enumerate(values)))
        return outputs, lambda *seeds: [part for i, part in enumerate(pullback(*seeds)) if i in given]

    return function


def _flat(arrays: Sequence[NDArray]) -> NDArray:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=float)


class _Tracer:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.called: dict[tuple[Any, bytes], list[NDArray]] = {}

    def nodes(self, value: Any) -> NDArray:
        return value.at if isinstance(value, _Nodes) else self.recorder.constant(value)

    def run(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        def value(variable: Any) -> Any:
            if variable in known:
                return known[variable]
            return variable.get_value() if hasattr(variable, "get_value") else variable.data

        for node in io_toposort(list(known), outputs):
            known.update(zip(node.outputs, self.apply(node, [value(v) for v in node.inputs])))
        return [value(output) for output in outputs]

    def apply(self, node: Any, values: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if name in _PASSES:
            return values[:1]
        if isinstance(op, OpFromGraph):
            return self.run(op.inner_outputs, dict(zip(op.inner_inputs, values)))
        fill = type(getattr(op, "scalar_op", None)).__name__ == "Second"  # its first input gives only a shape
        if name in ("Shape", "Shape_i") or not any(isinstance(value, _Nodes) for value in values[fill:]):
            return _perform(node, [v.at if isinstance(v, _Nodes) else v for v in values])
        if name in ("ScalarFromTensor", "TensorFromScalar"):
            return values
        results = self.inside(node, name, values) or self.outside(node, values)
        return [_Nodes(np.asarray(result)) for result in results]

    def inside(self, node: Any, name: str, values: list[Any]) -> list[NDArray] | None:
        """Record an operation that the interpreter can do."""
        op, r = node.op, self.recorder
        scalar = type(getattr(op, "scalar_op", op)).__name__
        if name in _MOVES and getattr(op, "set_instead_of_inc", True):
            moved = _MOVES[name]
            return _perform(node, [self.nodes(value) for value in values[:moved]] + values[moved:])
        if name == "MakeVector":
            return [np.array([self.nodes(value) for value in values])]
        if name == "Join":
            axis, parts = (op.axis, values) if hasattr(op, "axis") else (int(values[0]), values[1:])
            return [np.concatenate([self.nodes(part) for part in parts], axis)]
        if isinstance(op, pt.elemwise.CAReduce):
            if scalar not in REDUCTIONS:
                return None
            x = values[0].at
            axes = tuple(range(x.ndim)) if op.axis is None else op.axis
            x = np.moveaxis(x, axes, range(-len(axes), 0))
            kept, summed = x.shape[: x.ndim - len(axes)], x.shape[x.ndim - len(axes) :]
            return [r.reduce(REDUCTIONS[scalar], x.reshape(*kept, math.prod(summed)))]
        if scalar in SCALARS:
            return [SCALARS[scalar](r, *map(self.nodes, values))]
        if type(getattr(op, "core_op", op)).__name__ == "Dot":
            x, y = map(self.nodes, values)
            return [r.reduce(ADD, r.emit(MUL, x[..., :, None, :], np.swapaxes(y, -1, -2)[..., None, :, :]))]
        return None

    def outside(self, node: Any, values: list[Any]) -> list[NDArray]:
        """Record a call to an operation's own `value_and_pullback`, or else to PyTensor."""
        own = hasattr(node.op, "value_and_pullback")
        function = _by_itself(node.op, values) if own else _by_pytensor(node, values)
        inputs = [value.at for value in values if isinstance(value, _Nodes)]
        shapes_in = [array.shape for array in inputs]
        shapes_out: list[tuple[int, ...]] = []

        def run(x: NDArray) -> tuple[NDArray, Pullback]:
            outputs, pullback = function(*split(x, shapes_in))
            shapes_out[:] = [np.shape(output) for output in outputs]
            return _flat(outputs), lambda seed: _flat(pullback(*split(seed, shapes_out)))

        key = (node.op, _flat([self.nodes(value) for value in values]).tobytes()) if own else (function, b"")
        if key not in self.called:
            self.called[key] = split(self.recorder.call(run, _flat(inputs)), shapes_out)
        return self.called[key]


def record(
    inputs: Mapping[Any, tuple[int, ...]], outputs: Sequence[Any], given: Mapping[Any, NDArray] | None = None,
    total: bool = False,
) -> Tape:  # fmt: skip
    """Record `outputs` as a function of `inputs`, which have the given shapes and are joined into one vector.

    `given` fixes other variables. `total` says that the one output is a sum whose terms may be gathered.
    """
    recorder = Recorder(sum(map(math.prod, inputs.values())))
    tracer = _Tracer(recorder)
    known = {variable: _Nodes(at) for variable, at in zip(inputs, split(recorder.inputs, list(inputs.values())))}
    results = tracer.run([pt.as_tensor(output) for output in outputs], {**known, **(given or {})})
    nodes = [tracer.nodes(result) for result in results]
    return recorder.finish([recorder.flattened(nodes[0])] if total else nodes)
