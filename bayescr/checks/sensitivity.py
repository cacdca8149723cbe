"""How much of the posterior is the prior?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.likelihood.readout import Readout
from bayescr.posterior.draws import Posterior
from bayescr.posterior.prior_draws import prior_draws

OVERLAP, SENSITIVE = 0.35, 0.05  # Garrett and Zeger (2000); Kallioinen et al. (2024)
POWERS = (0.99, 1.01)


def _overlap(prior: NDArray, posterior: NDArray) -> float:
    """The area shared by two densities, from bins that hold equal shares of the posterior."""
    edges = np.unique(np.quantile(posterior, np.linspace(0, 1, 21)))
    if len(edges) < 2:
        return np.nan
    return float(np.minimum(*(np.histogram(x, edges)[0] / len(x) for x in (prior, posterior))).sum())


def _power_scaling(values: NDArray, log_density: NDArray) -> NDArray:
    """ArviZ's measure of how far each row moves when a density is raised to a power near 1."""
    from arviz_stats.base import array_stats

    if np.ptp(log_density) < 1e-9:
        return np.zeros(values.shape[2])
    weights = [
        np.exp(array_stats.power_scale_lw(log_density.ravel(), alpha=power)).reshape(log_density.shape)
        for power in POWERS
    ]
    return np.array([float(array_stats.power_scale_sense(row, *weights, *POWERS)) for row in np.moveaxis(values, 2, 0)])


def sensitivity(posterior: Posterior, readout: Readout, rng: np.random.Generator) -> pd.DataFrame:
    """For N and each parameter: the prior-posterior overlap, and the sensitivity to the prior and the likelihood."""
    likelihood, graph = readout.likelihood, readout.graph
    quantities = [q for q in (*graph.abundance(readout.unseen), *graph.parameters()) if q.role == "estimate"]
    rows = keys_of(quantities)
    values = np.stack([posterior.draws(row) for row in rows], axis=2)
    theta, N = prior_draws(likelihood, 2000, rng, posterior.M)
    prior = readout.values(graph.parameters(), np.hstack([theta, N]))
    priors = (
        dict(zip(keys_of(graph.parameters()), prior.T))
        | dict(zip(likelihood.abundance_keys, N.T))
        | {Key("N"): N.sum(1)}
    )
    varies = np.ptp(values, axis=(0, 1)) > 1e-100
    values, rows, shape = values[..., varies], np.array(rows, object)[varies].tolist(), values.shape[:2]
    log_likelihood = (readout.pointwise(posterior.state) @ likelihood.data.counts).reshape(shape)
    return pd.DataFrame(
        {
            "overlap": [_overlap(priors[row], posterior.draws(row).ravel()) for row in rows],
            "prior": _power_scaling(values, sum(posterior.log_prior.values(), np.zeros(shape))),
            "likelihood": _power_scaling(values, log_likelihood),
        },
        rows,
    )
