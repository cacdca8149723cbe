"""Write data for MARK and secr, and tables for spreadsheets."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.encounters.animals import is_factor
from bayescr.encounters.histories import UNKNOWN, Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import DataError
from bayescr.io.grid import Number, as_text

FilePath = str | os.PathLike[str]


def _comment(text: str) -> str:
    return "/* " + text.replace("*/", "* /").replace("/*", "/ *") + " */"


def write_inp(data: Histories, path: FilePath) -> dict[str, Any]:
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
    groups = {name: list(data.covariates[name].cat.categories) for name in data.groups}
    labels = list(itertools.product(*groups.values()))
    column = np.array([labels.index(label) for label in data._grouping[1]])[data._grouping[0]]
    counts = np.where(data.lost, -data.counts, data.counts)[:, None] * (column[:, None] == np.arange(len(labels)))
    numbers: dict[str, pd.Series] = {}
    for name in (name for name in data.covariates if name not in groups):
        x = data.covariates[name]
        numbers |= (
            {f"{name}_{k}": (x == k).astype(float).where(x.notna()) for k in x.cat.categories[1:]}
            if is_factor(x)
            else {name: x}
        )
    arguments: dict[str, Any] = {"groups": groups or None, "covariates": list(numbers) or None}
    if data.kind != "recoveries":
        arguments |= {"intervals": data.intervals.tolist(), "occasions": list(data.occasions)}
    values = np.column_stack([counts, *numbers.values()])
    lines = [_comment(f"{key}: {value}") for key, value in arguments.items() if value]
    lines += [f"{history} {' '.join(as_text(x) or '.' for x in row)};" for history, row in zip(data.strings(), values)]
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return arguments


def _line(cells: Sequence[Any]) -> str:
    """A number such as 1.234 gets another zero, so that its point cannot be taken to mark thousands."""
    texts = (t + "0" * bool(isinstance(t, Number) and re.search(r"\.\d{3}$", t)) for t in map(as_text, cells))
    return " ".join(re.sub(r"[\s,;|\"]|^[#/]", "_", text) or "NA" for text in texts)


def write_secr(data: SpatialCaptures, captures: FilePath, traps: FilePath | Sequence[FilePath]) -> None:
    """Write secr's capture and trap files. Sessions with different layouts need a list of trap files.

    Spaces and separators in names become underscores.
    """
    paths = [traps] * len(data.surveys) if isinstance(traps, str | os.PathLike) else list(traps)
    layouts = []
    for survey in data.surveys:
        names, packed = list(survey.covariates), np.isin(survey.effort, [0, 1]).all()
        rows = [
            _line([name, *xy, *(["".join(map(as_text, effort))] if packed else effort)])
            + (" / " + _line(extra) if names else "")
            for name, xy, effort, extra in zip(
                survey.detectors, survey.xy, survey.effort, survey.covariates.to_numpy(object)
            )
        ]
        usage = ["usage"] * (1 if packed else survey.effort.shape[1])
        layouts.append(
            "\n".join([f"# {_line(['Detector', 'x', 'y', *usage])}" + f" / {_line(names)}" * bool(names), *rows]) + "\n"
        )
    if len(paths) != len(layouts) or len(set(zip(map(str, paths), layouts))) > len(set(map(str, paths))):
        raise DataError(
            f"The {len(layouts)} sessions have different layouts or usage. Give a list of {len(layouts)} trap files."
        )
    table = data.covariates.drop(columns="session", errors="ignore")
    lines = ["# " + _line(["Session", "ID", "Occasion", "Detector", *table])]
    for r, extra in enumerate(table.to_numpy(object)):
        survey = data.surveys[data.session[r]]
        if not data.counts[r]:
            lines.append(_line([survey.name, "NONE", survey.effort.shape[1], 0, *extra]))
        for t, k, count in data.by_record[r]:
            lines += [
                _line([survey.name, data.ids[r], -t - 1 if t == data.death[r] else t + 1, survey.detectors[k], *extra])
            ] * count
    for path, text in [*zip(paths, layouts), (captures, "\n".join(lines) + "\n")]:
        Path(path).write_text(text, encoding="utf-8")


def write_csv(table: pd.DataFrame, path: FilePath, index: bool = True) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def safe(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    table.astype(object).map(safe).rename(index=safe, columns=safe).to_csv(path, index=index)
