"""Rates per unit of time, and the same rates over a typical interval between occasions.

Users give intervals in days or in years, and read survival per day or per year. Default priors, starting values
and boundaries are all set on the typical interval g instead, so that the unit makes no difference to them:

    survival, seniority, growth:  value over g = value^g
    drift:                        value over g = value · g
    recruitment f:                value over g = (φ + f)^g - φ^g
"""

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayescr.design.links import Link
from bayescr.design.tensors import Tensor

TINY = 1e-300


def typical_interval(intervals: NDArray) -> float:
    """The median of the intervals that are not zero."""
    gaps = intervals[intervals > 0]
    return float(np.median(gaps)) if len(gaps) else 1.0


def compound(eta: Tensor, link: Link, times: float, log_phi: Tensor | None = None) -> Tensor:
    """A rate over an interval `times` as long, on its link scale. Recruitment needs log φ over the old interval."""
    if times == 1:
        return eta
    if log_phi is not None:
        log_ratio = times * pt.softplus(eta - log_phi) + TINY  # of growth to survival
        return times * log_phi + log_ratio + pt.log1mexp(-log_ratio)
    if link.name != "logit":
        return times * eta
    log_value = -times * pt.softplus(-eta) - TINY
    return log_value - pt.log1mexp(log_value)


def log_stretch(eta: Tensor, link: Link, times: float) -> Tensor:
    """The logarithm of the slope of `compound`, up to a constant."""
    if times == 1 or link.name != "logit":
        return pt.as_tensor(0.0)
    return -pt.softplus(eta) - pt.log1mexp(-times * pt.softplus(-eta) - TINY)


def compound_numbers(eta: NDArray | float, link: Link, times: float) -> NDArray:
    """`compound` for numbers."""
    if times == 1 or link.name != "logit":
        return times * np.asarray(eta)
    with np.errstate(divide="ignore"):
        log_value = times * special.log_expit(eta)
        return log_value - np.log(-np.expm1(log_value))


def compound_slope(eta: NDArray, link: Link, times: float) -> NDArray:
    """The slope of `compound_numbers`."""
    if times == 1 or link.name != "logit":
        return np.full(np.shape(eta), float(times))
    return times * (special.expit(-eta) + TINY) / (-np.expm1(times * special.log_expit(eta)) + times * TINY)


def effect_size(link: Link, interval: float, recruits: bool) -> float:
    """The change per unit of time, on the link scale, that is a change of 1 over the interval at a middling value."""
    if interval == 1:
        return 1.0
    if link.name == "logit":
        return 0.5 / interval / -np.expm1(np.log(0.5) / interval)
    return 1.0 if recruits else 1 / interval
