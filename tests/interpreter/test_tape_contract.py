"""Listed operations stay on the tape, others go to PyTensor or to their own hook, and the rest are refused."""

import re
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import DeepCopyOp, view_op
from pytensor.gradient import disconnected_grad, undefined_grad, zero_grad
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import io_toposort
from pytensor.graph.utils import MissingInputError
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import subtensor
from pytensor.tensor.shape import Shape_i
from random_graphs import UNCOMPILED
from test_tape_operations import ELEMENTWISE, both, own_gradient, whole, x, y

from bayescr import ModelError
from bayescr.interpreter import record
from bayescr.interpreter.operations import LISTED, Refusal, name_of

PAGE = Path(__file__).parents[2] / "docs" / "interpreter.md"
POINT = np.array([0.3, 1.2, 0.7, 2.0, 0.4, 1.1, 0.9, 0.2])
square = x.reshape((2, 2))
inner = pt.dvector()

# An example of each listed operation that is not elementwise.
INSIDE = {
    "Sum": x.sum(),
    "Prod": x.prod(),
    "Max": x.max(),
    "All": (x > 1).all(),
    "Any": (x > 1).any(),
    "Dot": pt.dot(square, square) + pt.stack([square, square]) @ square,
    "DimShuffle": square.T,
    "Reshape": square,
    "Alloc": pt.alloc(x, 2, 4),
    "Split": pt.split(x, [1, 3], n_splits=2)[1],
    "Subtensor": x[1:],
    "AdvancedSubtensor": square[[0, 0], [1, 0]],
    "IncSubtensor": pt.set_subtensor(x[1:], y[0]),
    "AdvancedIncSubtensor": pt.set_subtensor(square[[0, 1], [1, 0]], y[:2]),
    "Join": pt.concatenate([x, y]),
    "MakeVector": pt.stack([x[0], y[1]]),
    "Shape": x.shape[0] * y,
    "Shape_i": Shape_i(0)(x) * y,
    "SpecifyShape": pt.specify_shape(x, 4),
    "ViewOp": view_op(x),
    "DeepCopyOp": DeepCopyOp()(x),
    "ScalarFromTensor": pt.tensor_from_scalar(pt.scalar_from_tensor(x[0])),
    "TensorFromScalar": pt.tensor_from_scalar(pt.scalar_from_tensor(x[0]) * 2),
    "ZeroGrad": zero_grad(x) * y,
    "DisconnectedGrad": disconnected_grad(x) * y,
    "CheckAndRaise": CheckAndRaise(ValueError)(x, x[0] > 0),
    "OpFromGraph": OpFromGraph([inner], [pt.exp(inner)])(x),
}
ONLY_IN_PYTENSOR_2 = {"AdvancedSubtensor1", "AdvancedIncSubtensor1"}
if hasattr(subtensor, "AdvancedSubtensor1"):
    INSIDE["AdvancedSubtensor1"] = subtensor.advanced_subtensor1(x, [0, 0, 2])
    INSIDE["AdvancedIncSubtensor1"] = subtensor.advanced_set_subtensor1(x, y[:2], [0, 2])

OUTSIDE = {
    "an elementwise function": pt.tanh(x),
    "a reduction": pt.argmax(x) * y,
    "a cumulative sum": x.cumsum(),
    "linear algebra": pt.linalg.det(square),
    "a cast that loses something": whole(x) * y,
    "bitwise logic on integers": ((x > 1) * np.int64(3) & 2) * y,
    "integers that may wrap around": pt.cast(x > 0, "int8") * np.int8(100) * y,
    "an increment": pt.inc_subtensor(x[1:], y[0]),
    "an index that varies": y[pt.cast(x[0] > 0, "int64")],
    "an inner graph with a gradient of its own": own_gradient(x),
}


def calls_made(output):
    return len(record({x: (4,), y: (4,)}, [output]).calls)


def table(heading):
    """The rows of the page's table whose first column has this heading."""
    (text,) = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", PAGE.read_text("utf-8"), re.M)
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]


def test_the_page_lists_the_same_operations_as_the_code():
    assert {kind: set(re.findall(r"`(\w+)`", names)) for kind, names, _ in table("kind")} == LISTED


def test_the_page_names_every_refusal():
    page = PAGE.read_text("utf-8")
    assert [refusal for refusal in Refusal if f"- {refusal.value}" not in page] == []


def test_every_listed_operation_has_an_example():
    listed = set().union(*LISTED.values()) - LISTED["elementwise"]
    assert set(INSIDE) | ONLY_IN_PYTENSOR_2 == listed


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_a_listed_elementwise_operation_stays_on_the_tape(name):
    assert calls_made(ELEMENTWISE[name]) == 0


@pytest.mark.parametrize("name", INSIDE)
def test_any_other_listed_operation_stays_on_the_tape_and_is_right(name):
    output = INSIDE[name]
    ops = [node.op for node in io_toposort([x, y], [output])]
    assert name in {name_of(op) or type(op).__name__ for op in ops}
    tape = record({x: (4,), y: (4,)}, [output])
    assert not tape.calls
    wanted = pytensor.function([x, y], output, UNCOMPILED, on_unused_input="ignore")
    assert_allclose(tape.at(POINT)[0], wanted(*POINT.reshape(2, 4)), rtol=1e-13)


@pytest.mark.parametrize("name", OUTSIDE)
def test_an_unlisted_operation_goes_to_pytensor_and_is_right(name):
    assert calls_made(OUTSIDE[name]) == 1
    ours, theirs = both(OUTSIDE[name], 4)
    for found, wanted in zip(ours(POINT), theirs(POINT)):
        assert_allclose(found, wanted, rtol=1e-12)


def test_an_unlisted_operation_on_constants_is_done_once_while_recording():
    assert calls_made(pt.tanh(pt.arange(4.0)) * x) == 0


@pytest.mark.skipif(hasattr(pt.concatenate([x, y]).owner.op, "axis"), reason="the axis is fixed in PyTensor 3")
def test_a_join_along_an_axis_that_varies_goes_to_pytensor():
    joined = pt.join(pt.cast(x[0] > 9, "int64"), square, square)
    assert_allclose(record({x: (4,)}, [joined]).at(POINT[:4])[0].ravel(), np.tile(POINT[:4], 2))


class Log(Op):
    """Logarithms to base 2, in a class with the name of one of PyTensor's."""

    def make_node(self, value):
        return Apply(self, [value], [value.type()])

    def perform(self, node, inputs, storage):
        storage[0][0] = np.log2(inputs[0])


def test_someone_elses_operation_is_not_mistaken_for_its_namesake():
    assert record({x: (1,)}, [Log()(x)]).at(np.array([8.0]))[0] == 3


class Scaled(Op):
    """factor · value², with a hook."""

    def make_node(self, factor, value):
        return Apply(self, [pt.as_tensor(factor), value], [value.type()])

    def perform(self, node, inputs, storage):
        raise AssertionError("the hook is used instead")

    def value_and_pullback(self, factor, value):
        return [factor * value**2], lambda seed: [np.sum(seed * value**2), 2 * seed * factor * value]


def test_the_hook_gives_values_and_gradients_and_is_called_once_for_the_same_inputs():
    op = Scaled()
    tape = record({x: (2,)}, [op(3.0, x).sum() + op(3.0, x).sum() + op(x[0], x).sum()])
    value, gradient = tape(np.array([1.0, 2.0]))
    assert (len(tape.calls), value, list(gradient)) == (2, 35, [19, 28])


def test_the_hook_tells_apart_the_same_numbers_in_different_shapes():
    op = Scaled()
    assert record({x: (4,)}, [op(3.0, x), op(3.0, square)]).shapes == [(4,), (2, 2)]


def test_a_variable_with_no_value_is_named():
    with pytest.raises(MissingInputError, match="depend on y"):
        record({x: (4,)}, [x + y])


@pytest.mark.parametrize(
    ("output", "name"),
    [
        (x[x > 0].sum(), "Subtensor|Nonzero"),
        (x[: whole(x[0])].sum(), "Subtensor"),
        (pt.arange(x[0]).sum(), "ARange"),
        (pt.unique(x).shape[0] * x[0], "Unique"),
        (pt.abs(x * 1j).sum(), "complex"),
        (undefined_grad(x).sum(), "UndefinedGrad"),
        (pt.random.normal(x).sum(), "normal"),
    ],
)
def test_what_a_tape_cannot_hold_is_refused_by_name(output, name):
    with pytest.raises(ModelError, match=name):
        record({x: (2,)}, [output])(np.array([1.0, 2.0]))
