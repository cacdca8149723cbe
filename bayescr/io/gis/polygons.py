"""Put polygons on a survey's plane."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.mask import Polygons, inside
from bayescr.io.gis.matching import Extent, width_of
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.systems import is_same, metres_in_unit, middle_of

if TYPE_CHECKING:
    from pyproj import CRS

REACH = 500_000.0  # metres beyond the traps, past which a polygon in another system is cut off
METRES_IN_DEGREE = 111_000.0


@dataclass(frozen=True, eq=False)
class Shapes:
    """Polygons as they were written, and any system that they name."""

    name: str
    polygons: Polygons
    system: "CRS | None"

    @property
    def extent(self) -> Extent:
        """The corners of their outlines."""
        return Extent(self.name, np.vstack([rings[0] for rings in self.polygons]), self.system)


def _surroundings(traps: NDArray, system: "CRS") -> tuple[NDArray, NDArray]:
    """The middle of traps that are in a system, and how far a box about them runs in x and in y."""
    if system.is_projected:
        return traps.mean(axis=0), np.full(2, width_of(traps) + REACH / metres_in_unit(system, None))
    longitude, latitude = middle_of(traps)
    across = np.abs((traps[:, 0] - longitude + 180) % 360 - 180).max()
    north = np.ptp(traps[:, 1]) + REACH / METRES_IN_DEGREE
    east = across + north / np.cos(np.radians(latitude))
    reaches_a_pole = abs(latitude) + north >= 90
    return np.array([longitude, latitude]), np.array([720 if reaches_a_pole else east, north])


def _unbroken(ring: NDArray, longitude: float) -> NDArray:
    """A closed ring in degrees, with no jump at the date line, on the same turn of the globe as a longitude."""
    steps = np.diff(ring[:, 0])
    jumps = (np.abs(steps) > 180) & (np.abs(steps) < 360)
    turns = np.append(0, np.cumsum(-np.sign(steps) * jumps))
    ring = np.column_stack([ring[:, 0] + 360 * turns, ring[:, 1]])
    if turns[-1]:  # it goes round a pole
        pole = 90 * np.sign(ring[0, 1])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
    middle = (ring[:, 0].min() + ring[:, 0].max()) / 2
    return ring + [360 * np.round((longitude - middle) / 360), 0]


def _with_short_sides(ring: NDArray, longest: float) -> NDArray:
    """A ring with more corners, since a straight side in one system is a curve in another."""
    n_pieces = np.ceil(np.hypot(*np.diff(ring, axis=0).T) / longest).clip(1, 2000).astype(int)
    position = np.append(0, np.cumsum(n_pieces))
    wanted = np.arange(position[-1] + 1)
    return np.column_stack([np.interp(wanted, position, values) for values in ring.T])


def _near_the_traps(polygons: Polygons, system: "CRS", traps: NDArray) -> Polygons:
    """Polygons that are ready to be transformed: cut off far from the traps, and with short sides."""
    middle, half = _surroundings(traps, system)
    low, high = middle - half, middle + half
    kept = []
    for polygon in polygons:
        rings = [np.vstack([ring, ring[:1]]) if np.any(ring[0] != ring[-1]) else ring for ring in polygon]
        turns = [0]
        if system.is_geographic:
            rings = [_unbroken(ring, middle[0]) for ring in rings]
            if half[0] < 180:
                turns = [0, -360, 360]  # a polygon round the whole world comes back from the other side
        for turn in turns:
            turned = [ring + [turn, 0] for ring in rings]
            if np.all((turned[0].max(axis=0) > low) & (turned[0].min(axis=0) < high)):
                kept.append([_with_short_sides(ring, half[1] / 250).clip(low, high) for ring in turned])
    return kept


def place_polygons(polygons: Polygons, system: "CRS | None", plane: Plane, traps: NDArray) -> Polygons:
    """Polygons in metres. They are in `system`, or else written as the traps were."""
    if system is not None and plane.system is not None and not is_same(system, plane.system):
        traps_there = plane.to_system(traps, system)
        polygons = _near_the_traps(polygons, system, traps_there) if np.isfinite(traps_there).all() else []
    if not polygons:
        return []
    rings = [ring for polygon in polygons for ring in polygon]
    corners = plane.from_system(np.vstack(rings), system)  # all at once, as each transformation is slow to start
    placed = iter(np.split(corners, np.cumsum([len(ring) for ring in rings])))
    on_the_plane = [[next(placed) for _ in polygon] for polygon in polygons]
    return [polygon for polygon in on_the_plane if all(np.isfinite(ring).all() for ring in polygon)]


def gap_to_polygons(traps: NDArray, polygons: Polygons) -> float:
    """The distance from the polygons to the nearest trap."""
    if not polygons:
        return np.inf
    if inside(traps, polygons).any():
        return 0.0
    rings = [ring for polygon in polygons for ring in polygon]
    starts = np.vstack(rings)
    sides = np.vstack([np.roll(ring, -1, axis=0) for ring in rings]) - starts
    squared_lengths = np.maximum(np.sum(sides**2, axis=1), 1e-12)
    gap = np.inf
    for trap in traps:
        along = (np.sum((trap - starts) * sides, axis=1) / squared_lengths).clip(0, 1)
        gap = min(gap, np.hypot(*(starts + along[:, None] * sides - trap).T).min())
    return float(gap)
