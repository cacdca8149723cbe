"""Stand-in records with the same likelihood as a published summary."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import DataError
from bayescr.limits import check_limit

Records = tuple[NDArray, NDArray, NDArray]  # histories, counts, lost
Triangle: TypeAlias = Sequence[Sequence[float]] | NDArray | pd.DataFrame


def tally(values: ArrayLike | Sequence[object], what: str) -> NDArray:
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
    kept = counts > 0
    return y[kept], counts[kept], np.broadcast_to(lost, len(y))[kept]


def triangle(rows: Triangle, released: ArrayLike | None, what: str) -> tuple[NDArray, NDArray, NDArray]:
    """Release i, next encounter j and count for each cell of a triangular table; never seen is the last j."""
    given = getattr(rows, "values", rows)  # a DataFrame's rows are in its values
    cells = [tally(row, f"Row {i + 1} of {what}") for i, row in enumerate(given)]
    if not cells:
        raise DataError(f"There are no rows in {what}.")
    width = len(cells[0])
    shortest = 2 if released is None else 1
    for i, row in enumerate(cells):
        if len(row) == width and not row[:i].any():
            cells[i] = row[i:]
        if len(cells[i]) != width - i or len(cells[i]) < shortest:
            raise DataError(
                f"Row {i + 1} of {what} has {len(row)} numbers. It needs {width - i}, starting on the diagonal "
                "(or zeros before it), and the numbers released must be given too."
            )
    if released is not None:
        totals = tally(released, "released")
        if len(totals) != len(cells):
            raise DataError(f"There are {len(cells)} rows in {what} but {len(totals)} numbers released.")
        for i, total in enumerate(totals):
            seen_again = cells[i].sum()
            if seen_again > total:
                raise DataError(f"Row {i + 1} of {what} adds up to {seen_again:g}, but {total:g} were released.")
            cells[i] = np.append(cells[i], total - seen_again)
    release, encounter = np.triu_indices(len(cells), m=len(cells[0]))
    return release, encounter, np.concatenate(cells)


def marray_records(marray: Triangle, released: Sequence[float] | None) -> Records:
    """Each release is an animal of its own, removed at its first recapture."""
    if released is None and isinstance(marray, pd.DataFrame) and "released" in marray:
        marray = marray.drop(columns="released")
    release, column, counts = triangle(marray, released, "the m-array")
    recapture = column + 1  # the first column is the second occasion, and the last is never
    n_occasions = recapture.max()
    t = np.arange(n_occasions)
    y = (t == release[:, None]) | (t == recapture[:, None])
    return _records(y, counts, recapture < n_occasions, "the m-array")


def frequency_records(f: Sequence[float], occasions: int | None) -> Records:
    """An animal caught k times is given the first k occasions."""
    counts = tally(f, "The frequencies")
    n_occasions = len(counts) if occasions is None else occasions
    if not isinstance(n_occasions, int | np.integer) or n_occasions < 1 or counts[n_occasions:].any():
        raise DataError(f"occasions={occasions!r} must be a whole number, at least the most captures of one animal.")
    check_limit("occasions", n_occasions, "Leave out occasions= and fit bayescr.Counts.")
    return _records(np.tri(len(counts), n_occasions), counts, False, "the frequencies")


def removal_records(catches: Sequence[float]) -> Records:
    """Each animal is lost at its first capture."""
    counts = tally(catches, "The catches")
    return _records(np.eye(len(counts)), counts, True, "the catches")


def planned_records(
    T: int, releases: ArrayLike, groups: Mapping[str, Sequence[str]], S: int
) -> tuple[NDArray, NDArray, pd.DataFrame]:
    """One record for each group, state and occasion of first capture, with S states and T occasions."""
    if not isinstance(T, int | np.integer) or T < 2:
        raise DataError(f"occasions={T!r} must be a whole number, 2 or more.")
    check_limit("occasions", T, "Plan fewer.")
    by_occasion = [releases] * T if np.isscalar(releases) else releases
    new = tally(by_occasion, "releases")
    if len(new) not in (T - 1, T):
        raise DataError(f"releases has {len(new)} numbers; give one, or one for each of the {T} occasions.")
    first_captures = list(itertools.product(range(1, S + 1), range(T)))
    labels = {name: [str(level) for level in levels] for name, levels in groups.items()}
    every_group = list(itertools.product(*labels.values()))
    state, first = np.array(first_captures * len(every_group)).T

    columns = {}
    for name, of_each_group in zip(labels, zip(*every_group)):
        columns[name] = pd.Categorical(of_each_group, labels[name]).repeat(len(first_captures))
    covariates = pd.DataFrame(columns, index=range(len(first)))
    y = np.eye(T)[first] * state[:, None]
    counts = np.append(new, 0)[first]  # none are marked on the last occasion, unless `releases` says so
    return y, counts, covariates
