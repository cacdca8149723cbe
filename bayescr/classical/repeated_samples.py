"""Schnabel's (1938) estimator, from the share of marked animals in each of a series of samples.

    N = Σ n_t M_t / Σ m_t,

where M_t marked animals are at large before occasion t, and m_t of them are among the n_t caught.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.classical.estimate import NO_RECAPTURE, estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.encounters.schnabel import Census
from bayescr.encounters.summaries import census


def _variance_from_histories(data: Histories) -> float:
    """The delta-method variance, with a Poisson number of animals having each history."""
    data, _ = data.merged([])
    t = np.arange(data.n_occasions)
    removed = data.lost[:, None] & (t > data.last[:, None])
    marked = (t > data.first[:, None]) & ~removed

    def size(counts: NDArray) -> float:
        n = counts @ data.caught
        M = counts @ marked
        m = counts @ (data.caught & marked)
        return n @ M / m.sum()

    return poisson_variance(size, data.counts)


def _variance_from_counts(counts: Census, N: float) -> float:
    """The mean of that variance over the histories with these counts, if all the marked animals are alike.

    It is Σ g² / (Σ m)² over the animals, where on each occasion an animal's g gains M_t if it is caught for the first
    time, n_t if it is marked and missed, and n_t + M_t - N if it is recaptured. Σ g² can be followed from one occasion
    to the next, given the mean of g among the marked animals at large.
    """
    sum_of_squares = 0.0
    sum_at_large = 0.0
    for n, m, R, M in zip(*counts, counts.marked):
        mean = sum_at_large / M if M else 0.0
        new = M
        missed = mean + n
        recaptured = mean + n + M - N
        sum_of_squares += (n - m) * new**2 + (M - m) * missed**2 + m * recaptured**2 - M * mean**2
        share_released = R / n if n else 0.0
        sum_at_large = (M - m) * missed + share_released * ((n - m) * new + m * recaptured)
    return sum_of_squares / counts.recaptured.sum() ** 2


def _note_on_losses(counts: Census) -> str:
    """The formula estimates the animals at large when the recaptures were made, not those at the start."""
    lost_before = counts.lost.cumsum() - counts.lost
    shortfall = np.average(lost_before, weights=counts.recaptured)
    return f"losses are not added back: there were about {shortfall:.3g} more at the start" if shortfall else ""


def schnabel(data: Histories, *, level: float = 0.95) -> pd.Series:
    """N = Σ n_t M_t / Σ m_t, where M_t marked animals are at large before occasion t, from histories or their counts.

    Its variance is by the delta method; from counts, it is averaged over the histories that could have given them.
    """
    data = usable(data, counts=True)
    counts = census(data)
    if not counts.recaptured.any():
        return estimate("Schnabel", np.inf, np.nan, data.n_animals, level, NO_RECAPTURE)
    N = counts.caught @ counts.marked / counts.recaptured.sum()
    variance = _variance_from_counts(counts, N) if data.kind == "schnabel" else _variance_from_histories(data)
    return estimate("Schnabel", N, variance - N, data.n_animals, level, _note_on_losses(counts))
