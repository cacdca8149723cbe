"""The sums over the mask in SECR, and their derivatives.

Cells come in compact blocks, and two kinds of work are skipped. Both are decided afresh at each σ, so the
bounds hold for every σ:

* a detector's hazard in a block where g(d) / g(0) < 1e-8, which changes a cumulative hazard by less than
  1e-8 · g(0) · total effort;
* a history in a block where an upper bound on its probability is below 1e-10 of that in its best cell,
  which changes its probability by a share of less than 1e-10 · cells.

Nothing is skipped for the hazard-rate function, whose tail is long. Throughout, b is a block, j a pair, e an
exposure and r a history, as `secr_plan` defines them.
"""

from collections import namedtuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import jit
from bayescr.interpreter.simd import add, exp, formula, full, get, highest, log, put, total

HALFNORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
LOG_G0, LOG_SIGMA, Z, SCALE, G0 = range(5)  # the columns of `values`, which has a row for each combination
FAINT, UNLIKELY, FAR = np.log(1e-8), np.log(1e-10), 0.003
kernel = jit(_nrt=False, no_cfunc_wrapper=True)  # nothing is allocated, so arrays need no reference counts

Tables = namedtuple(
    "Tables", ["shape", "on_rate", "base", "nearest", "pairs", "sums", "terms", "records", "detections", "strata"]
)
# What each stage leaves for the next. `on` says which blocks were worked out.
Hazards = namedtuple("Hazards", ["on", "h", "rest", "slope", "bend"])
Exposures = namedtuple("Exposures", ["on", "x", "caught", "slope"])
Centres = namedtuple("Centres", ["on", "terms", "total"])
# Derivatives not yet passed back, zero between calls: by exposure, by pair (h, then log h) and by combination.
Pending = namedtuple("Pending", ["exposure", "pair", "detected", "moments"])


@formula
def _small_caught(x: Any) -> Any:
    """(1 - exp(-x)) / x, for x below 0.02."""
    return x.series([1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720])


@formula
def _caught(x: Any) -> Any:
    """(1 - exp(-x)) / x."""
    return x.if_below(0.02, _small_caught(x), (1 - exp(0 - x)) / x)


@formula
def _small_ratio(g: Any) -> Any:
    """-log(1 - g) / g, for g below 0.1."""
    return g.series([1 / n for n in range(1, 13)])


@formula
def _ratio(g: Any) -> Any:
    """-log(1 - g) / g."""
    return g.if_below(0.1, _small_ratio(g), (0 - log(1 - g)) / g)


_at_most = formula(lambda x, limit: x.at_most(limit))
# log((exp(x) - 1) / x) for x below 0.25, and its derivative there and elsewhere.
_small_log = formula(lambda x: x / 2 + (x * x).series([0, 1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800]))
_small_slope = formula(lambda x: 0.5 + x * (x * x).series([1 / 12, -1 / 720, 1 / 30240, -1 / 1209600]))
_slope = formula(lambda x, caught: x.if_below(0.25, _small_slope(x), (1 / caught - 1) / x))
# Most blocks are far from a detector, where short series do. For g below FAR: h / g, its logarithm, d log h / d log g.
_far_ratio = formula(lambda g: g.series([1, 1 / 2, 1 / 3, 1 / 4, 1 / 5]))
_far_log_ratio = formula(lambda g: g * g.series([1 / 2, 5 / 24, 1 / 8, 251 / 2880]))
_far_slope = formula(lambda g: g.series([1, 1 / 2, 5 / 12, 3 / 8, 251 / 720]))
_far_bend = formula(lambda x: (x * x).series([1, 1 / 12, -1 / 720]) - x / 2)  # x / (exp(x) - 1), for x below 0.02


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
            pair, c = pairs[j], pairs[j].combination
            log_g0, peak = values[c, LOG_G0], nearest[pair.trap, b] * values[c, SCALE]
            out.on[b, j] = peak > FAINT
            if peak <= FAINT:
                continue
            rest = full(0.0)
            if shape == HAZARD_RATE:
                log_x = _at_most(values[c, Z] * (values[c, LOG_SIGMA] - get(base, b, pair.trap)), 50.0)
                x = exp(log_x)
                if highest(x) < 0.02:
                    caught, rest, bend = _small_caught(x), log_x - x + _small_log(x), _far_bend(x)
                else:
                    caught = _caught(x)
                    rest, bend = log_x + log(caught), exp(0.0 - x) / caught
                g = values[c, G0] * x * caught
                put(out.bend, b, j, bend)
            else:
                g = exp(log_g0 + get(base, b, pair.trap) * values[c, SCALE])
            most = 0.0 if on_rate else highest(g)
            if not on_rate and most < FAR:
                put(out.slope, b, j, _far_slope(g))
                if pair.slot >= 0:
                    put(out.rest, b, pair.slot, rest + _far_log_ratio(g))
                g *= _far_ratio(g)
            elif not on_rate:
                g = _at_most(g, 1 - 1e-12)
                ratio = _small_ratio(g) if most < 0.1 else _ratio(g)
                put(out.slope, b, j, 1.0 / ((1.0 - g) * ratio))
                if pair.slot >= 0:
                    put(out.rest, b, pair.slot, rest + log(ratio))
                g *= ratio
            put(out.h, b, j, g)


@kernel
def exposures(sums: NDArray, terms: NDArray, pair_on: NDArray, h: NDArray, out: Exposures) -> None:
    """Each exposure x and, where a capture depends on it, log((exp(x) - 1) / x) and its derivative."""
    for b in range(len(h)):
        for e in range(len(sums)):
            own = sums[e]
            on = own.parent >= 0 and out.on[b, own.parent]
            x = get(out.x, b, own.parent) if on else full(0.0)
            for i in range(own.start, own.stop):
                if pair_on[b, terms[i].pair]:
                    on, x = True, x + terms[i].effort * get(h, b, terms[i].pair)
            if on or out.on[b, e]:  # a block that stays off holds zeros already
                put(out.x, b, e, x)
            out.on[b, e] = on
            if not (on and own.caught):
                continue
            if highest(x) < 0.25:
                put(out.caught, b, e, _small_log(x))
                put(out.slope, b, e, _small_slope(x))
            else:
                caught = _caught(x)
                put(out.caught, b, e, x + log(caught))
                put(out.slope, b, e, _slope(x, caught))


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
        own, constant, best, likeliest = plan.records[r], 0.0, 0, -np.inf
        for b in range(B):
            bound[b] = heaviest[b]
        for i in range(own.start, own.stop):
            seen = detections[i]
            log_g0, scale = values[seen.combination, LOG_G0], values[seen.combination, SCALE]
            constant += seen.times * log_g0
            slack = 0.0 if on_rate else 0.06 if log_g0 < -2.31 else 3.4  # log(h / g) at most
            k, times = seen.trap, seen.times
            for b in range(B):
                bound[b] += times * (nearest[k, b] * scale + slack)
        for b in range(B):
            if bound[b] > likeliest:
                best, likeliest = b, bound[b]
        top, terms = -1e300, full(0.0)
        for step in range(best, best + B):
            b = step if step < B else step - B
            out.on[r, b] = bound[b] > top + UNLIKELY
            if not out.on[r, b]:
                continue
            row = get(log_weight, 0, b) - get(exposure.x, b, own.exposure)
            for i in range(own.start, own.stop):
                seen = detections[i]
                row += seen.times * values[seen.combination, SCALE] * get(base, b, seen.trap)
                if not on_rate and pair_on[b, seen.pair]:
                    row += seen.times * get(rest, b, seen.slot)
                if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                    row += get(exposure.caught, b, seen.exposure)
            put(out.terms, b, r, row)
            top = max(top, highest(row))
        for b in range(B):
            if out.on[r, b]:
                row = exp(get(out.terms, b, r) - top)
                put(out.terms, b, r, row)
                terms += row
        out.total[r] = total(terms)
        result[r] = constant + top + np.log(out.total[r])
    for s in range(len(strata)):
        terms = full(0.0)
        for b in range(B):
            x = get(exposure.x, b, strata[s])
            row = exp(get(log_weight, 0, b)) * x * _caught(x)
            put(out.terms, b, R + s, row)
            terms += row
        out.total[R + s] = total(terms) + 1e-300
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
    (d, d_pair, touched, moments), R, zero = pending, len(records), full(0.0)
    for b in range(len(base)):
        weight = zero
        for r in range(R):
            if not centres.on[r, b]:
                continue
            own, w = records[r], shares[r] * get(centres.terms, b, r)
            weight += w
            if exposure.on[b, own.exposure]:
                add(d, 0, own.exposure, zero - w)
            for i in range(own.start, own.stop):
                seen = detections[i]
                add(d_pair, seen.pair, 1, seen.times * w)
                touched[seen.pair] = True
                if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                    add(d, 0, seen.exposure, w * get(exposure.slope, b, seen.exposure))
        for s in range(len(strata)):
            weight += shares[R + s] * get(centres.terms, b, R + s)
            if exposure.on[b, strata[s]]:
                add(d, 0, strata[s], shares[R + s] * exp(get(log_weight, 0, b) - get(exposure.x, b, strata[s])))
        put(d_weight, 0, b, weight)
        for e in range(len(sums) - 1, -1, -1):
            if not exposure.on[b, e]:
                continue
            part, w = sums[e], get(d, 0, e)
            put(d, 0, e, zero)
            if part.parent >= 0 and exposure.on[b, part.parent]:
                add(d, 0, part.parent, w)
            for i in range(part.start, part.stop):
                if hazard.on[b, terms[i].pair]:
                    add(d_pair, terms[i].pair, 0, terms[i].effort * w)
        for j in range(len(pairs)):
            if not (hazard.on[b, j] or touched[j]):
                continue
            a = zero
            if touched[j]:
                a, touched[j] = get(d_pair, j, 1), False
                put(d_pair, j, 1, zero)
            if hazard.on[b, j]:
                a += get(d_pair, j, 0) * get(hazard.h, b, j)
                put(d_pair, j, 0, zero)
                if not on_rate:
                    a *= get(hazard.slope, b, j)
            c = pairs[j].combination
            add(moments, c, 0, a)
            if shape == HAZARD_RATE:
                a *= get(hazard.bend, b, j)
                add(moments, c, 2, a)
            add(moments, c, 1, a * get(base, b, pairs[j].trap))
    for c in range(len(moments)):
        by_g0, by_base, by_bend = total(get(moments, c, 0)), total(get(moments, c, 1)), total(get(moments, c, 2))
        d_values[c, LOG_G0] = by_g0
        if shape == HAZARD_RATE:
            d_values[c, LOG_SIGMA], d_values[c, Z] = by_bend * values[c, Z], by_bend * values[c, LOG_SIGMA] - by_base
        else:
            d_values[c, LOG_SIGMA] = -(2 if shape == HALFNORMAL else 1) * values[c, SCALE] * by_base
        for i in range(3):
            put(moments, c, i, zero)
