"""E-SURGE's headed format, in which each column's name gives its type."""

import re

import numpy as np

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table, Values
from bayescr.io.formats.groups import group_table, split_by_group
from bayescr.io.formats.inp import without_comments
from bayescr.io.options import Groups, ReadOptions
from bayescr.io.problems import Problems, reject_line
from bayescr.io.records.codes import from_occasion_columns
from bayescr.io.records.histories import Records, checked_histories, with_checked_codes

_HEADER = re.compile(r"^[ \t\"]*H:\S*?[ \t;,\"]+H:", re.I | re.M)


def is_esurge(text: str) -> bool:
    """Whether a text has E-SURGE's header."""
    return _HEADER.search(text[:200_000]) is not None


def _table(text: str, source: str, notes: list[str], problems: Problems | None) -> tuple[Table, list[str]]:
    """The table, and its headings as they are written. They may repeat, so its columns are numbered too."""
    text = without_comments(text, source)
    found = _HEADER.search(text)
    if not found:
        raise DataError(f"{source} has its header (H: H: ... S:) inside a comment. Move it out.")
    top = text.count("\n", 0, found.start())
    separator = r"[\s;,]+" if re.search(r",\W*H:", found[0], re.I) else r"[\s;]+"
    rows = {}
    for line, content in enumerate(text.split("\n")[top:], start=top + 1):
        if content.strip(' \t;,"'):
            rows[line] = re.split(separator, content.replace('"', "").strip(" \t;,"))
    header = rows.pop(min(rows))
    for line, cells in list(rows.items()):
        if len(cells) != len(header):
            fault = f"there are {len(cells)} values, but the header has {len(header)}. Correct the line."
            reject_line(problems, source, line, "record", fault)
            del rows[line]
    if not rows:
        raise DataError(f"{source} has no records.")
    columns = {}
    for position, heading in enumerate(header):
        cells = [row[position] for row in rows.values()]
        columns[f"{heading} (column {position + 1})"] = Column.of(np.array(cells, object))
    return Table(columns, np.array(list(rows)), source, notes, problems=problems), header


def _columns_by_type(table: Table, header: list[str]) -> dict[str, list[str]]:
    by_type: dict[str, list[str]] = {"H": [], "S": [], "RC": [], "COV": [], "$COV": []}
    for heading, column in zip(header, table.columns):
        prefix = heading.split(":")[0].upper()
        if prefix not in by_type:
            raise DataError(f"{table.source}: the heading {heading!r} must start with H:, S:, RC:, COV: or $COV:.")
        by_type[prefix].append(column)
    return by_type


def _covariate_name(column: str) -> str:
    """The name in a column such as 'COV:mass (column 7)'."""
    return column.split(":", 1)[-1].split()[0]


def _grouping_covariates(groups: Groups, covariates: dict[str, Values]) -> list[str]:
    """The covariates that groups= names. There are none if it labels the S: columns instead."""
    names = [groups] if isinstance(groups, str) else groups
    if isinstance(names, list | tuple) and set(names) <= set(covariates):
        return list(names)
    return []


def read_esurge(text: str, source: str, options: ReadOptions, notes: list[str]) -> Histories:
    """H: is an occasion, S: a count, RC: is -1 for a loss on capture, COV: a number and $COV: a label."""
    table, header = _table(text, source, notes, options.problems)
    columns = _columns_by_type(table, header)
    y, states = from_occasion_columns(table, columns["H"], options)
    counts = np.column_stack([table.numbers(name) for name in columns["S"]]) if columns["S"] else np.ones((len(y), 1))
    covariates: dict[str, Values] = {}
    for name in columns["COV"]:
        covariates[_covariate_name(name)] = table.numbers(name, missing=True)
    for name in columns["$COV"]:
        covariates[_covariate_name(name)] = table.labels(name)
    lost = np.zeros(len(y), bool)
    for name in columns["RC"]:
        lost |= table.numbers(name) < 0

    counts = np.nan_to_num(counts)  # an audit goes on past a count that is no number
    n_groups = counts.shape[1]
    grouping = _grouping_covariates(options.groups, covariates)
    groups = group_table(n_groups if options.groups is None or grouping else options.groups)
    if len(groups) != n_groups:
        raise DataError(f"{source} has {n_groups} S: columns, but groups= names {len(groups)} groups.")
    records = Records(
        source=source,
        y=y,
        counts=counts,
        ids=np.char.add("line ", table.lines.astype(str)),
        lines=table.lines,
        occasions=options.occasion_labels,
        intervals=options.intervals,
        lost=lost,
        covariates=covariates,
        states=states,
    )
    records = with_checked_codes(split_by_group(records, groups), columns["H"], options, notes)
    data = checked_histories(records, notes, options.problems)
    return data.grouped(*data.groups, *grouping) if grouping else data
