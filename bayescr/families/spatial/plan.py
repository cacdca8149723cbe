"""The distinct pieces of work in one session's sum over the mask.

A pair is a detector with one combination of detection parameters. An exposure is a sum of effort times hazard
over pairs, on top of a parent's. Each is worked out once, for all the animals who share it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from scipy.special import gammaln

from bayescr.extend import ModelError, check_limit
from bayescr.families.spatial.kernel import EXPONENTIAL, HALFNORMAL
from bayescr.interpreter.simd import WIDTH, aligned


class _Exposures:
    """Distinct sums of effort by pair."""

    def __init__(self) -> None:
        self.number: dict[tuple[int, bytes, bytes], int] = {}
        self.rows: list[tuple[int, NDArray, NDArray]] = []

    def add(self, pairs: NDArray, effort: NDArray, parent: int = -1) -> int:
        pairs, which = np.unique(pairs, return_inverse=True)
        effort = np.bincount(which.ravel(), effort.ravel(), len(pairs))
        kept = np.abs(effort) > 1e-12 * np.abs(effort).max(initial=1e-100)
        if parent >= 0 and not kept.any():
            return parent
        key = (parent, pairs[kept].tobytes(), effort[kept].tobytes())
        if key not in self.number:
            self.number[key] = len(self.rows)
            self.rows.append((parent, pairs[kept], effort[kept]))
        return self.number[key]


def _table(**columns: ArrayLike) -> NDArray:
    """Columns as one array of records, which a kernel reads by name."""
    arrays = [np.asarray(column) for column in columns.values()]
    return np.asarray(np.rec.fromarrays(arrays, np.dtype([*zip(columns, (a.dtype for a in arrays))], align=True)))


def _spans(sizes: ArrayLike) -> dict[str, NDArray]:
    """Where consecutive runs of these sizes start and stop."""
    return {"start": np.cumsum(sizes) - sizes, "stop": np.cumsum(sizes)}


def _compact(cells: NDArray, members: NDArray) -> NDArray:
    """The members in an order that keeps each block of cells together."""
    if len(members) <= WIDTH:
        return members
    members = members[np.argsort(cells[members, cells[members].std(0).argmax()], kind="stable")]
    half = -(-len(members) // (2 * WIDTH)) * WIDTH
    return np.append(_compact(cells, members[:half]), _compact(cells, members[half:]))


class Plan:
    """The tables that the kernels follow.

    `animals` gives for each record its combination at every detector and occasion, the same if never
    caught, its last occasion, and its detections.

    Attributes
    ----------
    pairs, sums, terms
        The pairs, the exposures, and the efforts that make up each exposure.
    records, detections, constant
        Each record's total exposure, its detections, and the part of its log-probability that is free of θ.
    strata, stratum
        The exposures of animals never caught, and which of them each record has.
    order, place
        The cells in the order of the blocks, and the way back.
    base, nearest
        The function of distance that log g(d) is linear in, and its highest value in each block.
    """

    def __init__(
        self,
        shape: int,
        on_rate: bool,
        detector: str,
        traps: NDArray,
        effort: NDArray,
        cells: NDArray,
        animals: Sequence[tuple[NDArray, NDArray, int, NDArray]],
    ) -> None:
        self.shape, self.on_rate = shape, on_rate
        K, T = effort.shape
        trap, exposures = np.arange(K)[:, None], _Exposures()
        totals, naive_totals, detections, self.constant = [], [], [], np.zeros(len(animals))
        for r, (own, naive, last, seen) in enumerate(animals):
            own, naive, lived = own * K + trap, naive * K + trap, effort * (np.arange(T) <= last)
            naive_totals.append(exposures.add(naive, effort))
            changed = (own != naive) | (lived != effort)
            if changed.any(1).mean() < 0.3:  # a correction to the naive total is less work
                totals.append(
                    exposures.add(
                        np.append(own[changed], naive[changed]),
                        np.append(lived[changed], -effort[changed]),
                        naive_totals[-1],
                    )
                )
            else:
                totals.append(exposures.add(own, lived))
            for t, k, count in seen:
                rivals = slice(k, k + 1) if detector == "proximity" else slice(None)
                hazard = -1 if detector == "count" else exposures.add(own[rivals, t], effort[rivals, t])
                detections.append((r, own[k, t], hazard, count))
                self.constant[r] += count * np.log(effort[k, t]) - gammaln(count + 1)
        history, pair, exposure, count = np.array(detections, np.int64).reshape(-1, 4).T
        parents, members, efforts = zip(*exposures.rows)
        pairs = np.unique(np.concatenate([*members, pair]))
        size = (len(pairs) + len(parents) + len(animals) / 4) * len(cells)
        fix = "Use a wider spacing=, a smaller buffer= or a simpler detection model."
        check_limit("detectors times mask cells", size, fix, ModelError)
        detected, j = np.isin(pairs, pair), np.searchsorted(pairs, pair)
        slots = np.where(detected, detected.cumsum() - 1, -1)
        self.pairs = _table(trap=pairs % K, combination=pairs // K, slot=slots)
        caught = np.isin(np.arange(len(parents)), exposure)
        self.sums = _table(parent=parents, caught=caught, **_spans([*map(len, members)]))
        self.terms = _table(pair=np.searchsorted(pairs, np.concatenate(members)), effort=np.concatenate(efforts))
        self.records = _table(exposure=totals, **_spans(np.bincount(history, minlength=len(animals))))
        self.detections = _table(
            pair=j, trap=pair % K, combination=pair // K, slot=slots[j], exposure=exposure, times=count.astype(float)
        )
        self.strata, self.stratum = np.unique(naive_totals, return_inverse=True)
        self._lay_out(traps, cells)

    def _lay_out(self, traps: NDArray, cells: NDArray) -> None:
        self.order = _compact(cells, np.arange(len(cells)))
        self.place = np.argsort(self.order)
        d = cdist(traps, cells[np.pad(self.order, (0, -len(cells) % WIDTH), "edge")])
        base = -(d**2) / 2 if self.shape == HALFNORMAL else -d if self.shape == EXPONENTIAL else np.log(d + 1e-30)
        self.base = aligned(d.shape[1] // WIDTH, len(traps))
        self.base[...] = base.reshape(len(traps), -1, WIDTH).swapaxes(0, 1)
        self.nearest = self.base.max(2).T.copy()
