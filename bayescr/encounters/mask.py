"""The habitat: a set of equal cells in which activity centres may lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.searched import Searched
from bayescr.limits import check_limit

HECTARE = 10_000.0
Polygons = Sequence[Sequence[NDArray]]  # each polygon is an outer ring and its holes


def neighbour_spacing(points: NDArray) -> float:
    """The median distance from a point to the nearest other one."""
    points = np.unique(points, axis=0)
    if len(points) < 2:
        return np.nan
    distances, _ = KDTree(points).query(points, 2)  # the nearest is the point itself
    return float(np.median(distances[:, 1]))


def inside(points: NDArray, polygons: Polygons) -> NDArray:
    """Whether each point is in any of the polygons."""
    from matplotlib.path import Path  # noqa: PLC0415 (slow to import)

    in_any = np.zeros(len(points), bool)
    for outline, *holes in polygons:
        within = Path(outline).contains_points(points)
        for hole in holes:
            within &= ~Path(hole).contains_points(points)
        in_any |= within
    return in_any


def distance_to(points: NDArray, traps: NDArray | Searched) -> NDArray:
    """From each point to the nearest trap, or to the nearest place that was searched."""
    if isinstance(traps, Searched):
        fix = "Simplify the plots or lines, or use larger cells."
        check_limit("edges times mask cells", len(traps.owner) * len(points) / 4, fix)
        return np.hypot(*(traps.nearest(points) - points).T)
    distances, _ = KDTree(traps).query(points)
    return distances


def _within_buffer(points: NDArray, traps: NDArray | Searched, buffer: float) -> NDArray:
    return distance_to(points, traps) <= buffer * (1 + 1e-7)


def _axes_along(step: NDArray) -> NDArray:
    """Two unit vectors at right angles, with the first along a step. A step of no length gives x and y."""
    along = step / np.hypot(*step) if step.any() else np.array([1.0, 0])
    return np.array([along, [-along[1], along[0]]])


def _grid(origin: NDArray, axes: NDArray, low: NDArray, high: NDArray, spacing: float) -> NDArray:
    """The centres of the cells that cover the range from `low` to `high` on each axis."""
    check_limit("mask cells", np.prod((high - low) / spacing + 2) / 20, "Give a wider spacing= or a smaller buffer=.")
    first = np.floor(low / spacing)
    last = np.ceil(high / spacing)
    along = np.arange(first[0], last[0]) + 0.5
    across = np.arange(first[1], last[1]) + 0.5
    centres = np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)
    return origin + spacing * centres @ axes


@dataclass(frozen=True, eq=False)
class Mask:
    """Cell centres in metres, the area of one cell in hectares, and covariates by cell."""

    points: NDArray
    cell_area: float
    covariates: pd.DataFrame

    def __post_init__(self) -> None:
        check_limit("mask cells", len(self.points), "Use larger cells, or a smaller buffer.")

    @property
    def spacing(self) -> float:
        """The side of a cell, in metres."""
        return float(np.sqrt(self.cell_area * HECTARE))

    @property
    def area(self) -> float:
        """The area in hectares."""
        return len(self.points) * self.cell_area

    def take(self, cells: NDArray) -> "Mask":
        """The chosen cells."""
        return Mask(self.points[cells], self.cell_area, self.covariates[cells].reset_index(drop=True))

    def near(self, traps: NDArray | Searched, buffer: float) -> "Mask":
        """The cells within a buffer of any trap."""
        return self.take(_within_buffer(self.points, traps, buffer))

    @property
    def axes(self) -> NDArray:
        """Unit vectors along the two sides of a cell, on a grid that may be rotated."""
        distances, neighbours = KDTree(self.points).query(self.points, 2)  # the nearest is the cell itself
        distance = distances[:, 1]
        cell = np.argmax(distance <= 1.01 * distance.min())  # one that shares a side with its neighbour
        neighbour = neighbours[cell, 1] if len(self.points) > 1 else cell
        return _axes_along(self.points[neighbour] - self.points[cell])

    def corners(self) -> NDArray:
        """The four corners of each cell."""
        square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        return self.points[:, None] + self.spacing / 2 * square @ self.axes

    @classmethod
    def around(cls, traps: NDArray | Searched, buffer: float, spacing: float, polygons: Polygons = ()) -> "Mask":
        """Cells within a buffer of the traps, and inside the polygons if there are any.

        The grid is centred on the traps and aligned with the first two, so it moves and turns with them.
        """
        places = traps.corners if isinstance(traps, Searched) else traps
        origin = places.mean(0)
        steps = places[np.any(places != places[0], axis=1)] - places[0]
        axes = _axes_along(steps[0] if len(steps) else np.zeros(2))
        extent = (places - origin) @ axes.T
        points = _grid(origin, axes, extent.min(0) - buffer, extent.max(0) + buffer, spacing)
        points = points[_within_buffer(points, traps, buffer)]
        if len(polygons):
            points = points[inside(points, polygons)]
        return cls(points, spacing**2 / HECTARE, pd.DataFrame(index=range(len(points))))
