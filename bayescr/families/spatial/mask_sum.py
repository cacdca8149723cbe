"""The sum over a mask, as a PyTensor operation with a gradient."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import simd
from bayescr.families.spatial import gradient, kernel
from bayescr.families.spatial.hazards import HALFNORMAL, WITH_Z
from bayescr.families.spatial.operation import LOG_SEEN_AT_MOST, Summed, WithPullback
from bayescr.families.spatial.plan import Plan
from bayescr.families.spatial.stages import Centres, Exposures, Hazards, Pending

FAR_OFF = 200  # the terms are summed again if a history's largest is this far from its reference, on the log scale
FURTHEST_STRETCH = 50


class _Work:
    """One thread's memory, and the kernels that fill it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.tables = plan.tables()
        n_blocks = len(plan.base)
        n_pairs, n_exposures, n_sightings = len(plan.pairs), len(plan.sums), len(plan.sightings)
        n_records, n_strata = len(plan.records), len(plan.strata)
        self.hazards = Hazards(
            on=np.zeros((n_blocks, n_pairs), bool),
            h=simd.aligned(n_blocks, n_pairs),
            rest=simd.aligned(1, plan.pairs["slot"].max(initial=0) + 1),
            slope=simd.aligned(n_blocks, 0 if plan.on_rate else n_pairs),
            bend=simd.aligned(n_blocks, n_pairs if plan.shape in WITH_Z else 0),
        )
        self.exposures = Exposures(
            on=np.zeros((n_blocks, n_exposures), bool),
            x=simd.aligned(1, n_exposures),
            caught=simd.aligned(1, n_exposures),
            slope=simd.aligned(n_blocks, n_exposures),
        )
        self.centres = Centres(
            on=np.zeros((n_blocks, n_records), bool),
            terms=simd.aligned(1, plan.n_blocks * n_records),
            seen=simd.aligned(n_blocks, n_strata),
            missed=simd.aligned(n_blocks, n_strata),
            reference=np.zeros(n_records),
            top=np.zeros(n_records),
            total=np.zeros(n_records + n_strata),
            bound=np.zeros(n_blocks),
        )
        self.centres.on[plan.trial, np.arange(n_records)] = True
        self.pending = Pending(
            log_sighting=simd.aligned(1, n_sightings),
            sighting=simd.aligned(1, n_sightings),
            sighted=np.zeros(n_sightings, bool),
            exposure=simd.aligned(1, n_exposures),
            pair=simd.aligned(n_pairs, 2),
            detected=np.zeros(n_pairs, bool),
            moments=simd.aligned(plan.pairs["combination"].max() + 1, 3),
        )
        self.log_weight = simd.aligned(1, n_blocks)
        self.weighed = b""  # the weights that were last laid out
        self.d_weight = simd.aligned(1, n_blocks)
        self.d_stretch = simd.aligned(1, n_blocks if plan.stretches else 0)
        if plan.stretches:
            self.tables = self.tables._replace(base=simd.aligned(*plan.base.shape[:2]), nearest=plan.nearest.copy())
        self.passes = 0  # how many times `forward` has filled this memory

    def _stretch(self, log_stretch: NDArray) -> None:
        """A cell in which σ is twice as large is like one that is half as far from every detector."""
        plan = self.plan
        by_block = log_stretch[plan.order].reshape(-1, 1, simd.WIDTH).clip(-FURTHEST_STRETCH, FURTHEST_STRETCH)
        if plan.shape in WITH_Z:
            np.subtract(plan.base, by_block, out=self.tables.base)
        else:
            np.multiply(plan.base, np.exp(-(2 if plan.shape == HALFNORMAL else 1) * by_block), out=self.tables.base)
            kernel.find_nearest(self.tables.base, self.tables.nearest)

    def forward(self, detection: NDArray, of_cells: NDArray) -> NDArray:
        """Each record's log-probability without its constant, and then each stratum's log p*."""
        self.passes += 1
        weighed = of_cells.tobytes()
        if weighed != self.weighed:
            self.weighed = weighed
            log_weight, log_stretch = np.split(of_cells, [len(self.plan.place)])
            if self.plan.stretches:
                self._stretch(log_stretch)
            laid_out = self.log_weight.reshape(-1)
            laid_out[:] = log_weight[self.plan.order]
            laid_out[len(log_weight) : self.plan.n_blocks * simd.WIDTH] = -1e300  # the copies weigh nothing
            self.heaviest = self.log_weight[0].max(1)
        self.values = np.empty((len(detection), 5))
        self.values[:, :3] = detection
        centres, n_blocks = self.centres, self.plan.n_blocks
        self._sweep(n_blocks, len(self.plan.base))  # the trial cells give each history a reference
        kernel.choose_blocks(self.tables, self.values, self.heaviest, centres)
        if self.plan.everywhere:
            centres.on[:n_blocks] = True
        result = self._sweep(0, n_blocks)
        if np.abs(centres.top - centres.reference).max() > FAR_OFF:
            centres.reference[:] = centres.top
            result = self._sweep(0, n_blocks)
        return result

    def _sweep(self, first: int, last: int) -> NDArray:
        result = np.empty(len(self.centres.total))
        stages = (self.hazards, self.exposures, self.pending, self.centres)
        kernel.sweep(self.tables, self.values, self.log_weight, first, last, *stages, result)
        return result

    def backward(self, seed: NDArray) -> list[NDArray]:
        """The derivatives of Σ seed · result, for the latest `forward`."""
        d_detection = np.zeros((len(self.values), 3))
        shares = seed / self.centres.total
        stages = (self.hazards, self.exposures, self.centres)
        gradient.backward(
            self.tables, self.values, *stages, shares, self.pending, d_detection, self.d_weight, self.d_stretch
        )
        d_cells = self.d_weight.take(self.plan.place)
        if self.plan.stretches:
            d_cells = np.append(d_cells, self.d_stretch.take(self.plan.place))
        return [d_detection, d_cells]


class Workers:
    """The memory of each thread that follows a plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._threads: dict[int, _Work] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_threads": {}}

    def own(self) -> _Work:
        """That of this thread."""
        thread = threading.get_ident()
        work = self._threads.get(thread)
        if work is None:
            if len(self._threads) > 16:  # most of them have ended
                self._threads = {}
            work = _Work(self.plan)
            self._threads[thread] = work
        return work


class MaskSum(Summed):
    """From detection parameters (log g0, log σ, z by combination) and the cells' log-weights, to each record's
    log-probability and log p*. If the plan `stretches`, what each cell adds to log σ follows the log-weights.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.n_records = plan, len(plan.records)
        self._workers = Workers(plan)

    def value_and_pullback(self, *inputs: NDArray) -> WithPullback:
        refused = self.out_of_range(*inputs)
        if refused:
            return refused
        detection, of_cells = inputs
        plan, n_records, work = self.plan, self.n_records, self._workers.own()
        result = work.forward(detection, of_cells)
        this_pass = work.passes

        def pullback(d_history: NDArray, d_seen: NDArray) -> list[NDArray]:
            if work.passes != this_pass:  # a later call has used the same memory
                work.forward(detection, of_cells)
            return work.backward(np.concatenate([d_history, np.bincount(plan.stratum, d_seen)]))

        log_history = result[:n_records] + plan.constant
        log_seen = np.minimum(result[n_records:][plan.stratum], LOG_SEEN_AT_MOST)
        return [log_history, log_seen], pullback

    def for_outputs(self, used: Sequence[bool]) -> "MaskSum | _OnlySeen":
        """The same operation, or a quicker one if only log p* is used."""
        uses_histories, _ = used
        return self if uses_histories else self._only_seen

    @cached_property
    def _only_seen(self) -> "_OnlySeen":
        return _OnlySeen(self.plan)

    def surfaces(self, detection: NDArray, of_cells: NDArray) -> tuple[NDArray, NDArray]:
        """For each record, the distribution of its activity centre, and that of an animal like it never seen."""
        plan = self.plan
        n_records = len(plan.records)
        work = self._workers.own()
        work.forward(detection, of_cells)
        on = work.centres.on[: plan.n_blocks]
        own = np.zeros((*on.shape, simd.WIDTH))
        own[on] = work.centres.terms[0, : on.sum()]
        own = own.swapaxes(0, 1).reshape(n_records, -1)[:, plan.place]
        missed = work.centres.missed.swapaxes(0, 1).reshape(len(plan.strata), -1)[:, plan.place] + 1e-300
        missed /= missed.sum(1, keepdims=True)
        return own / work.centres.total[:n_records, None], missed[plan.stratum]


class _OnlySeen:
    """A `MaskSum` that leaves out the histories, and gives zeros for them."""

    def __init__(self, plan: Plan) -> None:
        self.stratum = plan.stratum
        self.of_strata = MaskSum(plan.without_histories())

    def value_and_pullback(self, detection: NDArray, of_cells: NDArray) -> WithPullback:
        """As `MaskSum` has it."""
        (_, log_seen), of_strata = self.of_strata.value_and_pullback(detection, of_cells)

        def pullback(_: NDArray, d_seen: NDArray) -> list[NDArray]:
            return of_strata(np.zeros(len(log_seen)), np.bincount(self.stratum, d_seen))

        return [np.zeros(len(self.stratum)), log_seen[self.stratum]], pullback
