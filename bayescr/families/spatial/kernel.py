"""P(history r) = Σ_m w_m · exp(-x_rm) · Π_i (u_i h_im)^n_i / n_i! · c_im,  and  p* = Σ_m w_m · (1 - exp(-x_m)).

These are SECR's sums over the cells m of the mask, whose weights are w; the kernels here also give their derivatives.
A detector's hazard is h = -log(1 - g(d)) at the distance d, or g(d) itself if that is a rate. An exposure x is a sum of
effort u times hazard: x_r over all that the animal met, and x over all that one never caught would meet. Detection i
has the count n_i. At a count detector c = 1, and otherwise c = (exp(y) - 1) / y, where y is that occasion's exposure to
the detector (proximity) or to all the traps (multi). The factors u^n / n! are left to `Plan.constant`.

Cells come in compact blocks, and two kinds of work are skipped. Both are decided afresh at each σ, so the
bounds hold for every σ:

* a detector's hazard in a block where g(d) / g(0) < 1e-8, which changes a cumulative hazard by less than
  1e-8 · g(0) · total effort;
* a history in a block where an upper bound on its probability is below 1e-10 of that in a cell near its detections,
  which changes its probability by a share of less than 1e-10 · cells.

Nothing is skipped for a function with z, whose tail may be long. All the work for a block is done together, while
its numbers are in the processor's cache. Throughout, b is a block, j a pair, c a combination, e an exposure, k a
sighting and r a history, as plan.py defines them. hazards.py has the first stages, and gradient.py the way back.
"""

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import simd
from bayescr.families.spatial import series
from bayescr.families.spatial.hazards import (
    G0,
    HALFNORMAL,
    LOG_G0,
    LOG_SIGMA,
    SCALE,
    WITH_Z,
    exposures,
    hazards,
    kernel,
)
from bayescr.families.spatial.stages import Centres, Exposures, Hazards, Pending, Tables

UNLIKELY = np.log(1e-10)


@kernel
def find_nearest(base: NDArray, nearest: NDArray) -> None:
    """The highest value of each detector's `base` in each block."""
    for b in range(base.shape[0]):
        for trap in range(base.shape[1]):
            nearest[trap, b] = simd.highest(simd.get(base, b, trap))


@kernel
def choose_blocks(plan: Tables, values: NDArray, heaviest: NDArray, out: Centres) -> None:
    """Turn each history on in the blocks where its terms may matter. Its largest so far becomes its reference."""
    nearest, bound = plan.nearest, out.bound
    for r in range(len(plan.records)):
        own = plan.records[r]
        for b in range(plan.n_blocks):
            bound[b] = heaviest[b]
        for i in range(own.start, own.stop):
            seen = plan.sightings[plan.detections[i].sighting]
            if plan.on_rate:  # the slack is the most that log(h / g) can be
                slack = 0.0
            elif values[seen.combination, LOG_G0] < -2.31:
                slack = 0.06
            else:
                slack = 3.4
            times, trap, scale = plan.detections[i].times, seen.trap, values[seen.combination, SCALE]
            for b in range(plan.n_blocks):
                bound[b] += times * (nearest[trap, b] * scale + slack)
        out.reference[r] = out.top[r]
        least = min(out.reference[r], bound[own.home]) + UNLIKELY
        for b in range(plan.n_blocks):
            out.on[b, r] = bound[b] >= least


@kernel
def sweep(
    plan: Tables,
    values: NDArray,
    log_weight: NDArray,
    first: int,
    last: int,
    hazard: Hazards,
    exposure: Exposures,
    pending: Pending,
    out: Centres,
    result: NDArray,
) -> None:
    """Work out the terms of the blocks from `first` up to `last`, with each history's largest and their totals.

    `result` gets log Σ_m weight · P(history | m) for each history, and then log p* for each stratum.
    """
    power = 2 if plan.shape == HALFNORMAL else 1
    for c in range(len(values)):  # log g(d) is log g0 + scale · base, unless there is a z
        log_sigma = min(max(values[c, LOG_SIGMA], -99.0), 99.0)
        values[c, SCALE] = 0.0 if plan.shape in WITH_Z else np.exp(-power * log_sigma)
        values[c, G0] = np.exp(values[c, LOG_G0])

    records, detections, strata, sighted = plan.records, plan.detections, plan.strata, pending.sighted
    R = len(records)
    has_rest = not plan.on_rate or plan.shape in WITH_Z
    for r in range(R + len(strata)):
        out.total[r] = 0.0
    for r in range(R):
        out.top[r] = -1e300
    done = 0
    for b in range(first, last):
        hazards(plan, values, b, hazard)
        exposures(plan.sums, plan.terms, hazard.on, hazard.h, b, exposure)
        for r in range(R):
            if not out.on[b, r]:
                continue
            own = records[r]
            row = simd.get(log_weight, 0, b) - simd.get(exposure.x, 0, own.exposure)
            for i in range(own.start, own.stop):
                k = detections[i].sighting
                if not sighted[k]:
                    seen = plan.sightings[k]
                    factor = values[seen.combination, SCALE] * simd.get(plan.base, b, seen.trap)
                    if has_rest and hazard.on[b, seen.pair]:
                        factor += simd.get(hazard.rest, 0, seen.slot)
                    if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                        factor += simd.get(exposure.caught, 0, seen.exposure)
                    simd.put(pending.log_sighting, 0, k, factor)
                    sighted[k] = True
                row += detections[i].times * simd.get(pending.log_sighting, 0, k)
            out.top[r] = max(out.top[r], simd.highest(row))
            row = simd.exp(row - out.reference[r])
            simd.put(out.terms, 0, done, row)
            out.total[r] += simd.total(row)
            done += 1
        for k in range(len(sighted)):
            sighted[k] = False

        weight = simd.exp(simd.get(log_weight, 0, b))
        for s in range(len(strata)):
            x = simd.get(exposure.x, 0, strata[s])
            row = weight * x * series.caught(x)
            simd.put(out.seen, b, s, row)
            simd.put(out.missed, b, s, weight * simd.exp(0.0 - x))
            out.total[R + s] += simd.total(row)

    for r in range(R):
        result[r] = out.reference[r] + np.log(out.total[r])
        for i in range(plan.records[r].start, plan.records[r].stop):
            seen = plan.sightings[plan.detections[i].sighting]
            result[r] += plan.detections[i].times * values[seen.combination, LOG_G0]
    for s in range(len(plan.strata)):
        out.total[R + s] += 1e-300
        result[R + s] = np.log(out.total[R + s])
