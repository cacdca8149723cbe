"""The goodness-of-fit tests of the time-dependent CJS model (Burnham et al. 1987; Pradel et al. 2005)."""

import numpy as np
import pandas as pd

from bayescr.classical.contingency import ChiSquared, added_up, independence, tests_table
from bayescr.classical.estimate import check_histories, usable
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import next_capture, released

MEANING = {
    "3.SR": "new animals return as often as old ones (no transients)",
    "3.Sm": "new and old animals return equally soon",
    "2.CT": "capture does not depend on the previous capture (no trap response)",
    "2.CL": "the wait for a later capture does not depend on it either",
    "overall": "the time-dependent CJS model fits",
}


def _components(data: Histories) -> dict[str, ChiSquared]:
    """Each test of one group, summed over the occasions."""
    T = data.n_occasions
    m = data.marray().to_numpy()[:, 1:-1]  # without the numbers released and never seen again
    let_go = released(data)
    again = next_capture(data)
    by_occasion: dict[str, list[ChiSquared]] = {"3.SR": [], "3.Sm": [], "2.CT": [], "2.CL": []}
    for t in range(1, T - 1):
        if data.kind == "histories":
            old = let_go[:, t] & (data.first < t)
            new = let_go[:, t] & (data.first == t)
            returns = np.array([np.bincount(again[rows, t], data.counts[rows], T + 1) for rows in (old, new)])
            seen_again = returns[:, t + 1 : T]
            never = returns[:, T]
            by_occasion["3.SR"].append(independence(np.column_stack([seen_again.sum(1), never])))
            by_occasion["3.Sm"].append(independence(seen_again))
        later = np.array([m[:t, t:].sum(0), m[t, t:]])  # missed on t, and caught on t
        by_occasion["2.CT"].append(independence(np.column_stack([later[:, 0], later[:, 1:].sum(1)])))
        by_occasion["2.CL"].append(independence(later[:, 1:]))
    totals = {name: added_up(tests) for name, tests in by_occasion.items()}
    totals["overall"] = added_up(totals.values())
    return totals


def _table(tests: dict[str, ChiSquared]) -> pd.DataFrame:
    table = tests_table(tests)
    return table.assign(c_hat=table["statistic"] / table["df"], hypothesis=list(MEANING.values()))


def cjs_tests(data: Histories) -> pd.DataFrame:
    """Tests 3.SR, 3.Sm, 2.CT and 2.CL, their sum, and ĉ = chi-squared / df.

    With groups, the rows are indexed by group, and "all" adds the groups up. An m-array informs only
    the tests numbered 2.
    """
    check_histories(data)
    group_of_record, labels = data.grouping
    by_group = {}
    for group, label in enumerate(labels):
        own = usable(data.take(group_of_record == group), 3)
        by_group[", ".join(label)] = _components(own.without_states())
    totals = {}
    for name in MEANING:
        totals[name] = added_up(tests[name] for tests in by_group.values())
    if not data.groups:
        return _table(totals)
    by_group["all groups" if "all" in by_group else "all"] = totals
    return pd.concat({label: _table(tests) for label, tests in by_group.items()}, names=["group", "test"])
