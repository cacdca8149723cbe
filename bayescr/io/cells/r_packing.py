"""The bytes of an R file, under whatever compression it has."""

import bz2
import gzip
import io
import lzma
import re
import zlib

from bayescr.errors import DataError
from bayescr.limits import check_limit

# save() starts with RDX3 or the like, and saveRDS() does not. Then come the form and the version of the format.
START = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?"
    rb"(?P<form>X\n(?=\0\0\0[\2\3])|B\n(?=[\2\3]\0\0\0)|A\r?\n(?=[23]\r?\n\d{6}\r?\n\d{6}\r?\n))"
)
DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError)
_MOST_LAYERS = 4


def _decompressing(stream: io.BufferedIOBase, head: bytes) -> io.BufferedIOBase | None:
    """What is inside a stream that starts with `head`, or None if it is not compressed."""
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if head.startswith(b"BZh"):
        return bz2.BZ2File(stream)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(stream)  # type: ignore[arg-type]
    return None


def first_bytes(raw: bytes) -> bytes:
    """The start of a file's contents, without unpacking the rest."""
    for _ in range(_MOST_LAYERS):
        inner = _decompressing(io.BytesIO(raw), raw)
        if inner is None:
            break
        raw = inner.read1(64)
        if _decompressing(io.BytesIO(), raw) is not None:
            raw += inner.read(2_000_000)  # more than one block of bzip2
    return raw[:64]


def unpacked(raw: bytes, name: str) -> bytes:
    """A file's contents. Their size is checked as they are unpacked."""
    for _ in range(_MOST_LAYERS):
        inner = _decompressing(io.BytesIO(raw), raw)
        if inner is None:
            break
        contents = io.BytesIO()
        try:
            while piece := inner.read(4_000_000):
                contents.write(piece)
                check_limit("bytes in an R file, unpacked", contents.tell(), f"Save the table in {name} by itself.")
        except DAMAGED as error:
            raise DataError(f"{name} is damaged or cut short ({error}). Save it again from R.") from None
        raw = contents.getvalue()
    return raw
