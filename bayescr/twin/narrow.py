"""Find the Wald limits that the likelihood itself shows to be too narrow, so that a summary can replace them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from bayescr.design.keys import Key, own_name
from bayescr.design.quantity import Quantity, keys_of
from bayescr.interpreter import Tape
from bayescr.twin.assess import NO_SE
from bayescr.twin.maximum import Twin
from bayescr.twin.optimise import LONGEST_STEP, STEP_LENGTHS, Function, climb
from bayescr.twin.result import Maximum

SIDES = {"lower": -1, "upper": 1}
Z = ndtri(0.975)
FAR_MORE = 2.0  # times the unseen animals at the upper limit of N
ALMOST_NONE = 0.1  # with fewer animals unseen than this, the lognormal interval shrinks to a point
NEARLY_NORMAL_SE = 0.2  # with a standard error of log(N - n) up to this, the likelihood is close to normal
MOST_STEPS = 40  # of Newton's method
MOST_TRIALS = 8  # of the length of one step
HOPELESS = 20  # a search is given up if this many times the gain that it expects would not be enough


def _along(maximum: Maximum, slope: NDArray) -> NDArray:
    """How x best follows a unit change in the predictor whose gradient is `slope`, if the likelihood is normal."""
    return maximum.covariance @ slope / (slope @ maximum.covariance @ slope)


def _lowest_accepted(maximum: Maximum) -> float:
    """The log-likelihood below which a 95% likelihood-ratio test rejects."""
    return maximum.loglik - Z**2 / 2


def _accepted(function: Function, maximum: Maximum, slope: NDArray, shift: float) -> bool:
    """Whether a 95% likelihood-ratio test accepts moving the predictor whose gradient is `slope` by `shift`.

    The other elements follow by Newton's method, with the curvature at the maximum. Where the likelihood
    is close to normal they are already in their best place, and one evaluation settles it.
    """
    along = _along(maximum, slope)
    across = maximum.covariance - np.outer(along, maximum.covariance @ slope)
    needed = _lowest_accepted(maximum)
    x = maximum.x + shift * along
    value, gradient = function(x)
    for _ in range(MOST_STEPS):
        move = across @ gradient
        if not np.isfinite(value) or value > needed or value + HOPELESS * gradient @ move < needed:
            break
        for length in STEP_LENGTHS[:MOST_TRIALS]:
            trial_value, trial_gradient = function(x + length * move)
            if trial_value > value:
                x, value, gradient = x + length * move, trial_value, trial_gradient
                break
        else:
            break
    return bool(value > needed)


def _climbs_to_acceptance(function: Function, maximum: Maximum, slope: NDArray, shift: float) -> bool:
    """As `_accepted`, by a whole search, since N and p trade off along a curve."""
    others_follow = _along(maximum, slope).clip(-LONGEST_STEP, LONGEST_STEP)
    start = maximum.x + shift * np.where(slope > 0, 1 / slope.sum(), others_follow)
    across = np.eye(len(slope)) - np.outer(slope, slope) / (slope @ slope)

    def held(move: NDArray) -> tuple[float, NDArray]:
        value, gradient = function(start + across @ move)
        return value, across @ gradient

    return bool(climb(held, np.zeros(len(slope))).value > _lowest_accepted(maximum))


def _slopes(twin: Twin, quantities: list[Quantity], x: NDArray) -> NDArray:
    """The gradient of each row's predictor."""
    _, slopes = twin.record([quantity.eta for quantity in quantities]).jacobian(x)
    return slopes


def _narrow_sizes(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> list[Key]:
    """The rows of N that lie on their boundary or almost, or where the likelihood accepts far more unseen animals."""
    sizes = [quantity for quantity in twin.basic if own_name(quantity.name) == "N"]
    found = []
    for row, slope in zip(keys_of(sizes), _slopes(twin, sizes, maximum.x)):
        eta, se, status = table.loc[row, ["eta", "se", "status"]]
        if status in ("", "lowest") and eta < np.log(ALMOST_NONE):
            found.append(row)
        elif not status and se > NEARLY_NORMAL_SE:
            shift = Z * np.sqrt(np.log1p(se**2)) + np.log(FAR_MORE)
            if _climbs_to_acceptance(function, maximum, slope, shift):
                found.append(row)
    return found


def _is_probability(quantity: Quantity) -> bool:
    """Whether it has rows in the summary, and they are probabilities."""
    return quantity.link.name == "logit" and quantity.role == "estimate" and len(quantity.labels) > 0


def narrow_limits(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether its lower and its upper limit are too narrow.

    A probability's is if the likelihood accepts a value one standard error beyond it.
    """
    narrow = pd.DataFrame(False, table.index, [f"narrow_{side}" for side in SIDES])
    if not isinstance(function, Tape) or not maximum.converged:
        return narrow
    if twin.free_n:
        narrow["narrow_upper"] = table.index.isin(_narrow_sizes(twin, function, maximum, table))
    is_skewed = np.array([twin.likelihood.family.is_skewed(row) for row in table.index]) & (table["status"] == "")
    narrow.loc[is_skewed] = True
    probabilities = [quantity for quantity in twin.basic if _is_probability(quantity)]
    if not probabilities:
        return narrow
    for row, slope in zip(keys_of(probabilities), _slopes(twin, probabilities, maximum.x)):
        eta, se = table.at[row, "eta"], table.at[row, "se"]
        if table.at[row, "status"] or is_skewed[row] or not se > NO_SE:
            continue
        for side, sign in SIDES.items():
            beyond = expit(eta + sign * Z * se) + sign * se * expit(eta) * expit(-eta)
            if 0 < beyond < 1:
                narrow.at[row, f"narrow_{side}"] = _accepted(function, maximum, slope, logit(beyond) - eta)
    # A class's values trade off against its share along a curve, which the test of one row can miss.
    mixed = [quantity for quantity in probabilities if "mixture" in quantity.dims]
    of_classes = [row for row in keys_of(mixed) if not table.at[row, "status"]]
    if narrow.loc[of_classes].any(axis=None):
        narrow.loc[of_classes] = True
    return narrow
