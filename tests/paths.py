"""Brute force: every path of an animal through its states, written without any of the package's code."""

from collections import Counter

import numpy as np
from numpy.testing import assert_allclose


def every_path(history, start, begins, goes, shows):
    """Each path from the occasion `start`, with its probability and that of the history.

    `begins` gives the first state's chances, `goes(t, path)` those of the next, and `shows(t, path)` those of what is
    seen. The last two may look at the whole path.
    """
    paths = {(state,): chance * shows(start, (state,)).get(history[start], 0) for state, chance in begins.items()}
    for t in range(start + 1, len(history)):
        paths = {
            (*path, state): weight * chance * shows(t, (*path, state)).get(history[t], 0)
            for path, weight in paths.items()
            if weight
            for state, chance in goes(t - 1, path).items()
        }
    return paths


def total(*arguments):
    return sum(every_path(*arguments).values())


def state_shares(paths, position):
    """The probability of each state at one position of the paths, given the history."""
    shares = Counter()
    for path, weight in paths.items():
        shares[path[position]] += weight / sum(paths.values())
    return shares


def assert_equal_fits(first, second, rows, tolerance=1e-4):
    """Two fits have the same maximum, and the same estimates and errors in `rows`, a dictionary of their names."""
    assert abs(first.loglik - second.loglik) < 1e-5 and first.n_params == second.n_params
    ours = first.summary().loc[list(rows), ["mle", "se"]].to_numpy()
    theirs = second.summary().loc[list(rows.values()), ["mle", "se"]].to_numpy()
    assert np.isfinite(ours).all()
    assert_allclose(ours, theirs, rtol=10 * tolerance, atol=tolerance)
