"""Closed-form estimates for open populations. Groups are pooled."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.classical.estimate import estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import released
from bayescr.errors import DataError, choose, listing

FEW = 10  # Seber's (1982) rule: m and r should both reach this


def _table(
    columns: Mapping[str, tuple[NDArray, NDArray]], labels: Sequence[str], seen: NDArray, few: NDArray, level: float
) -> pd.DataFrame:
    """Rows such as phi[3], from each quantity's estimates and variances by occasion."""
    rows = {}
    for name, (values, variances) in columns.items():
        for i in np.flatnonzero(np.isfinite(values)).tolist():
            value, se = values[i], np.sqrt(variances[i]) if 0 < variances[i] < np.inf else np.nan
            limits = (value + ndtri((1 + level) / 2) * se * np.array([-1, 1])).clip(
                0, 1 if name in ("phi", "p") else None
            )
            notes = ["survival exceeds 1"] * bool(name == "phi" and value > 1) + ["negative"] * bool(value < 0)
            if name == "N_t":
                value, se, *limits, note = estimate("", value, variances[i], seen[i], level)  # type: ignore[assignment]
                notes += [note] * bool(note)
            sparse = few[i] or (name in ("phi", "B") and few[min(i + 1, len(few) - 1)])
            rows[f"{name}[{labels[i]}]"] = [
                value,
                se,
                *limits,
                "; ".join(notes + [f"counts too small (m or r under {FEW})"] * bool(sparse)),
            ]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper", "note"])


def _next(x: NDArray) -> NDArray:
    return np.concatenate([x[..., 1:], np.full((*x.shape[:-1], 1), np.nan)], axis=-1)


def jolly_seber(data: Histories, *, adjusted: bool = True, level: float = 0.95) -> pd.DataFrame:
    """Jolly's (1965) and Seber's (1965) estimates of N_t, phi, recruits B and p, with their variances.

    `adjusted` uses Seber's (1982) corrections for bias in M and N. phi is per unit of time. A row that
    the counts cannot give is absent.
    """
    data, k = usable(data, 3), float(adjusted)
    n, m, _, R, r, z = data.jolly_seber_counts().to_numpy().T
    inner, gaps = np.append(np.append(np.nan, np.ones(len(n) - 2)), np.nan), np.append(data.intervals, np.nan)
    with np.errstate(all="ignore"):
        M = np.append(0, (m + (R + k) * z / (r + k))[1:] * inner[1:])
        N, at_large, chance = (n + k) * M / (m + k) * inner, M - m + R, 1 / r - 1 / R
        phi, p = _next(M) / at_large, m / M * inner
        B = _next(N) - phi * (N - n + R)
        ahead, behind = _next((M - m) * at_large * chance / M**2), (M - m) * chance / at_large
        sampling = N * (N - n) * (N - M) / (N * m)
        var_phi = phi**2 * (ahead + behind + np.maximum(1 - phi, 0) / _next(M))
        var_B = (
            B**2 * ahead + behind * (phi * R * (N - M) / M) ** 2 + _next(sampling) + phi**2 * sampling
            + (N - n) * (_next(N) - B) * (N - M) * (1 - phi) / (N * at_large)
        )  # fmt: skip
        columns = {
            "N_t": (N, N * (N - n) * at_large * chance / M + sampling),
            "phi": (phi ** (1 / gaps), var_phi * (phi ** (1 / gaps - 1) / gaps) ** 2),
            "B": (B, var_B),
            "p": (p, (p * (1 - p)) ** 2 * (chance + 1 / m + 1 / z)),
        }
    return _table(columns, data.occasions, n, ((m < FEW) & (inner == 1)) | (r < FEW), level)


def manly_parr(data: Histories, *, level: float = 0.95) -> pd.DataFrame:
    """Manly and Parr's (1968) N_t and p, from animals known to be alive. They hold when survival depends on age."""
    data = usable(data, 3)
    t = np.arange(data.n_occasions)
    known = (data.first[:, None] < t) & (data.last[:, None] > t)
    n, alive, caught = data.n.to_numpy(), data.counts @ known, data.counts @ (known & data.caught)
    with np.errstate(all="ignore"):
        p = caught / alive
        columns = {"N_t": (n / p, n / p * (alive - caught) * (n - caught) / caught**2), "p": (p, p * (1 - p) / alive)}
    return _table(columns, data.occasions, n, caught < FEW, level)


def age_classes(data: Histories, column: str, classes: Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
    """Pollock's (1981) estimates by age class, with delta-method variances.

    `column` holds each animal's class when first caught, and `classes` lists them from the youngest.
    Animals move up one class on each occasion, and stay in the last. The youngest have no N_t or p.
    """
    data, names = usable(data, 3), list(map(str, classes))
    choose("column", column, data.covariates, DataError)
    data = data.grouped(column)._merged([])[0]
    start = pd.Index(names).get_indexer(data.covariates[column].astype(str))
    if np.any(start < 0) or np.any(data.intervals != data.intervals[0]):
        raise DataError(
            f"classes= must list every value of {column} ({listing(data.covariates[column].unique())}), and the "
            "intervals must be equal."
        )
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
    n, m, _, r, _ = np.einsum("kvht,h->kvt", cells, data.counts)
    variance[0] -= found[0]
    tables = [
        _table(
            dict(zip(["N_t", "phi", "p"], zip(found[:, v], variance[:, v]))),
            [f"{name}, {k}" for k in data.occasions],
            n[v],
            ((m[v] < FEW) & (t > 0) & (v > 0)) | (r[v] < FEW),
            level,
        )
        for v, name in enumerate(names)
    ]
    return pd.concat(tables)
