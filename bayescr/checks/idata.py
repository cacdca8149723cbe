"""The posterior as ArviZ data."""

import math
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph import ancestors

from bayescr.checks.lazy import later
from bayescr.checks.predictive import tallies, truths_of
from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.encounters.animals import Animals
from bayescr.encounters.studies import Table
from bayescr.errors import ModelError
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.simulate import Simulator, sizes_by_key
from bayescr.limits import check_limit
from bayescr.posterior.compat import ArviZData, as_idata
from bayescr.posterior.draws import Posterior
from bayescr.posterior.groups import Labelled, core_groups, dataset
from bayescr.posterior.layout import Coordinates
from bayescr.posterior.prior_draws import prior_draws_with_psi
from bayescr.progress import track

PREDICTIVE_DRAWS = 50  # in each chain, evenly spaced
PRIOR_DRAWS = 1000
FLAT = 1e-9  # a log-density that varies by less than this is constant


def _prior_rows(posterior: Posterior, readout: Readout, rng: np.random.Generator) -> dict[Key, NDArray]:
    """Draws of each row from the priors. Rows such as N_t are left out: they are worked out from the animals seen."""
    graph, likelihood = readout.graph, readout.likelihood
    theta, N, psi = prior_draws_with_psi(likelihood, PRIOR_DRAWS, rng, posterior.M)
    derived = [quantity for quantity in graph.derived(readout.unseen) if readout.f0 not in ancestors([quantity.value])]
    derived = [quantity for quantity in derived if quantity.variance is None]  # the others scale up the real catch
    quantities = [*graph.parameters(), *derived]
    values = readout.values(quantities, np.hstack([theta, np.zeros_like(N)]))
    by_row = dict(zip(keys_of(quantities), values.T))
    if likelihood.family.abundance:
        by_row.update(sizes_by_key(likelihood, N.T))
    for entry in posterior.layout.entries:
        if entry.name == "psi" and psi.shape[1] == len(entry.keys):
            by_row.update(zip(entry.keys, psi.T))
    return by_row


def _prior(posterior: Posterior, readout: Readout, rng: np.random.Generator) -> xr.Dataset:
    """One chain of draws from the priors, with the posterior's names and coordinates."""
    by_row = _prior_rows(posterior, readout, rng)
    arrays: dict[str, Labelled] = {}
    coords: Coordinates = {}
    for variable in posterior.layout.arrange():
        entry = variable.entry
        if entry.role != "coefficient" and all(row in by_row for row in entry.keys):
            draws = np.column_stack([by_row[row] for row in entry.keys])
            arrays[variable.name] = (tuple(variable.coords), draws[:, variable.order][None])
            coords.update(variable.coords)
    return dataset(arrays, (1, PRIOR_DRAWS), coords)


def _untied(log_prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """ArviZ cannot smooth importance weights that are all equal, so a constant log-prior gets negligible noise."""

    def with_noise_if_flat(values: xr.DataArray) -> xr.DataArray:
        if np.ptp(values.to_numpy()) < FLAT:
            return values + rng.normal(0, FLAT, values.shape)
        return values

    return log_prior.map(with_noise_if_flat).assign_attrs(log_prior.attrs)


def _log_likelihood(posterior: Posterior, readout: Readout, data: Animals) -> xr.Dataset:
    """The log-likelihood of each animal in each draw. `record` is what the reader calls the animal, or its line."""
    record = np.repeat(np.arange(len(data.counts)), np.rint(data.counts).astype(int))
    shape = (*posterior.theta.shape[:2], len(record))

    def values() -> NDArray:
        check_limit("draws times animals", math.prod(shape), "Use fit.loo(), which works at any size.", ModelError)
        with untraced():
            by_history = readout.pointwise(posterior.state)
        is_flat = np.ptp(by_history, axis=0) < FLAT  # as for an animal first caught on the last occasion; see `_untied`
        by_history[:, is_flat] -= np.random.default_rng(0).uniform(0, FLAT, (len(by_history), 1))
        return by_history[:, readout.likelihood.place[record]].reshape(shape)

    group = dataset({}, shape, {"animal": np.arange(1, len(record) + 1)})
    group = group.assign_coords(record=("animal", data.ids[record].astype(str)))
    return group.assign(history=later(("chain", "draw", "animal"), shape, values))


def _variable(statistic: str) -> str:
    """A statistic's name as that of a variable."""
    return statistic.replace(" ", "_").replace("-", "_")


def _dimension(statistic: str) -> str:
    return f"{_variable(statistic)}_cell"


def _cells(observed: dict[str, pd.Series]) -> dict[str, list[str]]:
    return {_dimension(name): counts.index.astype(str).tolist() for name, counts in observed.items()}


def _as_counts(data: Animals) -> dict[str, pd.Series]:
    """The data's tallies. Those of animals are whole numbers, which ArviZ draws as such."""
    measured = {
        name for part in getattr(data, "parts", {}).values() if isinstance(part, Table) for name in part.statistics()
    }
    return {
        name: cells if name in measured or np.any(cells % 1) else cells.astype(np.int64)
        for name, cells in data.statistics().items()
    }


def _observed_data(observed: dict[str, pd.Series]) -> xr.Dataset:
    variables = {_variable(name): (_dimension(name), counts.to_numpy()) for name, counts in observed.items()}
    return xr.Dataset(variables, _cells(observed))


def _posterior_predictive(
    posterior: Posterior, likelihood: Likelihood, observed: dict[str, pd.Series], rng: np.random.Generator
) -> xr.Dataset:
    """The statistics of data that are simulated from some of each chain's draws."""
    n_chains, n_draws = posterior.theta.shape[:2]
    kept = np.arange(0, n_draws, max(1, n_draws // PREDICTIVE_DRAWS))
    by_chain = posterior.state.reshape(n_chains, n_draws, -1)
    states = by_chain[:, kept].reshape(n_chains * len(kept), -1)

    @cache
    def replicates() -> list[dict[str, NDArray]]:
        with untraced():
            simulator = Simulator(likelihood)
            truths = track(truths_of(likelihood, states), len(states), "simulating from the fit")
            return [tallies(simulator.draw(theta, N, rng), observed) for theta, N in truths]

    def counts(name: str) -> NDArray:
        return np.reshape([replicate[name] for replicate in replicates()], (n_chains, len(kept), -1))

    group = dataset({}, (n_chains, len(kept)), {**_cells(observed), "draw": kept})
    for name, cells in observed.items():
        dims, shape = ("chain", "draw", _dimension(name)), (n_chains, len(kept), len(cells))
        group[_variable(name)] = later(dims, shape, partial(counts, name), cells.dtype)
    return group


def build_idata(posterior: Posterior, readout: Readout, data: Animals, seed: int) -> ArviZData:
    """The core groups and prior draws; and each animal's log-likelihood and predictive draws, which wait to be used."""
    posterior = posterior.without_empty_rows()
    groups = core_groups(posterior)
    likelihood = readout.likelihood
    if not likelihood.spec.legacy:  # the priors of a format-1 fit were placed by other rules
        try:
            prior = _prior(posterior, readout, np.random.default_rng([seed, 1]))
            groups["prior"] = prior.drop_vars([name for name in prior if name not in groups["posterior"]])
        except ModelError as error:
            warnings.warn(f"The ArviZ data have no prior group. {error}", stacklevel=2)
    groups["log_prior"] = _untied(groups["log_prior"], np.random.default_rng([seed, 2]))
    if data.kind != "schnabel":  # those counts do not give each animal's history
        groups["log_likelihood"] = _log_likelihood(posterior, readout, data)
    observed = _as_counts(data)
    groups["posterior_predictive"] = _posterior_predictive(posterior, likelihood, observed, np.random.default_rng(seed))
    groups["observed_data"] = _observed_data(observed)
    return as_idata(groups)
