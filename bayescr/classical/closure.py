"""Is the population closed?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import gammaln, xlogy

from bayescr.classical.contingency import SPARSE, ChiSquared, added_up, expected, pearson, tests_table
from bayescr.classical.estimate import usable
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError


def _otis(data: Histories) -> float:
    """z for the time between first and last capture, given the number of captures. Low values mean open."""
    T = data.n_occasions
    times = data.caught.sum(1)
    span = data.last - data.first
    total = 0.0
    variance = 0.0
    for k in range(2, T):
        f_k = data.counts @ (times == k)
        if f_k:
            mean_span = data.counts @ np.where(times == k, span, 0) / f_k
            total += mean_span - (k - 1) * (T + 1) / (k + 1)
            variance += 2 * (T - k) * (k - 1) * (T + 1) / ((k + 2) * (k + 1) ** 2 * f_k)
    return total / np.sqrt(variance) if variance else np.nan


def _components(a: NDArray, b: NDArray, c: NDArray, d: NDArray) -> dict[int, ChiSquared]:
    """A test of the table [[a, b], [c, d]] for each inner occasion that has enough animals."""
    tests = {}
    for t in range(1, len(a) - 1):
        table = np.array([[a[t], b[t]], [c[t], d[t]]])
        if np.all(expected(table) >= SPARSE):
            tests[t] = ChiSquared(pearson(table), 1)
    return tests


def _binomials(hits: NDArray, trials: NDArray, chance: NDArray) -> float:
    """Pearson's statistic for binomial counts."""
    residual = hits - trials * chance
    variance = trials * chance * (1 - chance)
    return float(np.sum(residual[variance > 0] ** 2 / variance[variance > 0]))


def _capture_under_mt(n: NDArray, S: float) -> NDArray:
    """The MLE of p on each occasion under Mt, from the catches n of S different animals."""

    def negative(N: float) -> float:  # the likelihood of Mt, with N - S + 1, ..., N in its product
        return len(n) * N * np.log(N) - np.sum(xlogy(N - n, N - n)) - gammaln(N + 1) + gammaln(N - S + 1)

    N = optimize.minimize_scalar(negative, bounds=(S, 1e4 * S), options={"xatol": 1e-7}).x
    return n / N


def closure_tests(data: Histories) -> pd.DataFrame:
    """Otis et al.'s (1978) test, and Stanley and Burnham's (1999) with its components.

    Otis's allows heterogeneity but not time or behaviour; Stanley and Burnham's allows time but not the
    other two. Components with an expected count under 2 are left out. Groups are pooled.
    """
    data = usable(data, 3, losses=False)
    n, m, u, R, r, z = data.jolly_seber_counts().to_numpy().T
    if not m.any():
        raise DataError(f"{data.source} has no recaptures, so closure cannot be tested.")
    new_from_here = u[::-1].cumsum()[::-1]
    marked = np.append(0, (R - m).cumsum()[:-1])
    additions = _components(m, z, u, new_from_here - u)
    losses = _components(z, marked - m - z, r, R - r)

    p = _capture_under_mt(n, u.sum())
    caught_from_here = 1 - np.cumprod(1 - p[::-1])[::-1]  # the chance of a capture on this occasion or later
    seen_from_here = m + z + new_from_here
    of_returns = _binomials(r[:-1], R[:-1], caught_from_here[1:])
    of_catches = _binomials(n[:-1], seen_from_here[:-1], p[:-1] / np.maximum(caught_from_here[:-1], 1e-300))
    closed = ChiSquared(of_returns + of_catches, int(np.sum(n > 0)) - 2)

    added = added_up(additions.values())
    lost = added_up(losses.values())
    overall = added_up([added, closed])
    tests = {
        "Stanley-Burnham": overall,
        "additions: no recruitment against Jolly-Seber": added,
        "additions: Mt against no mortality": ChiSquared(overall.statistic - lost.statistic, overall.df - lost.df),
        "losses: Mt against no recruitment": closed,
        "losses: no mortality against Jolly-Seber": lost,
    }
    for t, test in additions.items():
        tests[f"additions around occasion {data.occasions[t]}"] = test
    for t, test in losses.items():
        tests[f"losses around occasion {data.occasions[t]}"] = test

    otis = _otis(data)
    otis_row = pd.DataFrame({"statistic": otis, "df": np.nan, "p_value": stats.norm.cdf(otis)}, ["Otis"])
    return pd.concat([otis_row, tests_table(tests)])
