"""Is the population closed?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import gammaln, xlogy

from bayescr.classical.contingency import SPARSE, expected, pearson, tests_table
from bayescr.classical.estimate import usable
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError


def _otis(data: Histories) -> float:
    """z for the time between first and last capture, given the number of captures. Low values mean open."""
    T, times, total, variance = data.n_occasions, data.caught.sum(1), 0.0, 0.0
    for k in range(2, T):
        if f := data.counts @ (times == k):
            total += data.counts @ ((times == k) * (data.last - data.first)) / f - (k - 1) * (T + 1) / (k + 1)
            variance += 2 * (T - k) * (k - 1) * (T + 1) / ((k + 2) * (k + 1) ** 2 * f)
    return total / np.sqrt(variance) if variance else np.nan


def _components(a: NDArray, b: NDArray, c: NDArray, d: NDArray) -> dict[int, float]:
    """A 2 by 2 test for each inner occasion that has enough animals."""
    tables = {t: np.array([[a[t], b[t]], [c[t], d[t]]]) for t in range(1, len(a) - 1)}
    return {t: pearson(table) for t, table in tables.items() if np.all(expected(table) >= SPARSE)}


def _binomials(hits: NDArray, trials: NDArray, chance: NDArray) -> float:
    variance = trials * chance * (1 - chance)
    return float(np.sum((hits - trials * chance)[variance > 0] ** 2 / variance[variance > 0]))


def closure_tests(data: Histories) -> pd.DataFrame:
    """Otis et al.'s (1978) test, and Stanley and Burnham's (1999) with its components.

    Otis's allows heterogeneity but not time or behaviour; Stanley and Burnham's allows time but not the
    other two. Components with an expected count under 2 are left out. Groups are pooled.
    """
    data = usable(data, 3, losses=False)
    n, m, u, R, r, z = data.jolly_seber_counts().to_numpy().T
    if not m.any():
        raise DataError(f"{data.source} has no recaptures, so closure cannot be tested.")
    S, later, marked = u.sum(), u[::-1].cumsum()[::-1], np.append(0, (R - m).cumsum()[:-1])
    additions, losses = _components(m, z, u, later - u), _components(z, marked - m - z, r, R - r)

    def negative(N: float) -> float:  # the likelihood of Mt, with N - S + 1, ..., N in its product
        return len(n) * N * np.log(N) - np.sum(xlogy(N - n, N - n)) - gammaln(N + 1) + gammaln(N - S + 1)

    p = n / optimize.minimize_scalar(negative, bounds=(S, 1e4 * S), options={"xatol": 1e-7}).x
    from_here = 1 - np.cumprod(1 - p[::-1])[::-1]
    no_recruits = _binomials(r[:-1], R[:-1], from_here[1:]) + _binomials(
        n[:-1], (m + z + later)[:-1], p[:-1] / np.maximum(from_here[:-1], 1e-300)
    )
    added, lost, closed = (
        (sum(additions.values()), len(additions)),
        (sum(losses.values()), len(losses)),
        (no_recruits, int(np.sum(n > 0)) - 2),
    )
    overall = (added[0] + closed[0], added[1] + closed[1])
    table = tests_table(
        {
            "Stanley-Burnham": overall,
            "additions: no recruitment against Jolly-Seber": added,
            "additions: Mt against no mortality": (overall[0] - lost[0], overall[1] - lost[1]),
            "losses: Mt against no recruitment": closed,
            "losses: no mortality against Jolly-Seber": lost,
            **{f"additions around occasion {data.occasions[t]}": (x, 1) for t, x in additions.items()},
            **{f"losses around occasion {data.occasions[t]}": (x, 1) for t, x in losses.items()},
        }
    )
    otis = _otis(data)
    return pd.concat(
        [pd.DataFrame({"statistic": otis, "df": np.nan, "p_value": stats.norm.cdf(otis)}, ["Otis"]), table]
    )
