"""Any quantity of a model, at given values of θ and of the numbers unseen."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.interpreter import Tape, record
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Family
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.maths import multinomial

CHUNK = 4_000_000  # numbers worked out at once, when latent counts are drawn


class Readout:
    """The graph as a function of a state: θ, and then N - n in each group."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.vector, self.f0 = pt.dvector("theta"), pt.dvector("f0")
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
        likelihood, family, graph = self.likelihood, self.likelihood.family, self.graph
        if type(family).realise is Family.realise:
            return {}
        arrays = family.arrays(graph.predictors)
        one_each = pt.ones_like(graph.counts) if family.abundance else graph.none_unseen
        tape = self.record([*graph.by_record(one_each), *arrays.values()])
        members = likelihood.mixing.history_members
        is_member = members >= 0
        n_chunks = min(len(states), 1 + len(states) * len(tape.outputs) // CHUNK)
        parts = []
        for chunk in np.array_split(states, n_chunks):
            seen_shares, unseen_shares, *values = tape.evaluate(chunk)
            seen = np.zeros((len(chunk), family.n_records), np.int64)
            unseen = np.zeros_like(seen)
            by_history = multinomial(rng, likelihood.data.counts, seen_shares[:, members] * is_member)
            seen[:, members[is_member]] = by_history[:, is_member]
            if family.abundance:
                for group, inside in enumerate(family.membership > 0):
                    unseen[:, inside] = multinomial(rng, chunk[:, likelihood.size + group], unseen_shares[:, inside])
            parts.append(family.realise(dict(zip(arrays, values)), seen, unseen, rng))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
