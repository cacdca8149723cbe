"""The cells of a parameter that are not estimated: impossible, fixed by the user, or the share that takes the rest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import FormulaOrNumber
from bayescr.design.labels import Selection
from bayescr.design.space import Space
from bayescr.design.tensors import BIG
from bayescr.errors import ModelError


class Pin(NamedTuple):
    """Some cells, and the value at which the user has fixed them."""

    selection: Selection
    value: float


def on_link(name: str, space: Space, value: float) -> float:
    """A fixed value of the parameter `name`, on its link scale."""
    link = space.link
    is_number = isinstance(value, int | float | np.number) and np.isfinite(value)
    if not is_number or not link.lower <= float(value) <= link.upper:
        raise ModelError(f"{name} cannot be fixed at {value!r}: it runs from {link.lower} to {link.upper}.")
    lowest = -BIG / min(space.interval, 1)  # zero must stay zero when raised to the power of a short interval
    with np.errstate(divide="ignore"):
        return float(np.nan_to_num(link.apply(float(value)), posinf=BIG, neginf=lowest))


def _equal_shares(name: str, space: Space, share: float, free: NDArray) -> NDArray:
    """The predictor that gives each free cell this share, with what is left going to the reference."""
    n_free = np.broadcast_to(free, space.shape).sum(-1, keepdims=True)
    rest = 1 - share * n_free
    if np.any(rest < 0):
        raise ModelError(f"{name}={share} makes shares that add up to more than 1.")
    with np.errstate(divide="ignore"):
        return np.clip(np.log(share) - np.log(rest), -BIG, BIG) - space.offset


def fixed_predictors(name: str, space: Space, spec: FormulaOrNumber, pins: Mapping[str, Pin]) -> NDArray:
    """The predictor of each cell that is not estimated, and NaN for the rest."""
    constant = np.full((1,) * len(space.shape), np.nan)
    if space.reference is not None:
        constant = np.where(space.reference, 0, constant)
    constant = np.where(space.possible, constant, -BIG)
    for label, (selection, value) in pins.items():
        if space.reference is not None and value != 0:
            raise ModelError(f"fixed[{label!r}]: a share can be fixed only at 0, and not at {value:g}.")
        if space.reference is not None and np.any(selection.cells & space.reference):
            cure = "Leave out any occasions before the first arrivals." if name == "pent" else "Give it a prior."
            raise ModelError(f"fixed[{label!r}]: this share takes the rest, so it cannot be fixed, even at 0. {cure}")
        constant = np.where(selection.cells & space.possible, on_link(name, space, value), constant)
    if isinstance(spec, str):
        return constant

    free = np.isnan(constant)
    eta: NDArray | float = on_link(name, space, spec)
    if space.reference is not None:
        eta = _equal_shares(name, space, spec, free)
    return np.where(free, eta, constant)
