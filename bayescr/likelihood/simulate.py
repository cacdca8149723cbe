"""Simulate data from a parameter vector, and find the vector that has given values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from bayescr.design.keys import Key, named_rows
from bayescr.design.links import IDENTITY, Link
from bayescr.design.quantity import Quantity, keys_of
from bayescr.design.tensors import pick
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, listing, suggest
from bayescr.interpreter import Tape
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Arrays
from bayescr.likelihood.maths import multinomial
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.schedule import with_gaps
from bayescr.limits import check_limit

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
Values = Mapping[str, ArrayLike]  # by the names of rows
Truth = dict[Key, float]


@runtime_checkable
class Surveyed(Protocol):
    """A family that is conditional on first captures, yet estimates numbers, so its catch must vary in a bootstrap."""

    def survey(self, a: Arrays, seen: NDArray, rng: np.random.Generator) -> tuple[Animals, Truth]:
        """New data from the population that `seen` stands for, and the true values of its derived rows."""


def _asked(values: Values, links: Mapping[Key, Link], names: list[str]) -> NDArray:
    """The value asked for each row on its link scale, or NaN. A name for few rows overrides one for many."""
    keys = list(links)
    named = {text: named_rows(text, keys) for text in values}
    given: dict[Key, float] = {}
    for text in sorted(values, key=lambda text: (-len(named[text]), "[" in text)):
        rows = named[text]
        if not rows:
            siblings = [key for key in keys if text.startswith(f"{key.name}[") and key.term is None]
            raise ModelError(f"This model has no {text!r}. {suggest(text, siblings or names)}")
        link, value = links[rows[0]], np.ravel(values[text]).astype(float)
        if len(value) not in (1, len(rows)):
            raise ModelError(f"{text} needs one value or {len(rows)}, for {listing(rows)}; not {len(value)}.")
        lower = 0 if rows[0].name == "N" else link.lower
        if not np.all((value >= lower) & (value <= link.upper)):
            raise ModelError(f"{text}={values[text]!r} is outside its range.")
        with np.errstate(divide="ignore"):
            eta = np.nan_to_num(link.apply(value), posinf=25, neginf=-25)
        given |= zip(rows, np.broadcast_to(eta, len(rows)))
    return np.array([given.get(key, np.nan) for key in keys])


def sizes_by_key(likelihood: Likelihood, N: NDArray) -> Truth:
    """The rows of N, given the number in each group."""
    return dict(zip(likelihood.abundance_keys, N)) | {Key("N"): N.sum()}


class Simulator:
    """New data from the same study design: its occasions, groups, covariates and releases."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.readout = likelihood, Readout(likelihood)
        graph, family = self.readout.graph, likelihood.family
        arrays, terms, mixing = family.arrays(graph.predictors), graph.records, likelihood.mixing
        if family.abundance:  # an animal that was hard to catch stands for more of the population
            first = np.unique(mixing.stratum, return_index=True)[1][mixing.support]
            seen = np.bincount(mixing.stratum, likelihood.data.counts + 1e-9)[mixing.support]
            weight = pt.exp(graph.log_weight - pick(graph.log_seen, first)) * seen * (mixing.support >= 0)
        else:
            weight = pt.exp(graph.log_weight + (terms.log_seen if family.conditional else 0))
        expected = pt.exp(terms.log_expected) if likelihood.sets_size else np.zeros(len(likelihood.n))
        self.names, self.tape = list(arrays), self.readout.record([weight, expected, *arrays.values()])

    def _at(self, theta: NDArray) -> tuple[NDArray, NDArray, dict[str, NDArray]]:
        """Each record's weight, each group's expected size, and the family's arrays."""
        weight, expected, *arrays = self.tape.at(np.append(theta, np.zeros(len(self.likelihood.n))))
        return weight, expected, dict(zip(self.names, arrays))

    def _marked(self, weight: NDArray, scale: float, rng: np.random.Generator) -> NDArray:
        """The animals like each record, when as many are marked as in the data."""
        likelihood, numbers = self.likelihood, np.zeros(len(weight), np.int64)
        members, counts = likelihood.mixing.history_members, scale * likelihood.data.counts
        check_limit("simulated animals", counts.sum(), "Simulate fewer releases.", ModelError)
        if not counts.any():
            raise ModelError(
                "This model starts from marked animals. Say how many: Histories.planned(..., releases=50)."
            )
        numbers[members[members >= 0]] = multinomial(rng, counts, weight[members] * (members >= 0))[members >= 0]
        return numbers

    def _with_own_columns(self, data: Animals) -> Animals:
        return replace(data, covariates=data.covariates_among(list(self.likelihood.data.covariates)))

    def draw(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator, scale: float = 1.0) -> Animals:
        """Data from N animals in each group (a Poisson number, if None), with every number multiplied by `scale`."""
        family, (weight, expected, arrays) = self.likelihood.family, self._at(theta)
        if family.abundance:
            numbers, sizes = np.zeros(family.n_records, np.int64), scale * (expected if N is None else N)
            check_limit("simulated animals", sizes.sum(), "Simulate a smaller population.", ModelError)
            for size, inside in zip(rng.poisson(sizes) if N is None else sizes, family.membership > 0):
                numbers[inside] = multinomial(rng, size, weight[inside])
        else:
            numbers = self._marked(weight, scale, rng)
        return self._with_own_columns(family.simulate(arrays, np.repeat(np.arange(family.n_records), numbers), rng))

    def with_new_effects(self, theta: NDArray, rng: np.random.Generator) -> NDArray:
        """θ with its random effects drawn afresh."""
        likelihood = self.likelihood
        return np.append(theta[: likelihood.n_fixed], rng.normal(size=likelihood.size - likelihood.n_fixed))

    def population(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator) -> NDArray | None:
        """The animals in each group: N, or a Poisson number if it is None."""
        if N is not None or not self.likelihood.family.abundance:
            return N
        expected = self._at(theta)[1]
        check_limit("simulated animals", expected.sum(), "Simulate a smaller population.", ModelError)
        return rng.poisson(expected)

    def repeat_study(self, theta: NDArray, N: NDArray | None, rng: np.random.Generator) -> tuple[Animals, Truth]:
        """Data from the whole population, with the real study's gaps; and the true value of the numbers it drew."""
        likelihood, family = self.likelihood, self.likelihood.family
        if isinstance(family, Surveyed):
            weight, _, arrays = self._at(theta)
            data, truth = family.survey(arrays, self._marked(weight, 1.0, rng), rng)
            return with_gaps(self._with_own_columns(data), likelihood.data, rng), truth
        N = self.population(theta, N, rng)
        truth = {} if N is None else sizes_by_key(likelihood, N)
        return with_gaps(self.draw(theta, N, rng), likelihood.data, rng), truth

    def truth(self, theta: NDArray, N: NDArray | None) -> Truth:
        """The value of N and of every parameter's rows."""
        likelihood = self.likelihood
        quantities, tape = self._parameters
        values = np.concatenate(tape.at(np.append(theta, np.zeros(len(likelihood.n)))))
        found = dict(zip(keys_of(quantities), values))
        if likelihood.family.abundance and N is not None:
            found = sizes_by_key(likelihood, N) | found
        return found

    @cached_property
    def _parameters(self) -> tuple[list[Quantity], Tape]:
        quantities = self.readout.graph.parameters()
        return quantities, self.readout.record([q.value for q in quantities])

    def solve(self, values: Values, rng: np.random.Generator) -> tuple[NDArray, NDArray | None]:
        """θ and N from values by name: one number for all a quantity's rows, a list, or single rows."""
        likelihood, graph = self.likelihood, self.readout.graph
        derived = [
            q
            for q in graph.derived(self.readout.unseen)
            if q.name == "c_ratio" or (likelihood.family.conditional and q.variance is None)
        ]
        quantities = [*graph.parameters(), *derived, *graph.coefficients()]
        sizes = likelihood.abundance_keys if likelihood.family.abundance and not likelihood.sets_size else []
        links = dict.fromkeys(sizes, IDENTITY)
        for quantity in quantities:
            links |= dict.fromkeys(quantity.keys, quantity.link)
        names = [key.name for key in sizes] + [quantity.name for quantity in quantities if quantity.role == "estimate"]
        N, eta = np.split(_asked(values, links, names), [len(sizes)])
        theta, loose = self._match(quantities, eta, rng)
        missing = [key for key, size in zip(sizes, N) if np.isnan(size)] + loose
        if missing:
            raise ModelError(f"To simulate, give a value for {listing(missing)} too.")
        return theta, N if sizes else None

    def _match(self, quantities: list[Quantity], eta: NDArray, rng: np.random.Generator) -> tuple[NDArray, list[Key]]:
        """Solve for θ with the random effects at zero, then draw them. Also returns the rows left undetermined."""
        likelihood, k = self.likelihood, self.likelihood.n_fixed
        tape, known = self.readout.record([q.eta for q in quantities]), ~np.isnan(eta)
        rest, names = np.zeros(tape.n_inputs - k), np.array(keys_of(quantities), object)

        def linearised(theta: NDArray) -> tuple[NDArray, NDArray]:
            value, gradient = tape.jacobian(np.append(theta, rest))
            return value.clip(-25, 25) * (np.abs(eta) == 25) + value * (np.abs(eta) != 25) - eta, gradient[:, :k]

        theta = likelihood.start[:k]
        if known.any() and k:
            theta = optimize.least_squares(
                lambda x: linearised(x)[0][known],
                theta,
                lambda x: linearised(x)[1][known],
                xtol=1e-14,
                ftol=1e-14,
                gtol=1e-14,
            ).x
        miss, gradient = linearised(theta)
        if wrong := list(names[known & (np.abs(miss) > 1e-3) & (np.abs(eta) < 25)]):
            raise ModelError(
                f"The model's formulas cannot give the values asked for {listing(wrong)}. Change one or the other."
            )
        free = np.eye(k) - np.linalg.pinv(gradient[known]) @ gradient[known]
        loose = (np.abs(gradient @ free).sum(1) > 1e-6) & [key.term is None for key in names]
        if not loose.any():
            loose = np.abs(gradient @ free).sum(1) > 1e-6
        return self.with_new_effects(theta, rng), list(names[loose])
