"""Program MARK's .inp files."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import Histories
from bayescr.encounters.published import triangle
from bayescr.errors import DataError
from bayescr.io.assemble import assemble, from_strings
from bayescr.io.table import is_missing, names_in, number

Record = tuple[int, list[str]]  # the line on which it starts, and its words


def without_comments(text: str, source: str) -> str:
    """The text with its /* comments */ blanked, and its lines where they were."""
    text = re.sub(r"/\*.*?(\*/|\Z)", lambda m: " " + "\n" * m[0].count("\n") if m[1] else m[0], text, flags=re.S)
    if stray := re.search(r"/\*|\*/", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise DataError(
            f"{source}, line {line}: the comment mark {stray[0]} has no partner. Add it, or remove this one."
        )
    return text


def _words(line: str) -> list[str]:
    """Commas separate words, unless spaces already separate the history and the first count."""
    words = line.replace('"', " ").split()
    if len(words) > 2 and "," not in words[0] + words[1] and all(re.fullmatch(r"[^,]+|-?\d+,\d+", w) for w in words):
        return [word.replace(",", ".") for word in words]
    return " ".join(words).replace(",", " ").split()


def _records(text: str, source: str, notes: list[str]) -> list[Record]:
    """Split at semicolons, and wherever one has plainly been forgotten."""
    records: list[Record] = []
    line, repaired = 1, 0
    for chunk in text.split(";"):
        parts = [(line + i, words) for i, part in enumerate(chunk.split("\n")) if (words := _words(part))]
        line += chunk.count("\n")
        if len(parts) > 1 and len({(len(words), len(words[0])) for _, words in parts}) == 1:
            records += parts
            repaired += len(parts) - 1
        elif parts:
            records.append((parts[0][0], [word for _, words in parts for word in words]))
    if not records:
        raise DataError(f"{source} has no records.")
    width, T = Counter((len(words), len(words[0])) for _, words in records).most_common(1)[0][0]
    whole = []
    for line, words in records:
        if len(words) % width or (len(words) > width and any(len(word) != T for word in words[::width])):
            raise DataError(
                f"{source}, line {line}: the record {' '.join(words)[:70]!r} has {len(words) - 1} values after its "
                f"history, but most have {width - 1}. Look for a missing value or semicolon, or text outside /* */."
            )
        whole += [(line, words[i : i + width]) for i in range(0, len(words), width)]
    if repaired := repaired + len(whole) - len(records):
        notes.append(f"{repaired} records had no semicolon and were read all the same.")
    return whole


def group_table(groups: Any) -> pd.DataFrame:
    """One row for each count in a record. With several factors, the first varies slowest."""
    if groups is None or (isinstance(groups, int) and groups == 1):
        return pd.DataFrame(index=[0])
    if isinstance(groups, int) and 0 < groups < 10_000:
        groups = range(1, groups + 1)
    factors = groups if isinstance(groups, Mapping) else {"group": groups}
    for name, levels in factors.items():
        if (
            isinstance(levels, str)
            or not hasattr(levels, "__len__")
            or not 0 < len(set(map(str, levels))) == len(levels)
        ):
            raise DataError(
                f"This file does not name its groups, so {name} needs its different labels, as in "
                f"groups={{'sex': ['male', 'female']}}; not {levels!r}."
            )
    labels = {str(name): list(map(str, levels)) for name, levels in factors.items()}
    cells = list(zip(*itertools.product(*labels.values())))
    return pd.DataFrame({name: pd.Categorical(column, labels[name]) for name, column in zip(labels, cells)})


def by_group(
    y: NDArray, counts: NDArray, ids: NDArray, covariates: Mapping[str, Any], groups: pd.DataFrame, **rest: Any
) -> Histories:
    """Histories from records that have one count for each group."""
    row, group = np.nonzero((counts != 0) | (~counts.any(1, keepdims=True) & (np.arange(counts.shape[1]) == 0)))
    columns = {name: groups[name].array[group] for name in groups} | {name: x[row] for name, x in covariates.items()}
    if "lost" in rest:
        rest["lost"] = rest["lost"][row]
    return assemble(y[row], counts[row, group], ids[row], columns, groups=tuple(groups), **rest)


def _likely(values: NDArray) -> str:
    """The arguments that would probably read these numbers."""
    whole = np.append(np.all(values == np.round(values), axis=0), False)
    G = max(1, int(whole.argmin()))
    G = 1 if np.all(np.abs(values[:, 0]) == 1) else G
    names = [f"x{i + 1}" for i in range(values.shape[1] - G)]
    return ", ".join(
        [f"groups={{'group': {[str(g + 1) for g in range(G)]}}}"] * (G > 1) + [f"covariates={names}"] * bool(names)
    )


def _recovery_matrices(text: str, source: str, groups: Any, **rest: Any) -> Histories:
    blocks = re.split(r"recovery\s+matrix\s+group\s*=\s*(\d{1,4})\s*;", text, flags=re.I)
    order = [int(g) - 1 for g in blocks[1::2]]
    if blocks[0].strip() or sorted(order) != list(range(len(order))) or not order:
        raise DataError(
            f"{source} must hold only recovery matrices, each starting 'recovery matrix group=1;', 'group=2;' and so "
            "on."
        )
    table = group_table(len(order) if groups is None else groups)
    if len(table) != len(order):
        raise DataError(f"{source} has {len(order)} recovery matrices, but groups= names {len(table)} groups.")
    ys, counts = [], []
    for g, block in zip(order, blocks[2::2]):
        parts = re.split(r"[;\n]", block)
        rows = [[number(word) for word in part.replace(",", " ").split()] for part in parts if part.strip(" \t,\n")]
        i, j, n = triangle(rows[:-1], rows[-1] if rows else [], f"recovery matrix {g + 1} in {source}")
        years = np.arange(j.max())
        ys.append(np.stack([years == i[:, None], years == j[:, None]], axis=2).reshape(len(n), -1)[n > 0])
        counts.append(n[n > 0, None] * (np.arange(len(order)) == g))
    if len({y.shape[1] for y in ys}) > 1:
        raise DataError(
            f"The recovery matrices in {source} cover different numbers of years. Pad the shorter with zeros."
        )
    y = np.vstack(ys)
    return by_group(
        y,
        np.vstack(counts),
        np.full(len(y), "the recovery matrix"),
        {},
        table,
        source=source,
        kind="recoveries",
        **rest,
    )


def read_inp(
    text: str, source: str, groups: Any, covariates: Any, unknown: str | None, notes: list[str], **rest: Any
) -> Histories:
    """A record is a history, a count for each group, the covariates and a semicolon."""
    text = without_comments(text, source)
    if other := re.search(r"nest\s+survival|known\s+fate|unmarked\s+seen|marked\s+unidentified", text, re.I):
        raise DataError(
            f"{source} holds another kind of data ({other[0]!r}: "
            "nest survival, known fate or mark-resight), which bayescr does not fit."
        )
    if re.search(r"recovery\s+matrix", text, re.I):
        return _recovery_matrices(text, source, groups, notes=notes, **rest)
    records = _records(text, source, notes)
    ids = np.array([f"line {line}" for line, _ in records])
    y, states = from_strings([words[0] for _, words in records], ids.tolist(), unknown, source)
    words = np.array([words[1:] or ["1"] for _, words in records], object)
    codes, distinct = pd.factorize(words.ravel())
    values = np.array([number(word) for word in distinct])[codes].reshape(words.shape)
    table, names = group_table(groups), names_in(covariates, "covariates")
    if len(table) + len(names) != values.shape[1]:
        raise DataError(
            f"{source} has {values.shape[1]} numbers after each history, and does not say which are counts of groups "
            f"and which are covariates; the arguments account for {len(table) + len(names)}. Give groups= or "
            f"covariates= with your own names. Probably: {_likely(values) or 'neither is needed'}."
        )
    for row, column in np.argwhere(np.isnan(values)):
        if column < len(table) or not is_missing(words[row, column]):
            raise DataError(
                f"{source}, {ids[row]}: {words[row, column][:40]!r} is not a number. Correct it; "
                "a missing covariate is '.'."
            )
    counts = values[:, : len(table)]
    if (never := (np.isin(y, [0, -1]).all(1) & counts.any(1))).any():
        raise DataError(
            f"{source}, {ids[never.argmax()]}: the history {records[never.argmax()][1][0]} has no capture. "
            "If these are "
            "occupancy data, bayescr does not fit them; otherwise remove such records, since unseen animals are "
            "estimated."
        )
    return by_group(
        y,
        counts,
        ids,
        dict(zip(names, values[:, len(table) :].T)),
        table,
        source=source,
        notes=notes,
        states=states,
        **rest,
    )
