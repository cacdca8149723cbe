"""The prior on N: data augmentation, N ~ Bin(M, ψ), or a distribution given for N itself."""

import re
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from bayescr.design.keys import own_name
from bayescr.design.labels import owner, select
from bayescr.design.links import LOG, LOGIT
from bayescr.design.priors import SCALE, UNIFORM, Prior
from bayescr.design.space import GROUP, Space, factor
from bayescr.design.tensors import Tensor, log_sum_exp
from bayescr.encounters.animals import Population
from bayescr.errors import ModelError, listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.maths import choice

NEARLY_SCALE = Prior("Beta", (0.001, 1), origin="the scale prior on N")  # close to 1/N (Link 2013)
DRAWS_FOR_A_TAIL = 4000  # of a prior on N, to see how far it reaches
LONGEST_GRID = 20_000_000
NEGLIGIBLE = 200  # a value of N whose log-prior is this far below the highest is left off the ends of the grid
UNPOOLED = 1024  # the values at the start of a grid that stand alone
BLOCKS_PER_ROOT = 16  # a block is one step in 16 √f0, and so is √f0 / 8 wide
TINY = 1e-300  # keeps the logarithm of an empty block finite


def _groups_named(likelihood: Likelihood, key: str) -> NDArray:
    """The groups that a key such as N[male] or psi names."""
    populations = {population.name: population for population in likelihood.data.populations}
    whole = Population("", likelihood.data.groups, likelihood.group_labels, np.arange(len(likelihood.n)))
    _, names, labels, groups = populations.get(re.sub("psi$", "N", owner(key)), whole)
    words = {}
    for name, column in zip(names, zip(*labels)):
        levels, codes = np.unique(column, return_inverse=True)
        words[name] = factor(levels.tolist(), codes, order=GROUP)
    cells = select(key, owner(key), Space((len(labels),), words), names).cells
    return groups[np.broadcast_to(cells, len(labels))]


def _refuse_second_prior(key: str, earlier: str) -> None:
    """Refuse a prior for a group that has one, unless the earlier was of the same kind and for all groups."""
    if owner(earlier) != owner(key):
        raise ModelError("Give a prior for psi or for N, not both: each implies the other.")
    if _names_groups(earlier):
        raise ModelError(f"priors[{earlier!r}] and priors[{key!r}] name the same group. Give it one prior.")


def _names_groups(key: str) -> bool:
    """Whether the user's key picks out groups, as N[male] does."""
    return "[" in key


def _refuse_below_seen(likelihood: Likelihood, direct: dict[int, Prior]) -> None:
    for group, prior in direct.items():
        seen = likelihood.n[group]
        if prior.is_named and prior.draw(DRAWS_FOR_A_TAIL).max() < seen:
            row = likelihood.abundance_keys[group]
            raise ModelError(f"The prior for {row}, {prior}, lies below the {seen:g} animals already seen.")


@dataclass
class SizePriors:
    """By group: the prior on ψ, or else the prior on N that takes its place."""

    psi: dict[int, Prior]
    direct: dict[int, Prior]

    @property
    def by_prior(self) -> list[tuple[Prior, list[int]]]:
        """Each prior on ψ, and the groups that have it."""
        groups_of: dict[int, list[int]] = {}  # by the prior's identity
        for group, prior in self.psi.items():
            groups_of.setdefault(id(prior), []).append(group)
        return [(self.psi[groups[0]], groups) for groups in groups_of.values()]

    @classmethod
    def of(cls, likelihood: Likelihood) -> "SizePriors":
        """Read and check what the user gave for N and psi."""
        given = likelihood.spec.priors
        legacy = likelihood.spec.legacy
        rows = likelihood.abundance_keys
        keys = [key for key in given if likelihood.family.abundance and own_name(owner(key)) in ("N", "psi")]
        keys.sort(key=_names_groups)  # a prior for some groups comes later, and replaces one for all
        if keys and likelihood.sets_size:
            raise ModelError(f"In this model N follows from the density. Put the prior on D, not on {keys[0]}.")

        psi = dict.fromkeys(range(len(rows)), UNIFORM)
        direct: dict[int, Prior] = {}
        key_of_group: dict[int, str] = {}
        for key in keys:
            is_scale = given[key].name == SCALE.name
            groups = _groups_named(likelihood, "N" if legacy and is_scale else key).tolist()
            for group in groups:
                if group in key_of_group and not legacy:
                    _refuse_second_prior(key, key_of_group[group])
                key_of_group[group] = key
            if groups and is_scale:
                psi.update(dict.fromkeys(groups, NEARLY_SCALE))
            elif groups and own_name(owner(key)) == "psi":
                psi.update(dict.fromkeys(groups, given[key].on(LOGIT, key)))
            elif len(groups) == 1:
                direct[groups[0]] = given[key].on(LOG, key, discrete=True)
            else:
                raise ModelError(f"Each group has its own N, so priors[{key!r}] is unclear. Use {listing(rows)}.")
        _refuse_below_seen(likelihood, direct)
        return cls({group: prior for group, prior in psi.items() if group not in direct}, direct)


class SizeGrid:
    """The values of f0 = N - n up to M, with their prior mass, so that N can be summed out.

    Past the first 1,024 values, neighbours are pooled in blocks an eighth as wide as the smallest sd that
    the likelihood can have there, which adds at most 0.13% to its variance.
    """

    def __init__(self, prior: Prior, n: float, M: int) -> None:
        f0 = np.arange(max(1, min(M - round(n) + 1, LONGEST_GRID)))
        log_mass = prior.log_density(f0 + round(n))
        keep = np.flatnonzero(log_mass > log_mass.max() - NEGLIGIBLE)
        if not len(keep):
            raise ModelError(f"The prior for N, {prior}, gives no chance to any N from {n:g} to M = {M}.")
        span = slice(keep[0], keep[-1] + 1)
        f0 = f0[span]
        mass = np.exp(log_mass[span] - log_mass.max())
        pooled_block = f0[-1] + 1 + np.floor(BLOCKS_PER_ROOT * np.sqrt(f0))  # numbered after every single value
        block = np.where(f0 < f0[0] + UNPOOLED, f0, pooled_block)
        _, first, which, self.width = np.unique(block, return_index=True, return_inverse=True, return_counts=True)
        self.first = f0[first]
        self.f0 = self.first + (self.width - 1) / 2
        pooled = np.log(np.bincount(which, mass) + TINY) + log_mass.max()
        self.log_weight = pooled + gammaln(n + self.f0 + 1) - gammaln(self.f0 + 1)

    def draw(self, log_q: NDArray, rng: np.random.Generator) -> NDArray:
        """f0 for each draw of log q."""
        log_p = self.log_weight + self.f0 * log_q[:, None]
        at = choice(rng, np.exp(log_p - logsumexp(log_p, axis=1, keepdims=True)))
        return self.first[at] + rng.integers(self.width[at])


class Augmentation:
    """N summed out of the likelihood. With n animals seen, each with the chance p* = 1 - q, a group adds

        n log ψ + (M - n) log(1 - ψp*)                   if it is augmented, or else
        log Σ_N prior(N) · N! / (N - n)! · q^(N - n)     over its grid.

    `groups` are those that are augmented, in the order of ψ.
    """

    def __init__(self, likelihood: Likelihood, M: int) -> None:
        self.n, self.M = likelihood.n, M
        self.priors = SizePriors.of(likelihood)
        self.grids = {group: SizeGrid(prior, self.n[group], M) for group, prior in self.priors.direct.items()}
        self.groups = [group for group in range(len(self.n)) if group not in self.grids]

    def _log_absent(self, graph: Graph, psi: Tensor) -> Tensor:
        """log(1 - ψp*). A density can imply a ψ above 1, which is impossible."""
        log_seen = graph.of_groups(graph.log_seen)[self.groups]
        return pt.switch(psi > 1, np.nan, pt.log1p(-pt.exp(pt.log(psi) + log_seen)))

    def log_probability(self, graph: Graph, psi: Tensor) -> Tensor:
        """The log-probability that just these animals were seen."""
        log_q = graph.of_groups(graph.log_unseen)
        total = pt.zeros(())
        for group, grid in self.grids.items():
            total += log_sum_exp(grid.log_weight + grid.f0 * log_q[group])
        if self.groups:
            n = self.n[self.groups]
            total += (n * pt.log(psi) + (self.M - n) * self._log_absent(graph, psi)).sum()
        return total

    def inclusion(self, graph: Graph, psi: Tensor) -> Tensor:
        """The chance that an unseen pseudo-animal is real, in each augmented group."""
        log_q = graph.of_groups(graph.log_unseen)[self.groups]
        return pt.exp(pt.log(psi) + log_q - self._log_absent(graph, psi))

    def expected_unseen(self, graph: Graph, psi: Tensor) -> Tensor:
        """The mean of N - n in every group, given the parameters."""
        log_q = graph.of_groups(graph.log_unseen)
        unseen = {}
        if self.groups:
            augmented = (self.M - self.n[self.groups]) * self.inclusion(graph, psi)
            unseen = {group: augmented[place] for place, group in enumerate(self.groups)}
        for group, grid in self.grids.items():
            log_p = grid.log_weight + grid.f0 * log_q[group]
            unseen[group] = (grid.f0 * pt.exp(log_p - log_sum_exp(log_p))).sum()
        return pt.stack([unseen[group] for group in sorted(unseen)])
