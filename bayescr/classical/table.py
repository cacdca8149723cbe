"""All the closed-population estimators that apply, in one table."""

import numpy as np
import pandas as pd

from bayescr.classical.estimate import check_histories, usable
from bayescr.classical.frequencies import chao, jackknife, sample_coverage
from bayescr.classical.petersen import chapman, lincoln_petersen, schnabel
from bayescr.classical.removal import generalised_removal, removal_regression
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError


def estimates(data: Histories, *, level: float = 0.95) -> pd.DataFrame:
    """N by every classical estimator that these data allow, for each group."""
    check_histories(data)
    if data.groups:
        codes, labels = data.grouping
        tables = {
            ", ".join(label): estimates(data.take(np.flatnonzero(codes == g)).pooled(), level=level)
            for g, label in enumerate(labels)
        }
        return pd.concat(tables, names=["group", "estimator"])
    data, rows = usable(data), []
    for estimator in (
        lincoln_petersen,
        chapman,
        schnabel,
        jackknife,
        chao,
        sample_coverage,
        removal_regression,
        generalised_removal,
    ):
        try:
            rows.append(estimator(data, level=level))  # type: ignore[operator]
        except DataError:  # the data do not hold what this one needs
            continue
    if not rows:
        raise DataError(f"No classical estimator of a closed population applies to {data.source}.")
    return pd.DataFrame(rows).infer_objects()
