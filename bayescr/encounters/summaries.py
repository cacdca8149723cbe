"""The field's standard tallies of capture histories."""

from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.schnabel import Census
from bayescr.errors import DataError

HELD = {  # what each kind of data can still answer
    "m-array": {"m-array"},
    "frequencies": {"f"},
    "counts": {"f"},
    "removals": {"u"},
    "recoveries": {"m-array"},
    "schnabel": {"n", "u", "Schnabel counts"},
    "plan": set(),
    "histories": {"n", "u", "f", "m-array", "Schnabel counts", "Jolly-Seber counts"},
}


KEY = (
    "n caught, m marked, u unmarked, R released, r of those caught again, z missed but caught before and after; "
    "f counts the animals caught once, twice and so on."
)


class Captures(Protocol):
    """What the tallies need of `Histories`, which says what each of these is."""

    @property
    def y(self) -> NDArray: ...
    @property
    def counts(self) -> NDArray: ...
    @property
    def lost(self) -> NDArray: ...
    @property
    def caught(self) -> NDArray: ...
    @property
    def first(self) -> NDArray: ...
    @property
    def last(self) -> NDArray: ...
    @property
    def occasions(self) -> tuple[str, ...]: ...
    @property
    def n_occasions(self) -> int: ...
    @property
    def states(self) -> tuple[str, ...]: ...
    @property
    def kind(self) -> str: ...
    @property
    def source(self) -> str: ...


def cross_tabulate(rows: NDArray, columns: NDArray, weights: NDArray | None, shape: tuple[int, int]) -> NDArray:
    """The total weight in each cell of a table, or without weights the number of entries."""
    cells = np.ravel_multi_index((rows, columns), shape)
    return np.bincount(cells, weights, minlength=shape[0] * shape[1]).reshape(shape)


def whole(number: float) -> float:
    """The number as an int, if it is one."""
    return int(number) if number == int(number) else float(number)


def _require(data: Captures, what: str) -> None:
    if what not in HELD[data.kind]:
        raise DataError(f"{what} cannot be worked out from {data.source}: it needs the full histories.")


def _by_occasion(data: Captures, values: NDArray, name: str) -> pd.Series:
    return pd.Series(values, pd.Index(data.occasions, name="occasion"), name=name)


def captures(data: Captures) -> pd.Series:
    """n, the animals caught on each occasion."""
    _require(data, "n")
    return _by_occasion(data, data.counts @ data.caught, "n")


def first_captures(data: Captures) -> pd.Series:
    """u, the animals caught for the first time on each occasion."""
    _require(data, "u")
    return _by_occasion(data, np.bincount(data.first, data.counts, data.n_occasions), "u")


def frequencies(data: Captures) -> pd.Series:
    """f, the animals caught once, twice and so on."""
    _require(data, "f")
    f = np.bincount(data.caught.sum(1), data.counts, data.n_occasions + 1)[1:]
    return pd.Series(f, pd.RangeIndex(1, len(f) + 1, name="captures"), name="f")


def next_capture(data: Captures) -> NDArray:
    """For each record and occasion, the position of the next capture; the number of columns if none."""
    n_records, never = data.y.shape
    when = np.where(data.caught, np.arange(never, dtype=np.int16), np.int16(never))
    backwards = when[:, :0:-1]  # from the last occasion to the second
    soonest = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
    return np.column_stack([soonest, np.full(n_records, never)])


def released(data: Captures) -> NDArray:
    """Whether each record was caught and let go on each occasion."""
    is_last = np.arange(data.y.shape[1]) == data.last[:, None]
    return data.caught & ~(data.lost[:, None] & is_last)


def census(data: Captures) -> Census:
    """The numbers caught, already marked and released on each occasion."""
    _require(data, "Schnabel counts")
    again = data.caught & (np.arange(data.n_occasions) > data.first[:, None])
    return Census(data.counts @ data.caught, data.counts @ again, data.counts @ released(data))


def loss_rates(data: Captures, first: NDArray) -> NDArray:
    """The share of captures that ended in a loss, on each occasion, for animals first caught on `first`."""
    t = np.arange(data.y.shape[1])
    removed = data.caught & ~released(data)

    def share_lost(among: NDArray) -> NDArray:
        return data.counts @ (removed & among) / np.maximum(data.counts @ (data.caught & among), 1e-300)

    if data.kind == "schnabel":  # the counts do not say whether the animals lost were new or old
        return np.tile(share_lost(data.caught), (len(first), 1))
    new = t == data.first[:, None]
    return np.where(t == first[:, None], share_lost(new), share_lost(~new))


def marray(data: Captures) -> pd.DataFrame:
    """Releases on each occasion, by the occasion of their first recapture or recovery."""
    _require(data, "m-array")
    never = data.n_occasions  # the column after the last occasion
    shape = (data.n_occasions, data.n_occasions + 1)
    if data.kind == "recoveries":
        dead = data.caught[:, 1::2]
        recovered = np.where(dead.any(1), dead.argmax(1), never)
        was_released = released(data).any(1)
        m = cross_tabulate(data.first // 2, recovered, data.counts * was_released, shape)
        releases = data.occasions
        returns = data.occasions
    else:
        records, let_go = np.nonzero(released(data))
        recaptured = next_capture(data)[records, let_go]
        m = cross_tabulate(let_go, recaptured, data.counts[records], shape)
        m = m[:-1, 1:]  # nothing follows the last occasion, and nothing is recaptured on the first
        releases = data.occasions[:-1]
        returns = data.occasions[1:]
    index = pd.Index(releases, name="released on")
    return pd.DataFrame(np.column_stack([m.sum(1), m]), index, ["released", *returns, "never"])


def jolly_seber_counts(data: Captures) -> pd.DataFrame:
    """Per occasion: caught (n), marked (m), unmarked (u), released (R), of those caught again (r), and
    missed but caught both before and after (z)."""
    _require(data, "Jolly-Seber counts")
    t = np.arange(data.n_occasions)
    before = data.first[:, None] < t
    after = data.last[:, None] > t
    cells = {
        "n": data.caught,
        "m": data.caught & before,
        "u": data.caught & ~before,
        "R": released(data),
        "r": data.caught & after,
        "z": ~data.caught & before & after,
    }
    return pd.DataFrame({name: _by_occasion(data, data.counts @ cell, name) for name, cell in cells.items()})


def table(data: Captures) -> pd.DataFrame:
    """Counts by occasion: the Jolly-Seber counts and the frequencies f, or as much as the data hold."""
    if data.kind == "histories":
        return jolly_seber_counts(data).assign(f=frequencies(data).to_numpy())
    if data.kind == "schnabel":
        counts = census(data)
        n, m, R = counts
        columns = {"n": n, "m": m, "u": counts.new, "R": R, "M": counts.marked}
        return pd.DataFrame(columns, pd.Index(data.occasions, name="occasion"))
    if "m-array" in HELD[data.kind]:
        return marray(data)
    if data.kind == "removals":
        return first_captures(data).to_frame()
    return frequencies(data).to_frame()


def facts_of_pairs(data: Captures) -> list[str]:
    """What live-dead pairs hold, in short phrases."""
    recovered = data.counts @ data.caught[:, 1::2].sum(1)
    recaptures = data.counts @ (data.caught[:, ::2].sum(1) - 1)
    facts = [f"{whole(recovered):,} recovered dead"]
    if recaptures:
        facts.append(f"{whole(recaptures):,} live recaptures")
    return facts


def _marray_cells(data: Captures) -> pd.Series:
    """The cells of the m-array, from its diagonal on."""
    m = marray(data).iloc[:, 1:]  # without the numbers released
    i, j = np.triu_indices(m.shape[0], m=m.shape[1])
    labels = [f"{start} to {end}" for start, end in zip(m.index.to_numpy()[i], m.columns.to_numpy()[j])]
    return pd.Series(m.to_numpy()[i, j], labels)


def _live_recaptures(data: Captures) -> pd.Series:
    """In live-dead pairs, the animals recaptured alive, by the occasions of that capture and of the one before."""
    T = data.n_occasions
    records, columns = np.nonzero(data.caught)
    following = next_capture(data)[records, columns]
    is_live = (following % 2 == 0) & (following < 2 * T)
    m = cross_tabulate(columns[is_live] // 2, following[is_live] // 2, data.counts[records[is_live]], (T, T))
    i, j = np.triu_indices(T, 1)
    return pd.Series(m[i, j], [f"{data.occasions[start]} to {data.occasions[end]}" for start, end in zip(i, j)])


def _returns(data: Captures) -> pd.Series:
    """The animals released on each occasion, by whether they were new and whether they were seen again."""
    t = np.arange(data.n_occasions)
    let_go = released(data)
    new = data.first[:, None] == t
    again = data.last[:, None] > t
    tallies = []
    labels = []
    for age, of_age in (("new", new), ("old", ~new)):
        for fate, of_fate in (("seen after", again), ("last on", ~again)):
            tally = data.counts @ (let_go & of_age & of_fate)
            tallies.append(tally[:-1])
            labels += [f"{age}, {fate} {occasion}" for occasion in data.occasions[:-1]]
    return pd.Series(np.concatenate(tallies), labels)


def _moves(data: Captures) -> pd.Series:
    """Successive captures of an animal, by its state at each, where both were recorded."""
    following = next_capture(data)
    records, occasions = np.nonzero((data.y > 0) & (following < data.n_occasions))
    origin = data.y[records, occasions].astype(int) - 1
    destination = data.y[records, following[records, occasions]].astype(int) - 1
    known = destination >= 0
    n_states = len(data.states)
    moves = cross_tabulate(origin[known], destination[known], data.counts[records][known], (n_states, n_states))
    return pd.Series(moves.ravel(), [f"{start} to {end}" for start in data.states for end in data.states])


def statistics(data: Captures) -> dict[str, pd.Series]:
    """The tallies on which predictive checks compare real and simulated data."""
    held = HELD[data.kind]
    found = {}
    if "f" in held:
        found["capture frequencies"] = frequencies(data)
    if "u" in held:
        found["first captures"] = first_captures(data)
    if "m-array" in held:
        found["m-array"] = _marray_cells(data)
    if data.kind == "recoveries" and np.any(data.caught[:, ::2].sum(1) > 1):
        found["live recaptures"] = _live_recaptures(data)
    if data.kind == "schnabel":
        found["captures"] = captures(data)
    if "Jolly-Seber counts" in held and data.n_occasions > 2:
        found["returns of new and old animals"] = _returns(data)
    if len(data.states) > 1 and data.kind != "recoveries":
        found["moves between states"] = _moves(data)
    return found
