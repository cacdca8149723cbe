"""Bulk effective draws and rank-normalised R-hat (Vehtari et al. 2021), for many rows at once.

These are ArviZ's figures. ArviZ takes one row at a time, which for a model with hundreds takes longer than sampling.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtri

NUMBERS_AT_ONCE = 100_000


def _split(draws: NDArray) -> NDArray:
    """Each half of a chain as a chain of its own."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: NDArray, by_rank: NDArray) -> tuple[NDArray, NDArray]:
    """Each draw as the normal quantile of its rank in its row, with ties at their mean rank; and the sorted rows."""
    flat = draws.reshape(len(draws), -1)
    scores, ordered = np.empty((2, *flat.shape))
    for row, values in enumerate(flat):
        order = values.argsort()
        ordered[row] = values[order]
        starts = np.flatnonzero(np.append(True, ordered[row, 1:] != ordered[row, :-1]))  # of each set of equal values
        stops = np.append(starts[1:], len(values))
        scores[row, order] = np.repeat(by_rank[starts + stops - 1], stops - starts)
    return scores.reshape(draws.shape), ordered


def _r_hat(scores: NDArray) -> NDArray:
    n = scores.shape[2]
    between = n * scores.mean(axis=2).var(axis=1, ddof=1)
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((between / within + n - 1) / n)


def _autocorrelations(scores: NDArray) -> NDArray:
    """By row and lag, over all the chains."""
    n = scores.shape[2]
    means = scores.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * n, real=True)
    waves = fft.rfft(scores - means, length)
    covariance = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), length)[:, :n] / n
    within = covariance[:, :1] * n / (n - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    return correlation


def _effective_draws(scores: NDArray) -> NDArray:
    """Sum the autocorrelations in pairs while those are positive, and let no pair exceed the last (Geyer 1992)."""
    rows, chains, n = scores.shape
    correlation = _autocorrelations(scores)
    n_pairs = (n - 1) // 2
    pairs = correlation[:, : 2 * n_pairs].reshape(rows, n_pairs, 2).sum(axis=2)
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1)
    is_summed[:, -1] = False
    stop = is_summed.sum(axis=1)
    next_lag, next_pair = correlation[np.arange(rows), 2 * stop], pairs[np.arange(rows), stop]
    last_term = np.where((next_lag > 0) | (next_pair >= 0), next_lag, 0)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * is_summed).sum(axis=1) - 1 + last_term
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))


def effective_draws_and_r_hat(draws: NDArray) -> NDArray:
    """The two figures for each row of draws (rows, chains, draws). One chain has no R-hat."""
    halves = _split(draws)
    size = halves[0].size
    by_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))  # ranks 1, 1.5, 2 and so on
    found = []
    for some in np.array_split(halves, min(len(halves), halves.size // NUMBERS_AT_ONCE + 1)):
        scores, ordered = _normal_scores(some, by_rank)
        median = (ordered[:, size // 2 - 1] + ordered[:, size // 2]) / 2
        folded, _ = _normal_scores(np.abs(some - median[:, None, None]), by_rank)
        with np.errstate(all="ignore"):
            effective = np.where(ordered[:, 0] == ordered[:, -1], size, _effective_draws(scores))
            r_hat = np.fmax(_r_hat(scores), _r_hat(folded)) if draws.shape[1] > 1 else np.full(len(some), np.nan)
        found.append(np.column_stack([effective, r_hat]))
    return np.vstack(found)
