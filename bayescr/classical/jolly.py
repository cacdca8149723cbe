"""Closed-form estimates for open populations. Groups are pooled."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.classical.estimate import on_occasions, poisson_variance, usable
from bayescr.classical.open_table import FEW, Occasions, open_table
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import released
from bayescr.errors import DataError, choose, listing


def _gaps(data: Histories) -> NDArray:
    """The time from each occasion to the next."""
    if np.any(data.intervals == 0):
        warnings.warn(
            f"{data.source} has intervals of 0, which mark a robust design and have no survival or recruitment. "
            "Use RobustDesign, or pool those occasions.",
            stacklevel=3,
        )
    return np.append(data.intervals, np.nan)


def _next(values: NDArray) -> NDArray:
    """On each occasion, the value of the next one; NaN on the last."""
    shifted = np.full(values.shape, np.nan)
    shifted[..., :-1] = values[..., 1:]
    return shifted


def jolly_seber(data: Histories, *, adjusted: bool = True, level: float = 0.95) -> pd.DataFrame:
    """Jolly's (1965) and Seber's (1965) estimates of N_t, phi, recruits B and p, with their variances.

    `adjusted` uses Seber's (1982) corrections for bias in M and N. phi is per unit of time, and B is over the
    whole interval. An occasion with a dot or no captures is passed over. A row that the counts cannot give is absent.
    """
    sampled = usable(data, 3)
    data = usable(on_occasions(sampled, sampled.n.to_numpy() > 0), 3)
    if data.n_occasions < sampled.n_occasions:
        empty = [label for label in sampled.occasions if label not in data.occasions]
        warnings.warn(f"Nothing was caught on occasion {listing(empty)}, so it is taken as not sampled.", stacklevel=2)
    n, m, _, R, r, z = data.jolly_seber_counts().to_numpy().T
    t = np.arange(data.n_occasions)
    inner = (t > 0) & (t < t[-1])
    k = float(adjusted)  # Seber's corrections add 1 to the counts in M and N
    with np.errstate(all="ignore"):
        M = np.where(inner, m + (R + k) * z / (r + k), np.nan)
        M[0] = 0
        N = np.where(inner, (n + k) * M / (m + k), np.nan)
        p = np.where(inner, m / M, np.nan)
        at_large = M - m + R  # the marked animals just after the occasion
        phi = _next(M) / at_large
        B = _next(N) - phi * (N - n + R)

        chance = 1 / r - 1 / R
        ahead = _next((M - m) * at_large * chance / M**2)
        behind = (M - m) * chance / at_large
        sampling = N * (N - n) * (N - M) / (N * m)
        var_N = N * (N - n) * at_large * chance / M + sampling
        var_p = (p * (1 - p)) ** 2 * (chance + 1 / m + 1 / z)
        var_phi = phi**2 * (ahead + behind + np.maximum(1 - phi, 0) / _next(M))
        var_B = (
            B**2 * ahead
            + behind * (phi * R * (N - M) / M) ** 2
            + _next(sampling)
            + phi**2 * sampling
            + (N - n) * (_next(N) - B) * (N - M) * (1 - phi) / (N * at_large)
        )
    few = ((m < FEW) & inner) | (r < FEW)
    occasions = Occasions(labels=data.occasions, caught=n, alive=n + z, gaps=_gaps(data), few=few)
    return open_table({"N_t": (N, var_N), "phi": (phi, var_phi), "B": (B, var_B), "p": (p, var_p)}, occasions, level)


def manly_parr(data: Histories, *, level: float = 0.95) -> pd.DataFrame:
    """Manly and Parr's (1968) N_t and p, from animals known to be alive. They hold when survival depends on age."""
    data = usable(data, 3)
    t = np.arange(data.n_occasions)
    known = (data.first[:, None] < t) & (data.last[:, None] > t)
    n = data.n.to_numpy()
    alive = data.counts @ known
    caught = data.counts @ (known & data.caught)
    with np.errstate(all="ignore"):
        p = caught / alive
        N = n / p
        var_N = N * (alive - caught) * (n - caught) / caught**2
        var_p = p * (1 - p) / alive
    occasions = Occasions(
        labels=data.occasions, caught=n, alive=n + alive - caught, gaps=data.intervals, few=caught < FEW
    )
    return open_table({"N_t": (N, var_N), "p": (p, var_p)}, occasions, level)


def _evenly_sampled(data: Histories) -> Histories:
    """The usable histories, which must have no occasion left out between others, and equal intervals."""
    sampled = usable(data, 3)
    first = data.occasions.index(sampled.occasions[0])
    last = data.occasions.index(sampled.occasions[-1])
    skipped = [label for label in data.occasions[first:last] if label not in sampled.occasions]
    if skipped:
        raise DataError(
            f"Animals move up a class on every occasion, but occasion {listing(skipped)} was not sampled (a dot). "
            "Use CJS with age in its formula."
        )
    if not np.allclose(sampled.intervals, sampled.intervals[0], rtol=1e-9, atol=0):
        raise DataError(
            "Animals move up a class on every occasion, so the intervals must be equal, "
            f"not {listing(sampled.intervals)}. Use CJS with age in its formula."
        )
    return sampled


def _counted_in(data: Histories, first_class: NDArray, n_classes: int) -> NDArray:
    """Whether a record counts in each of n, m, R, r and z, by class, record and occasion."""
    t = np.arange(data.n_occasions)
    before = data.first[:, None] < t
    after = data.last[:, None] > t
    n = data.caught
    m = data.caught & before
    R = released(data)
    r = data.caught & after
    z = ~data.caught & before & after
    age_class = np.minimum(first_class[:, None] + t - data.first[:, None], n_classes - 1)
    in_class = age_class == np.arange(n_classes)[:, None, None]
    return np.array([n, m, R, r, z])[:, None] & in_class


def age_classes(data: Histories, column: str, classes: Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
    """Pollock's (1981) estimates by age class, with delta-method variances.

    `column` holds each animal's class when first caught, and `classes` lists them from the youngest.
    Animals move up one class on each occasion, and stay in the last. The youngest have no N_t or p. phi is per
    unit of time.
    """
    data = _evenly_sampled(data)
    names = [str(name) for name in classes]
    choose("column", column, data.covariates, DataError)
    data, _ = data.grouped(column).merged([])
    first_class = data.covariates[column].astype(str)
    if len(set(names)) < len(names) or not set(first_class) <= set(names):
        raise DataError(
            f"classes= must list every value of {column} ({listing(data.covariates[column].unique())}) once."
        )
    n_classes = len(names)
    counted_in = _counted_in(data, pd.Index(names).get_indexer(first_class), n_classes)
    next_class = np.minimum(np.arange(n_classes) + 1, n_classes - 1)

    def tallies(counts: NDArray) -> NDArray:
        """n, m, R, r and z (k) by class (v) and occasion (t), summed over the records (h)."""
        return np.einsum("kvht,h->kvt", counted_in, counts)

    def estimates(counts: NDArray) -> NDArray:
        n, m, R, r, z = tallies(counts)
        M = m + R * z / r
        N = n * M / m
        phi = r / R * _next(M / (m + z))[next_class]
        p = m / M
        return np.array([N, phi, p])

    with np.errstate(all="ignore"):
        N, phi, p = estimates(data.counts)
        var_N, var_phi, var_p = poisson_variance(estimates, data.counts)
    var_N = var_N - N  # N is fixed
    n, m, _, r, z = tallies(data.counts)
    t = np.arange(data.n_occasions)
    gaps = _gaps(data)
    tables = []
    for v, name in enumerate(names):
        labels = [f"{name}, {label}" for label in data.occasions]
        few = ((m[v] < FEW) & (t > 0) & (v > 0)) | (r[v] < FEW)
        occasions = Occasions(labels=labels, caught=n[v], alive=n[v] + z[v], gaps=gaps, few=few)
        quantities = {"N_t": (N[v], var_N[v]), "phi": (phi[v], var_phi[v]), "p": (p[v], var_p[v])}
        tables.append(open_table(quantities, occasions, level))
    return pd.concat(tables)
