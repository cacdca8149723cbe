"""Each operation against PyTensor, and the deliberate differences."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad, grad_clip, grad_scale, zero_grad
from pytensor.ifelse import ifelse
from pytensor.raise_op import Assert
from pytest import approx
from random_graphs import UNCOMPILED

from bayescr.interpreter import operations, record

x, y = pt.dvector("x"), pt.dvector("y")
EDGES = [0, 1, -1, 2, -2, 0.5, -0.5, -2.5, 1e-12, -1e-12, 40, -40, 800, -800, np.inf, -np.inf, np.nan]


def own_gradient(value):
    inner = pt.dvector()
    word = "pullback" if hasattr(pytensor.graph.Op, "pullback") else "lop_overrides"
    return OpFromGraph([inner], [inner**2], **{word: lambda inputs, outputs, seeds: [7 * seeds[0]]})(value)


def whole(value, kind="int64"):
    return pt.cast(value, kind)


UNARY = ["exp", "log", "log1p", "expm1", "softplus", "sigmoid", "log1mexp", "gammaln", "erf", "erfc", "sqrt", "abs"]
UNARY += ["erfcinv", "sin", "arctan", "neg", "sqr", "reciprocal", "identity", "isnan", "isinf"]
BINARY = ["add", "sub", "mul", "true_div", "pow", "maximum", "minimum", "lt", "le", "gt", "ge", "eq", "neq", "second"]
ELEMENTWISE = {name: getattr(pt, name)(x) for name in UNARY} | {name: getattr(pt, name)(x, y) for name in BINARY}
ELEMENTWISE |= {
    "and": (x > 0) & (y > 0),
    "or": (x > 0) | (y > 0),
    "not": ~(x > 0),
    "switch": pt.switch(x, y, x),
    "cast of a boolean": pt.cast(x > y, "float64"),
}
square = pt.outer(x[:3], y[:3])
OTHERS = {
    "cast to an integer": whole(x) * y,
    "cast to a boolean": whole(x, "bool") * y,
    "cast to single precision": whole(x / 3, "float32") * y,
    "sum of booleans": ((x > 0) + (x > 1)) * y,
    "product of booleans": ((x > 0) * (y > 0)) * y,
    "count of booleans": (x > 0).sum() * y,
    "dot of booleans": pt.dot(square > 0, square > 1) * 1.0,
    "short integers": ((x > 0) * np.int8(100) + (y > 0) * np.int8(100)) * y,
    "bitwise": ((whole(x) & whole(y)) + (whole(x) | whole(y)) + ~whole(x) + (whole(x) ^ 5)) * y,
    "integer division": whole(3 * x) // 2 + whole(3 * y) % 2 + x // 0.7 + y % 0.7,
    "rounding": pt.floor(x) + pt.ceil(x) * pt.round(y) + pt.trunc(y) * pt.sign(x) * x,
    "clip": pt.clip(x, -1, 1),
    "zero_grad": zero_grad(x) * x,
    "disconnected_grad": disconnected_grad(x) * x,
    "grad_scale": grad_scale(x, 3) * y,
    "grad_clip": grad_clip(x, -0.1, 0.1) ** 2,
    "a gradient of its own": own_gradient(x),
    "sums": square.sum(0) + square.sum() + square.mean(1) + x[:0].sum(),
    "products": square.prod(1) + x.prod() + x[:0].prod(),
    "max and min": square.max(0) + x.max() * y.min(),
    "max of one value twice": pt.stack([x[0], x[0], y[0]]).max(),
    "all and any": pt.stack([x.all(), y.any(), (x > -2).all(), (y > 1).any()]) * y[0],
    "dot": pt.dot(square, y[:3]) + pt.dot(x, y) + (pt.stack([square, square.T]) @ square).sum((0, 1)),
    "indices": x[[0, 0, 3]] * y[::-2] + square[[0, 1, 1], [2, 2, 0]] + x[np.arange(6) < 3],
    "indices that vary": y[whole(x > 0)] + y[x.argmax()],
    "setting": pt.set_subtensor(x[1:3], y[0]) + pt.set_subtensor(y[[0, 4]], x[:2]),
    "increments": pt.inc_subtensor(x[[1, 1, 2]], y[:3]) + pt.inc_subtensor(y[:2], x[0]),
    "shapes": pt.concatenate([x, y]).reshape((3, 4)).T.ravel()[:6]
    + pt.alloc(x[0], 6)
    + pt.split(x, [1, 5], n_splits=2)[0][0],
    "floats set among integers": pt.set_subtensor(whole(x)[1:3], y[:2]) * y,
    "integers set among booleans": pt.set_subtensor((x > 0)[[0, 2]], whole(y[:2])) * y,
    "product as a boolean": pt.prod(whole(x[:2]), dtype="bool") * y,
    "inverse, which has no value at zero": pt.linalg.inv(square + pt.diag(x[3:] ** 2 + y[3:] ** 2 + pt.any(x) * 20)),
    "index that is out of range at zero": y[whole(pt.switch(pt.any(x), 2, 9))],
    "moved booleans": pt.alloc(x[0] > 0, 6) * pt.concatenate([x > 0, y > 0])[::2] * y,
    "cumulative": x.cumsum() + pt.sort(y) + pt.special.softmax(x, axis=0) + pt.logsumexp(y),
    "ifelse": ifelse(x[0] > 0, x, y * 2) + ifelse(pt.as_tensor(1) > 0, pt.ones(6), pt.zeros(6)),
}


def both(output, size):
    """The tape and PyTensor, each as a function that gives the values and the gradient of their weighted sum."""
    total = (output.ravel() * pt.arange(1, output.size + 1, dtype="float64")).sum()
    gradient = pt.concatenate(pytensor.grad(total, [x, y], disconnected_inputs="ignore"))
    wanted = pytensor.function([x, y], [output, gradient], UNCOMPILED, on_unused_input="ignore")
    tape = record({x: (size,), y: (size,)}, [total, output])
    return lambda point: (tape.at(point)[1], tape(point)[1]), lambda point: wanted(*point.reshape(2, -1))


def test_every_scalar_operation_of_the_interpreter_is_compared_here():
    nodes = pytensor.graph.traversal.io_toposort([x, y], list(ELEMENTWISE.values()))
    assert set(operations.ELEMENTWISE) <= {operations.name_of(node.op) for node in nodes}


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_scalar_operations_at_ties_zeros_infinities_and_nan(name):
    numbers = np.append(EDGES, np.random.default_rng(0).normal(0, 3, 8))
    point = np.ravel(np.meshgrid(numbers, numbers))
    ours, theirs = both(ELEMENTWISE[name], len(numbers) ** 2)
    with np.errstate(all="ignore"):
        (values, gradient), (wanted, slope) = ours(point), theirs(point)
    defined = np.isfinite(slope) & np.tile(~np.isnan(wanted), 2)
    compared = point[: len(values)] != -np.inf if name == "gammaln" else slice(None)  # it has no limit there
    np.testing.assert_allclose(values[compared], wanted[compared], rtol=1e-11)
    np.testing.assert_allclose(gradient[defined], slope[defined], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", OTHERS)
def test_other_operations_at_random_points_and_ties(name):
    ours, theirs = both(OTHERS[name], 6)
    rng = np.random.default_rng(0)
    for point in [*rng.normal(0, 2, (10, 12)), *rng.integers(-2, 3, (10, 12)).astype(float)]:
        (values, gradient), (wanted, slope) = ours(point), theirs(point)
        np.testing.assert_allclose(values, wanted, rtol=1e-11, atol=1e-12)
        np.testing.assert_allclose(gradient, slope, rtol=1e-6 if "single" in name else 1e-10, atol=1e-12)


def test_nan_anywhere_makes_the_largest_nan():
    tape = record({x: (3,)}, [x.max(), x.min()])
    for place in range(3):
        assert np.isnan(tape.at(np.where(np.arange(3) == place, np.nan, 1.0))).all()


def test_impossible_parameters_have_no_probability():
    p = pt.dscalar("p")
    tape = record({p: ()}, [pm.logp(pm.Bernoulli.dist(p), 1)], total=True)
    assert tape(np.array([0.5])) == (approx(np.log(0.5)), approx([2]))
    assert tape(np.array([1.5]))[0] == -np.inf
    assert record({p: ()}, [pm.logp(pm.Poisson.dist(-1.0), p)]).at(np.zeros(1))[0] == -np.inf


def test_an_assertion_that_fails_gives_no_number():
    tape = record({x: (1,)}, [Assert("positive")(x, x[0] > 0)])
    assert tape.at(np.array([2.0]))[0] == 2 and np.isnan(tape.at(np.array([-2.0]))[0])
    with pytest.raises(AssertionError, match="two long"):
        record({x: (1,)}, [Assert("two long")(x, pt.eq(x.shape[0], 2))])


def test_zero_times_anything_and_anything_less_itself_are_zero():
    tape = record({x: (3,)}, [0 * x, 0 / x, x - x])
    assert not np.any(tape.at(np.array([np.nan, np.inf, 0.0])))


def test_a_branch_that_is_not_taken_passes_no_gradient():
    tape = record({x: (2,)}, [pt.switch(x > 0, pt.sqrt(x), 0).sum()])
    assert tape(np.array([4.0, -1.0])) == (2, approx([0.25, 0]))


def test_an_element_that_is_overwritten_gets_no_gradient():
    tape = record({x: (2,)}, [pt.set_subtensor(pt.zeros(1)[[0, 0]], x).sum()])
    assert tape(np.array([4.0, 5.0])) == (5, approx([0, 1]))


def test_arithmetic_is_in_double_precision():
    single = pt.fvector("single")
    assert record({single: (1,)}, [single / np.float32(3)]).at(np.ones(1))[0][0] == 1 / 3


def test_a_gradient_that_is_not_finite_gives_no_probability():
    assert record({x: (1,)}, [pt.sqrt(x).sum()])(np.zeros(1))[0] == -np.inf


def test_a_weighted_gradient_adds_up_outputs_that_share_a_node():
    tape = record({x: (2,)}, [x**2, x**2, pt.tanh(x[0])])
    assert tape.weighted_gradient(np.array([0.0, 3.0]), np.array([1.0, 2, 3, 4, 5])) == approx([5, 36])
