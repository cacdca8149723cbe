"""Draws of the females in each age class: in the past given the counts, and forwards from the model itself."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayescr.families.integrated.cells import Structure
from bayescr.families.integrated.filter import ageing

MOST_FEMALES = 1e12  # in a class; a population that explodes is held there
HALF_A_FEMALE = 0.5  # stands for an empty population in a ratio or a logarithm
ROUNDING = 1e-10  # a variance this small beside the greatest is 0


def _times(matrices: NDArray, vectors: NDArray) -> NDArray:
    return np.einsum("dij,dj->di", matrices, vectors)


def _normal(mean: NDArray, covariance: NDArray, rng: np.random.Generator) -> NDArray:
    sizes, directions = np.linalg.eigh(covariance)
    return mean + _times(directions, np.sqrt(sizes.clip(0)) * rng.normal(size=mean.shape))


def given_counts(arrays: Mapping[str, NDArray], rng: np.random.Generator) -> NDArray:
    """By draw, year and class, sampled backwards through the filter (Carter and Kohn 1994)."""
    names = ("mean", "covariance", "mean_after", "covariance_after", "matrices")
    mean, covariance, mean_after, covariance_after, matrices = (arrays[name] for name in names)
    females = np.zeros(mean.shape)
    females[:, -1] = _normal(mean_after[:, -1], covariance_after[:, -1], rng)
    for t in reversed(range(mean.shape[1] - 1)):
        with_next = matrices[:, t] @ covariance_after[:, t]
        gain = with_next.transpose(0, 2, 1) @ np.linalg.pinv(covariance[:, t + 1], ROUNDING, hermitian=True)
        centre = mean_after[:, t] + _times(gain, females[:, t + 1] - mean[:, t + 1])
        females[:, t] = _normal(centre, covariance_after[:, t] - gain @ with_next, rng)
    return females


def first_year(size: float, shares: NDArray, number: int, structure: Structure, rng: np.random.Generator) -> NDArray:
    """By population and class: whole animals with the moments that the filter starts from."""
    counted, n_classes = structure.counted, structure.oldest
    mean = size * shares / (counted @ shares)
    shapes = (n_classes + 1) * shares
    as_dirichlet = rng.gamma(np.maximum(shapes * (1 - 1 / (counted @ shapes)), ROUNDING), size=(number, n_classes))
    as_dirichlet += ROUNDING
    apart = rng.gamma(shapes, mean / shapes, as_dirichlet.shape)
    expected = np.where(counted, size * as_dirichlet / (as_dirichlet @ counted)[:, None], apart).clip(0, MOST_FEMALES)
    return rng.poisson(expected) if structure.is_stochastic else expected


def onwards(
    females: NDArray,
    phi: NDArray,
    daughters: NDArray,
    immigrants: NDArray,
    is_stochastic: bool,
    rng: np.random.Generator,
) -> NDArray:
    """By population, year and class, from `females` in the first year. The rates are by population, year and age."""
    moves = ageing(females.shape[1])
    years = [females]
    for t in range(phi.shape[1]):
        now = years[-1]
        new = immigrants[:, t] + np.zeros(now.shape)
        new[:, 0] += (now * daughters[:, t]).sum(1) * phi[:, t, 0]
        new = new.clip(0, MOST_FEMALES)
        if is_stochastic:
            later = rng.poisson(new) + rng.binomial(now.astype(np.int64), phi[:, t, 1:]) @ moves.T
        else:
            later = new + (now * phi[:, t, 1:]) @ moves.T
        years.append(later.clip(0, MOST_FEMALES))
    return np.stack(years, axis=1)


def size_and_growth(totals: NDArray) -> dict[str, NDArray]:
    """The rows of a summary, from the counted totals by draw and year."""
    above_zero = np.maximum(totals, HALF_A_FEMALE)
    mean_growth = (above_zero[:, -1:] / above_zero[:, :1]) ** (1 / (totals.shape[1] - 1))
    return {"N_t": totals.clip(0), "growth": above_zero[:, 1:] / above_zero[:, :-1], "mean_growth": mean_growth}
