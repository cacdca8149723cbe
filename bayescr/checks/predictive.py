"""Predictive checks: do data simulated from the fit look like the real ones?"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.simulate import Simulator

Truths = Iterable[tuple[NDArray, NDArray | None]]  # θ and N


@dataclass
class Tally:
    """One statistic of the data, its replicates (draws by cells), and the share that fit worse than the data."""

    observed: pd.Series
    replicates: NDArray
    p_value: float = np.nan


def truths_of(likelihood: Likelihood, states: NDArray) -> Truths:
    """θ and N from rows of a posterior's state."""
    return [(state[: likelihood.size], state[likelihood.size :] + likelihood.n) for state in states]


def tallies(simulated: Any, observed: dict[str, pd.Series]) -> dict[str, NDArray]:
    """Simulated data's statistics, in the cells of the observed ones. The last cell takes any beyond it."""
    found = {}
    for name, values in simulated.statistics().items():
        if name in observed:
            found[name] = np.bincount(
                np.minimum(np.arange(len(values)), len(observed[name]) - 1), values, len(observed[name])
            )
    return found


def predictive_checks(likelihood: Likelihood, data: Any, truths: Truths, rng: np.random.Generator) -> dict[str, Tally]:
    """Bayesian p-values of the Freeman-Tukey discrepancy, Σ (√observed - √expected)².

    Each draw's expected counts come from simulating a much larger population.
    """
    simulator, observed = Simulator(likelihood), data.statistics()
    scale = max(1, (400 if data.kind == "spatial" else 3000) // max(1, int(data.n_animals)))
    scale = max(scale, 4) if data.n_animals < 50_000 else 1
    draws = [[tallies(simulator.draw(theta, N, rng, size), observed) for size in (1, scale)] for theta, N in truths]
    found = {}
    for name, real in observed.items():
        replicates, expected = (np.array([pair[i][name] for pair in draws]) / size for i, size in enumerate((1, scale)))
        if np.ptp(replicates, axis=0).any():  # otherwise the model takes it as given
            ours, theirs = (
                np.sum((np.sqrt(x) - np.sqrt(expected)) ** 2, axis=1) for x in (real.to_numpy(), replicates)
            )
            found[name] = Tally(real, replicates, float(np.mean(theirs >= ours - 1e-12)))
    return found
