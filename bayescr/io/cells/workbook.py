"""The cells of one sheet of a workbook."""

import io
import re
import warnings
import zipfile
from typing import TYPE_CHECKING

import numpy as np

from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import Cells, Column, Sheet, as_text
from bayescr.limits import check_limit

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


def is_workbook(raw: bytes) -> bool:
    """Whether a file is a workbook, whatever its name."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _open_sheets(raw: bytes, name: str) -> dict[str, "CalamineSheet"]:
    """Every sheet, by its title."""
    from python_calamine import CalamineWorkbook  # noqa: PLC0415 (slow to import)

    try:
        if raw.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            check_limit("bytes in a file", unpacked, f"Save {name} as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        with warnings.catch_warnings():  # merged ranges are not used, and older releases have no argument to say so
            warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
            return {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is not an Exception
        raise DataError(f"{name} is not a readable workbook ({error}). Save it again, or export it as CSV.") from None


def _is_prose(sheet: "CalamineSheet") -> bool:
    """Whether a sheet has next to no numbers, dates or codes."""
    if sheet.height > 200 or sheet.width > 50:
        return False
    texts = [as_text(cell) for row in sheet.to_python() for cell in row]
    values = [text for text in texts if re.fullmatch(r"\S*\d\S*", text)]
    return len(values) < 3


def _only_table(filled: dict[str, "CalamineSheet"], name: str, prefer: str, notes: list[str]) -> str:
    """The title of the one sheet that can be meant, when the user names none."""
    preferred = [title for title in filled if prefer and re.search(prefer, title, re.I)]
    likely = preferred or list(filled)
    tables = [title for title in likely if not _is_prose(filled[title])]
    if len(tables) == 1 and len(likely) > 1:
        notes.append(f"Read the sheet {tables[0]!r} of {name}, as the others hold only text. If not, give sheet=.")
        return tables[0]
    if len(likely) != 1:
        raise DataError(f"{name} has {len(filled)} sheets with data ({listing(filled)}). Name one with sheet=.")
    return likely[0]


def workbook_cells(raw: bytes, name: str, sheet: Sheet, notes: list[str], prefer: str = "") -> Cells:
    """The cells of one sheet. The only one with data, or whose name matches `prefer`, needs no `sheet`."""
    sheets = _open_sheets(raw, name)
    filled = {title: content for title, content in sheets.items() if content.height}
    if isinstance(sheet, int | np.integer) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet is None:
        sheet = _only_table(filled, name, prefer, notes)
    if not isinstance(sheet, str) or sheet not in filled:
        raise DataError(f"{name} has no data in a sheet called {sheet!r}. {suggest(sheet, filled)}")
    chosen = filled[sheet]
    check_limit("records times occasions", (chosen.total_height + 1) * (chosen.total_width + 1), f"Trim {name}.")
    rows = chosen.to_python(skip_empty_area=False)
    return Cells([Column.of(np.array(cells, object)) for cells in zip(*rows)], name, "row")
