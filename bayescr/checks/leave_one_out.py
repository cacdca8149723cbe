"""How well does each posterior predict an animal that it has not seen?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import logsumexp, softmax

from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.encounters.studies import Studies, Table
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.progress import track

if TYPE_CHECKING:
    from bayescr.posterior.compat import ELPDData

NO_ANIMALS_TO_LEAVE_OUT = "Leave-one-out needs each animal's history, which Schnabel counts do not give."
NUMBERS_AT_ONCE = 20_000_000  # histories times draws
MOST_FOR_ARVIZ = 200_000  # animals times models
CONSTANT = 1e-10  # a log-likelihood that varies by less than this needs no importance weights
LARGEST_LOGIT = 15  # of a stacking weight


class LeftOut(NamedTuple):
    """For one animal of each record: its expected log predictive density, and the Pareto k of that estimate.

    `lppd` is the same density without leaving the animal out.
    """

    elpd: NDArray
    pareto_k: NDArray
    lppd: NDArray


def _smoothed(log_likelihood: NDArray) -> NDArray:
    """The fields of `LeftOut` as rows, from log-likelihoods by history and draw."""
    from arviz_stats.base import array_stats  # noqa: PLC0415 (slow to import)

    varies = np.ptp(log_likelihood, axis=1) > CONSTANT
    lppd = logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1])
    elpd, pareto_k = lppd.copy(), np.zeros(len(varies))
    if varies.any():
        with np.errstate(all="ignore"):  # psislw takes log-likelihoods, not ratios
            log_weights, pareto_k[varies] = array_stats.psislw(log_likelihood[varies])
        elpd[varies] = logsumexp(log_weights + log_likelihood[varies], axis=1) - logsumexp(log_weights, axis=1)
    return np.array([elpd, pareto_k, lppd])


def leave_one_out(estimates: Estimates) -> LeftOut:
    """PSIS-LOO for each of the user's records. It is worked out once for each distinct history, some at a time."""
    readout, states = estimates.readout, estimates.bayes.state
    histories = np.arange(len(readout.likelihood.data.counts))
    batches = np.array_split(histories, -(-len(histories) * len(states) // NUMBERS_AT_ONCE))
    tape = readout.record([readout.graph.pointwise])
    found = []
    for batch in track(batches, len(batches), "leave-one-out"):
        (values,) = replace(tape, outputs=tape.outputs[batch], shapes=[batch.shape]).evaluate(states)
        found.append(_smoothed(values.T))
    return LeftOut(*np.hstack(found)[:, readout.likelihood.place])


def _are_whole(counts: NDArray) -> bool:
    return bool(np.allclose(counts, np.rint(counts)))


def for_arviz(estimates: Estimates) -> "ELPDData":
    """Leave-one-out as ArviZ's own result, with a value for each animal."""
    from bayescr.posterior.compat import as_elpd  # noqa: PLC0415 (slow to import)

    data = estimates.setup.prepared
    if data.kind == "schnabel":
        raise ModelError(NO_ANIMALS_TO_LEAVE_OUT)
    if not _are_whole(data.counts):
        raise ModelError(f"{data.source} has fractions of animals, which ArviZ cannot leave out. Use bayescr.compare.")
    elpd, pareto_k, lppd = (np.repeat(own, np.rint(data.counts).astype(int)) for own in leave_one_out(estimates))
    return as_elpd(elpd, pareto_k, float((lppd - elpd).sum()), len(estimates.bayes.state))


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
    """The weights of the mixture of models that predicts best (Yao et al. 2018). `elpd` is models by records.

    They are ArviZ's, unless the animals are too many to list for it, or are fractions. Records are then weighted.
    """
    from bayescr.posterior.compat import as_elpd, stacking_weights  # noqa: PLC0415 (slow to import)

    if len(elpd) > 1 and _are_whole(counts) and counts.sum() * len(elpd) <= MOST_FOR_ARVIZ:
        by_animal = np.repeat(elpd - elpd.max(0), np.rint(counts).astype(int), axis=1)
        return stacking_weights([as_elpd(own, np.zeros(len(own)), 0, n_draws=1000) for own in by_animal])
    return weighted_stacking(elpd, counts)


def weighted_stacking(elpd: NDArray, counts: NDArray) -> NDArray:
    """The same weights, for records that each stand for any number of animals."""
    density = np.exp(elpd - elpd.max(0))
    n_models = len(elpd)

    def loss(logits: NDArray) -> float:
        return -counts @ np.log(softmax(logits) @ density)

    bounds = [(-LARGEST_LOGIT, LARGEST_LOGIT)] * n_models
    best = optimize.minimize(loss, np.zeros(n_models), method="L-BFGS-B", bounds=bounds)
    return softmax(best.x)
