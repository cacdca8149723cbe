"""Observed against expected histories."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from bayescr.encounters.animals import distinct_rows
from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.encounters.summaries import loss_rates, released
from bayescr.errors import ModelError
from bayescr.likelihood.contract import HistoryFamily
from bayescr.likelihood.schedule import unsampled_cells
from bayescr.twin.maximum import Twin


def expected_counts(twin: Twin, x: NDArray) -> NDArray:
    """The expected number with each distinct history, among animals that start alike."""
    likelihood, data = twin.likelihood, twin.likelihood.data
    if not isinstance(data, Histories) or data.measurements or np.any(data.y == UNKNOWN):
        raise ModelError(
            "Histories with locations, measurements or unknown states have no table to compare. Use fit.check()."
        )
    log_p = twin.record([twin.graph.pointwise]).at(x)[0]
    if data.kind == "frequencies":  # one record stands for every history with as many captures
        k, T = data.caught.sum(1), data.n_occasions
        log_p = log_p + gammaln(T + 1) - gammaln(k + 1) - gammaln(T - k + 1)
    rates, let_go = loss_rates(data, data.first), released(data)
    log_p = log_p + (xlogy(data.caught & ~let_go, rates) + xlogy(let_go, 1 - rates)).sum(1)
    family, records = likelihood.family, likelihood.mixing.history_members[:, 0]
    assert isinstance(family, HistoryFamily)
    schedule = unsampled_cells(family.data, family.sampled)[records]
    columns = [family.origin[records], *(data.covariates[name] for name in data.covariates), *schedule.T]
    start = distinct_rows(columns, len(records))[1]
    expected = np.bincount(start, data.counts)[start] * np.exp(log_p)
    if data.kind == "counts":  # histories with as many captures are one outcome, and share its expected number
        outcome = distinct_rows([start, data.caught.sum(1)], len(records))[1]
        expected *= data.counts / np.bincount(outcome, data.counts)[outcome]
    return expected


def chi_squared(observed: NDArray, expected: NDArray) -> float:
    """Pearson's statistic over every possible history. Each one not seen adds its expected count."""
    return float(np.sum(observed**2 / np.maximum(expected, 1e-300)) - observed.sum())


def history_table(data: Histories, expected: NDArray) -> pd.DataFrame:
    """The histories seen, and one row for all the others."""
    counted = data.kind in ("frequencies", "counts")
    labels = (
        [f"{k} captures" for k in data.caught.sum(1)]
        if counted
        else [h + " lost" * bool(lost) for h, lost in zip(data.strings(), data.lost)]
    )
    table = (
        pd.DataFrame({"observed": data.counts, "expected": expected})
        .groupby([*(data.covariates[g] for g in data.groups), np.array(labels)], observed=True)
        .sum()
    )
    table.index = pd.Index(
        [", ".join(label) if isinstance(label, tuple) else label for label in table.index], name="history"
    )
    table.loc["all others"] = [0, max(0, data.counts.sum() - expected.sum())]
    return table.assign(residual=(table["observed"] - table["expected"]) / np.sqrt(table["expected"]))
