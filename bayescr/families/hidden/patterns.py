"""Read the pattern matrices of a multievent model, and refuse one that cannot be a matrix of probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import ModelError, listing

Cell = str | float
Written = Sequence[Sequence[Cell]] | Sequence[Sequence[Sequence[Cell]]]  # one matrix, or a list of steps
REST = "*"
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Pattern:
    """One step.

    Attributes
    ----------
    title
        What messages call it.
    names, numbers
        For each cell, a parameter's name, REST or ""; and its number, or 0.
    """

    title: str
    names: NDArray
    numbers: NDArray

    @cached_property
    def is_named(self) -> NDArray:
        """Whether each cell holds a parameter."""
        return (self.names != "") & (self.names != REST)

    @property
    def parameters(self) -> list[str]:
        """The names in it, in order."""
        return list(dict.fromkeys(self.names[self.is_named].tolist()))

    @cached_property
    def room(self) -> NDArray:
        """What the numbers of each row leave to its other cells."""
        left = 1 - self.numbers.sum(1)
        return np.where(left < ROUNDING, 0, left)

    def example(self, shift: Mapping[str, float] | None = None) -> NDArray:
        """The matrix with ordinary values of its parameters, unlike in every cell; some are multiplied by `shift`."""
        weights = np.random.default_rng(0).uniform(0.5, 1, self.names.shape) * (self.names != "")
        values = weights / (weights.sum(1, keepdims=True) + ROUNDING) * self.room[:, None] * self.is_named
        for name, factor in (shift or {}).items():
            values[self.names == name] *= factor
        rest = self.room - values.sum(1)
        return self.numbers + values + (self.names == REST) * rest[:, None]


def product(steps: Sequence[Pattern], shift: Mapping[str, float] | None = None) -> NDArray:
    """The product of the steps' examples."""
    return reduce(np.matmul, [step.example(shift) for step in steps])


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _read_cell(cell: object, place: str) -> tuple[str, float]:
    text = str(cell).strip()
    if isinstance(cell, str) and (text == REST or (text.isidentifier() and text.casefold() not in ("nan", "inf"))):
        return text, 0.0
    try:
        number = 0.0 if text == "-" else float(text)
    except ValueError:
        number = np.nan
    if not 0 <= number <= 1:
        raise ModelError(f"{place} is {cell!r}. A cell is a parameter's name, a number from 0 to 1, or '*'.")
    return "", number


def _check_row(names: NDArray, numbers: NDArray, place: str) -> None:
    n_rest = np.sum(names == REST)
    parameters = [name for name in names if name not in ("", REST)]
    total = numbers.sum()
    if n_rest > 1:
        raise ModelError(f"{place} has {n_rest} cells with '*'. Only one can take the rest: name the others.")
    if parameters and not n_rest:
        raise ModelError(
            f"{place} cannot sum to 1 for every value of {listing(parameters)}. Make one of its cells '*'."
        )
    if total > 1 + ROUNDING or (total < 1 - ROUNDING and not n_rest):
        raise ModelError(f"{place} cannot sum to 1: its numbers add up to {total:.9g}. Correct them, or make one '*'.")
    if parameters and total > 1 - ROUNDING:
        raise ModelError(f"{place} cannot sum to 1 unless {parameters[0]} is 0, since its numbers add up to 1.")


def _read_matrix(rows: Sequence[Sequence[Cell]], title: str) -> Pattern:
    if not len(rows) or not all(_is_list(row) and len(row) for row in rows):
        raise ModelError(f"{title} must be a list of rows, each a list of cells, not {rows!r}.")
    names = np.full((len(rows), len(rows[0])), "", object)
    numbers = np.zeros(names.shape)
    for i, row in enumerate(rows):
        place = f"Row {i + 1} of {title}"
        if len(row) != names.shape[1]:
            raise ModelError(f"{place} has {len(row)} cells, but row 1 has {names.shape[1]}. Correct it.")
        for j, cell in enumerate(row):
            names[i, j], numbers[i, j] = _read_cell(cell, f"{place}, column {j + 1},")
        _check_row(names[i], numbers[i], f"{place}, {list(row)},")
    return Pattern(title, names, numbers)


def read_steps(written: object, argument: str, n_rows: int) -> list[Pattern]:
    """The steps of one argument. The first needs this many rows, and each later one a row for each column before."""
    if not isinstance(written, list | tuple | np.ndarray) or not _is_list(written) or not len(written):
        raise ModelError(f"{argument}={written!r} must be a matrix, as a list of rows; or a list of such steps.")
    is_in_steps = _is_list(written[0]) and len(written[0]) and _is_list(written[0][0])
    steps: list[Pattern] = []
    for number, rows in enumerate(written if is_in_steps else [written], 1):
        title = f"step {number} of {argument}" if is_in_steps else argument
        if not _is_list(rows):
            raise ModelError(f"{title} must be a list of rows, not {rows!r}.")
        step = _read_matrix(list(rows), title)
        if len(step.names) != n_rows:
            each = "column of the step before" if steps else "state"
            raise ModelError(
                f"There are {len(step.names)} rows in {title}, but it needs {n_rows}: one for each {each}."
            )
        n_rows = step.names.shape[1]
        steps.append(step)
    return steps
