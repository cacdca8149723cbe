"""Any function of a fit's rows: draw by draw in the posterior, and by the delta method in the twin.

With J the function's slopes against the rows that it uses, the twin's standard error is that of the sum J · rows. The
twin assesses that sum like any row of its own, so the whole covariance counts, and so do its flat directions: the
product of two rows that are confounded may be well determined.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from bayescr.design.keys import Key, named_rows
from bayescr.design.links import IDENTITY, LINKS
from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, listing, suggest
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import COLUMNS, check_c_hat, check_level, doubts
from bayescr.posterior.draws import Posterior, describe, diagnose
from bayescr.twin.verdict import annotate, joined_notes, wald

OfRows = Callable[[Mapping[str, NDArray]], ArrayLike]
STEP = 1e-5  # of the differences that give the slopes, on a row's link scale
ON_A_BOUNDARY = ("lowest", "highest", "implied")
LONG_TAIL = 1.5  # the sd of the draws, over their sd when the outer 1% on each side are pulled in


class _NotInThisTwin(ModelError):
    """A row that only the other twin has."""


class Rows(Mapping[str, NDArray]):
    """One set of values by the names of rows. A name for several gives an array, in the order of the summary."""

    def __init__(self, keys: Sequence[Key], of_either_twin: Sequence[Key]) -> None:
        self.row_keys = list(keys)
        self.of_either_twin = of_either_twin
        self.numbers = np.zeros(len(keys))
        self.used: dict[str, list[int]] = {}

    def __getitem__(self, name: str) -> NDArray:
        if name not in self.used:
            self.used[name] = self._positions(name)
        positions = self.used[name]
        return self.numbers[positions if len(positions) > 1 else positions[0]]

    def _positions(self, name: str) -> list[int]:
        for keys in (self.row_keys, self.of_either_twin):
            named = [key for key in keys if str(key) == name][-1:] or named_rows(str(name), keys)
            if named and keys is self.row_keys:
                return [self.row_keys.index(key) for key in named]
            if named:
                raise _NotInThisTwin(name)
        raise ModelError(f"derive: this fit has no row {name!r}. {suggest(name, self.of_either_twin)}")

    def __contains__(self, name: object) -> bool:
        return bool(named_rows(str(name), self.row_keys))

    def __iter__(self) -> Iterator[str]:
        return iter(map(str, self.row_keys))

    def __len__(self) -> int:
        return len(self.row_keys)

    def at(self, numbers: NDArray, function: OfRows) -> NDArray:
        """The function's values, in one row, when the rows have these."""
        self.numbers = numbers
        with np.errstate(all="ignore"):
            result = function(self)
        if result is None or np.asarray(result).dtype.kind not in "biuf":
            raise ModelError(f"derive: a function must return a number or an array of numbers, not {result!r}.")
        return np.ravel(result).astype(float)

    def slopes(self, numbers: NDArray, steps: NDArray, function: OfRows) -> tuple[list[int], NDArray]:
        """The rows that the function uses, and its slopes (values, those rows)."""
        size = len(self.at(numbers, function))
        used = sorted({position for positions in self.used.values() for position in positions})
        found = np.zeros((size, len(used)))
        for column, position in enumerate(used):
            shift = np.where(np.arange(len(numbers)) == position, steps[position], 0)
            if steps[position] > 0:
                with np.errstate(invalid="ignore"):
                    rise = self.at(numbers + shift, function) - self.at(numbers - shift, function)
                found[:, column] = rise / (2 * steps[position])
        return used, found


@dataclass(frozen=True)
class _Half:
    """One twin's columns for a function, and the rows of the fit that lend their labels to its values, if any do."""

    table: pd.DataFrame
    like: list[Key] | None


def _like(rows: Rows, numbers: NDArray, function: OfRows) -> list[Key] | None:
    """The first array of rows from which the function's values come one for one."""
    used, slopes = rows.slopes(numbers, STEP * np.nan_to_num(np.abs(numbers), posinf=0), function)
    for positions in rows.used.values():
        if len(positions) == len(slopes) > 1:
            own = np.nan_to_num(slopes[:, [used.index(position) for position in positions]])
            if own.any() and not np.any(own - np.diag(np.diag(own))):
                return [rows.row_keys[position] for position in positions]
    return None


def _from_draws(posterior: Posterior, rows: Rows, function: OfRows, level: float) -> _Half:
    draws = posterior.values.reshape(-1, posterior.values.shape[-1])
    results = [rows.at(draw, function) for draw in draws]
    if len({len(result) for result in results}) > 1:
        raise ModelError("derive: a function must return as many values for one draw as for another.")
    values = np.reshape(results, (*posterior.values.shape[:2], -1))
    keys = [Key(str(number)) for number in range(values.shape[-1])]
    table = pd.concat([describe(values, keys, level), diagnose(values, keys)], axis=1).reset_index(drop=True)
    sources = [rows.row_keys[position] for positions in rows.used.values() for position in positions]
    notes = []
    for own, ess, r_hat in zip(np.transpose(results), table["ess"], table["r_hat"]):
        remarks = [doubt for key in sources or keys for doubt in doubts(posterior, key, ess, r_hat)]
        if not np.isfinite(own).all():
            remarks.append(f"not a finite number in {np.mean(~np.isfinite(own)):.1%} of the draws")
        elif own.std() > LONG_TAIL * own.clip(*np.quantile(own, [0.01, 0.99])).std() > 0:
            remarks.append(f"long tail, so the mean and sd are unstable: the median is {np.median(own):.4g}")
        notes.append(joined_notes(*dict.fromkeys(remarks)))
    return _Half(table.assign(note=notes), _like(rows, draws[0], function))


def _sum_of_rows(quantities: list[Quantity], keys: list[Key], slopes: NDArray) -> tuple[Quantity, NDArray]:
    """slopes · rows; and for each sum, whether its variance is unknown.

    A count may have a variance of its own besides that of the parameters. Those of one kind of count are independent,
    but how they go with any other such variance is not known.
    """
    total: Tensor = pt.zeros(len(slopes))
    variance: Tensor = pt.zeros(len(slopes))
    n_sources = np.zeros(len(slopes))
    is_count = False
    for quantity in quantities:
        weights = np.column_stack(
            [slopes[:, keys.index(key)] if key in keys else 0 * slopes[:, 0] for key in quantity.keys]
        )
        used = np.flatnonzero(weights.any(0))
        if not len(used):
            continue
        total = total + (weights[:, used] * quantity.value[used]).sum(1)
        is_count |= quantity.lognormal
        if quantity.variance is not None:
            variance = variance + (weights[:, used] ** 2 * quantity.variance[used]).sum(1)
            n_sources += weights.any(1) if quantity.lognormal else np.count_nonzero(weights, axis=1)
    labels: list[tuple[str, ...]] = [(str(number),) for number in range(len(slopes))]
    return Quantity("sum", total, IDENTITY, ("value",), labels, variance=variance, lognormal=is_count), n_sources > 1


def _by_delta_method(estimates: Estimates, rows: Rows, function: OfRows, level: float, c_hat: float) -> _Half:
    twin, maximum = estimates.twin, estimates.mle
    fitted = maximum.table
    numbers = wald(fitted)["mle"].to_numpy()
    with np.errstate(all="ignore"):
        steps = STEP * np.array([LINKS[link].slope(eta) for link, eta in zip(fitted["link"], fitted["eta"])])
    has_no_link = (fitted["link"] == "identity").to_numpy()
    steps = np.where(has_no_link, STEP * np.fmax(np.abs(numbers), fitted["se"]), steps)
    is_stuck = fitted["status"].isin([*ON_A_BOUNDARY, "unbounded", "undefined"]).to_numpy()
    is_free = ~is_stuck & (fitted["status"] != "fixed").to_numpy()
    values = rows.at(numbers, function)
    used, slopes = rows.slopes(numbers, np.where(is_free, np.nan_to_num(steps, posinf=0), 0), function)
    is_smooth = np.isfinite(slopes).all(1) & np.isfinite(values)
    slopes[~is_smooth] = 0

    se = np.full(len(values), np.nan)
    notes = np.full(len(values), "", object)
    if slopes.any():
        total, unknown = _sum_of_rows(twin.quantities, [rows.row_keys[position] for position in used], slopes)
        assessed, _ = twin.assess([total], maximum)
        has_se = (assessed["status"] == "").to_numpy() & slopes.any(1) & ~unknown & maximum.converged
        se = np.where(has_se, assessed["se"] * np.sqrt(c_hat), np.nan)
        notes[:] = annotate(assessed, [])["note"].to_numpy()
        notes[unknown] = "no standard error: the covariance of these counts is not known"
    notes[~is_smooth] = "not a finite number at or near the MLE"
    if not maximum.converged:
        notes[:] = "no convergence"
    for position in np.array(used, int)[is_stuck[used]]:
        moved = numbers.copy()
        moved[position] = np.nan
        status = fitted["status"].iloc[position]
        is_known = status in ON_A_BOUNDARY and np.isfinite(numbers[position])
        for value in np.flatnonzero(rows.at(moved, function) != values):
            fact = "is on a boundary, and is taken as known" if is_known else "cannot be estimated"
            notes[value] = joined_notes(notes[value], f"{rows.row_keys[position]} {fact}")
            se[value] = se[value] if is_known else np.nan
    half_width = ndtri((1 + level) / 2) * se
    columns = {"mle": values, "se": se, "ci_lower": values - half_width, "ci_upper": values + half_width, "note": notes}
    return _Half(pd.DataFrame(columns), _like(rows, numbers, function))


def _one_function(estimates: Estimates, name: str, function: OfRows, level: float, c_hat: float) -> pd.DataFrame:
    of_twin = [] if estimates.maximum is None else list(estimates.maximum.table.index)
    of_posterior = [] if estimates.posterior is None else estimates.posterior.layout.keys
    of_either = list(dict.fromkeys([*of_twin, *of_posterior]))
    halves = []
    lacking = ""
    try:
        if estimates.maximum is not None:
            halves.append(_by_delta_method(estimates, Rows(of_twin, of_either), function, level, c_hat))
    except _NotInThisTwin as row:
        lacking = f"the twin has no {row}"
    try:
        if estimates.posterior is not None:
            halves.append(_from_draws(estimates.posterior, Rows(of_posterior, of_either), function, level))
    except _NotInThisTwin as row:
        lacking = f"the posterior has no {row}"
    if not halves or len({len(half.table) for half in halves}) > 1:
        raise ModelError(f"derive: the twins do not have the same rows for {name}. Fit with one method at a time.")

    table = pd.concat([half.table.drop(columns="note") for half in halves], axis=1).reindex(columns=COLUMNS)
    table["note"] = [joined_notes(*notes, lacking) for notes in zip(*(half.table["note"] for half in halves))]
    like = halves[-1].like
    labels = [listing(key.label, len(key.label)) for key in like] if like else range(1, len(table) + 1)
    names = [name] if len(table) == 1 else [f"{name}[{label}]" for label in labels]
    return table.set_axis(pd.Index(names, dtype=str))


def derive(estimates: Estimates, functions: Mapping[str, OfRows], level: float, c_hat: float) -> pd.DataFrame:
    """A summary with the values of each function, under its name."""
    check_level(level)
    check_c_hat(c_hat)
    if not functions or not all(map(callable, functions.values())):
        raise ModelError("derive needs functions by name, as in derive(mortality=lambda rows: 1 - rows['phi']).")
    c_hat *= estimates.c_hat
    return pd.concat([_one_function(estimates, name, function, level, c_hat) for name, function in functions.items()])
