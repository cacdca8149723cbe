"""Exponentials and logarithms of vectors, with their slopes, to the last digit or two.

They are written as plain LLVM vector operations, which any processor can run.
"""

import math

from numpy.typing import NDArray

from bayescr.interpreter import simd
from bayescr.interpreter.jit import inner
from bayescr.interpreter.kernels import EXP, EXPM1, LOG, LOG1MEXP, LOG1P, SIGMOID, SOFTPLUS

FUNCTIONS = (EXP, EXPM1, LOG, LOG1P, LOG1MEXP, SIGMOID, SOFTPLUS)
LARGEST = 630.0  # the exponential of this, times 2^100, is still a number
UNDERFLOW = -746.0  # the exponential of anything less is 0
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10  # a multiple of the first is exact
_EXPM1 = [1 / math.factorial(n + 1) for n in range(13)]
_ATANH = [2 / n for n in range(1, 33, 2)]


def _reduced(x: simd.Block, extra_power: int = 0) -> tuple[simd.Block, simd.Block]:
    """exp(r) - 1 and 2^(k + extra_power), where x = r + k log 2 and r is as small as can be."""
    shift = 1.5 * 2**52 + 1023 + extra_power  # adding this leaves the biased exponent in the lowest bits
    rounded = x * math.log2(math.e) + shift
    k = rounded - shift
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return r * r.long_series(_EXPM1), rounded.bits("shl", 52)


@simd.formula
def _exp(x: simd.Block) -> simd.Block:
    """It is worked out 2^100 times too large, so that it fades to 0 as the scalar function does."""
    rest, power = _reduced(x.at_least(UNDERFLOW), 100)
    return x.if_below(UNDERFLOW, 0, rest * power + power) * 2.0**-100


@simd.formula
def _expm1(x: simd.Block) -> simd.Block:
    rest, power = _reduced(x.at_least(-LARGEST))
    return rest * power + (power - 1)


@simd.formula
def _log_of_sum(x: simd.Block, small: simd.Block) -> simd.Block:
    """log(x + small), which keeps the digits of `small` where x is 1."""
    total = x + small
    moved = total.bits("add", 0x00095F619980C433)  # so that the mantissa lies between 1/√2 and √2
    mantissa = moved.bits("and_", 0x000FFFFFFFFFFFFF).bits("add", 0x3FE6A09E667F3BCD)
    exponent = moved.bits("lshr", 52).bits("or_", 0x4330000000000000) - (2**52 + 1023)
    above_one = (exponent * exponent).if_below(0.5, (x - 1) + small, mantissa - 1)
    s = above_one / (above_one + 2)
    return s * (s * s).long_series(_ATANH[:11]) + exponent * math.log(2)


@simd.formula
def _log1p_of_share(x: simd.Block) -> simd.Block:
    """log(1 + x), for x between 0 and 1."""
    s = x / (x + 2)
    return s * (s * s).long_series(_ATANH)


@simd.formula
def _where_negative(x: simd.Block, then: simd.Block, otherwise: simd.Block) -> simd.Block:
    return x.if_below(0, then, otherwise)


@simd.formula
def _note_outside(noted: simd.Block, x: simd.Block, low: simd.Block, high: simd.Block) -> simd.Block:
    """1 for a number that is not between these limits, or is NaN, and otherwise as noted so far."""
    return low.if_below(x, x.if_below(high, noted, 1), 1)


@inner
def apply(code: int, v: NDArray, source: int, target: int, slopes: NDArray, at: int, count: int) -> bool:
    """Put a function of `count` numbers from v[source] at v[target], and its slopes at slopes[at].

    Whole narrow blocks are read and written. If any number is out of the usual range, the answer is False, and the
    results are not to be used.
    """
    low, high = -1e305, LARGEST
    if code in (LOG, LOG1P):
        low, high = (1e-305 if code == LOG else -1.0), 1e305
    elif code == LOG1MEXP:
        high = -1e-305
    elif code in (SIGMOID, SOFTPLUS):
        high = 1e305

    if code in (SIGMOID, SOFTPLUS):  # a loop of its own lets the processor start on a block before the last is done
        for i in range(0, count, simd.NARROW):
            x = simd.load(v, source + i)
            simd.store(slopes, at + i, _exp(_where_negative(x, x, 0.0 - x)))

    outside = simd.narrow(0.0)
    for i in range(0, count, simd.NARROW):
        x = simd.load(v, source + i)
        outside = _note_outside(outside, x, low, high)
        if code == EXP:
            value = _exp(x)
            slope = value
        elif code in (SIGMOID, SOFTPLUS):
            odds = simd.load(slopes, at + i)  # of the less likely outcome
            likelier = 1.0 / (1.0 + odds)
            value = _where_negative(x, odds * likelier, likelier)
            slope = odds * likelier * likelier
            if code == SOFTPLUS:
                slope = value
                value = _where_negative(x, 0.0, x) + _log1p_of_share(odds)
        elif code == LOG:
            value = _log_of_sum(x, 0.0)
            slope = 1.0 / x
        elif code == LOG1P:
            value = _log_of_sum(1.0, x)
            slope = 1.0 / (1.0 + x)
        elif code == EXPM1:
            value = _expm1(x)
            slope = _exp(x)
        else:
            p, complement = _exp(x), 0.0 - _expm1(x)
            value = _log_of_sum(_where_negative(x + 0.7, 1.0, complement), _where_negative(x + 0.7, 0.0 - p, 0.0))
            slope = (0.0 - p) / complement
        simd.store(slopes, at + i, slope)
        simd.store(v, target + i, value)
    return simd.highest(outside) == 0
