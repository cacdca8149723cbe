"""Random PyTensor graphs, and what PyTensor says that their values and gradients are.

A graph is a list of steps, each applied to inputs, constants or earlier results. Every array broadcasts to 3 by 3.

Two correct programs round differently, and a comparison or a `floor` can turn that into any difference at all. So
PyTensor is given the tape's own values as each step's operands, through `Pin`. Every step is then checked, and the
gradient is still PyTensor's, through the whole graph.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from hypothesis import strategies as st
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedType, grad_scale, zero_grad
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.rewriting.basic import in2out
from pytensor.ifelse import ifelse

from bayescr.interpreter.untraced import untraced

UNCOMPILED = pytensor.compile.Mode(pytensor.link.vm.VMLinker(use_cloop=False, c_thunks=False), optimizer=None)
SHAPES = [(3, 3), (3,), ()]
INPUTS = {pt.tensor(f"input{len(shape)}", dtype="float64", shape=shape): shape for shape in SHAPES}
N_INPUTS = 13
CONSTANTS = [
    np.array([0.0, 1.0, -2.5]),
    np.array([[2], [0], [-1]]),
    np.array([True, False, True]),
    np.array([0.5, np.inf, np.nan]),
]


def real(a):
    """PyTensor would take the exponential of a boolean in single precision."""
    return pt.cast(a, "float64")


def number(a):
    return pt.cast(a, "int64") if a.dtype == "bool" else a


def whole(a):
    """Small integers. NaN and infinity have no integer."""
    return pt.cast(pt.switch(abs(real(a)) < 9, real(a), 0), "int64")


def truth(a):
    return a if a.dtype == "bool" else a > 0


def square(a):
    return pt.broadcast_to(a, (3, 3))


def inner_graph(a, b):
    first, second = a.type(), b.type()
    return OpFromGraph([first, second], [pt.maximum(first, second)])(a, b)


@dataclass(frozen=True)
class Step:
    name: str
    build: Callable = field(repr=False)
    cancels: bool = field(default=False, repr=False)  # whether it may meet 0 * x, 0 / x or x - x, which are 0 on a tape

    @property
    def n_operands(self):
        return self.build.__code__.co_argcount


def of_reals(name):
    return Step(name, lambda a: getattr(pt, name)(real(a)))


def of_two(name):
    return Step(name, lambda a, b: getattr(pt, name)(a, b))


FUNCTIONS = ["exp", "log", "log1p", "expm1", "softplus", "sigmoid", "log1mexp", "erf", "erfc", "sqrt", "reciprocal"]
ARITHMETIC = [
    *map(of_reals, FUNCTIONS),
    *map(of_two, ["add", "maximum", "minimum", "second"]),
    Step("gammaln", lambda a: pt.gammaln(pt.maximum(real(a), -1e30))),  # it has no limit at -inf
    Step("abs", lambda a: abs(a)),
    Step("neg", lambda a: -number(a)),
    Step("sqr", lambda a: pt.sqr(number(a))),
    Step("sub", lambda a, b: number(a) - b, cancels=True),
    Step("mul", lambda a, b: a * b, cancels=True),
    Step("div", lambda a, b: real(a) / b, cancels=True),
    Step("pow", lambda a, b: pt.maximum(real(a), -1e30) ** b),  # NumPy has two answers for (-inf) ** 0.5
    Step("add three", lambda a, b, c: pt.add(real(a), b, c)),
    Step("zero_grad", lambda a: zero_grad(a)),
]
LOGIC = [
    *map(of_two, ["lt", "le", "gt", "ge", "eq", "neq"]),
    *map(of_reals, ["isnan", "isinf"]),
    Step("and", lambda a, b: truth(a) & truth(b)),
    Step("or", lambda a, b: truth(a) | truth(b)),
    Step("not", lambda a: ~truth(a)),
    Step("switch", lambda a, b, c: pt.switch(a, b, c)),
    Step("to integer", lambda a: whole(a)),
    Step("to boolean", lambda a: pt.cast(a, "bool")),
    Step("bitwise", lambda a, b: (whole(a) & whole(b)) | ~whole(a)),
]
REDUCING = [
    Step("sum", lambda a: a.sum()),
    Step("sum of rows", lambda a: square(a).sum(1, keepdims=True)),
    Step("mean", lambda a: square(real(a)).mean(0)),
    Step("prod", lambda a: square(a).prod(0), cancels=True),
    Step("max", lambda a: a.max()),
    Step("min of columns", lambda a: square(number(a)).min(0, keepdims=True)),
    Step("all", lambda a: square(a).all(1)),
    Step("any", lambda a: a.any()),
    Step("matrix product", lambda a, b: pt.dot(square(a), square(b)), cancels=True),
    Step("matrix by vector", lambda a, b: pt.dot(square(a), square(b)[0]), cancels=True),
    Step("batched product", lambda a, b: (pt.stack([square(a), square(b)]) @ square(b))[0], cancels=True),
]
MOVING = [
    Step("transpose", lambda a: square(a).T),
    Step("reverse", lambda a: square(a)[::-1, 1]),
    Step("one element", lambda a: square(a)[1, -1]),
    Step("repeated rows", lambda a: square(a)[[2, 0, 2]]),
    Step("pairs of indices", lambda a: square(a)[[0, 1, 1], [2, 2, 2]]),
    Step("mask", lambda a: square(a)[np.eye(3, dtype=bool)].reshape((3,))),
    Step("reshape", lambda a: square(a).T.ravel()[3:6].reshape((3, 1))),
    Step("split", lambda a: pt.split(square(a).ravel(), [6, 3], n_splits=2)[1]),
    Step("join", lambda a, b: pt.concatenate([square(a)[:, :1], square(b)[:, 1:]], axis=1)),
    Step("stack", lambda a, b: pt.stack([square(a)[0, 0], square(b)[2, 1], square(a)[0, 0]])),
    Step("set a row", lambda a, b: pt.set_subtensor(square(a)[1], square(b)[0])),
    Step("set by index", lambda a, b: pt.set_subtensor(square(a)[[2, 0]], square(b)[0, 1])),
    Step("inner graph", inner_graph),
]
FALLING_BACK = [
    *map(of_reals, ["tanh", "arctan", "floor", "sign", "log2"]),
    Step("modulo", lambda a: whole(a) % 3),
    Step("clip", lambda a: pt.clip(real(a), -1, 1)),
    Step("cumsum", lambda a: square(real(a)).cumsum(1)),
    Step("sort", lambda a: pt.sort(square(real(a)), axis=0)),
    Step("argmax", lambda a: square(a).argmax(0)),
    Step("varying index", lambda a, b: square(a)[whole(square(b)[0]) % 3]),
    Step("increment", lambda a, b: pt.inc_subtensor(square(real(a))[[1, 1]], square(b)[:2])),
    Step("ifelse", lambda a, b: ifelse(truth(square(a)[0, 0]), square(real(a)), square(real(b)))),
    Step("grad_scale", lambda a: grad_scale(real(a), 3)),
]
DISTRIBUTIONS = [
    Step("Normal", lambda a, b, c: pm.logp(pm.Normal.dist(real(a), real(b)), real(c)), cancels=True),
    Step("Beta", lambda a, b: pm.logp(pm.Beta.dist(real(a), 2.0), real(b)), cancels=True),
    Step("Exponential", lambda a, b: pm.logp(pm.Exponential.dist(scale=real(a)), real(b)), cancels=True),
    Step("Bernoulli", lambda a, b: pm.logp(pm.Bernoulli.dist(real(a)), whole(b)), cancels=True),
    Step("Poisson", lambda a, b: pm.logp(pm.Poisson.dist(real(a)), whole(b)), cancels=True),
    Step("Binomial", lambda a, b: pm.logp(pm.Binomial.dist(whole(a), real(b)), 1), cancels=True),
]
ALL_KINDS = [ARITHMETIC, LOGIC, REDUCING, MOVING, FALLING_BACK]

ordinary = st.one_of(st.integers(-8, 12).map(lambda n: n / 4), st.integers(-3000, 3000).map(lambda n: n / 1009))
extreme = st.one_of(ordinary, ordinary, st.sampled_from([np.nan, np.inf, -np.inf, 0.0]))


def points(numbers):
    """Three vectors of inputs."""
    return st.lists(st.lists(numbers, min_size=N_INPUTS, max_size=N_INPUTS), min_size=3, max_size=3).map(np.array)


@st.composite
def programs(draw, kinds, last=None):
    """A list of steps, each with the places of its operands among the constants, inputs and results so far."""
    any_step = st.sampled_from(kinds).flatmap(st.sampled_from)
    steps = draw(st.lists(any_step, min_size=2, max_size=3 if last else 7))
    if last:
        steps.append(draw(st.sampled_from(last)))
    program = []
    for n_arrays, step in enumerate(steps, len(CONSTANTS) + len(INPUTS)):
        recent = st.integers(n_arrays - 3, n_arrays - 1)
        place = st.one_of(recent, st.integers(0, n_arrays - 1))
        program.append((step, [draw(place) for _ in range(step.n_operands)]))
    return program


@untraced()
def arrays_of(program):
    """The constants, the inputs, and each step's result."""
    arrays = [*map(pt.constant, CONSTANTS), *INPUTS]
    for step, places in program:
        arrays.append(step.build(*(arrays[place] for place in places)))
    return arrays


class Pin(Op):
    """Has the value of its second input, and passes its gradient to its first."""

    def make_node(self, computed, recorded):
        return Apply(self, [computed, recorded], [computed.type()])

    def perform(self, node, inputs, storage):
        storage[0][0] = inputs[1].copy()

    def connection_pattern(self, node):
        return [[True], [False]]

    def pullback(self, inputs, outputs, seeds):
        return [seeds[0], DisconnectedType()()]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@dataclass
class Expected:
    arrays: list[np.ndarray]
    gradient: np.ndarray
    steepest: float  # the largest derivative along the way, which sets the size of rounding errors


@untraced()
def reference(program):
    """PyTensor's answer, as a function of the tape's values for every array and of their weights in a sum."""
    arrays = [*map(pt.constant, CONSTANTS), *INPUTS]
    recorded = [array.type() for array in arrays]
    pins = []
    for step, places in program:
        operands = []
        for place in places:
            if arrays[place].dtype == "float64":
                pins.append(Pin()(arrays[place], recorded[place]))
                operands.append(pins[-1])
            else:  # integers and booleans pass no gradient
                operands.append(recorded[place])
        arrays.append(step.build(*operands))
        recorded.append(arrays[-1].type())
    # As in a compiled PyMC model, impossible parameters give -inf.
    graph = FunctionGraph(outputs=arrays, clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    arrays = graph.outputs

    weights = [pt.tensor(dtype="float64", shape=array.type.shape) for array in arrays]
    total = pt.add(*[(weight * array).sum() for weight, array in zip(weights, arrays) if array.dtype == "float64"])
    derivatives = pytensor.grad(total, [*INPUTS, *pins], disconnected_inputs="ignore")
    function = pytensor.function(
        [*INPUTS, *recorded, *weights], [*arrays, *derivatives], UNCOMPILED, on_unused_input="ignore"
    )

    def expected(values, weight_values):
        typed = [np.asarray(value).astype(variable.dtype) for value, variable in zip(values, recorded)]
        inputs = typed[len(CONSTANTS) : len(CONSTANTS) + len(INPUTS)]
        found = function(*inputs, *typed, *weight_values)
        slopes = np.concatenate([np.ravel(slope) for slope in found[len(arrays) :]])
        return Expected(found[: len(arrays)], slopes[:N_INPUTS], largest(slopes))

    return expected


def largest(*arrays):
    """The largest finite size among the arrays, or 1."""
    sizes = np.abs(np.concatenate([np.ravel(array) for array in arrays], dtype=float))
    return sizes[np.isfinite(sizes)].max(initial=1.0)
