"""The maximum-likelihood twin: a log-likelihood, its maximum, and the covariance of the estimates.

For n animals seen, with histories y and the chance q of never being seen, the three likelihoods of a group are

    full            N! / (N - n)! · q^(N - n) · Π P(y)      (Darroch 1958; Otis et al. 1978)
    conditional     Π P(y) / (1 - q)                        (Sanathanan 1972; Huggins 1989)
    poisson         exp(-λ (1 - q)) · Π λ P(y)              (Borchers and Efford 2008), where N has the mean λ.

The conditional likelihood has no N, which is then Σ 1 / (1 - q) over the animals seen (Horvitz and Thompson 1952).
The covariance is the inverse of the observed information, over the directions in which that is not 0. The other
directions, its eigenvectors with no curvature, show what the data cannot estimate.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import Tape, record
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.relabel import in_order
from bayescr.twin import laplace, search, separation
from bayescr.twin.assess import Assessment, Assessor
from bayescr.twin.limited import off_the_limits
from bayescr.twin.optimise import FLAT, STEP, Function, Optimum, information, maximise, polish
from bayescr.twin.result import Maximum

STARTS_PER_CLASS = 5  # of a mixture
NUDGE = 0.1  # the share of its scatter that the first of several starts gets, so that classes do not start alike
ROUNDING = 1e-10  # a curvature this small beside the greatest is flat
STIFFNESS = 20  # for each animal, of the penalty on a cell that passes the end of its link
SADDLE = -1e-2  # a point with a curvature below this is no maximum


def _from_curvature(best: Optimum, flat_below: float) -> Maximum:
    """Read the covariance and the flat directions off the information."""
    sizes, directions = np.linalg.eigh(best.information)
    flat = sizes < max(flat_below, ROUNDING * sizes.max(initial=0))
    curved = directions[:, ~flat]
    covariance = (curved / sizes[~flat]) @ curved.T
    converged = best.converged and sizes.min(initial=0) > SADDLE
    return Maximum(best.x, best.value, covariance, directions[:, flat], converged)


def _first_optimum(function: Function, starts: list[NDArray], step: float) -> Optimum:
    best = maximise(function, starts, step)
    if not np.isfinite(best.value):
        raise ModelError("The likelihood is zero at the starting values. Check the fixed values against the data.")
    return best


def _marginal_maximum(function: laplace.Laplace, starts: list[NDArray]) -> Maximum:
    """The maximum with the random effects integrated out, extended to hold those effects at their mode."""
    best = _first_optimum(function, [start[function.outer] for start in starts], laplace.STEP)
    outer = _from_curvature(best, laplace.FLAT)
    whole = function.extend(outer.x)
    covariance = whole.derivative @ outer.covariance @ whole.derivative.T + whole.covariance
    return Maximum(whole.x, outer.loglik, covariance, whole.derivative @ outer.null, outer.converged)


class Twin:
    """One likelihood ("full", "conditional" or "poisson") as a function of x: θ, then log(N - n) if N is free."""

    def __init__(self, likelihood: Likelihood, kind: str, graph: Graph | None = None) -> None:
        self.likelihood = likelihood
        self.kind = kind if likelihood.family.abundance else "conditional"
        self.free_n = self.kind == "full" and not likelihood.sets_size
        self.size = likelihood.size
        if self.free_n:
            self.size += len(likelihood.n)
        self.graph = graph or Graph(likelihood, pt.dvector("x"), pt.dvector("counts"))
        self.x = self.graph.vector
        self.counts = self.graph.counts
        self.known_start: NDArray | None = None  # a point near the maximum, from which alone it is searched for

    @cached_property
    def f0(self) -> Tensor:
        """The unseen animals in each group, unless the likelihood is conditional."""
        graph = self.graph
        if self.free_n:
            return pt.exp(self.x[self.likelihood.size :])
        if self.kind == "full":
            return pt.exp(graph.log_expected) - graph.n
        return pt.exp(graph.log_expected + graph.of_groups(graph.log_unseen))

    @cached_property
    def unseen(self) -> Tensor:
        """The unseen animals like each history."""
        if not self.likelihood.family.abundance:
            return self.graph.none_unseen
        return self.graph.horvitz_thompson if self.kind == "conditional" else self.graph.shared_out(self.f0)

    @cached_property
    def objective(self) -> Tensor:
        """The log-likelihood, less a penalty if a link with ends has a cell past them."""
        if self.kind == "conditional":
            loglik = self.graph.conditional
        else:
            loglik = self.graph.full(self.f0) if self.kind == "full" else self.graph.poisson()
        for past in self.graph.rates.past_the_ends.values():
            loglik = loglik - STIFFNESS * (self.likelihood.n.sum() + 1) * pt.sqr(pt.maximum(past, 0)).sum()
        return loglik

    @cached_property
    def basic(self) -> list[Quantity]:
        """N and the parameters."""
        f0 = self.f0 if self.kind == "poisson" else None
        return [*self.graph.abundance(self.unseen, f0), *self.graph.parameters()]

    @cached_property
    def quantities(self) -> list[Quantity]:
        """Everything that a fit reports."""
        return [*self.basic, *self.graph.derived(self.unseen), *self.graph.coefficients()]

    def record(
        self, outputs: Sequence[Tensor | NDArray | float], counts: NDArray | None = None, total: bool = False
    ) -> Tape:
        """A tape of outputs as functions of x."""
        given = {self.counts: self.likelihood.data.counts if counts is None else counts}
        return record({self.x: (self.size,)}, outputs, given, total)

    def function(self, counts: NDArray | None = None) -> Function:
        """The log-likelihood and its gradient; with random effects, of the other elements of x."""
        likelihood = self.likelihood
        tape = self.record([self.objective], counts, total=True)
        if likelihood.size == likelihood.n_fixed:
            return tape
        return laplace.Laplace(tape, self.size, slice(likelihood.n_fixed, likelihood.size))

    def starts(self) -> list[NDArray]:
        """A plausible x, and others scattered around it. They do not depend on the user's seed."""
        likelihood = self.likelihood
        centre = likelihood.start
        if self.free_n:
            centre = np.append(centre, np.log(likelihood.n / 2 + 1))
        number = max(likelihood.family.starts, 1)
        if likelihood.spec.classes > 1:
            number = max(number, STARTS_PER_CLASS * likelihood.spec.classes)
        if number == 1:
            return [np.array(centre, float)]
        shifts = np.random.default_rng(0).normal(0, search.NEAR, (number, self.size))
        shifts[0] *= NUDGE
        return [centre + shift for shift in shifts]

    @property
    def plausible(self) -> NDArray:
        """The x from which boundaries are judged."""
        return self.starts()[0]

    def maximise(self, counts: NDArray | None = None, starts: list[NDArray] | None = None) -> Maximum:
        """The highest maximum, for the data or for other counts of the same histories."""
        return self.maximum_of(self.function(counts), starts)

    def maximum_of(self, function: Function, starts: list[NDArray] | None = None) -> Maximum:
        """Search from each start and beyond, and read the covariance and the flat directions off the Hessian."""
        is_known = starts is None and self.known_start is not None
        if starts is None and self.known_start is not None:
            starts = [self.known_start]
        starts = starts or self.starts()
        if isinstance(function, laplace.Laplace):
            return _marginal_maximum(function, starts)
        best = _first_optimum(function, starts, STEP)
        if not self.likelihood.spec.legacy:  # a saved fit must find the number of classes that it found then
            plausible, *others = self.starts()
            if not (is_known and self.likelihood.has_classes):  # which would find the classes in another order
                best = search.highest(function, best, plausible, suspect=bool(others))
            cells = separation.cells_at_risk(self.graph, best.x, plausible)
            if cells is not None and isinstance(function, Tape) and not function.calls:
                best = separation.most_separated(function, self.record([cells]), best)
            best = search.innermost(function, best, plausible)
            best = off_the_limits(self.graph, function, best)
        ordered = self._with_classes_in_order(best.x)
        if not np.allclose(ordered, best.x):
            best = polish(function, ordered)
        return _from_curvature(best, FLAT)

    def _with_classes_in_order(self, x: NDArray) -> NDArray:
        return in_order(self.likelihood, x[None])[0]

    def rivals(self, function: Function, maximum: Maximum) -> list[NDArray]:
        """Other values of x that fit as well as a maximum on a boundary."""
        if isinstance(function, laplace.Laplace):
            return []
        found = search.rivals(function, maximum.x, self.plausible)
        return [self._with_classes_in_order(x) for x in found]

    def covariance(self, maximum: Maximum) -> NDArray:
        """From the expected information, as in VGAM, at a regular conditional maximum whose family can give it."""
        graph, likelihood = self.graph, self.likelihood
        if self.kind != "conditional" or maximum.null.size or likelihood.mixing.weights or likelihood.random:
            return maximum.covariance
        if any(parameter.link and not parameter.saturated for parameter in likelihood.parameters.values()):
            return maximum.covariance  # the family leaves out terms that are linear in θ only on its own link
        at_maximum = Graph(likelihood, pt.as_tensor(maximum.x))
        expected = graph.family.expected_history(graph.predictors, at_maximum.predictors)
        if expected is None:
            return maximum.covariance
        expected_loglik = self.record([(self.counts * (expected - graph.log_seen)).sum()], total=True)
        return np.linalg.inv(information(expected_loglik, maximum.x))

    def truth(self, maximum: Maximum) -> tuple[NDArray, NDArray | None]:
        """θ and N at the maximum, to simulate from. A Poisson population has no fixed N."""
        theta = maximum.x[: self.likelihood.size]
        if not self.likelihood.family.abundance or self.kind == "poisson":
            return theta, None
        unseen = self.record([self.graph.group_sums(self.unseen)]).at(maximum.x)[0]
        return theta, self.likelihood.n + unseen

    @cached_property
    def _assessor(self) -> Assessor:
        horvitz_thompson = self.kind == "conditional" and self.likelihood.family.abundance
        return Assessor(self.graph, self.objective, self.plausible, horvitz_thompson)

    def assess(self, quantities: list[Quantity], maximum: Maximum) -> Assessment:
        """The standard error and the status of each of these quantities' rows."""
        return self._assessor.assess(quantities, maximum)
