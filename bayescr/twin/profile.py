"""Confidence limits by inverting a test: the values of a row that the test just rejects.

With x(η) the maximum of the log-likelihood ℓ while the row is held at η, the statistics are

    profile     2 (ℓ(x̂) - ℓ(x(η)))
    score       U' I⁻¹ U at x(η), where U is the gradient of ℓ and I is the observed information.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize

from bayescr.design.keys import Key
from bayescr.errors import ModelError
from bayescr.likelihood.relabel import class_steps
from bayescr.twin.laplace import Laplace
from bayescr.twin.maximum import Twin
from bayescr.twin.optimise import FLAT, best_climb, information, polish, pulled_inside
from bayescr.twin.result import Maximum

REACH = 12.0  # a limit not found this far from a plausible value, on the link scale, is the edge of the range
REACH_WITHOUT_LINK = 50  # the same in standard errors, for a row that has no link
ORDER_STIFFNESS = 1e6  # of the penalty on a mixture class that passes the next one
STIFFNESS = 100  # of the penalty on missing the target, where the miss is in units of the row's scale
ON_TARGET = 1e-5  # in the same units
MOST_ROUNDS = 8  # of the augmented Lagrangian
STEP_GROWTH = 1.5  # each step in the search for a limit is this much longer than the last
LIMIT_PRECISION = 1e-4  # as a share of the last step
HIGHEST_SCORE = 1e3  # times the critical value; the statistic is cut off there for the root finder's sake


class _Profile:
    """The maximum of the likelihood with one row held at a value, by the augmented Lagrangian.

    A row of one mixture class keeps the classes in order, or its profile would take in the other classes' values.
    """

    def __init__(self, twin: Twin, maximum: Maximum, key: Key) -> None:
        self.quantity = next(quantity for quantity in twin.quantities if key in quantity.keys)
        self.loglik = twin.function()
        self.eta = twin.record([self.quantity.eta[self.quantity.keys.index(key)]])
        if isinstance(self.loglik, Laplace):
            raise ModelError(
                "Profile and score intervals are not available with random effects other than (1 | individual). "
                "Use the posterior or a bootstrap."
            )
        self.maximum = maximum
        self.plausible = twin.plausible
        self.steps = np.zeros((0, twin.size))
        if "mixture" in self.quantity.dims or self.quantity.role == "coefficient":
            self.steps = np.pad(class_steps(twin.likelihood), [(0, 0), (0, twin.size - twin.likelihood.size)])
        self.visited: dict[float, NDArray] = {}

    def _starts(self, target: float) -> list[NDArray]:
        """The nearest point of the profile so far, the maximum pulled inside, and the nearest rival."""
        nearest = self.maximum.x
        if self.visited:
            nearest = self.visited[min(self.visited, key=lambda eta: abs(eta - target))]
        starts = [nearest, pulled_inside(self.maximum.x, self.plausible)]
        if self.maximum.rivals:
            starts.append(min(self.maximum.rivals, key=lambda x: abs(self.eta(x)[0] - target)))
        return starts

    def held_at(self, target: float, scale: float) -> NDArray:
        """The best x at which the row's η is `target`."""
        multiplier = 0.0
        stiffness = STIFFNESS / scale**2

        def penalised(x: NDArray) -> tuple[float, NDArray]:
            value, gradient = self.loglik(x)
            eta, slope = self.eta(x)
            miss = eta - target
            if not np.isfinite(miss):
                return -np.inf, gradient
            overlap = np.minimum(self.steps @ x, 0)
            penalty = multiplier * miss + stiffness * miss**2 / 2 + ORDER_STIFFNESS * overlap @ overlap / 2
            pull = (multiplier + stiffness * miss) * slope + ORDER_STIFFNESS * overlap @ self.steps
            return value - penalty, gradient - pull

        x = best_climb(penalised, self._starts(target)).x
        for _ in range(MOST_ROUNDS):
            x = polish(penalised, x).x
            miss = self.eta(x)[0] - target
            if abs(miss) < ON_TARGET * scale:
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
            if excess(inner) < 0:
                return optimize.brentq(excess, inner, outer, xtol=LIMIT_PRECISION * abs(step))
            return inner
        inner = outer
        step *= STEP_GROWTH
    return np.sign(step) * np.inf


def _score_statistic(profile: _Profile, x: NDArray) -> float:
    """U' I⁻¹ U with the observed information, which is 0 where that is not positive."""
    _, gradient = profile.loglik(x)
    sizes, directions = np.linalg.eigh(information(profile.loglik, x))
    curved = np.abs(sizes) > FLAT
    slopes = directions.T @ gradient
    return max(0.0, float(np.sum(slopes[curved] ** 2 / sizes[curved])))


def _scale(profile: _Profile, row: pd.Series, regular: bool) -> float:
    """The length of a first step on the link scale: the standard error, if there is one and it is not huge."""
    usual = 1 / profile.quantity.interval if row["link"] == "log" else 1.0
    has_se = regular and row["se"] > 0
    if has_se and (row["link"] == "identity" or row["se"] < usual):
        return row["se"]
    return usual


def _edges(profile: _Profile, row: pd.Series, scale: float, regular: bool) -> NDArray:
    """How far to look for the limits, on the link scale. An estimate that is not on a boundary lies between them."""
    if row["link"] == "identity":
        return row["eta"] + np.array([-REACH_WITHOUT_LINK, REACH_WITHOUT_LINK]) * scale
    quantity = profile.quantity
    etas = [profile.eta(profile.plausible)[0]]
    if regular:
        etas.append(row["eta"])
    centres = np.append(quantity.over_interval(np.array(etas)), quantity.centre if row["link"] == "log" else 0)
    centres = centres[np.isfinite(centres)]
    return quantity.per_unit(np.array([centres.min() - REACH, centres.max() + REACH]))


def _with_chance_of_capture(profile: _Profile, row: pd.Series, limits: NDArray, critical: float) -> NDArray:
    """A Horvitz-Thompson estimate also varies with the catch. The two margins add as squares (the MOVER method)."""
    _, slope = profile.eta(profile.maximum.x)
    from_capture = max(row["se"] ** 2 - slope @ profile.maximum.covariance @ slope, 0)
    margins = limits - row["eta"]
    return row["eta"] + np.sign(margins) * np.sqrt(margins**2 + critical * from_capture)


def limits_by_test(
    twin: Twin, maximum: Maximum, key: Key, method: str, critical: float, signs: Sequence[int] = (-1, 1)
) -> NDArray:
    """The limits, on the link scale, at which the test's statistic reaches `critical`. A sign of -1 is the lower."""
    row = maximum.table.loc[key]
    if row["sampled"] and not (method == "profile" and twin.likelihood.family.is_skewed(key)):
        raise ModelError(
            f"{key} is estimated from the animals caught, not as a parameter of this likelihood, so a {method} "
            "interval would be too narrow. Use likelihood='full' if the model has it, a bootstrap, or the posterior."
        )
    profile = _Profile(twin, maximum, key)
    regular = row["status"] == "" and np.isfinite(row["se"])
    if method == "score" and not regular:
        raise ModelError(f"The score test needs a regular maximum, but {key} has none. Use the profile likelihood.")
    scale = _scale(profile, row, regular)
    lowest, highest = _edges(profile, row, scale, regular)
    edges = {-1: lowest, 1: highest}
    start = np.clip(row["eta"], lowest, highest)

    def excess_deviance(eta: float) -> float:
        loglik, _ = profile.loglik(profile.held_at(eta, scale))
        return 2 * (maximum.loglik - loglik) - critical

    def excess_score(eta: float) -> float:
        statistic = _score_statistic(profile, profile.held_at(eta, scale))
        return min(statistic, HIGHEST_SCORE * critical) - critical

    limits = np.array([_limit(excess_deviance, start, sign * scale, edges[sign]) for sign in signs])
    if method == "profile":
        return _with_chance_of_capture(profile, row, limits, critical) if row["sampled"] and regular else limits
    # Where the likelihood flattens, the observed information vanishes and the statistic soars for no good reason.
    # So a side on which the profile has no limit has none by the score test either.
    for side, sign in enumerate(signs):
        if not np.isinf(limits[side]):
            limits[side] = _limit(excess_score, start, sign * scale / 2, edges[sign])
    return limits


def profile_at(twin: Twin, maximum: Maximum, key: Key, etas: NDArray) -> NDArray:
    """The profile log-likelihood at some values of a row, on its link scale. It works outwards from the maximum."""
    row, profile = maximum.table.loc[key], _Profile(twin, maximum, key)
    scale = _scale(profile, row, regular=row["status"] == "" and np.isfinite(row["se"]))
    found = np.empty(len(etas))
    for position in np.argsort(np.abs(etas - np.clip(row["eta"], etas.min(), etas.max()))):
        found[position], _ = profile.loglik(profile.held_at(etas[position], scale))
    return found
