"""Captures that could not have happened: outside a detector's time in use, or twice in one trap."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.io.columns.dates import Moments, as_written
from bayescr.io.options import SpatialOptions
from bayescr.io.sheets.sheet import FieldSheet, settle
from bayescr.io.surveys.effort import Effort
from bayescr.io.surveys.layouts import Layout
from bayescr.io.surveys.spells import covers


def _when_out(effort: Effort, detector: int) -> str:
    """A detector's working spans, in words."""
    if effort.working is None:
        return ""
    spans = [(start, end - np.timedelta64(1, "s")) for start, end in effort.working[detector]]
    words = [f"from {start.astype('datetime64[D]')} to {end.astype('datetime64[D]')}" for start, end in spans[:4]]
    return f" It worked {' and '.join(words)}." if words else ""


def in_use(
    sheet: FieldSheet,
    places: pd.DataFrame,
    moments: Moments | None,
    layouts: list[Layout],
    efforts: list[Effort],
    options: SpatialOptions,
) -> NDArray:
    """The rows that remain once captures at detectors not in use are refused or dropped.

    `places` has each row's session and detector, as positions.
    """
    session = places["session"].to_numpy()
    detector = places["detector"].to_numpy()
    n_occasions = np.array([effort.amounts.shape[1] for effort in efforts])
    no_occasion = (sheet.when < 0) | (sheet.when >= n_occasions[session])
    working = ~no_occasion
    for (own_session, own_detector), rows in places.groupby(["session", "detector"]).indices.items():
        effort = efforts[own_session]
        working[rows] &= effort.amounts[own_detector].take(sheet.when[rows], mode="clip") > 0
        if moments is not None and effort.working is not None:
            working[rows] &= covers(effort.working[own_detector], moments.take(rows))

    def explain(row: int) -> str:
        name = layouts[session[row]].detectors[detector[row]]
        drop = "or give outside='drop' to leave such rows out."
        if moments is None and sheet.when[row] < 0:
            return f"its occasion is not one that occasions= lists for its session. Correct it; {drop}"
        if moments is None and no_occasion[row]:
            return f"occasion {sheet.when[row] + 1} is after the last one. Correct it, the usage or occasions=; {drop}"
        time = f"occasion {sheet.when[row] + 1}" if moments is None else as_written(moments.at[row])
        found = f"animal {sheet.tags[row]} is at detector {name} on {time}"
        if no_occasion[row] and (options.by is not None or efforts[session[row]].working is None):
            return f"{found}, which is in none of the occasions. Correct it, by= or occasions=; {drop}"
        fix = "Correct the capture or the usage," if moments is None else "Check its clock and its dates,"
        return f"{found}, when it was not in use.{_when_out(efforts[session[row]], detector[row])} {fix} {drop}"

    if options.outside == "drop":
        return settle(
            sheet.table, ~working, "drop", "", "", dropped="captures at times when the detector was not in use"
        )
    sheet.table.reject(~working, "not in use", explain)
    return working


def check_traps(sheet: FieldSheet, places: pd.DataFrame, layouts: list[Layout], options: SpatialOptions) -> None:
    """A trap holds its animal until the end of the occasion, and a single-catch trap holds only one."""
    if not options.holds_animals:
        return
    what, others = "a trap", "use detector='proximity' or 'count'"
    if options.is_search:
        what, others = "an exclusive search", "give exclusive=False"
    rows = places.assign(animal=sheet.who, occasion=sheet.when)
    twice = (rows.duplicated(["animal", "occasion"]) | (rows["count"] > 1)).to_numpy()
    sheet.table.reject(
        twice,
        "caught twice",
        lambda row: (
            f"animal {sheet.tags[row]} is caught twice on occasion {sheet.when[row] + 1}, which {what} does not allow. "
            f"Correct it, choose one with conflicts='first' or 'last', or {others}."
        ),
    )
    if options.detector == "single":
        names = [layouts[session].detectors[detector] for session, detector in zip(rows["session"], rows["detector"])]
        sheet.table.reject(
            rows.duplicated(["session", "detector", "occasion"]).to_numpy() & ~twice,
            "caught twice",
            lambda row: (
                f"single-catch trap {names[row]} holds a second animal, {sheet.tags[row]}, on occasion "
                f"{sheet.when[row] + 1}. Correct it, or use detector='multi'."
            ),
        )


def once_an_occasion(sheet: FieldSheet, places: pd.DataFrame, options: SpatialOptions) -> NDArray:
    """The rows that remain if conflicts= chooses among an animal's captures in traps on one occasion."""
    kept = np.ones(len(sheet.who), bool)
    if not options.holds_animals or options.conflicts == "error":
        return kept
    rows = places.assign(animal=sheet.who, occasion=sheet.when).iloc[sheet.in_order]
    if options.conflicts == "commonest":
        n_alike = rows.groupby(["animal", "occasion", "detector"])["count"].transform("sum")
        rows = rows.iloc[np.argsort(-n_alike.to_numpy(), kind="stable")]
    again = rows.duplicated(["animal", "occasion"], keep="last" if options.conflicts == "last" else "first")
    kept[rows.index[again]] = False
    if not kept.all():
        sheet.table.notes.append(
            f"Kept the {options.conflicts} trap of an animal that was caught twice on one occasion, and dropped "
            f"{np.sum(~kept):,} rows ({sheet.table.places(~kept)})."
        )
    return kept
