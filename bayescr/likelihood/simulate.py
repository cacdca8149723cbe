"""Simulate data from a parameter vector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from bayescr.design.keys import Key
from bayescr.design.quantity import Quantity, keys_of
from bayescr.design.tensors import Tensor
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError
from bayescr.interpreter import Tape
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Arrays
from bayescr.likelihood.graph import TRACE, Graph
from bayescr.likelihood.maths import multinomial
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.schedule import with_gaps
from bayescr.likelihood.solve import solve
from bayescr.limits import check_limit

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
Values = Mapping[str, ArrayLike]  # by the names of rows
Truth = dict[Key, float]


@runtime_checkable
class Surveyed(Protocol):
    """A family that is conditional on first captures, yet estimates numbers, so its catch must vary in a bootstrap."""

    def survey(self, arrays: Arrays, seen: NDArray, rng: np.random.Generator) -> tuple[Animals, Truth]:
        """New data from the population that `seen` stands for, and the true values of its derived rows."""


class _Inputs(NamedTuple):
    """At one θ: each record's weight, each group's expected size, and the family's arrays."""

    weight: NDArray
    expected: NDArray
    arrays: Arrays


def sizes_by_key(likelihood: Likelihood, N: NDArray) -> Truth:
    """The rows of N, given the number in each group."""
    totals = {Key(population.name): N[population.groups].sum(0) for population in likelihood.data.populations}
    return dict(zip(likelihood.abundance_keys, N)) | totals


def record_weights(graph: Graph) -> Tensor:
    """The relative chance that a simulated animal is like each record."""
    likelihood = graph.likelihood
    mixing = likelihood.mixing
    if likelihood.family.abundance:  # an animal that was hard to catch stands for more of the population
        seen = np.bincount(mixing.stratum, likelihood.data.counts + TRACE)[mixing.support]
        in_population = mixing.support >= 0
        return pt.exp(graph.log_weight - graph.of_strata(graph.log_seen)) * seen * in_population
    log_seen = graph.records.log_seen
    if likelihood.family.conditional and log_seen is not None:
        return pt.exp(graph.log_weight + log_seen)
    return pt.exp(graph.log_weight)


def share_marked(likelihood: Likelihood, counts: NDArray, weight: NDArray, rng: np.random.Generator) -> NDArray:
    """The animals like each record, given the number marked with each history."""
    members = likelihood.mixing.history_members
    is_member = members >= 0
    by_history = multinomial(rng, counts, weight[members] * is_member)
    numbers = np.zeros(len(weight), np.int64)
    numbers[members[is_member]] = by_history[is_member]
    return numbers


class Simulator:
    """New data from the same study design: its occasions, groups, covariates and releases."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.readout = Readout(likelihood)
        graph = self.readout.graph
        arrays = likelihood.family.arrays(graph.predictors)
        expected = pt.exp(graph.log_expected) if likelihood.sets_size else np.zeros(len(likelihood.n))
        self.names = list(arrays)
        self.tape = self.readout.record([record_weights(graph), expected, *arrays.values()])

    def _state(self, theta: NDArray) -> NDArray:
        """The readout's state with no animal unseen. Nothing that is simulated depends on their number."""
        return np.append(theta, np.zeros(len(self.likelihood.n)))

    def _at(self, theta: NDArray) -> _Inputs:
        weight, expected, *arrays = self.tape.at(self._state(theta))
        return _Inputs(weight, expected, dict(zip(self.names, arrays)))

    def _marked(self, weight: NDArray, scale: float, rng: np.random.Generator) -> NDArray:
        """The animals like each record, when as many are marked as in the data."""
        counts = scale * self.likelihood.data.counts
        check_limit("simulated animals", counts.sum(), "Simulate fewer releases.", ModelError)
        if not counts.any():
            raise ModelError(
                "This model starts from marked animals. Say how many: Histories.planned(..., releases=50)."
            )
        return share_marked(self.likelihood, counts, weight, rng)

    def _alive(self, inputs: _Inputs, N: NDArray | None, scale: float, rng: np.random.Generator) -> NDArray:
        """The animals like each record, in the whole population."""
        family = self.likelihood.family
        sizes = scale * (inputs.expected if N is None else N)
        check_limit("simulated animals", sizes.sum(), "Simulate a smaller population.", ModelError)
        if N is None:
            sizes = rng.poisson(sizes)
        in_no_group = family.group < 0  # as in a part of a joint model that has no N
        numbers = np.rint(scale * family.data.counts * in_no_group).astype(np.int64)
        for size, inside in zip(sizes, family.membership > 0):
            numbers[inside] = multinomial(rng, size, inputs.weight[inside])
        return numbers

    def draw(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator, scale: float = 1.0) -> Animals:
        """Data from N animals in each group (a Poisson number, if None), with every number multiplied by `scale`."""
        family = self.likelihood.family
        inputs = self._at(theta)
        numbers = self._alive(inputs, N, scale, rng) if family.abundance else self._marked(inputs.weight, scale, rng)
        record_of_animal = np.repeat(np.arange(family.n_records), numbers)
        return self._with_own_columns(family.simulate(inputs.arrays, record_of_animal, rng))

    def _with_own_columns(self, data: Animals) -> Animals:
        """Simulated data have the real data's columns, but not the notes on how those were read."""
        return replace(data, covariates=data.covariates_among(list(self.likelihood.data.covariates)), notes=())

    def with_new_effects(self, theta: NDArray, rng: np.random.Generator) -> NDArray:
        """θ with its random effects drawn afresh."""
        likelihood = self.likelihood
        return np.append(theta[: likelihood.n_fixed], rng.normal(size=likelihood.size - likelihood.n_fixed))

    def population(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator) -> NDArray | None:
        """The animals in each group: N, or a Poisson number if it is None."""
        if N is not None or not self.likelihood.family.abundance:
            return N
        expected = self._at(theta).expected
        check_limit("simulated animals", expected.sum(), "Simulate a smaller population.", ModelError)
        return rng.poisson(expected)

    def repeat_study(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator) -> tuple[Animals, Truth]:
        """Data from the whole population, with the real study's gaps; and the true value of the numbers it drew."""
        likelihood = self.likelihood
        family = likelihood.family
        if isinstance(family, Surveyed):
            inputs = self._at(theta)
            data, truth = family.survey(inputs.arrays, self._marked(inputs.weight, 1.0, rng), rng)
            return with_gaps(self._with_own_columns(data), likelihood.data, rng), truth
        N = self.population(theta, N, rng)
        truth = {} if N is None else sizes_by_key(likelihood, N)
        return with_gaps(self.draw(theta, N, rng), likelihood.data, rng), truth

    def truth(self, theta: NDArray, N: NDArray | None) -> Truth:
        """The value of N and of every parameter's rows."""
        likelihood = self.likelihood
        quantities, tape = self._parameters
        values = np.concatenate(tape.at(self._state(theta)))
        found = dict(zip(keys_of(quantities), values))
        if likelihood.family.abundance and N is not None:
            found = sizes_by_key(likelihood, N) | found
        return found

    @cached_property
    def _parameters(self) -> tuple[list[Quantity], Tape]:
        quantities = self.readout.graph.parameters()
        return quantities, self.readout.record([quantity.value for quantity in quantities])

    def solve(self, values: Values, rng: np.random.Generator) -> tuple[NDArray, NDArray | None]:
        """θ, with new random effects, and N from values by name: one number for all rows, a list, or single rows."""
        theta, N = solve(self.readout, values)
        return self.with_new_effects(theta, rng), N
