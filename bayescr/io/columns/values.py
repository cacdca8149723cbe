"""What the text of one cell stands for: a name, a number, or nothing."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from bayescr.io.cells.column import Number

MISSING = {"", ".", "na", "n/a", "nan", "null", "none", "-", "--", "?", "#n/a", "<na>", "\u2013", "\u2014", "\\n"}
WITH_THOUSANDS = {  # a number whose thousands are marked, for each decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d+)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d+)?"),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WITH_A_MARK = re.compile(r"[+-]?[\d., ']*[.,]\d+([eE][+-]?\d+)?")
_TRUTHS = {"true": "1", "false": "0"}


def key(name: object) -> str:
    """A name without its case, spaces or punctuation."""
    text = str(name)
    if not text.isalnum():
        text = re.sub(r"[\W_]+", "", text)
    return text.casefold()


def is_missing(text: str) -> bool:
    """Whether a cell stands for no value."""
    return text.casefold() in MISSING


def natural(text: str) -> list[int | str]:
    """Sorts 'trap 2' before 'trap 10'."""
    parts = re.split(r"([0-9]+)", text)  # words and digits, in turn
    return [int(part[:18]) if i % 2 else part.casefold() for i, part in enumerate(parts)]


def natural_order(texts: Sequence[str]) -> list[int]:
    """The positions of many texts in the order of `natural`, and then of their case and zeros."""
    padded = re.sub(r"[0-9]+", lambda digits: "\0" + digits[0][:18].zfill(18), "\n".join(texts).casefold())
    keys = [f"{own}\0\0{text}" for own, text in zip(padded.split("\n"), texts)]
    return sorted(range(len(keys)), key=keys.__getitem__)


def number(text: str, decimal: str = ".") -> float:
    """The number in a cell, or NaN."""
    if not isinstance(text, Number):
        if WITH_THOUSANDS[decimal].fullmatch(text):
            text = re.sub(r"[, ']" if decimal == "." else r"[. ']", "", text)
        text = _TRUTHS.get(text.casefold(), text.replace(decimal, "."))
        if not _NUMBER.fullmatch(text):
            return np.nan
    value = float(text)
    return value if math.isfinite(value) else np.nan


def number_with_either_mark(text: str) -> float:
    """The number in a cell in which a comma can only be a decimal mark, or NaN."""
    return number(text.replace(",", "."))


def proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    marks = set()
    for text in texts:
        if isinstance(text, Number) or not _WITH_A_MARK.fullmatch(text):
            continue
        for mark, other in ((".", ","), (",", ".")):
            only_this_mark = mark in text and other not in text
            if np.isnan(number(text, other)) or (only_this_mark and not WITH_THOUSANDS[other].fullmatch(text)):
                marks.add(mark)
    return marks
