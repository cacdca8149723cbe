"""Live-dead pairs (LDLD), which look like live histories of twice the length.

Each occasion has a live column, and then a dead column for the interval after it. A history of pairs starts in a
live column, and has nothing after an entry in a dead one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc, gammaln

from bayescr.encounters.histories import MAY_BE_PAIRS, UNSAMPLED, Histories
from bayescr.errors import DataError
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.options import Occasions, ReadOptions
from bayescr.io.problems import Problem
from bayescr.io.roles.histories import history_column

LIVE = slice(0, None, 2)
DEAD = slice(1, None, 2)
UNLIKELY = 1e-3  # live histories look this much like pairs less often than this


def _starts_dead(data: Histories) -> NDArray:
    return data.first % 2 == 1


def _is_seen_after_death(data: Histories) -> NDArray:
    dead = data.caught[:, DEAD]
    return dead.any(1) & (2 * dead.argmax(1) + 1 < data.last)


def _live_share(sampled: NDArray, columns: slice) -> float:
    """The share of live columns among those of `columns` that were sampled."""
    is_live = np.arange(len(sampled)) % 2 == 0
    chosen = is_live[columns][sampled[columns]]
    return float(chosen.mean()) if chosen.size else 1.0


def _chance_of_starts(data: Histories, sampled: NDArray) -> float:
    """The chance that no animal is first caught in a dead column.

    The first and last columns do not count, since a live study may mark most of its animals on the first occasion and
    none on the last. With only two columns, an animal caught once is as likely to be caught in either.
    """
    if len(sampled) == 2:
        return 0.5 ** data.counts[data.last == 0].sum()
    return _live_share(sampled, slice(1, -1)) ** data.counts[data.first > 0].sum()


def _chance_of_ends(data: Histories) -> float:
    """The chance that no animal caught in a dead column is seen again, when others are: Fisher's exact test."""
    let_go = data.counts @ data.caught - np.bincount(data.last, data.counts * data.lost, data.y.shape[1])
    live = let_go[LIVE].sum()
    dead = let_go[DEAD][:-1].sum()  # nothing can follow the last column
    returns = data.counts @ (data.caught.sum(1) - 1)
    among_live = gammaln(live + 1) - gammaln(live - returns + 1)
    among_all = gammaln(live + dead + 1) - gammaln(live + dead - returns + 1)
    return float(np.exp(among_live - among_all))


def _chance_of_alternation(data: Histories, sampled: NDArray) -> float:
    """The chance that so many recaptures fall in the live columns, as with known fates, or none, as with rings.

    Live animals are most often caught again on the very next occasion, so the second case does not count those.
    """
    live = data.counts @ (data.caught[:, LIVE].sum(1) - 1)
    dead = data.counts @ data.caught[:, DEAD].sum(1)
    if live:
        share = max(0.5, _live_share(sampled, slice(1, None)))
        return float(betainc(live, dead + 1, share))  # the binomial chance of `live` or more
    later = data.counts[data.last > data.first + 1].sum()
    return (1 - _live_share(sampled, slice(2, None))) ** later


def looks_like_pairs(data: Histories) -> bool:
    """Whether every history could be live-dead pairs, and live histories would hardly ever look so by chance."""
    if data.kind != "histories" or data.n_occasions % 2:
        return False
    if _starts_dead(data).any() or _is_seen_after_death(data).any():
        return False
    sampled = (data.y != UNSAMPLED).any(0)
    if not sampled[DEAD].any():  # a dot in every second column is no likelier than a 0
        sampled[DEAD] = True
    chance = _chance_of_starts(data, sampled) * _chance_of_ends(data) * _chance_of_alternation(data, sampled)
    return bool(chance < UNLIKELY)


def _refuse_other_than_pairs(data: Histories) -> None:
    n_columns = data.y.shape[1]
    if n_columns % 2:
        raise DataError(
            f"{data.source}, {data.ids[0]}: the histories have {n_columns} columns, but live_dead=True needs an even "
            "number: a live and a dead column for each occasion."
        )
    faults = {
        "is found dead before it is marked": _starts_dead(data),
        "is seen again after its death": _is_seen_after_death(data),
        "is found dead, yet was never released (a negative count)": data.lost & (data.last % 2 == 1),
    }
    impossible = np.flatnonzero(np.any(list(faults.values()), axis=0))
    if impossible.size:
        row = impossible[0]
        fault = next(fault for fault, records in faults.items() if records[row])
        raise DataError(
            f"{data.source}, {data.ids[row]}: as live-dead pairs, {data.strings()[row]} {fault}. "
            "Correct it or, if these are live captures, give live_dead=False."
        )


def _as_pairs(data: Histories, occasions: Occasions, intervals: ArrayLike | None) -> Histories:
    """One occasion for each pair of columns."""
    n_pairs = data.y.shape[1] // 2
    if isinstance(occasions, int):
        if occasions != n_pairs:
            raise DataError(f"{data.source} has {n_pairs} live-dead pairs, not occasions={occasions}.")
        occasions = None
    notes = data.notes
    if intervals is not None:  # the columns were read without them, and may have been noted as evenly spaced
        notes = tuple(note for note in notes if "intervals=" not in note)
    return Histories.build(
        data.y,
        data.counts,
        data.lost,
        intervals=intervals,
        occasions=occasions,
        covariates=data.covariates,
        groups=data.groups,
        measurements=data.measurements,
        ids=data.ids,
        states=data.states,
        kind="recoveries",
        source=data.source,
        notes=notes,
    )


def settle_live_dead(
    data: Histories, live_dead: bool | None, occasions: Occasions = None, intervals: ArrayLike | None = None
) -> Histories:
    """The data as pairs, or as live histories; or, if the user did not say and they look like pairs, with a note.

    With `live_dead`, the data come with each column as an occasion, and `occasions` and `intervals` are of the pairs.
    """
    if live_dead is None:
        return replace(data, notes=(*data.notes, MAY_BE_PAIRS)) if looks_like_pairs(data) else data
    if not isinstance(live_dead, bool | np.bool_):
        raise DataError(f"live_dead={live_dead!r} must be True or False.")
    if not live_dead:
        if data.kind == "recoveries":
            raise DataError(f"{data.source} is a recovery matrix, so live_dead=False cannot be right. Leave it out.")
        return replace(data, only_live=True)
    if data.kind not in ("histories", "recoveries"):
        raise DataError(f"live_dead=True needs histories, but {data.source} was read as numbers of captures.")
    _refuse_other_than_pairs(data)
    return _as_pairs(data, occasions, intervals)


def settle_field_sheet(data: Histories, live_dead: bool | None) -> Histories:
    """A sheet with one row for each capture names its occasions, so they are never pairs, and raise no doubt."""
    if live_dead:
        raise DataError(
            f"live_dead=True is for histories with two columns for each occasion, but {data.source} has one row for "
            "each capture. Name its deaths with dead=, for KnownFate; "
            "or with state=, for HiddenStates. LiveDead and Recovery need the pairs."
        )
    return data if live_dead is None else settle_live_dead(data, live_dead)


def _split_options(options: ReadOptions, table: Table | None) -> tuple[ReadOptions, Occasions]:
    """The options with which to read each column as an occasion, and what occasions= says of the pairs."""
    occasions = options.occasions
    if not options.live_dead or isinstance(occasions, str):
        return options, occasions
    by_column = replace(options, occasions=None, intervals=None)
    if table is None or occasions is None:
        return by_column, occasions

    history = history_column(table)
    if history:
        n_pairs = occasions if isinstance(occasions, int) else len(occasions)
        lengths = {len(text) for text in table.columns[history].texts}
        if len(lengths) > 1:  # a spreadsheet may have stripped leading zeros
            by_column = replace(by_column, occasions=2 * n_pairs)
    elif table.headed and not isinstance(occasions, int):
        headings = {key(name) for name in table.columns}
        lists_the_columns = any(isinstance(name, str) and key(name) in headings for name in occasions)
        if lists_the_columns:
            return replace(by_column, occasions=occasions), None
    return by_column, occasions


def read_settled(
    reader: Callable[[ReadOptions], Histories], options: ReadOptions, table: Table | None = None
) -> Histories:
    """Run a reader that takes each column as an occasion, and settle live_dead=. `table` is what it reads, if any."""
    by_column, occasions = _split_options(options, table)
    data = settle_live_dead(reader(by_column), options.live_dead, occasions, options.intervals)
    if options.problems is not None and MAY_BE_PAIRS in data.notes:
        options.problems.found.append(Problem(data.source, None, "live-dead", MAY_BE_PAIRS))
    return data
