"""From the symbols that people write for captures to the codes of `Histories.y`."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED
from bayescr.errors import DataError, choose
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, natural
from bayescr.io.roles.histories import symbol
from bayescr.limits import check_limit

Coded = tuple[NDArray, tuple[str, ...]]  # the codes, and the states that 1, 2, ... stand for


def state_codes(symbols: Sequence[str], unknown: str | None, source: str) -> Coded:
    """The code of each symbol, and the states."""
    special = {"0": 0, ".": UNSAMPLED, "?": UNKNOWN}
    if unknown is not None:
        special[str(unknown)] = UNKNOWN
    states = tuple(sorted(set(symbols) - set(special), key=natural)) or ("1",)
    check_limit("states", len(states), f"Check that {source} holds capture histories.")
    codes = {state: code for code, state in enumerate(states, start=1)} | special
    return np.array([codes[text] for text in symbols], np.int8), states


def from_strings(texts: Sequence[str], places: Sequence[str], unknown: str | None, source: str) -> Coded:
    """Histories written as text, such as 0110."""
    lengths = np.array([len(text) for text in texts])
    n_occasions = int(np.bincount(lengths).argmax())
    odd = (lengths != n_occasions) | (lengths == 0)
    if odd.any():
        i = int(odd.argmax())
        raise DataError(
            f"{source}, {places[i]}: the history {texts[i][:60]!r} has {lengths[i]} occasions, "
            f"but most have {n_occasions}. Correct it."
        )
    check_limit("occasions", n_occasions, f"Check that {source} holds capture histories.")
    check_limit("records times occasions", n_occasions * len(texts), "Give counts of identical histories.")

    letters, which = np.unique(np.array(texts, f"U{n_occasions}").view("U1"), return_inverse=True)
    for letter in letters:
        if not (letter.isascii() and letter.isalnum()) and letter not in (".", "?", unknown):
            i = next(i for i, text in enumerate(texts) if letter in text)
            hint = " If these are mark-resight data, bayescr does not fit them." if letter in "+-" else ""
            raise DataError(
                f"{source}, {places[i]}: the history {texts[i][:60]!r} has {str(letter)!r}. "
                f"Use 0, '.', letters and digits.{hint}"
            )
    codes, states = state_codes(letters.tolist(), unknown, source)
    return codes[which].reshape(len(texts), n_occasions), states


def _bare_history(text: str) -> str:
    """A history without spaces, commas, or the marks that make a spreadsheet keep it as text."""
    text = re.sub(r'^="(.*)"$|^\'', r"\1", text).replace(" ", "")
    return text.replace(",", "") if re.fullmatch(r"(.,){2,}.", text) else text


def from_history_column(table: Table, name: str, n_occasions: int | None, unknown: str | None) -> Coded:
    """Histories from one column that holds them whole. With `n_occasions`, lost leading zeros are restored."""
    column = table.columns[name]
    texts = [_bare_history(text) for text in column.texts]
    _, first_rows = np.unique(column.codes, return_index=True)
    places = [table.places(row) for row in first_rows]
    check_limit("occasions", n_occasions or 0, "Check occasions=.")
    for text, place in zip(texts, places):
        if is_missing(text):
            raise DataError(f"{table.source}, {place}: the history is {text!r}. Fill it in.")
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
            raise DataError(
                f"{table.source}, {place}: the history is {text!r}. "
                "A spreadsheet has rounded it as a number: enter it again in a column formatted as text."
            )

    longest = max(map(len, texts))
    short = [i for i, text in enumerate(texts) if len(text) < (n_occasions or longest)]
    zeros_were_kept = any(text.startswith("0") and text != "0" and len(text) < longest for text in texts)
    if short and not zeros_were_kept and all(texts[i].isdecimal() for i in short):
        if n_occasions is None:
            raise DataError(
                f"{table.source}, {places[short[0]]}: the history {texts[short[0]]!r} is shorter than others. "
                "A spreadsheet may have stripped its leading zeros. "
                f"If so, give the number of occasions, such as occasions={longest}."
            )
        texts = [text.zfill(n_occasions) for text in texts]
        table.notes.append(f"Restored the leading zeros of {np.isin(column.codes, short).sum()} histories.")
    y, states = from_strings(texts, places, unknown, table.source)
    return y[column.codes], states


def _occasion_symbols(table: Table, name: str, unknown: str | None, blank: str | None) -> Column:
    """One occasion's column, with each code in one spelling and no empty cells."""
    special = (".", "?", unknown)

    def spelled(text: str) -> str:
        if text in special:
            return text
        return "" if is_missing(text) else symbol(text)

    column = table.columns[name]
    column = column.recoded([spelled(text) for text in column.texts])
    bad = column.where(lambda text: text != "" and text not in special and not text.isalnum())
    if bad.any():
        table.fail(
            bad.argmax(),
            f"{name} is {column[bad.argmax()]!r}. "
            "Use 0 for a miss, 1 or a state for a capture, and '.' for not sampled.",
        )
    empty = column.equals("")
    if blank is None and empty.all():
        table.notes.append(f"{name} is empty and was read as not sampled.")
    elif blank is None and empty.any():
        table.fail(
            empty.argmax(),
            f"{name} is empty. "
            "Give blank='missed' if that means not caught, or blank='unsampled' if there was no survey.",
        )
    filler = "0" if blank == "missed" else "."
    return column.recoded([text or filler for text in column.texts])


def from_occasion_columns(table: Table, names: Sequence[str], unknown: str | None, blank: str | None) -> Coded:
    """Histories from one column for each occasion."""
    choose("blank", blank, [None, "missed", "unsampled"], DataError)
    check_limit("occasions", len(names), "Pool them.")
    columns = [_occasion_symbols(table, name, unknown, blank) for name in names]
    symbols = list(dict.fromkeys(text for column in columns for text in column.texts))
    codes, states = state_codes(symbols, unknown, table.source)
    y = []
    for column in columns:
        own_codes = codes[[symbols.index(text) for text in column.texts]]
        y.append(own_codes[column.codes])
    return np.column_stack(y), states
