"""The prior on N: data augmentation, N ~ Bin(M, ψ), or a distribution given for N itself."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from bayescr.design.links import LOG, LOGIT
from bayescr.design.priors import UNIFORM, Prior
from bayescr.errors import ModelError, listing
from bayescr.inference.likelihood import Likelihood
from bayescr.likelihoods.maths import choice

SCALE = Prior("Beta", (0.001, 1), origin="the scale prior on N")  # close to 1/N (Link 2013)


@dataclass
class SizePriors:
    """The prior on ψ, and the priors on N by group, which take its place there."""

    psi: Prior
    direct: dict[int, Prior]

    @classmethod
    def of(cls, likelihood: Likelihood) -> "SizePriors":
        """Read and check what the user gave for N and psi."""
        given, rows = dict(likelihood.spec.priors), likelihood.abundance_rows
        keys = [key for key in given if key.split("[")[0] in ("N", "psi")]
        if keys and likelihood.sets_size:
            raise ModelError(f"In this model N follows from the density. Put the prior on D, not on {keys[0]}.")
        if "psi" in keys and len(keys) > 1:
            raise ModelError("Give a prior for psi or for N, not both: each implies the other.")
        psi, direct = UNIFORM, {}
        for key in keys:
            if given[key] == "scale":
                psi = SCALE
            elif key == "psi":
                psi = given[key].on(LOGIT, key)
            elif key in rows:
                direct[rows.index(key)] = given[key].on(LOG, key, discrete=True)
            else:
                raise ModelError(f"Each group has its own N, so priors[{key!r}] is unclear. Use {listing(rows)}.")
        for g, prior in direct.items():
            if prior.variable is None and prior.draw(4000).max() < likelihood.n[g]:
                raise ModelError(
                    f"The prior for {rows[g]}, {prior}, lies below the {likelihood.n[g]:g} animals already seen."
                )
        return cls(psi, direct)


class SizeGrid:
    """The values of f0 = N - n up to M, with their prior mass, so that N can be summed out.

    Past the first 1,024 values, neighbours are pooled in blocks an eighth as wide as the smallest sd that
    the likelihood can have there, which adds at most 0.13% to its variance.
    """

    def __init__(self, prior: Prior, n: float, M: int) -> None:
        f0 = np.arange(max(1, min(M - round(n) + 1, 20_000_000)))
        log_mass = prior.log_density(f0 + round(n))
        keep = np.flatnonzero(log_mass > log_mass.max() - 200)
        if not len(keep):
            raise ModelError(f"The prior for N, {prior}, gives no chance to any N from {n:g} to M = {M}.")
        f0, mass = f0[keep[0] : keep[-1] + 1], np.exp(log_mass[keep[0] : keep[-1] + 1] - log_mass.max())
        block = np.where(f0 < f0[0] + 1024, f0, f0[-1] + 1 + np.floor(16 * np.sqrt(f0)))
        _, first, which, self.width = np.unique(block, return_index=True, return_inverse=True, return_counts=True)
        self.first = f0[first]
        self.f0 = self.first + (self.width - 1) / 2
        pooled = np.log(np.bincount(which, mass) + 1e-300) + log_mass.max()
        self.log_weight = pooled + gammaln(n + self.f0 + 1) - gammaln(self.f0 + 1)

    def draw(self, log_q: NDArray, rng: np.random.Generator) -> NDArray:
        """f0 for each draw of log q."""
        log_p = self.log_weight + self.f0 * log_q[:, None]
        at = choice(rng, np.exp(log_p - logsumexp(log_p, axis=1, keepdims=True)))
        return self.first[at] + rng.integers(self.width[at])
