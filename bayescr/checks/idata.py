"""The posterior as ArviZ data."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph import ancestors

from bayescr.checks.predictive import tallies, truths_of
from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.simulate import Simulator
from bayescr.posterior.compat import ArviZData, as_idata
from bayescr.posterior.draws import Posterior
from bayescr.posterior.groups import core_groups, dataset
from bayescr.posterior.prior_draws import prior_draws_with_psi

LARGE = 5_000_000  # draws times animals
PREDICTIVE_DRAWS = 50  # in each chain, evenly spaced
PRIOR_DRAWS = 1000
FLAT = 1e-9  # a log-prior that varies by less than this is constant


def _prior(posterior: Posterior, readout: Readout, rng: np.random.Generator) -> xr.Dataset:
    """One chain of draws from the priors, with the posterior's names and coordinates.

    Rows such as N_t are left out, since they are worked out from the animals that were seen.
    """
    graph, likelihood = readout.graph, readout.likelihood
    theta, N, psi = prior_draws_with_psi(likelihood, PRIOR_DRAWS, rng, posterior.M)
    derived = [q for q in graph.derived(readout.unseen) if readout.f0 not in ancestors([q.value])]
    quantities = [*graph.parameters(), *derived]
    values = readout.values(quantities, np.hstack([theta, np.zeros_like(N)]))
    by_row = dict(zip(keys_of(quantities), values.T))
    if likelihood.family.abundance:
        by_row |= dict(zip(likelihood.abundance_keys, N.T)) | {Key("N"): N.sum(1)}
    arrays: dict[str, Any] = {}
    labels: dict[str, Any] = {}
    for variable in posterior.layout.arrange():
        entry, name, coords, order = variable.entry, variable.name, variable.coords, variable.order
        if entry.name == "psi" and psi.shape[1] == len(entry.keys):
            by_row |= dict(zip(entry.keys, psi.T))
        if entry.role != "coefficient" and all(row in by_row for row in entry.keys):
            draws = np.column_stack([by_row[row] for row in entry.keys])
            arrays[name] = (tuple(coords), draws[:, order][None])
            labels |= coords
    return dataset(arrays, (1, PRIOR_DRAWS), labels)


def _untied(log_prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """ArviZ cannot smooth importance weights that are all equal, so a constant log-prior gets negligible noise."""
    return log_prior.map(
        lambda values: values + rng.normal(0, FLAT, values.shape) if np.ptp(values.to_numpy()) < FLAT else values
    ).assign_attrs(log_prior.attrs)


def build_idata(posterior: Posterior, readout: Readout, data: Animals, seed: int, everything: bool) -> ArviZData:
    """The core groups, prior draws and, unless they are large, each animal's log-likelihood and predictive draws."""
    groups, likelihood, shape = core_groups(posterior), readout.likelihood, posterior.theta.shape[:2]
    if not likelihood.spec.legacy:  # the priors of a format-1 fit were placed by other rules
        try:
            prior = _prior(posterior, readout, np.random.default_rng([seed, 1]))
            groups["prior"] = prior.drop_vars([name for name in prior if name not in groups["posterior"]])
        except ModelError as error:
            warnings.warn(f"The ArviZ data have no prior group. {error}", stacklevel=2)
    groups["log_prior"] = _untied(groups["log_prior"], np.random.default_rng([seed, 2]))
    if everything or data.counts.sum() * np.prod(shape) <= LARGE:
        animals = np.repeat(likelihood.place, np.rint(data.counts).astype(int))
        values = readout.pointwise(posterior.state)[:, animals].reshape(*shape, -1)
        groups["log_likelihood"] = dataset(
            {"history": (("animal",), values)}, shape, {"animal": np.arange(1, len(animals) + 1)}
        )
        kept = np.arange(0, shape[1], max(1, shape[1] // PREDICTIVE_DRAWS))
        simulator, observed, rng = Simulator(likelihood), data.statistics(), np.random.default_rng(seed)
        states = posterior.state.reshape(*shape, -1)[:, kept].reshape(shape[0] * len(kept), -1)
        draws = [tallies(simulator.draw(theta, N, rng), observed) for theta, N in truths_of(likelihood, states)]
        names = {name: name.replace(" ", "_").replace("-", "_") for name in observed}
        coords = {f"{short}_cell": observed[name].index.astype(str).tolist() for name, short in names.items()}
        arrays = {
            short: ((f"{short}_cell",), np.reshape([d[name] for d in draws], (shape[0], len(kept), -1)))
            for name, short in names.items()
        }
        groups["posterior_predictive"] = dataset(arrays, (shape[0], len(kept)), coords | {"draw": kept})
        groups["observed_data"] = xr.Dataset(
            {short: (f"{short}_cell", observed[name].to_numpy()) for name, short in names.items()}, coords
        )
    return as_idata(groups)
