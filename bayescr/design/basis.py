"""What one parameter's θ means, as plain numbers. A saved fit keeps this, so that it is never worked out afresh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Basis:
    """The choices that were made when a formula was laid over its data.

    Attributes
    ----------
    columns
        The names of the formula's columns.
    centring
        The value that was taken from each covariate, or expression, before the columns were formed.
    held
        The value at which the summary's rows hold each continuous covariate.
    matrix, roles
        The coefficients of the centred columns are matrix · θ. Each θ is a "level", the "average", an "anchor" or a
        term's effect.
    scale, interval
        How far one unit of θ moves the predictor, and the time over which θ holds the levels of a rate.
    curves
        The knots, and whatever else settles the columns, of each spline and polynomial.
    origin
        With an offset, the coefficients of the centred columns where θ is 0.
    """

    columns: tuple[str, ...]
    centring: Mapping[str, float]
    held: Mapping[str, float]
    matrix: NDArray
    roles: tuple[str, ...]
    scale: float
    interval: float
    curves: Mapping[str, Mapping[str, NDArray]] = field(default_factory=dict)
    origin: NDArray | None = None
