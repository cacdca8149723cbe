"""How much of the posterior is the prior?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.simulate import sizes_by_key
from bayescr.posterior.draws import Posterior
from bayescr.posterior.prior_draws import prior_draws

OVERLAP = 0.35  # Garrett and Zeger (2000)
SENSITIVE = 0.05  # Kallioinen et al. (2024)
POWERS = (0.99, 1.01)
BINS = 20
PRIOR_DRAWS = 2000
FLAT = 1e-9  # a log-density that varies by less than this is constant
FIXED = 1e-100  # and so is a row that varies by less than this


def _overlap(prior: NDArray, posterior: NDArray) -> float:
    """The area shared by two densities, from bins that hold equal shares of the posterior."""
    edges = np.unique(np.quantile(posterior, np.linspace(0, 1, BINS + 1)))
    if len(edges) < 2:
        return np.nan
    prior_counts, _ = np.histogram(prior, edges)
    posterior_counts, _ = np.histogram(posterior, edges)
    return float(np.minimum(prior_counts / len(prior), posterior_counts / len(posterior)).sum())


def _power_scaling(values: NDArray, log_density: NDArray) -> NDArray:
    """ArviZ's measure of how far each row moves when a density is raised to a power near 1."""
    from arviz_stats.base import array_stats  # noqa: PLC0415 (slow to import)

    if np.ptp(log_density) < FLAT:
        return np.zeros(values.shape[2])
    weights = []
    for power in POWERS:
        log_weights = array_stats.power_scale_lw(log_density.ravel(), alpha=power)
        weights.append(np.exp(log_weights).reshape(log_density.shape))
    by_row = np.moveaxis(values, 2, 0)
    return np.array([float(array_stats.power_scale_sense(draws, *weights, *POWERS)) for draws in by_row])


def prior_rows(
    readout: Readout, M: int | None, rng: np.random.Generator, size: int = PRIOR_DRAWS, with_coefficients: bool = False
) -> dict[Key, NDArray]:
    """Draws from the priors, of N and of each parameter's rows."""
    parameters = readout.graph.parameters() + (readout.graph.coefficients() if with_coefficients else [])
    theta, N = prior_draws(readout.likelihood, size, rng, M)
    values = readout.values(parameters, np.hstack([theta, N]))
    by_row = dict(zip(keys_of(parameters), values.T))
    by_row.update(sizes_by_key(readout.likelihood, N.T))
    return by_row


def sensitivity(posterior: Posterior, readout: Readout, rng: np.random.Generator) -> pd.DataFrame:
    """For N and each parameter: the prior-posterior overlap, and the sensitivity to the prior and the likelihood."""
    quantities = [*readout.graph.abundance(readout.unseen), *readout.graph.parameters()]
    rows = keys_of(quantity for quantity in quantities if quantity.role == "estimate")
    values = np.stack([posterior.draws(row) for row in rows], axis=2)  # chains by draws by rows
    varies = np.ptp(values, axis=(0, 1)) > FIXED
    values = values[..., varies]
    rows = [row for row, is_free in zip(rows, varies) if is_free]

    priors = prior_rows(readout, posterior.M, rng)
    shape = values.shape[:2]
    log_prior = sum(posterior.log_prior.values(), np.zeros(shape))
    log_likelihood = (readout.pointwise(posterior.state) @ readout.likelihood.data.counts).reshape(shape)
    columns = {
        "overlap": [_overlap(priors[row], posterior.draws(row).ravel()) for row in rows],
        "prior": _power_scaling(values, log_prior),
        "likelihood": _power_scaling(values, log_likelihood),
    }
    return pd.DataFrame(columns, rows)
