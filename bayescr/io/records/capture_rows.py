"""Histories from a field sheet: one row for each capture, with a tag and a date or an occasion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.encounters.summaries import cross_tabulate
from bayescr.errors import DataError, choose, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table, Values
from bayescr.io.columns.values import is_missing, key
from bayescr.io.options import ReadOptions, names_in
from bayescr.io.records import occasions
from bayescr.io.records.codes import Coded, state_codes
from bayescr.io.records.histories import Records, checked_histories
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import groups_and_covariates
from bayescr.io.roles.histories import CaptureRoles
from bayescr.limits import check_limit

_DEAD = {"1", "true", "t", "yes", "y", "x", "dead", "died", "lost", "removed", "killed"}
_ALIVE = {"0", "false", "f", "no", "n", "alive", "live", "released", "ok"}
_UNTAGGED = {"untagged", "unmarked", "notag", "unknown", "unringed", "unbanded"}
_MOST_VALUES = 20_000_000  # animals times occasions, beyond which a changing number is kept only if it is asked for


@dataclass(frozen=True)
class _Sheet:
    """A field sheet in which each row has its animal (`who`) and its occasion (`when`), as positions from 0."""

    table: Table
    tags: Column
    schedule: occasions.Schedule
    who: NDArray
    when: NDArray

    @property
    def n_animals(self) -> int:
        return len(self.tags.texts)

    @property
    def n_occasions(self) -> int:
        return len(self.schedule.labels)


def _is_untagged(text: str) -> bool:
    return is_missing(text) or (len(text) > 4 and key(text) in _UNTAGGED)


def _without_untagged(table: Table, tag: str, untagged: str) -> Table:
    """Refuse or drop the rows that have no tag."""
    no_tag = table.columns[tag].where(_is_untagged)
    if not no_tag.any():
        return table
    if untagged == "error":
        table.fail(no_tag, f"{tag} is missing (untagged). Fill it in, or give untagged='drop' to leave such rows out.")
    table.notes.append(f"Dropped {no_tag.sum()} untagged rows ({table.places(no_tag)}).")
    return table.take(~no_tag)


def _settle_case(table: Table, tag: str, tag_case: str | None) -> None:
    """Refuse, merge or keep tags that differ only in case."""
    column = table.columns[tag]
    upper = [text.upper() for text in column.texts]
    if tag_case == "keep" or upper == column.texts.tolist():
        return
    folded = column.recoded(upper)
    if len(folded.texts) == len(column.texts):
        return
    clash = pd.Series(column.codes).groupby(folded.codes).transform("nunique").to_numpy() > 1
    if tag_case is None:
        first_clash = folded.codes == folded.codes[clash.argmax()]
        table.fail(
            first_clash,
            f"the tags {listing(dict.fromkeys(column[first_clash]))} differ only in case. "
            "Give tag_case='ignore' if they are one animal, or tag_case='keep'.",
        )
    table.columns[tag] = folded
    table.notes.append(f"Tags that differ only in case were merged ({table.places(clash)}).")


def _placed(table: Table, roles: CaptureRoles, options: ReadOptions) -> _Sheet:
    """Give each row its animal and its occasion."""
    choose("untagged", options.untagged, ["error", "drop"], DataError)
    choose("tag_case", options.tag_case, [None, "ignore", "keep"], DataError)
    table = _without_untagged(table, roles.tag, options.untagged)
    _settle_case(table, roles.tag, options.tag_case)
    if roles.dated:
        schedule = occasions.from_dates(table, roles.time, options)
    else:
        schedule = occasions.from_labels(table, roles.time, options.occasions)

    times = table.columns[roles.time]
    when = schedule.of_text[times.codes]
    outside = when < 0
    if outside.any():
        table.fail(
            outside,
            f"{roles.time} {times[outside.argmax()]} is in none of the occasions given. Add it, or remove the rows.",
        )
    tags = table.columns[roles.tag]
    sheet = _Sheet(table, tags, schedule, who=tags.codes.astype(np.int64), when=when)
    check_limit("occasions", sheet.n_occasions, "Pool them with by='week', 'month' or 'year'.")
    check_limit(
        "records times occasions",
        sheet.n_animals * sheet.n_occasions,
        "Pool the occasions with by='week', 'month' or 'year'.",
    )
    return sheet


def _row_states(table: Table, state: str | None, unknown: str | None) -> Coded:
    """The code of each row's state."""
    if not state:
        return np.ones(len(table.lines), np.int8), ("1",)
    labels = table.labels(state)
    symbols = ["0 " if label == "0" else label for label in labels.categories]  # a state may be called 0
    symbols.append("?")  # a missing label has the code -1, and so the last symbol
    codes, states = state_codes(symbols, unknown, table.source)
    return codes[labels.codes], states


def _histories(sheet: _Sheet, codes: NDArray) -> NDArray:
    """Each animal's code on each occasion. Of two captures on one occasion, one with a state counts."""
    who, when = sheet.who, sheet.when
    y = np.zeros((sheet.n_animals, sheet.n_occasions), np.int8)
    known = codes != UNKNOWN
    y[who[~known], when[~known]] = UNKNOWN
    y[who[known], when[known]] = codes[known]
    clash = known & (y[who, when] != codes)
    if clash.any():
        row = clash.argmax()
        sheet.table.fail(
            (who == who[row]) & (when == when[row]),
            f"animal {sheet.tags[row]} is in two states on occasion {sheet.schedule.labels[when[row]]}. "
            "Keep one, or use shorter occasions.",
        )
    n_repeats = len(who) - np.count_nonzero(y)
    if n_repeats:
        sheet.table.notes.append(f"Merged {n_repeats} repeat captures within an occasion.")
    return y


def _lost(sheet: _Sheet, name: str | None) -> NDArray:
    """Whether each animal was lost at its last capture, by the column of deaths."""
    if not name:
        return np.zeros(sheet.n_animals, bool)
    column = sheet.table.columns[name]
    odd = column.where(lambda text: text.casefold() not in _DEAD | _ALIVE and not is_missing(text))
    if odd.any():
        sheet.table.fail(
            odd.argmax(),
            f"{name} is {column[odd.argmax()]!r}. Use yes/no, 1/0 or dead/alive; "
            "or give dead=False if it does not record deaths.",
        )
    dead = column.where(lambda text: text.casefold() in _DEAD)
    death = np.full(sheet.n_animals, np.inf)
    np.minimum.at(death, sheet.who[dead], sheet.when[dead])
    late = sheet.when > death[sheet.who]
    if late.any():
        row = late.argmax()
        sheet.table.fail(
            (sheet.who == sheet.who[row]) & (late | dead),
            f"animal {sheet.tags[row]} is caught after its death. Correct the tag, the date or {name}.",
        )
    return np.isfinite(death)


def _first_values(sheet: _Sheet, values: NDArray) -> NDArray:
    """Each animal's first recorded value, or NaN."""
    last_to_first = np.flatnonzero(np.isfinite(values))[::-1]
    first = np.full(sheet.n_animals, np.nan)
    first[sheet.who[last_to_first]] = values[last_to_first]  # of an animal's rows, the one written last stays
    return first


def _means_by_occasion(sheet: _Sheet, values: NDArray) -> NDArray:
    """Each animal's mean value on each occasion, or NaN."""
    known = np.isfinite(values)
    shape = (sheet.n_animals, sheet.n_occasions)
    totals = cross_tabulate(sheet.who[known], sheet.when[known], values[known], shape)
    n_values = cross_tabulate(sheet.who[known], sheet.when[known], None, shape)
    with np.errstate(invalid="ignore"):
        return totals / n_values


def _constant_and_changing(
    sheet: _Sheet, columns: dict[str, Values], must_be_constant: set[str], measured: list[str]
) -> tuple[dict[str, Values], dict[str, NDArray]]:
    """Columns that stay the same for each animal, and numbers that change."""
    table = sheet.table
    constant: dict[str, Values] = {}
    changing = {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray):
            levels = None
            values = column
        else:
            levels = column.categories
            values = np.where(column.codes < 0, np.nan, column.codes)
        first = _first_values(sheet, values)
        differs = np.isfinite(values) & (values != first[sheet.who])

        if name in measured:
            changing[name] = _means_by_occasion(sheet, values)
        elif not differs.any() and levels is None:
            constant[name] = first
        elif not differs.any():
            constant[name] = pd.Categorical.from_codes(np.nan_to_num(first, nan=-1).astype(int), levels)
        elif name in must_be_constant or key(name) in headings.CONSTANT:
            row = differs.argmax()
            own_rows = np.isfinite(values) & (sheet.who == sheet.who[row])
            texts = dict.fromkeys(table.columns[table.name(name)][own_rows])
            table.fail(
                own_rows,
                f"{name} changes for animal {sheet.tags[row]} ({listing(texts)}). "
                f"Correct it, or leave {name} out of covariates=.",
            )
        elif levels is None and sheet.n_animals * sheet.n_occasions <= _MOST_VALUES:
            changing[name] = _means_by_occasion(sheet, values)
        else:
            argument = "measurements" if levels is None else "state"
            table.notes.append(
                f"{name} changes between captures and was left out. To model it, read it with {argument}={name!r}."
            )
    return constant, changing


def from_capture_rows(table: Table, roles: CaptureRoles, options: ReadOptions) -> Histories:
    """Histories and intervals from captures."""
    sheet = _placed(table, roles, options)
    table = sheet.table
    state = table.find("state", options.state, headings.STATE)
    dead = table.find("dead", options.dead, headings.DEAD)
    codes, states = _row_states(table, state, options.unknown)
    y = _histories(sheet, codes)

    measured = names_in(options.measurements, "measurements")
    used = [roles.tag, roles.time, state, dead, *map(table.name, measured)]
    columns, groups = groups_and_covariates(table, options, used)
    for name in measured:
        columns[name] = table.numbers(table.name(name), missing=True)
    must_be_constant = {*groups, *names_in(options.covariates, "covariates")}
    covariates, measurements = _constant_and_changing(sheet, columns, must_be_constant, measured)

    records = Records(
        source=table.source,
        y=y,
        counts=np.ones(sheet.n_animals),
        ids=np.char.add("animal ", sheet.tags.texts.astype(str)),
        occasions=sheet.schedule.labels,
        intervals=np.diff(sheet.schedule.times) if options.intervals is None else options.intervals,
        lost=_lost(sheet, dead),
        covariates=covariates,
        groups=groups,
        measurements=measurements,
        states=states,
    )
    return checked_histories(records, table.notes)
