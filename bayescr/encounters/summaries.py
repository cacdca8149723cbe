"""The field's standard tallies of capture histories."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError

if TYPE_CHECKING:
    from bayescr.encounters.histories import Histories

HELD = {  # what each kind of data can still answer
    "m-array": {"m-array"},
    "frequencies": {"f"},
    "counts": {"f"},
    "removals": {"u"},
    "recoveries": {"m-array"},
    "plan": set(),
    "histories": {"n", "u", "f", "m-array", "Jolly-Seber counts"},
}


KEY = (
    "n caught, m marked, u unmarked, R released, r of those caught again, z missed but caught before and after; "
    "f counts the animals caught once, twice and so on."
)


def whole(number: float) -> float:
    """The number as an int, if it is one."""
    return int(number) if number == int(number) else float(number)


def _require(data: "Histories", what: str) -> None:
    if what not in HELD[data.kind]:
        raise DataError(f"{what} cannot be worked out from {data.source}: it needs the full histories.")


def _by_occasion(data: "Histories", values: NDArray, name: str) -> pd.Series:
    return pd.Series(values, pd.Index(data.occasions, name="occasion"), name=name)


def captures(data: "Histories") -> pd.Series:
    _require(data, "n")
    return _by_occasion(data, data.counts @ data.caught, "n")


def first_captures(data: "Histories") -> pd.Series:
    _require(data, "u")
    return _by_occasion(data, np.bincount(data.first, data.counts, data.n_occasions), "u")


def frequencies(data: "Histories") -> pd.Series:
    _require(data, "f")
    f = np.bincount(data.caught.sum(1), data.counts, data.n_occasions + 1)[1:]
    return pd.Series(f, pd.RangeIndex(1, len(f) + 1, name="captures"), name="f")


def next_capture(data: "Histories") -> NDArray:
    """For each record and occasion, the position of the next capture; the number of columns if none."""
    T = data.y.shape[1]
    when = np.where(data.caught, np.arange(T, dtype=np.int16), np.int16(T))
    return np.column_stack([np.minimum.accumulate(when[:, :0:-1], axis=1)[:, ::-1], np.full(len(when), T)])


def released(data: "Histories") -> NDArray:
    """Whether each record was caught and let go on each occasion."""
    return data.caught & ~(data.lost[:, None] & (np.arange(data.y.shape[1]) == data.last[:, None]))


def loss_rates(data: "Histories", first: NDArray) -> NDArray:
    """The share of captures that ended in a loss, on each occasion, for animals first caught on `first`."""
    t = np.arange(data.y.shape[1])
    ends, kinds = data.caught & ~released(data), (t == data.first[:, None], t != data.first[:, None])
    new, old = (data.counts @ (ends & kind) / np.maximum(data.counts @ (data.caught & kind), 1e-300) for kind in kinds)
    return np.where(t == first[:, None], new, old)


def marray(data: "Histories") -> pd.DataFrame:
    """Releases on each occasion, by the occasion of their first recapture or recovery."""
    _require(data, "m-array")
    K = data.n_occasions
    if data.kind == "recoveries":
        dead = data.caught[:, 1::2]
        weights, start, end, skip = data.counts, data.first // 2, np.where(dead.any(1), dead.argmax(1), K), 0
    else:
        rows, start = np.nonzero(released(data))
        weights, end, skip = data.counts[rows], next_capture(data)[rows, start], 1
    m = np.bincount(start * (K + 1) + end, weights, K * (K + 1)).reshape(K, K + 1)[: K - skip, skip:]
    index = pd.Index(data.occasions[: K - skip], name="released on")
    return pd.DataFrame(np.column_stack([m.sum(1), m]), index, ["released", *data.occasions[skip:], "never"])


def jolly_seber_counts(data: "Histories") -> pd.DataFrame:
    """Per occasion: caught (n), marked (m), unmarked (u), released (R), of those caught again (r), and
    missed but caught both before and after (z)."""
    _require(data, "Jolly-Seber counts")
    t = np.arange(data.n_occasions)
    before, after = data.first[:, None] < t, data.last[:, None] > t
    cells = {
        "n": data.caught,
        "m": data.caught & before,
        "u": data.caught & ~before,
        "R": released(data),
        "r": data.caught & after,
        "z": ~data.caught & before & after,
    }
    return pd.DataFrame({k: _by_occasion(data, data.counts @ cell, k) for k, cell in cells.items()})


def table(data: "Histories") -> pd.DataFrame:
    """Counts by occasion: the Jolly-Seber counts and the frequencies f, or as much as the data hold."""
    if data.kind == "histories":
        return jolly_seber_counts(data).assign(f=frequencies(data).to_numpy())
    if "m-array" in HELD[data.kind]:
        return marray(data)
    return (first_captures(data) if data.kind == "removals" else frequencies(data)).to_frame()


def statistics(data: "Histories") -> dict[str, pd.Series]:
    """The tallies on which predictive checks compare real and simulated data."""
    held, found = HELD[data.kind], {}
    if "f" in held:
        found["capture frequencies"] = frequencies(data)
    if "u" in held:
        found["first captures"] = first_captures(data)
    if "m-array" in held:
        m = marray(data)
        i, j = np.triu_indices(len(m), m=m.shape[1] - 1)
        labels = [f"{a} to {b}" for a, b in zip(m.index.to_numpy()[i], m.columns.to_numpy()[j + 1])]
        found["m-array"] = pd.Series(m.to_numpy()[i, j + 1], labels)
    if "n" in held and data.n_occasions > 2:
        t, let_go = np.arange(data.n_occasions), released(data)
        new, again = data.first[:, None] == t, data.last[:, None] > t
        tallies = [(data.counts @ (let_go & a & b))[:-1] for a in (new, ~new) for b in (again, ~again)]
        labels = [
            f"{a}, {b} {k}" for a in ("new", "old") for b in ("seen after", "last on") for k in data.occasions[:-1]
        ]
        found["returns of new and old animals"] = pd.Series(np.concatenate(tallies), labels)
    if len(data.states) > 1:
        S, end = len(data.states), next_capture(data)
        rows, start = np.nonzero((data.y > 0) & (end < data.n_occasions))
        r, s = data.y[rows, start].astype(int) - 1, data.y[rows, end[rows, start]].astype(int) - 1
        moves = np.bincount((r * S + s)[s >= 0], data.counts[rows][s >= 0], S * S)
        found["moves between states"] = pd.Series(moves, [f"{a} to {b}" for a in data.states for b in data.states])
    return found
