"""All the closed-population estimators that apply, in one table."""

from typing import Protocol

import numpy as np
import pandas as pd

from bayescr.classical.estimate import check_histories, usable
from bayescr.classical.frequencies import chao, jackknife, sample_coverage
from bayescr.classical.petersen import chapman, lincoln_petersen
from bayescr.classical.removal import generalised_removal, removal_regression
from bayescr.classical.repeated_samples import schnabel
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError


class _Estimator(Protocol):
    def __call__(self, data: Histories, /, *, level: float) -> pd.Series: ...


_ESTIMATORS: list[_Estimator] = [
    lincoln_petersen,
    chapman,
    schnabel,
    jackknife,
    chao,
    sample_coverage,
    removal_regression,
    generalised_removal,
]


def estimates(data: Histories, *, level: float = 0.95) -> pd.DataFrame:
    """N by every classical estimator that these data allow, for each group."""
    check_histories(data)
    if data.groups:
        group_of_record, labels = data.grouping
        tables = {}
        for group, label in enumerate(labels):
            own = data.take(np.flatnonzero(group_of_record == group))
            tables[", ".join(label)] = estimates(own.pooled(), level=level)
        return pd.concat(tables, names=["group", "estimator"])
    data = usable(data, counts=True)
    rows = []
    for estimator in _ESTIMATORS:
        try:
            rows.append(estimator(data, level=level))
        except DataError:  # the data do not hold what this one needs
            continue
    if not rows:
        raise DataError(f"No classical estimator of a closed population applies to {data.source}.")
    return pd.DataFrame(rows).infer_objects()
