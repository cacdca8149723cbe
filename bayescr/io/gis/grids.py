"""Put a grid of cells on a survey's plane, so that they all have the same, true area."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.mask import HECTARE, neighbour_spacing
from bayescr.errors import DataError
from bayescr.io.gis.plane import Plane
from bayescr.limits import check_limit

if TYPE_CHECKING:
    from pyproj import CRS

EQUAL = 0.01  # the most by which a cell's area may differ from the mean


@dataclass(frozen=True, eq=False)
class Grid:
    """The centres of cells as they were written, and, as rows of `steps`, the two sides of a cell."""

    name: str
    centres: NDArray
    steps: NDArray
    system: "CRS | None"


@dataclass(frozen=True, eq=False)
class PlacedCells:
    """Centres in metres, the area of each cell in hectares, and which cell of the grid each comes from."""

    points: NDArray
    cell_area: float
    origins: NDArray


def _step(values: NDArray) -> float:
    """The step between evenly spaced values, some of which may be absent. NaN if they are not so."""
    gaps = np.diff(np.unique(values.round(9)))
    if not len(gaps):
        return np.nan
    n_steps = gaps / np.median(gaps)
    is_even = n_steps.min() > 0.5 and np.abs(n_steps - n_steps.round()).max() < 0.2
    return float(gaps.sum() / n_steps.round().sum()) if is_even else np.nan


def steps_of(centres: NDArray) -> NDArray | None:
    """The sides of the cells, if these centres lie in rows and columns along x and y."""
    steps = np.array([_step(centres[:, 0]), _step(centres[:, 1])])
    if np.isnan(steps).any() or abs(neighbour_spacing(centres / steps) - 1) > 0.2:
        return None
    return np.diag(steps)


def _sides(grid: Grid, plane: Plane) -> NDArray:
    """The two sides of each cell, in metres."""
    sides = []
    for step in grid.steps:
        start = plane.from_system(grid.centres - step / 2, grid.system)
        end = plane.from_system(grid.centres + step / 2, grid.system)
        with np.errstate(invalid="ignore"):
            sides.append(end - start)
    return np.stack(sides, axis=1)


def _resampled(grid: Grid, plane: Plane, points: NDArray, margin: float, area: float) -> PlacedCells:
    """Square cells, each of which takes after the cell of the grid in which its centre lies."""
    side = np.sqrt(area)
    low = points.min(axis=0) - margin
    high = points.max(axis=0) + margin
    check_limit("mask cells", np.prod((high - low) / side) / 10, f"Give larger cells in {grid.name}.")
    x, y = np.meshgrid(np.arange(low[0], high[0], side), np.arange(low[1], high[1], side))
    squares = np.column_stack([x.ravel(), y.ravel()])
    written = plane.to_system(squares, grid.system)
    known = np.isfinite(written).all(axis=1)
    squares, written = squares[known], written[known]
    if grid.system is not None and grid.system.is_geographic:
        west = grid.centres[:, 0].min() - np.abs(grid.steps[:, 0]).sum()
        written[:, 0] = west + (written[:, 0] - west) % 360

    in_steps = np.linalg.inv(grid.steps)
    distance, nearest = KDTree(grid.centres @ in_steps).query(written @ in_steps, p=np.inf, distance_upper_bound=0.501)
    within = np.isfinite(distance)
    return PlacedCells(squares[within], area / HECTARE, nearest[within])


def place_grid(grid: Grid, plane: Plane, notes: list[str]) -> PlacedCells:
    """The grid's own cells if their areas are equal, with long ones cut up. Otherwise, a new grid of squares."""
    points = plane.from_system(grid.centres, grid.system)
    sides = _sides(grid, plane)
    if not (np.isfinite(points).all() and np.isfinite(sides).all()):
        raise DataError(f"{grid.name} reaches too far from the traps to be projected. Check crs= and habitat_crs=.")
    areas = np.abs(np.linalg.det(sides))
    lengths = np.linalg.norm(sides, axis=2)
    area = float(areas.mean())
    if not area > 0:
        raise DataError(f"The cells of {grid.name} have no area. Export it again.")
    if np.abs(areas / area - 1).max() > EQUAL:
        notes.append(f"The cells of {grid.name} differ in area on the ground, so it was resampled to equal squares.")
        return _resampled(grid, plane, points, float(lengths.max()), area)

    mean_lengths = lengths.mean(axis=0)
    longer = mean_lengths.argmax()
    n_pieces = int(mean_lengths.max() / mean_lengths.min() + 1e-6)
    if n_pieces > 1:
        check_limit("mask cells", n_pieces * len(points), "Give a larger cell_area=.")
        notes.append(f"The cells of {grid.name} are long and narrow, so each was cut in {n_pieces}.")
        shifts = (np.arange(n_pieces) + 0.5) / n_pieces - 0.5
        points = (points[:, None] + shifts[:, None] * sides[:, None, longer]).reshape(-1, 2)
    return PlacedCells(points, area / n_pieces / HECTARE, np.repeat(np.arange(len(areas)), n_pieces))
