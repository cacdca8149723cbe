"""Large graphs are recorded within the limits on memory, or refused before it is taken."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytensor.tensor as pt
import pytest

from bayescr import ModelError, limits
from bayescr.interpreter import record

x = pt.dvector("x")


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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_model_too_large_to_record_is_refused_within_4_gb():
    run = subprocess.run([sys.executable, "-c", TOO_LARGE], capture_output=True, text=True, timeout=600)
    assert "ModelError" in run.stderr and "past the limit" in run.stderr.splitlines()[-1]
