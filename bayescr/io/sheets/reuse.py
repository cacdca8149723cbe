"""Signs that a tag was given to more than one animal."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key
from bayescr.io.options import Options
from bayescr.io.roles import headings
from bayescr.io.roles.tags import TagRoles
from bayescr.io.sheets.captures import says_no, says_yes
from bayescr.io.sheets.sheet import FieldSheet

_NEW = {"new", "n", "marked", "first", "initial", "banded", "ringed", "tagged", "capture", "c", "firstcapture"}
_AGAIN = {"recapture", "recaptured", "recap", "r", "resight", "resighted", "resighting", "retrap", "retrapped", "old"}


def _said_to_be_new(table: Table, name: str) -> NDArray | None:
    """Whether each row says that its animal is new, if this column tells new animals from recaptures."""
    column = table.columns[name]
    heading = table.heading(name)
    if len(column.texts) > 12:
        return None
    words = set(map(key, column.texts))
    is_plain = any(len(word) > 1 for word in words & _AGAIN) or re.search("status|recap|type|code|new", heading)
    if is_plain and words & _NEW and words & _AGAIN:
        return column.where(lambda text: key(text) in _NEW)
    if any(map(says_yes, column.texts)) and heading in _AGAIN - {"r", "old"}:
        return column.where(says_no)
    if any(map(says_no, column.texts)) and heading in ("new", "isnew", "newtag", "newcapture", "firstcapture"):
        return column.where(says_yes)
    return None


def _numbered_afresh(sheet: FieldSheet, name: str, periods: NDArray) -> bool:
    """Whether the tags of every period are 1, 2, 3 and so on, in order of first capture."""
    column = sheet.table.columns[name]
    if len(column.texts) > 10_000 or not all(text.isdecimal() and len(text) < 6 for text in column.texts):
        return False
    numbers = column.texts.astype(int)[column.codes]
    first = pd.Series(sheet.when).groupby([periods, numbers]).min()
    n_afresh = 0
    for _, own in first.groupby(level=0):
        tags = own.index.get_level_values(1)
        if tags[0] > 1 or len(tags) < 0.9 * tags[-1] or np.mean(np.diff(own, prepend=0) < 0) > 0.1:
            return False
        n_afresh += len(tags) > 2 and own.nunique() > 1
    return n_afresh > 1


def _in_two_places(sheet: FieldSheet, name: str) -> NDArray:
    """The rows of animals that are at two sites on one occasion."""
    places = sheet.table.columns[name]
    known = np.flatnonzero(~places.where(is_missing))
    found = np.zeros(len(sheet.who), bool)
    if len(places.texts) > 1:
        by_capture = pd.Series(places.codes[known]).groupby([sheet.who[known], sheet.when[known]])
        found[known] = by_capture.transform("min") != by_capture.transform("max")
    return found


def doubt_reuse(sheet: FieldSheet, roles: TagRoles, options: Options, years: NDArray | None) -> None:
    """Note signs that a tag was given to more than one animal, or that the column holds no tags."""
    table = sheet.table
    tag = listing(roles.parts)
    unused = [name for name in table.columns if name not in roles.parts]
    contexts = [name for name in table.having((*headings.YEAR, *headings.PLACE)) if name in unused]
    fix = f"name all that makes an identity, as in animal={[(contexts or ['year'])[0], *roles.parts]}"
    if options.animal is None and sheet.n_animals == len(sheet.who) > 10:
        table.doubt("identity", f"No {tag} is on two rows. If it numbers the rows, name the tags with animal=.")

    for name in unused:
        new = _said_to_be_new(table, name)
        if new is None:
            continue
        again = new & (sheet.when > sheet.first_occasions()[sheet.who])
        if again.any():
            note = f"{name} says that the animal is new, but its {tag} was seen before. If tags are used again, {fix}."
            table.doubt("tag used again", note, again)
            return
    if len(roles.parts) > 1:
        return
    if years is not None and _numbered_afresh(sheet, roles.parts[0], years):
        table.doubt("tag used again", f"{tag} starts from 1 in every year. If tags are used again, {fix}.")
    is_pooled = options.by is not None and not (isinstance(options.by, str) and options.by == "day")
    for name in [] if is_pooled else table.having(headings.PLACE):
        rows = _in_two_places(sheet, name)
        if rows.any():
            note = f"a {tag} has more than one {name} on one occasion. If each has tags of its own, give animal="
            table.doubt("tag used again", f"{note}{[name, tag]}.", rows)
