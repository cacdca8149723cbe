"""The arrays that the kernels read, and those that each stage of the sum over the mask leaves for the next.

An array of blocks has a row for each block of cells. `on` says which blocks were worked out.
"""

from typing import NamedTuple

from numpy.typing import NDArray


class Tables(NamedTuple):
    """The attributes of a `Plan` that the kernels read."""

    shape: int
    on_rate: bool
    base: NDArray
    nearest: NDArray
    pairs: NDArray
    sums: NDArray
    terms: NDArray
    records: NDArray
    detections: NDArray
    strata: NDArray


class Hazards(NamedTuple):
    """By block and pair."""

    on: NDArray
    h: NDArray
    rest: NDArray  # the part of log h with no closed form, for the pairs that have a detection
    slope: NDArray  # d log h / d log g
    bend: NDArray  # for the hazard-rate, d log g / d log (σ / d)^z


class Exposures(NamedTuple):
    """By block and exposure."""

    on: NDArray
    x: NDArray
    caught: NDArray  # log((exp(x) - 1) / x)
    slope: NDArray  # its derivative


class Centres(NamedTuple):
    """Each cell's term in the sum for each history and then each stratum, up to a factor, and their totals."""

    on: NDArray
    terms: NDArray
    total: NDArray


class Pending(NamedTuple):
    """Derivatives not yet passed back. They are zero between calls."""

    exposure: NDArray
    pair: NDArray  # with respect to h, and then log h
    detected: NDArray  # whether a pair has any with respect to log h
    moments: NDArray  # by combination
