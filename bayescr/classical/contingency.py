"""Tests of independence in small tables."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

SPARSE = 2  # an expected count below this is too small for the chi-squared approximation


class ChiSquared(NamedTuple):
    """A test's statistic and its degrees of freedom."""

    statistic: float
    df: int


def added_up(tests: Iterable[ChiSquared]) -> ChiSquared:
    """The sum of independent tests."""
    tests = list(tests)
    return ChiSquared(sum(test.statistic for test in tests), sum(test.df for test in tests))


def expected(table: NDArray) -> NDArray:
    """The counts expected under independence."""
    return np.outer(table.sum(1), table.sum(0)) / max(table.sum(), 1e-300)


def pearson(table: NDArray) -> float:
    """Pearson's statistic."""
    return float(np.sum((table - expected(table)) ** 2 / expected(table)))


def fisher(table: NDArray) -> float:
    """The two-sided exact p-value of a 2 by 2 table."""
    return float(stats.fisher_exact(np.rint(table).astype(np.int64)).pvalue)


def pooled(table: NDArray) -> NDArray:
    """Merge end columns of a two-row table until none is sparse or two remain, as U-CARE does."""
    while table.shape[1] > 2 and np.any(expected(table) < SPARSE):
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(1)])
        if table[:, 0].sum() < table[:, -1].sum():  # the smaller end is merged next
            table = table[:, ::-1]
    return table


def independence(table: NDArray) -> ChiSquared:
    """Chi-squared and its degrees of freedom. A sparse table gets the value that matches Fisher's p-value."""
    table = pooled(np.asarray(table, float))
    table = table[table.sum(1) > 0][:, table.sum(0) > 0]
    if min(table.shape) < 2:
        return ChiSquared(0.0, 0)
    if np.any(expected(table) < SPARSE):
        p_value = min(1.0, fisher(table))
        return ChiSquared(float(stats.chi2.isf(p_value, 1)), 1)
    return ChiSquared(pearson(table), table.shape[1] - 1)


def tests_table(tests: dict[str, ChiSquared]) -> pd.DataFrame:
    """Chi-squared tests with their p-values. One with no degrees of freedom has none."""
    table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "df"], dtype=float)
    return table.assign(p_value=stats.chi2.sf(table["statistic"], table["df"].where(table["df"] > 0)))
