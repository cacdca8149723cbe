"""Check a likelihood's numerical integrals, by taking them again on another grid.

A coarser grid is tried first, since it is cheap and usually agrees. If it does not, a finer one decides.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayescr.errors import DataError, ModelError
from bayescr.interpreter import Tape
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout
from bayescr.posterior.draws import Posterior
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.optimise import Function

MOST_REFINEMENTS = 4
TOLERANCE = 0.05  # in the log-likelihood, and in standard errors of any estimate
POSTERIOR_TOLERANCE = 2 * TOLERANCE  # in posterior standard deviations of any mean
COARSER, FINER = -1, 1
DRAWS = 60  # of the posterior, at which the grids are compared


class Grids:
    """One log-likelihood on its own grids and on others. Each is recorded once, when it is first needed."""

    def __init__(self, likelihood: Likelihood, record: Callable[[Likelihood], Tape], own: Tape | None = None) -> None:
        self.likelihood = likelihood
        self._record = record
        self._own = own
        self._others: dict[int, Tape | None] = {}

    @classmethod
    def of_twin(cls, twin: Twin, function: Function) -> "Grids":
        """The twin's log-likelihood, given the function that it maximises."""

        def record(likelihood: Likelihood) -> Tape:
            other = twin if likelihood is twin.likelihood else Twin(likelihood, twin.kind)
            return other.record([other.objective])

        return cls(twin.likelihood, record, function if isinstance(function, Tape) else None)

    @cached_property
    def own(self) -> Tape:
        """The tape for the likelihood's own grids."""
        return self._own or self._record(self.likelihood)

    def _other(self, change: int) -> Tape | None:
        try:
            other = self.likelihood.with_fineness(self.likelihood.spec.fineness + change)
            return self._record(other) if other.size == self.likelihood.size else None
        except (DataError, ModelError):  # that grid is past a limit
            return None

    def another_agrees(self, agrees: Callable[[Tape], bool]) -> bool:
        """Whether the tape for a coarser or else a finer grid passes a test."""
        for change in (COARSER, FINER):
            if change not in self._others:
                self._others[change] = self._other(change)
            other = self._others[change]
            if other is not None and agrees(other):
                return True
        return False


def twin_is_settled(grids: Grids, maximum: Maximum) -> bool:
    """Whether another grid leaves the maximum as high, and where it is."""
    if not grids.likelihood.integrates:
        return True
    value, gradient = grids.own(maximum.x)

    def agrees(other: Tape) -> bool:
        other_value, other_gradient = other(maximum.x)
        pull = other_gradient - gradient
        squared_shift = pull @ maximum.covariance @ pull  # of the maximum, in standard errors
        return abs(other_value - value) < TOLERANCE and squared_shift < TOLERANCE**2

    return grids.another_agrees(agrees)


def _of_states(likelihood: Likelihood) -> Tape:
    readout = Readout(likelihood)
    graph = readout.graph
    return readout.record([graph.full(readout.f0) if likelihood.family.abundance else graph.conditional])


def posterior_is_settled(likelihood: Likelihood, posterior: Posterior, of_twin: Grids | None) -> bool:
    """Whether another grid gives the draws the same weights. With no N, the twin's tapes may serve.

    The sd of the change in their log-likelihoods bounds the shift of any mean, in standard deviations.
    """
    if not likelihood.integrates:
        return True
    thinning = max(1, len(posterior.state) // DRAWS)
    states = posterior.state[::thinning]
    grids = Grids(likelihood, _of_states)
    if of_twin is not None and of_twin.likelihood is likelihood and not likelihood.family.abundance:
        grids, states = of_twin, states[:, : likelihood.size]
    (own,) = grids.own.evaluate(states)

    def agrees(other: Tape) -> bool:
        return np.std(other.evaluate(states)[0] - own) < POSTERIOR_TOLERANCE

    return grids.another_agrees(agrees)
