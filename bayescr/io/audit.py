"""`audit`: every problem in a sheet at once."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from bayescr.errors import DataError
from bayescr.io.camtrap import is_package, read_package
from bayescr.io.options import Source
from bayescr.io.problems import Problem, Problems
from bayescr.io.read import read, read_histories, read_options
from bayescr.io.signatures import passing_on
from bayescr.io.spatial import read_detections, read_spatial, spatial_options
from bayescr.io.surveys.sessions import Sources

COLUMNS = ["row", "animal", "kind", "message"]


def _reader(source: Source, arguments: dict[str, object], problems: Problems) -> Callable[[], object]:
    """The reader that the source and the arguments call for."""
    traps = cast("Sources | None", arguments.pop("traps", None))
    if traps is None and not (isinstance(source, str | os.PathLike) and is_package(source)):
        return partial(read_histories, source, read_options(problems, **arguments))
    habitat = cast("Sources | None", arguments.pop("habitat", None))
    options = spatial_options(problems, **({"detector": "proximity"} | arguments))
    if traps is None:
        return partial(read_package, cast(str, source), habitat, options)
    return partial(read_detections, source, traps, habitat, options)


def _stopped_by(error: DataError, source: str) -> Problem:
    """A fault past which nothing more can be checked, at the line that its message names."""
    place = re.match(r"(.*?), (?:line|row)s? (\d+)[^:]*: (.*)", str(error), re.S)
    if place:
        return Problem(place[1], int(place[2]), "unreadable", f"{place[3]} Nothing further was checked.")
    return Problem(source, None, "unreadable", f"{error} Nothing further was checked.")


@passing_on(read, read_spatial)
def audit(source: Source, traps: Sources | None = None, **arguments: object) -> pd.DataFrame:
    """List every problem that a reader would refuse a sheet for, and every doubt that it would note.

    It takes the arguments of `read`; those of `read_spatial` if `traps` are given; and those of `read_camtrap` for a
    Camtrap DP package. What an argument settles is not listed.

    Returns
    -------
    DataFrame
        `row` is the line of the file (or the row of a DataFrame, from 1), and is missing for a problem of the whole
        sheet. Then come the `animal`, the `kind` of problem, and a `message` with the fix. It is empty if all is well.

    Examples
    --------
    >>> audit({"tag": ["a", "a", ""], "occasion": [1, 2, 2], "sex": ["f", "m", "f"]})["kind"].tolist()
    ['conflict', 'no tag']
    """
    name = "the table"
    if isinstance(source, str | os.PathLike):
        name = "observations.csv" if is_package(source) else Path(source).name
        if not Path(source).expanduser().exists():
            raise DataError(f"Cannot open {source}: there is no such file. Check the name and the folder.")
    elif traps is not None:
        name = "the captures"
    problems = Problems()
    reader = _reader(source, arguments | {"traps": traps}, problems)
    try:
        reader()
    except DataError as error:
        problems.found.append(_stopped_by(error, name))

    rows = []
    found = dict.fromkeys(problems.found)
    for problem in sorted(found, key=lambda problem: (problem.source != name, problem.source, problem.line or 0)):
        is_elsewhere = problem.source != name and problem.source not in problem.message
        message = f"In {problem.source}: {problem.message}" if is_elsewhere else problem.message
        rows.append([problem.line, problems.animal(problem), problem.kind, message])
    return pd.DataFrame(rows, columns=COLUMNS).astype({"row": "Int64"})
