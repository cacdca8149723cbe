"""The grid over which a changing covariate is summed where it was not measured."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Histories, ModelError, refined


@dataclass(frozen=True)
class CovariateGrid:
    """Even points that cover the measurements, and the summaries from which they were chosen.

    Attributes
    ----------
    mean, sd
        Of all the measurements.
    step
        The sd of their change over one unit of time.
    cut_at_zero
        Whether the covariate is never negative and comes close to zero. The grid then starts there.
    initial
        For each point, a weight in proportion to its chance at first capture.
    """

    points: NDArray
    mean: float
    sd: float
    step: float
    cut_at_zero: bool
    initial: NDArray

    @property
    def width(self) -> float:
        """The distance between points."""
        return self.points[1] - self.points[0]


def _moments(values: NDArray, counts: NDArray) -> tuple[float, float]:
    """The mean and sd of the known values in a table that has a row for each record."""
    known = np.isfinite(values)
    weights = np.broadcast_to(counts[:, None], values.shape)[known]
    mean = np.average(values[known], weights=weights)
    variance = np.average((values[known] - mean) ** 2, weights=weights)
    return mean, np.sqrt(variance)


def covariate_grid(
    data: Histories, name: str, interval: float, n_points: int | None, fineness: int, legacy: bool
) -> CovariateGrid:
    """A grid that reaches three typical changes beyond the measurements.

    Unless `n_points` is given, its points are a little closer than the sd of a change over the shortest gap.
    With `legacy` it is the grid of a fit saved in format 1.
    """
    z = data.measurements[name]
    steps = np.diff(z, axis=1) / np.sqrt(data.intervals)
    if np.isfinite(steps).sum() < 3 or not np.nanstd(steps):
        raise ModelError(f"{name} needs to change between at least 3 pairs of captures on successive occasions.")
    counts = np.ones(len(z)) if legacy else data.counts + 1e-9  # a plan has no animals
    mean, sd = _moments(z, counts)
    _, step = _moments(steps, counts)
    typical_change = step if legacy else step * np.sqrt(interval)

    smallest = np.nanmin(z)
    low = smallest - 3 * typical_change
    high = np.nanmax(z) + 3 * typical_change
    cut_at_zero = not legacy and low < 0 <= smallest
    if cut_at_zero:
        low = 0.0
    if legacy and smallest > 0:
        low = max(low, smallest / 100)

    if not n_points:
        finest_change = step * np.sqrt(data.intervals.min())
        n_points = int(np.clip(1.3 * (high - low) / finest_change, 20, 100))
    n_points = refined(n_points, fineness, 2)
    middles_of_cells = (np.arange(n_points) + 0.5) * high / n_points
    points = middles_of_cells if cut_at_zero else np.linspace(low, high, n_points)

    at_first = z[np.arange(len(z)), data.first]
    if np.isfinite(at_first).any():
        first_mean, first_sd = _moments(at_first[:, None], counts)
    else:
        first_mean, first_sd = mean, sd
    initial = np.exp(-0.5 * ((points - first_mean) / max(first_sd, typical_change)) ** 2)
    return CovariateGrid(points, mean, sd, step, cut_at_zero, initial)
