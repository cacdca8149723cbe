"""From a file to clean text, however it was saved."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from bayescr.errors import DataError
from bayescr.limits import check_limit

FilePath = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u2212": "-", "\ufeff": None, "\u200b": None}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width letters and digits
)


def read_bytes(path: FilePath) -> bytes:
    """A file's contents, if it is not too large."""
    file = Path(path).expanduser()
    try:
        size = file.stat().st_size
        check_limit("bytes in a file", size, f"Split {file.name}, or give counts of identical histories.")
        return file.read_bytes()
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"Cannot open {str(path)[:200]}: {reason}. Check the name and the folder.") from None


def tidy(text: str) -> str:
    """One spelling for accents, spaces and minus signs."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)


def _older_encoding(raw: bytes) -> str:
    """The likeliest encoding of a text that is not Unicode."""
    western_european = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw)
    if western_european:
        return "cp1252"
    from charset_normalizer import from_bytes  # noqa: PLC0415 (slow to import)

    best = from_bytes(raw[:100_000]).best()
    return "latin-1" if best is None else best.encoding


def _encoding(raw: bytes, name: str, notes: list[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        text = raw.decode("utf-8", "replace")
        if len(re.findall("[\u00c0-\u024f]", text)) > text.count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{name}, line {line}: the byte {raw[error.start]:#x} is not UTF-8, though the rest of the file is. "
                "Type that line again, or give encoding=."
            ) from None
        encoding = _older_encoding(raw)
        notes.append(f"{name} is not Unicode and was read as {encoding}. If its accents look wrong, give encoding=.")
        return encoding
    return "utf-8"


def decode(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, with plain line ends."""
    if name.lower().endswith((".dbf", ".shp", ".gpkg", ".tif", ".tiff")):
        raise DataError(f"{name} is a GIS file, which can only be habitat. Give its table as a DataFrame, or as CSV.")
    encoding = encoding or _encoding(raw, name, notes)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"{name} cannot be read as {encoding}: {error}. Give the right encoding=, or save it as UTF-8."
        ) from None
    text = tidy(text).rstrip("\x1a\x00")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    if re.search(r"[\x00-\x08]", text):
        raise DataError(f"{name} is not a text file or a spreadsheet. Export it as CSV or Excel.")
    if not text.strip():
        raise DataError(f"{name} is empty.")
    return text
