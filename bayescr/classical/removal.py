"""Estimators from the decline in first captures."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import gammaln, xlogy

from bayescr.classical.estimate import delta_estimate, estimate, usable
from bayescr.encounters.histories import Histories

NO_DECLINE = "cannot be estimated: the catches do not fall"


def removal_regression(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Leslie and Hayne's line of catch against the catch so far, which meets zero at N.

    Its variance is by the delta method, since the points are not independent.
    """
    u = usable(data, counts=True).u.to_numpy(float, copy=True)

    def size(catches: NDArray) -> float:
        before = catches.cumsum() - catches
        covariance = np.cov(before, catches)[0, 1]
        if covariance < -1e-9:
            return before.mean() - catches.mean() * before.var(ddof=1) / covariance
        return np.inf

    N = size(u)
    if not np.isfinite(N):
        return estimate("removal regression", N, np.nan, u.sum(), level, NO_DECLINE)
    return delta_estimate("removal regression", size, u, u.sum(), level)


class _Removal(NamedTuple):
    """N, its variance and the p-value of the fit."""

    N: float
    variance: float
    p_value: float


def _zippin(u: NDArray) -> _Removal:
    """The fit of a constant capture probability to the first captures u."""
    T = len(u)
    t = np.arange(T)
    n = u.sum()
    if not n:
        return _Removal(0.0, np.nan, 1.0)
    if u @ (T - 1 - 2 * t) <= 0:  # the catches do not fall
        return _Removal(np.inf, np.nan, 0.0)

    def chance(N: float) -> float:
        return n / (T * N - u @ (T - 1 - t))

    def negative(log_f0: float) -> float:
        N = n + np.exp(log_f0)
        p = chance(N)
        return -(gammaln(N + 1) - gammaln(N - n + 1) + xlogy(n, p) + xlogy(n / p - n, 1 - p))

    log_f0 = optimize.minimize_scalar(negative, bounds=(-25, np.log(n) + 10), options={"xatol": 1e-9}).x
    N = n + np.exp(log_f0)
    p = chance(N)
    q = 1 - p
    expected = N * p * q**t + 1e-300
    variance = N * q**T * (1 - q**T) / ((1 - q**T) ** 2 - (T * p) ** 2 * q ** (T - 1))
    p_value = stats.chi2.sf(np.sum((u - expected) ** 2 / expected), T - 2) if T > 2 else np.nan
    return _Removal(N, variance, p_value)


def generalised_removal(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Otis et al.'s (1978) estimator for behaviour and heterogeneity.

    Capture probability is free on the first k - 1 occasions and constant after. k is the smallest whose
    fit has a p-value over 0.2, or else the one that fits best.
    """
    u = usable(data, counts=True).u.to_numpy()
    fits = [_zippin(u[skip:]) for skip in range(max(1, len(u) - 2))]
    p_values = np.nan_to_num([fit.p_value for fit in fits])
    fits_well = p_values > 0.2
    skip = int(fits_well.argmax() if fits_well.any() else p_values.argmax())
    N, variance, p_value = fits[skip]
    if np.isinf(N):
        note = NO_DECLINE
    elif p_value < 0.05:
        note = f"k = {skip + 1}; poor fit (p = {p_value:.2g})"
    else:
        note = f"k = {skip + 1}"
    return estimate("generalised removal", N + u[:skip].sum(), variance, u.sum(), level, note)
