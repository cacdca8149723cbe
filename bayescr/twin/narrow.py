"""Find the Wald limits that the likelihood itself shows to be too narrow, so that a summary can replace them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.interpreter import Tape
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.optimise import Function, climb

SIDES = {"lower": -1, "upper": 1}
Z = ndtri(0.975)
FAR_MORE = 2.0  # times the unseen animals at the upper limit of N
ALMOST_NONE = 0.1  # with fewer animals unseen than this, the lognormal interval shrinks to a point


def _accepted(function: Function, maximum: Maximum, slope: NDArray, shift: float) -> bool:
    """Whether a 95% likelihood-ratio test accepts moving the predictor whose gradient is `slope` by `shift`.

    The other elements follow by Newton's method, with the curvature at the maximum. Where the likelihood
    is close to normal they are already in their best place, and one evaluation settles it.
    """
    along = maximum.covariance @ slope / (slope @ maximum.covariance @ slope)
    across = maximum.covariance - np.outer(along, maximum.covariance @ slope)
    x, needed = maximum.x + shift * along, maximum.loglik - Z**2 / 2
    value, gradient = function(x)
    for _ in range(40):
        move = across @ gradient
        if not np.isfinite(value) or value > needed or value + 20 * gradient @ move < needed:
            break
        for length in 0.3 ** np.arange(8):
            trial_value, trial_gradient = function(x + length * move)
            if trial_value > value:
                x, value, gradient = x + length * move, trial_value, trial_gradient
                break
        else:
            break
    return bool(value > needed)


def _climbs_to_acceptance(function: Function, maximum: Maximum, slope: NDArray, shift: float) -> bool:
    """As `_accepted`, by a whole search, since N and p trade off along a curve."""
    along = maximum.covariance @ slope / (slope @ maximum.covariance @ slope)
    start = maximum.x + shift * np.where(slope > 0, 1 / slope.sum(), along.clip(-2, 2))
    across = np.eye(len(slope)) - np.outer(slope, slope) / (slope @ slope)

    def held(move: NDArray) -> tuple[float, NDArray]:
        value, gradient = function(start + across @ move)
        return value, across @ gradient

    return bool(climb(held, np.zeros(len(slope)))[0] > maximum.loglik - Z**2 / 2)


def _narrow_sizes(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> list[Key]:
    """The rows of N that lie on their boundary or almost, or where the likelihood accepts far more unseen animals."""
    quantities = [q for q in twin.basic if q.name == "N"]
    slopes, found = twin.record([q.eta for q in quantities]).jacobian(maximum.x)[1], []
    for row, slope in zip(keys_of(quantities), slopes):
        eta, se, status = table.loc[row, ["eta", "se", "status"]]
        if status in ("", "lowest") and eta < np.log(ALMOST_NONE):
            found.append(row)
        elif not status and se > 0.2:  # with less, the likelihood is close to normal
            shift = Z * np.sqrt(np.log1p(se**2)) + np.log(FAR_MORE)
            if _climbs_to_acceptance(function, maximum, slope, shift):
                found.append(row)
    return found


def narrow_limits(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether its lower and its upper limit are too narrow.

    A probability's is if the likelihood accepts a value one standard error beyond it.
    """
    narrow = pd.DataFrame(False, table.index, [f"narrow_{side}" for side in SIDES])
    if not isinstance(function, Tape) or not maximum.converged:
        return narrow
    if twin.free_n:
        narrow["narrow_upper"] = table.index.isin(_narrow_sizes(twin, function, maximum, table))
    quantities = [q for q in twin.basic if q.link.name == "logit" and q.role == "estimate" and len(q.labels)]
    if not quantities:
        return narrow
    slopes = twin.record([q.eta for q in quantities]).jacobian(maximum.x)[1]
    for row, slope in zip(keys_of(quantities), slopes):
        eta, se = table.at[row, "eta"], table.at[row, "se"]
        if table.at[row, "status"] or not se > 1e-6:
            continue
        for side, sign in SIDES.items():
            beyond = expit(eta + sign * Z * se) + sign * se * expit(eta) * expit(-eta)
            if 0 < beyond < 1:
                narrow.at[row, f"narrow_{side}"] = _accepted(function, maximum, slope, logit(beyond) - eta)
    # A class's values trade off against its share along a curve, which the test of one row can miss.
    of_classes = [row for q in quantities if "mixture" in q.dims for row in q.keys if not table.at[row, "status"]]
    if narrow.loc[of_classes].any(axis=None):
        narrow.loc[of_classes] = True
    return narrow
