"""The terms of a sum over the mask, cell by cell, for models that weigh them in their own way."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import simd
from bayescr.families.spatial import gradient
from bayescr.families.spatial.mask_sum import Workers
from bayescr.families.spatial.plan import Plan


class CellTerms(NamedTuple):
    """The probability of each history given a centre in each cell. The cells are in blocks, some of them left out.

    Attributes
    ----------
    values, history, block
        A row for each block that is kept, with its history and its place among the blocks.
    log_scale : (histories,)
        The logarithm of what each history's values are to be multiplied by.
    missed, seen : (strata, cells)
        exp(-x) and 1 - exp(-x), for the exposure x of an animal that is never caught.
    """

    values: NDArray
    history: NDArray
    block: NDArray
    log_scale: NDArray
    missed: NDArray
    seen: NDArray


# From the derivatives for log `values` and for x, to those for the detection parameters and the cells' log stretch.
CellPullback: TypeAlias = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]


class Detectors(Protocol):
    """What gives those terms. The blocks hold `size` cells, some of which are only padding.

    `place` is where each cell of the mask is among them, and `stratum` is that of each history.
    """

    size: int
    place: NDArray
    stratum: NDArray

    def terms(self, detection: NDArray, log_stretch: NDArray) -> tuple[CellTerms, CellPullback]:
        """The terms, and their pullback."""


class PointDetectors:
    """The terms of traps and cameras, from the kernels of the closed model."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.size, self.place, self.stratum = plan.n_blocks * simd.WIDTH, plan.place, plan.stratum
        self._workers = Workers(plan)

    def terms(self, detection: NDArray, log_stretch: NDArray) -> tuple[CellTerms, CellPullback]:
        """The terms, and their pullback."""
        plan, work = self.plan, self._workers.own()
        n_histories, centres = len(plan.records), work.centres
        of_cells = np.append(np.zeros(len(plan.place)), log_stretch)
        result = work.forward(detection, of_cells)
        this_pass = work.passes
        block, history = np.nonzero(centres.on[: plan.n_blocks])
        log_scale = result[:n_histories] + plan.constant - np.log(centres.total[:n_histories])
        missed, seen = (own[: plan.n_blocks].swapaxes(0, 1).copy() for own in (centres.missed, centres.seen))
        values = centres.terms[0, : len(block)].copy()

        def pullback(d_log_values: NDArray, d_exposure: NDArray) -> tuple[NDArray, NDArray]:
            if work.passes != this_pass:  # a later call has used the same memory
                work.forward(detection, of_cells)
            # The kernel takes each term for the derivative of its own logarithm, and `missed` for that of x.
            by_block = np.ascontiguousarray(d_exposure.reshape(missed.shape).swapaxes(0, 1))
            seeds = centres._replace(terms=np.ascontiguousarray(d_log_values[None]), missed=by_block)
            d_detection, ones = np.zeros(detection.shape), np.ones(len(result))
            stages = (work.hazards, work.exposures, seeds)
            gradient.backward(
                work.tables, work.values, *stages, ones, work.pending, d_detection, work.d_weight, work.d_stretch
            )
            return d_detection, work.d_stretch.take(plan.place) if plan.stretches else log_stretch

        by_cell = (-1, self.size)
        return CellTerms(values, history, block, log_scale, missed.reshape(by_cell), seen.reshape(by_cell)), pullback
