"""Check a likelihood's numerical integrals, by taking them again on another grid.

A coarser grid is tried first, since it is cheap and usually agrees. If it does not, a finer one decides.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError, ModelError
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout
from bayescr.posterior.draws import Posterior
from bayescr.twin.maximum import Maximum, Twin

MOST_REFINEMENTS = 4
TOLERANCE = 0.05  # in the log-likelihood, and in standard errors of any estimate
POSTERIOR_TOLERANCE = 2 * TOLERANCE  # in posterior standard deviations of any mean
COARSER, FINER = -1, 1
DRAWS = 60  # of the posterior, at which the grids are compared


def _is_settled(likelihood: Likelihood, agrees: Callable[[Likelihood], bool]) -> bool:
    for change in (COARSER, FINER):
        try:
            other = likelihood.with_fineness(likelihood.spec.fineness + change)
            if other.size == likelihood.size and agrees(other):
                return True
        except (DataError, ModelError):  # that grid is past a limit
            continue
    return False


def twin_is_settled(twin: Twin, maximum: Maximum) -> bool:
    """Whether another grid leaves the maximum as high, and where it is."""
    if not twin.likelihood.integrates:
        return True
    value, gradient = twin.record([twin.objective], total=True)(maximum.x)

    def agrees(likelihood: Likelihood) -> bool:
        other = Twin(likelihood, twin.kind)
        other_value, other_gradient = other.record([other.objective], total=True)(maximum.x)
        pull = other_gradient - gradient
        squared_shift = pull @ maximum.covariance @ pull  # of the maximum, in standard errors
        return abs(other_value - value) < TOLERANCE and squared_shift < TOLERANCE**2

    return _is_settled(twin.likelihood, agrees)


def _log_likelihoods(likelihood: Likelihood, states: NDArray) -> NDArray:
    readout = Readout(likelihood)
    graph = readout.graph
    total = graph.full(readout.f0) if likelihood.family.abundance else graph.conditional
    return readout.record([total]).evaluate(states)[0].ravel()


def posterior_is_settled(likelihood: Likelihood, posterior: Posterior) -> bool:
    """Whether another grid gives the draws the same weights.

    The sd of the change in their log-likelihoods bounds the shift of any mean, in standard deviations.
    """
    if not likelihood.integrates:
        return True
    thinning = max(1, len(posterior.state) // DRAWS)
    states = posterior.state[::thinning]
    own = _log_likelihoods(likelihood, states)

    def agrees(other: Likelihood) -> bool:
        return np.std(_log_likelihoods(other, states) - own) < POSTERIOR_TOLERANCE

    return _is_settled(likelihood, agrees)
