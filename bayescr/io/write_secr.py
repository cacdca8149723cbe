"""Write the capture and trap files of the R package secr (Efford's vignette "Data input for secr").

R starts a comment at any #, splits at spaces and quotes, and takes NA for missing. secr splits a trap's line at each /,
takes a .csv to have commas, reads usage one digit to an occasion unless told otherwise, and gives the trap files to
the sessions in sorted order.
"""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.animals import is_factor
from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Number, as_text
from bayescr.io.columns.values import is_missing, key, natural, number
from bayescr.io.text import FilePath
from bayescr.io.write import distinct

UNSAFE = re.compile(r"""[\s,;|"'#/]""")


class _Names:
    """Gives names that R can read, and remembers those that it had to change."""

    def __init__(self) -> None:
        self.changed: dict[tuple[str, str], None] = {}

    def safe(self, names: Iterable[object], filler: str = "_", prefixes: Sequence[str] = ()) -> list[str]:
        """Different names stay different."""
        given = [str(name) for name in names]
        wanted = []
        for i, name in enumerate(given):
            prefix = prefixes[i] if prefixes else ""
            cleaned = UNSAFE.sub(filler, prefix + name)
            reads_as_missing = cleaned in ("", "NA") or (is_missing(cleaned) and cleaned not in given)
            wanted.append(f"x{cleaned}" if reads_as_missing else cleaned)
        unchanged = [old == new for old, new in zip(given, wanted)]
        written = distinct(wanted, unchanged, filler)
        for old, new in zip(given, written):
            if old != new:
                self.changed[old, new] = None
        return written

    def _labels(self, name: str, values: pd.Series) -> list[str]:
        """A factor's cells. If its levels look like numbers they get its name in front, so that it remains a factor."""
        levels = [str(level) for level in values.cat.categories]
        numeric = np.isfinite([number(level) for level in levels])
        codes = values.cat.codes.to_numpy()
        known = codes[codes >= 0]
        mostly_numbers = numeric[known].sum() >= 0.8 * len(known)
        prefixes = [f"{name}_"] * len(levels) if mostly_numbers else []
        written = self.safe(levels, prefixes=prefixes)
        return [written[code] if code >= 0 else "NA" for code in codes]

    def cells(self, table: pd.DataFrame) -> list[list[str]]:
        """Covariates by row."""
        rows: list[list[str]] = [[] for _ in range(len(table))]
        for name, values in table.items():
            column = self._labels(name, values) if is_factor(values) else [_number(value) for value in values]
            for row, cell in zip(rows, column):
                row.append(cell)
        return rows


def _number(value: float) -> str:
    """A number such as 1.234 gets another zero, so that its point cannot be taken to mark thousands."""
    text = as_text(value)
    if isinstance(text, Number) and re.search(r"\.\d{3}$", text):
        return f"{text}0"
    return text or "NA"


def _usage(effort: Sequence[float], binary: bool) -> list[str]:
    """On and off as one string of digits. Effort has a decimal point, so that 10 is not taken for on and off."""
    texts = [_number(value) for value in effort]
    if binary:
        return ["".join(texts)]
    return [f"{text}.0" if text.isdecimal() else text for text in texts]


def _in_sorted_order(names: list[str]) -> bool:
    """Whether R, in any locale, and `read_spatial` would both leave these sessions in this order."""
    values = [number(name) for name in names]
    if names != sorted(names, key=natural):
        return False
    if np.isfinite(values).all():
        return bool(np.all(np.diff(values) > 0))
    return names == sorted(names) == sorted(names, key=str.casefold) == sorted(names, key=key)


def _corners(survey: Survey) -> list[NDArray]:
    """The place of each trap, or the corners of each plot or line."""
    if survey.searched is None:
        return list(survey.xy[:, None])
    for name, own in zip(survey.detectors, survey.searched.detectors):
        if np.any(own.starts[1:] != own.ends[:-1]):
            raise DataError(f"Detector {name} has holes or several parts, which secr's files cannot hold.")
    return [np.vstack([own.starts, own.ends[-1]]) for own in survey.searched.detectors]


def _trap_rows(survey: Survey, detectors: list[str], binary: bool, names: _Names) -> list[list[str]]:
    slash = ["/"] if survey.covariates.shape[1] else []
    usage = ["usage"] * len(_usage(survey.effort[0], binary))
    rows = [["# Detector", "x", "y", *usage, *slash, *names.safe(survey.covariates)]]
    for name, corners, effort, extra in zip(detectors, _corners(survey), survey.effort, names.cells(survey.covariates)):
        rows += [[name, *map(_number, xy), *_usage(effort, binary), *slash, *extra] for xy in corners]
    return rows


def _capture_rows(
    data: SpatialCaptures, sessions: list[str], detectors: list[list[str]], names: _Names
) -> list[list[str]]:
    table = data.covariates.drop(columns="session", errors="ignore")
    place = ["Detector"] if data.spots is None else ["x", "y"]
    rows = [["# Session", "ID", "Occasion", *place, *names.safe(table)]]
    covariates = names.cells(table)
    for position, survey in enumerate(data.surveys):
        session = sessions[position]
        records = np.flatnonzero((data.session == position) & (data.counts > 0))
        if not len(records):
            no_covariates = ["NA"] * table.shape[1]
            rows.append([session, "NONE", str(survey.effort.shape[1]), *["0"] * len(place), *no_covariates])
        for record, tag in zip(records, names.safe(data.ids[records])):
            spots = data.spots_of(int(record))
            for i, (occasion, detector, count) in enumerate(data.by_record[record]):
                where = [detectors[position][detector]] if spots is None else map(_number, spots[i])
                sign = "-" if occasion == data.death[record] else ""
                row = [session, tag, f"{sign}{occasion + 1}", *where, *covariates[record]]
                rows += [row] * count
    return rows


def _session_names(surveys: Sequence[Survey], n_files: int, names: _Names) -> list[str]:
    """The sessions' names, with numbers in front if R would otherwise give them the wrong trap files."""
    labels = [survey.name for survey in surveys]
    if n_files == 1 or _in_sorted_order(_Names().safe(labels)):
        return names.safe(labels)
    n_digits = len(str(len(labels)))
    prefixes = [str(position + 1).zfill(n_digits) + "_" for position in range(len(labels))]
    return names.safe(labels, prefixes=prefixes)


def _arguments(detector: str, binary: bool, covariates: list[str], trap_covariates: list[str]) -> str:
    """What R needs besides the names of the files."""
    arguments = [f"detector = '{detector}'"]
    for argument, columns in (("covnames", covariates), ("trapcovnames", trap_covariates)):
        if columns:
            arguments.append(f"{argument} = c({', '.join(map(repr, columns))})")
    if not binary:
        arguments.append("binary.usage = FALSE")
    return ", ".join(arguments)


def write_secr(data: SpatialCaptures, captures: FilePath, traps: FilePath | Sequence[FilePath]) -> None:
    """Write secr's capture and trap files. Sessions with different layouts need a list of trap files.

    A comment at the top of each gives the arguments for secr's `read.capthist`. Names that R would misread are
    changed, with a warning, and different names stay different.
    """
    if not isinstance(data, SpatialCaptures):
        raise DataError(f"write_secr needs data from bayescr.read_spatial, not a {type(data).__name__}.")
    surveys = data.surveys
    names = _Names()
    paths = [Path(traps)] * len(surveys) if isinstance(traps, str | os.PathLike) else [Path(path) for path in traps]
    binary = all(np.isin(survey.effort, [0, 1]).all() for survey in surveys)  # secr has one setting for all the files
    detectors = [names.safe(survey.detectors, "-") for survey in surveys]  # secr asks for no underscores in these
    layouts = [_trap_rows(survey, own, binary, names) for survey, own in zip(surveys, detectors)]
    files = {path.resolve(): rows for path, rows in zip(paths, layouts)}
    if len(paths) != len(layouts) or any(files[path.resolve()] != rows for path, rows in zip(paths, layouts)):
        raise DataError(
            f"The {len(layouts)} sessions have different layouts or usage. Give a list of {len(layouts)} trap files."
        )
    if Path(captures).resolve() in files:
        raise DataError(f"The captures and the traps cannot both be written to {captures}. Give two files.")

    rows = _capture_rows(data, _session_names(surveys, len(files), names), detectors, names)
    covariates = rows[0][4 if data.spots is None else 5 :]  # after the session, the animal, the occasion and the place
    detector = f"{data.detector}X" if data.exclusive else data.detector
    arguments = _arguments(detector, binary, covariates, _Names().safe(surveys[0].covariates))
    if data.spots is not None:
        arguments += ", fmt = 'XY'"
    for path, lines in [*zip(paths, layouts), (Path(captures), rows)]:
        separator = "," if path.suffix.lower() == ".csv" else " "
        text = "".join(separator.join(cells) + "\n" for cells in lines)
        path.write_text(f"# In R, give read.capthist: {arguments}\n{text}", encoding="utf-8")

    if names.changed:
        changes = listing(f"{old!r} as {new!r}" for old, new in names.changed)
        warnings.warn(
            f"So that secr reads them correctly, some names were written differently: {changes}.", stacklevel=2
        )
    if not binary:
        warnings.warn("The effort is not just on or off, so give binary.usage = FALSE to read.capthist.", stacklevel=2)
    if any(survey.habitat or survey.polygons for survey in surveys):
        warnings.warn("secr's capture and trap files do not hold the habitat. Make its mask in R.", stacklevel=2)
