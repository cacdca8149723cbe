"""The table of an open population's estimates by occasion, with their intervals and notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.classical.estimate import check_level, estimate

FEW = 10  # Seber's (1982) rule: m and r should both reach this


@dataclass(frozen=True, kw_only=True)
class Occasions:
    """By occasion: the animals caught and known to be alive, the time to the next, and whether counts are few."""

    labels: Sequence[str]
    caught: NDArray
    alive: NDArray
    gaps: NDArray
    few: NDArray


class _Row(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float
    note: str = ""


def _size(value: float, variance: float, caught: float, alive: float, level: float) -> _Row:
    """N_t, which is no fewer than the animals caught then, or both before and after."""
    if value < alive:
        return _Row(alive, np.nan, alive, np.nan, f"the formula gives {value:.4g}, fewer than are known to be alive")
    N, se, lower, upper, note = estimate("", value, variance, caught, level)
    return _Row(N, se, np.maximum(lower, alive), upper, note)


def _normal(value: float, variance: float, most: float, level: float) -> _Row:
    """A normal interval, cut at 0 and at `most` unless the estimate itself lies beyond them."""
    se = np.sqrt(variance) if 0 < variance < np.inf else np.nan
    half_width = ndtri((1 + level) / 2) * se
    lower = value - half_width
    upper = value + half_width
    if value < 0:
        return _Row(value, se, lower, upper, "negative")
    if value <= most:
        upper = np.minimum(upper, most)
    return _Row(value, se, np.maximum(lower, 0), upper)


def _survival(value: float, variance: float, gap: float, level: float) -> _Row:
    """Survival per unit of time. Its limits are found over the interval, so that they do not depend on the unit."""
    whole = _normal(value, variance, 1, level)
    with np.errstate(all="ignore"):
        rate, lower, upper = np.array([value, whole.lower, whole.upper]) ** (1 / gap)
        se = whole.se * rate / (value * gap)
    return _Row(rate, se, lower, upper, "survival exceeds 1" if value > 1 else "")


def _row(name: str, value: float, variance: float, occasions: Occasions, t: int, level: float) -> _Row:
    if name == "N_t":
        return _size(value, variance, occasions.caught[t], occasions.alive[t], level)
    if name == "phi":
        return _survival(value, variance, occasions.gaps[t], level)
    if name == "p":
        return _normal(value, variance, 1, level)
    return _normal(value, variance, np.inf, level)


def open_table(quantities: Mapping[str, tuple[NDArray, NDArray]], occasions: Occasions, level: float) -> pd.DataFrame:
    """Rows such as phi[3], from each quantity's estimates and variances by occasion."""
    check_level(level)
    rows = {}
    for name, (values, variances) in quantities.items():
        over_interval = name in ("phi", "B")
        for t in np.flatnonzero(np.isfinite(values)).tolist():
            if over_interval and not occasions.gaps[t] > 0:
                continue
            row = _row(name, values[t], variances[t], occasions, t, level)
            notes = [row.note] if row.note else []
            few = occasions.few[t : t + 2].any() if over_interval else occasions.few[t]
            if few:
                notes.append(f"counts too small (m or r under {FEW})")
            rows[f"{name}[{occasions.labels[t]}]"] = [row.estimate, row.se, row.lower, row.upper, "; ".join(notes)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper", "note"])
