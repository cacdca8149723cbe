"""Write data for MARK, and tables for spreadsheets."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.animals import is_factor
from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import as_text
from bayescr.io.text import FilePath


class InpArguments(TypedDict, total=False):
    """The arguments with which `read` gives back the data in an `.inp` file."""

    groups: dict[str, list[str]] | None
    covariates: list[str] | None
    intervals: list[float]
    occasions: list[str]
    live_dead: bool
    varying: dict[str, list[str]]
    initial_age: str


def _comment(text: str) -> str:
    return "/* " + text.replace("*/", "* /").replace("/*", "/ *") + " */"


def distinct(names: Sequence[str], keep: Sequence[bool], filler: str = "_") -> list[str]:
    """The names, with a number after any that repeats another. Those to `keep` have the first claim."""
    result = list(names)
    exact = set()
    waiting = []
    for i, name in enumerate(names):
        if keep[i] and name not in exact:
            exact.add(name)
        else:
            waiting.append(i)
    taken = {name.casefold() for name in exact}
    for i in waiting:
        suffix = 2
        while result[i].casefold() in taken:
            result[i] = f"{names[i]}{filler}{suffix}"
            suffix += 1
        taken.add(result[i].casefold())
    return result


def _as_numbers(data: Histories) -> dict[str, pd.Series]:
    """The covariates, with one 0/1 column for each level of a factor after its first."""
    names = list(data.groups)
    own = [True] * len(names)  # whether each name is the user's own
    columns = []
    for name, values in data.covariates.drop(columns=names).items():
        if is_factor(values):
            for level in values.cat.categories[1:]:
                names.append(f"{name}_{level}")
                own.append(False)
                columns.append((values == level).astype(float).where(values.notna()))
        else:
            names.append(str(name))
            own.append(True)
            columns.append(values)
    return dict(zip(distinct(names, own)[len(data.groups) :], columns))


def _add_ages_and_varying(data: Histories, numbers: dict[str, pd.Series], arguments: InpArguments) -> None:
    """Put the initial ages and the varying covariates among the numbers, with the arguments that read them back."""

    def added(name: str, values: ArrayLike) -> str:
        taken = [*data.groups, *numbers]
        name = distinct([*taken, name], [True] * len(taken) + [False])[-1]
        numbers[name] = pd.Series(values)
        return name

    if data.initial_age is not None:
        arguments["initial_age"] = added("initial_age", data.initial_age)
    for name, covariate in data.varying.items():
        if covariate.levels is not None:
            raise DataError(f"An .inp file holds only numbers, and {name} is text. Use data.to_frame().")
        columns = [added(title, values) for title, values in covariate.columns(name).items()]
        arguments.setdefault("varying", {})[name] = columns


def _counts_by_group(data: Histories, groups: dict[str, list[str]]) -> NDArray:
    """Each record's count in its group's column, negative for losses on capture, and 0 in the other columns."""
    every_group = list(itertools.product(*groups.values()))
    group_of_record, labels = data.grouping
    column_of_group = np.array([every_group.index(label) for label in labels])
    counts = np.zeros((len(data.counts), len(every_group)))
    counts[np.arange(len(counts)), column_of_group[group_of_record]] = np.where(data.lost, -data.counts, data.counts)
    return counts


def write_inp(data: Histories, path: FilePath) -> InpArguments:
    """Write a MARK `.inp` file, and return the arguments with which `read` gives the data back.

    MARK takes only numbers as covariates, so a text covariate becomes one 0/1 column for each level
    after the first. A comment at the top names the groups and covariates.
    """
    if data.kind not in ("histories", "recoveries", "m-array", "removals"):
        raise DataError(f"{data.source} holds no histories to write.")
    if any(len(state) > 1 for state in data.states) or np.any(data.y == UNKNOWN) or data.measurements:
        raise DataError(
            "An .inp file cannot hold states of several characters, unknown states or changing covariates. "
            "Use data.to_frame()."
        )
    unfit = [state for state in data.states if not (state.isascii() and state.isalnum()) or state == "0"]
    if unfit:
        raise DataError(f"In an .inp file a state is a letter or a digit from 1 to 9. Rename {listing(unfit)}.")

    groups = {name: list(data.covariates[name].cat.categories) for name in data.groups}
    counts = _counts_by_group(data, groups)
    numbers = _as_numbers(data)
    arguments = InpArguments(groups=groups or None)
    _add_ages_and_varying(data, numbers, arguments)
    arguments["covariates"] = list(numbers) or None
    arguments["intervals"] = data.intervals.tolist()
    arguments["occasions"] = list(data.occasions)

    lines = [_comment(f"{key}: {value}") for key, value in arguments.items() if value]
    if data.kind == "recoveries":
        lines.append(_comment("live-dead pairs (LDLD)"))
        arguments["live_dead"] = True
    elif data.only_live:
        arguments["live_dead"] = False
    for history, row in zip(data.strings(), np.column_stack([counts, *numbers.values()])):
        values = " ".join(as_text(value) or "." for value in row)
        lines.append(f"{history} {values};")
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    gaps = [name for name, column in numbers.items() if column.isna().any()]
    if gaps:
        warnings.warn(
            f"MARK does not accept missing covariates, and {listing(gaps)} has some, written as '.'. "
            "For MARK, fill them in or leave those animals out.",
            stacklevel=2,
        )
    return arguments


def write_csv(table: pd.DataFrame, path: FilePath, index: bool = True) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def safe(cell: object) -> object:
        if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + cell
        return cell

    table.astype(object).map(safe).rename(index=safe, columns=safe).to_csv(path, index=index)
