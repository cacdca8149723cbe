"""How well does each posterior predict an animal that it has not seen?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import logsumexp, softmax

from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.encounters.studies import Studies, Table
from bayescr.fitting.estimates import Estimates

CONSTANT = 1e-10  # a log-likelihood that varies by less than this needs no importance weights
LARGEST_LOGIT = 15  # of a stacking weight


class LeftOut(NamedTuple):
    """For one animal of each record: its expected log predictive density, and the Pareto k of that estimate."""

    elpd: NDArray
    pareto_k: NDArray


def leave_one_out(estimates: Estimates) -> LeftOut:
    """PSIS-LOO for each of the user's records."""
    from arviz_stats.base import array_stats  # noqa: PLC0415 (slow to import)

    log_likelihood = estimates.readout.pointwise(estimates.bayes.state).T  # histories by draws
    varies = np.ptp(log_likelihood, axis=1) > CONSTANT
    elpd = log_likelihood[:, 0].copy()
    pareto_k = np.zeros(len(varies))
    with np.errstate(all="ignore"):
        # psislw takes log-likelihoods, not ratios.
        log_weights, pareto_k[varies] = array_stats.psislw(log_likelihood[varies])
    elpd[varies] = logsumexp(log_weights + log_likelihood[varies], axis=1) - logsumexp(log_weights, axis=1)
    history_of_record = estimates.readout.likelihood.place
    return LeftOut(elpd[history_of_record], pareto_k[history_of_record])


def _order(data: Animals, shared: Sequence[str], with_all_columns: bool) -> NDArray:
    """The records in an order that does not depend on that of the file."""
    if isinstance(data, Studies):
        in_turn = sorted(data.parts, key=lambda name: data.parts[name].fingerprint())
        return np.concatenate([data.records_of[name].start + _order(data.parts[name], [], False) for name in in_turn])
    if isinstance(data, Table):
        columns = [column for _, column in data.covariates.filter(["time", "count", "broods", "young"]).items()]
    elif isinstance(data, SpatialCaptures):
        columns = [data.session, pd.Series([detections.tobytes() for detections in data.by_record])]
        if data.spots is not None:
            columns.append(np.array([data.places(record).sum() for record in range(len(data.counts))]))
    else:
        assert isinstance(data, Histories)
        columns = [*data.y.T, data.lost, *(data.columns_of_animals() if with_all_columns else [])]
    columns += [data.covariates[name] for name in shared]
    _, rank = distinct_rows(columns, len(data.counts))
    return np.argsort(rank, kind="stable")


def paired_records(studies: Sequence[Animals]) -> tuple[list[NDArray], NDArray]:
    """Batches of like animals: each batch's record in every copy of the data, and its size.

    The copies hold the same animals, but may list them in another order, or count together what others list singly.
    """
    shared = [name for name in studies[0].covariates if all(name in data.covariates for data in studies)]
    n_further = {len(data.columns_of_animals()) for data in studies if isinstance(data, Histories)}
    orders = [_order(data, shared, with_all_columns=len(n_further) == 1) for data in studies]
    ends = [data.counts[order].cumsum().round(6) for data, order in zip(studies, orders)]
    edges = np.unique(np.concatenate([[0], *ends]))
    middles = (edges[:-1] + edges[1:]) / 2
    records = [order[np.searchsorted(end, middles)] for order, end in zip(orders, ends)]
    return records, np.diff(edges)


def expected_catch(estimates: Estimates) -> float:
    """The posterior mean of the number of animals that a density predicts will be seen."""
    readout = estimates.readout
    tape = readout.record([readout.graph.expected_catch.sum()])
    return float(tape.evaluate(estimates.bayes.state)[0].mean())


def errors_of_differences(models: Sequence[Estimates], elpd: NDArray, counts: NDArray) -> NDArray:
    """The standard error of each model's elpd less that of the best. `elpd` is models by records.

    A sum over a Poisson number of animals varies with that number too, so its terms are not centred.
    """
    best = (elpd @ counts).argmax()
    difference = elpd - elpd[best]
    if models[0].setup.likelihood.family.poisson:
        catches = np.array([expected_catch(estimates) for estimates in models])
        centre = (catches[best] - catches) / counts.sum()
    else:
        centre = difference @ counts / counts.sum()
    return np.sqrt((difference - centre[:, None]) ** 2 @ counts)


def stacking(elpd: NDArray, counts: NDArray) -> NDArray:
    """The weights of the mixture of models that predicts best (Yao et al. 2018). `elpd` is models by records."""
    density = np.exp(elpd - elpd.max(0))
    n_models = len(elpd)

    def loss(logits: NDArray) -> float:
        return -counts @ np.log(softmax(logits) @ density)

    bounds = [(-LARGEST_LOGIT, LARGEST_LOGIT)] * n_models
    best = optimize.minimize(loss, np.zeros(n_models), method="L-BFGS-B", bounds=bounds)
    return softmax(best.x)
