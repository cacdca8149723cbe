"""Line up the occasions of the survival data with the years of the counts."""

import re

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import DataError, Histories, Parameter, Variable, listing

YEAR = re.compile(r"(\d+)(\.0)?|(\d{4})[-/].*")  # a number, or a date or season that begins with its year
NEARLY_ONE = 0.25  # an interval between yearly occasions may be this far from 1


def years_of_intervals(data: Histories, phi: Parameter) -> NDArray:
    """The year in which each of φ's intervals begins, by the labels of its word `time`."""
    gaps = data.intervals[data.intervals > 0]
    if np.any(np.abs(gaps - 1) > NEARLY_ONE):
        raise DataError(
            f"The years do not line up: {data.source} has intervals of "
            f"{listing(f'{gap:g}' for gap in np.unique(gaps))}, "
            "but IPM needs one of 1 for each year. Measure time in years, and give a year with no survey as dots."
        )
    time = phi.space.words.get("time")
    labels = time.levels or () if isinstance(time, Variable) else ()
    matches = [YEAR.fullmatch(label) for label in labels]
    years = np.array([int(match[1] or match[3]) for match in matches if match], int)
    if not len(years) or len(years) < len(labels) or np.any(np.diff(years) != 1):
        raise DataError(
            f"The years do not line up: the intervals of {data.source} begin on {listing(labels)}, which are not years "
            "in a row. Label the occasions when you read them, as in occasions=range(2002, 2018)."
        )
    return years


def shift_to(counted: NDArray, of_intervals: NDArray, n_occasions: int, source: str) -> int:
    """What to add to the survival data's years. Occasions from 1 are the years counted, if they are as many."""
    first, last = int(counted[0]), int(counted[-1])
    if of_intervals[0] == 1 and n_occasions == last - first + 1:
        return first - 1
    if not np.any((of_intervals >= first) & (of_intervals < last)):
        raise DataError(
            f"The years do not line up: the counts run from {first} to {last}, and {source} from {of_intervals[0]} to "
            f"{of_intervals[0] + n_occasions - 1}. Label its occasions with occasions=, or correct the counts' years."
        )
    return 0
