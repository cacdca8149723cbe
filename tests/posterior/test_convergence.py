"""Effective draws and R-hat are ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayescr.posterior.convergence import effective_draws_and_r_hat


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 151), (1, 300), (3, 10), (4, 13)])
def test_they_equal_arviz_for_slow_antithetic_tied_and_stuck_chains(chains, draws):
    rng = np.random.default_rng(draws)
    memories = np.repeat([-0.95, -0.5, 0, 0.5, 0.9, 0.999], 4)
    series = np.array([lfilter([1], [1, -memory], rng.normal(size=(chains, draws))) for memory in memories])
    apart = series + np.arange(chains)[:, None]
    rows = np.concatenate([series, apart, np.exp(series / 9), series.round(), (series > 1.5) * 1.0])
    rows = rows[np.ptp(rows, axis=(1, 2)) > 0]
    effective, r_hat = effective_draws_and_r_hat(rows).T
    np.testing.assert_allclose(effective, array_stats.ess(rows), rtol=1e-8)
    np.testing.assert_allclose(r_hat, array_stats.rhat(rows), rtol=1e-10)
