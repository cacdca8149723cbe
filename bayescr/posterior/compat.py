"""The differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import arviz
import numpy as np
import xarray
from numpy.typing import NDArray

ArviZData = Any  # InferenceData or DataTree, by the version of ArviZ
ELPDData = Any  # a Series or a dataclass, likewise
IS_OLD = arviz.__version__.startswith("0.")


def as_idata(groups: Mapping[str, xarray.Dataset]) -> ArviZData:
    """ArviZ's own container for these xarray datasets."""
    return arviz.InferenceData(**groups) if IS_OLD else xarray.DataTree.from_dict(dict(groups))


@cache
def _some_result() -> ELPDData:
    """One to copy, since the class that holds it differs between the releases of ArviZ 1."""
    values = np.random.default_rng(0).uniform(-1, -0.9, (1, 100, 2))
    group = xarray.Dataset({"history": (("chain", "draw", "animal"), values)})
    return arviz.loo(as_idata({"posterior": group, "log_likelihood": group}), pointwise=True, reff=1.0)


def as_elpd(elpd: NDArray, pareto_k: NDArray, p: float, n_draws: int) -> ELPDData:
    """ArviZ's own result of leave-one-out, from each animal's elpd and Pareto k, and the effective parameters."""
    good_k = min(1 - 1 / np.log10(n_draws), 0.7)
    coords = {"animal": np.arange(1, len(elpd) + 1)}
    shared = {
        "se": float(np.sqrt(len(elpd) * elpd.var())),
        "n_samples": n_draws,
        "n_data_points": len(elpd),
        "warning": bool(np.any(pareto_k > good_k)),
        "pareto_k": xarray.DataArray(pareto_k, coords, name="pareto_shape"),
        "scale": "log",
        "good_k": good_k,
    }
    by_animal = xarray.DataArray(elpd, coords, name="loo_i")
    if IS_OLD:
        rest = {"se": shared.pop("se"), "p_loo": p, **shared, "loo_i": by_animal}
        in_order = {"elpd_loo": float(elpd.sum()), **rest}  # it prints its first three by position
        return arviz.stats.ELPDData(data=list(in_order.values()), index=list(in_order))
    return replace(_some_result(), elpd=float(elpd.sum()), p=p, elpd_i=by_animal, log_weights=None, **shared)


def stacking_weights(by_model: list[ELPDData]) -> NDArray:
    """ArviZ's stacking weights, unrounded and in the order given."""
    named = {str(number): own for number, own in enumerate(by_model)}
    options = {"round_to": "none"} if "round_to" in inspect.signature(arviz.compare).parameters else {}
    with warnings.catch_warnings(action="ignore"):  # a comparison has its own notes on Pareto k
        table = arviz.compare(named, method="stacking", **options)
    return table.loc[list(named), "weight"].to_numpy(float)
