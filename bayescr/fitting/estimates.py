"""What the two twins found. Checks, tables and plots all start from this."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Self

import pandas as pd

from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.fitting.setup import Setup
from bayescr.fitting.summary import aicc, check_c_hat, check_level, side_by_side
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.readout import Readout
from bayescr.posterior.draws import Posterior
from bayescr.twin import intervals
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.verdict import annotate

# From either twin's graph, and the unseen animals like each history, to some quantities.
Derivation = Callable[[Graph, Tensor], list[Quantity]]


class Estimates:
    """A model's `setup` with its `maximum` and its `posterior`, either of which may be None.

    Its tables are indexed by keys. `c_hat` is above 1 only in a copy that a plot or a report draws from.
    """

    def __init__(
        self, setup: Setup, maximum: Maximum | None, posterior: Posterior | None, seed: int, twin: Twin | None = None
    ) -> None:
        self.setup, self.seed = setup, seed
        self.maximum, self.posterior = maximum, posterior
        self.c_hat = 1.0
        self._built_twin = twin
        self._better_limits: dict[tuple[float, float], list[intervals.Limit]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Estimates, (self.setup, self.maximum, self.posterior, self.seed)

    def __copy__(self) -> Self:
        """A copy that shares the graphs that are already built."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @cached_property
    def twin(self) -> Twin:
        """The function that `maximum` is the maximum of."""
        return self._built_twin or self.setup.twin()

    @cached_property
    def readout(self) -> Readout:
        """The graph as a function of the posterior's draws."""
        return Readout(self.setup.posterior_likelihood)

    @property
    def mle(self) -> Maximum:
        """The maximum, for work that cannot do without it."""
        if self.maximum is None:
            raise ModelError("This needs the maximum-likelihood twin. Fit with method='both' or 'mle'.")
        return self.maximum

    @property
    def bayes(self) -> Posterior:
        """The posterior, for work that cannot do without it."""
        if self.posterior is None:
            raise ModelError("This needs the posterior. Fit with method='both' or 'bayes'.")
        return self.posterior

    @property
    def aicc(self) -> float:
        """AIC with the correction for a small sample."""
        return aicc(float(self.mle.loglik), self.mle.n_params, self.setup.likelihood.sample_size)

    def overdispersed(self, c_hat: float) -> Self:
        """These estimates, with `c_hat` in force in all their tables."""
        check_c_hat(c_hat)
        other = copy.copy(self)
        other.c_hat = c_hat
        return other

    def summary(self, level: float = 0.95, c_hat: float = 1.0) -> pd.DataFrame:
        """One row for each estimate."""
        check_c_hat(c_hat)
        c_hat = c_hat * self.c_hat
        table = side_by_side(self.maximum, self.posterior, "estimate", level, c_hat)
        if self.maximum is None:
            return table
        if (level, c_hat) not in self._better_limits:
            with untraced():
                self._better_limits[level, c_hat] = intervals.better_limits(lambda: self.twin, self.mle, level, c_hat)
        return intervals.widened(table, self._better_limits[level, c_hat])

    def coefficients(self, level: float = 0.95, c_hat: float = 1.0) -> pd.DataFrame:
        """One row for each coefficient."""
        return side_by_side(self.maximum, self.posterior, "coefficient", level, c_hat)

    def derive(self, quantities: Derivation, level: float = 0.95, c_hat: float = 1.0) -> pd.DataFrame:
        """A summary of further quantities, from both twins."""
        check_level(level)
        check_c_hat(c_hat)
        maximum = posterior = None
        if self.maximum:
            table, _ = self.twin.assess(quantities(self.twin.graph, self.twin.unseen), self.maximum)
            maximum = replace(self.maximum, table=annotate(table, []))
        if self.posterior:
            built = quantities(self.readout.graph, self.readout.unseen)
            posterior = self.posterior.of(built, self.readout.values(built, self.posterior.state))
        return side_by_side(maximum, posterior, "estimate", level, c_hat * self.c_hat)
