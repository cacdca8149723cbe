"""A table with a header: finding its columns, and reading them as numbers or labels."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.grid import Column, Number, as_text

MISSING = {"", ".", "na", "n/a", "nan", "null", "none", "-", "--", "?", "#n/a", "<na>", "\u2013", "\u2014", "\\n"}
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d+)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d+)?"),
}


def key(name: object) -> str:
    """A name without its case, spaces or punctuation."""
    text = str(name)
    return (text if text.isalnum() else re.sub(r"[\W_]+", "", text)).casefold()


def is_missing(text: str) -> bool:
    """Whether a cell stands for no value."""
    return text.casefold() in MISSING


def natural(text: str) -> list[Any]:
    """Sorts 'trap 2' before 'trap 10'."""
    return [int(part[:18]) if i % 2 else part.casefold() for i, part in enumerate(re.split(r"([0-9]+)", text))]


def number(text: str, decimal: str = ".") -> float:
    """The number in a cell, or NaN."""
    if isinstance(text, Number):
        return x if math.isfinite(x := float(text)) else np.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[, ']" if decimal == "." else r"[. ']", "", text)
    text = {"true": "1", "false": "0"}.get(text.casefold(), text.replace(decimal, "."))
    return x if _NUMBER.fullmatch(text) and math.isfinite(x := float(text)) else np.nan


def _marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    numbers = [
        t for t in texts if not isinstance(t, Number) and re.fullmatch(r"[+-]?[\d., ']*[.,]\d+([eE][+-]?\d+)?", t)
    ]
    return {
        mark
        for t in numbers
        for mark, other in (".,", ",.")
        if np.isnan(number(t, other)) or (mark in t and other not in t and not _GROUPED[other].fullmatch(t))
    }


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

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str = "the table") -> "Table":
        """A DataFrame's cells. A named index is a column."""
        frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
        columns = [Column.of(cells, isinstance(cells.dtype, pd.CategoricalDtype)) for _, cells in frame.items()]
        names = [as_text(name) for name in frame.columns]
        table = cls(
            {}, np.arange(1, len(frame) + 1), source, [], "row", None, not isinstance(frame.columns, pd.RangeIndex)
        )
        return table._named(names, columns)

    @classmethod
    def from_grid(cls, grid: list[Column], source: str, known: Iterable[str], notes: list[str], unit: str) -> "Table":
        """Find the header below any titles: the first row with a known name, or else the first full row."""
        known, size = set(map(key, known)), len(grid[0].codes)
        rows = {i: [column[i] for column in grid] for i in range(min(size, 200))}
        rows = {i: row for i, row in rows.items() if any(row)}
        if not rows:
            raise DataError(f"{source} has no data.")
        usual = Counter(sum(map(bool, row)) for row in list(rows.values())[-100:]).most_common(1)[0][0]
        full = [i for i, row in rows.items() if sum(map(bool, row)) >= max(usual - 1, min(usual, 2))]
        named = [i for i in full[:30] if known & {key(cell) for cell in rows[i] if len(cell) > 1}]
        top = next(iter(named), None) if named else next((i for i in full if not rows[i][0].startswith("#")), full[0])
        assert top is not None
        cells = [cell for cell in rows[top] if cell]
        headed = bool(named) or not (sum(cell in "01." for cell in cells) > 1 or re.fullmatch(r"[01.]{2,}", cells[0]))
        if above := [i + 1 for i in rows if i < top]:
            notes.append(f"Skipped {unit} {listing(above)} above the table.")
        table = cls({}, np.arange(top + headed, size) + 1, source, notes, unit, None, headed)
        names = [cell.lstrip("# ") for cell in rows[top]] if headed else [""] * len(grid)
        table = table._named(names, [column.take(slice(top + headed, None)) for column in grid])
        again = np.all([c.where(lambda text, name=name: text == name) for name, c in table.columns.items()], axis=0)
        comment = next(iter(table.columns.values())).where(lambda text: text == "#" or text.startswith("# "))
        if (again | comment).any():
            notes.append(f"Skipped comments or a repeated header on {table.places(again | comment)}.")
        return table.take(~(again | comment)) if (again | comment).any() else table

    def _named(self, names: list[str], columns: list[Column]) -> "Table":
        for i, (name, column) in enumerate(zip(names, columns)):
            if name and name.casefold() in map(str.casefold, self.columns):
                raise DataError(f"{self.source} has two columns called {name!r}. Rename one.")
            if name or any(column.texts):
                self.columns[name or f"column {i + 1}"] = column
        filled = np.zeros(len(self.lines), bool)
        for column in self.columns.values():
            filled |= column.where(bool)
        if filled.any() and self._is_total(last := np.flatnonzero(filled)[-1]):
            self.notes.append(f"Skipped the totals on {self.places(last)} of {self.source}.")
            filled[last] = False
        if not filled.any():
            raise DataError(f"{self.source} has no rows of data.")
        return self if filled.all() else self.take(filled)

    def _is_total(self, row: int) -> bool:
        """Whether a row starts with a word such as Total, which no other row has there."""
        column = next(column for column in self.columns.values() if column[row])
        return key(column[row]) in _TOTALS and np.sum(column.codes == column.codes[row]) == 1

    def take(self, rows: NDArray) -> "Table":
        """The chosen rows."""
        if not len(self.lines[rows]):
            raise DataError(f"{self.source} has no rows of data.")
        return replace(self, columns={k: c.take(rows) for k, c in self.columns.items()}, lines=self.lines[rows])

    def places(self, rows: Any) -> str:
        """Rows, as the user would find them."""
        lines = np.atleast_1d(self.lines[rows])
        return f"{self.unit}{'s' * (len(lines) > 1)} {listing(lines)}"

    def fail(self, rows: Any, message: str) -> NoReturn:
        """Refuse the table, naming the rows at fault."""
        raise DataError(f"{self.source}, {self.places(rows)}: {message}")

    def name(self, wanted: object) -> str:
        """The column that the user means, whatever its case and spacing."""
        found = (
            [wanted] if wanted in list(self.columns) else [name for name in self.columns if key(name) == key(wanted)]
        )
        if len(found) != 1:
            raise DataError(f"{self.source} has no column {wanted!r}. {suggest(wanted, self.columns)}")
        return str(found[0])

    def find(self, argument: str, wanted: object, usual: Sequence[str]) -> str | None:
        """The column named by an argument, or else the one with a usual name. False means none."""
        if wanted is not None:
            return None if wanted is False else self.name(wanted)
        found = [name for name in self.columns if key(name) in usual]
        if len(found) > 1:
            raise DataError(
                f"{self.source}: any of {listing(found)} could be the {argument}. Name one with {argument}=."
            )
        return found[0] if found else None

    def _decimal(self, name: str) -> str:
        """The decimal mark of a column. Where only 1,234 is to go on, other columns or the user must settle it.

        So must they for 1.500 beside 750. Where every number is like 1.500, the point is taken as decimal, with a note.
        """
        column = self.columns[name]
        texts = [text for text in column.texts if not isinstance(text, Number)]
        if self.decimal or not any("," in text or _GROUPED[","].fullmatch(text) for text in texts):
            return self.decimal or "."
        marks = _marks(texts) or {mark for other in self.columns.values() for mark in _marks(other.texts[:1000])}
        if len(marks) == 1:
            return marks.pop()
        unclear = [text for text in texts if "," in text and not np.isnan(number(text, ","))]
        pointed = [text for text in texts if "." in text and _GROUPED[","].fullmatch(text)]
        if not unclear and any(re.fullmatch(r"[+-]?[1-9]\d\d", text) for text in texts):
            unclear = pointed
        for text in unclear[:1]:
            self.fail(
                column.where(text.__eq__).argmax(),
                f"{name} is {text!r}, and the {'comma' if ',' in text else 'point'} could mark decimals or thousands. "
                "Give decimal=',' or decimal='.'.",
            )
        for text in pointed[:1]:
            self.notes.append(f"In {name}, the point in {text} was read as decimal. For thousands, give decimal=','.")
        return "."

    def _parsed(self, name: str) -> NDArray:
        decimal = self._decimal(name)
        return np.array([number(text, decimal) for text in self.columns[name].texts])

    def numbers(self, name: str, missing: bool = False) -> NDArray:
        """A column of numbers, with NaN for missing values if they are allowed."""
        column = self.columns[name]
        values = self._parsed(name)[column.codes]
        bad = np.isnan(values) & ~(missing & column.where(is_missing))
        if bad.any():
            self.fail(
                bad.argmax(),
                f"{name} is {column[bad.argmax()]!r}, which is not a number. "
                f"Correct it{', or leave it empty' * missing}.",
            )
        return values

    def labels(self, name: str) -> pd.Categorical:
        """A column of labels. Those that differ only in case, spaces or a full stop are merged, with a note."""
        column = self.columns[name]
        folded = [text.casefold().replace(" ", "").rstrip(".") or text for text in column.texts]
        spellings: dict[str, list[str]] = {}
        for i in np.argsort(-np.bincount(column.codes), kind="stable"):
            spellings.setdefault(folded[i], []).append(column.texts[i])
        for first, *others in spellings.values():
            if others and not is_missing(first):
                self.notes.append(f"In {name}, {listing(map(repr, others))} merged with {first!r}.")
        texts = [spellings[text][0] for text in folded]
        levels = [text for text in dict.fromkeys(texts) if not is_missing(text) or text.casefold() == "none"]
        levels = pd.Index(levels if column.factor else sorted(levels, key=natural), dtype=str)
        return pd.Categorical.from_codes(levels.get_indexer(texts)[column.codes], levels)

    def covariate(self, name: str) -> NDArray | pd.Categorical:
        """Numbers if most of the column is numbers, and labels otherwise."""
        column = self.columns[name]
        filled = ~column.where(is_missing)
        numeric = np.array([not (math.isnan(number(text)) and math.isnan(number(text, ","))) for text in column.texts])
        if column.factor or numeric[column.codes].sum() < 0.8 * filled.sum():
            return self.labels(name)
        return self.numbers(name, missing=True)

    def animal_columns(
        self, groups: Any, covariates: Any, used: Iterable[str | None]
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The groups and covariates, under the names that the user typed, and the names of the groups."""
        wanted = names_in(groups, "groups")
        found: dict[str, Any] = {name: self.labels(self.name(name)) for name in wanted}
        for name, levels in groups.items() if isinstance(groups, Mapping) else ():
            spelled = {key(level): str(level) for level in levels}
            renamed = [spelled.get(key(level), level) for level in found[name].categories]
            if set(renamed) - set(spelled.values()) or len(set(renamed)) < len(renamed):
                raise DataError(
                    f"{self.source}: {name} has the labels {listing(renamed)}, but groups= lists {listing(levels)}."
                )
            found[name] = found[name].rename_categories(renamed).set_categories(list(spelled.values()))
        taken = {*used, *map(self.name, wanted)}
        others = (
            [name for name in self.columns if name not in taken]
            if covariates is None
            else names_in(covariates, "covariates")
        )
        return found | {name: self.covariate(self.name(name)) for name in others if name not in found}, tuple(wanted)


def names_in(value: Any, argument: str) -> list[str]:
    """One name, or several."""
    if value is None or isinstance(value, str):
        return [value] if value else []
    if not isinstance(value, Iterable):
        raise DataError(f"{argument}={value!r} must be the name of a column, or a list of names.")
    return [str(name) for name in value]
