"""A table of named columns, each of which can be read as numbers or as labels."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import Column, Number
from bayescr.io.columns.values import WITH_THOUSANDS, is_missing, key, natural, number, proven_marks
from bayescr.io.options import ColumnChoice
from bayescr.io.problems import Problem, Problems

MOST_SLIPS = 20  # with more different words than this among its numbers, a column is one of codes

Rows: TypeAlias = int | np.integer | NDArray  # one row, or a mask of several
Values: TypeAlias = NDArray | pd.Categorical  # a column of numbers or of labels


@dataclass
class Table:
    """Named columns, and the line that each row came from.

    Columns that share a heading are named apart, and `repeated` gives that heading. `problems` is set in an audit.
    """

    columns: dict[str, Column]
    lines: NDArray
    source: str
    notes: list[str] = field(default_factory=list)
    unit: str = "line"
    decimal: str | None = None
    headed: bool = True
    repeated: dict[str, str] = field(default_factory=dict)
    crs: str | None = None  # the coordinate system, if the source names one
    problems: Problems | None = None

    def take(self, rows: NDArray) -> "Table":
        """The rows in a mask."""
        if rows.all():
            return self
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

    def reject(
        self,
        rows: NDArray,
        kind: str,
        explain: str | Callable[[int], str],
        related: Callable[[int], NDArray] | None = None,
    ) -> None:
        """Refuse the table if any of these rows is at fault. An audit lists each one instead, and the caller goes on.

        `explain` is the message, or gives that of a row. `related` gives the rows to name with the first one.
        """
        positions = np.flatnonzero(rows).tolist()
        if self.problems is not None:
            for row in positions:
                message = explain if isinstance(explain, str) else explain(row)
                self.problems.found.append(Problem(self.source, int(self.lines[row]), kind, message))
        elif len(positions) and isinstance(explain, str):
            self.fail(rows, explain)
        elif len(positions) and callable(explain):
            first = positions[0]
            more = f" There are {len(positions):,} such {self.unit}s, which audit lists." if len(positions) > 1 else ""
            self.fail(related(first) if related else first, explain(first) + more)

    def doubt(self, kind: str, note: str, rows: NDArray | None = None) -> None:
        """Note something that may have been misread. An audit lists it, on each of its rows if it has any."""
        if rows is None:
            self.notes.append(note)
        else:
            self.notes.append(f"{self.places(rows).capitalize()} of {self.source}: {note}")
        if self.problems is not None:
            lines = [None] if rows is None else self.lines[rows].tolist()
            self.problems.found += [Problem(self.source, line, kind, note) for line in lines]

    def heading(self, name: str) -> str:
        """A column's heading, without its case, spaces or punctuation."""
        return key(self.repeated.get(name, name))

    def having(self, usual: Collection[str]) -> list[str]:
        """The columns that have one of these headings."""
        return [name for name in self.columns if self.heading(name) in usual]

    def has(self, wanted: object) -> bool:
        """Whether there is a column of this name."""
        return wanted in list(self.columns) or bool(self.having([key(wanted)]))

    def name(self, wanted: object) -> str:
        """The column that the user means, whatever its case and spacing."""
        if wanted in list(self.columns):
            return str(wanted)
        found = self.having([key(wanted)])
        if len(found) > 1:
            raise DataError(
                f"{self.source} has {len(found)} columns called {wanted!r}. Name one: {listing(map(repr, found))}."
            )
        if not found:
            raise DataError(f"{self.source} has no column {wanted!r}. {suggest(wanted, self.columns)}")
        return found[0]

    def find(self, argument: str, wanted: ColumnChoice, usual: Collection[str]) -> str | None:
        """The column named by an argument, or else the one with a usual name. False means none."""
        if wanted is False:
            return None
        if wanted is not None:
            return self.name(wanted)
        found = self.having(usual)
        if len(found) > 1:
            raise DataError(
                f"{self.source}: any of {listing(found)} could be the {argument}. Name one with {argument}=."
            )
        return found[0] if found else None

    def refuse_repeats(self, names: Collection[str]) -> None:
        """Refuse a series of columns in which two have one heading."""
        twice = [self.repeated[name] for name in names if name in self.repeated]
        if twice:
            raise DataError(
                f"{self.source} has two columns called {twice[0]!r}. Rename one, or list the columns to read: "
                f"they are {listing(map(repr, names), 20)}."
            )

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
            self.reject(
                np.arange(len(self.lines)) == column.equals(unclear[0]).argmax(),
                "number",
                f"{name} is {unclear[0]!r}, and the {mark} could mark decimals or thousands. "
                "Give decimal=',' or decimal='.'.",
            )
            return ","
        if pointed:
            self.notes.append(
                f"In {name}, the point in {pointed[0]} was read as decimal. For thousands, give decimal=','."
            )
        return "."

    def numbers(self, name: str, missing: bool = False, fix: str = "Correct it.") -> NDArray:
        """A column of numbers, with NaN for missing values if they are allowed."""
        column = self.columns[name]
        decimal = self._decimal_mark(name)
        values = np.array([number(text, decimal) for text in column.texts])[column.codes]
        bad = np.isnan(values)
        if missing:
            bad &= ~column.where(is_missing)
        self.reject(bad, "number", lambda row: f"{name} is {column[row]!r}, which is not a number. {fix}")
        return values

    def labels(self, name: str) -> pd.Categorical:
        """A column of labels. Those that differ only in case, spaces or a full stop are merged, with a note."""
        column = self.columns[name]
        folded = [text.casefold().replace(" ", "").rstrip(".") or text for text in column.texts]
        spellings: dict[str, list[str]] = {}
        commonest_first = np.argsort(-np.bincount(column.codes), kind="stable")
        for code in commonest_first:
            spellings.setdefault(folded[code], []).append(column.texts[code])
        merges = [
            f"{listing(map(repr, others))} merged with {commonest!r}"
            for commonest, *others in spellings.values()
            if others and not is_missing(commonest)
        ]
        if merges:
            more = f"; and {len(merges) - 4} more like these" if len(merges) > 4 else ""
            self.notes.append(f"In {name}, {'; '.join(merges[:4])}{more}.")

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
        if column.factor or n_numbers < 0.6 * n_filled:
            return self.labels(name)
        words = [text for text in column.texts if not is_missing(text) and not _could_be_a_number(text)]
        if len(words) > MOST_SLIPS or n_numbers < 0.8 * n_filled:
            self.notes.append(f"{name} is mostly numbers, but was read as text, since it has {listing(words, 3)}.")
            return self.labels(name)
        fix = "Correct it, leave it empty, or list the columns to keep with covariates=[...]."
        return self.numbers(name, missing=True, fix=fix)


def _could_be_a_number(text: str) -> bool:
    return not math.isnan(number(text, ".")) or not math.isnan(number(text, ","))
