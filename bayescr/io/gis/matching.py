"""Match a habitat's coordinates to the traps', when one of the two names no system."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.mask import neighbour_spacing
from bayescr.errors import DataError
from bayescr.io.gis import systems
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.systems import DEGREES, UNITS, as_system, described
from bayescr.io.gis.traps import Places

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True, eq=False)
class Extent:
    """What is known of a habitat before it is placed: points that span it, as written, and any system it names."""

    name: str
    points: NDArray
    system: "CRS | None"

    @property
    def could_be_degrees(self) -> bool:
        """Whether all of it is within the range of longitude and latitude."""
        return bool(systems.could_be_degrees(self.points).all())


def width_of(points: NDArray) -> float:
    """The diagonal of the box around some points."""
    return float(np.hypot(*np.ptp(points, axis=0)))


def is_by(traps: NDArray, points: NDArray) -> bool:
    """Whether a trap is in the box around some points, or within a kilometre or the array's own width of it."""
    if not np.isfinite(points).all():
        return False
    outside = traps - traps.clip(points.min(axis=0), points.max(axis=0))
    return bool(np.hypot(*outside.T).min() <= max(width_of(traps), 1000))


def _advice(traps: NDArray, degrees: NDArray) -> str:
    """Ask for crs=, offering the UTM zone that would put the traps by a habitat."""
    if np.isfinite(degrees).all():
        longitude, latitude = systems.middle_of(degrees)
        fitting = []
        for shift in (0, -6, 6):
            for north in (latitude >= 0, latitude < 0):
                zone = systems.utm_zone(longitude + shift, north)
                if is_by(traps, systems.transformed(degrees, as_system(DEGREES), zone)):
                    fitting.append(zone)
        if fitting:
            zone = fitting[0]
            return f'Give the traps\' system with crs=. They would fit with crs="{zone.to_string()}" ({zone.name}).'
    return "Give the traps' system with crs=. No UTM zone puts them by the habitat."


def _is_in_degrees(habitat: Extent, traps: NDArray, units: str | None) -> bool:
    """Whether a habitat with no system must be in degrees: as distances it is far from the traps, or a speck."""
    if not habitat.could_be_degrees:
        return False
    is_a_speck = units is None and 0 < width_of(habitat.points) < min(neighbour_spacing(traps) / 2, 10)
    return is_a_speck or not is_by(traps, habitat.points * UNITS[units or "m"])


def system_from_habitat(places: Places, habitat: Extent, units: str | None, notes: list[str]) -> Plane:
    """How traps with no system are written: in their habitat's projection, if they lie by it."""
    traps = places.xy * UNITS[units or "m"]
    system = habitat.system
    if system is None:
        if _is_in_degrees(habitat, traps, units):
            raise DataError(
                f"{habitat.name} seems to be in degrees, but {places.source} is not, and names no system. "
                f"{_advice(traps, habitat.points)}"
            )
        return Plane(units=units)

    if system.is_projected:
        in_metres = habitat.points * systems.metres_in_unit(system, units)
        own_metres = systems.metres_in_unit(system, None)
        note = (
            f"{places.source} was taken to be in the system of {habitat.name}, {described(system)}, "
            "as they lie together. If it is not, give crs=."
        )
        if units is None and is_by(traps * own_metres, in_metres):
            notes.append(note)
            return Plane(given=system)
        if is_by(traps, in_metres):
            notes.append(note)
            return Plane(given=system, units=units or "m")
    problem = "is nowhere near it" if system.is_projected else "is not in degrees"
    raise DataError(
        f"{habitat.name} is in {described(system)}, but {places.source} {problem}, and names no system. "
        f"{_advice(traps, systems.in_degrees(habitat.points, system))}"
    )


def habitat_system(habitat: Extent, plane: Plane, traps: NDArray, notes: list[str]) -> "CRS | None":
    """The system that a habitat is written in. None means that it is written as the traps were."""
    if habitat.system is not None or plane.system is None or plane.given is None:
        return habitat.system
    if plane.given.is_geographic:
        system = plane.given if habitat.could_be_degrees else plane.system
    elif habitat.could_be_degrees and not is_by(traps, plane.from_given(habitat.points)):
        system = as_system(DEGREES)
    else:
        system = None
    notes.append(
        f"{habitat.name} names no system, and was taken to be in {described(system or plane.given)}. "
        "If it is not, give habitat_crs=."
    )
    return system


def check_gap(gap: float, name: str, traps: NDArray, notes: list[str]) -> None:
    """Refuse a habitat that is `gap` metres from the nearest trap if no animal could cross that, or else note it."""
    width = width_of(traps)
    fix = "Check that the habitat is for this site, and give the systems with crs= and habitat_crs=."
    if gap > max(5 * width, 20_000):
        distance = f"{gap / 1000:,.0f} km" if np.isfinite(gap) else "far"
        raise DataError(f"All of {name} is {distance} from every trap. {fix}")
    if gap > np.nan_to_num(neighbour_spacing(traps)):
        notes.append(f"No trap is in {name}, and the nearest is {gap:,.0f} m from it. {fix}")
