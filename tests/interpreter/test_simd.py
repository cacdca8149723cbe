"""The block arithmetic under the spatial kernels, against NumPy."""

import numba
import numpy as np
from numpy.testing import assert_allclose

from bayescr.interpreter.simd import WIDTH, add, exp, get, highest, log, put, total


@numba.njit
def apply(x, out, folded):
    for b in range(x.shape[1]):
        put(out, 0, b, exp(get(x, 0, b)))
        add(out, 1, b, 1.0 - log(get(x, 1, b)) / 2.0)
        folded[0, b], folded[1, b] = total(get(x, 0, b)), highest(get(x, 0, b))


def test_blocks_agree_with_numpy_over_their_whole_range():
    powers = np.random.default_rng(0).uniform(-1, 1, (300, WIDTH)) * np.geomspace(1e-6, 300, 300)[:, None]
    powers[0, :3] = -np.inf, -301, 0
    x, out, folded = np.stack([powers, np.exp(2 * powers) + 1e-300]), np.ones((2, 300, WIDTH)), np.zeros((2, 300))
    apply(x, out, folded)
    assert_allclose(out[0], np.exp(powers) * (powers >= -300), rtol=1e-13)
    assert_allclose(out[1], 2 - np.log(x[1]) / 2, rtol=1e-13, atol=1e-14)
    assert_allclose(folded, [powers.sum(1), powers.max(1)], rtol=1e-11)
