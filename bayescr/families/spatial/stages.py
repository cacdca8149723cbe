"""The arrays that the kernels read, and those that each stage of the sum over the mask leaves for the next.

The stages take one block of cells at a time. `on` says which of their rows were worked out for it.
"""

from typing import NamedTuple

from numpy.typing import NDArray


class Tables(NamedTuple):
    """The attributes of a `Plan` that the kernels read."""

    shape: int
    on_rate: bool
    n_blocks: int
    base: NDArray
    nearest: NDArray
    pairs: NDArray
    sums: NDArray
    terms: NDArray
    sightings: NDArray
    records: NDArray
    detections: NDArray
    strata: NDArray


class Hazards(NamedTuple):
    """By block and pair. `rest` is not needed on the way back, and is kept only for the block in hand."""

    on: NDArray
    h: NDArray
    rest: NDArray  # the part of log h with no closed form, for the pairs that have a detection
    slope: NDArray  # d log h / d log g
    bend: NDArray  # where there is a z, d log g / d log((σ / d)^z)


class Exposures(NamedTuple):
    """By block and exposure. `x` and `caught` are kept only for the block in hand."""

    on: NDArray
    x: NDArray
    caught: NDArray  # log((exp(x) - 1) / x)
    slope: NDArray  # its derivative


class Centres(NamedTuple):
    """Each cell's term in the sum for each history and each stratum, and their totals."""

    on: NDArray  # by block and history
    terms: NDArray  # of those that are on, one after another, each divided by the exponential of its `reference`
    seen: NDArray  # by block and stratum: w · (1 - exp(-x))
    missed: NDArray  # and w · exp(-x)
    reference: NDArray
    top: NDArray  # the logarithm of each history's largest term
    total: NDArray
    bound: NDArray  # by block, for one history at a time


class Pending(NamedTuple):
    """Work in hand for one block. Between blocks, the derivatives are zero and nothing is marked."""

    log_sighting: NDArray  # a sighting's factor in a history's probability, without g0
    sighting: NDArray  # the derivative with respect to that
    sighted: NDArray  # whether a history has needed the sighting
    exposure: NDArray
    pair: NDArray  # with respect to h, and then log h
    detected: NDArray  # whether a pair has any with respect to log h
    moments: NDArray  # by combination, over all the blocks
