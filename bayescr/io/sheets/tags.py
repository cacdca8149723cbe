"""Who each row is: rows with no tag, tags that differ in case, and several columns as one identity."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number_with_either_mark
from bayescr.io.options import Options, codes_in
from bayescr.io.roles.tags import TagRoles
from bayescr.io.sheets.sheet import settle

_PADDING = re.compile(r"^0+(?=\d)|\.0$| ", re.M)
_UNTAGGED = {"untagged", "unmarked", "notag", "unknown", "unringed", "unbanded"}


def _is_untagged(text: str) -> bool:
    return is_missing(text) or (len(text) > 4 and not text[-1].isdigit() and key(text) in _UNTAGGED)


def _spelled(text: str) -> str:
    """A tag in lower case. One that a spreadsheet wrote as a number, such as 0.0 or 9.85E+14, is spelled out."""
    if "." in text or "+" in text or "," in text:
        value = number_with_either_mark(text)
        if np.isfinite(value) and value == round(value):
            return f"{value:.0f}"
    return text.casefold()


def _placeholders(table: Table, marks: tuple[str, ...], no_tag: list[str]) -> dict[str, NDArray]:
    """For each mark, whether each row has one that no_tag= lists."""
    found = {name: np.zeros(len(table.lines), bool) for name in marks}
    unmet = {_spelled(value): value for value in no_tag}
    wanted = set(unmet)
    for name in marks if wanted else []:
        column = table.columns[name]
        listed = column.where(lambda text: _spelled(text) in wanted)
        for text in pd.unique(column[listed]):
            unmet.pop(_spelled(text), None)
        found[name] = listed
    if unmet:
        table.notes.append(f"no_tag= lists {listing(map(repr, unmet.values()))}, which no {listing(marks)} is.")
    return found


def tagged_rows(table: Table, roles: TagRoles, options: Options, caught: NDArray) -> NDArray:
    """The rows that remain once captures with no tag are refused or dropped."""
    parts = [name for name in roles.parts if name in table.columns]
    empty = {name: table.columns[name].where(_is_untagged) for name in parts}
    if options.blank == "mark" or options.any_tag:
        no_mark = np.all([empty[name] for name in roles.marks], axis=0)
        empty = {name: no_mark if name in roles.marks else rows for name, rows in empty.items()}
    missing = np.any(list(empty.values()), axis=0) & caught
    listed = _placeholders(table, roles.marks, codes_in(options.no_tag))
    if options.any_tag:
        placeholder = np.all([own | table.columns[name].where(_is_untagged) for name, own in listed.items()], axis=0)
    else:
        placeholder = np.any(list(listed.values()), axis=0)
    placeholder &= caught & ~missing
    untagged = missing | placeholder
    if untagged[caught].all() and (len(roles.marks) == 1 or options.untagged == "drop"):
        raise DataError(f"{table.source}: no capture has a tag in {listing(roles.marks)}. Name others with animal=.")

    names = " or ".join(name for name in parts if (empty[name] & caught).any()) or listing(roles.marks)
    what = "is missing" if missing.any() else "is a placeholder"
    fault = f"{names} {what} (untagged). Fill it in, or give untagged='drop' to leave such rows out."
    if len(roles.marks) > 1 and options.blank != "mark" and not options.any_tag:
        fault += " If one tag is enough, give any_tag=True; if an empty part is part of the mark, blank='mark'."
    return settle(table, untagged, options.untagged, "no tag", fault, dropped="untagged rows")


def without_padding(tags: NDArray) -> list[str]:
    """Tags without leading zeros, spaces, or the .0 that a spreadsheet adds."""
    return _PADDING.sub("", "\n".join(tags)).split("\n")


def _sharing(column: Column, folded: Column) -> NDArray:
    """The rows whose tag is one of several that are folded into one."""
    return pd.Series(column.codes).groupby(folded.codes).transform("nunique").to_numpy() > 1


def _merged(table: Table, column: Column, spelled: list[str], what: str) -> Column:
    """The tags in a plainer spelling, if that makes any equal."""
    folded = column.recoded(spelled)
    if len(folded.texts) == len(column.texts):
        return column
    table.notes.append(f"Tags that differ only in {what} were merged ({table.places(_sharing(column, folded))}).")
    return folded


def _in_one_case(table: Table, column: Column, tag_case: str | None, refuse: bool) -> Column:
    """A column of tags. Those that differ only in case are refused (or else noted), merged or kept."""
    upper = [text.upper() for text in column.texts]
    if tag_case == "keep" or upper == column.texts.tolist():
        return column
    if tag_case == "ignore":
        return _merged(table, column, upper, "case")
    folded = column.recoded(upper)
    if len(folded.texts) == len(column.texts):
        return column

    clash = _sharing(column, folded)
    spellings = pd.Series(column[clash]).groupby(folded.codes[clash]).unique()

    def explain(row: int) -> str:
        return (
            f"the tags {listing(spellings[folded.codes[row]])} differ only in case. "
            "Give tag_case='ignore' if they are one animal, or tag_case='keep'."
        )

    if refuse:
        table.reject(clash, "tag case", explain, related=lambda row: folded.codes == folded.codes[row])
    else:
        table.doubt("tag case", explain(int(clash.argmax())), clash)
    return column


def _as_labels(table: Table, name: str) -> Column:
    """A column such as a site, in which case and spaces make no difference."""
    labels = table.labels(name)
    return Column(labels.codes, np.array([*labels.categories, ""], object)).recoded()


def _linked(table: Table, marks: list[Column], contexts: list[Column], options: Options) -> Column:
    """Each row's animal, where rows that share any tag are one. It goes by the first of its tags."""
    n_rows = len(table.lines)
    placeholders = set(map(_spelled, codes_in(options.no_tag)))
    rows = []
    tags = []
    for mark in marks:
        own = np.flatnonzero(~mark.where(lambda text: _is_untagged(text) or _spelled(text) in placeholders))
        rows.append(own)
        tags.append(Column.joined([*contexts, mark], " ")[own])
    codes, distinct = pd.factorize(np.concatenate(tags))
    size = n_rows + len(distinct)  # a graph in which each row is joined to its tags
    graph = coo_array((np.ones(len(codes)), (np.concatenate(rows), n_rows + codes)), shape=(size, size))
    n_animals, animal = connected_components(graph, directed=False)
    names = np.full(n_animals, "", object)
    names[animal[n_rows:][::-1]] = distinct[::-1]  # the one written last stays
    table.notes.append(f"Rows that share any tag are one animal. One has {np.bincount(animal[n_rows:]).max()} tags.")
    return Column(animal[:n_rows], names).take(slice(None))


def identities(table: Table, roles: TagRoles, options: Options, refuse_case: bool = True) -> Column:
    """Each row's animal. The parts of an identity are joined by a space."""
    parts = {}
    for name in roles.parts:
        if name not in roles.marks:
            parts[name] = _as_labels(table, name)
            continue
        column = _in_one_case(table, table.columns[name], options.tag_case, refuse_case)
        if options.tag_zeros == "ignore":
            column = _merged(table, column, without_padding(column.texts), "zeros or spaces")
        if options.blank == "mark":
            column = column.recoded(["-" if is_missing(text) else text for text in column.texts])
        parts[name] = column
    if options.any_tag:
        contexts = [column for name, column in parts.items() if name not in roles.marks]
        return _linked(table, [parts[name] for name in roles.marks], contexts, options)
    return Column.joined(list(parts.values()), " ")


def one_animal_a_row(table: Table, roles: TagRoles, separator: str | None) -> Table:
    """The table with a row for each of the animals that tag_separator= divides a cell into."""
    if not separator:
        return table
    name = roles.marks[0]
    tags = pd.Series(table.columns[name][:]).str.split(separator, regex=False).explode()
    rows = tags.index.to_numpy()
    columns = {heading: column.take(rows) for heading, column in table.columns.items()}
    columns[name] = Column.of(tags.to_numpy(object))
    table.notes.append(
        f"Cells with several tags, divided by {separator!r}, gave {len(rows) - len(table.lines):,} more rows."
    )
    return replace(table, columns=columns, lines=table.lines[rows])


def name_animals(table: Table, roles: TagRoles) -> None:
    """Tell an audit whose each line is."""
    if table.problems is not None:
        parts = [table.columns[name] for name in roles.parts if name in table.columns]
        lines, rows = np.unique(table.lines, return_index=True)
        table.problems.name_animals(table.source, lines, Column.joined(parts, " ")[rows])
