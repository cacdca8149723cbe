"""Run a long tape in runs of like operations, with vector exponentials and logarithms.

Animals that differ only in their data need the same operations. Sorting a tape by depth, and then by operation, puts
those side by side. Each run is then a loop with no branch, and its exponentials and logarithms are taken a block at a
time, with their derivatives. A block with any number out of the usual range is left to the scalar kernel, so that
infinities and NaN behave as they do there. Blocks are plain LLVM vectors, which any processor can run.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import simd
from bayescr.interpreter.jit import jit
from bayescr.interpreter.kernels import (
    ADD,
    CONST,
    EXP,
    LOG,
    LOG1MEXP,
    MAX,
    MUL,
    SIGMOID,
    SOFTPLUS,
    SUB,
    TOP,
    forward,
    reverse,
)

# The kinds of run, beside the operations: c · x, c + x and c - x for a constant c; and one that is taken in blocks.
SCALE, SHIFT, FROM_CONSTANT, IN_BLOCKS = range(32, 36)
SHORTEST = 4  # a shorter run of exponentials or logarithms is quicker one by one
LARGEST = 700.0  # the exponential of this, or of its negative, is still a normal number
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10  # a multiple of the first is exact
_EXPM1 = [1 / math.factorial(n + 1) for n in range(13)]
_ATANH = [2 / n for n in range(1, 25, 2)]


def _reduced(x: simd.Block) -> tuple[simd.Block, simd.Block]:
    """exp(r) - 1 and 2^k, where x = r + k log 2 and r is as small as can be."""
    shift = 1.5 * 2**52 + 1023  # adding this leaves the biased exponent in the lowest bits
    rounded = x * math.log2(math.e) + shift
    k = rounded - shift
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return r * r.series(_EXPM1), rounded.bits("shl", 52)


@simd.formula
def _exp(x: simd.Block) -> simd.Block:
    rest, power = _reduced(x)
    return rest * power + power


@simd.formula
def _expm1(x: simd.Block) -> simd.Block:
    rest, power = _reduced(x)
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
    return s * (s * s).series(_ATANH) + exponent * math.log(2)


@simd.formula
def _where_negative(x: simd.Block, then: simd.Block, otherwise: simd.Block) -> simd.Block:
    return x.if_below(0, then, otherwise)


@simd.formula
def _outside(x: simd.Block, low: simd.Block, high: simd.Block) -> simd.Block:
    """1 for a number that is not between these limits, or is NaN, and otherwise 0."""
    return low.if_below(x, x.if_below(high, 0, 1), 1)


@jit(_nrt=False, no_cfunc_wrapper=True)
def _block(code: int, v: NDArray, slope: NDArray, i: int) -> bool:
    """Replace the block of arguments at v[i] by its values, and keep their slopes; unless one is out of range."""
    x = simd.load(v, i)
    low, high = -LARGEST, LARGEST
    if code == LOG:
        low, high = 1e-305, 1e305
    elif code == LOG1MEXP:
        high = -1e-305
    if simd.highest(_outside(x, low, high)) > 0:
        return False

    if code == EXP:
        value = _exp(x)
        derivative = value
    elif code == LOG:
        value = _log_of_sum(x, 0.0)
        derivative = 1.0 / x
    elif code == LOG1MEXP:
        p, complement = _exp(x), 0.0 - _expm1(x)
        value = _log_of_sum(_where_negative(x + 0.7, 1.0, complement), _where_negative(x + 0.7, 0.0 - p, 0.0))
        derivative = (0.0 - p) / complement
    else:
        odds = _exp(_where_negative(x, x, 0.0 - x))  # of the less likely outcome
        likelier = 1.0 / (1.0 + odds)
        value = _where_negative(x, odds * likelier, likelier)
        derivative = odds * likelier * likelier
        if code == SOFTPLUS:
            derivative = value
            value = _where_negative(x, 0.0, x) + _log_of_sum(1.0, odds)
    simd.store(v, i, value)
    simd.store(slope, i, derivative)
    return True


@jit(_nrt=False, no_cfunc_wrapper=True)
def _forward(op: NDArray, a: NDArray, b: NDArray, v: NDArray, slope: NDArray, runs: NDArray) -> None:
    """Fill v. A block may write past the end of its run, where the values are yet to come."""
    for run in range(len(runs)):
        kind, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        if kind in (MUL, SCALE):
            for i in range(start, stop):
                v[i] = v[a[i]] * v[b[i]]
        elif kind in (ADD, SHIFT):
            for i in range(start, stop):
                v[i] = v[a[i]] + v[b[i]]
        elif kind in (SUB, FROM_CONSTANT):
            for i in range(start, stop):
                v[i] = v[a[i]] - v[b[i]]
        elif kind in (MAX, TOP):
            for i in range(start, stop):
                x, y = v[a[i]], v[b[i]]
                v[i] = x if x >= y or math.isnan(x) else y
        elif kind == IN_BLOCKS:
            code = op[start]
            for i in range(start, stop):
                v[i] = v[a[i]]
            simd.store(v, runs[run, 2], simd.full(0.5 if code == LOG else -0.5))
            for first in range(runs[run, 1], runs[run, 2], simd.WIDTH):
                if not _block(code, v, slope, first):
                    forward(op, a, b, v, first, min(first + simd.WIDTH, runs[run, 2]))
                    slope[first] = np.nan  # so that the way back is scalar too
        else:
            forward(op, a, b, v, runs[run, 1], runs[run, 2])


@jit(_nrt=False, no_cfunc_wrapper=True)
def _reverse(op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, slope: NDArray, runs: NDArray) -> None:
    """Pass the derivatives back. As in the scalar kernel, a derivative of 0 passes nothing on, not even NaN."""
    for run in range(len(runs) - 1, -1, -1):
        kind, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        if kind == MUL:
            for i in range(start, stop):
                w, j, k = g[i], a[i], b[i]
                if w != 0:
                    g[j] += w * v[k]
                    g[k] += w * v[j]
        elif kind == ADD:
            for i in range(start, stop):
                w = g[i]
                g[a[i]] += w
                g[b[i]] += w
        elif kind == SCALE:
            for i in range(start, stop):
                if g[i] != 0:
                    g[b[i]] += g[i] * v[a[i]]
        elif kind == SHIFT:
            for i in range(start, stop):
                g[b[i]] += g[i]
        elif kind == FROM_CONSTANT:
            for i in range(start, stop):
                g[b[i]] -= g[i]
        elif kind == SUB:
            for i in range(start, stop):
                w = g[i]
                g[a[i]] += w
                g[b[i]] -= w
        elif kind == IN_BLOCKS:
            for first in range(runs[run, 1], runs[run, 2], simd.WIDTH):
                last = min(first + simd.WIDTH, runs[run, 2])
                if math.isnan(slope[first]):
                    reverse(op, a, b, v, g, first, last)
                    continue
                for i in range(np.uint64(first), np.uint64(last)):
                    g[a[i]] += g[i] * slope[i]
        else:
            reverse(op, a, b, v, g, runs[run, 1], runs[run, 2])


@jit()
def value_and_gradient(
    op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, slope: NDArray, runs: NDArray, x: NDArray, out: int
) -> float:
    """As the scalar kernel's, for a sorted tape whose arrays have a block to spare at their end."""
    for i in range(len(x)):
        v[2 + i] = x[i]
    _forward(op, a, b, v, slope, runs)
    for i in range(len(g)):
        g[i] = 0.0
    g[out] = 1.0
    _reverse(op, a, b, v, g, slope, runs)
    total = v[out]
    for i in range(len(x)):
        total += g[2 + i]
    return v[out] if math.isfinite(total) else -np.inf


@jit()
def _depths(op: NDArray, a: NDArray, b: NDArray, depth: NDArray) -> None:
    """How many operations, at most, lie between each node and the inputs."""
    for i in range(len(op)):
        if op[i] > CONST:
            depth[i] = 1 + max(depth[a[i]], depth[b[i]])


def in_runs(op: NDArray, a: NDArray, b: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The order that sorts a tape into runs, each node's operands, and each run's kind, start and stop."""
    is_constant = op == CONST
    turned = np.isin(op, [ADD, MUL]) & is_constant[b]
    a, b = np.where(turned, b, a), np.where(turned, a, b)
    kind = op.astype(np.int64)
    for code, with_constant in ((MUL, SCALE), (ADD, SHIFT), (SUB, FROM_CONSTANT)):
        kind[(op == code) & is_constant[a]] = with_constant
    depth = np.zeros(len(op), np.int64)
    _depths(op, a, b, depth)
    key = np.where(op > CONST, 64 * depth + kind, 0)  # the inputs and the first constants keep their places
    order = np.argsort(key, kind="stable")

    starts = np.flatnonzero(np.diff(key[order], prepend=0))
    stops = np.append(starts[1:], len(op))
    kinds = kind[order[starts]]
    in_blocks = np.isin(kinds, [EXP, LOG, LOG1MEXP, SIGMOID, SOFTPLUS]) & (stops - starts >= SHORTEST)
    return order, a, b, np.column_stack([np.where(in_blocks, IN_BLOCKS, kinds), starts, stops])
