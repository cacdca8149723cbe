"""The derivatives of the sum over a mask, whose terms kernel.py has worked out."""

from numpy.typing import NDArray

from bayescr.extend import simd
from bayescr.families.spatial.hazards import (
    HALFNORMAL,
    LOG_G0,
    LOG_SIGMA,
    SCALE,
    WITH_Z,
    Z,
    kernel,
)
from bayescr.families.spatial.stages import Centres, Exposures, Hazards, Pending, Tables


@kernel
def backward(
    plan: Tables,
    values: NDArray,
    hazard: Hazards,
    exposure: Exposures,
    centres: Centres,
    shares: NDArray,
    pending: Pending,
    d_values: NDArray,
    d_weight: NDArray,
    d_stretch: NDArray,
) -> None:
    """The derivatives of Σ seed · result, where `shares` is seed / total.

    With a the derivative with respect to log g, each combination's `moments` get Σ a and Σ a · base. Where
    there is a z they get Σ a, Σ a · bend · base and Σ a · bend. `d_stretch` is for each cell's own log σ, unless empty.
    """
    shape, on_rate, n_blocks, base, _, pairs, sums, terms, sightings, records, detections, strata = plan
    _, d_sighting, sighted, d, d_pair, touched, moments = pending
    R = len(records)
    zero = simd.full(0.0)
    done = 0
    power = 2 if shape == HALFNORMAL else 1
    stretches = d_stretch.size > 0
    for b in range(n_blocks):
        weight = zero
        for r in range(R):
            if not centres.on[b, r]:
                continue
            own = records[r]
            w = shares[r] * simd.get(centres.terms, 0, done)
            done += 1
            weight += w
            if exposure.on[b, own.exposure]:
                simd.add(d, 0, own.exposure, zero - w)
            for i in range(own.start, own.stop):
                simd.add(d_sighting, 0, detections[i].sighting, detections[i].times * w)
                sighted[detections[i].sighting] = True
        for k in range(len(sightings)):
            if not sighted[k]:
                continue
            seen = sightings[k]
            w = simd.get(d_sighting, 0, k)
            simd.put(d_sighting, 0, k, zero)
            sighted[k] = False
            simd.add(d_pair, seen.pair, 1, w)
            touched[seen.pair] = True
            if seen.exposure >= 0 and exposure.on[b, seen.exposure]:
                simd.add(d, 0, seen.exposure, w * simd.get(exposure.slope, b, seen.exposure))
        for s in range(len(strata)):
            weight += shares[R + s] * simd.get(centres.seen, b, s)
            if exposure.on[b, strata[s]]:
                simd.add(d, 0, strata[s], shares[R + s] * simd.get(centres.missed, b, s))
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
        stretch = zero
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
            if shape in WITH_Z:
                a *= simd.get(hazard.bend, b, j)
                simd.add(moments, c, 2, a)
            times_base = a * simd.get(base, b, pairs[j].trap)
            simd.add(moments, c, 1, times_base)
            if stretches and shape in WITH_Z:
                stretch += values[c, Z] * a
            elif stretches:
                stretch += -power * values[c, SCALE] * times_base
        if stretches:
            simd.put(d_stretch, 0, b, stretch)
    for c in range(len(moments)):
        by_g0 = simd.total(simd.get(moments, c, 0))
        by_base = simd.total(simd.get(moments, c, 1))
        by_bend = simd.total(simd.get(moments, c, 2))
        d_values[c, LOG_G0] = by_g0
        if shape in WITH_Z:
            d_values[c, LOG_SIGMA] = by_bend * values[c, Z]
            d_values[c, Z] = by_bend * values[c, LOG_SIGMA] - by_base
        else:
            d_values[c, LOG_SIGMA] = -power * values[c, SCALE] * by_base
        for i in range(3):
            simd.put(moments, c, i, zero)
