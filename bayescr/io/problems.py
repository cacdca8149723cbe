"""The list of problems that an audit keeps, where a reader would stop at the first."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError


class Problem(NamedTuple):
    """A fault or a doubt. It has no line if it concerns a whole file."""

    source: str
    line: int | None
    kind: str
    message: str


@dataclass
class Problems:
    """The problems found so far, and the animal on each line of each source."""

    found: list[Problem] = field(default_factory=list)
    animals: dict[str, pd.Series] = field(default_factory=dict)

    def name_animals(self, source: str, lines: NDArray, tags: NDArray) -> None:
        """Remember whose each line is."""
        self.animals.setdefault(source, pd.Series(tags, lines, dtype=object))

    def animal(self, problem: Problem) -> str:
        """The tag on a problem's line, or nothing."""
        if problem.source not in self.animals or problem.line is None:
            return ""
        return self.animals[problem.source].get(problem.line, "")


def reject_line(problems: Problems | None, source: str, line: int, kind: str, message: str) -> None:
    """Refuse a file for one of its lines. An audit lists the line instead, and the caller goes on without it."""
    if problems is None:
        raise DataError(f"{source}, line {line}: {message}")
    problems.found.append(Problem(source, line, kind, message))
