"""What the classical estimators share: their checks, the delta method and the interval."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.encounters.histories import MAY_BE_PAIRS, UNSAMPLED, Histories
from bayescr.errors import DataError, ModelError, listing

NO_RECAPTURE = "cannot be estimated: no recaptures"

Value = TypeVar("Value", float, NDArray)


def check_histories(data: object) -> None:
    """Refuse anything but capture histories."""
    if not isinstance(data, Histories):
        raise DataError(
            "This needs capture histories from bayescr.read (or .histories() of spatial data), not a "
            f"{type(data).__name__}."
        )


def check_level(level: float) -> None:
    """Refuse a level that is not a probability."""
    if not 0 < level < 1:
        raise ModelError(f"level={level!r} must be between 0 and 1, such as 0.95.")


def on_occasions(data: Histories, kept: NDArray) -> Histories:
    """The histories without some occasions that have no captures. The intervals around those are joined."""
    if kept.all():
        return data
    times = np.append(0, data.intervals.cumsum())
    labels = tuple(label for label, keep in zip(data.occasions, kept) if keep)
    return replace(
        data, y=data.y[:, kept], intervals=np.diff(times[kept]), occasions=labels, measurements={}, varying={}
    )


def usable(data: Histories, occasions: int = 2, losses: bool = True, counts: bool = False) -> Histories:
    """The histories on the occasions that were sampled. `counts` says that a Schnabel census is enough."""
    check_histories(data)
    if data.kind == "recoveries":
        raise DataError(
            f"{data.source} holds recoveries of dead animals (live-dead pairs, from live_dead=True or a recovery "
            "matrix), not live captures. Use bayescr.Recovery."
        )
    if data.kind == "schnabel" and not counts:
        raise DataError(f"This cannot be worked out from {data.source}: it needs the full histories.")
    if MAY_BE_PAIRS in data.notes:
        warnings.warn(f"{data.source}: {MAY_BE_PAIRS}", stacklevel=3)
        data = replace(data, notes=())  # so that estimators that call others say it once
    gone = data.lost[:, None] & (np.arange(data.y.shape[1]) > data.last[:, None])  # a dot there hides nothing
    dots = (data.y == UNSAMPLED) & ~gone
    unsampled = (data.y == UNSAMPLED).any(0) & (dots | gone).all(0)
    partly = dots.any(0) & ~unsampled
    if partly.any():
        raise DataError(
            f"In {data.source} some animals were not sampled (a dot) when others were, on occasion "
            f"{listing(np.array(data.occasions)[partly])}. Use a likelihood model, or take each group by itself."
        )
    data = on_occasions(data, ~unsampled)
    if data.n_occasions < occasions and data.kind != "counts":
        raise DataError(f"This needs at least {occasions} occasions, but {data.source} has {data.n_occasions}.")
    if not losses and data.kind == "histories" and np.any(data.lost & (data.last < data.n_occasions - 1)):
        raise DataError(
            f"{data.source} has losses on capture, which this method does not allow for. Use a likelihood model."
        )
    return data


def estimate(name: str, N: float, variance: float, seen: float, level: float, note: str = "") -> pd.Series:
    """An estimate of N, with a lognormal interval on the animals not seen (Chao 1987)."""
    check_level(level)
    f0 = N - seen
    se = np.sqrt(variance) if variance > 0 else np.nan
    if not np.isfinite(N):
        values = [N, np.nan, seen, np.inf]
    elif f0 <= 1e-9 * seen:
        values = [seen, np.nan, seen, np.nan]
        note = f"the formula gives {N:.4g}, no more than the animals seen"
    else:
        C = np.exp(ndtri((1 + level) / 2) * np.sqrt(np.log1p((se / f0) ** 2)))
        values = [N, se, seen + f0 / C, seen + f0 * C]
    return pd.Series([*map(float, values), note], ["N", "se", "ci_lower", "ci_upper", "note"], name=name)


def poisson_variance(function: Callable[[NDArray], Value], counts: NDArray) -> Value:
    """The delta-method variance of a function of independent Poisson counts.

    For an estimate of N, subtracting N gives its variance when N is fixed.
    """
    step = 1e-6
    base = function(counts)
    variance = 0 * base
    for i in np.flatnonzero(counts):
        nudged = counts.copy()
        nudged[i] *= 1 + step
        variance = variance + ((function(nudged) - base) / step) ** 2 / counts[i]
    return variance


def delta_estimate(
    name: str, size: Callable[[NDArray], float], counts: NDArray, seen: float, level: float
) -> pd.Series:
    """An estimate of N that is a function of counts, with its variance by the delta method."""
    N = size(counts)
    return estimate(name, N, poisson_variance(size, counts) - N, seen, level)
