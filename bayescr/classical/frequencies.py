"""Estimators that allow for unequal catchability, from the numbers caught once, twice and so on."""

from math import comb, factorial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from bayescr import style
from bayescr.classical.estimate import NO_RECAPTURE, delta_estimate, estimate, usable
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError, choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CRITICAL = 3.84  # chi-squared with 1 degree of freedom, at 5%


def _frequencies(data: Histories, needs_occasions: bool) -> NDArray:
    if needs_occasions and getattr(data, "kind", "") == "counts":
        raise DataError("This estimator needs the number of occasions: from_frequencies(f, occasions=...).")
    return usable(data, losses=False).f.to_numpy()


def _jackknife_weights(T: int, order: int) -> NDArray:
    """The a_i in N = Σ a_i f_i: a difference of the mean numbers seen when j occasions are left out."""
    weights = []
    for i in range(1, T + 1):
        terms = [(-1) ** j * comb(order, j) * (T - j) ** order * (comb(T, i) - comb(j, i)) for j in range(order + 1)]
        weights.append(sum(terms) / (factorial(order) * comb(T, i)))
    return np.array(weights)


def _order_tests(a: NDArray, f: NDArray) -> NDArray:
    """Chi-squared for the difference between each order and the next. The highest order has 0."""
    S = f.sum()
    b = np.diff(a, axis=0)
    with np.errstate(all="ignore"):
        tests = (b @ f) ** 2 * (S - 1) / (S * (b**2 @ f) - (b @ f) ** 2)
    return np.append(np.nan_to_num(tests), 0)


def _variance_with_choice(N: NDArray, variance: NDArray, test: NDArray) -> float:
    """The variance of the estimate, over the orders that the tests might have chosen."""
    noncentrality = np.maximum(test[:-1] - 1, 1e-12)
    stops = np.append(stats.ncx2.cdf(stats.chi2.ppf(0.95, 1), 1, noncentrality), 1)
    reached = np.append(1, np.cumprod(1 - stops[:-1]))
    chosen = stops * reached
    return chosen @ variance + chosen @ (N - chosen @ N) ** 2


def jackknife(data: Histories, order: int | str = "interpolated", *, level: float = 0.95) -> pd.Series:
    """Burnham and Overton's (1978, 1979) jackknife.

    `order` is 1 to 5; "selected", the first that does not differ from the next at 5%; or "interpolated"
    between that and the one before, as in CAPTURE and secr, with a variance that allows for the choice.
    """
    f = _frequencies(data, needs_occasions=True)
    S = f.sum()
    orders = range(1, min(5, len(f)) + 1)
    choose("order", order, ["interpolated", "selected", *orders])
    if not f[1:].any():
        return estimate("jackknife", np.inf, np.nan, S, level, NO_RECAPTURE)
    a = np.array([_jackknife_weights(len(f), k) for k in orders])
    N = a @ f
    variance = a**2 @ f - N
    test = _order_tests(a, f)
    k = int(np.argmax(test < CRITICAL)) if isinstance(order, str) else int(order) - 1
    if order != "interpolated":
        return estimate("jackknife", N[k], variance[k], S, level, f"order {k + 1}")

    if k > 0:
        N_before = N[k - 1]
        test_before = test[k - 1]
    else:  # the order before the first is the number seen
        N_before = S
        test_before = N[0] * f[0] / max(N[0] - f[0], 1e-9)
    along = (test_before - CRITICAL) / (test_before - test[k]) if test_before > CRITICAL else 1.0
    interpolated = N_before + along * (N[k] - N_before)
    spread = _variance_with_choice(N, variance, test)
    return estimate("jackknife", interpolated, spread, S, level, f"order {k + along:.2f}")


def chao(data: Histories, *, level: float = 0.95) -> pd.Series:
    """Chao's (1987) lower bound, n + f1² / 2 f2; when f2 = 0, the bias-corrected n + f1 (f1 - 1) / 2."""
    f = np.append(_frequencies(data, needs_occasions=False), 0)
    S = f.sum()
    f1, f2 = f[:2]
    if f2:
        r = f1 / f2
        return estimate("Chao's lower bound", S + f1 * r / 2, f2 * (r**4 / 4 + r**3 + r**2 / 2), S, level)
    N = S + f1 * (f1 - 1) / 2
    variance = f1 * (f1 - 1) / 2 + f1 * (2 * f1 - 1) ** 2 / 4 - f1**4 / (4 * N)
    if f1 < S:
        return estimate("Chao's lower bound", N, variance, S, level, "bias-corrected, since f2 = 0")
    result = estimate("Chao's lower bound", N, variance, S, level, "no recaptures: only a lower bound")
    result["ci_upper"] = np.inf
    return result


def sample_coverage(data: Histories, estimator: int = 1, *, level: float = 0.95) -> pd.Series:
    """Chao, Lee and Jeng's (1992) estimator for time and heterogeneity, with their first or second coverage.

    From frequencies alone, the occasions are taken to have equal catches.
    """
    choose("estimator", estimator, [1, 2])
    f = _frequencies(data, needs_occasions=True)
    data, _ = usable(data).merged([])
    if not f[1:].any():
        return estimate("sample coverage", np.inf, np.nan, f.sum(), level, NO_RECAPTURE)
    k = data.caught.sum(1)
    T = len(f)
    by_occasion = data.caught if data.kind == "histories" else np.tile(k[:, None] / T, T)

    def size(counts: NDArray) -> float:
        f1 = counts @ (k == 1)
        f2 = counts @ (k == 2)
        n = counts @ by_occasion
        correction = 2 * f2 / (T - 1) if estimator == 2 else 0
        coverage = min(1, 1 - (f1 - correction) / n.sum())
        cv2 = max(0, counts.sum() / coverage * (counts @ (k * (k - 1))) / (n.sum() ** 2 - n @ n) - 1)
        return (counts.sum() + f1 * cv2) / coverage

    return delta_estimate("sample coverage", size, data.counts, f.sum(), level)


def ratio_plot(data: Histories, ax: "Axes | None" = None) -> "Figure":
    """Plot ratios of successive frequencies. They are level if animals are alike, and rise if they differ."""
    f = _frequencies(data, needs_occasions=False)
    k = np.flatnonzero((f[:-1] > 0) & (f[1:] > 0)) + 1
    if data.kind == "counts":
        ratio = (k + 1) * f[k] / f[k - 1]
        formula = "(k + 1) f[k + 1] / f[k]"
    else:
        ratio = (k + 1) * f[k] / f[k - 1] / (len(f) - k)
        formula = "(k + 1) f[k + 1] / ((T - k) f[k])"
    width = np.exp(1.96 * np.sqrt(1 / f[k] + 1 / f[k - 1]))
    ax = ax or style.panels(1)[0]
    ax.errorbar(k, ratio, [ratio - ratio / width, ratio * width - ratio], color="black", marker="s")
    ax.set(yscale="log", xticks=k)
    return style.dress(ax, "captures, k", formula, "Ratio plot, with 95% intervals")
