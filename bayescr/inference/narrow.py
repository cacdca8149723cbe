"""Find the Wald limits that the likelihood itself shows to be too narrow, so that a summary can replace them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from bayescr.inference.optimise import Function
from bayescr.inference.tape import Tape
from bayescr.inference.twin import Maximum, Twin

SIDES = {"lower": -1, "upper": 1}
Z = ndtri(0.975)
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


def narrow_limits(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether its lower and its upper limit are too narrow.

    A probability's is if the likelihood accepts a value one standard error beyond it. The upper limit of N is
    if N lies on its boundary, or almost. The classes of a mixture can change places, so they have no such test.
    """
    narrow = pd.DataFrame(False, table.index, [f"narrow_{side}" for side in SIDES])
    if not isinstance(function, Tape) or not maximum.converged:
        return narrow
    if twin.free_n:
        few = table["status"].isin(["", "lowest"]) & (table["eta"] < np.log(ALMOST_NONE))
        narrow["narrow_upper"] = few & (table["name"] == "N")
    quantities = [q for q in twin.basic if q.link.name == "logit" and q.role == "estimate" and len(q.labels)]
    if not quantities or twin.likelihood.spec.classes > 1:
        return narrow
    slopes = twin.record([q.eta for q in quantities]).jacobian(maximum.x)[1]
    for row, slope in zip([row for q in quantities for row in q.rows], slopes):
        eta, se = table.at[row, "eta"], table.at[row, "se"]
        if table.at[row, "status"] or not se > 1e-6:
            continue
        for side, sign in SIDES.items():
            beyond = expit(eta + sign * Z * se) + sign * se * expit(eta) * expit(-eta)
            if 0 < beyond < 1:
                narrow.at[row, f"narrow_{side}"] = _accepted(function, maximum, slope, logit(beyond) - eta)
    return narrow
