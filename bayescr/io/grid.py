"""Cells of text from a delimited file, a spreadsheet or a DataFrame, before anything is interpreted."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.text import tidy
from bayescr.limits import check_limit

SHORT = 24  # bytes; cells below this length are read fastest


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
        return str(int(value)) if abs(float(value)) < 1e15 and value == int(value) else Number(float(value))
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
    def of(cls, values: Any, factor: bool = False) -> "Column":
        """A column from any values."""
        try:
            codes, distinct = pd.factorize(values, sort=factor)
        except TypeError:
            codes, distinct = pd.factorize(np.array([str(value) for value in values], object))
        return cls(codes, np.array([*map(as_text, distinct), ""], object), factor).recoded()

    @classmethod
    def coded(cls, codes: NDArray, distinct: list[str]) -> "Column":
        """A column from its distinct texts, all in use, as they were typed."""
        texts = [*map(as_text, distinct)]
        column = cls(codes.astype(np.int32), np.array(texts, object))
        return column if texts == distinct else column.recoded()

    def recoded(self, texts: Any = None) -> "Column":
        """With its texts replaced, equal ones merged and unused ones dropped."""
        texts = self.texts if texts is None else np.array(texts, object)
        used = np.zeros(len(texts), bool)
        used[self.codes] = True
        codes = np.zeros(len(texts), np.int32)
        codes[used], distinct = pd.factorize(texts[used])
        return Column(codes[self.codes], np.asarray(distinct, object), self.factor)

    def take(self, rows: Any) -> "Column":
        """The chosen rows."""
        codes, used = self.codes[rows], np.zeros(len(self.texts), bool)
        used[codes] = True
        return Column((used.cumsum(dtype=np.int32) - 1)[codes], self.texts[used], self.factor)

    def where(self, test: Any) -> NDArray:
        """Whether each row's text passes a test."""
        return np.fromiter(map(test, self.texts), bool, len(self.texts))[self.codes]

    def __getitem__(self, row: Any) -> Any:
        return self.texts[self.codes[row]]


def is_spreadsheet(raw: bytes) -> bool:
    """Whether a file is a workbook, whatever its name."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _is_prose(sheet: Any) -> bool:
    """Whether a sheet has next to no numbers, dates or codes."""
    if sheet.height > 200 or sheet.width > 50:
        return False
    return sum(bool(re.fullmatch(r"\S*\d\S*", as_text(cell))) for row in sheet.to_python() for cell in row) < 3


def from_spreadsheet(
    raw: bytes, name: str, sheet: str | int | None, notes: list[str], prefer: str = ""
) -> list[Column]:
    """The cells of one sheet. The only one with data, or whose name matches `prefer`, needs no `sheet`."""
    from python_calamine import CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            check_limit("bytes in a file", unpacked, f"Save {name} as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is not an Exception
        raise DataError(f"{name} is not a readable workbook ({error}). Save it again, or export it as CSV.") from None
    filled = [title for title in sheets if sheets[title].height]
    if isinstance(sheet, int | np.integer) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet is None:
        likely = [title for title in filled if prefer and re.search(prefer, title, re.I)] or filled
        tables = [title for title in likely if not _is_prose(sheets[title])]
        if len(likely) > len(tables) == 1:
            notes.append(f"Read the sheet {tables[0]!r} of {name}, as the others hold only text. If not, give sheet=.")
            likely = tables
        if len(likely) != 1:
            raise DataError(f"{name} has {len(filled)} sheets with data ({listing(filled)}). Name one with sheet=.")
        sheet = likely[0]
    if sheet not in filled:
        raise DataError(f"{name} has no data in a sheet called {sheet!r}. {suggest(sheet, filled)}")
    chosen = sheets[str(sheet)]
    check_limit("records times occasions", (chosen.total_height + 1) * (chosen.total_width + 1), f"Trim {name}.")
    return [Column.of(np.array(cells, object)) for cells in zip(*chosen.to_python(skip_empty_area=False))]


def _separator(lines: list[str]) -> tuple[str, int]:
    """The separator that cuts the most lines into the same number of cells, and the widest line."""
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I):
        return hint[1], max(line.count(hint[1]) for line in lines) + 1
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    best = (0.0, r"\s+", max(len(line.split()) for line in lines))
    for separator, trust in (("\t", 1), (";", 1), ("|", 1), (",", 0.75)):  # commas are also decimal marks
        widths = Counter(len(next(csv.reader([line[:100_000]], delimiter=separator))) for line in filled)
        share = sum(count for width, count in widths.items() if width > 1) / max(1, len(filled))
        if share >= 0.5 and share * trust > best[0] and not (separator == "," and _spaced(filled)):
            best = (share * trust, separator, max(line.count(separator) for line in lines) + 1)
    return best[1:]


def _spaced(lines: list[str]) -> bool:
    """Whether spaces separate the cells and every comma is a decimal mark."""
    cells = [line.split() for line in lines[-5:]]
    return all(len(row) > 1 and all("," not in c or re.fullmatch(r"-?\d+,\d+", c) for c in row) for row in cells)


def _from_bytes(cells: NDArray) -> Column | None:
    """A column of fixed-width cells, unless one fills the width and so may have been cut short.

    Comparing cells as integers spares making a Python string of each, which is slow once they outgrow the cache.
    """
    if cells.view(np.uint8)[SHORT - 1 :: SHORT].any():
        return None
    codes = np.zeros(len(cells), np.intp)
    for word in cells.view(np.uint64).reshape(-1, SHORT // 8).T:
        if word.any():
            own, values = pd.factorize(word)
            codes = pd.factorize(codes * len(values) + own)[0] if codes.any() else own
    distinct = np.empty(codes.max(initial=-1) + 1, cells.dtype)
    distinct[codes] = cells
    return Column.coded(codes, [cell.decode() for cell in distinct.tolist()])


def from_text(text: str, name: str) -> list[Column]:
    """The cells of a delimited file, one row for each line."""
    separator, width = _separator(text[:2_000_000].split("\n", 300)[:300])
    size = width * (text.count("\n") + 1)
    check_limit("records times occasions", size, f"Split {name}.")
    check_limit("occasions", width - 1000, f"{name} has too many columns.")
    text = re.sub(r"(?m)^[ \t]*#.*$", lambda m: m[0].replace('"', ""), text) if "#" in text else text
    raw = b".\n" + text.encode("utf-8", "replace")  # after a first line, pandas counts the cells of every other

    def cells(dtype: str) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(raw),
                sep=separator,
                header=None,
                names=range(width + 1),
                dtype=dtype,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                index_col=False,
            )
        except (ValueError, csv.Error) as error:
            reason = str(error).split("C error: ")[-1].strip()
            reason = re.sub(r"line (\d+)", lambda m: f"line {int(m[1]) - 1}", reason)
            raise DataError(
                f"{name} is not a regular table: {reason}. Look for a stray separator or quotation mark."
            ) from None

    found: list[Any] = [None] * (width + 1)
    if size * SHORT < 250_000_000:
        found = [_from_bytes(np.ascontiguousarray(c, f"S{SHORT}")[1:]) for _, c in cells(f"S{SHORT}").items()]
    if not all(found):
        found = [short or Column.of(c.iloc[1:]) for short, (_, c) in zip(found, cells("category").items())]
    return found
