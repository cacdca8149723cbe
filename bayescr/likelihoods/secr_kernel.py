"""The sums over the mask in SECR, and their derivatives.

Cells come in compact blocks, and two kinds of work are skipped. Both are decided afresh at each σ, so the
bounds hold for every σ:

* a detector's hazard in a block where g(d) / g(0) < 1e-8, which changes a cumulative hazard by less than
  1e-8 · g(0) · total effort;
* a history in a block where an upper bound on its probability is below 1e-10 of that in its best cell,
  which changes its probability by a share of less than 1e-10 · cells.

Nothing is skipped for the hazard-rate function, whose tail is long. The inner loops use polynomial exp and log,
accurate to about 1e-13, which the compiler can vectorise. exp(x) is 0 below x = -300.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayescr.jit import jit

HALFNORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
BLOCK, FAINT, UNLIKELY = 64, np.log(1e-8), np.log(1e-10)
fast = jit(fastmath=True, _nrt=False)  # nothing is allocated, so arrays need no reference counts
inline = jit(fastmath=True, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@intrinsic
def _recast(_: Any, x: Any) -> Any:
    """The same 64 bits, as an integer if they were a float and the other way round."""
    target = types.int64 if x == types.float64 else types.float64
    return target(x), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(target))


@inline
def _exp(x: float) -> float:
    y = min(max(x, -300.0), 300.0)
    k = np.floor(y * 1.4426950408889634 + 0.5)
    r = y - k * 0.6931471805599453
    p = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800))))
    p = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * p)))))
    return p * _recast((np.int64(np.int32(k)) + 1023) << 52) if x > -300 else 0.0


@inline
def _log(x: float) -> float:
    bits = _recast(x) + 0x00095F619980C433  # so that the mantissa lies between 1/√2 and √2
    m = _recast((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD)
    s = (m - 1) / (m + 1)
    z = s * s
    p = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z / 17)))))))
    return 2 * s * p + np.int32((bits >> 52) - 1023) * 0.6931471805599453


@inline
def _caught(x: float) -> float:
    """(1 - exp(-x)) / x."""
    series = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720))))
    return series if x < 0.02 else (1 - _exp(-x)) / max(x, 0.02)


@inline
def _hazard_ratio(g: float) -> float:
    """-log(1 - g) / g, for g below 0.1."""
    p = 1 / 7 + g * (1 / 8 + g * (1 / 9 + g * (1 / 10 + g * (1 / 11 + g / 12))))
    return 1 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4 + g * (1 / 5 + g * (1 / 6 + g * p)))))


@inline
def _highest(x: NDArray, i: int, b: int) -> float:
    """The largest value in a block. Comparing bit patterns vectorises where comparing floats does not."""
    top = np.int64(-(2**63) + 1)
    for m in range(x.shape[2]):
        bits = _recast(x[i, b, m])
        top = max(top, bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF))
    return _recast(top ^ ((top >> 63) & 0x7FFFFFFFFFFFFFFF))


@inline
def _add(target: NDArray, i: int, weight: float, source: NDArray, j: int, b: int) -> None:
    for m in range(target.shape[2]):
        target[i, b, m] += weight * source[j, b, m]


@inline
def _clear(target: NDArray, i: int, b: int) -> None:
    for m in range(target.shape[2]):
        target[i, b, m] = 0.0


@fast
def _hazards(plan: Any, work: Any, detection: NDArray) -> None:
    """Each pair's hazard h, d log h / d log g in `slope`, and in `rest` the part of log h with no closed form."""
    width = plan.base.shape[2]
    base, h, rest, slope, bend, on = plan.base, work.h, work.rest, work.slope, work.bend, work.pair_on
    for j in range(len(plan.pair_trap)):
        k, slot, c = plan.pair_trap[j], plan.pair_slot[j], plan.pair_combination[j]
        log_g0, log_sigma, z = detection[c, 0], detection[c, 1], detection[c, 2]
        scale = work.scale[j] = (np.exp(-2 * log_sigma), np.exp(-log_sigma), 0.0)[plan.shape]
        for b in range(on.shape[1]):
            on[j, b] = plan.nearest[k, b] * scale > FAINT
            if not on[j, b]:
                continue
            if plan.shape == HAZARD_RATE:
                for m in range(width):
                    log_x = min(z * (log_sigma - base[k, b, m]), 50.0)
                    x = _exp(log_x)
                    rest[slot, b, m], bend[j, b, m] = log_x + _log(_caught(x)), _exp(-x) / _caught(x)
                    h[j, b, m] = _exp(log_g0) * x * _caught(x)
            else:
                for m in range(width):
                    h[j, b, m] = _exp(log_g0 + base[k, b, m] * scale)
            if plan.on_rate:
                continue
            if log_g0 + plan.nearest[k, b] * scale < -2.31:
                for m in range(width):
                    slope[j, b, m] = _hazard_ratio(h[j, b, m])
            else:
                for m in range(width):
                    g = min(h[j, b, m], 1 - 1e-12)
                    slope[j, b, m] = _hazard_ratio(g) if g < 0.1 else -_log(1 - g) / max(g, 0.1)
            if slot:
                for m in range(width):
                    rest[slot, b, m] = _log(slope[j, b, m]) + (rest[slot, b, m] if plan.shape == HAZARD_RATE else 0.0)
            for m in range(width):
                g, ratio = min(h[j, b, m], 1 - 1e-12), slope[j, b, m]
                h[j, b, m], slope[j, b, m] = g * ratio, 1 / ((1 - g) * ratio)


@fast
def _exposures(plan: Any, work: Any) -> None:
    """Each exposure x and, where a capture depends on it, log((exp(x) - 1) / x) and its derivative."""
    x, h, out, slope, on, pair_on = (
        work.exposure,
        work.h,
        work.caught,
        work.caught_slope,
        work.exposure_on,
        work.pair_on,
    )
    width = plan.base.shape[2]
    pairs, efforts = plan.exposure_pair, plan.exposure_effort
    for e in range(len(on)):
        parent, start, stop = plan.exposure_parent[e], plan.exposure_start[e], plan.exposure_start[e + 1]
        for b in range(on.shape[1]):
            if on[e, b]:  # a block that is off holds zeros already
                _clear(x, e, b)
            on[e, b] = parent >= 0 and on[parent, b]
            if on[e, b]:
                _add(x, e, 1.0, x, parent, b)
            for i in range(start, stop):
                if pair_on[pairs[i], b]:
                    on[e, b] = True
                    _add(x, e, efforts[i], h, pairs[i], b)
            if not (on[e, b] and plan.exposure_caught[e]):
                continue
            if _highest(x, e, b) < 0.25:
                for m in range(width):
                    v, s = x[e, b, m], x[e, b, m] ** 2
                    out[e, b, m] = v / 2 + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
                    slope[e, b, m] = 1 / 2 + v * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600)))
            else:
                for m in range(width):
                    v, c = x[e, b, m], _caught(x[e, b, m])
                    out[e, b, m] = v + _log(c)
                    slope[e, b, m] = 1 / 2 + v * (1 / 12 - v * v / 720) if v < 0.02 else (1 / c - 1) / max(v, 0.02)


@fast
def _histories(plan: Any, work: Any, detection: NDArray, log_weight: NDArray, out: NDArray) -> None:
    """Each history's terms in `centre`, their sum in `total`, and its log-probability."""
    width = plan.base.shape[2]
    row, on, base, x, rest, caught = work.centre, work.history_on, plan.base, work.exposure, work.rest, work.caught
    pair_on, exposure_on, bound, heaviest = work.pair_on, work.exposure_on, work.bound[0], work.bound[1]
    for b in range(len(bound)):
        heaviest[b] = _highest(log_weight, 0, b)
    for r in range(len(on)):
        start, stop, own, constant, best = (
            plan.history_start[r],
            plan.history_start[r + 1],
            plan.history_total[r],
            0.0,
            0,
        )
        for b in range(len(bound)):
            bound[b] = heaviest[b]
        for i in range(start, stop):
            j, count = plan.detection_pair[i], plan.detection_count[i]
            log_g0 = detection[plan.pair_combination[j], 0]
            constant += count * log_g0
            slack = 0.0 if plan.on_rate else 0.06 if log_g0 < -2.31 else 3.4  # log(h / g) at most
            for b in range(len(bound)):
                bound[b] += count * (plan.nearest[plan.pair_trap[j], b] * work.scale[j] + slack)
        for b in range(len(bound)):
            best = b if bound[b] > bound[best] else best
        top, total = -1e300, 0.0
        for step in range(len(bound)):
            b = (best + step) % len(bound)
            on[r, b] = bound[b] > top + UNLIKELY
            if not on[r, b]:
                continue
            for m in range(width):
                row[r, b, m] = log_weight[0, b, m] - x[own, b, m]
            for i in range(start, stop):
                j, count, e = plan.detection_pair[i], plan.detection_count[i], plan.detection_exposure[i]
                _add(row, r, count * work.scale[j], base, plan.pair_trap[j], b)
                if pair_on[j, b] and not plan.on_rate:
                    _add(row, r, count, rest, plan.pair_slot[j], b)
                if e >= 0 and exposure_on[e, b]:
                    _add(row, r, 1.0, caught, e, b)
            top = max(top, _highest(row, r, b))
        for b in range(len(bound)):
            for m in range(width * on[r, b]):
                row[r, b, m] = _exp(row[r, b, m] - top)
                total += row[r, b, m]
        work.total[r], out[r] = total, constant + top + np.log(total)


@fast
def _strata(plan: Any, work: Any, log_weight: NDArray, out: NDArray) -> None:
    """log p*, for each kind of animal never caught before."""
    width = plan.base.shape[2]
    R, x, row = len(plan.history_total), work.exposure, work.centre
    for s, e in enumerate(plan.stratum_total):
        total = 1e-300
        for b in range(x.shape[1]):
            for m in range(width):
                row[R + s, b, m] = _exp(log_weight[0, b, m]) * x[e, b, m] * _caught(x[e, b, m])
                total += row[R + s, b, m]
        work.total[R + s], out[R + s] = total, np.log(total)


@fast
def forward(plan: Any, work: Any, detection: NDArray, log_weight: NDArray, out: NDArray) -> None:
    """out gets log Σ_m weight · P(history | m) for each history, and then log p* for each stratum."""
    _hazards(plan, work, detection)
    _exposures(plan, work)
    _histories(plan, work, detection, log_weight, out)
    _strata(plan, work, log_weight, out)


@fast
def _back_to_exposures(plan: Any, work: Any, log_weight: NDArray, seed: NDArray, d_weight: NDArray) -> None:
    width = plan.base.shape[2]
    R, on, d, row, slope, x = (
        len(plan.history_total),
        work.exposure_on,
        work.d_exposure,
        work.centre,
        work.caught_slope,
        work.exposure,
    )
    for e in range(len(on)):
        for b in range(on.shape[1]):
            if on[e, b]:
                _clear(d, e, b)
    for r in range(R):
        share, own = seed[r] / work.total[r], plan.history_total[r]
        for b in range(on.shape[1]):
            if not work.history_on[r, b]:
                continue
            _add(d_weight, 0, share, row, r, b)
            if on[own, b]:
                _add(d, own, -share, row, r, b)
            for i in range(plan.history_start[r], plan.history_start[r + 1]):
                e = plan.detection_exposure[i]
                if e >= 0 and on[e, b]:
                    for m in range(width):
                        d[e, b, m] += share * row[r, b, m] * slope[e, b, m]
    for s, e in enumerate(plan.stratum_total):
        share = seed[R + s] / work.total[R + s]
        for b in range(on.shape[1]):
            _add(d_weight, 0, share, row, R + s, b)
            for m in range(width * on[e, b]):
                d[e, b, m] += share * _exp(log_weight[0, b, m] - x[e, b, m])
    for e in range(len(on) - 1, -1, -1):
        parent = plan.exposure_parent[e]
        for b in range(on.shape[1]):
            if parent >= 0 and on[parent, b]:
                _add(d, parent, 1.0, d, e, b)


@fast
def backward(
    plan: Any,
    work: Any,
    detection: NDArray,
    log_weight: NDArray,
    seed: NDArray,
    d_detection: NDArray,
    d_weight: NDArray,
) -> None:
    """The derivatives of seed · out, after `forward`."""
    _back_to_exposures(plan, work, log_weight, seed, d_weight)
    width = plan.base.shape[2]
    base, h, d, row, slope, bend, on = (
        plan.base,
        work.h,
        work.d_exposure,
        work.centre,
        work.slope,
        work.bend,
        work.pair_on,
    )
    a, sums = work.sums[3], work.sums  # a is the derivative with respect to log h, and then log g
    for j in range(len(on)):
        c, k = plan.pair_combination[j], plan.pair_trap[j]
        log_sigma, z = detection[c, 1], detection[c, 2]
        for b in range(on.shape[1]):
            used = on[j, b]
            if used:
                for place in range(plan.by_pair_start[j], plan.by_pair_start[j + 1]):
                    e, effort = plan.exposure_row[plan.by_pair[place]], plan.exposure_effort[plan.by_pair[place]]
                    for m in range(width):
                        a[m] += effort * d[e, b, m] * h[j, b, m]
            for place in range(plan.at_pair_start[j], plan.at_pair_start[j + 1]):
                r = plan.detection_history[plan.at_pair[place]]
                if work.history_on[r, b]:
                    used, share = True, plan.detection_count[plan.at_pair[place]] * seed[r] / work.total[r]
                    for m in range(width):
                        a[m] += share * row[r, b, m]
            if not used:
                continue
            if on[j, b] and not plan.on_rate:
                for m in range(width):
                    a[m] *= slope[j, b, m]
            if plan.shape == HAZARD_RATE:
                for m in range(width):
                    sums[1, m] += a[m] * bend[j, b, m] * z
                    sums[2, m] += a[m] * bend[j, b, m] * (log_sigma - base[k, b, m])
            factor = -(2 if plan.shape == HALFNORMAL else 1) * work.scale[j]
            for m in range(width):
                sums[0, m] += a[m]
                sums[1, m] += a[m] * base[k, b, m] * factor
                a[m] = 0.0
        if j + 1 == len(on) or plan.pair_combination[j + 1] != c:
            for i in range(3):
                for m in range(width):
                    d_detection[c, i] += sums[i, m]
                    sums[i, m] = 0.0
