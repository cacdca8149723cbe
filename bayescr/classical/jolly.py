"""Closed-form estimates for open populations. Groups are pooled."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.classical.estimate import check_level, estimate, on_occasions, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import released
from bayescr.errors import DataError, choose, listing

FEW = 10  # Seber's (1982) rule: m and r should both reach this


Row = tuple[float, float, float, float, list[str]]  # the estimate, its standard error, its limits and any notes


@dataclass
class _Occasions:
    """By occasion: the animals caught and known to be alive, the time to the next, and whether counts are few."""

    labels: Sequence[str]
    caught: NDArray
    alive: NDArray
    gaps: NDArray
    few: NDArray


def _size(value: float, variance: float, caught: float, alive: float, level: float) -> Row:
    """N_t, which is no fewer than the animals caught then, or both before and after."""
    if value < alive:
        return alive, np.nan, alive, np.nan, [f"the formula gives {value:.4g}, fewer than are known to be alive"]
    N, se, lower, upper, note = estimate("", value, variance, caught, level)
    return N, se, np.maximum(lower, alive), upper, [note] if note else []


def _normal(value: float, variance: float, most: float, level: float) -> Row:
    """A normal interval, cut at 0 and at `most` unless the estimate itself lies beyond them."""
    se = np.sqrt(variance) if 0 < variance < np.inf else np.nan
    lower, upper = value + ndtri((1 + level) / 2) * se * np.array([-1, 1])
    if value < 0:
        return value, se, lower, upper, ["negative"]
    return value, se, np.maximum(lower, 0), upper if value > most else np.minimum(upper, most), []


def _survival(value: float, variance: float, gap: float, level: float) -> Row:
    """Survival per unit of time. Its limits are found over the interval, so that they do not depend on the unit."""
    _, se, lower, upper, _ = _normal(value, variance, 1, level)
    with np.errstate(all="ignore"):
        rate, lower, upper = np.array([value, lower, upper]) ** (1 / gap)
        return rate, se * rate / (value * gap), lower, upper, ["survival exceeds 1"] if value > 1 else []


def _table(columns: Mapping[str, tuple[NDArray, NDArray]], occasions: _Occasions, level: float) -> pd.DataFrame:
    """Rows such as phi[3], from each quantity's estimates and variances by occasion."""
    check_level(level)
    rows, few = {}, occasions.few
    for name, (values, variances) in columns.items():
        over_interval = name in ("phi", "B")
        for i in np.flatnonzero(np.isfinite(values)).tolist():
            if over_interval and not occasions.gaps[i] > 0:
                continue
            if name == "N_t":
                *numbers, notes = _size(values[i], variances[i], occasions.caught[i], occasions.alive[i], level)
            elif name == "phi":
                *numbers, notes = _survival(values[i], variances[i], occasions.gaps[i], level)
            else:
                *numbers, notes = _normal(values[i], variances[i], 1 if name == "p" else np.inf, level)
            if few[i] or (over_interval and few[min(i + 1, len(few) - 1)]):
                notes.append(f"counts too small (m or r under {FEW})")
            rows[f"{name}[{occasions.labels[i]}]"] = [*numbers, "; ".join(notes)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper", "note"])


def _gaps(data: Histories) -> NDArray:
    """The time from each occasion to the next."""
    if np.any(data.intervals == 0):
        warnings.warn(
            f"{data.source} has intervals of 0, which mark a robust design and have no survival or recruitment. "
            "Use RobustDesign, or pool those occasions.",
            stacklevel=3,
        )
    return np.append(data.intervals, np.nan)


def _next(x: NDArray) -> NDArray:
    return np.concatenate([x[..., 1:], np.full((*x.shape[:-1], 1), np.nan)], axis=-1)


def jolly_seber(data: Histories, *, adjusted: bool = True, level: float = 0.95) -> pd.DataFrame:
    """Jolly's (1965) and Seber's (1965) estimates of N_t, phi, recruits B and p, with their variances.

    `adjusted` uses Seber's (1982) corrections for bias in M and N. phi is per unit of time, and B is over the
    whole interval. An occasion with a dot or no captures is passed over. A row that the counts cannot give is absent.
    """
    sampled, k = usable(data, 3), float(adjusted)
    data = usable(on_occasions(sampled, sampled.n.to_numpy() > 0), 3)
    if data.n_occasions < sampled.n_occasions:
        empty = [label for label in sampled.occasions if label not in data.occasions]
        warnings.warn(f"Nothing was caught on occasion {listing(empty)}, so it is taken as not sampled.", stacklevel=2)
    n, m, _, R, r, z = data.jolly_seber_counts().to_numpy().T
    inner = np.append(np.append(np.nan, np.ones(len(n) - 2)), np.nan)
    with np.errstate(all="ignore"):
        M = np.append(0, (m + (R + k) * z / (r + k))[1:] * inner[1:])
        N, at_large, chance = (n + k) * M / (m + k) * inner, M - m + R, 1 / r - 1 / R
        phi, p = _next(M) / at_large, m / M * inner
        B = _next(N) - phi * (N - n + R)
        ahead, behind = _next((M - m) * at_large * chance / M**2), (M - m) * chance / at_large
        sampling = N * (N - n) * (N - M) / (N * m)
        var_phi = phi**2 * (ahead + behind + np.maximum(1 - phi, 0) / _next(M))
        var_B = (
            B**2 * ahead
            + behind * (phi * R * (N - M) / M) ** 2
            + _next(sampling)
            + phi**2 * sampling
            + (N - n) * (_next(N) - B) * (N - M) * (1 - phi) / (N * at_large)
        )
        columns = {
            "N_t": (N, N * (N - n) * at_large * chance / M + sampling),
            "phi": (phi, var_phi),
            "B": (B, var_B),
            "p": (p, (p * (1 - p)) ** 2 * (chance + 1 / m + 1 / z)),
        }
    few = ((m < FEW) & (inner == 1)) | (r < FEW)
    return _table(columns, _Occasions(data.occasions, n, n + z, _gaps(data), few), level)


def manly_parr(data: Histories, *, level: float = 0.95) -> pd.DataFrame:
    """Manly and Parr's (1968) N_t and p, from animals known to be alive. They hold when survival depends on age."""
    data = usable(data, 3)
    t = np.arange(data.n_occasions)
    known = (data.first[:, None] < t) & (data.last[:, None] > t)
    n, alive, caught = data.n.to_numpy(), data.counts @ known, data.counts @ (known & data.caught)
    with np.errstate(all="ignore"):
        p = caught / alive
        columns = {"N_t": (n / p, n / p * (alive - caught) * (n - caught) / caught**2), "p": (p, p * (1 - p) / alive)}
    return _table(columns, _Occasions(data.occasions, n, n + alive - caught, data.intervals, caught < FEW), level)


def age_classes(data: Histories, column: str, classes: Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
    """Pollock's (1981) estimates by age class, with delta-method variances.

    `column` holds each animal's class when first caught, and `classes` lists them from the youngest.
    Animals move up one class on each occasion, and stay in the last. The youngest have no N_t or p. phi is per
    unit of time.
    """
    listed, data, names = data, usable(data, 3), list(map(str, classes))
    spanned = listed.occasions[listed.occasions.index(data.occasions[0]) : listed.occasions.index(data.occasions[-1])]
    skipped = [label for label in spanned if label not in data.occasions]
    if skipped:
        raise DataError(
            f"Animals move up a class on every occasion, but occasion {listing(skipped)} was not sampled (a dot). "
            "Use CJS with age in its formula."
        )
    if not np.allclose(data.intervals, data.intervals[0], rtol=1e-9, atol=0):
        raise DataError(
            "Animals move up a class on every occasion, so the intervals must be equal, "
            f"not {listing(data.intervals)}. Use CJS with age in its formula."
        )
    choose("column", column, data.covariates, DataError)
    data = data.grouped(column).merged([])[0]
    if len(set(names)) < len(names) or not set(data.covariates[column].astype(str)) <= set(names):
        raise DataError(
            f"classes= must list every value of {column} ({listing(data.covariates[column].unique())}) once."
        )
    start = pd.Index(names).get_indexer(data.covariates[column].astype(str))
    t, L = np.arange(data.n_occasions), len(names)
    before, after = data.first[:, None] < t, data.last[:, None] > t
    of_class = np.minimum(start[:, None] + t - data.first[:, None], L - 1) == np.arange(L)[:, None, None]
    cells = (
        np.array(
            [data.caught, data.caught & before, released(data), data.caught & after, ~data.caught & before & after]
        )[:, None]
        & of_class
    )

    def values(counts: NDArray) -> NDArray:
        n, m, R, r, z = np.einsum("kvht,h->kvt", cells, counts)
        M = m + R * z / r
        return np.array([n * M / m, r / R * _next(M / (m + z))[np.minimum(np.arange(L) + 1, L - 1)], m / M])

    with np.errstate(all="ignore"):
        found, variance = values(data.counts), poisson_variance(values, data.counts)
    n, m, _, r, z = np.einsum("kvht,h->kvt", cells, data.counts)
    variance[0] -= found[0]
    tables, gaps = [], _gaps(data)
    for v, name in enumerate(names):
        labels = [f"{name}, {label}" for label in data.occasions]
        few = ((m[v] < FEW) & (t > 0) & (v > 0)) | (r[v] < FEW)
        columns = dict(zip(["N_t", "phi", "p"], zip(found[:, v], variance[:, v])))
        tables.append(_table(columns, _Occasions(labels, n[v], n[v] + z[v], gaps, few), level))
    return pd.concat(tables)
