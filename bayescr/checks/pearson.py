"""Observed against expected histories."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.encounters.summaries import loss_rates, released
from bayescr.errors import ModelError
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import HistoryFamily
from bayescr.likelihood.schedule import unsampled_cells
from bayescr.twin.maximum import Twin

MOST_EXPECTED = 1.01  # times the animals that start alike; a numerical integral may pass 1 by a little
SMALLEST_EXPECTED = 1e-300  # keeps an impossible history from dividing by zero


def _log_losses(data: Histories) -> NDArray:
    """The log-probability of each history's releases and loss, at the rates of loss in the data."""
    rates = loss_rates(data, data.first)
    let_go = released(data)
    lost = data.caught & ~let_go
    return (xlogy(lost, rates) + xlogy(let_go, 1 - rates)).sum(1)


def _starts(likelihood: Likelihood) -> NDArray:
    """A number for each history, shared by those with the same origin, covariates and sampled occasions."""
    family, covariates = likelihood.family, likelihood.data.covariates
    assert isinstance(family, HistoryFamily)
    records = likelihood.mixing.history_members[:, 0]
    schedule = unsampled_cells(family.data, family.sampled)[records]
    columns = [family.origin[records], *(covariates[name] for name in covariates), *schedule.T]
    columns += [column[records] for column in family.data.columns_of_animals()]
    _, start = distinct_rows(columns, len(records))
    return start


def expected_counts(twin: Twin, x: NDArray) -> NDArray:
    """The expected number with each distinct history, among animals that start alike."""
    data = twin.likelihood.data
    if not isinstance(data, Histories) or data.measurements or np.any(data.y == UNKNOWN):
        raise ModelError(
            "Histories with locations, measurements or unknown states have no table to compare, and nor have several "
            "data sets. Use fit.check()."
        )
    if data.kind == "schnabel":
        raise ModelError(f"{data.source} holds counts, so it has no table of histories to compare. Use fit.check().")
    k = data.caught.sum(1)
    T = data.n_occasions
    log_p = twin.record([twin.graph.pointwise]).at(x)[0]
    if data.kind == "frequencies":  # one record stands for every history with as many captures
        log_p = log_p + gammaln(T + 1) - gammaln(k + 1) - gammaln(T - k + 1)
    log_p = log_p + _log_losses(data)
    start = _starts(twin.likelihood)
    expected = np.bincount(start, data.counts)[start] * np.exp(log_p)
    if data.kind in ("counts", "frequencies"):  # histories with as many captures share one outcome's expected number
        _, outcome = distinct_rows([start, k], len(start))
        expected *= data.counts / np.bincount(outcome, data.counts)[outcome]
    if np.any(np.bincount(start, expected) > MOST_EXPECTED * np.bincount(start, data.counts)):
        raise ModelError(
            "The probabilities of the histories add up to more than 1, so there are no expected counts. Check the "
            "family's `terms`, and that its `origin` tells apart all that the likelihood takes as given."
        )
    return expected


def chi_squared(observed: NDArray, expected: NDArray) -> float:
    """Pearson's statistic over every possible history. Each one not seen adds its expected count."""
    return float(np.sum(observed**2 / np.maximum(expected, SMALLEST_EXPECTED)) - observed.sum())


def _labels(data: Histories) -> list[str]:
    if data.kind in ("frequencies", "counts"):
        return [f"{captures} captures" for captures in data.caught.sum(1)]
    return [f"{history} lost" if lost else history for history, lost in zip(data.strings(), data.lost)]


def history_table(data: Animals, expected: NDArray) -> pd.DataFrame:
    """The histories seen, and one row for all the others."""
    assert isinstance(data, Histories)  # no other data have expected counts
    groups = [data.covariates[name] for name in data.groups]
    by_record = pd.DataFrame({"observed": data.counts, "expected": expected})
    table = by_record.groupby([*groups, np.array(_labels(data))], observed=True).sum()
    names = [", ".join(label) for label in table.index] if groups else list(table.index)
    table.index = pd.Index(names, name="history")
    table.loc["all others"] = [0, max(0, data.counts.sum() - expected.sum())]
    return table.assign(residual=(table["observed"] - table["expected"]) / np.sqrt(table["expected"]))
