"""Confidence intervals for any quantity: Wald, lognormal, profile likelihood and inverted score test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.design.keys import Key
from bayescr.design.links import LINKS, Link
from bayescr.errors import ModelError
from bayescr.twin.maximum import Twin
from bayescr.twin.narrow import SIDES
from bayescr.twin.profile import limits_by_test
from bayescr.twin.result import Maximum
from bayescr.twin.verdict import LARGEST_EXPONENT, joined_notes, wald

METHODS = ("wald", "lognormal", "profile", "score")


class Limit(NamedTuple):
    """A limit that replaces the usual one on one side of a row's interval, and the reason."""

    key: Key
    side: str
    value: float
    reason: str


def _critical(level: float, c_hat: float) -> float:
    """The quasi-likelihood's critical value: overdispersion divides the statistic by ĉ."""
    return c_hat * ndtri((1 + level) / 2) ** 2


class _Interval(NamedTuple):
    """Two limits, and what must be said about them."""

    lower: float
    upper: float
    notes: list[str]


def _lognormal(mle: float, se: float, floor: float, level: float) -> _Interval:
    """From mle / C to mle · C, with C = exp(z √log(1 + cv²))."""
    z = ndtri((1 + level) / 2)
    C = np.exp(z * np.sqrt(np.log1p((se / mle) ** 2)))
    if mle / C < floor:
        return _Interval(floor, mle * C, ["lower limit raised to the animals seen"])
    return _Interval(mle / C, mle * C, [])


def _from_link_scale(eta: NDArray, row: pd.Series, mle: float) -> _Interval:
    """The limits of a test on the row's own scale. One that the test never reached has an infinite η."""
    lower, upper = row["floor"] + LINKS[row["link"]].invert(eta)
    lower, upper = min(lower, mle), max(upper, mle)  # the search starts a little inside a boundary
    notes = []
    for side, limit, reached in zip(SIDES, (lower, upper), np.isfinite(eta)):
        if not reached:
            notes.append(f"{side} limit on the boundary" if np.isfinite(limit) else f"{side} limit is infinite")
    return _Interval(lower, upper, notes)


def interval(twin: Twin, maximum: Maximum, key: Key, method: str, level: float, c_hat: float = 1.0) -> pd.Series:
    """The estimate of one row, its limits and a note."""
    row = maximum.table.loc[key]
    mle, se, lower, upper = wald(maximum.table.loc[[key]], level, c_hat).iloc[0]
    found = _Interval(lower, upper, [])
    if method == "lognormal":
        if row["link"] != "log":
            raise ModelError(f"The lognormal interval is for positive quantities such as N, not for {key}.")
        if np.isfinite(se):
            found = _lognormal(mle, se, row["floor"], level)
    elif method != "wald" and row["status"] not in ("fixed", "undefined", "aliased"):
        eta = limits_by_test(twin, maximum, key, method, _critical(level, c_hat))
        found = _from_link_scale(eta, row, mle)
    note = joined_notes(row["note"], *found.notes)
    return pd.Series([mle, found.lower, found.upper, note], ["mle", "ci_lower", "ci_upper", "note"], name=str(key))


def _perhaps_none_missed(table: pd.DataFrame, level: float, c_hat: float) -> pd.Index:
    """The rows of abundance whose interval should reach down to the animals seen.

    With a mean of m animals unseen, the chance that none was missed is exp(-m), which a lognormal interval denies.
    The full likelihood's estimate of the unseen is half an animal below m.
    """
    m = np.exp(table["eta"].clip(upper=LARGEST_EXPONENT)) + np.where(table["sampled"], 0, 0.5)
    few = m < -c_hat * np.log(1 - level)
    regular = (table["status"] == "") & table["se"].notna()
    return table.index[few & table["lognormal"] & regular]


def better_limits(twin: Callable[[], Twin], maximum: Maximum, level: float, c_hat: float) -> list[Limit]:
    """The limits that should replace the usual ones in a summary.

    The twin is built only if a profile needs it. A fit saved in format 1 keeps the limits that it had.
    """
    table = maximum.table
    if "narrow_lower" not in table:
        return []
    found = []
    for key in _perhaps_none_missed(table, level, c_hat):
        reason = "lower limit at the animals seen: perhaps none was missed"
        found.append(Limit(key, "lower", table.at[key, "floor"], reason))
    for side, sign in SIDES.items():
        for key in table.index[table[f"narrow_{side}"]]:
            eta = limits_by_test(twin(), maximum, key, "profile", _critical(level, c_hat), [sign])[0]
            limit = table.at[key, "floor"] + LINKS[table.at[key, "link"]].invert(eta)
            found.append(Limit(key, side, limit, f"{side} limit from the profile likelihood"))
    return found


def widened(summary: pd.DataFrame, limits: list[Limit]) -> pd.DataFrame:
    """The summary with each of `better_limits` that is wider than its own."""
    summary = summary.copy()
    for key, side, limit, reason in limits:
        if key not in summary.index:
            continue
        wide_enough = SIDES[side] * (summary.at[key, f"ci_{side}"] - limit) >= 0  # a missing limit is not
        if not wide_enough:
            summary.at[key, f"ci_{side}"] = limit
            summary.at[key, "note"] = joined_notes(summary.at[key, "note"], reason)
    return summary


def around_estimates(bootstrap: pd.DataFrame, table: pd.DataFrame, c_hat: float) -> pd.DataFrame:
    """A bootstrap table whose limits hold their estimates, and are √ĉ times as far from them on the link scale."""
    result = bootstrap.copy()
    result["se"] *= np.sqrt(c_hat)
    for key, mle in bootstrap["mle"].items():
        link = LINKS[table.at[key, "link"]]
        floor = table.at[key, "floor"]
        for side, sign in SIDES.items():
            limit = bootstrap.at[key, f"ci_{side}"]
            if sign * (mle - limit) > 0:
                if not np.isclose(limit, mle, atol=1e-6):
                    note = f"{side} limit moved to the estimate, which the replicates miss: use the profile"
                    result.at[key, "note"] = joined_notes(result.at[key, "note"], note)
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
