"""Records that have one count for each group, as MARK and E-SURGE keep them."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.errors import DataError
from bayescr.io.options import Groups
from bayescr.io.records.histories import Records


def _labels(name: str, levels: int | Sequence[object]) -> list[str]:
    """A factor's labels, which must be a list of different ones."""
    if isinstance(levels, Collection) and not isinstance(levels, str):
        labels = [str(level) for level in levels]
        if labels and len(set(labels)) == len(labels):
            return labels
    raise DataError(
        f"This file does not name its groups, so {name} needs its different labels, as in "
        f"groups={{'sex': ['male', 'female']}}; not {levels!r}."
    )


def group_table(groups: Groups) -> pd.DataFrame:
    """One row for each count in a record. With several factors, the first varies slowest."""
    if groups is None or (isinstance(groups, int) and groups == 1):
        return pd.DataFrame(index=[0])
    if isinstance(groups, Mapping):
        factors = {str(name): _labels(name, levels) for name, levels in groups.items()}
    elif isinstance(groups, int) and 0 < groups < 10_000:
        factors = {"group": _labels("group", range(1, groups + 1))}
    else:
        factors = {"group": _labels("group", groups)}
    combinations = itertools.product(*factors.values())
    columns = zip(*combinations)
    return pd.DataFrame({name: pd.Categorical(column, factors[name]) for name, column in zip(factors, columns)})


def split_by_group(records: Records, groups: pd.DataFrame) -> Records:
    """One record for each count, from records whose counts have a column for each row of `groups`."""
    kept = records.counts != 0
    no_animals = ~kept.any(axis=1)
    kept[no_animals, 0] = True  # so that these are counted when they are dropped
    row, group = np.nonzero(kept)
    labels = {name: groups[name].array[group] for name in groups}
    covariates = {name: values[row] for name, values in records.covariates.items()}
    return replace(
        records,
        y=records.y[row],
        counts=records.counts[row, group],
        ids=records.ids[row],
        lines=None if records.lines is None else records.lines[row],
        lost=np.broadcast_to(records.lost, len(records.y))[row],
        covariates=labels | covariates,
        groups=tuple(groups),
    )
