"""The interpreter: node i holds v[i] = op[i](v[a[i]], v[b[i]]), and operands come before their uses.

KEEP(x, y) is y where x is not 0, and otherwise 0. FROZEN passes on a value but no gradient. MAX and TOP differ only
at a tie: PyTensor's `maximum` gives the gradient to its first operand, and its `max` gives it to each.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter.jit import inner, jit

GIVEN, CONST, ADD, SUB, MUL, DIV, KEEP, MAX, TOP, POW, LT, LE, EQ = range(13)
EXP, LOG, LOG1P, EXPM1, SOFTPLUS, SIGMOID, LOG1MEXP, LGAMMA, ERF, ERFC, SQRT, ABS, FROZEN = range(13, 26)
SIN, ARCTAN, ERFCINV = range(26, 29)
ZERO, ONE = 0, 1  # the nodes that hold these constants

Integer = int | np.int64


@inner
def _erfcinv(x: float) -> float:
    """By Newton's method on log erfc, which is concave, so that the steps close in from one side."""
    tail = min(x, 2 - x)
    if not tail > 0:
        return math.copysign(np.inf, 1 - x) if tail == 0 else np.nan
    y = min(np.sqrt(-math.log(tail)), 26.5)
    for _ in range(7):
        at_y = math.erfc(y)
        y += math.log(at_y / tail) * at_y * math.exp(y * y) * math.sqrt(math.pi) / 2
    return y if x <= 1 else -y


@inner
def _apply(op: int | np.int8, x: float, y: float) -> float:
    if op == ADD:
        return x + y
    if op == MUL:
        return x * y
    if op == SUB:
        return x - y
    if op == EXP:
        return math.exp(x)
    if op == SOFTPLUS:
        return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if op == LOG:
        return math.log(x)
    if op == DIV:
        return x / y
    if op in (MAX, TOP):
        return x if x >= y or math.isnan(x) else y
    if op == KEEP:
        return y if x != 0 else 0.0
    if op == LOG1MEXP:
        return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == LOG1P:
        return math.log1p(x)
    if op == EXPM1:
        return math.expm1(x)
    if op == LGAMMA:
        return math.lgamma(x)
    if op == ERFC:
        return math.erfc(x)
    if op == POW:
        return x**y
    if op == ERF:
        return math.erf(x)
    if op == SQRT:
        return np.sqrt(x)
    if op == ABS:
        return abs(x)
    if op == FROZEN:
        return x
    if op == SIN:
        return np.sin(x)
    if op == ARCTAN:
        return math.atan(x)
    if op == ERFCINV:
        return _erfcinv(x)
    return 1.0 if (x < y and op != EQ) or (x == y and op != LT) else 0.0


@inner
def _digamma(x: float) -> float:
    total = 0.0
    if not x > 0:
        if x == np.floor(x):
            return np.nan
        total = -math.pi / math.tan(math.pi * x)  # the reflection formula
        x = 1 - x
    while x < 12:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@jit(_nrt=False)
def forward(op: NDArray, a: NDArray, b: NDArray, v: NDArray, start: int, stop: int) -> None:
    """Fill v[start:stop]."""
    for i in range(np.uint64(start), np.uint64(stop)):
        code = op[i]
        if code == ADD:
            v[i] = v[a[i]] + v[b[i]]
        elif code == MUL:
            v[i] = v[a[i]] * v[b[i]]
        elif code > CONST:
            v[i] = _apply(code, v[a[i]], v[b[i]])


@jit(_nrt=False)
def reverse(op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, start: int, stop: int) -> None:
    """Pass the derivatives g[start:stop] back to their operands."""
    for step in range(stop - 1, start - 1, -1):
        i = np.uint64(step)
        w = g[i]
        code = op[i]
        if w == 0 or code <= CONST:
            continue
        j, k = a[i], b[i]
        if code == ADD:
            g[j] += w
            g[k] += w
        elif code == MUL:
            g[j] += w * v[k]
            g[k] += w * v[j]
        elif code == SUB:
            g[j] += w
            g[k] -= w
        elif code == EXP:
            g[j] += w * v[i]
        elif code == SOFTPLUS:
            g[j] += w * math.exp(v[j] - v[i]) if v[j] < 40 else w
        elif code == LOG:
            g[j] += w / v[j]
        elif code == DIV:
            g[j] += w / v[k]
            g[k] -= w * v[i] / v[k]
        elif code == MAX:
            g[j if v[j] == v[i] else k] += w
        elif code == TOP:
            g[j] += w if v[j] == v[i] else 0.0
            g[k] += w if v[k] == v[i] else 0.0
        elif code == KEEP:
            g[k] += w if v[j] != 0 else 0.0
        elif code == LOG1MEXP:
            g[j] -= w * math.exp(v[j] - v[i])
        elif code == SIGMOID:
            g[j] += w * v[i] / (1 + math.exp(v[j]))
        elif code == LOG1P:
            g[j] += w / (1 + v[j])
        elif code == EXPM1:
            g[j] += w * math.exp(v[j])
        elif code == LGAMMA:
            g[j] += w * _digamma(v[j])
        elif code == ERFC:
            g[j] -= w * 2 / math.sqrt(math.pi) * math.exp(-v[j] * v[j])
        elif code == POW:
            g[j] += w * v[k] * v[j] ** (v[k] - 1)
            g[k] += w * v[i] * math.log(v[j]) if v[j] != 0 else 0.0
        elif code == ERF:
            g[j] += w * 2 / math.sqrt(math.pi) * math.exp(-v[j] * v[j])
        elif code == SQRT:
            g[j] += w / (2 * v[i])
        elif code == ABS:
            g[j] += w * np.sign(v[j])
        elif code == SIN:
            g[j] += w * np.cos(v[j])
        elif code == ARCTAN:
            g[j] += w / (1 + v[j] * v[j])
        elif code == ERFCINV:
            g[j] -= w * math.sqrt(math.pi) / 2 * math.exp(v[i] * v[i])


@jit(_nrt=False)
def value_and_gradient(op: NDArray, a: NDArray, b: NDArray, v: NDArray, g: NDArray, x: NDArray, out: int) -> float:
    """Node `out` at the inputs x. Its gradient is left in g; a gradient that is not finite gives -inf."""
    for i in range(len(x)):
        v[2 + i] = x[i]
    forward(op, a, b, v, 2 + len(x), len(v))
    for i in range(len(g)):
        g[i] = 0.0
    g[out] = 1.0
    reverse(op, a, b, v, g, 2 + len(x), len(v))
    total = v[out]
    for i in range(len(x)):
        total += g[2 + i]
    return v[out] if math.isfinite(total) else -np.inf


@jit(_nrt=False)
def evaluate(op: NDArray, a: NDArray, b: NDArray, v: NDArray, xs: NDArray, nodes: NDArray, out: NDArray) -> None:
    """The chosen nodes at each row of inputs."""
    for row in range(xs.shape[0]):
        for i in range(xs.shape[1]):
            v[2 + i] = xs[row, i]
        forward(op, a, b, v, 2 + xs.shape[1], len(v))
        for i in range(len(nodes)):
            out[row, i] = v[nodes[i]]


@inner
def find(op: NDArray, a: NDArray, b: NDArray, table: NDArray, code: Integer, j: Integer, k: Integer) -> Integer:
    """The place in the hash table that holds this operation, or the empty one where it belongs."""
    mixed = (j * 0x1E3779B97F4A7C15 + k * 0x42B2AE3D27D4EB4F + code * 0x165667B19E3779F9) >> 17
    place = (mixed ^ (mixed >> 21)) & (len(table) - 1)
    while table[place] > 0 and (op[table[place]] != code or a[table[place]] != j or b[table[place]] != k):
        place = (place + 1) & (len(table) - 1)
    return place


@jit(_nrt=False)
def rehash(op: NDArray, a: NDArray, b: NDArray, table: NDArray, size: int) -> None:
    """Enter the first `size` nodes in an empty table."""
    for i in range(2, size):
        if op[i] != GIVEN:
            table[find(op, a, b, table, np.int64(op[i]), np.int64(a[i]), np.int64(b[i]))] = i


@jit(_nrt=False)
def emit(
    op: NDArray,
    a: NDArray,
    b: NDArray,
    v: NDArray,
    table: NDArray,
    size: int,
    asked: int,
    x: NDArray,
    y: NDArray,
    out: NDArray,
    start: int,
) -> tuple[int, int]:
    """Append asked(x, y) elementwise, unless it folds or is already there. CONST takes x as its values.

    Returns the new size and how many elements were done, which is short of all when the arrays fill.
    """
    for i in range(start, len(x)):
        if size == len(op):
            return size, i
        code = asked
        value = x[i]
        j, k = np.int64(x[i]), np.int64(y[i])
        if code != CONST:
            if code in (ADD, MUL) and k < j:
                j, k = k, j
            if (code == ADD and j == ZERO) or (code == MUL and j == ONE):
                out[i] = k
                continue
            if (code == SUB and k == ZERO) or (code == DIV and k == ONE) or (code == MAX and j == k):
                out[i] = j
                continue
            if (code in (MUL, DIV, KEEP) and j == ZERO) or (code == SUB and j == k):
                out[i] = ZERO
                continue
            if code == KEEP and op[j] == CONST:
                out[i] = k
                continue
            if op[j] == CONST and op[k] == CONST:
                value = _apply(np.int8(code), v[j], v[k])
                code = CONST
        if code == CONST:
            if value == 0 or value == 1:
                out[i] = value
                continue
            bits = np.float64(value).view(np.int64)  # a constant is looked up by the two halves of its bits
            j, k = np.int64(np.int32(bits >> 32)), np.int64(np.int32(bits))
        place = find(op, a, b, table, code, j, k)
        if table[place] == 0:
            op[size] = code
            a[size], b[size] = j, k
            v[size] = value if code == CONST else _apply(np.int8(code), v[j], v[k])
            table[place] = size
            size += 1
        out[i] = table[place]
    return size, len(x)


@jit(_nrt=False)
def flatten_sum(op: NDArray, a: NDArray, b: NDArray, v: NDArray, weight: NDArray) -> None:
    """Push weights down through sums and constant multiples, until they rest on other nodes.

    For a log-likelihood the weights that remain are its sufficient statistics.
    """
    for i in range(len(weight) - 1, 1, -1):
        w = weight[i]
        j, k = a[i], b[i]
        if w == 0:
            continue
        if op[i] == ADD or op[i] == SUB:
            weight[j] += w
            weight[k] += w if op[i] == ADD else -w
        elif op[i] == MUL and op[j] == CONST:
            weight[k] += w * v[j]
        elif op[i] == MUL and op[k] == CONST:
            weight[j] += w * v[k]
        elif op[i] == CONST:
            weight[ONE] += w * v[i]
        else:
            continue
        weight[i] = 0


@jit(_nrt=False)
def mark(op: NDArray, a: NDArray, b: NDArray, live: NDArray, start: int, stop: int) -> None:
    """Mark the operands of the live nodes in [start, stop) as live."""
    for i in range(stop - 1, start - 1, -1):
        if live[i] and op[i] > CONST:
            live[a[i]] = True
            live[b[i]] = True
