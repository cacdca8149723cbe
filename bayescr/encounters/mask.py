"""The habitat: a set of equal cells in which activity centres may lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.limits import check_limit

HECTARE = 10_000.0
Polygons = Sequence[Sequence[NDArray]]  # each polygon is an outer ring and its holes


def neighbour_spacing(points: NDArray) -> float:
    """The median distance from a point to the nearest other one."""
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1])) if len(points) > 1 else np.nan


def inside(points: NDArray, polygons: Polygons) -> NDArray:
    """Whether each point is in any of the polygons."""
    from matplotlib.path import Path

    within = [[Path(ring).contains_points(points) for ring in rings] for rings in polygons]
    return np.any([rings[0] & ~np.any(rings[1:], axis=0) for rings in within], axis=0)


def _grid(origin: NDArray, axes: NDArray, low: NDArray, high: NDArray, spacing: float) -> NDArray:
    check_limit("mask cells", np.prod((high - low) / spacing + 2) / 20, "Give a wider spacing= or a smaller buffer=.")
    u, v = (np.arange(np.floor(a / spacing), np.ceil(b / spacing)) + 0.5 for a, b in zip(low, high))
    return origin + spacing * np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2) @ axes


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

    def near(self, traps: NDArray, buffer: float) -> "Mask":
        """The cells within a buffer of any trap."""
        return self.take(KDTree(traps).query(self.points)[0] <= buffer * (1 + 1e-7))

    def corners(self) -> NDArray:
        """The four corners of each cell, on a grid that may be rotated."""
        distance, nearest = (found[:, 1] for found in KDTree(self.points).query(self.points, 2))
        cell = np.argmax(distance <= 1.01 * distance.min())  # one that shares a side with its neighbour
        step = self.points[nearest[cell] % len(self.points)] - self.points[cell]
        u = step / np.hypot(*step) if step.any() else np.array([1.0, 0])
        return self.points[:, None] + self.spacing / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ [
            u,
            [-u[1], u[0]],
        ]

    @classmethod
    def around(cls, traps: NDArray, buffer: float, spacing: float, polygons: Polygons = ()) -> "Mask":
        """Cells within a buffer of the traps, and inside the polygons if there are any.

        The grid is centred on the traps and aligned with the first two, so it moves and turns with them.
        """
        origin, steps = traps.mean(0), traps[np.any(traps != traps[0], axis=1)] - traps[0]
        u = steps[0] / np.hypot(*steps[0]) if len(steps) else np.array([1.0, 0])
        axes = np.array([u, [-u[1], u[0]]])
        extent = (traps - origin) @ axes.T
        points = _grid(origin, axes, extent.min(0) - buffer, extent.max(0) + buffer, spacing)
        points = points[KDTree(traps).query(points)[0] <= buffer * (1 + 1e-7)]
        points = points[inside(points, polygons)] if len(polygons) else points
        return cls(points, spacing**2 / HECTARE, pd.DataFrame(index=range(len(points))))
