"""Bundles, and many points at once, give what the scalar kernel gives."""

import ctypes
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from bayescr.interpreter import kernels, record, repeats
from bayescr.interpreter.bundles import search
from bayescr.interpreter.bundles.machine import FETCH, HIGHEST, KIND
from bayescr.interpreter.bundles.search import Search
from bayescr.interpreter.bundles.shapes import Shapes
from bayescr.interpreter.bundles.writer import Writer
from bayescr.interpreter.callback import DONE, FAILED, along_axes
from bayescr.interpreter.points import ManyPoints
from bayescr.interpreter.recorder import Recorder

N_INPUTS = 4
POSITIVE_ONLY = (kernels.LOG, kernels.LOG1P, kernels.LGAMMA, kernels.SQRT, kernels.POW)


def random_tape(seed):
    """Any operations on a table of animals by points, with sums and maxima along either axis."""
    rng = np.random.default_rng(seed)
    recorder = Recorder(N_INPUTS)
    animals, points = rng.integers(1, 40), rng.integers(1, 20)
    emit, constant = recorder.emit, recorder.constant
    arrays = [np.reshape(node, (1, 1)) for node in recorder.inputs]
    arrays.append(rng.choice(recorder.inputs, (animals, 1)))
    for shape in ((animals, 1), (1, points), (animals, points)):
        data = constant(rng.normal(size=shape).round(rng.integers(3)))  # rounding gives ties, zeros and ones
        arrays += [data, emit(kernels.MUL, data, rng.choice(recorder.inputs))]
    for _ in range(rng.integers(3, 25)):
        x, y = (arrays[-min(len(arrays), rng.geometric(0.25))] for _ in range(2))
        if rng.random() < 0.25:
            axis, code = rng.integers(2), rng.choice([kernels.ADD, kernels.ADD, kernels.TOP])
            if code == kernels.TOP:  # with no ties, which rounding could break
                x = emit(kernels.ADD, x, constant(rng.normal(size=x.shape)))
            arrays.append(np.expand_dims(recorder.reduce(code, np.moveaxis(x, axis, 1)), axis))
            continue
        code = rng.integers(kernels.ADD, kernels.FROZEN + 1) if rng.random() < 0.6 else rng.choice([2, 3, 4])
        if code in POSITIVE_ONLY:
            x = emit(kernels.ADD, emit(kernels.SIGMOID, x), constant(0.1))
        elif code == kernels.LOG1MEXP:
            x = emit(kernels.SUB, constant(-0.1), emit(kernels.SIGMOID, x))
        elif code == kernels.DIV:
            y = emit(kernels.ADD, emit(kernels.ABS, y), constant(0.5))
        elif code in (kernels.EXP, kernels.EXPM1):
            x = emit(kernels.ERF, x)
        elif code in (kernels.LT, kernels.LE, kernels.EQ, kernels.MAX, kernels.TOP, kernels.ABS):
            x, y = (
                arrays[rng.integers(11)] for _ in range(2)
            )  # exact numbers, which rounding cannot put in another order
        arrays.append(emit(code, x) if code >= kernels.EXP else emit(code, x, y))
    terms = np.concatenate([array.ravel() for array in arrays[-4:]])
    weighted = emit(kernels.MUL, constant(rng.integers(-2, 3, len(terms))), terms)
    return recorder.finish([recorder.flattened(recorder.reduce(kernels.ADD, weighted))])


def bundled(tape):
    found = Search(Shapes.of(tape.op, tape.a, tape.b, tape.v, int(tape.outputs[0])))
    assert found.finish(np.inf)
    return replace(tape, machine=Writer(found, tape.n_inputs).machine())


def assert_same(ours, theirs):
    is_finite = np.isfinite(theirs[0])
    np.testing.assert_array_equal(np.isfinite(ours[0]), is_finite)
    ours, theirs = ([np.asarray(part)[is_finite] for part in pair] for pair in (ours, theirs))
    size = 1 + np.abs(theirs[1]).max(initial=0) + np.abs(theirs[0]).max(initial=0)
    assert_allclose(ours[0], theirs[0], rtol=0, atol=1e-11 * size)
    assert_allclose(ours[1], theirs[1], rtol=0, atol=1e-10 * size)


@pytest.mark.parametrize(("smallest", "largest"), [(2, 8), (5, 128), (3, 20)])
def test_random_tapes_in_bundles(smallest, largest, monkeypatch):
    monkeypatch.setattr(search, "SMALLEST", smallest)
    monkeypatch.setattr(search, "LARGEST", largest)
    monkeypatch.setattr(search, "MANY_LEAVES", smallest + 1)
    kinds = set()
    for seed in range(300):
        scalar = random_tape(seed)
        quick = bundled(scalar)
        kinds.update(quick.machine.program.instructions[:, KIND].tolist())
        quick(np.full(N_INPUTS, np.nan))  # which must leave nothing behind
        for x in np.random.default_rng(seed).normal(size=(2, N_INPUTS)):
            assert_same(quick(x), scalar(x))
    assert {FETCH, HIGHEST, kernels.KEEP, kernels.POW, kernels.LGAMMA} <= kinds


def test_random_tapes_at_many_points():
    for seed in range(200):
        tape = random_tape(seed)
        xs = np.random.default_rng(seed).normal(size=(21, N_INPUTS))
        arrays, out = (tape.op, tape.a, tape.b, tape.v, N_INPUTS), int(tape.outputs[0])
        values, gradients = tape.gradients(xs)
        assert_same(ManyPoints(*arrays, out).gradients(xs, out), (values, gradients))
        assert_same((ManyPoints(*arrays).read(xs, tape.outputs)[:, 0], gradients), (values, gradients))


X = pt.dvector("x")
COVARIATE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize("function", [pt.exp, pt.expm1, pt.log, pt.log1p, pt.softplus, pt.sigmoid, pt.log1mexp])
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, 0.0, -1.0, 705.0, -720.0, 800.0, -800.0, 1e-320])
def test_a_number_out_of_range_behaves_as_in_the_scalar_kernel(function, odd):
    data = np.linspace(0.1, 3, 30) * (-1 if function is pt.log1mexp else 1)
    data[17] = odd
    for used in (
        data,
        np.where(np.arange(30) == 17, -9, 9),
    ):  # with the odd one in the branch that is not taken, or not
        scalar = record({X: (2,)}, [pt.switch(X[1] > -used, function(X[0] * data), 0).sum()])
        x = np.array([1.0, 5.0])
        value, gradient = scalar(x)
        many = ManyPoints(scalar.op, scalar.a, scalar.b, scalar.v, 2, int(scalar.outputs[0]))
        for ours in (bundled(scalar)(x), [found[0] for found in many.gradients(x[None], int(scalar.outputs[0]))]):
            assert_allclose(ours[0], value, rtol=1e-13)
            if np.isfinite(value):
                assert_allclose(ours[1], gradient, rtol=1e-12)


def survival():
    eta = X[0] * COVARIATE[:, None] + X[1:]
    return (pt.log(1 - pt.sigmoid(eta).prod(1)) - pt.softplus(eta[:, 0])).sum()


def test_animals_that_differ_in_a_covariate_need_little_memory_and_survive_copying():
    quick, scalar = record({X: (4,)}, [survival()], total=True), record({X: (4,)}, [survival()])
    assert quick.machine.program.half < len(quick) / 4
    x = np.array([0.5, -1, 0, 1])
    for tape in (quick, quick.copy(), pickle.loads(pickle.dumps(quick))):
        assert_same(tape(x), scalar(x))


def test_a_tape_that_looks_for_ties_is_not_bundled():
    eta = pt.softplus(X[0] * COVARIATE)
    assert record({X: (4,)}, [survival() + pt.eq(eta, eta.max()).sum()], total=True).machine is None


@pytest.mark.parametrize("total", [False, True])
def test_threads_can_share_the_c_function_and_one_too_many_is_refused(total):
    tape = record({X: (4,)}, [survival()], total=total)
    callback = along_axes(tape, np.zeros(4), np.eye(4), threads=4)
    zs = np.random.default_rng(1).normal(size=(200, 4))

    def call(z, expected=DONE):
        value, gradient = np.empty(1), np.empty(4)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (z, gradient, value)]
        assert callback.density.ctypes(4, *pointers, callback.directory.ctypes.data) == expected
        return value[0], gradient

    with ThreadPoolExecutor(4) as pool:
        for z, found in zip(zs, pool.map(call, zs)):
            assert_same(found, tape(z))
    callback = along_axes(tape, np.zeros(4), np.eye(4), threads=1)
    call(zs[0])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(call, zs[0], FAILED).result()


def test_finding_repeated_rows_leaves_the_tape_as_it_was(monkeypatch):
    rng = np.random.default_rng(2)
    z, grid, seen = rng.integers(5, size=(30, 6, 1)), np.linspace(-2, 2, 9), rng.random((30, 1, 9)) < 0.9
    log_chance = -pt.sqr(grid - X[0] * z) * X[1]
    chance = pt.switch(seen, pt.exp(log_chance - log_chance.max(-1, keepdims=True)), X[0])
    outputs = [chance.sum(2), chance.sum(1), chance[::2, :, 1:], chance.shape]
    plain = record({X: (2,)}, outputs)
    monkeypatch.setattr(repeats, "FEWEST_ELEMENTS", 0)
    by_rows = record({X: (2,)}, outputs)
    assert len(by_rows) == len(plain)
    for ours, theirs in zip(by_rows.at(np.array([0.3, 2])), plain.at(np.array([0.3, 2]))):
        np.testing.assert_array_equal(ours, theirs)
