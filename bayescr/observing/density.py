"""The log-density of each history, as a function of one vector: θ, then the given rows, then N or ψ.

With L the twin's log-likelihood, n the animals seen and c_h the log-probability of history h given that it is seen,

    log-density of an animal with history h = c_h + (L - Σ_animals c) / n,

so the part of L that explains the size of the catch is shared equally, and the animals add up to L.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import gammaln

from bayescr.design.given import GivenRows
from bayescr.design.links import IDENTITY
from bayescr.design.quantity import Quantity
from bayescr.design.rows import Rows
from bayescr.design.tensors import Tensor
from bayescr.fitting.setup import Setup
from bayescr.interpreter import Tape, record
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph
from bayescr.observing.remaining import unused_effects
from bayescr.posterior.augmentation import Augmentation

# An animal first caught on the last occasion has a constant log-density, on which ArviZ's leave-one-out fails. So every
# animal holds this negligible share of the whole, which leaves their sum as it is.
STIRRED = 1e-12


def own_likelihood(setup: Setup) -> Likelihood:
    """The twin's likelihood with the user's priors. It is built anew, since given rows change which cells are alike."""
    return Likelihood(replace(setup.likelihood.spec, priors=setup.spec.priors), setup.prepared)


@dataclass(frozen=True, eq=False)
class Shape:
    """Which free rows of each parameter are given; and whether N is, or else the M up to which it is summed out."""

    chosen: Mapping[str, NDArray]
    n_is_given: bool = False
    M: int | None = None


class Density:
    """The graph of an observed variable. Its tapes are recorded on first use, and again in another process."""

    def __init__(self, setup: Setup, shape: Shape) -> None:
        self.setup, self.shape = setup, shape
        self.likelihood = likelihood = own_likelihood(setup)
        self.augmentation = None if shape.M is None else Augmentation(likelihood, shape.M)
        self.state = pt.dvector("state")
        self.size = likelihood.size
        given = {}
        for name, chosen in shape.chosen.items():
            given[name] = GivenRows(Rows(likelihood.parameters[name]), chosen, self._next(int(chosen.sum())))
        self.given = given
        self.N = self._next(len(likelihood.n)) if shape.n_is_given else None
        self.psi = self._next(len(self.augmentation.groups) if self.augmentation else 0)
        self.graph = Graph(likelihood, self.state[: likelihood.size], given=given)
        self._recorded: dict[str, Tape] = {}
        self._recording = threading.Lock()
        self._of_thread = threading.local()

    def __reduce__(self) -> tuple[object, ...]:
        return Density, (self.setup, self.shape)

    def _next(self, length: int) -> Tensor:
        """So many more elements of the state."""
        self.size += length
        return self.state[self.size - length : self.size]

    def _log_likelihood(self) -> Tensor:
        graph, likelihood = self.graph, self.likelihood
        if self.augmentation is not None:
            M, seen = self.augmentation.M, likelihood.n[self.augmentation.groups]
            ways_to_be_seen = np.sum(gammaln(M + 1) - gammaln(M - seen + 1))
            return graph.ell + self.augmentation.log_probability(graph, self.psi) + ways_to_be_seen
        if self.setup.kind == "conditional" or not likelihood.family.abundance:
            return graph.conditional
        if self.setup.kind == "poisson":
            return graph.poisson()
        f0 = (pt.exp(graph.log_expected) if self.N is None else self.N) - likelihood.n
        return pt.switch(pt.all(f0 >= 0), graph.full(f0), -np.inf)

    def _by_history(self) -> list[Tensor]:
        graph = self.graph
        n = self.likelihood.n.sum()
        kept = 1 - STIRRED * n
        shared = self._log_likelihood() - kept * graph.conditional
        return [kept * graph.log_given_seen + shared / n]

    def _slopes(self, name: str) -> list[Quantity]:
        """The coefficients of the covariates that the rows hold at their means, which no row shows."""
        parameter = self.likelihood.parameters[name]
        held = set(Rows(parameter).held_covariates)
        if not held or not parameter.size:
            return []
        design = parameter.design
        slopes = [j for j, column in enumerate(design.columns) if any(held & set(atom.words) for atom, _ in column)]
        values = parameter.coefficients(self.graph.theta[name])[np.array(slopes, int)]
        labels = [(design.names[j],) for j in slopes]
        return [Quantity(f"{name}_coefficient", values, IDENTITY, (f"{name}_term",), list(labels), role="coefficient")]

    @cached_property
    def reported(self) -> list[Quantity]:
        """What the user did not give, and would look for among the draws."""
        likelihood, found = self.likelihood, []
        unused = unused_effects(likelihood, self.given).values()
        for name, parameter in likelihood.parameters.items():
            if parameter.space.role == "none" or not parameter.size or name in unused:
                continue
            if name not in self.given or not self.given[name].is_whole:
                found += self.graph.rows(name)
            found += self._slopes(name)
        if self.augmentation is not None:
            expected = likelihood.n + self.augmentation.expected_unseen(self.graph, self.psi)
            found.append(Quantity("N_expected", expected, IDENTITY, likelihood.data.groups, likelihood.group_labels))
        return found

    @cached_property
    def arrays(self) -> dict[str, Tensor]:
        """What the family's simulator needs."""
        return self.likelihood.family.arrays(self.graph.predictors)

    def _outputs(self, purpose: str) -> list[Tensor]:
        graph = self.graph
        if purpose == "log-density":
            return self._by_history()
        if purpose == "reports":
            return [quantity.value for quantity in self.reported]
        log_weight = graph.log_weight  # of each value of what is not known about an animal
        if graph.family.conditional:  # its simulator gives only animals that are seen
            log_weight = log_weight + graph.log_seen_by_record
        return [pt.exp(log_weight), *self.arrays.values()]

    def tape(self, purpose: str) -> Tape:
        """This thread's tape for the "log-density", the "reports" or the "simulator"."""
        own = vars(self._of_thread)
        if purpose not in own:
            with self._recording, untraced():
                if purpose not in self._recorded:
                    self._recorded[purpose] = record({self.state: (self.size,)}, self._outputs(purpose))
            own[purpose] = self._recorded[purpose].copy()
        return own[purpose]
