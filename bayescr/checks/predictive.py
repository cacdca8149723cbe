"""Predictive checks: do data simulated from the fit look like the real ones?"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.animals import Animals
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.simulate import Simulator

TrueValues = tuple[NDArray, NDArray | None]  # θ and N

# Expected counts come from a study that is scaled up until it sees about this many animals.
ENOUGH_ANIMALS = 3000
ENOUGH_SPATIAL_ANIMALS = 400
LEAST_SCALE = 4
LARGE_STUDY = 50_000  # animals seen, from which a study is not scaled up
TIE = 1e-12  # discrepancies this close are equal


@dataclass
class Tally:
    """One statistic of the data, its replicates (draws by cells), and the share that fit worse than the data."""

    observed: pd.Series
    replicates: NDArray
    p_value: float = np.nan


def truths_of(likelihood: Likelihood, states: NDArray) -> list[TrueValues]:
    """θ and N from rows of a posterior's state."""
    return [(state[: likelihood.size], state[likelihood.size :] + likelihood.n) for state in states]


def tallies(simulated: Animals, observed: dict[str, pd.Series]) -> dict[str, NDArray]:
    """Simulated data's statistics, in the cells of the observed ones. The last cell takes any beyond it."""
    found: dict[str, NDArray] = {name: np.zeros(len(cells)) for name, cells in observed.items()}
    for name, counts in simulated.statistics().items():
        if name in observed:
            n_cells = len(observed[name])
            cell = np.minimum(np.arange(len(counts)), n_cells - 1)
            found[name] = np.bincount(cell, counts, n_cells)
    return found


def _scale(data: Animals) -> int:
    """How many times as large a population to simulate, for the expected counts."""
    if data.n_animals >= LARGE_STUDY:
        return 1
    enough = ENOUGH_SPATIAL_ANIMALS if data.kind == "spatial" else ENOUGH_ANIMALS
    return max(LEAST_SCALE, enough // max(1, int(data.n_animals)))


def _freeman_tukey(counts: NDArray, expected: NDArray) -> NDArray:
    """Σ (√observed - √expected)² for each draw."""
    return np.sum((np.sqrt(counts) - np.sqrt(expected)) ** 2, axis=1)


def predictive_checks(
    likelihood: Likelihood, data: Animals, truths: Iterable[TrueValues], rng: np.random.Generator
) -> dict[str, Tally]:
    """Bayesian p-values of the Freeman-Tukey discrepancy.

    Each draw's expected counts come from simulating a much larger population.
    """
    simulator = Simulator(likelihood)
    observed = data.statistics()
    scale = _scale(data)
    same_size = []
    scaled_up = []
    for theta, N in truths:
        same_size.append(tallies(simulator.draw(theta, N, rng), observed))
        scaled_up.append(tallies(simulator.draw(theta, N, rng, scale), observed))

    found = {}
    for name, real in observed.items():
        replicates = np.array([study[name] for study in same_size], float)
        if not np.ptp(replicates, axis=0).any():  # the model takes this statistic as given
            continue
        expected = np.array([study[name] for study in scaled_up]) / scale
        fits_worse = _freeman_tukey(replicates, expected) >= _freeman_tukey(real.to_numpy(), expected) - TIE
        found[name] = Tally(real, replicates, float(fits_worse.mean()))
    return found
