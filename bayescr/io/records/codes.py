"""From the symbols that people write for captures to the codes of `Histories.y`."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED
from bayescr.errors import listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, natural
from bayescr.io.options import ReadOptions, codes_in
from bayescr.io.roles.histories import TAG_CODES, has_tag_codes, symbol
from bayescr.limits import check_limit

_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_WITH_TAGS = re.compile(r"(\+[+-]|-[+-]|[0.?])+")
Coded = tuple[NDArray, tuple[str, ...]]  # the codes, and the states that 1, 2, ... stand for


def state_codes(symbols: Sequence[str], unknown: str | None, source: str, missed: Collection[str] = ()) -> Coded:
    """The code of each symbol, and the states. `missed` are further symbols for 0, in lower case."""
    special = {"0": 0, ".": UNSAMPLED, "?": UNKNOWN}
    if unknown is not None:
        special[str(unknown)] = UNKNOWN
    special |= {text: 0 for text in symbols if text.casefold() in missed}
    states = tuple(sorted(set(symbols) - set(special), key=natural)) or ("1",)
    check_limit("states", len(states), f"Check that {source} holds capture histories.")
    codes = {state: code for code, state in enumerate(states, start=1)} | special
    return np.array([codes[text] for text in symbols], np.int8), states


def _missed(table: Table, symbols: Collection[str], options: ReadOptions) -> set[str]:
    """The symbols that missed= lists, in lower case. One that is in no cell is noted."""
    listed = {symbol(code).casefold() for code in codes_in(options.missed)}
    absent = listed - {text.casefold() for text in symbols}
    if absent:
        table.notes.append(f"missed= lists {listing(map(repr, sorted(absent)))}, which is in no cell.")
    return listed


def from_strings(table: Table, column: Column, options: ReadOptions) -> Coded:
    """Histories written as text, such as 0110."""
    lengths = np.array([len(text) for text in column.texts])[column.codes]
    n_occasions = int(np.bincount(lengths).argmax())
    check_limit("occasions", n_occasions, f"Check that {table.source} holds capture histories.")
    check_limit("records times occasions", n_occasions * len(lengths), "Give counts of identical histories.")
    table.reject(
        lengths != n_occasions,
        "history",
        lambda row: (
            f"the history {column[row][:60]!r} has {lengths[row]} occasions, but most have {n_occasions}. Correct it."
        ),
    )

    cells = np.array([text.ljust(n_occasions, "1") for text in column.texts], f"U{n_occasions}").view("U1")
    distinct, which = np.unique(cells, return_inverse=True)
    letters = distinct.tolist()
    missed = _missed(table, letters, options)
    allowed = (".", "?", options.unknown, *missed)
    for position, letter in enumerate(letters):
        if not (letter.isascii() and letter.isalnum()) and letter not in allowed:
            _reject_letter(table, column, letter)
            letters[position] = "?"
    codes, states = state_codes(letters, options.unknown, table.source, missed)
    return codes[which].reshape(-1, n_occasions)[column.codes], states


def _from_tag_strings(table: Table, column: Column, options: ReadOptions) -> Coded:
    """Histories of animals with two tags, such as ++0+-."""
    table.reject(
        column.where(lambda text: not _WITH_TAGS.fullmatch(text)),
        "history",
        lambda row: f"the history {column[row][:60]!r} must be made of {listing(TAG_CODES)}, 0, ? and '.'. Correct it.",
    )
    letter_of = dict(zip(TAG_CODES, "ABCD"))
    texts = [re.sub(r"[+-]{2}", lambda code: letter_of[code[0]], text) for text in column.texts]
    y, letters = from_strings(table, column.recoded([re.sub(r"[^A-D0.]", "?", text) for text in texts]), options)
    code_of = {letter: code for code, letter in letter_of.items()}
    return y, tuple(code_of.get(letter, letter) for letter in letters)


def _reject_letter(table: Table, column: Column, letter: str) -> None:
    hint = " If these are mark-resight data, bayescr does not fit them." if letter in "+-" else ""
    table.reject(
        column.where(lambda text: letter in text),
        "history",
        lambda row: (
            f"the history {column[row][:60]!r} has {letter!r}. Use 0, '.', letters and digits, or say with "
            f"missed=[{letter!r}] or unknown={letter!r} what it means.{hint}"
        ),
    )


def _bare_history(text: str) -> str:
    """A history without spaces, commas, or the marks that make a spreadsheet keep it as text."""
    text = re.sub(r'^="(.*)"$|^\'', r"\1", text).replace(" ", "")
    has_commas = re.fullmatch(r"(.,){2,}.", text) or ("+" in text and _WITH_TAGS.fullmatch(text.replace(",", "")))
    return text.replace(",", "") if has_commas else text


def from_history_column(table: Table, name: str, n_occasions: int | None, options: ReadOptions) -> Coded:
    """Histories from one column that holds them whole. With `n_occasions`, lost leading zeros are restored."""
    check_limit("occasions", n_occasions or 0, "Check occasions=.")
    column = table.columns[name].recoded([_bare_history(text) for text in table.columns[name].texts])
    missing = column.where(is_missing)
    rounded = column.where(lambda text: _ROUNDED.fullmatch(text) is not None)
    table.reject(missing, "history", lambda row: f"the history is {column[row]!r}. Fill it in.")
    table.reject(
        rounded,
        "history",
        lambda row: (
            f"the history is {column[row]!r}. "
            "A spreadsheet has rounded it as a number: enter it again in a column formatted as text."
        ),
    )
    sound = ~missing & ~rounded
    table = table.take(sound)
    column = column.take(sound)

    longest = max(map(len, column.texts))
    short = column.where(lambda text: len(text) < (n_occasions or longest))
    zeros_were_kept = any(text.startswith("0") and text != "0" and len(text) < longest for text in column.texts)
    if short.any() and not zeros_were_kept and column.where(str.isdecimal)[short].all():
        table.reject(
            short & (n_occasions is None),
            "history",
            lambda row: (
                f"the history {column[row]!r} is shorter than others. A spreadsheet may have stripped its leading "
                f"zeros. If so, give the number of occasions, such as occasions={longest}."
            ),
        )
        table.notes.append(f"Restored the leading zeros of {short.sum()} histories.")
        column = column.recoded([text.zfill(n_occasions or longest) for text in column.texts])

    has_tags = column.where(lambda text: "++" in text).mean() > 0.5 and "+" not in codes_in(options.missed)
    codes, states = (_from_tag_strings if has_tags and options.unknown != "+" else from_strings)(table, column, options)
    y = np.ones((len(sound), codes.shape[1]), np.int8)  # an audit goes on past the others
    y[sound] = codes
    return y, states


def _occasion_symbols(table: Table, name: str, missed: Collection[str], options: ReadOptions, tags: bool) -> Column:
    """One occasion's column, with each code in one spelling and no empty cells. With `tags`, -- is a code."""
    special = (".", "?", options.unknown, *(TAG_CODES if tags else ()))
    missed_if_empty = any(is_missing(code) and code not in special for code in missed)

    def spelled(text: str) -> str:
        if tags and symbol(text) in TAG_CODES:
            text = symbol(text)
        if symbol(text).casefold() in missed or (missed_if_empty and is_missing(text) and text not in special):
            return "0"
        if text in special:
            return text
        return "" if is_missing(text) else symbol(text)

    written = table.columns[name]
    column = written.recoded([spelled(text) for text in written.texts])
    odd = {text for text in column.texts if text != "" and text not in special and not text.isalnum()}
    table.reject(
        column.where(odd.__contains__),
        "code",
        lambda row: (
            f"{name} is {written[row]!r}. Use 0 for a miss, 1 or a state for a capture, and '.' for not sampled; "
            f"or say with missed=[{written[row]!r}] or unknown={written[row]!r} what it means."
        ),
    )

    empty = column.equals("")
    if options.blank not in ("missed", "unsampled") and empty.all():
        table.notes.append(f"{name} is empty and was read as not sampled.")
    elif options.blank not in ("missed", "unsampled"):
        fix = "Give blank='missed' if that means not caught, or blank='unsampled' if there was no survey."
        table.reject(empty, "blank", lambda row: f"{name} is empty. {fix}")
    filler = "0" if options.blank == "missed" else "."
    return column.recoded(["?" if text in odd else text or filler for text in column.texts])


def from_occasion_columns(table: Table, names: Sequence[str], options: ReadOptions) -> Coded:
    """Histories from one column for each occasion."""
    check_limit("occasions", len(names), "Pool them.")
    written = {symbol(text) for name in names for text in table.columns[name].texts}
    missed = _missed(table, written | ({""} if any(map(is_missing, written)) else set()), options)
    tags = has_tag_codes(written - missed)
    columns = [_occasion_symbols(table, name, missed, options, tags) for name in names]
    symbols = list(dict.fromkeys(text for column in columns for text in column.texts))
    if options.state is False:
        symbols_as_read = [text if text in ("0", ".") else "1" for text in symbols]
        codes, states = state_codes(symbols_as_read, None, table.source)
    else:
        codes, states = state_codes(symbols, options.unknown, table.source)
    y = []
    for column in columns:
        own_codes = codes[[symbols.index(text) for text in column.texts]]
        y.append(own_codes[column.codes])
    return np.column_stack(y), states
