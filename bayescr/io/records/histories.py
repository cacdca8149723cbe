"""The last step of every reader of histories: check the records and say what was dropped."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.errors import DataError, listing
from bayescr.io.columns.table import Values
from bayescr.io.options import ReadOptions
from bayescr.io.problems import Problem, Problems
from bayescr.io.records.code_doubts import code_doubts


@dataclass(frozen=True, kw_only=True)
class Records:
    """The fields of `Histories` as a source gives them, before any check. A negative count means losses on capture."""

    source: str
    y: NDArray
    counts: NDArray
    ids: NDArray
    occasions: Sequence[object] | None
    intervals: ArrayLike | None
    lines: NDArray | None = None  # where each record starts, for an audit
    lost: NDArray | bool = False
    covariates: Mapping[str, Values] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    measurements: Mapping[str, NDArray] = field(default_factory=dict)
    states: tuple[str, ...] = ("1",)
    kind: str = "histories"


def _list(problems: Problems, records: Records, chosen: NDArray, kind: str, message: str) -> None:
    """Put some records in an audit."""
    for record in np.flatnonzero(chosen):
        line = None if records.lines is None else int(records.lines[record])
        problems.found.append(Problem(records.source, line, kind, message))


def with_checked_codes(records: Records, columns: list[str], options: ReadOptions, notes: list[str]) -> Records:
    """Histories that were written as codes, with any doubts about those noted, and without states if state=False."""
    for note, chosen in code_doubts(records.y, records.states, records.counts, columns, options):
        notes.append(note if chosen is None else f"In {listing(records.ids[chosen], 4)}: {note}")
        if options.problems is not None and chosen is None:
            options.problems.found.append(Problem(records.source, None, "code", note))
        elif options.problems is not None and chosen is not None:
            _list(options.problems, records, chosen, "code", note)
    if options.state is not False:
        return records
    caught = (records.y > 0) | (records.y == UNKNOWN)
    return replace(records, y=np.where(caught, 1, records.y), states=("1",))


def checked_histories(records: Records, notes: list[str], problems: Problems | None) -> Histories:
    """Histories from the records that have a capture and a count."""
    source = records.source
    counts = records.counts
    covariates = pd.DataFrame(records.covariates, index=range(len(records.y)))
    caught = ((records.y > 0) | (records.y == UNKNOWN)).any(axis=1)
    keep = caught & (counts != 0)
    if not keep.any():
        raise DataError(f"{source} has no captures.")
    for name in records.groups:
        blank = covariates[name].isna().to_numpy() & keep
        fault = (
            f"{name} is missing, so the group is not known. "
            f"Fill it in, or read {name} as a covariate, which may be missing."
        )
        if problems is not None:
            _list(problems, records, blank, "no group", fault)
        elif blank.any():
            raise DataError(f"{source}, {listing(records.ids[blank])}: {fault}")

    never_caught = ~caught & (counts != 0)
    if problems is not None:
        _list(problems, records, never_caught, "no capture", "This record has no capture, and is dropped.")
    elif never_caught.any():
        note = f"Dropped {never_caught.sum()} records with no capture ({listing(records.ids[never_caught], 4)})."
        notes.append(note)
        warnings.warn(f"{source}: {note}", stacklevel=5)
    if (counts == 0).any():
        notes.append(f"Dropped {np.sum(counts == 0)} records with a count of 0.")
    if np.any(counts != np.round(counts)):
        notes.append("Some counts are not whole numbers.")
    for name in covariates.select_dtypes("category"):
        labels = covariates[name]
        present = labels[keep].cat.remove_unused_categories().cat.categories
        if name in records.groups:
            absent = labels.cat.categories.difference(present)
            if absent.size:
                notes.append(f"No animals are in {name} {listing(absent)}.")
        covariates[name] = labels.cat.set_categories(present)

    data = Histories.build(
        records.y,
        np.abs(counts),
        records.lost | (counts < 0),
        intervals=records.intervals,
        occasions=records.occasions,
        covariates=covariates,
        groups=records.groups,
        measurements=records.measurements,
        ids=records.ids,
        states=records.states,
        kind=records.kind,
        source=source,
        notes=tuple(dict.fromkeys(notes)),
    )
    return data if keep.all() else data.take(keep)
