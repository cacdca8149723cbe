"""The plane on which a survey's places are held, in metres, and the ways onto it and off it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.spatial import Survey
from bayescr.io.gis.systems import UNITS, as_system, metres_in_unit, transformed

if TYPE_CHECKING:
    from pyproj import CRS


def is_latitude_first(xy: NDArray) -> bool:
    """Whether degrees can only be the other way round, since no latitude is past 90."""
    x, y = np.abs(xy[np.isfinite(xy).all(axis=1)]).T
    return bool(len(x) and np.all((x <= 90) & (y > 90) & (y <= 180)))


def in_own_units(xy: NDArray, system: "CRS", units: str | None) -> NDArray:
    """Places that were given in `units`, as a system itself would write them."""
    if system.is_geographic:
        return xy[:, ::-1] if is_latitude_first(xy) else xy
    return xy * (UNITS[units] / metres_in_unit(system, units)) if units else xy


@dataclass(frozen=True)
class Plane:
    """The system of the plane, the one in which the traps were given, and any units=. Each may be unknown."""

    system: "CRS | None" = None
    given: "CRS | None" = None
    units: str | None = None

    @classmethod
    def of(cls, survey: Survey) -> "Plane":
        """The plane of a survey."""
        if survey.crs is None:
            return cls(units=survey.units)
        return cls(as_system(survey.crs), as_system(survey.given_crs or survey.crs), survey.units)

    def from_given(self, xy: NDArray) -> NDArray:
        """Places that are written as the traps were, in metres."""
        if self.given is None:
            return xy * UNITS[self.units or "m"]
        return self.from_system(in_own_units(xy, self.given, self.units), self.given)

    def from_system(self, xy: NDArray, system: "CRS | None") -> NDArray:
        """Places in any system, in metres. With no system, they are written as the traps were."""
        if system is None:
            return self.from_given(xy)
        own = self.system or system
        return transformed(xy, system, own) * metres_in_unit(own, self.units)

    def to_system(self, xy: NDArray, system: "CRS | None") -> NDArray:
        """The reverse of `from_system`."""
        if system is not None:
            own = self.system or system
            return transformed(xy / metres_in_unit(own, self.units), own, system)
        if self.given is None:
            return xy / UNITS[self.units or "m"]
        places = self.to_system(xy, self.given)
        if self.units and self.given.is_projected:
            return places * metres_in_unit(self.given, self.units) / UNITS[self.units]
        return places


def in_metres(xy: NDArray, survey: Survey) -> NDArray:
    """Places that are written as a survey's traps were, on the plane of `survey.xy`. An impossible one is NaN."""
    places = Plane.of(survey).from_given(xy)
    return np.where(np.isfinite(places), places, np.nan)
