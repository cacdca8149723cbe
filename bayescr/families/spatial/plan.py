"""The distinct pieces of work in a sum over the mask, for one session or several with the same layout.

A pair is a detector with one combination of detection parameters. An exposure is a sum of effort times hazard
over pairs, on top of a parent's. A sighting is a pair with the exposure on which a detection there depends. Each is
worked out once, for all the animals who share it.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import gammaln

from bayescr.extend import ModelError, check_limit, simd
from bayescr.families.spatial.hazards import EXPONENTIAL, HALFNORMAL
from bayescr.families.spatial.stages import Tables


class Animal(NamedTuple):
    """One record. The first three arrays are by detector and occasion."""

    effort: NDArray
    own: NDArray  # the combination that it met
    naive: NDArray  # the combination that one like it, never caught, would meet
    last_occasion: int
    detections: NDArray  # occasion, detector and count
    spots: NDArray | None = None  # in a search, the place of each detection


class ExposureTable:
    """Distinct sums of effort by pair."""

    def __init__(self) -> None:
        self.number: dict[tuple[int, bytes, bytes], int] = {}
        self.rows: list[tuple[int, NDArray, NDArray]] = []

    def add(self, pairs: NDArray, effort: NDArray, parent: int = -1) -> int:
        """The number of the exposure that adds this effort at these pairs to its parent's."""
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

    def add_changed(self, pairs: NDArray, effort: NDArray, usual: NDArray, usual_effort: NDArray, parent: int) -> int:
        """Like `add`, for an exposure that may be much like `parent`, which has the usual pairs and effort."""
        changed = (pairs != usual) | (effort != usual_effort)
        if changed.any(1).mean() < 0.3:  # a correction to the parent is less work
            correction = np.append(effort[changed], -usual_effort[changed])
            return self.add(np.append(pairs[changed], usual[changed]), correction, parent)
        return self.add(pairs, effort)


def _table(**columns: ArrayLike) -> NDArray:
    """Columns as one array of records, which a kernel reads by name."""
    arrays = [np.asarray(column) for column in columns.values()]
    fields = [(name, array.dtype) for name, array in zip(columns, arrays)]
    return np.asarray(np.rec.fromarrays(arrays, np.dtype(fields, align=True)))


def _spans(sizes: ArrayLike) -> dict[str, NDArray]:
    """Where consecutive runs of these sizes start and stop."""
    return {"start": np.cumsum(sizes) - sizes, "stop": np.cumsum(sizes)}


def _compact(cells: NDArray, members: NDArray) -> NDArray:
    """The members in an order that keeps each block of cells together."""
    if len(members) <= simd.WIDTH:
        return members
    widest_axis = cells[members].std(0).argmax()
    members = members[np.argsort(cells[members, widest_axis], kind="stable")]
    half = math.ceil(len(members) / (2 * simd.WIDTH)) * simd.WIDTH
    return np.append(_compact(cells, members[:half]), _compact(cells, members[half:]))


def _middle(animal: Animal, traps: NDArray) -> NDArray:
    """The mean place of an animal's detections. For one with none, any place will do."""
    if not len(animal.detections):
        return traps[0]
    _, trap, count = animal.detections.T
    return np.average(traps[trap], axis=0, weights=count)


def _filled(members: NDArray) -> NDArray:
    """With copies of the last, to make whole blocks."""
    return np.pad(members, (0, -len(members) % simd.WIDTH), "edge")


class Plan:
    """The tables that the kernels follow.

    The limit on its size holds for each of the `n_sessions` that share it. `stretches` says that σ differs
    between the cells, and `everywhere` that no history is skipped in any block.

    Attributes
    ----------
    pairs, sums, terms
        The pairs, the exposures, and the efforts that make up each exposure.
    records, detections, sightings, constant
        Each record's total exposure, how often it has each sighting, and the part of its log-probability free of θ.
    strata, stratum
        The exposures of animals never caught, and which of them each record has.
    n_blocks, order, place
        The cells in the order of the blocks, and the way back. Further blocks repeat a trial cell for each record,
        the nearest to the middle of its detections. `trial` is that block, and a record's `home` is the cell's own.
    base, nearest
        The function of distance that log g(d) is linear in, and its highest value in each block.
    """

    def __init__(
        self,
        shape: int,
        on_rate: bool,
        detector: str,
        traps: NDArray,
        cells: NDArray,
        animals: Sequence[Animal],
        n_sessions: int = 1,
        stretches: bool = False,
        everywhere: bool = False,
    ) -> None:
        self.everywhere = everywhere
        self.stretches = stretches
        self.shape = shape
        self.on_rate = on_rate
        n_traps = len(traps)
        trap = np.arange(n_traps)[:, None]
        exposures = ExposureTable()
        totals = []
        naive_totals = []
        times: Counter[tuple[int, int, int]] = Counter()  # like detections of one animal are one term
        self.constant = np.zeros(len(animals))
        for record, (effort, own_combinations, naive_combinations, last, seen, _) in enumerate(animals):
            # A pair is known by one number, its key.
            own = own_combinations * n_traps + trap
            naive = naive_combinations * n_traps + trap
            while_alive = np.where(np.arange(effort.shape[1]) <= last, effort, 0)
            naive_total = exposures.add(naive, effort)
            naive_totals.append(naive_total)
            totals.append(exposures.add_changed(own, while_alive, naive, effort, naive_total))
            for t, k, count in seen:
                rivals = slice(k, k + 1) if detector == "proximity" else slice(None)
                exposure = -1 if detector == "count" else exposures.add(own[rivals, t], effort[rivals, t])
                times[record, own[k, t], exposure] += count
                self.constant[record] += count * np.log(effort[k, t]) - gammaln(count + 1)
        detections = np.array([(*kind, count) for kind, count in times.items()], np.int64).reshape(-1, 4)
        self._tabulate(exposures, [*totals, *naive_totals], detections, n_traps)
        size = (len(self.pairs) + len(self.sums) + len(animals) / 4) * len(cells) / n_sessions
        fix = "Use a wider spacing=, a smaller buffer= or a simpler detection model."
        check_limit("detectors times mask cells", size, fix, ModelError)
        self.strata, self.stratum = np.unique(naive_totals, return_inverse=True)
        _, trial_cells = KDTree(cells).query([_middle(animal, traps) for animal in animals])
        home = self._lay_out(traps, cells, trial_cells)
        self.records = _table(exposure=totals, home=home, **_spans(np.bincount(detections[:, 0], minlength=len(home))))

    def _tabulate(self, exposures: ExposureTable, totals: list[int], detections: NDArray, n_traps: int) -> None:
        """Number the pairs that are used, and make the tables that refer to them."""
        _, detected_key, exposure, count = detections.T
        parents, members, efforts = zip(*exposures.rows)
        keys = np.unique(np.concatenate([*members, detected_key]))
        detected = np.isin(keys, detected_key)
        slots = np.where(detected, detected.cumsum() - 1, -1)
        self.pairs = _table(trap=keys % n_traps, combination=keys // n_traps, slot=slots)
        caught = np.isin(np.arange(len(parents)), exposure)
        is_total = np.isin(np.arange(len(parents)), totals)
        self.sums = _table(parent=parents, caught=caught, is_total=is_total, **_spans([len(own) for own in members]))
        self.terms = _table(pair=np.searchsorted(keys, np.concatenate(members)), effort=np.concatenate(efforts))
        kinds, sighting = np.unique(np.column_stack([detected_key, exposure]), axis=0, return_inverse=True)
        key = kinds[:, 0]
        pair = np.searchsorted(keys, key)
        self.sightings = _table(
            pair=pair, trap=key % n_traps, combination=key // n_traps, slot=slots[pair], exposure=kinds[:, 1]
        )
        self.detections = _table(sighting=sighting.ravel(), times=count.astype(float))

    def _lay_out(self, traps: NDArray, cells: NDArray, trial_cells: NDArray) -> NDArray:
        """Put the cells in blocks, and then the trial cells. The result is the block of each trial cell's original."""
        compact = _compact(cells, np.arange(len(cells)))
        self.place = np.argsort(compact)
        self.n_blocks = math.ceil(len(cells) / simd.WIDTH)
        tried, trial = np.unique(self.place[trial_cells], return_inverse=True)
        self.trial = self.n_blocks + trial // simd.WIDTH
        self.order = np.append(_filled(compact), _filled(compact[tried]))
        distance = cdist(traps, cells[self.order])
        if self.shape == HALFNORMAL:
            base = -(distance**2) / 2
        elif self.shape == EXPONENTIAL:
            base = -distance
        else:
            base = np.log(distance + 1e-30)
        self.base = simd.aligned(len(self.order) // simd.WIDTH, len(traps))
        self.base[...] = base.reshape(len(traps), -1, simd.WIDTH).swapaxes(0, 1)
        self.nearest = self.base.max(2).T.copy()
        return self.place[trial_cells] // simd.WIDTH

    def without_histories(self) -> "Plan":
        """The plan for one record of each stratum, never detected, which needs no exposure but its own."""
        plan = copy.copy(self)
        none = np.zeros(len(self.strata), int)
        plan.sums = self.sums[self.strata]  # none of these has a parent
        plan.sums["caught"] = False
        plan.strata = plan.stratum = np.arange(len(self.strata))
        plan.records = _table(exposure=plan.strata, home=none + self.records["home"][0], start=none, stop=none)
        plan.constant = np.zeros(len(none))
        plan.trial = none + self.trial[0]
        return plan

    def tables(self) -> Tables:
        """What the kernels read, in a form that Numba accepts."""
        return Tables(
            shape=self.shape,
            on_rate=self.on_rate,
            n_blocks=self.n_blocks,
            base=self.base,
            nearest=self.nearest,
            pairs=self.pairs,
            sums=self.sums,
            terms=self.terms,
            sightings=self.sightings,
            records=self.records,
            detections=self.detections,
            strata=self.strata,
        )
