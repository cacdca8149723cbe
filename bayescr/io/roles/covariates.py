"""The columns that have no other role are groups and covariates."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.io.columns.table import Table, Values
from bayescr.io.columns.values import key
from bayescr.io.options import Names, ReadOptions, names_in


def _with_levels(labels: pd.Categorical, levels: Sequence[str], name: str, source: str) -> pd.Categorical:
    """A group's labels, in the spelling and order of groups=."""
    spelled = {key(level): str(level) for level in levels}
    renamed = [spelled.get(key(label), label) for label in labels.categories]
    if set(renamed) - set(spelled.values()) or len(set(renamed)) < len(renamed):
        raise DataError(f"{source}: {name} has the labels {listing(renamed)}, but groups= lists {listing(levels)}.")
    return labels.rename_categories(renamed).set_categories(list(spelled.values()))


def groups_and_covariates(
    table: Table, options: ReadOptions, used: Iterable[str | None]
) -> tuple[dict[str, Values], tuple[str, ...]]:
    """The groups and covariates, under the names that the user typed, and the names of the groups."""
    groups = names_in(options.groups, "groups")
    columns = {name: table.labels(table.name(name)) for name in groups}
    if isinstance(options.groups, Mapping):
        for name, levels in options.groups.items():
            columns[name] = _with_levels(columns[name], levels, name, table.source)

    if options.covariates is None:
        taken = {*used, *map(table.name, groups)}
        others = [name for name in table.columns if name not in taken]
    else:
        others = names_in(options.covariates, "covariates")
        taken = set(map(table.name, [*others, *groups]))
        with_roles = [*options.varying_columns, *filter(None, [options.age_column])]
        others += [name for name in dict.fromkeys(map(table.name, with_roles)) if name not in taken]
    covariates = {name: table.covariate(table.name(name)) for name in others if name not in columns}
    return columns | covariates, tuple(groups)


def covariate_table(table: Table, columns: list[str], names: Names, comment: list[str], argument: str) -> pd.DataFrame:
    """Covariates, named by the header, the argument, a comment above the table, or else V1, V2."""
    if names is not None:
        present = {key(column) for column in columns}
        if table.headed and all(key(name) in present for name in names):
            columns = [table.name(name) for name in names]
        if len(names) != len(columns):
            raise DataError(f"{table.source} has {len(columns)} covariates, but {argument}= names {len(names)}.")
    elif table.headed:
        names = columns
    elif len(comment) == len(table.columns):
        names = comment[-len(columns) :]
    else:
        names = [f"V{i + 1}" for i in range(len(columns))]
    covariates = {name: table.covariate(column) for name, column in zip(names, columns)}
    return pd.DataFrame(covariates, index=range(len(table.lines)))
