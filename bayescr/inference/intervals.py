"""Confidence intervals for any quantity: Wald, lognormal, profile likelihood and inverted score test."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import ndtri

from bayescr.design.links import LINKS
from bayescr.errors import ModelError
from bayescr.inference.laplace import Laplace
from bayescr.inference.optimise import climb, information, polish
from bayescr.inference.twin import Maximum, Twin
from bayescr.inference.verdict import wald

METHODS = ("wald", "lognormal", "profile", "score")
REACH = 12.0  # a limit not found this far from a plausible value, on the link scale, is the edge of the range


class _Profile:
    """The maximum of the likelihood with one quantity held at a value, by the augmented Lagrangian."""

    def __init__(self, twin: Twin, maximum: Maximum, name: str) -> None:
        quantity = next(q for q in twin.quantities if name in q.rows)
        self.function, self.quantity = twin.function(), twin.record([quantity.eta[quantity.rows.index(name)]])
        self.centre = quantity.centre * (quantity.link.name == "log")
        if isinstance(self.function, Laplace):
            raise ModelError(
                "Profile and score intervals are not available with random effects of time. "
                "Use the posterior or a bootstrap."
            )
        self.x, self.plausible = maximum.x, twin.starts()[0]
        self.visited: dict[float, NDArray] = {}

    def __call__(self, target: float, scale: float) -> NDArray:
        starts = [self.x, np.clip(self.x, self.plausible - 3, self.plausible + 3)]
        if self.visited:
            starts[0] = self.visited[min(self.visited, key=lambda eta: abs(eta - target))]
        multiplier, stiffness = 0.0, 100 / scale**2

        def penalised(x: NDArray) -> tuple[float, NDArray]:
            (value, gradient), (eta, slope) = self.function(x), self.quantity(x)
            miss = eta - target
            if not np.isfinite(miss):
                return -np.inf, gradient
            return value - multiplier * miss - stiffness * miss**2 / 2, gradient - (
                multiplier + stiffness * miss
            ) * slope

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


def _by_test(twin: Twin, maximum: Maximum, name: str, method: str, level: float) -> NDArray:
    """Limits on the link scale."""
    row, critical = maximum.table.loc[name], ndtri((1 + level) / 2) ** 2
    if row["sampled"]:
        raise ModelError(
            f"{name} is estimated from the animals caught, not as a parameter of this likelihood, so a {method} "
            "interval "
            "would be too narrow. Use likelihood='full' if the model has it, a bootstrap, or the posterior."
        )
    profile, regular = _Profile(twin, maximum, name), row["status"] == "" and np.isfinite(row["se"])
    scale = row["se"] if regular and (row["link"] == "identity" or row["se"] < 1) else 1.0
    edges = (
        row["eta"] + np.array([-50, 50]) * scale
        if row["link"] == "identity"
        else profile.centre + np.array([-REACH, REACH])
    )
    start = np.clip(row["eta"], *edges)

    def deviance(eta: float) -> float:
        return 2 * (maximum.loglik - profile.function(profile(eta, scale))[0]) - critical

    limits = np.array([_limit(deviance, start, side * scale, edge) for side, edge in zip((-1, 1), edges)])
    if method == "profile":
        return limits
    if not regular:
        raise ModelError(f"The score test needs a regular maximum, but {name} has none. Use the profile likelihood.")

    def score(eta: float) -> float:
        return min(_score_statistic(profile, profile(eta, scale)), 1e3) - critical

    # Where the likelihood flattens, the observed information vanishes and the statistic soars for no good reason.
    found = [
        limit if np.isinf(limit) else _limit(score, start, side * scale / 2, edge)
        for limit, side, edge in zip(limits, (-1, 1), edges)
    ]
    return np.array(found)


def interval(twin: Twin, maximum: Maximum, name: str, method: str, level: float) -> pd.Series:
    """The estimate of one row, its limits and a note."""
    row, z = maximum.table.loc[name], ndtri((1 + level) / 2)
    mle, se, *limits = wald(maximum.table.loc[[name]], level).iloc[0]
    notes = [row["note"]]
    if method == "lognormal":
        if row["link"] != "log":
            raise ModelError(f"The lognormal interval is for positive quantities such as N, not for {name}.")
        C = np.exp(z * np.sqrt(np.log1p((se / mle) ** 2)))
        limits = [np.maximum(mle / C, row["floor"]), mle * C]
        notes += ["lower limit raised to the animals seen"] * bool(mle / C < row["floor"])
    elif method != "wald" and row["status"] != "fixed":
        eta = _by_test(twin, maximum, name, method, level)
        limits = row["floor"] + LINKS[row["link"]].invert(eta)
        for side, value, found in zip(("lower", "upper"), limits, np.isfinite(eta)):
            notes += [f"{side} limit " + ("on the boundary" if np.isfinite(value) else "is infinite")] * (not found)
    return pd.Series([mle, *limits, "; ".join(filter(None, notes))], ["mle", "ci_lower", "ci_upper", "note"], name=name)
