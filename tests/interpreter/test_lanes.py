"""A tape sorted into runs, and its C function, give what the scalar kernel gives."""

import ctypes
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest

from bayescr.interpreter import record, run
from bayescr.interpreter.callback import DONE, NOT_FINITE, along_axes

X = pt.dvector("x")
MAGNITUDES = np.geomspace(1e-300, 625, 400)
BOTH_SIGNS = np.concatenate([MAGNITUDES, -MAGNITUDES, np.linspace(-40, 40, 801)])
FUNCTIONS = {
    "exp": (pt.exp, BOTH_SIGNS),
    "log": (pt.log, np.concatenate([np.geomspace(1e-300, 1e300, 500), 1 + MAGNITUDES, np.linspace(0.5, 2, 301)])),
    "expm1": (pt.expm1, BOTH_SIGNS),
    "log1p": (pt.log1p, np.concatenate([MAGNITUDES, -np.geomspace(1e-300, 1 - 1e-12, 300), np.linspace(-0.9, 3, 300)])),
    "softplus": (pt.softplus, BOTH_SIGNS),
    "sigmoid": (pt.sigmoid, BOTH_SIGNS),
    "log1mexp": (pt.log1mexp, np.concatenate([-MAGNITUDES, np.linspace(-3, -0.01, 300)])),
}


@pytest.fixture(autouse=True)
def sort_every_tape(monkeypatch):
    monkeypatch.setattr(run, "WORTH_SORTING", 0)


def both(output, size):
    in_runs = record({X: (size,)}, [output], total=True)
    assert in_runs.runs is not None
    return in_runs, replace(in_runs, runs=None, v=in_runs.v.copy())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_vector_function_keeps_every_digit(name):
    function, x = FUNCTIONS[name]
    in_runs, scalar = both(function(X).sum(), len(x))
    np.testing.assert_allclose(in_runs(x)[1], scalar(x)[1], rtol=2e-13)  # the scalar slopes round their exponents
    values = slice(in_runs.runs[0, 1], in_runs.runs[0, 2])
    np.testing.assert_allclose(in_runs.v[values], scalar.v[values], rtol=2e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, 0.0, 800.0, -800.0, 1e-320])
def test_a_number_out_of_range_behaves_as_in_the_scalar_kernel(name, odd):
    function, usual = FUNCTIONS[name]
    x = usual[-70:].copy()
    x[40] = odd
    for chosen in (np.ones(70, bool), np.arange(70) != 40):
        in_runs, scalar = both(pt.switch(X[0] < np.where(chosen, 99, -99), function(X), 0).sum(), 70)
        for ours, theirs in zip(in_runs(x), scalar(x)):
            np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def likelihood():
    rng = np.random.default_rng(0)
    eta = X[0] + X[1] * rng.normal(size=(90, 1)) - X[2:]
    chi = 1 - pt.sigmoid(eta) * pt.sigmoid(-2 * eta[:, ::-1])
    top = eta.max(1)
    return (pt.log(chi.prod(1)) - pt.softplus(eta).sum(1) + pt.log1mexp(-pt.exp(top)) / pt.gammaln(3 + X[0] ** 2)).sum()


def test_a_whole_likelihood_and_its_copies():
    in_runs, scalar = both(likelihood(), 7)
    for tape in (in_runs, in_runs.copy(), pickle.loads(pickle.dumps(in_runs))):
        for x in np.random.default_rng(1).normal(size=(3, 7)):
            for ours, theirs in zip(tape(x), scalar(x)):
                np.testing.assert_allclose(ours, theirs, rtol=1e-12)
            assert tape.at(x)[0] == pytest.approx(scalar(x)[0], rel=1e-13)


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_c_function_follows_its_axes(diagonal):
    rng = np.random.default_rng(2)
    origin, z = rng.normal(size=(2, 7))
    axes = np.diag(rng.normal(size=7)) if diagonal else rng.normal(0, 0.3, (7, 7))
    for tape in both(likelihood(), 7):
        callback = along_axes(tape, origin, axes, 1)
        value, gradient = np.empty(1), np.empty(7)

        def call(z, callback=callback, value=value, gradient=gradient):
            pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (z, gradient, value)]
            return callback.density.ctypes(7, *pointers, callback.directory.ctypes.data)

        right, slope = tape(origin + axes @ z)
        assert call(z) == DONE and value[0] == pytest.approx(right) and gradient == pytest.approx(slope @ axes)
        assert call(z * np.nan) == NOT_FINITE


@pytest.mark.slow
def test_a_processor_with_no_wide_vectors_agrees(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = Path(__file__).parents[1]
    files = [__file__, tests / "interpreter/test_bundles.py", tests / "families/spatial/test_mask_sum.py"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *map(str, files)]
    done = subprocess.run(command, env=os.environ | plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
