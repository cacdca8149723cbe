"""The plots or lines that were searched, as straight edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

# One plot or line, which may be in parts. A part is a plot's outer ring and then its holes, or a line's one path.
Outline: TypeAlias = Sequence[Sequence[NDArray]]


def cross(first: NDArray, second: NDArray) -> NDArray:
    """The cross product of vectors on a plane. It is positive where the second turns left from the first."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def without_repeats(path: NDArray, is_ring: bool) -> NDArray:
    """A path with no corner twice in a row. A ring ends where it began."""
    if is_ring:
        path = np.vstack([path, path[:1]])
    return path[np.append(True, np.diff(path, axis=0).any(1))]


def ring_area(ring: NDArray) -> float:
    """The area within a closed ring, which is negative if the ring runs clockwise."""
    return float(cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() / 2)


@dataclass(frozen=True, eq=False)
class Searched:
    """Each edge's start and end in metres, and the detector that is its `owner`. A plot is left of its edges."""

    starts: NDArray
    ends: NDArray
    owner: NDArray
    is_area: bool

    @classmethod
    def of(cls, outlines: Sequence[Outline], is_area: bool) -> Self:
        """From the corners of each detector, in either direction."""
        paths, owners = [], []
        for detector, outline in enumerate(outlines):
            for part in outline:
                for position, corners in enumerate(part):
                    path = without_repeats(corners, is_area)
                    is_backwards = is_area and (ring_area(path) > 0) != (position == 0)
                    paths.append(path[::-1] if is_backwards else path)
                    owners.append(np.full(len(path) - 1, detector))
        starts, ends = np.vstack([path[:-1] for path in paths]), np.vstack([path[1:] for path in paths])
        return cls(starts, ends, np.concatenate(owners), is_area)

    @classmethod
    def joined(cls, detectors: Sequence["Searched"]) -> Self:
        """Single detectors, as one layout."""
        owner = np.repeat(np.arange(len(detectors)), [len(own.owner) for own in detectors])
        starts, ends = np.vstack([own.starts for own in detectors]), np.vstack([own.ends for own in detectors])
        return cls(starts, ends, owner, detectors[0].is_area)

    def __len__(self) -> int:
        return int(self.owner.max()) + 1

    @cached_property
    def detectors(self) -> list["Searched"]:
        """Each plot or line alone."""
        edges = [np.flatnonzero(self.owner == detector) for detector in range(len(self))]
        return [Searched(self.starts[own], self.ends[own], np.zeros(len(own), int), self.is_area) for own in edges]

    @property
    def corners(self) -> NDArray:
        """The ends of every edge."""
        return np.vstack([self.starts, self.ends])

    @property
    def lengths(self) -> NDArray:
        """The length of each edge."""
        return np.linalg.norm(self.ends - self.starts, axis=1)

    @property
    def sizes(self) -> NDArray:
        """Each plot's area in square metres, or each line's length."""
        if not self.is_area:
            return np.bincount(self.owner, self.lengths)
        return np.bincount(self.owner, cross(self.starts - self.starts[0], self.ends - self.starts[0]) / 2)

    @property
    def middles(self) -> NDArray:
        """The mean place along each detector's edges."""
        return np.array(
            [np.average((own.starts + own.ends) / 2, axis=0, weights=own.lengths) for own in self.detectors]
        )

    def contains(self, points: NDArray) -> NDArray:
        """Whether each point is in a plot."""
        return self.turns(points) > 0

    def turns(self, points: NDArray) -> NDArray:
        """How many times the edges wind around each point, which is once within a plot."""
        turns = np.zeros(len(points), int)
        for start, end in zip(self.starts, self.ends) if self.is_area else ():
            side = cross(end - start, points - start)
            above_start, above_end = points[:, 1] >= start[1], points[:, 1] >= end[1]
            turns += above_start & ~above_end & (side > 0)
            turns -= above_end & ~above_start & (side < 0)
        return turns

    def nearest_on_edges(self, points: NDArray) -> NDArray:
        """The nearest place on an edge to each point."""
        nearest, least = points.astype(float), np.full(len(points), np.inf)
        for start, step in zip(self.starts, self.ends - self.starts):
            foot = start + ((points - start) @ step / (step @ step)).clip(0, 1)[:, None] * step
            distance = np.hypot(*(foot - points).T)
            is_nearer = distance < least
            nearest[is_nearer], least[is_nearer] = foot[is_nearer], distance[is_nearer]
        return nearest

    def nearest(self, points: NDArray) -> NDArray:
        """The nearest place that was searched. For a point in a plot, that is the point itself."""
        return np.where(self.contains(points)[:, None], points, self.nearest_on_edges(points))

    def tobytes(self) -> bytes:
        """Equal for equal layouts."""
        return self.corners.tobytes() + self.owner.tobytes()
