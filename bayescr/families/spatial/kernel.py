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
* a history in a block where an upper bound on its probability is below 1e-10 of that in its best cell,
  which changes its probability by a share of less than 1e-10 · cells.

Nothing is skipped for the hazard-rate function, whose tail is long. Throughout, b is a block, j a pair, c a
combination, e an exposure and r a history, as plan.py defines them. mask_sum.py calls the kernels in turn.
"""

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import jit, simd
from bayescr.families.spatial import series
from bayescr.families.spatial.stages import Centres, Exposures, Hazards, Pending, Tables

HALFNORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
LOG_G0, LOG_SIGMA, Z, SCALE, G0 = range(5)  # the columns of `values`, which has a row for each combination
FAINT = np.log(1e-8)
UNLIKELY = np.log(1e-10)
kernel = jit(_nrt=False, no_cfunc_wrapper=True)  # nothing is allocated, so arrays need no reference counts


@kernel
def hazards(plan: Tables, values: NDArray, out: Hazards) -> None:
    """Each pair's hazard h, d log h / d log g in `slope`, and in `rest` the part of log h with no closed form."""
    shape, on_rate, base, nearest, pairs = plan.shape, plan.on_rate, plan.base, plan.nearest, plan.pairs
    for c in range(len(values)):  # log g(d) is log g0 + scale · base, except for the hazard-rate
        power = 2 if shape == HALFNORMAL else 1
        values[c, SCALE] = 0.0 if shape == HAZARD_RATE else np.exp(-power * min(max(values[c, LOG_SIGMA], -99.0), 99.0))
        values[c, G0] = np.exp(values[c, LOG_G0])
    for b in range(len(base)):
        for j in range(len(pairs)):
            pair = pairs[j]
            c = pairs[j].combination
            log_g0 = values[c, LOG_G0]
            peak = nearest[pair.trap, b] * values[c, SCALE]
            out.on[b, j] = peak > FAINT
            if peak <= FAINT:
                continue
            rest = simd.full(0.0)
            if shape == HAZARD_RATE:
                log_x = series.at_most(values[c, Z] * (values[c, LOG_SIGMA] - simd.get(base, b, pair.trap)), 50.0)
                x = simd.exp(log_x)
                if simd.highest(x) < 0.02:
                    caught = series.small_caught(x)
                    rest = log_x - x + series.small_log(x)
                    bend = series.small_bend(x)
                else:
                    caught = series.caught(x)
                    rest = log_x + simd.log(caught)
                    bend = simd.exp(0.0 - x) / caught
                g = values[c, G0] * x * caught
                simd.put(out.bend, b, j, bend)
            else:
                g = simd.exp(log_g0 + simd.get(base, b, pair.trap) * values[c, SCALE])
            most = 0.0 if on_rate else simd.highest(g)
            if not on_rate and most < series.FAR:
                simd.put(out.slope, b, j, series.far_slope(g))
                if pair.slot >= 0:
                    simd.put(out.rest, b, pair.slot, rest + series.far_log_ratio(g))
                g *= series.far_ratio(g)
            elif not on_rate:
                g = series.at_most(g, 1 - 1e-12)
                ratio = series.small_ratio(g) if most < 0.1 else series.ratio(g)
                simd.put(out.slope, b, j, 1.0 / ((1.0 - g) * ratio))
                if pair.slot >= 0:
                    simd.put(out.rest, b, pair.slot, rest + simd.log(ratio))
                g *= ratio
            simd.put(out.h, b, j, g)


@kernel
def exposures(sums: NDArray, terms: NDArray, pair_on: NDArray, h: NDArray, out: Exposures) -> None:
    """Each exposure x and, where a capture depends on it, log((exp(x) - 1) / x) and its derivative."""
    for b in range(len(h)):
        for e in range(len(sums)):
            own = sums[e]
            on = own.parent >= 0 and out.on[b, own.parent]
            x = simd.get(out.x, b, own.parent) if on else simd.full(0.0)
            for i in range(own.start, own.stop):
                if pair_on[b, terms[i].pair]:
                    on = True
                    x = x + terms[i].effort * simd.get(h, b, terms[i].pair)
            if on or out.on[b, e]:  # a block that stays off holds zeros already
                simd.put(out.x, b, e, x)
            out.on[b, e] = on
            if not (on and own.caught):
                continue
            if simd.highest(x) < 0.25:
                simd.put(out.caught, b, e, series.small_log(x))
                simd.put(out.slope, b, e, series.small_slope(x))
            else:
                caught = series.caught(x)
                simd.put(out.caught, b, e, x + simd.log(caught))
                simd.put(out.slope, b, e, series.slope(x, caught))


@kernel
def histories(
    plan: Tables,
    values: NDArray,
    log_weight: NDArray,
    heaviest: NDArray,
    pair_on: NDArray,
    rest: NDArray,
    exposure: Exposures,
    bound: NDArray,
    out: Centres,
    result: NDArray,
) -> None:
    """`result` gets log Σ_m weight · P(history | m) for each history, and then log p* for each stratum."""
    on_rate, base, nearest, detections, strata = plan.on_rate, plan.base, plan.nearest, plan.detections, plan.strata
    R, B = len(plan.records), len(base)
    for r in range(R):
        own = plan.records[r]
        constant = 0.0
        best = 0
        likeliest = -np.inf
        for b in range(B):
            bound[b] = heaviest[b]
        for i in range(own.start, own.stop):
            seen = detections[i]
            log_g0, scale = values[seen.combination, LOG_G0], values[seen.combination, SCALE]
            constant += seen.times * log_g0
            if on_rate:  # the slack is the most that log(h / g) can be
                slack = 0.0
            elif log_g0 < -2.31:
                slack = 0.06
            else:
                slack = 3.4
            k = seen.trap
            times = seen.times
            for b in range(B):
                bound[b] += times * (nearest[k, b] * scale + slack)
        for b in range(B):
            if bound[b] > likeliest:
                best, likeliest = b, bound[b]
        top = -1e300
        terms = simd.full(0.0)
        for step in range(best, best + B):
            b = step if step < B else step - B
            out.on[r, b] = bound[b] > top + UNLIKELY
            if not out.on[r, b]:
                continue
            row = simd.get(log_weight, 0, b) - simd.get(exposure.x, b, own.exposure)
            for i in range(own.start, own.stop):
                seen = detections[i]
                row += seen.times * values[seen.combination, SCALE] * simd.get(base, b, seen.trap)
                if not on_rate and pair_on[b, seen.pair]:
                    row += seen.times * simd.get(rest, b, seen.slot)
                if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                    row += seen.times * simd.get(exposure.caught, b, seen.exposure)
            simd.put(out.terms, b, r, row)
            top = max(top, simd.highest(row))
        for b in range(B):
            if out.on[r, b]:
                row = simd.exp(simd.get(out.terms, b, r) - top)
                simd.put(out.terms, b, r, row)
                terms += row
        out.total[r] = simd.total(terms)
        result[r] = constant + top + np.log(out.total[r])
    for s in range(len(strata)):
        terms = simd.full(0.0)
        for b in range(B):
            x = simd.get(exposure.x, b, strata[s])
            row = simd.exp(simd.get(log_weight, 0, b)) * x * series.caught(x)
            simd.put(out.terms, b, R + s, row)
            terms += row
        out.total[R + s] = simd.total(terms) + 1e-300
        result[R + s] = np.log(out.total[R + s])


@kernel
def backward(
    plan: Tables,
    values: NDArray,
    log_weight: NDArray,
    hazard: Hazards,
    exposure: Exposures,
    centres: Centres,
    shares: NDArray,
    pending: Pending,
    d_values: NDArray,
    d_weight: NDArray,
) -> None:
    """The derivatives of Σ seed · result, where `shares` is seed / total.

    With a the derivative with respect to log g, each combination's `moments` get Σ a and Σ a · base. For the
    hazard-rate they get Σ a, Σ a · bend · base and Σ a · bend.
    """
    shape, on_rate, base, _, pairs, sums, terms, records, detections, strata = plan
    d, d_pair, touched, moments = pending
    R = len(records)
    zero = simd.full(0.0)
    for b in range(len(base)):
        weight = zero
        for r in range(R):
            if not centres.on[r, b]:
                continue
            own = records[r]
            w = shares[r] * simd.get(centres.terms, b, r)
            weight += w
            if exposure.on[b, own.exposure]:
                simd.add(d, 0, own.exposure, zero - w)
            for i in range(own.start, own.stop):
                seen = detections[i]
                simd.add(d_pair, seen.pair, 1, seen.times * w)
                touched[seen.pair] = True
                if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                    simd.add(d, 0, seen.exposure, seen.times * w * simd.get(exposure.slope, b, seen.exposure))
        for s in range(len(strata)):
            weight += shares[R + s] * simd.get(centres.terms, b, R + s)
            if exposure.on[b, strata[s]]:
                simd.add(
                    d,
                    0,
                    strata[s],
                    shares[R + s] * simd.exp(simd.get(log_weight, 0, b) - simd.get(exposure.x, b, strata[s])),
                )
        simd.put(d_weight, 0, b, weight)
        for e in range(len(sums) - 1, -1, -1):
            if not exposure.on[b, e]:
                continue
            part = sums[e]
            w = simd.get(d, 0, e)
            simd.put(d, 0, e, zero)
            if part.parent >= 0 and exposure.on[b, part.parent]:
                simd.add(d, 0, part.parent, w)
            for i in range(part.start, part.stop):
                if hazard.on[b, terms[i].pair]:
                    simd.add(d_pair, terms[i].pair, 0, terms[i].effort * w)
        for j in range(len(pairs)):
            if not (hazard.on[b, j] or touched[j]):
                continue
            a = zero
            if touched[j]:
                a = simd.get(d_pair, j, 1)
                touched[j] = False
                simd.put(d_pair, j, 1, zero)
            if hazard.on[b, j]:
                a += simd.get(d_pair, j, 0) * simd.get(hazard.h, b, j)
                simd.put(d_pair, j, 0, zero)
                if not on_rate:
                    a *= simd.get(hazard.slope, b, j)
            c = pairs[j].combination
            simd.add(moments, c, 0, a)
            if shape == HAZARD_RATE:
                a *= simd.get(hazard.bend, b, j)
                simd.add(moments, c, 2, a)
            simd.add(moments, c, 1, a * simd.get(base, b, pairs[j].trap))
    for c in range(len(moments)):
        by_g0 = simd.total(simd.get(moments, c, 0))
        by_base = simd.total(simd.get(moments, c, 1))
        by_bend = simd.total(simd.get(moments, c, 2))
        d_values[c, LOG_G0] = by_g0
        if shape == HAZARD_RATE:
            d_values[c, LOG_SIGMA] = by_bend * values[c, Z]
            d_values[c, Z] = by_bend * values[c, LOG_SIGMA] - by_base
        else:
            power = 2 if shape == HALFNORMAL else 1
            d_values[c, LOG_SIGMA] = -power * values[c, SCALE] * by_base
        for i in range(3):
            simd.put(moments, c, i, zero)
