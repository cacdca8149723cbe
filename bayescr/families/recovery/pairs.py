"""Live-dead pairs: each occasion has a live column, and then a dead column for the interval after it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import UNSAMPLED, Histories, HistoryFamily, ModelError

LIVE, DEAD = slice(0, None, 2), slice(1, None, 2)  # the columns of a history


def _refuse_other_than_pairs(data: Histories, family: str) -> None:
    """Live-dead pairs start alive and end at death."""
    if data.only_live:
        raise ModelError(
            f"{data.source} was read with live_dead=False, as live captures, but {family} needs live-dead pairs. "
            "Read it with live_dead=True, or use CJS."
        )
    if data.y.shape[1] % 2 or np.any(data.intervals != 1):
        raise ModelError(
            f"Live-dead pairs need an even number of columns and no intervals=, but {data.source} has "
            f"{data.y.shape[1]} columns. To give the intervals of pairs, read them with live_dead=True."
        )
    dead = data.caught[:, DEAD]
    starts_dead = data.first % 2 == 1
    seen_after_death = dead.any(1) & (2 * dead.argmax(1) + 1 < data.last)
    wrong = np.flatnonzero(starts_dead | seen_after_death)
    if len(wrong):
        raise ModelError(
            f"{data.source}, {data.ids[wrong[0]]}: {data.strings()[wrong[0]]} is not live-dead pairs, "
            "which start alive and end at death. For live recaptures use CJS; "
            "for a field sheet with recoveries, HiddenStates."
        )


def interleaved(live: NDArray, dead: NDArray) -> NDArray:
    """Histories of pairs, from their live and their dead columns."""
    return np.stack([live, dead], axis=2).reshape(len(live), -1)


def as_pairs(data: Histories, family: str) -> Histories:
    """A plan, or histories that were read without live_dead=, as pairs."""
    if data.kind == "plan":
        y = interleaved(data.y, np.zeros_like(data.y))
        return replace(data, y=y, intervals=np.append(data.intervals, data.intervals[-1]))
    if data.kind == "histories":
        _refuse_other_than_pairs(data, family)
        years = data.y.shape[1] // 2
        return replace(data, kind="recoveries", occasions=data.occasions[:years], intervals=np.ones(years))
    return data


def looked_for(family: HistoryFamily, columns: slice) -> NDArray:
    """By record and occasion: whether an animal like it would have been looked for, in the LIVE or the DEAD column.

    A dot after a recovery may only mean that the animal was dead, so the living say what was done then.
    """
    data = family.data
    recovered = data.caught[:, DEAD]
    dotted = data.y[:, columns] == UNSAMPLED
    after_recovery = recovered.cumsum(1) - recovered > 0
    living = (family.t >= data.first[:, None] // 2) & ~after_recovery
    some_dotted = (family.membership @ (living & dotted) > 0)[family.group]
    some_searched = (family.membership @ (living & ~dotted) > 0)[family.group]
    return ~np.where(after_recovery, some_dotted & (dotted | ~some_searched), dotted)
