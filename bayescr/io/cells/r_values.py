"""One R object: its attributes, its elements and its plain values. Nothing in it is evaluated."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from rdata.parser import CharFlags, RObject

from bayescr.limits import check_limit

_COMPACT = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR"}


def _target(node: RObject) -> RObject:
    return node.referenced_object or node


def _decoded(text: RObject, encoding: str | None) -> str | None:
    """A string, or None for NA. R's latin1 is Windows' code page, and an unmarked string is in the file's encoding."""
    if text.value is None:
        return None
    likely = ["utf-8", encoding or "cp1252", "cp1252"]
    if text.info.gp & CharFlags.LATIN1:
        likely = ["cp1252"]
    for guess in likely:
        with contextlib.suppress(UnicodeError, LookupError):
            return text.value.decode(guess)
    return text.value.decode("latin-1")


@dataclass(frozen=True, eq=False)
class RValue:
    """A parsed object, and the encoding of the file that it came from."""

    node: RObject
    encoding: str | None

    def part(self, node: RObject) -> "RValue":
        """An object inside this one."""
        return RValue(_target(node), self.encoding)

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """The names and values in a chain of pairs, such as a workspace."""
        node = self.node
        while node.info.type.name == "LIST":
            value, rest = node.value
            name = _decoded(_target(node.tag).value, self.encoding) if node.tag else None
            yield name or "", self.part(value)
            node = rest

    @cached_property
    def compact_form(self) -> str:
        """The name of the short form (ALTREP) in which R stored it, as it does for 1:n, or else nothing."""
        if self.node.info.type.name != "ALTREP":
            return ""
        return _target(self.node.value[0].value[0]).value.value.decode()

    @cached_property
    def stored(self) -> "RValue":
        """The vector that the short form is made from."""
        state = self.node.value[1]
        return self.part(state if self.compact_form.startswith("compact") else state.value[0])

    @property
    def kind(self) -> str:
        """R's type: LGL, INT, REAL, STR, VEC for a list, and others."""
        if self.compact_form.startswith("wrap_"):
            return self.stored.kind
        return _COMPACT.get(self.compact_form, self.node.info.type.name)

    @property
    def is_vector(self) -> bool:
        """Whether it holds plain numbers, logicals or text."""
        return self.kind in ("LGL", "INT", "REAL", "STR")

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """Its attributes, by name."""
        chain = self.node.value[2] if self.compact_form else self.node.attributes
        return dict(self.part(chain).pairs()) if chain else {}

    def texts_of(self, attribute: str) -> list[str]:
        """An attribute as text, in which NA is empty."""
        found = self.attributes.get(attribute)
        return found.texts() if found else []

    def texts(self) -> list[str]:
        """Its strings, in which NA is empty. There are none unless it is a character vector."""
        return [text or "" for text in self.values()] if self.kind == "STR" else []

    @cached_property
    def classes(self) -> list[str]:
        """Its classes, such as factor or data.frame."""
        return self.texts_of("class")

    @property
    def shape(self) -> list[int]:
        """The dimensions of a matrix or an array."""
        return self.attributes["dim"].values().astype(int).tolist() if "dim" in self.attributes else []

    @property
    def length(self) -> int:
        """The length of a vector or a list, found without expanding it."""
        if not self.is_vector and self.kind != "VEC":
            return 0
        if self.compact_form.startswith("compact"):
            return int(self.stored.node.value[0])
        return self.stored.length if self.compact_form else len(self.node.value)

    def elements(self) -> list[tuple[str, "RValue"]]:
        """The elements of a list, each with its name, which may be empty."""
        if self.kind != "VEC":
            return []
        nodes = self.stored.node.value if self.compact_form else self.node.value
        names = self.texts_of("names") or [""] * len(nodes)
        return [(name, self.part(node)) for name, node in zip(names, nodes, strict=True)]

    def values(self) -> NDArray:
        """Strings with None for NA, or else floats with NaN for NA."""
        check_limit("cells in an R table", self.length, "Save a smaller table.")
        if self.compact_form.startswith("compact"):
            length, first, step = self.stored.node.value
            return first + step * np.arange(length)
        if self.compact_form == "deferred_string":
            check_limit("texts in an R file", self.length, "Save a smaller table.")
            return np.array([None if np.isnan(value) else f"{value:.15g}" for value in self.stored.values()], object)
        if self.compact_form:
            return self.stored.values()
        if self.kind == "STR":
            return np.array([_decoded(text, self.encoding) for text in self.node.value], object)
        if self.kind == "REAL":
            return np.where(np.isnan(self.node.value), np.nan, self.node.value)  # NumPy warns of R's own NaN
        return np.ma.filled(self.node.value.astype(float), np.nan)

    def as_integers(self) -> NDArray:
        """The bytes of a vector of floats, read as integers."""
        return self.stored.as_integers() if self.compact_form else self.node.value.view(np.int64)
