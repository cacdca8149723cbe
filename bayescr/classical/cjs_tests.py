"""The goodness-of-fit tests of the time-dependent CJS model (Burnham et al. 1987; Pradel et al. 2005)."""

import numpy as np
import pandas as pd

from bayescr.classical.contingency import independence, tests_table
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


def _components(data: Histories) -> dict[str, tuple[float, int]]:
    T, m = data.n_occasions, data.marray().to_numpy()[:, 1:-1]
    found: dict[str, list[tuple[float, int]]] = {name: [(0.0, 0)] for name in list(MEANING)[:4]}
    let_go, again = released(data), next_capture(data)
    for t in range(1, T - 1):
        if data.kind == "histories":
            kinds = [let_go[:, t] & (data.first < t), let_go[:, t] & (data.first == t)]
            returns = np.array([np.bincount(again[kind, t], data.counts[kind], T + 1)[t + 1 :] for kind in kinds])
            found["3.SR"].append(independence(np.column_stack([returns[:, :-1].sum(1), returns[:, -1]])))
            found["3.Sm"].append(independence(returns[:, :-1]))
        later = np.array([m[:t, t:].sum(0), m[t, t:]])  # missed on t, and caught on t
        found["2.CT"].append(independence(np.column_stack([later[:, 0], later[:, 1:].sum(1)])))
        found["2.CL"].append(independence(later[:, 1:]))
    totals = {name: (sum(x for x, _ in tests), sum(df for _, df in tests)) for name, tests in found.items()}
    return totals | {"overall": (sum(x for x, _ in totals.values()), sum(df for _, df in totals.values()))}


def cjs_tests(data: Histories) -> pd.DataFrame:
    """Tests 3.SR, 3.Sm, 2.CT and 2.CL, their sum, and ĉ = chi-squared / df.

    With groups, the rows are indexed by group, and "all" adds the groups up. An m-array informs only
    the tests numbered 2.
    """
    check_histories(data)
    codes, labels = data.grouping
    parts = {
        ", ".join(label): _components(usable(data.take(codes == g), 3).without_states())
        for g, label in enumerate(labels)
    }
    total = "all groups" if "all" in parts else "all"
    parts[total] = {
        name: (sum(p[name][0] for p in parts.values()), sum(p[name][1] for p in parts.values())) for name in MEANING
    }
    tables = {group: tests_table(tests) for group, tests in parts.items()}
    tables = {
        group: t.assign(c_hat=t["statistic"] / t["df"], hypothesis=list(MEANING.values()))
        for group, t in tables.items()
    }
    return pd.concat(tables, names=["group", "test"]) if data.groups else tables[total]
