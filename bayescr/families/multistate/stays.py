"""Stays in a state whose length has a distribution of its own (King and Langrock 2016).

A stay lasts 1 + X occasions, where X is Poisson or negative binomial with mean λ (`stay`) and variance λ + κ λ²
(`stay_dispersion`). With f(d) the chance that it lasts d occasions and S(d) that it lasts d or more, a survivor on the
d-th occasion of a stay leaves with probability f(d) / S(d).

The stay that is under way at first capture is in equilibrium. On the j-th occasion from marking, a survivor that is
still in it leaves with probability S(j) / G(j), where G(j) = Σ_{d≥j} S(d) and G(1) = 1 + λ. So no stay is ever cut
short.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import gammaln

from bayescr.extend import LOG, STATE, TINY, Family, Predictors, Prior, Space, Tensor, factor, running_total, spread

DISTRIBUTIONS = ("geometric", "poisson", "negative-binomial")
FURTHER = 40  # occasions past the study's end over which f is summed; any more of the tail is found by subtraction
ROUNDING = 1e-12  # a remainder smaller than this is taken to be 0


class Hazards(NamedTuple):
    """A survivor's chances of leaving and of staying, by record and by the occasion of its stay."""

    leaves: Tensor
    stays: Tensor


def stay_spaces(family: Family, dwell: Mapping[str, str]) -> dict[str, Space]:
    """λ for each state in `dwell`, and κ for each whose stays are negative binomial."""
    words = spread(family.animals, 0, 2) | spread({"state": factor(dwell, order=STATE)}, 1, 2)
    cells = Space((family.n_records, len(dwell)), words, LOG, shown=("state",))
    spaces = {"stay": replace(cells, prior=Prior("LogNormal", (1, 1.25)), centre=1)}
    is_dispersed = np.array([distribution == "negative-binomial" for distribution in dwell.values()])
    if is_dispersed.any():
        spaces["stay_dispersion"] = replace(cells, prior=Prior("Exponential", (1,)), possible=is_dispersed[None])
    return spaces


def _chance_of_lengths(log_mean: Tensor, log_dispersion: Tensor | None, longest: int) -> Tensor:
    """f(d) for d = 1, ..., `longest`, by record."""
    x = np.arange(longest)
    log_mean = log_mean[:, None]
    log_f = x * log_mean - gammaln(x + 1)
    if log_dispersion is None:
        return pt.exp(log_f - pt.exp(log_mean))
    kappa = pt.exp(log_dispersion[:, None])
    rising = running_total(pt.log1p(kappa * np.maximum(x - 1, 0)), longest)  # log Π_{i<x} (1 + i κ)
    return pt.exp(log_f + rising - (x + 1 / kappa) * pt.log1p(kappa * pt.exp(log_mean)))


def _tail_sums(terms: Tensor, total: Tensor | float, length: int) -> Tensor:
    """The sum of each term and all after it, given the `total` of the endless series that they begin."""
    sums = running_total(terms[:, ::-1], length)[:, ::-1]
    remainder = total - sums[:, :1]
    return sums + pt.switch(remainder > ROUNDING * total, remainder, 0.0)


def hazards(
    predictors: Predictors, position: int, distribution: str, first: NDArray, T: int
) -> tuple[Hazards, Hazards]:
    """For one state of `dwell`: on each occasion of a new stay, and in each interval of the stay at `first` capture."""
    log_mean = predictors["stay"].eta[:, position]
    log_dispersion = predictors["stay_dispersion"].eta[:, position] if distribution == "negative-binomial" else None
    longest = T + FURTHER
    f = _chance_of_lengths(log_mean, log_dispersion, longest)
    S = _tail_sums(f, 1.0, longest)
    G = _tail_sums(S, 1 + pt.exp(log_mean)[:, None], longest)
    of_new_stay = Hazards(f[:, :T] / (S[:, :T] + TINY), S[:, 1 : T + 1] / (S[:, :T] + TINY))

    records = pt.as_tensor(np.arange(len(first))[:, None])
    since_marking = pt.as_tensor(np.maximum(np.arange(T - 1) - first[:, None], 0))
    leaves = S[:, :T] / (G[:, :T] + TINY)
    stays = G[:, 1 : T + 1] / (G[:, :T] + TINY)
    return of_new_stay, Hazards(leaves[records, since_marking], stays[records, since_marking])
