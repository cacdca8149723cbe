"""Any quantity of a model, at given values of θ and of the numbers unseen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.interpreter import Tape, record
from bayescr.interpreter.run import split
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Family
from bayescr.likelihood.drawn import Drawn
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.maths import multinomial

CHUNK = 4_000_000  # numbers worked out at once, when latent counts are drawn


def share_seen(likelihood: Likelihood, shares: NDArray, rng: np.random.Generator) -> NDArray:
    """Share out the animals with each history among its records, by these weights (states by records)."""
    if not likelihood.mixing.weights:
        return np.tile(np.rint(likelihood.data.counts).astype(np.int64), (len(shares), 1))
    members = likelihood.mixing.history_members
    is_member = members >= 0
    by_history = multinomial(rng, likelihood.data.counts, shares[:, members] * is_member)
    seen = np.zeros((len(shares), likelihood.family.n_records), np.int64)
    seen[:, members[is_member]] = by_history[:, is_member]
    return seen


def share_unseen(likelihood: Likelihood, f0: NDArray, shares: NDArray, rng: np.random.Generator) -> NDArray:
    """Share out each group's unseen animals among its records likewise."""
    family = likelihood.family
    unseen = np.zeros((len(f0), family.n_records), np.int64)
    if family.abundance:
        for group, inside in enumerate(family.membership > 0):
            unseen[:, inside] = multinomial(rng, f0[:, group], shares[:, inside])
    return unseen


class Readout:
    """The graph as a function of a state: θ, and then N - n in each group."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.vector = pt.dvector("theta")
        self.f0 = pt.dvector("f0")
        self.graph = Graph(likelihood, self.vector)
        self.unseen = self.graph.shared_out(self.f0) if likelihood.family.abundance else self.graph.none_unseen

    def record(self, outputs: Sequence[Tensor | NDArray]) -> Tape:
        """A tape of outputs as functions of the state."""
        return record({self.vector: (self.likelihood.size,), self.f0: self.likelihood.n.shape}, outputs)

    def values(self, quantities: list[Quantity], states: NDArray) -> NDArray:
        """The quantities' rows (states by rows)."""
        return np.concatenate(self.record([quantity.value for quantity in quantities]).evaluate(states), axis=1)

    def pointwise(self, states: NDArray) -> NDArray:
        """Each distinct history's log-likelihood (states by histories), given that the animal was seen."""
        return self.record([self.graph.pointwise]).evaluate(states)[0]

    def realise(self, states: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """Give each animal one of the records that stand for it, and let the family draw its latent counts."""
        family = self.likelihood.family
        graph = self.graph
        if type(family).realise is Family.realise:
            return {}
        arrays = family.arrays(graph.predictors)
        one_each = pt.ones_like(graph.counts) if family.abundance else graph.none_unseen
        tape = self.record([*graph.by_record(one_each), *arrays.values()])
        distinct, places = np.unique(tape.outputs, return_inverse=True)
        seen_places, unseen_places, *of_arrays = split(places, tape.shapes)
        tape = replace(tape, outputs=distinct, shapes=[distinct.shape])
        members = self.likelihood.mixing.history_members

        parts = []
        done = 0
        per_draw = len(places)
        while done < len(states):
            chunk = states[done : done + max(1, CHUNK // per_draw)]
            (values,) = tape.evaluate(chunk)
            seen = share_seen(self.likelihood, values[:, seen_places], rng)
            unseen = share_unseen(self.likelihood, chunk[:, self.likelihood.size :], values[:, unseen_places], rng)
            drawn = Drawn(values, dict(zip(arrays, of_arrays)))
            parts.append(family.realise(drawn, seen, unseen, rng))
            done += len(chunk)
            per_draw = len(distinct) + members.size + 2 * drawn.handed_out
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
