"""The primary periods of a robust design, from a column that names them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column, as_text
from bayescr.io.columns.table import Table
from bayescr.io.sheets.schedule import Schedule


def period_labels(table: Table, names: Sequence[str]) -> Column:
    """Each row's primary period, as text, which is empty if it is not given."""
    parts = []
    missing = np.zeros(len(table.lines), bool)
    for name in names:
        labels = table.labels(name)
        missing |= labels.codes < 0
        parts.append(Column(labels.codes, np.array([*labels.categories, ""], object)).recoded())
    joined = Column.joined(parts, " ")
    return Column(np.where(missing, len(joined.texts), joined.codes), np.append(joined.texts, "")).recoded()


def _period_of_occasions(table: Table, periods: Column, schedule: Schedule, name: str) -> NDArray:
    """The code of each occasion's period. One with no row that names it joins the nearest occasion that has one."""
    known = (schedule.when >= 0) & periods.where(bool)
    if not known.any():
        raise DataError(f"{table.source}: {name} is empty, so it gives no primary periods.")
    votes = pd.crosstab(schedule.when[known], periods.codes[known]).idxmax(axis=1)
    named = votes.index.to_numpy()
    nearest = np.abs(schedule.times[:, None] - schedule.times[named]).argmin(axis=1)
    period = votes.to_numpy()[nearest]

    unnamed = [label for position, label in enumerate(schedule.labels) if position not in named]
    if unnamed:
        table.notes.append(f"Occasion {listing(unnamed)} has no {name}, and joins the period that is nearest in time.")
    table.reject(
        known & (periods.codes != period[schedule.when]),
        "primary period",
        lambda row: (
            f"{name} is {periods[row]!r}, but other rows of occasion {schedule.labels[schedule.when[row]]} have "
            f"{periods.texts[period[schedule.when[row]]]!r}. Correct it, or use shorter occasions."
        ),
    )
    return period


def _doubt_runs(table: Table, schedule: Schedule, starts: NDArray, labels: list[str], name: str) -> None:
    """Note a label that names two periods, and a period with a longer pause than there is between periods."""
    again = pd.Series(labels)[pd.Series(labels).duplicated()].unique()
    if len(again):
        table.doubt(
            "primary period",
            f"{name} is {listing(map(repr, again))} again after another period. Each run was read as a period of its "
            f"own: they start on {listing(schedule.labels[start] for start in starts)}.",
        )
    gaps = np.diff(schedule.times)
    within = gaps.copy()
    within[starts[1:] - 1] = 0
    if len(starts) > 1 and within.max() > gaps[starts[1:] - 1].min():
        longest = within.argmax()
        table.doubt(
            "primary period",
            f"{schedule.labels[longest]} and {schedule.labels[longest + 1]} share a {name}, though further apart than "
            f"some periods are. If it names a period within the year, give primary=['year', {name!r}].",
        )


def robust_intervals(
    table: Table, periods: Column, schedule: Schedule, name: str, between: NDArray | None, given: ArrayLike | None
) -> NDArray:
    """Intervals of 0 within each period, and from middle to middle between two, unless `between` or the user says."""
    period = _period_of_occasions(table, periods, schedule, name)
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    ends = np.append(starts[1:], len(period)) - 1
    _doubt_runs(table, schedule, starts, periods.texts[period[starts]].tolist(), name)

    intervals = np.zeros(len(period) - 1)
    sizes = listing((ends - starts + 1).tolist(), 30)
    found = f"{name} gives {len(starts)} primary periods, of {sizes} occasions."
    if given is not None:
        gaps = np.atleast_1d(np.asarray(given, float))
        if gaps.shape == intervals.shape and np.array_equal(np.flatnonzero(gaps), ends[:-1]):
            gaps = gaps[ends[:-1]]
        if gaps.shape != (len(starts) - 1,) or not np.all(gaps > 0):
            raise DataError(f"{found} So intervals= needs {len(starts) - 1} positive numbers, not {given!r}.")
        table.notes.append(found)
    elif between is not None and len(between) == len(starts) - 1:
        gaps = between
        table.notes.append(
            f"{found} The intervals between them are {listing(map(as_text, gaps))}. If not, give intervals=."
        )
    else:
        gaps = np.diff((schedule.times[starts] + schedule.times[ends]) / 2)
        table.notes.append(f"{found} The interval between two runs from middle to middle.")
    intervals[ends[:-1]] = gaps
    return intervals
