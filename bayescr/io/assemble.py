"""The last step of every reader of histories: check the records and say what was dropped."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED, Histories
from bayescr.errors import DataError, listing
from bayescr.io.table import natural
from bayescr.limits import check_limit


def state_codes(symbols: Sequence[str], unknown: str | None, source: str) -> tuple[NDArray, tuple[str, ...]]:
    """The code of each symbol, and the states."""
    special = {"0": 0, ".": UNSAMPLED, "?": UNKNOWN} | ({} if unknown is None else {str(unknown): UNKNOWN})
    states = tuple(sorted(set(symbols) - set(special), key=natural)) or ("1",)
    check_limit("states", len(states), f"Check that {source} holds capture histories.")
    return np.array([special[s] if s in special else states.index(s) + 1 for s in symbols], np.int8), states


def from_strings(
    texts: Sequence[str], places: Sequence[str], unknown: str | None, source: str
) -> tuple[NDArray, tuple[str, ...]]:
    """Histories written as text."""
    lengths = np.array([len(text) for text in texts])
    T = int(np.bincount(lengths).argmax())
    for i in np.flatnonzero((lengths != T) | (lengths == 0))[:1]:
        raise DataError(
            f"{source}, {places[i]}: the history {texts[i][:60]!r} has {lengths[i]} occasions, but most have {T}. "
            "Correct it."
        )
    check_limit("occasions", T, f"Check that {source} holds capture histories.")
    check_limit("records times occasions", T * len(texts), "Give counts of identical histories.")
    letters, which = np.unique(np.array(texts, f"U{T}").view("U1"), return_inverse=True)
    for letter in letters:
        if not (letter.isascii() and letter.isalnum()) and letter not in (".", "?", unknown):
            i = next(i for i, text in enumerate(texts) if letter in text)
            kind = " If these are mark-resight data, bayescr does not fit them." * (letter in "+-")
            raise DataError(
                f"{source}, {places[i]}: the history {texts[i][:60]!r} has {str(letter)!r}. "
                f"Use 0, '.', letters and digits.{kind}"
            )
    codes, states = state_codes(letters.tolist(), unknown, source)
    return codes[which].reshape(len(texts), T), states


def assemble(
    y: NDArray,
    counts: NDArray,
    ids: NDArray,
    covariates: Mapping[str, Any],
    *,
    groups: tuple[str, ...],
    source: str,
    notes: list[str],
    lost: NDArray | bool = False,
    **rest: Any,
) -> Histories:
    """Histories from records, in which a negative count means losses on capture."""
    table = pd.DataFrame(covariates, index=range(len(y)))
    empty = ~((y > 0) | (y == UNKNOWN)).any(1) & (counts != 0)
    keep = ~empty & (counts != 0)
    if not keep.any():
        raise DataError(f"{source} has no captures.")
    for name in groups:
        if (blank := table[name].isna().to_numpy() & keep).any():
            raise DataError(
                f"{source}, {listing(ids[blank])}: {name} is missing, so the group is not known. "
                f"Fill it in, or read {name} as a covariate, which may be missing."
            )
    if empty.any():
        notes.append(f"Dropped {empty.sum()} records with no capture ({listing(ids[empty], 4)}).")
        warnings.warn(f"{source}: {notes[-1]}", stacklevel=4)
    if (counts == 0).any():
        notes.append(f"Dropped {np.sum(counts == 0)} records with a count of 0.")
    if np.any(counts != np.round(counts)):
        notes.append("Some counts are not whole numbers.")
    for name in table.select_dtypes("category"):
        present = table[name][keep].cat.remove_unused_categories().cat.categories
        if name in groups and (absent := table[name].cat.categories.difference(present)).size:
            notes.append(f"No animals are in {name} {listing(absent)}.")
        table[name] = table[name].cat.set_categories(present)
    data = Histories.build(
        y,
        np.abs(counts),
        lost | (counts < 0),
        covariates=table,
        groups=groups,
        ids=ids,
        source=source,
        notes=tuple(notes),
        **rest,
    )
    return data if keep.all() else data.take(keep)
