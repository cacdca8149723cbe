"""Deaths and removals in a field sheet, and captures after them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key
from bayescr.io.options import Options, column_and_values
from bayescr.io.roles import headings
from bayescr.io.sheets.captures import holds_any, one_spelling, says_no
from bayescr.io.sheets.sheet import FieldSheet

_DEATHS = {"dead", "died", "killed", "deceased", "mortality", "euthanised", "euthanized", "founddead", "deadintrap"}
_DEAD = {"1", "true", "t", "yes", "y", "x", "dead", "died", "lost", "removed", "killed"}
_ALIVE = {"0", "false", "f", "no", "n", "alive", "live", "released", "ok", ""}
_NOT_FOUND = {"missing", "unknown", "censored", "notheard", "notfound", "nosignal", "lostsignal", "signallost", "lost"}


def death_column(table: Table, options: Options) -> str | None:
    """The column that says which captures ended in a death or a removal."""
    choice, _ = column_and_values(options.dead, "dead")
    return table.find("dead", choice, headings.DEAD)


def _deaths_in_words(column: Column) -> list[str]:
    return [text for text in column.texts if key(text) in _DEATHS] if len(column.texts) < 100 else []


def doubt_deaths(table: Table, options: Options, unused: list[str]) -> None:
    """Note deaths in a column that is not read as the one of deaths."""
    if options.dead is not None:
        return
    for name in unused:
        column = table.columns[name]
        words = _deaths_in_words(column)
        if table.heading(name) in (*headings.DEAD, "mortality", "mort", "trapdeath", "killed"):
            words = [text for text in column.texts if one_spelling(text) in _DEAD]
        if table.heading(name) in ("alive", "survived", "released"):
            words = [text for text in column.texts if says_no(text)]
        if words:
            note = f"{name} is {listing(map(repr, words))}, but the animal was read as released alive. If it was not, "
            table.doubt("death", f"{note}give dead=({name!r}, {words}).", column.where(words.__contains__))


def _doubt_fates(table: Table, name: str, alive: NDArray) -> None:
    """Note rows read as alive that say the animal was not found, or say nothing where others say "alive"."""
    column = table.columns[name]
    says_alive = any(key(text) in ("alive", "live") for text in column.texts)
    unsure = alive & column.where(lambda text: key(text) in _NOT_FOUND or (says_alive and is_missing(text)))
    if unsure.any():
        note = (
            f"{name} is {column[unsure.argmax()]!r}, and the animal was read as seen alive then. If it was not found, "
        )
        table.doubt("death", f"{note}leave such rows out, or name a column that says so in caught=.", unsure)


def dead_rows(table: Table, name: str | None, options: Options, captures: NDArray | bool = True) -> NDArray:
    """Whether each row's animal died or was removed. Only the rows that are `captures` must say so plainly."""
    if not name:
        return np.zeros(len(table.lines), bool)
    column = table.columns[name]
    _, values = column_and_values(options.dead, "dead")
    if values is not None:
        dead = holds_any(table, name, values, "dead")
        unlisted = ~dead & captures & column.where(_deaths_in_words(column).__contains__)
        if unlisted.any():
            note = f"{name} is {column[unlisted.argmax()]!r}, which dead= does not list, so it was read as released."
            table.doubt("death", note, unlisted)
        _doubt_fates(table, name, ~dead & captures)
        return dead

    present = [text for text in column.texts if not is_missing(text)]
    likely = [text for text in present if key(text) in _DEATHS] or ["dead"]
    table.reject(
        column.where(lambda text: one_spelling(text) not in _DEAD | _ALIVE) & captures,
        "code",
        lambda row: (
            f"{name} is {column[row]!r}, which is not plainly dead or alive. Of {listing(map(repr, present))}, list "
            f"those that mean death, as in dead=({name!r}, {likely}); or give dead=False if it does not record deaths."
        ),
    )
    dead = column.where(lambda text: one_spelling(text) in _DEAD)
    _doubt_fates(table, name, ~dead & captures)
    return dead


def deaths_at_capture(every_row: FieldSheet, captures: FieldSheet, name: str | None, options: Options) -> NDArray:
    """Whether each of the `captures` ended in a death. One on a row that is no capture is noted, and not used."""
    table = every_row.table
    is_capture = np.zeros(len(every_row.who), bool)
    is_capture[captures.rows] = True
    dead = dead_rows(table, name, options, is_capture)
    found_dead = dead & ~is_capture & (every_row.when >= 0) & np.isin(every_row.who, every_row.who[is_capture])
    if found_dead.any():
        table.notes.append(
            f"{name} marks deaths on rows that are not captures ({table.places(found_dead)}). Those are not used, "
            "since models of live captures estimate such deaths."
        )
        late = _after_death(every_row, found_dead) & is_capture
        if late.any():
            table.doubt("after death", f"the animal is caught after a row in which {name} marks its death.", late)
    return dead[captures.rows]


def _after_death(sheet: FieldSheet, dead: NDArray) -> NDArray:
    """The rows on a later occasion than their animal's first death."""
    return sheet.when > sheet.first_occasions(dead)[sheet.who]


def _as_new_animals(sheet: FieldSheet, dead: NDArray, late: NDArray) -> tuple[FieldSheet, NDArray]:
    """The sheet in which a tag passes to a new animal after each death, and its rows' deaths.

    A death on the very next capture of a tag, which is then caught yet again, only repeats the record of the first.
    """
    rows = np.flatnonzero(np.isin(sheet.who, sheet.who[late]))
    captures = pd.MultiIndex.from_arrays([sheet.who[rows], sheet.when[rows]])
    marked = pd.Series(dead[rows], captures).groupby(level=[0, 1]).max()
    by_tag = marked.groupby(level=0)
    is_last = by_tag.cumcount(ascending=False) == 0
    died = marked & (is_last | ~by_tag.shift(fill_value=False))

    earlier_deaths = np.zeros(len(dead), int)
    earlier_deaths[rows] = (died.groupby(level=0).cumsum() - died.astype(int))[captures]
    suffixes = ["", *(f" ({life + 1})" for life in range(1, earlier_deaths.max() + 1))]
    tags = Column.joined([sheet.tags, Column(earlier_deaths, np.array(suffixes, object))], "")
    dead = dead.copy()
    dead[rows] &= died[captures].to_numpy()
    return replace(sheet, tags=tags), dead


def settle_deaths(sheet: FieldSheet, dead: NDArray, column: str | None, rule: str) -> tuple[FieldSheet, NDArray]:
    """The sheet, and its rows' deaths, once captures after a death are refused, dropped or given to new animals.

    `column` is that of the deaths, or None where a negative occasion marks them.
    """
    late = _after_death(sheet, dead) if dead.any() else dead
    if not late.any():
        return sheet, dead
    table = sheet.table
    said_by = column or "the sign of its occasion"
    n_animals = len(np.unique(sheet.who[late]))
    found = f"{late.sum():,} captures of {n_animals:,} animals after their deaths ({table.places(late)})"
    if dead[np.isin(sheet.who, sheet.who[late])].all() and n_animals > 1 and rule != "error":
        table.doubt(
            "death",
            f"Every capture of those animals is marked dead, so {said_by} may give the animal's fate in the end, and "
            "not at that capture. If so, give dead=False.",
        )

    if rule == "new":
        table.notes.append(f"Read {found} as new animals with the same tags.")
        return _as_new_animals(sheet, dead, late)
    if rule == "drop":
        table.notes.append(f"Dropped {found}.")
    else:
        table.reject(
            late,
            "after death",
            lambda row: (
                f"animal {sheet.tags[row]} is caught after its death. Correct the tag, the date or {said_by}; or give "
                "after_death='drop' to leave such captures out, or 'new' if the tag passed to another animal."
            ),
            related=(lambda row: sheet.same_animal(row) & (late | dead)) if column else None,
        )
    return sheet.take(~late), dead[~late]
