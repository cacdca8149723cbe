"""The first stages of the sum over a mask, for one block of cells: its hazards and exposures. See kernel.py."""

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import jit, simd
from bayescr.families.spatial import series
from bayescr.families.spatial.stages import Exposures, Hazards, Tables

HALFNORMAL, EXPONENTIAL, HAZARD_RATE, VARIABLE_POWER = range(4)
WITH_Z = (HAZARD_RATE, VARIABLE_POWER)  # the shapes that have a third parameter, and depend on log d
LOG_G0, LOG_SIGMA, Z, SCALE, G0 = range(5)  # the columns of `values`, which has a row for each combination
FAINT = np.log(1e-8)
kernel = jit(_nrt=False)  # nothing is allocated, so arrays need no reference counts
stage = jit(_nrt=False, no_cpython_wrapper=True)  # only other kernels call it


@stage
def hazards(plan: Tables, values: NDArray, b: int, out: Hazards) -> None:
    """Each pair's hazard h, d log h / d log g in `slope`, and in `rest` the part of log h with no closed form."""
    shape, on_rate, base, nearest, pairs = plan.shape, plan.on_rate, plan.base, plan.nearest, plan.pairs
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
        elif shape == VARIABLE_POWER:
            x = simd.exp(series.at_most(values[c, Z] * (simd.get(base, b, pair.trap) - values[c, LOG_SIGMA]), 20.0))
            rest = 0.0 - x
            g = values[c, G0] * simd.exp(rest)
            simd.put(out.bend, b, j, x)
        else:
            g = simd.exp(log_g0 + simd.get(base, b, pair.trap) * values[c, SCALE])
        most = 0.0 if on_rate else simd.highest(g)
        if not on_rate and most < series.FAR:
            simd.put(out.slope, b, j, series.far_slope(g))
            if pair.slot >= 0:
                simd.put(out.rest, 0, pair.slot, rest + series.far_log_ratio(g))
            g *= series.far_ratio(g)
        elif not on_rate:
            g = series.at_most(g, 1 - 1e-12)
            ratio = series.small_ratio(g) if most < 0.1 else series.ratio(g)
            simd.put(out.slope, b, j, 1.0 / ((1.0 - g) * ratio))
            if pair.slot >= 0:
                simd.put(out.rest, 0, pair.slot, rest + simd.log(ratio))
            g *= ratio
        elif shape in WITH_Z and pair.slot >= 0:
            simd.put(out.rest, 0, pair.slot, rest)
        simd.put(out.h, b, j, g)


@stage
def exposures(sums: NDArray, terms: NDArray, pair_on: NDArray, h: NDArray, b: int, out: Exposures) -> None:
    """Each exposure x and, where a capture depends on it, log((exp(x) - 1) / x) and its derivative."""
    for e in range(len(sums)):
        own = sums[e]
        on = own.parent >= 0 and out.on[b, own.parent]
        x = simd.get(out.x, 0, own.parent) if on else simd.full(0.0)
        for i in range(own.start, own.stop):
            if pair_on[b, terms[i].pair]:
                on = True
                x = x + terms[i].effort * simd.get(h, b, terms[i].pair)
        if on or own.is_total:
            simd.put(out.x, 0, e, x)
        out.on[b, e] = on
        if not (on and own.caught):
            continue
        if simd.highest(x) < 0.25:
            simd.put(out.caught, 0, e, series.small_log(x))
            simd.put(out.slope, b, e, series.small_slope(x))
        else:
            caught = series.caught(x)
            simd.put(out.caught, 0, e, x + simd.log(caught))
            simd.put(out.slope, b, e, series.slope(x, caught))
