"""A table of named columns, each of which can be read as numbers or as labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import Column, Number
from bayescr.io.columns.values import WITH_THOUSANDS, is_missing, key, natural, number, proven_marks
from bayescr.io.options import ColumnChoice

Rows: TypeAlias = int | np.integer | NDArray  # one row, or a mask of several
Values: TypeAlias = NDArray | pd.Categorical  # a column of numbers or of labels


@dataclass
class Table:
    """Named columns, and the line that each row came from."""

    columns: dict[str, Column]
    lines: NDArray
    source: str
    notes: list[str] = field(default_factory=list)
    unit: str = "line"
    decimal: str | None = None
    headed: bool = True

    def take(self, rows: NDArray) -> "Table":
        """The chosen rows."""
        lines = self.lines[rows]
        if not len(lines):
            raise DataError(f"{self.source} has no rows of data.")
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=lines)

    def places(self, rows: Rows) -> str:
        """Rows, as the user would find them."""
        lines = np.atleast_1d(self.lines[rows])
        unit = f"{self.unit}s" if len(lines) > 1 else self.unit
        return f"{unit} {listing(lines)}"

    def fail(self, rows: Rows, message: str) -> NoReturn:
        """Refuse the table, naming the rows at fault."""
        raise DataError(f"{self.source}, {self.places(rows)}: {message}")

    def name(self, wanted: object) -> str:
        """The column that the user means, whatever its case and spacing."""
        if wanted in list(self.columns):
            return str(wanted)
        found = [name for name in self.columns if key(name) == key(wanted)]
        if len(found) != 1:
            raise DataError(f"{self.source} has no column {wanted!r}. {suggest(wanted, self.columns)}")
        return str(found[0])

    def find(self, argument: str, wanted: ColumnChoice, usual: Sequence[str]) -> str | None:
        """The column named by an argument, or else the one with a usual name. False means none."""
        if wanted is False:
            return None
        if wanted is not None:
            return self.name(wanted)
        found = [name for name in self.columns if key(name) in usual]
        if len(found) > 1:
            raise DataError(
                f"{self.source}: any of {listing(found)} could be the {argument}. Name one with {argument}=."
            )
        return found[0] if found else None

    def _decimal_mark(self, name: str) -> str:
        """The decimal mark of a column. Where only 1,234 is to go on, other columns or the user must settle it.

        So must they for 1.500 beside 750. Where every number is like 1.500, the point is taken as decimal, with a note.
        """
        if self.decimal:
            return self.decimal
        column = self.columns[name]
        texts = [text for text in column.texts if not isinstance(text, Number)]
        if not any("," in text or WITH_THOUSANDS[","].fullmatch(text) for text in texts):
            return "."

        marks = proven_marks(texts)
        if not marks:
            for other in self.columns.values():
                marks |= proven_marks(other.texts[:1000])
        if len(marks) == 1:
            return marks.pop()

        unclear = [text for text in texts if "," in text and not np.isnan(number(text, ","))]
        pointed = [text for text in texts if "." in text and WITH_THOUSANDS[","].fullmatch(text)]
        if not unclear and any(re.fullmatch(r"[+-]?[1-9]\d\d", text) for text in texts):
            unclear = pointed
        if unclear:
            mark = "comma" if "," in unclear[0] else "point"
            self.fail(
                column.equals(unclear[0]).argmax(),
                f"{name} is {unclear[0]!r}, and the {mark} could mark decimals or thousands. "
                "Give decimal=',' or decimal='.'.",
            )
        if pointed:
            self.notes.append(
                f"In {name}, the point in {pointed[0]} was read as decimal. For thousands, give decimal=','."
            )
        return "."

    def numbers(self, name: str, missing: bool = False) -> NDArray:
        """A column of numbers, with NaN for missing values if they are allowed."""
        column = self.columns[name]
        decimal = self._decimal_mark(name)
        values = np.array([number(text, decimal) for text in column.texts])[column.codes]
        bad = np.isnan(values)
        if missing:
            bad &= ~column.where(is_missing)
        if bad.any():
            row = bad.argmax()
            fix = "Correct it, or leave it empty." if missing else "Correct it."
            self.fail(row, f"{name} is {column[row]!r}, which is not a number. {fix}")
        return values

    def labels(self, name: str) -> pd.Categorical:
        """A column of labels. Those that differ only in case, spaces or a full stop are merged, with a note."""
        column = self.columns[name]
        folded = [text.casefold().replace(" ", "").rstrip(".") or text for text in column.texts]
        spellings: dict[str, list[str]] = {}
        commonest_first = np.argsort(-np.bincount(column.codes), kind="stable")
        for code in commonest_first:
            spellings.setdefault(folded[code], []).append(column.texts[code])
        for commonest, *others in spellings.values():
            if others and not is_missing(commonest):
                self.notes.append(f"In {name}, {listing(map(repr, others))} merged with {commonest!r}.")

        texts = [spellings[text][0] for text in folded]
        labels = [text for text in dict.fromkeys(texts) if not is_missing(text) or text.casefold() == "none"]
        if not column.factor:
            labels.sort(key=natural)
        levels = pd.Index(labels, dtype=str)
        return pd.Categorical.from_codes(levels.get_indexer(texts)[column.codes], levels)

    def covariate(self, name: str) -> Values:
        """Numbers if most of the column is numbers, and labels otherwise."""
        column = self.columns[name]
        n_filled = np.sum(~column.where(is_missing))
        n_numbers = np.sum(column.where(_could_be_a_number))
        if column.factor or n_numbers < 0.8 * n_filled:
            return self.labels(name)
        return self.numbers(name, missing=True)


def _could_be_a_number(text: str) -> bool:
    return not math.isnan(number(text, ".")) or not math.isnan(number(text, ","))
