"""rdata's parser, with limits on size, and able to pass over the kinds of object that it does not know.

The format is that of serialize.c in R. rdata does not export its parsers, so pyproject.toml pins its version.
"""

import warnings

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rdata.parser import RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII  # noqa: PLC2701
from rdata.parser._binary import ParserBinary  # noqa: PLC2701
from rdata.parser._parser import BYTECODE_SPECIAL_SET, Parser, parse_r_object_info  # noqa: PLC2701
from rdata.parser._xdr import ParserXDR  # noqa: PLC2701

from bayescr.errors import DataError
from bayescr.io.cells.r_packing import START
from bayescr.limits import LIMITS, check_limit

# R's numbers for its types, which are the low byte of an object's flags.
_PAIR, _TEXT, _WEAK_REFERENCE, _RAW = 2, 9, 23, 24
_BASE_NAMESPACE, _PACKAGE, _PERSISTENT, _UNBOUND = 250, 248, 247, 252
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_IN_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}
_FIX = "Save the table by itself with saveRDS(), or export it with write.csv()."


def _placeholder() -> RObject:
    """Stands for an object that cannot be part of a table."""
    return RObject(RObjectInfo(RObjectType.ANY, False, False, False, 0, 0), None, None)


class _Careful(Parser):
    """What the parsers of all three forms share."""

    def start(self, size: int) -> None:
        self.size = size
        self.n_items = 0
        self.n_objects = 0
        self.put_back: int | None = None
        self.texts: dict[tuple[int, bytes | None], RObject] = {}

    def next_int(self) -> int:
        return super().parse_int()

    def parse_int(self) -> int:
        if self.put_back is None:
            return self.next_int()
        flags, self.put_back = self.put_back, None
        return flags

    def length(self) -> int:
        """The length of a vector, which cannot be more than the file holds."""
        length = self.parse_int()
        if not 0 <= length <= self.size:
            raise ValueError(f"a vector is said to have {length:,} values")
        return length

    def count_items(self, n_items: int) -> None:
        self.n_items += n_items
        check_limit("texts in an R file", self.n_items, _FIX)

    def pass_raw_bytes(self, length: int) -> None:
        self.parse_string(length)

    def _parse_array(self, dtype: DTypeLike) -> NDArray:
        length = self.length()
        values = self._parse_array_values(dtype, length)
        if len(values) < length:
            raise ValueError("it ends too soon")
        return values

    def _parse_vector_value(self, reference_list: list | None, bytecode_rep_list: list | None = None) -> list[RObject]:
        length = self.length()
        self.count_items(length)
        return [self.parse_R_object(reference_list, bytecode_rep_list) for _ in range(length)]

    def _parse_bytecode(self, reference_list: list | None, bytecode_rep_list: list | None = None) -> tuple:
        if bytecode_rep_list is None:
            self.put_back = self.length()
            self.count_items(self.put_back)
        return super()._parse_bytecode(reference_list, bytecode_rep_list)

    def text(self, flags: int) -> RObject:
        """One string. Equal strings share an object, which saves most of the time and the memory."""
        length = self.next_int()
        text = None if length == -1 else self.parse_string(length)
        if text is not None and len(text) != length:
            raise ValueError("it ends too soon")
        if (flags, text) not in self.texts:
            self.texts[flags, text] = RObject(parse_r_object_info(flags), text, None)
        return self.texts[flags, text]

    def pairs(self, flags: int, references: list) -> RObject:
        """A chain of named values, read in a loop, since a workspace may hold thousands."""
        chain = []
        while flags & 255 == _PAIR:
            attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            chain.append((flags, attributes, tag, self.parse_R_object(references)))
            flags = self.parse_int()
        self.put_back = flags
        rest = self.parse_R_object(references)
        for flags, attributes, tag, value in reversed(chain):
            rest = RObject(parse_r_object_info(flags), (value, rest), attributes, tag)
        return rest

    def passed_over(self, flags: int, references: list) -> RObject:
        """Move past an object of a kind that rdata does not know."""
        kind = flags & 255
        if kind == _RAW:
            self.pass_raw_bytes(self.length())
        if kind in (_PACKAGE, _PERSISTENT):
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_PACKAGE, _PERSISTENT, _WEAK_REFERENCE):
            references.append(_placeholder())
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _placeholder()

    def parse_R_object(
        self, reference_list: list | None = None, bytecode_rep_list: list | None = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int in _IN_BYTECODE:
            flags = None
        else:
            flags = self.parse_int()
            if flags & 255 == _TEXT:
                return self.text(flags)
        self.n_objects += 1
        if self.n_objects > LIMITS["objects in an R file"]:
            check_limit("objects in an R file", self.n_objects, _FIX)
        if flags is None:
            # In bytecode, pairs with attributes are laid out as calls with attributes are, which rdata knows.
            kind = RObjectType.ATTRLANG.value if info_int == RObjectType.ATTRLIST.value else info_int
            return super().parse_R_object(references, bytecode_rep_list, kind)
        if flags & 255 == _PAIR:
            return self.pairs(flags, references)
        if flags & 255 in (_RAW, _WEAK_REFERENCE, _BASE_NAMESPACE, _PACKAGE, _PERSISTENT, _UNBOUND):
            return self.passed_over(flags, references)
        self.put_back = flags
        return super().parse_R_object(references)  # bytecode inside this object has its own list of repeats


class _Usual(_Careful, ParserXDR):
    """R's usual form, with the high byte first."""

    def next_int(self) -> int:
        four_bytes = self.file.read(4)
        if len(four_bytes) < 4:
            raise ValueError("it ends too soon")
        return int.from_bytes(four_bytes, "big", signed=True)


class _Native(_Careful, ParserBinary):
    """The form of xdr = FALSE."""


class _Text(_Careful, ParserASCII):
    """The form of ascii = TRUE, in which each number is a line of text."""

    def _parse_array(self, dtype: DTypeLike) -> NDArray:
        length = self.length()
        self.count_items(length)
        return self._parse_array_values(dtype, length)

    def next_int(self) -> int:
        return int(self.file.readline())

    def pass_raw_bytes(self, length: int) -> None:
        for _ in range(length):
            self.file.readline()


_FORMS: dict[bytes, type[_Usual | _Native | _Text]] = {b"X": _Usual, b"B": _Native, b"A": _Text}


def parse(contents: bytes, name: str) -> tuple[RData, bool]:
    """The objects in an unpacked file, and whether it is a workspace, in which they have names."""
    start = START.match(contents)
    if start is None:
        raise DataError(f"{name} is not an R data file. Save it with saveRDS() or save().")
    form = _FORMS[start["form"][:1]]
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parser = form(memoryview(contents)[start.end() :], expand_altrep=False, altrep_constructor_dict={})
            parser.start(len(contents))
            return parser.parse_all(), start["workspace"] is not None
    except DataError:
        raise
    except RecursionError:
        raise DataError(f"{name} has objects that are nested too deeply to read. {_FIX}") from None
    except Exception as error:  # rdata meets damage with assertions and errors of many kinds
        reason = str(error)[:100] or type(error).__name__
        raise DataError(f"{name} is damaged, or holds an object that cannot be read ({reason}). {_FIX}") from None
