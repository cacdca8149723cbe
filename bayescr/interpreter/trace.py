"""Walk a PyTensor graph and record it."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, Op, Variable
from pytensor.graph.traversal import io_toposort
from pytensor.graph.utils import MissingInputError
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise

from bayescr.errors import ModelError
from bayescr.interpreter import operations, repeats
from bayescr.interpreter.kernels import ADD, FROZEN, MUL
from bayescr.interpreter.operations import Refusal, name_of
from bayescr.interpreter.outside import (
    Divisible,
    Nodes,
    SelfDifferentiating,
    Value,
    Work,
    by_itself,
    by_pytensor,
    perform,
)
from bayescr.interpreter.recorder import SIMPLIFY, Recorder
from bayescr.interpreter.run import Pullback, Shape, Tape, split
from bayescr.limits import check_limit

# A mapping's keys must have exactly the declared type, so this stands for whichever kind of variable the caller has.
Input = TypeVar("Input", bound=Variable)
Given = TypeVar("Given", bound=Variable)

# Where an OpFromGraph keeps a gradient of its own, in one release of PyTensor or another.
_OWN_GRADIENT = ("lop_overrides", "grad_overrides", "pullback_overrides")


def _flat(arrays: Sequence[NDArray]) -> NDArray:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=float)


def _array(value: Value) -> NDArray:
    """An array with the value's shape: its nodes, or the value itself."""
    return value.at if isinstance(value, Nodes) else value


def _shape(value: Value) -> Shape:
    return getattr(value, "shape", ())  # a slice or a generator has none


def _varies(values: Sequence[Value]) -> bool:
    return any(isinstance(value, Nodes) for value in values)


def _value_of(variable: Variable, known: Mapping[Variable, Value]) -> Value:
    if variable in known:
        return known[variable]
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    if isinstance(variable, Constant):
        return variable.data
    raise MissingInputError(f"The outputs depend on {variable}, which is neither an input nor given.")


def _has_own_gradient(op: Op) -> bool:
    return isinstance(op, SelfDifferentiating) or any(getattr(op, word, None) for word in _OWN_GRADIENT)


def _is_divisible(node: Apply | None) -> bool:
    return node is not None and hasattr(node.op, "for_outputs")


def _is_complex(node: Apply) -> bool:
    dtypes = [getattr(variable.type, "dtype", "") for variable in (*node.inputs, *node.outputs)]
    return any(dtype.startswith("complex") for dtype in dtypes)


def _broadcast_size(shapes: Sequence[Shape]) -> int:
    return math.prod(max(lengths) for lengths in zip(*shapes))


def _numbers_needed(op: Op, values: Sequence[Value]) -> int:
    """The size of the largest array that an operation makes, if that can be far larger than its inputs."""
    if isinstance(op, Elemwise):
        return _broadcast_size([_shape(value) for value in values])
    name = name_of(op)
    if name == "Dot":
        left, right = (_shape(value) for value in values)
        return _broadcast_size([left[:-2], right[:-2]]) * math.prod(left[-2:]) * right[-1]
    if name == "Alloc":
        return math.prod(int(length) for length in values[1:] if not isinstance(length, Nodes))
    return 0


class _FlatWork:
    """Outside work as a tape calls it, on flat vectors. Its first call fixes the shapes of its results."""

    def __init__(self, op: Op, work: Work, input_shapes: list[Shape]) -> None:
        self.op = op
        self.work = work
        self.input_shapes = input_shapes
        self.output_shapes: list[Shape] = []

    def __call__(self, x: NDArray) -> tuple[NDArray, Pullback]:
        outputs, pullback = self.work(*split(x, self.input_shapes))
        shapes = [np.shape(output) for output in outputs]
        if not self.output_shapes:
            self.output_shapes = shapes
        if shapes != self.output_shapes:
            raise Refusal.VARYING_SHAPE.of(self.op)
        return _flat(outputs), lambda seed: _flat(pullback(*split(seed, shapes)))


class _Tracer:
    """Takes a graph's operations in order, and decides for each who runs it."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.called: dict[Hashable, list[NDArray]] = {}  # the results of each distinct `value_and_pullback`
        self.used: set[tuple[Op, int | None]] = set()  # the outputs of operations that anything uses
        self.held = 0  # numbers in the results that are still needed

    def nodes(self, value: Value) -> NDArray:
        return value.at if isinstance(value, Nodes) else self.recorder.constant(value)

    def run(self, outputs: Sequence[Variable], known: dict[Variable, Value]) -> list[Value]:
        """The values of the outputs. Every other result is let go after its last use."""
        order = io_toposort(list(known), outputs)
        uses = Counter(outputs)
        uses.update(variable for node in order for variable in node.inputs)
        self.used.update((variable.owner.op, variable.index) for variable in uses if _is_divisible(variable.owner))
        sizes: dict[Variable, int] = {}
        for node in order:
            values = [_value_of(variable, known) for variable in node.inputs]
            needed = _numbers_needed(node.op, values)
            check_limit("numbers in one array of a model", needed, SIMPLIFY, ModelError)
            check_limit("numbers held while a model is prepared", self.held + needed, SIMPLIFY, ModelError)
            for variable, result in zip(node.outputs, self.apply(node, values)):
                known[variable] = result
                sizes[variable] = math.prod(_shape(result))
                self.held += sizes[variable]
            for variable in node.inputs:
                uses[variable] -= 1
                if uses[variable] == 0 and variable in sizes:
                    self.held -= sizes.pop(variable)
                    del known[variable]
        self.held -= sum(sizes.values())
        return [_value_of(output, known) for output in outputs]

    def apply(self, node: Apply, values: list[Value]) -> Sequence[Value]:
        """An operation's results: plain values if they are known already, and otherwise nodes."""
        op = node.op
        name = name_of(op)
        if name in operations.PASSES:
            return values[:1]
        if isinstance(op, CheckAndRaise):
            return [self.checked(op, values)]
        if isinstance(op, OpFromGraph) and not _has_own_gradient(op):
            return self.run(op.inner_outputs, dict(zip(op.inner_inputs, values)))
        used = values[1:] if name == "Second" else values  # its first input gives only a shape
        if name in operations.SHAPES or not _varies(used):
            return perform(node, [_array(value) for value in values])
        if name in operations.SCALAR_CONVERSIONS:
            return values
        if _is_complex(node):
            raise Refusal.COMPLEX.of(op)
        by_rows = self.by_rows(node, name, values)
        if by_rows is not None:
            return [by_rows]
        results = self.inside(node, name, values)
        if results is None:
            results = self.outside(node, values)
        return [Nodes(np.asarray(result)) for result in results]

    def checked(self, op: CheckAndRaise, values: list[Value]) -> Value:
        """A value, if its conditions hold. A distribution with impossible parameters gives -inf, as in PyMC.

        Any other check raises its own error if it always fails, and otherwise gives NaN where it fails.
        """
        result, *conditions = values
        of_parameters = getattr(op, "can_be_replaced_by_ninf", False)
        for condition in conditions:
            if not isinstance(condition, Nodes):
                if np.all(condition):
                    continue
                if not of_parameters:
                    raise op.exc_type(op.msg)
            otherwise = self.recorder.constant(-np.inf if of_parameters else np.nan)
            result = Nodes(operations.switch(self.recorder, self.nodes(condition), self.nodes(result), otherwise))
        return result

    def by_rows(self, node: Apply, name: str | None, values: list[Value]) -> Nodes | None:
        """Record an operation on the distinct rows of a large array, or give None."""
        if name is None or not operations.same_in_floats(name, node):
            return None
        if name in operations.ELEMENTWISE and repeats.is_large(np.broadcast_shapes(*map(_shape, values))):
            rule = partial(operations.ELEMENTWISE[name], self.recorder)
            return repeats.elementwise(rule, self.recorder.constant, values)
        first = values[0]
        if name == "Subtensor" and isinstance(first, repeats.Repeats) and not _varies(values[1:]):
            if len(node.op.idx_list) > first.which.ndim or node.outputs[0].type.ndim < 2:  # it cuts into the rows
                return None
            (which,) = perform(node, [first.which[..., None].astype(float), *values[1:]])  # type: ignore[list-item]
            return repeats.Repeats(first.rows, which[..., 0].astype(np.int64))
        if name in operations.REDUCTIONS and isinstance(first, repeats.Repeats) and node.op.axis == (first.which.ndim,):
            return Nodes(self.recorder.reduce(operations.REDUCTIONS[name], first.rows)[first.which])
        return None

    def inside(self, node: Apply, name: str | None, values: list[Value]) -> list[NDArray] | None:
        """Record an operation that the interpreter can do, or give None."""
        if name is None or not operations.same_in_floats(name, node):
            return None
        if name in operations.ELEMENTWISE:
            return [operations.ELEMENTWISE[name](self.recorder, *map(self.nodes, values))]
        if name in operations.REDUCTIONS:
            return [self.reduced(operations.REDUCTIONS[name], self.nodes(values[0]), node.op.axis)]
        if name == "Dot":
            return [self.product(self.nodes(values[0]), self.nodes(values[1]))]
        if name in operations.MOVES:
            return self.moved(node, elements=values[:1], places=values[1:])
        if name in operations.SETTERS and node.op.set_instead_of_inc:
            return self.moved(node, elements=values[:2], places=values[2:])
        if name == "Join":
            return self.joined(node, values)
        if name == "MakeVector":
            return [np.array([self.nodes(value) for value in values])]
        if name in operations.NO_GRADIENT:
            return [self.recorder.emit(FROZEN, self.nodes(values[0]))]
        return None

    def reduced(self, code: int, x: NDArray, axes: Sequence[int] | None) -> NDArray:
        if axes is None:
            axes = range(x.ndim)
        n_kept = x.ndim - len(axes)
        x = np.moveaxis(x, axes, range(n_kept, x.ndim))
        return self.recorder.reduce(code, x.reshape(*x.shape[:n_kept], math.prod(x.shape[n_kept:])))

    def product(self, left: NDArray, right: NDArray) -> NDArray:
        rows = left[..., :, None, :]
        columns = np.swapaxes(right, -1, -2)[..., None, :, :]
        return self.recorder.reduce(ADD, self.recorder.emit(MUL, rows, columns))

    def moved(self, node: Apply, elements: list[Value], places: list[Value]) -> list[NDArray] | None:
        """Let PyTensor move the numbers of the nodes, as it would their values. The places must be fixed."""
        if _varies(places):
            return None
        return perform(node, [*map(self.nodes, elements), *map(_array, places)])

    def joined(self, node: Apply, values: list[Value]) -> list[NDArray] | None:
        if hasattr(node.op, "axis"):
            axis = node.op.axis
            parts = values
        else:  # before PyTensor 3 the axis is the first input
            axis, *parts = values
        if isinstance(axis, Nodes):
            return None
        return [np.concatenate([self.nodes(part) for part in parts], int(axis))]

    def outside(self, node: Apply, values: list[Value]) -> list[NDArray]:
        """Record a call to an operation's own `value_and_pullback`, or else to PyTensor."""
        op = node.op
        if not isinstance(op, SelfDifferentiating):
            return self.call(op, by_pytensor(node, values), values)
        arguments = [self.nodes(value) for value in values]
        worker: SelfDifferentiating = op
        if isinstance(op, Divisible):
            worker = op.for_outputs([(op, index) in self.used for index in range(len(node.outputs))])
        key = (node.op, worker is op, tuple(argument.shape for argument in arguments), _flat(arguments).tobytes())
        if key not in self.called:
            self.called[key] = self.call(node.op, by_itself(worker, values), values)
        return self.called[key]

    def call(self, op: Op, work: Work, values: list[Value]) -> list[NDArray]:
        inputs = [value.at for value in values if isinstance(value, Nodes)]
        run = _FlatWork(op, work, [array.shape for array in inputs])
        results = self.recorder.call(run, _flat(inputs))
        return split(results, run.output_shapes)


def record(
    inputs: Mapping[Input, Shape],
    outputs: Sequence[Variable | NDArray | float],
    given: Mapping[Given, NDArray] | None = None,
    total: bool = False,
) -> Tape:
    """Record `outputs` as a function of `inputs`, which have the given shapes and are joined into one vector.

    `given` fixes other variables. `total` says that the one output is a sum whose terms may be gathered.
    """
    shapes = list(inputs.values())
    recorder = Recorder(sum(math.prod(shape) for shape in shapes))
    tracer = _Tracer(recorder)
    known: dict[Variable, Value] = {}
    for variable, at in zip(inputs, split(recorder.inputs, shapes)):
        known[variable] = Nodes(at)
    if given is not None:
        known.update(given.items())
    try:
        results = tracer.run([pt.as_tensor(output) for output in outputs], known)
        nodes = [tracer.nodes(result) for result in results]
        if total:
            return recorder.finish([recorder.flattened(nodes[0])]).quickened()
        return recorder.finish(nodes)
    except MemoryError:
        raise ModelError(f"This model needs more memory than is free. {SIMPLIFY}") from None
