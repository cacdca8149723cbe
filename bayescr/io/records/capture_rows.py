"""Histories from a field sheet: one row for each capture, with a tag and a date or an occasion."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED, Histories
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table, Values
from bayescr.io.columns.values import is_missing
from bayescr.io.options import ReadOptions, names_in
from bayescr.io.records.codes import Coded, state_codes
from bayescr.io.records.histories import Records, checked_histories
from bayescr.io.records.timing import field_timing
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import groups_and_covariates
from bayescr.io.roles.histories import TAG_CODES, CaptureRoles, has_tag_codes, symbol
from bayescr.io.sheets.captures import doubt_roll_call, doubt_species, says_no
from bayescr.io.sheets.constants import at_first_capture, left_out, sort_covariates
from bayescr.io.sheets.deaths import death_column, deaths_at_capture, doubt_deaths, settle_deaths
from bayescr.io.sheets.reuse import doubt_reuse
from bayescr.io.sheets.rows import Rows, usable_rows, used_columns, within_occasions
from bayescr.io.sheets.sheet import FieldSheet
from bayescr.io.sheets.tag_doubts import doubt_marks
from bayescr.io.sheets.tags import identities, one_animal_a_row
from bayescr.limits import check_limit

_MOST_VALUES = 20_000_000  # animals times occasions, beyond which a changing number is kept only if it is asked for


def _row_states(table: Table, state: str | None, options: ReadOptions) -> Coded:
    """The code of each row's state."""
    if not state:
        return np.ones(len(table.lines), np.int8), ("1",)
    labels = table.labels(state)
    codes_as_written = [symbol(text) for text in table.columns[state].texts]
    if has_tag_codes(codes_as_written):  # then -- is a state too
        known = [code if code in TAG_CODES or not is_missing(code) else None for code in codes_as_written]
        labels = pd.Categorical(np.array(known, object)[table.columns[state].codes])
    for label in labels.categories:
        if (label == "0" or (len(label) > 2 and says_no(label))) and options.missed is None:
            table.doubt(
                "code", f"{state} {label} was read as a state. If it means not caught, give missed=[{label!r}]."
            )
        elif label.casefold() in ("unknown", "unk", "undetermined") and options.unknown is None:
            table.doubt("code", f"{state} {label} was read as a state. If it was not recorded, give unknown={label!r}.")
    symbols = ["0 " if label == "0" else label for label in labels.categories]  # a state may be called 0
    symbols.append("?")  # a missing label has the code -1, and so the last symbol
    codes, states = state_codes(symbols, options.unknown, table.source)
    return codes[labels.codes], states


def _histories(sheet: FieldSheet, codes: NDArray, occasions: list[str], rule: str) -> NDArray:
    """Each animal's code on each occasion. Of two captures on one occasion, one with a state counts."""
    who, when = sheet.who, sheet.when
    y = np.zeros((sheet.n_animals, len(occasions)), np.int8)
    known = codes != UNKNOWN
    y[who[~known], when[~known]] = UNKNOWN
    y[who[known], when[known]] = codes[known]

    clash = known & (y[who, when] != codes)
    if clash.any() and rule != "error":
        rows = sheet.in_order if rule == "last" else sheet.in_order[::-1]  # of several rows, the one written last stays
        rows = rows[known[rows]]
        if rule == "commonest":
            n_alike = pd.Series(rows).groupby([who[rows], when[rows], codes[rows]]).transform("size")
            rows = rows[np.argsort(n_alike.to_numpy(), kind="stable")]
        y[who[rows], when[rows]] = codes[rows]
        sheet.table.notes.append(f"The {rule} state is used where an animal has two on one occasion.")
    else:
        sheet.table.reject(
            clash,
            "conflict",
            lambda row: (
                f"animal {sheet.tags[row]} is in two states on occasion {occasions[when[row]]}. "
                "Use shorter occasions, or choose with conflicts='first', 'last' or 'commonest'."
            ),
            related=lambda row: sheet.same_animal(row) & (when == when[row]),
        )

    n_repeats = len(who) - np.count_nonzero(y)
    if n_repeats:
        sheet.table.notes.append(f"Merged {n_repeats} repeat captures within an occasion.")
    return y


def _mark_unsampled(y: NDArray, sheet: FieldSheet, rows: Rows, tags: Column, when: NDArray) -> None:
    """Put dots where a roll call says that an animal was not looked for."""
    unsampled = rows.outcomes.unsampled & (when >= 0)
    if not unsampled.any():
        return
    animal_of_tag = np.full(len(tags.texts), -1)
    animal_of_tag[tags.codes[sheet.rows]] = sheet.who
    unsampled &= animal_of_tag[tags.codes] >= 0
    cells = animal_of_tag[tags.codes[unsampled]], when[unsampled]
    y[cells] = np.where(y[cells] == 0, UNSAMPLED, y[cells])


def _none_missed(y: NDArray) -> bool:
    """Whether no animal is missed after its first capture, though there were many chances."""
    caught = y != 0
    chances = y.shape[1] - 1 - caught.argmax(axis=1)
    return chances.sum() >= 4 and bool(np.all(caught.sum(axis=1) - 1 == chances))


def _means_by_occasion(sheet: FieldSheet, values: NDArray, n_occasions: int) -> NDArray:
    """Each animal's mean value on each occasion, or NaN."""
    known = np.isfinite(values)
    means = np.full((sheet.n_animals, n_occasions), np.nan)
    capture, cells = pd.factorize(np.ravel_multi_index((sheet.who[known], sheet.when[known]), means.shape))
    means.flat[cells] = np.bincount(capture, values[known]) / np.bincount(capture)
    return means


def _covariates_and_measurements(
    sheet: FieldSheet, used: list[str], n_occasions: int, options: ReadOptions
) -> tuple[dict[str, Values], tuple[str, ...], dict[str, NDArray]]:
    """Columns that stay the same for each animal, those of them that are groups, and numbers that change."""
    table = sheet.table
    measured = {name: table.name(name) for name in names_in(options.measurements, "measurements")}
    columns, groups = groups_and_covariates(table, options, [*used, *measured.values()])
    columns = {name: values for name, values in columns.items() if name not in measured}
    fixed = {*groups, *names_in(options.covariates, "covariates")}
    for name, column in columns.items():
        if options.age_column is not None and table.name(name) == table.name(options.age_column):
            columns[name] = at_first_capture(sheet, column)
        elif table.name(name) in map(table.name, options.varying_columns):
            fixed.add(name)
    found = sort_covariates(sheet, columns, fixed, options.conflicts)

    changing = dict(found.changing)
    if changing and sheet.n_animals * n_occasions > _MOST_VALUES:
        table.notes.append(f"{left_out(changing)} To model one, read it with measurements={next(iter(changing))!r}.")
        changing = {}
    if found.left_out:
        likeliest = min(found.left_out, key=lambda name: len(table.columns[table.name(name)].texts))
        table.notes.append(
            f"{left_out(found.left_out)} To model one, read it with state={likeliest!r}; to keep each animal's first "
            "value, give conflicts='first'."
        )
    changing |= {name: table.numbers(column, missing=True) for name, column in measured.items()}
    measurements = {name: _means_by_occasion(sheet, values, n_occasions) for name, values in changing.items()}
    return found.constant, groups, measurements


def from_capture_rows(table: Table, roles: CaptureRoles, options: ReadOptions) -> Histories:
    """Histories and intervals from captures."""
    state = table.find("state", options.state, headings.STATE)
    dead_column = death_column(table, options)
    rows = usable_rows(one_animal_a_row(table, roles.tag, options.tag_separator), roles.tag, roles.time, options, state)
    rows, schedule, intervals = field_timing(rows, roles.time, options)
    is_capture = within_occasions(rows, schedule.when, roles.time, options) & rows.outcomes.caught
    tags = identities(rows.table, roles.tag, options)
    every_row = rows.sheet(tags, schedule.when)
    sheet = every_row.take(is_capture)
    n_occasions = len(schedule.labels)
    check_limit("occasions", n_occasions, "Pool them with by='week', 'month' or 'year'.")
    pool = "Pool the occasions with by='week', 'month' or 'year'."
    check_limit("records times occasions", sheet.n_animals * n_occasions, pool)

    years = rows.years(options)
    doubt_marks(sheet.table, roles.tag, options)
    doubt_reuse(sheet, roles.tag, options, None if years is None else years[sheet.rows])
    dead = deaths_at_capture(every_row, sheet, dead_column, options)
    sheet, dead = settle_deaths(sheet, dead, dead_column, options.after_death)
    codes, states = _row_states(sheet.table, state, options)
    y = _histories(sheet, codes, schedule.labels, options.conflicts)

    used = [*used_columns(roles.tag, roles.time, rows, options), *filter(None, [state, dead_column])]
    used += [rows.table.name(name) for name in names_in(options.primary, "primary") if name not in roles.tag.parts]
    unused = [name for name in sheet.table.columns if name not in used]
    doubt_roll_call(sheet.table, options, unused, _none_missed(y))
    doubt_deaths(sheet.table, options, unused)
    doubt_species(sheet.table, options, names_in(options.groups, "groups"))
    _mark_unsampled(y, sheet, rows, tags, schedule.when)

    covariates, groups, measurements = _covariates_and_measurements(sheet, used, n_occasions, options)
    _, first_rows = np.unique(sheet.who, return_index=True)
    records = Records(
        source=table.source,
        y=y,
        counts=np.ones(sheet.n_animals),
        ids=np.char.add("animal ", sheet.tags.texts.astype(str)),
        lines=sheet.table.lines[first_rows],
        occasions=schedule.labels,
        intervals=intervals,
        lost=np.isfinite(sheet.first_occasions(dead)),
        covariates=covariates,
        groups=groups,
        measurements=measurements,
        states=states,
    )
    return checked_histories(records, table.notes, options.problems)
