"""A posterior's draws as the xarray datasets that ArviZ reads."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayescr.design.keys import own_name
from bayescr.posterior.draws import TINY, Posterior
from bayescr.posterior.layout import Coordinates

ROUNDING = 1e-12  # the range of a constant, as a share of it
Labelled = tuple[tuple[str, ...], NDArray]  # the names of an array's axes after chain and draw, and the array


def dataset(
    arrays: Mapping[str, Labelled], shape: tuple[int, ...], coords: Mapping[str, Sequence[object] | NDArray]
) -> xr.Dataset:
    """Variables whose first two axes, of this shape, are the chains and the draws."""
    variables = {name: (("chain", "draw", *dims), values) for name, (dims, values) in arrays.items()}
    numbered = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return xr.Dataset(variables, {**numbered, **coords}, {"inference_library": "bayescr"})


def _quantities(posterior: Posterior, coefficients: bool) -> xr.Dataset:
    """The coefficients, or else all the other quantities. ArviZ cannot plot a constant, so those are left out."""
    arrays: dict[str, Labelled] = {}
    coords: Coordinates = {}
    start = 0
    for variable in posterior.layout.arrange():
        columns = start + variable.order
        start += variable.order.size
        is_coefficient = variable.entry.role == "coefficient"
        if is_coefficient != coefficients:
            continue
        values = posterior.values[..., columns]
        finite = np.nan_to_num(values, posinf=0, neginf=0)
        varies = np.ptp(finite, axis=(0, 1)) > ROUNDING * np.abs(finite[0, 0]) + TINY
        values = np.where(varies | ~np.isfinite(values), values, values[:1, :1])  # without the rounding of a constant
        if varies.any() or own_name(variable.name) == "N":
            arrays[variable.name] = (tuple(variable.coords), values)
            coords.update(variable.coords)
    return dataset(arrays, posterior.theta.shape, coords)


def _one_for_each_draw(arrays: Mapping[str, NDArray], shape: tuple[int, ...]) -> xr.Dataset:
    return dataset({name: ((), values) for name, values in arrays.items()}, shape, {})


def core_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The draws, the sampler's statistics and the log-priors. The coefficients are a group of their own."""
    return {
        "posterior": _quantities(posterior, coefficients=False),
        "sample_stats": _one_for_each_draw(posterior.stats, posterior.theta.shape),
        "coefficients": _quantities(posterior, coefficients=True),
        "log_prior": _one_for_each_draw(posterior.log_prior, posterior.theta.shape),
    }
