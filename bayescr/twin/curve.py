"""The likelihood along one row, for a picture."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from bayescr.design.keys import Key
from bayescr.design.links import LINKS
from bayescr.interpreter import Tape
from bayescr.twin.maximum import Twin
from bayescr.twin.profile import profile_at
from bayescr.twin.result import Maximum

POINTS, PROFILED = 200, 17
MOST_WORK = 300_000  # operations times parameters, past which a profile takes too long for a picture


def _can_be_profiled(twin: Twin, maximum: Maximum, key: Key) -> bool:
    function = twin.function()
    is_cheap = isinstance(function, Tape) and not function.calls and len(function) * twin.size <= MOST_WORK
    return is_cheap and not maximum.table.at[key, "sampled"]


def relative_likelihood(
    twin: Twin, maximum: Maximum, key: Key, low: float, high: float, c_hat: float
) -> tuple[NDArray, NDArray, str]:
    """Values of a row from `low` to `high`, the likelihood there as a share of its maximum, and how it was found.

    That is "profile" where it is quick, or else "normal" on the link scale; or "" with no values, if it is neither.
    """
    row = maximum.table.loc[key]
    link = LINKS[row["link"]]
    x = np.linspace(max(low, row["floor"] + link.lower), min(high, row["floor"] + link.upper), POINTS + 2)[1:-1]
    eta = link.apply(x - row["floor"])
    if row["status"] not in ("fixed", "undefined", "aliased") and _can_be_profiled(twin, maximum, key):
        around = np.searchsorted(eta, row["eta"] + np.nan_to_num(row["se"]) * np.arange(-3, 4))
        chosen = np.union1d(np.linspace(0, POINTS - 1, PROFILED).astype(int), around.clip(0, POINTS - 1))
        fall = np.nan_to_num(maximum.loglik - profile_at(twin, maximum, key, eta[chosen]), nan=np.inf).clip(0, 50)
        return x, np.exp(-PchipInterpolator(x[chosen], fall)(x) / c_hat), "profile"
    if row["status"] == "" and row["se"] > 0:
        variance = c_hat * row["se"] ** 2
        if row["lognormal"]:  # as in the summary's interval
            variance = np.log1p(variance)
        return x, np.exp(-((eta - row["eta"]) ** 2) / (2 * variance)), "normal"
    return x[:0], x[:0], ""
