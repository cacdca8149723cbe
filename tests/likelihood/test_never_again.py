"""χ for a long study, which is worked out in stretches."""

import numpy as np
import pytensor.tensor as pt
import pytest

from bayescr.extend import never_again
from bayescr.interpreter import record


@pytest.mark.parametrize("steps", [1, 35, 36, 37, 48, 49, 299])
def test_it_follows_the_recursion(steps):
    gone, missed = np.random.default_rng(steps).dirichlet([1, 20, 1], (3, steps)).T[:2].swapaxes(1, 2)
    chi = np.ones((3, steps + 1))
    for t in reversed(range(steps)):
        chi[:, t] = gone[:, t] + missed[:, t] * chi[:, t + 1]
    x = pt.dtensor3("x")
    tape = record({x: (2, 3, steps)}, [never_again(x[0], x[1], steps)])
    np.testing.assert_allclose(tape.at(np.ravel([gone, missed]))[0], chi, rtol=1e-13)
