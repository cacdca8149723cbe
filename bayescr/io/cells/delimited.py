"""The cells of a text in which commas, semicolons, tabs, bars or spaces separate them."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.io.cells.column import Cells, Column
from bayescr.limits import check_limit

SHORT = 24  # bytes; cells below this length are read fastest
_QUOTED = re.compile(r'"[^"]*"')
_SPACES = r"\s+"
_TRUST = {"\t": 1, ";": 1, "|": 1, ",": 0.75}  # commas are also decimal marks


def _spaces_and_decimal_commas(lines: list[str]) -> bool:
    """Whether spaces separate the cells and every comma is a decimal mark."""
    for line in lines[-5:]:
        cells = line.split()
        if len(cells) < 2 or any("," in cell and not re.fullmatch(r"-?\d+,\d+", cell) for cell in cells):
            return False
    return True


def _separator(lines: list[str]) -> str:
    """The separator that a first line such as sep=; names, or else the one that cuts the most lines."""
    hint = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I)
    if hint:
        return hint[1]
    filled = [_QUOTED.sub('""', line[:100_000]) for line in lines if line.strip() and not line.startswith("#")]
    scores = {}
    for separator, trust in _TRUST.items():
        if separator == "," and _spaces_and_decimal_commas(filled):
            continue
        share_cut = sum(separator in line for line in filled) / max(1, len(filled))
        cuts_all_alike = share_cut == 1 and len({line.count(separator) for line in filled}) == 1
        if share_cut >= 0.5:
            scores[separator] = (cuts_all_alike, share_cut * trust)
    return max(scores, key=scores.__getitem__, default=_SPACES)


def _most_cells(lines: list[str], separator: str) -> int:
    if separator == _SPACES:
        return max(len(line.split()) for line in lines)
    return max(line.count(separator) for line in lines) + 1


def _split(raw: bytes, separator: str, width: int, dtype: str, name: str, n_rows: int) -> Iterator[pd.DataFrame]:
    """The cells of a text that has one extra line at its top, so many rows at a time."""
    try:
        yield from pd.read_csv(
            io.BytesIO(raw),
            sep=separator,
            header=None,
            names=range(width + 1),
            dtype=dtype,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
            index_col=False,
            chunksize=n_rows,
        )
    except (ValueError, csv.Error) as error:
        reason = str(error).split("C error: ")[-1].strip()
        reason = re.sub(r"line (\d+)", lambda match: f"line {int(match[1]) - 1}", reason)
        raise DataError(
            f"{name} is not a regular table: {reason}. Look for a stray separator or quotation mark."
        ) from None


def _distinct_cells(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The code of each cell of a fixed width, and the distinct cells.

    Comparing cells as integers spares making a Python string of each, which is slow once they outgrow the cache.
    """
    codes = np.zeros(len(cells), np.intp)
    for eight_bytes in cells.view(np.uint64).reshape(-1, SHORT // 8).T:
        if not eight_bytes.any():
            continue
        own_codes, values = pd.factorize(eight_bytes)
        if codes.any():
            codes, _ = pd.factorize(codes * len(values) + own_codes)
        else:
            codes = own_codes
    distinct = np.empty(codes.max(initial=-1) + 1, cells.dtype)
    distinct[codes] = cells
    return codes.astype(np.int32), distinct


def _short_column(pieces: list[tuple[NDArray, NDArray]]) -> Column | None:
    """A column from its pieces, less its first row; unless a cell fills the width, and so may have been cut short."""
    merged, distinct = _distinct_cells(np.concatenate([own for _, own in pieces]))
    if distinct.view(np.uint8)[SHORT - 1 :: SHORT].any():
        return None
    starts = np.cumsum([0, *(len(own) for _, own in pieces)])
    codes = np.concatenate([merged[start:][own_codes] for start, (own_codes, _) in zip(starts, pieces)])
    return Column.coded(codes, [cell.decode() for cell in distinct.tolist()]).take(slice(1, None))


def _short_columns(raw: bytes, separator: str, width: int, name: str) -> list[Column | None]:
    """The columns whose cells are all short. Reading a few rows at a time keeps the memory small."""
    fixed_width = f"S{SHORT}"
    pieces: list[list[tuple[NDArray, NDArray]]] = [[] for _ in range(width + 1)]
    for frame in _split(raw, separator, width, fixed_width, name, n_rows=max(1000, 400_000 // width)):
        for own, (_, cells) in zip(pieces, frame.items()):
            own.append(_distinct_cells(np.ascontiguousarray(cells, fixed_width)))
    return [_short_column(own) for own in pieces]


def _one_row_a_line(columns: list[Column], text: str, separator: str) -> list[Column]:
    """The columns with an empty row for each further line of a quoted cell, so that messages give true lines."""
    n_rows = len(columns[0].codes)
    n_lines = text.count("\n") + (not text.endswith("\n"))
    if n_rows >= n_lines or separator == _SPACES:
        return columns
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        starts = [0, *(reader.line_num for _ in reader)][:-1]
    except csv.Error:
        return columns
    if len(starts) != n_rows:
        return columns
    spread = []
    for column in columns:
        codes = np.full(n_lines, len(column.texts))
        codes[starts] = column.codes
        spread.append(Column(codes, np.append(column.texts, "")).recoded())
    return spread


def delimited_cells(text: str, name: str) -> Cells:
    """The cells of a delimited file, one row for each line."""
    first_lines = text[:2_000_000].split("\n", 300)[:300]
    separator = _separator(first_lines)
    width = _most_cells(first_lines, separator)
    n_cells = width * (text.count("\n") + 1)
    check_limit("records times occasions", n_cells, f"Split {name}.")
    check_limit("occasions", width - 1000, f"{name} has too many columns.")
    if "#" in text:  # a quotation mark in a comment opens no cell
        text = re.sub(r"(?m)^[ \t]*#.*$", lambda comment: comment[0].replace('"', ""), text)
    raw = b".\n" + text.encode("utf-8", "replace")  # after a first line, pandas counts the cells of every other

    short = _short_columns(raw, separator, width, name)
    columns = [column for column in short if column is not None]
    if len(columns) < len(short):
        (frame,) = _split(raw, separator, width, "category", name, n_rows=n_cells + 2)
        columns = [column or Column.of(frame[position].iloc[1:]) for position, column in enumerate(short)]
    return Cells(_one_row_a_line(columns, text, separator), name, "line", spaced=separator == _SPACES)
