"""One row of a bootstrap table, by the percentile method."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.twin.verdict import joined_notes


class BootstrapRow(NamedTuple):
    """The columns of a bootstrap table."""

    mle: float
    se: float
    ci_lower: float
    ci_upper: float
    failed: int
    note: str


def percentile_row(mle: float, row: pd.Series, replicates: pd.Series, level: float) -> BootstrapRow:
    """Summarise a row of the twin's table from its estimate in each replicate, which is NaN if that failed."""
    good = replicates.dropna().to_numpy()
    failed = len(replicates) - len(good)
    infinite = np.isinf(good).sum()
    notes = [row["note"]]
    if failed:
        notes.append(f"{failed} replicates failed")
    if infinite:
        notes.append(f"infinite in {infinite}")
    if row["status"] in ("lowest", "highest", "limited"):
        notes.append("the bootstrap is too narrow on a boundary: use the profile")
    if len(good) < 2 or row["status"] in ("confounded", "undefined", "aliased"):
        return BootstrapRow(mle, np.nan, np.nan, np.nan, failed, joined_notes(*notes))

    se = np.nan if infinite else good.std(ddof=1)
    lower, upper = np.quantile(good, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    if lower < row["floor"]:
        lower = row["floor"]
        notes.append("lower limit raised to the animals seen")
    return BootstrapRow(mle, se, lower, upper, failed, joined_notes(*notes))
