"""Stand-in records with the same likelihood as a published summary."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.limits import check_limit

Records = tuple[NDArray, NDArray, NDArray]  # histories, counts, lost


def tally(values: Any, what: str) -> NDArray:
    """A list of counts, checked."""
    try:
        counts = np.array(values, float)
    except (TypeError, ValueError):
        counts = np.array(np.nan)
    if counts.ndim != 1 or not len(counts) or not np.all(np.isfinite(counts) & (counts >= 0)):
        raise DataError(f"{what} must be a list of counts, none negative or missing, not {values!r}.")
    check_limit("occasions", len(counts), f"Shorten {what}.")
    return counts


def _records(y: NDArray, counts: NDArray, lost: NDArray | bool, what: str) -> Records:
    if not counts.any():
        raise DataError(f"Every count in {what} is zero: there are no animals.")
    return y[counts > 0], counts[counts > 0], np.broadcast_to(lost, len(y))[counts > 0]


def triangle(rows: Any, released: Any, what: str) -> tuple[NDArray, NDArray, NDArray]:
    """Release i, next encounter j and count for each cell of a triangular table; never seen is the last j."""
    rows = [tally(row, f"Row {i + 1} of {what}") for i, row in enumerate(getattr(rows, "values", rows))]
    if not rows:
        raise DataError(f"There are no rows in {what}.")
    width = len(rows[0])
    for i, row in enumerate(rows):
        if len(row) == width and not row[:i].any():
            rows[i] = row[i:]
        if len(rows[i]) != width - i or len(rows[i]) < (2 if released is None else 1):
            raise DataError(
                f"Row {i + 1} of {what} has {len(row)} numbers. It needs {width - i}, starting on the diagonal "
                "(or zeros before it), and the numbers released must be given too."
            )
    if released is not None:
        totals = tally(released, "released")
        if len(totals) != len(rows):
            raise DataError(f"There are {len(rows)} rows in {what} but {len(totals)} numbers released.")
        for i, total in enumerate(totals):
            if rows[i].sum() > total:
                raise DataError(f"Row {i + 1} of {what} adds up to {rows[i].sum():g}, but {total:g} were released.")
            rows[i] = np.append(rows[i], total - rows[i].sum())
    return *np.triu_indices(len(rows), m=len(rows[0])), np.concatenate(rows)


def marray_records(marray: Any, released: Sequence[float] | None) -> Records:
    """Each release is an animal of its own, removed at its first recapture."""
    if released is None and isinstance(marray, pd.DataFrame) and "released" in marray:
        marray = marray.drop(columns="released")
    i, j, counts = triangle(marray, released, "the m-array")
    T = j.max() + 1
    y = (np.arange(T) == i[:, None]) | (np.arange(T) == j[:, None] + 1)
    return _records(y, counts, j < T - 1, "the m-array")


def frequency_records(f: Sequence[float], occasions: int | None) -> Records:
    """An animal caught k times is given the first k occasions."""
    counts = tally(f, "The frequencies")
    T = len(counts) if occasions is None else occasions
    if not isinstance(T, int | np.integer) or T < 1 or counts[T:].any():
        raise DataError(f"occasions={occasions!r} must be a whole number, at least the most captures of one animal.")
    check_limit("occasions", T, "Leave out occasions= and fit bayescr.Counts.")
    return _records(np.tri(len(counts), T), counts, False, "the frequencies")


def removal_records(catches: Sequence[float]) -> Records:
    """Each animal is lost at its first capture."""
    counts = tally(catches, "The catches")
    return _records(np.eye(len(counts)), counts, True, "the catches")


def planned_records(
    T: int, releases: Any, groups: Mapping[str, Sequence[str]], S: int
) -> tuple[NDArray, NDArray, pd.DataFrame]:
    """One record for each group, state and occasion of first capture."""
    if not isinstance(T, int | np.integer) or T < 2:
        raise DataError(f"occasions={T!r} must be a whole number, 2 or more.")
    check_limit("occasions", T, "Plan fewer.")
    new = tally([releases] * T if np.isscalar(releases) else releases, "releases")
    if len(new) not in (T - 1, T):
        raise DataError(f"releases has {len(new)} numbers; give one, or one for each of the {T} occasions.")
    cells: list[Any] = list(itertools.product(*groups.values(), range(S), range(T)))
    state, first = np.array([cell[-2:] for cell in cells]).T
    covariates = pd.DataFrame(
        {k: pd.Categorical([str(c[i]) for c in cells], list(map(str, groups[k]))) for i, k in enumerate(groups)},
        index=range(len(cells)),
    )
    return np.eye(T)[first] * (state[:, None] + 1), np.append(new, 0)[first], covariates
