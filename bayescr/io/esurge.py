"""E-SURGE's headed format, in which each column's name gives its type."""

import re
from typing import Any

import numpy as np

from bayescr.encounters.histories import Histories
from bayescr.errors import DataError
from bayescr.io.grid import Column
from bayescr.io.inp import by_group, group_table, without_comments
from bayescr.io.table import Table
from bayescr.io.wide import history_columns

HEADER = re.compile(r"^[ \t\"]*H:\S*?[ \t;,\"]+H:", re.I | re.M)


def read_esurge(text: str, source: str, groups: Any, unknown: str | None, notes: list[str], **rest: Any) -> Histories:
    """H: is an occasion, S: a count, RC: is -1 for a loss on capture, COV: a number and $COV: a label."""
    text = without_comments(text, source)
    found = HEADER.search(text)
    if not found:
        raise DataError(f"{source} has its header (H: H: ... S:) inside a comment. Move it out.")
    top = text.count("\n", 0, found.start())
    separator = r"[\s;,]+" if re.search(r",\W*H:", found[0], re.I) else r"[\s;]+"
    rows = [
        (i + 1, re.split(separator, line.replace('"', "").strip(" \t;,")))
        for i, line in enumerate(text.split("\n"))
        if i >= top and line.strip(' \t;,"')
    ]
    (_, header), *records = rows
    for line, cells in records:
        if len(cells) != len(header):
            raise DataError(
                f"{source}, line {line}: there are {len(cells)} values, but the header has {len(header)}. "
                "Correct the line."
            )
    if not records:
        raise DataError(f"{source} has no records.")
    columns = {
        f"{name} (column {i + 1})": Column.of(np.array(cells, object))
        for i, (name, *cells) in enumerate(zip(header, *(r[1] for r in records)))
    }
    table = Table(columns, np.array([line for line, _ in records]), source, notes)
    kinds: dict[str, list[str]] = {kind: [] for kind in ("H", "S", "RC", "COV", "$COV")}
    for name, column in zip(header, columns):
        if name.split(":")[0].upper() not in kinds:
            raise DataError(f"{source}: the heading {name!r} must start with H:, S:, RC:, COV: or $COV:.")
        kinds[name.split(":")[0].upper()].append(column)
    y, states = history_columns(table, kinds["H"], unknown, None)
    counts = np.column_stack([table.numbers(name) for name in kinds["S"]] or [np.ones(len(y))])
    covariates = {
        name.split(":", 1)[-1].split()[0]: table.labels(name)
        if name in kinds["$COV"]
        else table.numbers(name, missing=True)
        for name in kinds["COV"] + kinds["$COV"]
    }
    lost = np.any([table.numbers(name) < 0 for name in kinds["RC"]] or [np.zeros(len(y), bool)], axis=0)
    named = [groups] if isinstance(groups, str) else list(groups) if isinstance(groups, list | tuple) else []
    by_covariate = bool(named) and set(named) <= set(covariates)
    table_of_groups = group_table(counts.shape[1] if groups is None or by_covariate else groups)
    if len(table_of_groups) != counts.shape[1]:
        raise DataError(f"{source} has {counts.shape[1]} S: columns, but groups= names {len(table_of_groups)} groups.")
    ids = np.char.add("line ", table.lines.astype(str))
    data = by_group(
        y, counts, ids, covariates, table_of_groups, source=source, notes=notes, states=states, lost=lost, **rest
    )
    return data.grouped(*data.groups, *named) if by_covariate else data
