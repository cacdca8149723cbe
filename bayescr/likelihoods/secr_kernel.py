"""The sums over the mask in SECR, and their derivatives. Every cell is summed; nothing is truncated.

The inner loops run over cells and use polynomial exp and log, accurate to about 1e-13, which the compiler
can vectorise. exp(x) is 0 below x = -300.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayescr.jit import jit

HALFNORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
fast = jit(fastmath=True)
inline = jit(fastmath=True, forceinline=True)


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


@fast
def _hazard(shape: int, on_rate: bool, base: NDArray, log_g0: float, log_sigma: float, z: float, h: NDArray, log_h: NDArray, slopes: NDArray, keep: bool) -> None:
    """One detector's hazard in each cell. slopes gets d log h / d log g, and d log g / d log x for the hazard-rate."""
    scale = np.exp(-(2 if shape == HALFNORMAL else 1) * log_sigma)
    if on_rate and not keep:
        for m in range(len(h)):
            h[m] = _exp(log_g0 + base[m] * scale)
        return
    if shape == HAZARD_RATE:
        for m in range(len(h)):
            log_x = min(z * (log_sigma - base[m]), 50.0)
            x = _exp(log_x)
            log_h[m] = log_g0 + log_x + _log(_caught(x))
            slopes[1, m] = _exp(-x) / _caught(x)
    else:
        for m in range(len(h)):
            log_h[m] = log_g0 + base[m] * scale
    for m in range(len(h)):
        h[m] = _exp(log_h[m])
    if not on_rate:
        for m in range(len(h)):
            g = min(h[m], 1 - 1e-12)
            series = 1 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4 + g * (1 / 5 + g * (1 / 6 + g / 7)))))
            ratio = series if g < 0.01 else -_log(1 - g) / max(g, 0.01)
            h[m], slopes[0, m] = g * ratio, 1 / ((1 - g) * ratio)
        if keep:
            for m in range(len(h)):
                log_h[m] -= _log((1 - min(_exp(log_h[m]), 1 - 1e-12)) * slopes[0, m])


@inline
def _add(target: NDArray, weight: float, source: NDArray) -> None:
    for m in range(len(target)):
        target[m] += weight * source[m]


@inline
def _set(target: NDArray, weight: float, source: NDArray) -> None:
    for m in range(len(target)):
        target[m] = weight * source[m]


@fast
def _highest(x: NDArray) -> float:
    """Close to the largest value. Comparing bit patterns vectorises where comparing floats does not."""
    top = np.int64(-(2**63))
    for m in range(len(x)):
        bits = _recast(x[m])
        top = max(top, bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF))
    return _recast(top ^ ((top >> 63) & 0x7FFFFFFFFFFFFFFF))


@fast
def _survived(x: NDArray, out: NDArray, slope: NDArray) -> None:
    """log((exp(x) - 1) / x) and its derivative."""
    if _highest(x) < 0.25:
        for m in range(len(x)):
            s = x[m] * x[m]
            out[m] = x[m] / 2 + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
            slope[m] = 1 / 2 + x[m] * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600)))
    else:
        for m in range(len(x)):
            c = _caught(x[m])
            out[m] = x[m] + _log(c)
            slope[m] = 1 / 2 + x[m] * (1 / 12 - x[m] * x[m] / 720) if x[m] < 0.02 else (1 / c - 1) / max(x[m], 0.02)


@fast
def forward(plan: Any, work: Any, detection: NDArray, log_weight: NDArray, out: NDArray) -> None:
    """out gets log Σ_m weight · P(history | m) for each history, and then log p* for each stratum."""
    for j in range(len(plan.pair_trap)):
        log_g0, log_sigma, z = detection[plan.pair_combination[j]]
        _hazard(plan.shape, plan.on_rate, plan.base[plan.pair_trap[j]], log_g0, log_sigma, z, work.h[j], work.log_h[plan.pair_slot[j]], work.slopes[0 if plan.on_rate else j], plan.pair_slot[j] > 0)
    for e in range(len(plan.exposure_parent)):
        _set(work.exposure[e], 1.0 * (plan.exposure_parent[e] >= 0), work.exposure[plan.exposure_parent[e]] if plan.exposure_parent[e] >= 0 else log_weight)
        for i in range(plan.exposure_start[e], plan.exposure_start[e + 1]):
            _add(work.exposure[e], plan.exposure_effort[i], work.h[plan.exposure_pair[i]])
        if plan.exposure_caught[e]:
            _survived(work.exposure[e], work.caught[e], work.caught_slope[e])
    R = len(plan.history_total)
    for r in range(R):
        row = work.centre[r]
        _set(row, -1.0, work.exposure[plan.history_total[r]])
        _add(row, 1.0, log_weight)
        for i in range(plan.history_start[r], plan.history_start[r + 1]):
            _add(row, plan.detection_count[i], work.log_h[plan.pair_slot[plan.detection_pair[i]]])
            if plan.detection_exposure[i] >= 0:
                _add(row, 1.0, work.caught[plan.detection_exposure[i]])
        top, total = _highest(row), 0.0
        for m in range(len(row)):
            row[m] = _exp(row[m] - top)
            total += row[m]
        work.total[r], out[r] = total, top + np.log(total)
    for s in range(len(plan.stratum_total)):
        x, row, total = work.exposure[plan.stratum_total[s]], work.centre[R + s], 1e-300
        for m in range(len(row)):
            row[m] = _exp(log_weight[m]) * x[m] * _caught(x[m])
            total += row[m]
        work.total[R + s], out[R + s] = total, np.log(total)


@fast
def backward(plan: Any, work: Any, detection: NDArray, log_weight: NDArray, seed: NDArray, d_detection: NDArray, d_weight: NDArray) -> None:
    """The derivatives of seed · out, after `forward`."""
    R, M, a = len(plan.history_total), len(log_weight), work.scratch
    for e in range(len(plan.exposure_parent)):
        _set(work.d_exposure[e], 0.0, log_weight)
    for r in range(R):
        share, row = seed[r] / work.total[r], work.centre[r]
        _add(d_weight, share, row)
        _add(work.d_exposure[plan.history_total[r]], -share, row)
        for e in plan.detection_exposure[plan.history_start[r] : plan.history_start[r + 1]]:
            if e >= 0:
                target, slope = work.d_exposure[e], work.caught_slope[e]
                for m in range(M):
                    target[m] += share * row[m] * slope[m]
    for s in range(len(plan.stratum_total)):
        share, x, target = seed[R + s] / work.total[R + s], work.exposure[plan.stratum_total[s]], work.d_exposure[plan.stratum_total[s]]
        _add(d_weight, share, work.centre[R + s])
        for m in range(M):
            target[m] += share * _exp(log_weight[m] - x[m])
    for e in range(len(plan.exposure_parent) - 1, -1, -1):
        if plan.exposure_parent[e] >= 0:
            _add(work.d_exposure[plan.exposure_parent[e]], 1.0, work.d_exposure[e])
    for j in range(len(plan.pair_trap)):
        c, h, base = plan.pair_combination[j], work.h[j], plan.base[plan.pair_trap[j]]
        _set(a, 0.0, log_weight)  # becomes the derivative with respect to log h, and then log g
        for i in plan.by_pair[plan.by_pair_start[j] : plan.by_pair_start[j + 1]]:
            source, effort = work.d_exposure[plan.exposure_row[i]], plan.exposure_effort[i]
            for m in range(M):
                a[m] += effort * source[m] * h[m]
        for i in plan.at_pair[plan.at_pair_start[j] : plan.at_pair_start[j + 1]]:
            r = plan.detection_history[i]
            _add(a, plan.detection_count[i] * seed[r] / work.total[r], work.centre[r])
        if not plan.on_rate:
            slope = work.slopes[j, 0]
            for m in range(M):
                a[m] *= slope[m]
        plain, weighted, steep = 0.0, 0.0, 0.0
        log_sigma, z = detection[c, 1], detection[c, 2]
        if plan.shape == HAZARD_RATE:
            slope = work.slopes[j, 1]
            for m in range(M):
                plain += a[m]
                weighted += a[m] * slope[m] * z
                steep += a[m] * slope[m] * (log_sigma - base[m])
        else:
            for m in range(M):
                plain += a[m]
                weighted += a[m] * base[m]
            power = 2 if plan.shape == HALFNORMAL else 1
            weighted *= -power * np.exp(-power * log_sigma)
        d_detection[c, 0] += plain
        d_detection[c, 1] += weighted
        d_detection[c, 2] += steep
