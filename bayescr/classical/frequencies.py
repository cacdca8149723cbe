"""Estimators that allow for unequal catchability, from the numbers caught once, twice and so on."""

from math import comb, factorial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from bayescr import style
from bayescr.classical.estimate import NO_RECAPTURE, estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, choose

CRITICAL = 3.84  # chi-squared with 1 degree of freedom, at 5%


def _frequencies(data: Histories, occasions: bool) -> NDArray:
    if occasions and getattr(data, "kind", "") == "counts":
        raise DataError("This estimator needs the number of occasions: from_frequencies(f, occasions=...).")
    return usable(data, losses=False).f.to_numpy()


def _jackknife_weights(T: int, order: int) -> NDArray:
    """The a_i in N = Σ a_i f_i: a difference of the mean numbers seen when j occasions are left out."""
    return np.array(
        [
            sum((-1) ** j * comb(order, j) * (T - j) ** order * (comb(T, i) - comb(j, i)) for j in range(order + 1))
            / (factorial(order) * comb(T, i))
            for i in range(1, T + 1)
        ]
    )


def jackknife(data: Histories, order: int | str = "interpolated", *, level: float = 0.95) -> pd.Series:
    """Burnham and Overton's (1978, 1979) jackknife.

    `order` is 1 to 5; "selected", the first that does not differ from the next at 5%; or "interpolated"
    between that and the one before, as in CAPTURE and secr, with a variance that allows for the choice.
    """
    f = _frequencies(data, True)
    S, top = f.sum(), min(5, len(f))
    choose("order", order, ["interpolated", "selected", *range(1, top + 1)])
    if not f[1:].any():
        return estimate("jackknife", np.inf, np.nan, S, level, NO_RECAPTURE)
    a = np.array([_jackknife_weights(len(f), k) for k in range(1, top + 1)])
    N, variance, step = a @ f, a**2 @ f - a @ f, np.diff(a, axis=0)
    with np.errstate(all="ignore"):
        test = np.append(np.nan_to_num((step @ f) ** 2 * (S - 1) / (S * (step**2 @ f) - (step @ f) ** 2)), 0)
    k = int(np.argmax(test < CRITICAL)) if isinstance(order, str) else int(order) - 1
    if order != "interpolated":
        return estimate("jackknife", N[k], variance[k], S, level, f"order {k + 1}")
    before, test_before = (N[k - 1], test[k - 1]) if k else (S, N[0] * f[0] / max(N[0] - f[0], 1e-9))
    along = (test_before - CRITICAL) / (test_before - test[k]) if test_before > CRITICAL else 1.0
    stops = np.append(stats.ncx2.cdf(stats.chi2.ppf(0.95, 1), 1, np.maximum(test[:-1] - 1, 1e-12)), 1)
    chosen = stops * np.append(1, np.cumprod(1 - stops[:-1]))
    spread = chosen @ variance + chosen @ (N - chosen @ N) ** 2
    return estimate("jackknife", before + along * (N[k] - before), spread, S, level, f"order {k + along:.2f}")


def chao(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Chao's (1987) lower bound, n + f1² / 2 f2; when f2 = 0, the bias-corrected n + f1 (f1 - 1) / 2."""
    f = np.append(_frequencies(data, False), 0)
    S, f1, f2 = f.sum(), f[0], f[1]
    if f2:
        r = f1 / f2
        return estimate("Chao's lower bound", S + f1 * r / 2, f2 * (r**4 / 4 + r**3 + r**2 / 2), S, level)
    N = S + f1 * (f1 - 1) / 2
    variance = f1 * (f1 - 1) / 2 + f1 * (2 * f1 - 1) ** 2 / 4 - f1**4 / (4 * N)
    result = estimate(
        "Chao's lower bound",
        N,
        variance,
        S,
        level,
        "bias-corrected, since f2 = 0" if f1 < S else "no recaptures: only a lower bound",
    )
    result["ci_upper"] = result["ci_upper"] if f1 < S else np.inf
    return result


def sample_coverage(data: Histories, estimator: int = 1, *, level: float = 0.95) -> pd.Series:
    """Chao, Lee and Jeng's (1992) estimator for time and heterogeneity, with their first or second coverage.

    From frequencies alone, the occasions are taken to have equal catches.
    """
    choose("estimator", estimator, [1, 2])
    f, data = _frequencies(data, True), usable(data).merged([])[0]
    if not f[1:].any():
        return estimate("sample coverage", np.inf, np.nan, f.sum(), level, NO_RECAPTURE)
    k, T = data.caught.sum(1), len(f)
    by_occasion = data.caught if data.kind == "histories" else np.tile(k[:, None] / T, T)

    def size(counts: NDArray) -> float:
        f1, f2, n = counts @ (k == 1), counts @ (k == 2), counts @ by_occasion
        coverage = min(1, 1 - (f1 - (estimator == 2) * 2 * f2 / (T - 1)) / n.sum())
        cv2 = max(0, counts.sum() / coverage * (counts @ (k * (k - 1))) / (n.sum() ** 2 - n @ n) - 1)
        return (counts.sum() + f1 * cv2) / coverage

    return estimate(
        "sample coverage", size(data.counts), poisson_variance(size, data.counts) - size(data.counts), f.sum(), level
    )


def ratio_plot(data: Histories, ax: Any = None) -> Any:
    """Plot ratios of successive frequencies. They are level if animals are alike, and rise if they differ."""
    f = _frequencies(data, False)
    k = np.flatnonzero((f[:-1] > 0) & (f[1:] > 0)) + 1
    ratio = (k + 1) * f[k] / f[k - 1] / (1 if data.kind == "counts" else len(f) - k)
    width = np.exp(1.96 * np.sqrt(1 / f[k] + 1 / f[k - 1]))
    ax = ax or style.panels(1)[0]
    ax.errorbar(k, ratio, [ratio - ratio / width, ratio * width - ratio], color="black", marker="s")
    ax.set(yscale="log", xticks=k)
    formula = "(k + 1) f[k + 1] / f[k]" if data.kind == "counts" else "(k + 1) f[k + 1] / ((T - k) f[k])"
    return style.dress(ax, "captures, k", formula, "Ratio plot, with 95% intervals")
