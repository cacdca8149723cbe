"""A link that the user has chosen in place of a parameter's own.

The formula's effects add on the chosen link. The family, the priors on rows and the intervals all stay on the
parameter's own link, the logit or the logarithm, so each link here is a pair of functions to and from that one.

    probit    p = Φ(η)                 log        p = exp(η),            η ≤ 0
    cloglog   p = 1 - exp(-exp(η))     identity   p = η,                 0 ≤ η ≤ 1, or only 0 ≤ η for a positive number
    loglog    p = exp(-exp(-η))        sin        p = (sin(η) + 1) / 2,  -π/2 ≤ η ≤ π/2

An η past its range gives the value at the end of the range. Both twins keep η within it for the animals in the data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayescr.design.links import LOG, LOGIT
from bayescr.design.space import Space
from bayescr.design.tensors import BIG, Tensor
from bayescr.design.units import compound_numbers
from bayescr.errors import ModelError, choose, listing

MARGIN = 1e-11  # η stays this far inside its range, where a logit is still a number
LEAST_POSITIVE = 1e-100
FURTHEST_PROBIT = 25
FURTHEST_LOGIT = 300


@dataclass(frozen=True)
class ChosenLink:
    """`apply` takes the parameter's values. `lowest` and `highest` are the range of η."""

    name: str
    apply: Callable[[NDArray], NDArray]
    from_own: Callable[[Tensor], Tensor]
    to_own: Callable[[Tensor], Tensor]
    lowest: float = -np.inf
    highest: float = np.inf

    @property
    def has_ends(self) -> bool:
        """Whether some η stand for no value of the parameter."""
        return bool(np.isfinite([self.lowest, self.highest]).any())

    def stretch(self, space: Space) -> float:
        """The change in η that is a change of 1 on the parameter's own link, at a plausible value."""
        plausible = space.centre if space.link is LOG else min(space.centre, 0.0)
        if space.adds_to:
            per_unit = plausible - np.log(space.interval)
        else:
            per_unit = float(compound_numbers(plausible, space.link, 1 / space.interval))
        step = 1e-4
        below, above = self.apply(space.link.invert(per_unit + np.array([-step, step])))
        return float((above - below) / (2 * step))


def _between(x: Tensor, lowest: float, highest: float) -> Tensor:
    return pt.minimum(pt.maximum(x, lowest), highest)


def _probit_from_logit(logit: Tensor) -> Tensor:
    sign = pt.switch(logit > 0, 1.0, -1.0)  # the smaller tail has all its digits
    tail = pt.sigmoid(-pt.minimum(sign * logit, FURTHEST_LOGIT))
    return sign * np.sqrt(2) * pt.erfcinv(2 * tail)


def _logit_from_probit(eta: Tensor) -> Tensor:
    x = _between(eta, -FURTHEST_PROBIT, FURTHEST_PROBIT) / np.sqrt(2)
    return pt.log(pt.erfc(-x)) - pt.log(pt.erfc(x))


def _cloglog_from_logit(logit: Tensor) -> Tensor:
    return pt.log(pt.softplus(pt.maximum(logit, -BIG)))


def _logit_from_cloglog(eta: Tensor) -> Tensor:
    hazard = pt.exp(_between(eta, -BIG, np.log(BIG)))
    return hazard + pt.log1mexp(-hazard)


def _logit_from_log(eta: Tensor) -> Tensor:
    log_p = pt.minimum(eta, -MARGIN)
    return log_p - pt.log1mexp(log_p)


def _logit_from_probability(eta: Tensor) -> Tensor:
    return LOGIT.apply_graph(_between(eta, MARGIN, 1 - MARGIN))


def _angle_from_logit(logit: Tensor) -> Tensor:
    return 2 * pt.arctan(pt.exp(pt.minimum(logit, FURTHEST_LOGIT) / 2)) - np.pi / 2


def _logit_from_angle(eta: Tensor) -> Tensor:
    """p = sin²(π/4 + η/2), and 1 - p = sin²(π/4 - η/2)."""
    half = _between(eta, MARGIN - np.pi / 2, np.pi / 2 - MARGIN) / 2
    return 2 * (pt.log(pt.sin(np.pi / 4 + half)) - pt.log(pt.sin(np.pi / 4 - half)))


_OF_PROBABILITIES = [
    ChosenLink("probit", special.ndtri, _probit_from_logit, _logit_from_probit),
    ChosenLink("cloglog", lambda p: np.log(-np.log1p(-p)), _cloglog_from_logit, _logit_from_cloglog),
    ChosenLink(
        "loglog",
        lambda p: -np.log(-np.log(p)),
        lambda logit: -_cloglog_from_logit(-logit),
        lambda eta: -_logit_from_cloglog(-eta),
    ),
    ChosenLink("log", np.log, lambda logit: -pt.softplus(-logit), _logit_from_log, highest=0),
    ChosenLink("identity", np.asarray, pt.sigmoid, _logit_from_probability, 0, 1),
    ChosenLink("sin", lambda p: np.arcsin(2 * p - 1), _angle_from_logit, _logit_from_angle, -np.pi / 2, np.pi / 2),
]
_OF_POSITIVE_NUMBERS = [
    ChosenLink("identity", np.asarray, pt.exp, lambda eta: pt.log(pt.maximum(eta, LEAST_POSITIVE)), lowest=0)
]
_BY_OWN_LINK = {"logit": _OF_PROBABILITIES, "log": _OF_POSITIVE_NUMBERS, "identity": [], "atanh": []}
NAMES = ["logit", *(link.name for link in _OF_PROBABILITIES)]


def chosen_link(parameter: str, space: Space, name: str | None) -> ChosenLink | None:
    """The link of this name, or None if it is the parameter's own."""
    is_share = space.reference is not None
    if name in (None, space.link.name) or (is_share and name == "mlogit"):
        return None
    choose(f"links[{parameter!r}]", name, NAMES)
    if space.limit:
        raise ModelError(
            f"links[{parameter!r}]={name!r}: {parameter} is cut so that {space.limit}, which only its own link "
            "allows. Leave the link out."
        )
    offered = {link.name: link for link in _BY_OWN_LINK[space.link.name]}
    if name not in offered:
        raise ModelError(
            f"links[{parameter!r}]={name!r} does not suit {parameter}, which runs from {space.link.lower:g} to "
            f"{space.link.upper:g}. The choices are: {listing([space.link.name, *offered])}."
        )
    if is_share and (space.shape[-1] > 2 or np.any(space.offset)):
        raise ModelError(
            f"links[{parameter!r}]={name!r}: the {space.shape[-1]} shares in each set of {parameter} must add up to 1, "
            "and only the multinomial logit keeps them so. Leave the link out; where every share is free, no link "
            "changes the fit."
        )
    return offered[str(name)]
