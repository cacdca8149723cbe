"""A column of cells, each held as the text that one would type."""

import datetime
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.io.text import tidy

Sheet: TypeAlias = str | int | None  # of a workbook, or an object in an R file


class Number(str):
    """The text of a cell that was stored as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


def as_text(value: Any) -> str:
    """A cell as it would be typed."""
    if isinstance(value, str):
        return value if isinstance(value, Number) else " ".join(tidy(value).split())
    if (isinstance(value, float) or np.ndim(value) == 0) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        is_whole = abs(float(value)) < 1e15 and value == int(value)
        return str(int(value)) if is_whole else Number(float(value))
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    return str(value)


@dataclass
class Column:
    """The distinct texts in a column, and which one each row has. `factor` keeps a DataFrame's own order."""

    codes: NDArray
    texts: NDArray
    factor: bool = False

    @classmethod
    def of(cls, values: NDArray | pd.Series, factor: bool = False) -> "Column":
        """A column from any values."""
        try:
            codes, distinct = pd.factorize(values, sort=factor)
        except TypeError:
            codes, distinct = pd.factorize(np.array([str(value) for value in values], object))
        texts = [as_text(value) for value in distinct]
        if len(texts) and isinstance(distinct[0], datetime.datetime) and any("T" in text for text in texts):
            stored = [isinstance(value, datetime.datetime) for value in distinct]  # among times, midnight is one too
            texts = [f"{text}T00:00:00" if own and len(text) == 10 else text for text, own in zip(texts, stored)]
        texts.append("")  # a missing value has the code -1, and so the last text
        return cls(codes, np.array(texts, object), factor).recoded()

    @classmethod
    def coded(cls, codes: NDArray, distinct: list[str]) -> "Column":
        """A column from its distinct texts, all in use, as they were typed."""
        together = "|".join(distinct)
        is_tidy = together.isascii() and together.isprintable() and not re.search(r"^ | $|\| | \||  ", together)
        texts = distinct if is_tidy else [as_text(text) for text in distinct]
        column = cls(codes.astype(np.int32), np.array(texts, object))
        return column if texts == distinct else column.recoded()

    @classmethod
    def joined(cls, parts: Sequence["Column"], separator: str) -> "Column":
        """A column with one code for each combination of the parts' texts, in the order in which they appear."""
        joined = parts[0]
        for part in parts[1:]:
            codes, pairs = pd.factorize(joined.codes.astype(np.int64) * len(part.texts) + part.codes)
            before, after = np.divmod(pairs, len(part.texts))
            joined = cls(codes, joined.texts[before] + separator + part.texts[after])
        return joined

    def recoded(self, replacements: Sequence[str] | None = None) -> "Column":
        """With its texts replaced, equal ones merged and unused ones dropped."""
        texts = self.texts if replacements is None else np.array(replacements, object)
        used = np.zeros(len(texts), bool)
        used[self.codes] = True
        new_codes = np.zeros(len(texts), np.int32)
        new_codes[used], distinct = pd.factorize(texts[used])
        return Column(new_codes[self.codes], np.asarray(distinct, object), self.factor)

    def take(self, rows: NDArray | slice) -> "Column":
        """The chosen rows."""
        codes = self.codes[rows]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        new_codes = used.cumsum(dtype=np.int32) - 1
        return Column(new_codes[codes], self.texts[used], self.factor)

    def where(self, test: Callable[[str], bool]) -> NDArray:
        """Whether each row's text passes a test."""
        return np.fromiter(map(test, self.texts), bool, len(self.texts))[self.codes]

    def equals(self, wanted: str) -> NDArray:
        """Whether each row has this text."""
        return self.where(lambda text: text == wanted)

    def among(self, words: Collection[str]) -> NDArray:
        """Whether each row's text is one of these words, which are in lower case."""
        return self.where(lambda text: text.casefold() in words)

    @overload
    def __getitem__(self, rows: int | np.integer) -> str: ...

    @overload
    def __getitem__(self, rows: NDArray | slice) -> NDArray: ...

    def __getitem__(self, rows: int | np.integer | NDArray | slice) -> str | NDArray:
        return self.texts[self.codes[rows]]


@dataclass(frozen=True)
class Cells:
    """The cells of a file, with one row for each of its lines or rows (the `unit`)."""

    columns: list[Column]
    source: str
    unit: str
    spaced: bool = False  # whether spaces separate them
