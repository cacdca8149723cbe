"""Walk a PyTensor graph and record it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import io_toposort
from pytensor.raise_op import CheckAndRaise

from bayescr.errors import ModelError
from bayescr.interpreter.kernels import ADD, FROZEN, MUL
from bayescr.interpreter.outside import Nodes, by_itself, by_pytensor, perform, refusal
from bayescr.interpreter.recorder import SIMPLIFY, Recorder
from bayescr.interpreter.run import Pullback, Tape, split
from bayescr.interpreter.scalars import REDUCTIONS, SCALARS, same_in_floats, switch
from bayescr.limits import check_limit

# Operations that only move elements about, and how many of their inputs are those elements.
_MOVES = dict.fromkeys(
    ["DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc", "Split"], 1
) | dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], 2)
_PASSES = {"SpecifyShape", "ViewOp", "DeepCopyOp"}
_NO_GRADIENT = {"ZeroGrad", "DisconnectedGrad"}
_OWN_GRADIENT = ("lop_overrides", "grad_overrides", "pullback_overrides")


def _flat(arrays: Sequence[NDArray]) -> NDArray:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=float)


def _plain(value: Any) -> Any:
    return value.at if isinstance(value, Nodes) else value


def _is_dot(op: Any) -> bool:
    return type(getattr(op, "core_op", op)).__name__ == "Dot"


def _numbers_needed(op: Any, values: list[Any]) -> int:
    """The size of the largest array that an operation makes, if that can be far larger than its inputs."""
    if isinstance(op, pt.elemwise.Elemwise):
        return math.prod(map(max, zip(*(np.shape(_plain(value)) for value in values))))
    if _is_dot(op):
        x, y = (np.shape(_plain(value)) for value in values)
        return math.prod(map(max, zip(x[:-2], y[:-2]))) * math.prod(x[-2:]) * y[-1]
    if type(op).__name__ == "Alloc":
        return math.prod(int(length) for length in values[1:] if not isinstance(length, Nodes))
    return 0


class _Tracer:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.called: dict[tuple[Any, bytes], list[NDArray]] = {}
        self.held = 0  # numbers in the results that are still needed

    def nodes(self, value: Any) -> NDArray:
        return value.at if isinstance(value, Nodes) else self.recorder.constant(value)

    def run(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        """The values of the outputs. Every other result is let go after its last use."""

        def value(variable: Any) -> Any:
            if variable in known:
                return known[variable]
            return variable.get_value() if hasattr(variable, "get_value") else variable.data

        order = io_toposort(list(known), outputs)
        uses = Counter([*outputs, *(variable for node in order for variable in node.inputs)])
        sizes: dict[Any, int] = {}
        for node in order:
            values = [value(variable) for variable in node.inputs]
            needed = _numbers_needed(node.op, values)
            check_limit("numbers in one array of a model", needed, SIMPLIFY, ModelError)
            check_limit("numbers held while a model is prepared", self.held + needed, SIMPLIFY, ModelError)
            for variable, result in zip(node.outputs, self.apply(node, values)):
                known[variable], sizes[variable] = result, getattr(_plain(result), "size", 0)
                self.held += sizes[variable]
            for variable in node.inputs:
                uses[variable] -= 1
                if not uses[variable] and variable in sizes:
                    self.held -= sizes.pop(variable)
                    del known[variable]
        self.held -= sum(sizes.values())
        return [value(output) for output in outputs]

    def apply(self, node: Any, values: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if name in _PASSES:
            return values[:1]
        if isinstance(op, CheckAndRaise):
            return [self.checked(node, values)]
        if isinstance(op, OpFromGraph) and not any(getattr(op, word, None) for word in _OWN_GRADIENT):
            return self.run(op.inner_outputs, dict(zip(op.inner_inputs, values)))
        fill = type(getattr(op, "scalar_op", None)).__name__ == "Second"  # its first input gives only a shape
        if name in ("Shape", "Shape_i") or not any(isinstance(value, Nodes) for value in values[fill:]):
            return perform(node, [_plain(value) for value in values])
        if name in ("ScalarFromTensor", "TensorFromScalar"):
            return values
        if any(getattr(variable.type, "dtype", "").startswith("complex") for variable in (*node.inputs, *node.outputs)):
            raise refusal(op, "works on complex numbers")
        results = self.inside(node, name, values) or self.outside(node, values)
        return [Nodes(np.asarray(result)) for result in results]

    def checked(self, node: Any, values: list[Any]) -> Any:
        """A value, if its conditions hold. A distribution with impossible parameters gives -inf, as in PyMC.

        Any other check raises its own error if it always fails, and otherwise gives NaN where it fails.
        """
        result, *conditions = values
        impossible = getattr(node.op, "can_be_replaced_by_ninf", False)
        for condition in conditions:
            if not isinstance(condition, Nodes):
                if np.all(condition):
                    continue
                if not impossible:
                    raise node.op.exc_type(node.op.msg)
            otherwise = self.recorder.constant(-np.inf if impossible else np.nan)
            result = Nodes(switch(self.recorder, self.nodes(condition), self.nodes(result), otherwise))
        return result

    def inside(self, node: Any, name: str, values: list[Any]) -> list[NDArray] | None:
        """Record an operation that the interpreter can do."""
        op, r = node.op, self.recorder
        if name in _NO_GRADIENT:
            return [r.emit(FROZEN, values[0].at)]
        if name in _MOVES and getattr(op, "set_instead_of_inc", True):
            moved, places = values[: _MOVES[name]], values[_MOVES[name] :]
            if any(isinstance(place, Nodes) for place in places):
                return None
            return perform(node, [self.nodes(value) for value in moved] + places)
        if name == "MakeVector":
            return [np.array([self.nodes(value) for value in values])]
        if name == "Join":
            axis, parts = (op.axis, values) if hasattr(op, "axis") else (int(values[0]), values[1:])
            return [np.concatenate([self.nodes(part) for part in parts], axis)]
        scalar = "Dot" if _is_dot(op) else type(getattr(op, "scalar_op", op)).__name__
        if scalar != "Dot" and scalar not in SCALARS:
            return None
        if not same_in_floats(scalar, [np.dtype(x.type.dtype) for x in node.inputs], np.dtype(node.out.type.dtype)):
            return None
        if isinstance(op, pt.elemwise.CAReduce):
            if scalar not in REDUCTIONS:
                return None
            x = values[0].at
            axes = tuple(range(x.ndim)) if op.axis is None else op.axis
            x = np.moveaxis(x, axes, range(-len(axes), 0))
            kept, summed = x.shape[: x.ndim - len(axes)], x.shape[x.ndim - len(axes) :]
            return [r.reduce(REDUCTIONS[scalar], x.reshape(*kept, math.prod(summed)))]
        if scalar == "Dot":
            x, y = map(self.nodes, values)
            return [r.reduce(ADD, r.emit(MUL, x[..., :, None, :], np.swapaxes(y, -1, -2)[..., None, :, :]))]
        return [SCALARS[scalar](r, *map(self.nodes, values))]

    def outside(self, node: Any, values: list[Any]) -> list[NDArray]:
        """Record a call to an operation's own `value_and_pullback`, or else to PyTensor."""
        op, own = node.op, hasattr(node.op, "value_and_pullback")
        function = by_itself(op, values) if own else by_pytensor(node, values)
        inputs = [value.at for value in values if isinstance(value, Nodes)]
        shapes_in = [array.shape for array in inputs]
        shapes_out: list[tuple[int, ...]] = []

        def run(x: NDArray) -> tuple[NDArray, Pullback]:
            outputs, pullback = function(*split(x, shapes_in))
            shapes = [np.shape(output) for output in outputs]
            if not shapes_out:
                shapes_out.extend(shapes)
            if shapes != shapes_out:
                raise refusal(op, "has a result whose shape depends on the parameters")
            return _flat(outputs), lambda seed: _flat(pullback(*split(seed, shapes_out)))

        key = (op, _flat([self.nodes(value) for value in values]).tobytes()) if own else (function, b"")
        if key not in self.called:
            self.called[key] = split(self.recorder.call(run, _flat(inputs)), shapes_out)
        return self.called[key]


def record(
    inputs: Mapping[Any, tuple[int, ...]],
    outputs: Sequence[Any],
    given: Mapping[Any, NDArray] | None = None,
    total: bool = False,
) -> Tape:
    """Record `outputs` as a function of `inputs`, which have the given shapes and are joined into one vector.

    `given` fixes other variables. `total` says that the one output is a sum whose terms may be gathered.
    """
    recorder = Recorder(sum(map(math.prod, inputs.values())))
    tracer = _Tracer(recorder)
    known = {variable: Nodes(at) for variable, at in zip(inputs, split(recorder.inputs, list(inputs.values())))}
    try:
        results = tracer.run([pt.as_tensor(output) for output in outputs], {**known, **(given or {})})
        nodes = [tracer.nodes(result) for result in results]
        return recorder.finish([recorder.flattened(nodes[0])] if total else nodes)
    except MemoryError:
        raise ModelError(f"This model needs more memory than is free. {SIMPLIFY}") from None
