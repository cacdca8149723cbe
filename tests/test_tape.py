"""The interpreter against PyTensor."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad, grad_clip, grad_scale, undefined_grad, zero_grad
from pytensor.ifelse import ifelse
from pytensor.raise_op import Assert
from pytest import approx

from bayescr import ModelError, limits
from bayescr.interpreter import record
from bayescr.interpreter.scalars import SCALARS

MODE = pytensor.compile.Mode(pytensor.link.vm.VMLinker(use_cloop=False, c_thunks=False), optimizer=None)
x, y = pt.dvector("x"), pt.dvector("y")
EDGES = [0, 1, -1, 2, -2, 0.5, -0.5, -2.5, 1e-12, -1e-12, 40, -40, 800, -800, np.inf, -np.inf, np.nan]


def own_gradient(value):
    inner = pt.dvector()
    word = "pullback" if hasattr(pytensor.graph.Op, "pullback") else "lop_overrides"
    return OpFromGraph([inner], [inner**2], **{word: lambda inputs, outputs, seeds: [7 * seeds[0]]})(value)


def whole(value, kind="int64"):
    return pt.cast(value, kind)


UNARY = ["exp", "log", "log1p", "expm1", "softplus", "sigmoid", "log1mexp", "gammaln", "erf", "erfc", "sqrt", "abs"]
UNARY += ["neg", "sqr", "reciprocal", "identity", "isnan", "isinf"]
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
    "moved booleans": pt.alloc(x[0] > 0, 6) * pt.concatenate([x > 0, y > 0])[::2] * y,
    "cumulative": x.cumsum() + pt.sort(y) + pt.special.softmax(x, axis=0) + pt.logsumexp(y),
    "ifelse": ifelse(x[0] > 0, x, y * 2) + ifelse(pt.as_tensor(1) > 0, pt.ones(6), pt.zeros(6)),
}


def both(output, size):
    """The tape and PyTensor, each as a function that gives the values and the gradient of their weighted sum."""
    total = (output.ravel() * pt.arange(1, output.size + 1, dtype="float64")).sum()
    gradient = pt.concatenate(pytensor.grad(total, [x, y], disconnected_inputs="ignore"))
    wanted = pytensor.function([x, y], [output, gradient], MODE, on_unused_input="ignore")
    tape = record({x: (size,), y: (size,)}, [total, output])
    return lambda point: (tape.at(point)[1], tape(point)[1]), lambda point: wanted(*point.reshape(2, -1))


def test_every_scalar_operation_of_the_interpreter_is_compared_here():
    nodes = pytensor.graph.traversal.io_toposort([x, y], list(ELEMENTWISE.values()))
    used = {type(getattr(node.op, "scalar_op", None)).__name__.lower() for node in nodes}
    assert {name.lower().removeprefix("scalar") for name in SCALARS} <= {name.removeprefix("scalar") for name in used}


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


def test_a_long_array_is_recorded_in_blocks():
    weights = np.random.default_rng(0).integers(0, 9, (300, 1, 2))
    point = np.linspace(1, 2, 200)
    tape = record({x: (200,)}, [pt.exp(x[::-1, None] * weights)])
    np.testing.assert_allclose(tape.at(point)[0], np.exp(point[::-1, None] * weights))


@pytest.mark.parametrize(
    "output",
    [
        x[:, None] * x,
        pt.dot(x[:, None], x[None]),
        pt.alloc(x, 20_000, 20_000),
        x * (pt.ones(20_000)[:, None] + pt.ones(20_000)),
    ],
)
def test_an_array_too_large_is_refused_before_it_is_made(output):
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="400,000,000 numbers in one array of a model is past the limit"):
            record({x: (20_000,)}, [output.sum()])
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_only_results_that_are_still_needed_count_towards_the_limit(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "numbers held while a model is prepared", 500)
    steps = [x]
    for _ in range(10):
        steps.append(pt.sigmoid(steps[-1]))
    assert len(record({x: (100,)}, steps[-1:])) == 2 + 11 * 100
    with pytest.raises(ModelError, match="numbers held"):
        record({x: (100,)}, steps)


def test_too_many_operations_are_refused(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "operations in a model", 5000)
    with pytest.raises(ModelError, match="operations in a model"):
        record({x: (200,)}, [x[:, None] / x])


TOO_LARGE = """
import resource
import numpy as np, pandas as pd, bayescr as bcr
rng = np.random.default_rng(0)
y = pd.DataFrame((rng.random((3000, 4)) < 0.5) | (np.arange(4) == 0), dtype=int).add_prefix("y")
mass = pd.DataFrame(20 + rng.normal(0, 1, y.shape).cumsum(1)).add_prefix("mass")
data = bcr.read(y.join(mass), occasions=list(y), measurements={"mass": list(mass)})
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
bcr.CJS(data, phi="~ mass", points=300).fit("mle")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_model_too_large_to_record_is_refused_within_4_gb():
    run = subprocess.run([sys.executable, "-c", TOO_LARGE], capture_output=True, text=True, timeout=600)
    assert "ModelError" in run.stderr and "past the limit" in run.stderr.splitlines()[-1]
