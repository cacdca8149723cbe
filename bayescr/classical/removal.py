"""Estimators from the decline in first captures."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import gammaln, xlogy

from bayescr.classical.estimate import estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories

NO_DECLINE = "cannot be estimated: the catches do not fall"


def removal_regression(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Leslie and Hayne's line of catch against the catch so far, which meets zero at N.

    Its variance is by the delta method, since the points are not independent.
    """
    u = usable(data).u.to_numpy(float, copy=True)

    def size(catches: NDArray) -> float:
        before = catches.cumsum() - catches
        slope = np.cov(before, catches)[0, 1]
        return before.mean() - catches.mean() * before.var(ddof=1) / slope if slope < -1e-9 else np.inf

    if not np.isfinite(N := size(u)):
        return estimate("removal regression", N, np.nan, u.sum(), level, NO_DECLINE)
    return estimate("removal regression", N, poisson_variance(size, u) - N, u.sum(), level)


def _zippin(u: NDArray) -> tuple[float, float, float]:
    """N, its variance and the p-value of the fit, for a constant capture probability."""
    T, n, t = len(u), u.sum(), np.arange(len(u))
    if not n or u @ (T - 1 - 2 * t) <= 0:
        return (np.inf, np.nan, 0.0) if n else (0.0, np.nan, 1.0)

    def chance(N: float) -> float:
        return n / (T * N - u @ (T - 1 - t))

    def negative(log_f0: float) -> float:
        N = n + np.exp(log_f0)
        return -(gammaln(N + 1) - gammaln(N - n + 1) + xlogy(n, chance(N)) + xlogy(n / chance(N) - n, 1 - chance(N)))

    N = n + np.exp(optimize.minimize_scalar(negative, bounds=(-25, np.log(n) + 10), options={"xatol": 1e-9}).x)
    p, q = chance(N), 1 - chance(N)
    expected = N * p * q**t + 1e-300
    variance = N * q**T * (1 - q**T) / ((1 - q**T) ** 2 - (T * p) ** 2 * q ** (T - 1))
    return N, variance, stats.chi2.sf(np.sum((u - expected) ** 2 / expected), T - 2) if T > 2 else np.nan


def generalised_removal(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Otis et al.'s (1978) estimator for behaviour and heterogeneity.

    Capture probability is free on the first k - 1 occasions and constant after. k is the smallest whose
    fit has a p-value over 0.2, or else the one that fits best.
    """
    u = usable(data).u.to_numpy()
    fits = [_zippin(u[skip:]) for skip in range(max(1, len(u) - 2))]
    p_values = np.nan_to_num([fit[2] for fit in fits])
    skip = int(np.argmax(p_values > 0.2) if np.any(p_values > 0.2) else p_values.argmax())
    N, variance, p_value = fits[skip]
    note = NO_DECLINE if np.isinf(N) else f"k = {skip + 1}" + f"; poor fit (p = {p_value:.2g})" * bool(p_value < 0.05)
    return estimate("generalised removal", N + u[:skip].sum(), variance, u.sum(), level, note)
