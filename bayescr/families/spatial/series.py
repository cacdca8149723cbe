"""Functions that the kernels need accurately near 0, where their closed forms lose digits and series do not.

Each works on a whole block of cells. x is a cumulative hazard, g a probability of detection, and h = -log(1 - g).
"""

from bayescr.extend import simd

FAR = 0.003  # most blocks are far from a detector, with g below this, where short series do


@simd.formula
def at_most(x: simd.Block, limit: simd.Block) -> simd.Block:
    """The smaller of the two."""
    return x.at_most(limit)


@simd.formula
def small_caught(x: simd.Block) -> simd.Block:
    """(1 - exp(-x)) / x, for x below 0.02."""
    return x.series([1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720])


@simd.formula
def caught(x: simd.Block) -> simd.Block:
    """(1 - exp(-x)) / x."""
    return x.if_below(0.02, small_caught(x), (1 - simd.exp(0 - x)) / x)


@simd.formula
def small_bend(x: simd.Block) -> simd.Block:
    """x / (exp(x) - 1), for x below 0.02."""
    return (x * x).series([1, 1 / 12, -1 / 720]) - x / 2


@simd.formula
def small_log(x: simd.Block) -> simd.Block:
    """log((exp(x) - 1) / x), for x below 0.25."""
    return x / 2 + (x * x).series([0, 1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800])


@simd.formula
def small_slope(x: simd.Block) -> simd.Block:
    """The derivative of log((exp(x) - 1) / x), for x below 0.25."""
    return 0.5 + x * (x * x).series([1 / 12, -1 / 720, 1 / 30240, -1 / 1209600])


@simd.formula
def slope(x: simd.Block, caught_at_x: simd.Block) -> simd.Block:
    """The derivative of log((exp(x) - 1) / x)."""
    return x.if_below(0.25, small_slope(x), (1 / caught_at_x - 1) / x)


@simd.formula
def small_ratio(g: simd.Block) -> simd.Block:
    """h / g, for g below 0.1."""
    return g.series([1 / n for n in range(1, 13)])


@simd.formula
def ratio(g: simd.Block) -> simd.Block:
    """h / g."""
    return g.if_below(0.1, small_ratio(g), (0 - simd.log(1 - g)) / g)


@simd.formula
def far_ratio(g: simd.Block) -> simd.Block:
    """h / g, for g below FAR."""
    return g.series([1, 1 / 2, 1 / 3, 1 / 4, 1 / 5])


@simd.formula
def far_log_ratio(g: simd.Block) -> simd.Block:
    """log(h / g), for g below FAR."""
    return g * g.series([1 / 2, 5 / 24, 1 / 8, 251 / 2880])


@simd.formula
def far_slope(g: simd.Block) -> simd.Block:
    """d log h / d log g, for g below FAR."""
    return g.series([1, 1 / 2, 5 / 12, 3 / 8, 251 / 720])
