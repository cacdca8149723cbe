"""Program MARK's .inp files."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.histories import UNSAMPLED, Histories
from bayescr.encounters.published import triangle
from bayescr.errors import DataError
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number
from bayescr.io.formats.groups import group_table, split_by_group
from bayescr.io.options import ReadOptions, names_in
from bayescr.io.problems import Problems, reject_line
from bayescr.io.records.codes import from_strings
from bayescr.io.records.histories import Records, checked_histories, with_checked_codes
from bayescr.io.roles import headings

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.S)


class _Entry(NamedTuple):
    """A record as it is written: the line on which it starts, and its words, of which the history is the first."""

    line: int
    words: list[str]


def is_inp(text: str, name: str) -> bool:
    """Whether a text has MARK's records rather than a table with a header."""
    head = _COMMENT.sub(" ", text[:200_000])
    lines = [line for line in head.split("\n") if line.strip()][:30]
    for line in lines[:10]:
        if any(key(word) in headings.OF_HISTORIES for word in re.split(r"[\s,;|]+", line)):
            return False
    if name.lower().endswith(".inp"):
        return True
    records = [line for line in lines if re.fullmatch(r"([^;]*[ \t,][^;]*;\s*)+", line)]
    return len(records) > len(lines) / 2


def without_comments(text: str, source: str) -> str:
    """The text with its /* comments */ blanked, and its lines where they were."""

    def blanked(comment: re.Match[str]) -> str:
        is_closed = comment[1]
        return " " + "\n" * comment[0].count("\n") if is_closed else comment[0]

    text = _COMMENT.sub(blanked, text)
    stray = re.search(r"/\*|\*/", text)
    if stray:
        line = text.count("\n", 0, stray.start()) + 1
        raise DataError(
            f"{source}, line {line}: the comment mark {stray[0]} has no partner. Add it, or remove this one."
        )
    return text


def _words(line: str) -> list[str]:
    """Commas separate words, unless spaces already separate the history and the first count."""
    words = line.replace('"', " ").split()
    if "," not in line:
        return words
    spaced = len(words) > 2 and "," not in words[0] + words[1]
    if spaced and all(re.fullmatch(r"[^,]+|-?\d+,\d+", word) for word in words):
        return [word.replace(",", ".") for word in words]
    return " ".join(words).replace(",", " ").split()


def _shape(entry: _Entry) -> tuple[int, int]:
    """The number of words, and the length of the history."""
    return len(entry.words), len(entry.words[0])


def _entries(text: str, source: str, notes: list[str], problems: Problems | None) -> list[_Entry]:
    """Split at semicolons, and wherever one has plainly been forgotten."""
    entries: list[_Entry] = []
    n_ended = 0  # the records that a semicolon or the end of the file closes
    first_line = 1
    for chunk in text.split(";"):
        parts = []
        for line, part in enumerate(chunk.split("\n"), start=first_line):
            words = _words(part)
            if words:
                parts.append(_Entry(line, words))
        first_line += chunk.count("\n")
        if not parts:
            continue
        n_ended += 1
        if len(set(map(_shape, parts))) == 1:  # each line is a record
            entries += parts
        else:  # one record runs over several lines
            entries.append(_Entry(parts[0].line, [word for part in parts for word in part.words]))
    if not entries:
        raise DataError(f"{source} has no records.")

    (width, n_occasions), _ = Counter(map(_shape, entries)).most_common(1)[0]
    single = []
    for entry in entries:
        line, words = entry
        if len(words) == width:
            single.append(entry)
        elif len(words) % width == 0 and all(len(history) == n_occasions for history in words[::width]):
            single += [_Entry(line, words[i : i + width]) for i in range(0, len(words), width)]
        else:
            fault = (
                f"the record {' '.join(words)[:70]!r} has {len(words) - 1} values after its history, but most have "
                f"{width - 1}. Look for a missing value or semicolon, or text outside /* */."
            )
            reject_line(problems, source, line, "record", fault)
    if len(single) > n_ended:
        notes.append(f"{len(single) - n_ended} records had no semicolon and were read all the same.")
    return single


def _likely_arguments(values: NDArray) -> str:
    """The arguments that would probably read these numbers: the first columns of whole numbers are counts."""
    if np.all(np.abs(values[:, 0]) == 1):
        n_groups = 1
    else:
        whole = np.all(values == np.round(values), axis=0)
        n_groups = len(whole) if whole.all() else max(1, int(whole.argmin()))
    groups = [str(i + 1) for i in range(n_groups)]
    covariates = [f"x{i + 1}" for i in range(values.shape[1] - n_groups)]
    arguments = []
    if n_groups > 1:
        arguments.append(f"groups={{'group': {groups}}}")
    if covariates:
        arguments.append(f"covariates={covariates}")
    return ", ".join(arguments) or "neither is needed"


def _recovery_matrix(block: str, what: str) -> tuple[NDArray, NDArray]:
    """Live-dead pairs and their counts, from rows of recoveries and a last row of the numbers ringed."""
    rows = []
    for line in re.split(r"[;\n]", block):
        if line.strip(" \t,\n"):
            rows.append([number(word) for word in line.replace(",", " ").split()])
    ringed, recovered, counts = triangle(rows[:-1], rows[-1] if rows else [], what)
    years = np.arange(recovered.max())
    pairs = np.stack([years == ringed[:, None], years == recovered[:, None]], axis=2)
    return pairs.reshape(len(counts), -1)[counts > 0], counts[counts > 0]


def _recovery_records(text: str, source: str, options: ReadOptions) -> Records:
    """A recovery matrix for each group."""
    before, *parts = re.split(r"recovery\s+matrix\s+group\s*=\s*(\d{1,4})\s*;", text, flags=re.I)
    numbers = [int(group) for group in parts[::2]]
    blocks = parts[1::2]
    n_groups = len(numbers)
    if before.strip() or not numbers or sorted(numbers) != list(range(1, n_groups + 1)):
        raise DataError(
            f"{source} must hold only recovery matrices, "
            "each starting 'recovery matrix group=1;', 'group=2;' and so on."
        )
    groups = group_table(n_groups if options.groups is None else options.groups)
    if len(groups) != n_groups:
        raise DataError(f"{source} has {n_groups} recovery matrices, but groups= names {len(groups)} groups.")

    histories = []
    counts = []
    for group, block in zip(numbers, blocks):
        pairs, own_counts = _recovery_matrix(block, f"recovery matrix {group} in {source}")
        by_group = np.zeros((len(pairs), n_groups))
        by_group[:, group - 1] = own_counts
        histories.append(pairs)
        counts.append(by_group)
    if len({pairs.shape[1] for pairs in histories}) > 1:
        raise DataError(
            f"The recovery matrices in {source} cover different numbers of years. Pad the shorter with zeros."
        )
    y = np.vstack(histories)
    records = Records(
        source=source,
        y=y,
        counts=np.vstack(counts),
        ids=np.full(len(y), "the recovery matrix"),
        occasions=options.occasion_labels,
        intervals=options.intervals,
        kind="recoveries",
    )
    return split_by_group(records, groups)


def _history_records(text: str, source: str, options: ReadOptions, notes: list[str]) -> Records:
    """A record is a history, a count for each group, the covariates and a semicolon."""
    entries = _entries(text, source, notes, options.problems)
    places = [f"line {entry.line}" for entry in entries]
    histories = [entry.words[0] for entry in entries]
    lines = np.array([entry.line for entry in entries])
    table = Table({"history": Column.of(np.array(histories, object))}, lines, source, notes, problems=options.problems)
    y, states = from_strings(table, table.columns["history"], options)
    words = np.array([entry.words[1:] or ["1"] for entry in entries], object)
    codes, distinct = pd.factorize(words.ravel())
    values = np.array([number(word) for word in distinct])[codes].reshape(words.shape)

    groups = group_table(options.groups)
    n_groups = len(groups)
    names = names_in(options.covariates, "covariates")
    if n_groups + len(names) != values.shape[1]:
        raise DataError(
            f"{source} has {values.shape[1]} numbers after each history, and does not say which are counts of groups "
            f"and which are covariates; the arguments account for {n_groups + len(names)}. Give groups= or "
            f"covariates= with your own names. Probably: {_likely_arguments(values)}."
        )
    for row, column in np.argwhere(np.isnan(values)):
        if column < n_groups or not is_missing(words[row, column]):
            fault = f"{words[row, column][:40]!r} is not a number. Correct it; a missing covariate is '.'."
            reject_line(options.problems, source, int(lines[row]), "number", fault)
    counts = np.nan_to_num(values[:, :n_groups])
    never_caught = np.isin(y, [0, UNSAMPLED]).all(axis=1) & counts.any(axis=1)
    table.reject(
        never_caught,
        "no capture",
        lambda row: (
            f"the history {histories[row]} has no capture. If these are occupancy data, bayescr does not fit them; "
            "otherwise remove such records, since unseen animals are estimated."
        ),
    )
    counts[never_caught] = 0

    records = Records(
        source=source,
        y=y,
        counts=counts,
        ids=np.array(places),
        lines=lines,
        occasions=options.occasion_labels,
        intervals=options.intervals,
        covariates=dict(zip(names, values[:, n_groups:].T)),
        states=states,
    )
    return with_checked_codes(split_by_group(records, groups), ["the histories"], options, notes)


def read_inp(text: str, source: str, options: ReadOptions, notes: list[str]) -> Histories:
    """Histories from MARK's records, or from its recovery matrices."""
    text = without_comments(text, source)
    other = re.search(r"nest\s+survival|known\s+fate|unmarked\s+seen|marked\s+unidentified", text, re.I)
    if other:
        raise DataError(
            f"{source} holds another kind of data ({other[0]!r}: "
            "nest survival, known fate or mark-resight), which bayescr does not fit."
        )
    if re.search(r"recovery\s+matrix", text, re.I):
        records = _recovery_records(text, source, options)
    else:
        records = _history_records(text, source, options, notes)
    return checked_histories(records, notes, options.problems)
