"""Confidence intervals for any quantity: Wald, lognormal, profile likelihood and inverted score test."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import ndtri

from bayescr.design.keys import Key
from bayescr.design.links import LINKS, Link
from bayescr.errors import ModelError
from bayescr.likelihood.relabel import class_steps
from bayescr.twin.laplace import Laplace
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.narrow import SIDES
from bayescr.twin.optimise import climb, information, polish
from bayescr.twin.verdict import wald

METHODS = ("wald", "lognormal", "profile", "score")
REACH = 12.0  # a limit not found this far from a plausible value, on the link scale, is the edge of the range
ORDER_STIFFNESS = 1e6  # of the penalty on a mixture class that passes the next one


class Limit(NamedTuple):
    """A limit that replaces the usual one on one side of a row's interval, and the reason."""

    key: Key
    side: str
    value: float
    reason: str


class _Profile:
    """The maximum of the likelihood with one quantity held at a value, by the augmented Lagrangian.

    A row of one mixture class keeps the classes in order, or its profile would take in the other classes' values.
    """

    def __init__(self, twin: Twin, maximum: Maximum, key: Key) -> None:
        quantity = next(q for q in twin.quantities if key in q.keys)
        self.function, self.quantity = twin.function(), twin.record([quantity.eta[quantity.keys.index(key)]])
        self.reported = quantity
        if isinstance(self.function, Laplace):
            raise ModelError(
                "Profile and score intervals are not available with random effects of time. "
                "Use the posterior or a bootstrap."
            )
        self.x, self.plausible = maximum.x, twin.starts()[0]
        self.rivals = maximum.rivals
        self.steps = np.zeros((0, twin.size))
        if "mixture" in quantity.dims or quantity.role == "coefficient":
            self.steps = np.pad(class_steps(twin.likelihood), [(0, 0), (0, twin.size - twin.likelihood.size)])
        self.visited: dict[float, NDArray] = {}

    def __call__(self, target: float, scale: float) -> NDArray:
        starts = [self.x, np.clip(self.x, self.plausible - 3, self.plausible + 3)]
        if self.visited:
            starts[0] = self.visited[min(self.visited, key=lambda eta: abs(eta - target))]
        if self.rivals:
            starts.append(min(self.rivals, key=lambda x: abs(self.quantity(x)[0] - target)))
        multiplier, stiffness = 0.0, 100 / scale**2

        def penalised(x: NDArray) -> tuple[float, NDArray]:
            (value, gradient), (eta, slope) = self.function(x), self.quantity(x)
            miss = eta - target
            if not np.isfinite(miss):
                return -np.inf, gradient
            overlap = np.minimum(self.steps @ x, 0)
            penalty = multiplier * miss + stiffness * miss**2 / 2 + ORDER_STIFFNESS * overlap @ overlap / 2
            pull = (multiplier + stiffness * miss) * slope + ORDER_STIFFNESS * overlap @ self.steps
            return value - penalty, gradient - pull

        x = max((climb(penalised, start) for start in starts), key=lambda found: found[0])[1]
        for _ in range(8):
            x = polish(penalised, x).x
            if abs(miss := self.quantity(x)[0] - target) < 1e-5 * scale:
                break
            multiplier += stiffness * miss
        self.visited[target] = x
        return x


def _limit(excess: Callable[[float], float], start: float, step: float, edge: float) -> float:
    """Walk from `start` until the test rejects, and find where it just does; infinite if it never does."""
    inner = start
    while (edge - inner) * step > 0:
        outer = inner + step if abs(step) < abs(edge - inner) else edge
        if excess(outer) > 0:
            return optimize.brentq(excess, inner, outer, xtol=1e-4 * abs(step)) if excess(inner) < 0 else inner
        inner, step = outer, step * 1.5
    return np.sign(step) * np.inf


def _score_statistic(profile: _Profile, x: NDArray) -> float:
    """U' I⁻¹ U with the observed information, which is 0 where that is not positive."""
    gradient, (sizes, directions) = profile.function(x)[1], np.linalg.eigh(information(profile.function, x))
    kept = np.abs(sizes) > 1e-4
    return max(0.0, float(np.sum((directions.T @ gradient)[kept] ** 2 / sizes[kept])))


def _edges(profile: _Profile, row: pd.Series, scale: float, regular: bool) -> NDArray:
    """How far to look for the limits, on the link scale. An estimate that is not on a boundary lies between them."""
    if row["link"] == "identity":
        return row["eta"] + np.array([-50, 50]) * scale
    reported, etas = profile.reported, [profile.quantity(profile.plausible)[0]]
    if regular:
        etas.append(row["eta"])
    centres = np.append(reported.over_interval(np.array(etas)), reported.centre if row["link"] == "log" else 0)
    centres = centres[np.isfinite(centres)]
    return reported.per_unit(np.array([centres.min() - REACH, centres.max() + REACH]))


def _by_test(
    twin: Twin, maximum: Maximum, key: Key, method: str, critical: float, signs: Sequence[int] = (-1, 1)
) -> NDArray:
    """The limits, on the link scale, at which the test's statistic reaches `critical`."""
    row = maximum.table.loc[key]
    if row["sampled"]:
        raise ModelError(
            f"{key} is estimated from the animals caught, not as a parameter of this likelihood, so a {method} "
            "interval would be too narrow. Use likelihood='full' if the model has it, a bootstrap, or the posterior."
        )
    profile, regular = _Profile(twin, maximum, key), row["status"] == "" and np.isfinite(row["se"])
    if method == "score" and not regular:
        raise ModelError(f"The score test needs a regular maximum, but {key} has none. Use the profile likelihood.")
    usual = 1 / profile.reported.interval if row["link"] == "log" else 1.0
    scale = row["se"] if regular and row["se"] > 0 and (row["link"] == "identity" or row["se"] < usual) else usual
    edges = dict(zip((-1, 1), _edges(profile, row, scale, regular)))
    start = np.clip(row["eta"], edges[-1], edges[1])

    def deviance(eta: float) -> float:
        return 2 * (maximum.loglik - profile.function(profile(eta, scale))[0]) - critical

    limits = np.array([_limit(deviance, start, sign * scale, edges[sign]) for sign in signs])
    if method == "profile":
        return limits

    def score(eta: float) -> float:
        return min(_score_statistic(profile, profile(eta, scale)), 1e3 * critical) - critical

    # Where the likelihood flattens, the observed information vanishes and the statistic soars for no good reason.
    found = [
        limit if np.isinf(limit) else _limit(score, start, sign * scale / 2, edges[sign])
        for limit, sign in zip(limits, signs)
    ]
    return np.array(found)


def _critical(level: float, c_hat: float) -> float:
    """The quasi-likelihood's critical value: overdispersion divides the statistic by ĉ."""
    return c_hat * ndtri((1 + level) / 2) ** 2


def _noted(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def interval(twin: Twin, maximum: Maximum, key: Key, method: str, level: float, c_hat: float = 1.0) -> pd.Series:
    """The estimate of one row, its limits and a note."""
    row, z = maximum.table.loc[key], ndtri((1 + level) / 2)
    mle, se, *limits = wald(maximum.table.loc[[key]], level, c_hat).iloc[0]
    notes = [row["note"]]
    if method == "lognormal":
        if row["link"] != "log":
            raise ModelError(f"The lognormal interval is for positive quantities such as N, not for {key}.")
        if np.isfinite(se):
            C = np.exp(z * np.sqrt(np.log1p((se / mle) ** 2)))
            limits = [max(mle / C, row["floor"]), mle * C]
            if mle / C < row["floor"]:
                notes.append("lower limit raised to the animals seen")
    elif method != "wald" and row["status"] not in ("fixed", "undefined", "aliased"):
        eta = _by_test(twin, maximum, key, method, _critical(level, c_hat))
        lower, upper = row["floor"] + LINKS[row["link"]].invert(eta)
        limits = [min(lower, mle), max(upper, mle)]  # the search starts a little inside a boundary
        for side, value, found in zip(SIDES, limits, np.isfinite(eta)):
            if not found:
                notes.append(f"{side} limit " + ("on the boundary" if np.isfinite(value) else "is infinite"))
    return pd.Series([mle, *limits, _noted(*notes)], ["mle", "ci_lower", "ci_upper", "note"], name=str(key))


def better_limits(twin: Callable[[], Twin], maximum: Maximum, level: float, c_hat: float) -> list[Limit]:
    """The limits that should replace the usual ones in a summary.

    The twin is built only if a profile needs it. A fit saved in format 1 keeps the limits that it had.
    """
    table, found = maximum.table, []
    if "narrow_lower" not in table:
        return []
    # With a mean of m animals unseen, the chance that none was missed is exp(-m), which a lognormal interval denies.
    # The full likelihood's estimate of the unseen is half an animal below m.
    unseen = np.exp(table["eta"].clip(upper=99)) + np.where(table["sampled"], 0, 0.5)
    few = unseen < -c_hat * np.log(1 - level)
    for key in table.index[few & table["lognormal"] & (table["status"] == "") & table["se"].notna()]:
        found.append(
            Limit(key, "lower", table.at[key, "floor"], "lower limit at the animals seen: perhaps none was missed")
        )
    for side, sign in SIDES.items():
        for key in table.index[table[f"narrow_{side}"]]:
            eta = _by_test(twin(), maximum, key, "profile", _critical(level, c_hat), [sign])[0]
            limit = table.at[key, "floor"] + LINKS[table.at[key, "link"]].invert(eta)
            found.append(Limit(key, side, limit, f"{side} limit from the profile likelihood"))
    return found


def widened(summary: pd.DataFrame, limits: list[Limit]) -> pd.DataFrame:
    """The summary with each of `better_limits` that is wider than its own."""
    summary = summary.copy()
    for key, side, limit, reason in limits:
        if key in summary.index and not SIDES[side] * (summary.at[key, f"ci_{side}"] - limit) >= 0:
            summary.at[key, f"ci_{side}"] = limit
            summary.at[key, "note"] = _noted(summary.at[key, "note"], reason)
    return summary


def around_estimates(bootstrap: pd.DataFrame, table: pd.DataFrame, c_hat: float) -> pd.DataFrame:
    """A bootstrap table whose limits hold their estimates, and are √ĉ times as far from them on the link scale."""
    result = bootstrap.copy()
    result["se"] *= np.sqrt(c_hat)
    for key, mle in bootstrap["mle"].items():
        link, floor = LINKS[table.at[key, "link"]], table.at[key, "floor"]
        for side, sign in SIDES.items():
            limit = bootstrap.at[key, f"ci_{side}"]
            if sign * (mle - limit) > 0:
                if not np.isclose(limit, mle, atol=1e-6):
                    note = f"{side} limit moved to the estimate, which the replicates miss: use the profile"
                    result.at[key, "note"] = _noted(result.at[key, "note"], note)
                limit = mle
            elif c_hat > 1:
                limit = floor + _stretched(link, mle - floor, limit - floor, np.sqrt(c_hat))
            result.at[key, f"ci_{side}"] = limit
    return result


def _stretched(link: Link, estimate: float, limit: float, factor: float) -> float:
    """A limit `factor` times as far from its estimate: on the link scale, or from a boundary on their own."""
    with np.errstate(all="ignore"):
        centre = link.apply(estimate)
        if np.isfinite(centre):
            return link.invert(centre + factor * (link.apply(limit) - centre))
    if np.isinf(estimate):
        return limit
    return np.clip(estimate + factor * (limit - estimate), link.lower, link.upper)
