"""Which system the traps were given in, and on which plane their distances are true."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.mask import neighbour_spacing
from bayescr.errors import DataError
from bayescr.io.gis import systems
from bayescr.io.gis.plane import Plane, in_own_units, is_latitude_first
from bayescr.io.gis.systems import DEGREES, TRUE_ENOUGH, UNITS, as_system, described

if TYPE_CHECKING:
    from pyproj import CRS

TOO_WIDE = 0.01  # the error in distances past which one plane will not do


@dataclass(frozen=True, eq=False)
class Places:
    """Coordinates as they were written, whether they are headed longitude and latitude, and any system they name."""

    xy: NDArray
    source: str
    called_degrees: bool = False
    system: "CRS | None" = None

    def at(self, row: int | np.integer) -> str:
        """One place, for a message."""
        return f"({self.xy[row, 0]:.8g}, {self.xy[row, 1]:.8g})"

    @property
    def are_degrees(self) -> bool:
        """Whether the headings say degrees and the numbers agree, apart from any slips."""
        if not self.called_degrees:
            return False
        possible = systems.could_be_degrees(self.xy)
        mostly = possible.mean() >= 0.5 or is_latitude_first(self.xy)
        return bool(possible.all() or (mostly and not neighbour_spacing(self.xy) >= 0.5))


def _is_a_plot_grid(xy: NDArray) -> bool:
    """Whether places are round numbers that start at 0, 0 or span a continent, as a plot's metres do."""
    if len(xy) < 3 or np.any(xy % 0.5) or not neighbour_spacing(xy) >= 0.5:
        return False
    from_the_origin = np.sort(np.hypot(*xy.T))
    starts_at_zero = from_the_origin[0] == 0 and from_the_origin[1] <= 2 * neighbour_spacing(xy)
    return bool(starts_at_zero or np.ptp(xy[:, 1]) > 30)


def _refuse_what_looks_like_degrees(places: Places) -> None:
    xy = places.xy
    small = np.all(np.abs(xy) <= [360, 180]) and neighbour_spacing(xy) < 0.5
    far_from_origin = np.abs(xy).max() > 3 * np.ptp(xy, axis=0).max()
    if small and (places.called_degrees or far_from_origin):
        raise DataError(
            f"The coordinates in {places.source} look like degrees of longitude and latitude {places.at(0)}. "
            'If they are, give crs="EPSG:4326". If they are distances after all, say so with units="m" or "km".'
        )


def _check_degrees(places: Places, notes: list[str]) -> None:
    if is_latitude_first(places.xy):
        notes.append(f"In {places.source}, latitude and longitude were exchanged, as {places.at(0)} is nowhere.")
        return
    impossible = ~systems.could_be_degrees(places.xy)
    if impossible.any():
        raise DataError(
            f"{places.source}: {places.at(impossible.argmax())} is not a longitude and a latitude. Correct it. "
            "If the places are not in degrees, give their own crs=, or units=."
        )
    at_zero = ~places.xy.any(axis=1)
    if at_zero.any() and not at_zero.all() and np.abs(places.xy[~at_zero]).max(axis=1).min() > 1:
        raise DataError(
            f"{places.source} has a detector at longitude 0 and latitude 0, far from the rest. Give its real place. "
            'If the places are distances and not degrees, say so with units="m".'
        )


def _check_units(places: Places, system: "CRS", units: str | None) -> None:
    """Refuse units= that a system cannot have. Kilometres may stand for its metres, if that puts the traps in it."""
    if units is None:
        return
    if system.is_projected:
        metres = systems.metres_in_unit(system, units)
        if metres == UNITS[units]:
            return
        if units == "km" and metres == 1:
            longitude, latitude = systems.in_degrees(places.xy * 1000, system)[0]
            if np.abs(places.xy).max() < 25_000 and systems.is_meant_for(system, longitude, latitude):
                return
    raise DataError(
        f"units={units!r} contradicts the crs of {places.source}, {described(system)}, whose unit is the "
        f"{system.axis_info[0].unit_name}. Leave out units=, or give the right crs=."
    )


def given_system(places: Places, crs: "CRS | None", units: str | None, notes: list[str]) -> "CRS | None":
    """The system that a layout is written in, from the table itself, its headings and crs=."""
    system = places.system or crs
    if places.system is not None and crs is not None and not systems.is_same(places.system, crs):
        notes.append(f"{places.source} names its own system, {described(places.system)}, and was read in that.")
    if places.system is None and places.are_degrees:
        if crs is not None and crs.is_projected:
            _check_degrees(places, notes)
            return as_system(DEGREES)
        if crs is None and units is None and _is_a_plot_grid(places.xy):
            notes.append(
                f"{places.source} is headed as degrees, but looks like a grid and was read in metres. "
                'If it is in degrees, give crs="EPSG:4326".'
            )
        elif crs is None and units is None:
            notes.append(
                f"{places.source} was read as degrees on WGS 84. For another datum give crs=, "
                "and if they are distances, units=."
            )
            system = as_system(DEGREES)
        elif crs is None:
            notes.append(f"{places.source} is headed as degrees, but was read in {units}. If wrongly, omit units=.")

    if system is not None:
        _check_units(places, system, units)
    if system is not None and system.is_geographic:
        _check_degrees(places, notes)
    elif units is None and places.system is None:
        _refuse_what_looks_like_degrees(places)
    return system


def _on_the_globe(places: Places, system: "CRS", units: str | None, notes: list[str]) -> NDArray:
    """A layout in degrees."""
    degrees = systems.in_degrees(in_own_units(places.xy, system, units), system)
    nowhere = ~np.isfinite(degrees).all(axis=1)
    if nowhere.any():
        raise DataError(
            f"{places.source}: {places.at(nowhere.argmax())} is not a place in {described(system)}. "
            "Correct it, or give the right crs=."
        )
    if system.is_projected and not systems.is_meant_for(system, *systems.middle_of(degrees)):
        notes.append(f"{places.source} lies outside the area for which {described(system)} is meant. Check crs=.")
    return degrees


def _true_system(degrees: NDArray, preferred: "CRS", notes: list[str]) -> "CRS":
    """The preferred system if its distances are true, or else a local one."""
    if preferred.is_projected:
        error = systems.distortion(preferred, degrees)
        if error <= TRUE_ENOUGH:
            return preferred
        notes.append(f"Here {described(preferred)} is out by up to {error:.1%} in distances, so it was not kept.")
    return systems.local_system(degrees)


def _plane(places: Places, degrees: NDArray, given: Plane, system: "CRS", notes: list[str]) -> Plane:
    """One layout's plane, with a note of what is done to its coordinates."""
    assert given.given is not None
    error = systems.distortion(system, degrees)
    longitude, latitude = systems.middle_of(degrees)
    if error > 2 * TOO_WIDE:
        furthest = np.abs(degrees - np.median(degrees, axis=0)).sum(axis=1).argmax()
        raise DataError(
            f"The detectors in {places.source} are too far apart for one flat map. Check {places.at(furthest)}, or "
            'give each site its own session and traps. If they are distances and not degrees, give units="m".'
        )
    if not systems.is_same(given.given, system):
        notes.append(
            f"{places.source}, at longitude {longitude:.2f} and latitude {latitude:.2f}, was projected to "
            f"{described(system)}, where distances are true to {max(error, 0.0001):.2%}."
        )
    elif given.units is None and systems.metres_in_unit(system, None) != 1:
        notes.append(f"The unit of {places.source} is the {system.axis_info[0].unit_name}, converted to metres.")
    return Plane(system, given.given, given.units)


def choose_planes(
    layouts: Sequence[Places], as_given: Sequence[Plane], crs: "CRS | None", notes: list[str]
) -> list[Plane]:
    """Each layout's plane, from its given system and units. They share a system, unless they are very far apart."""
    known = {i: plane.given for i, plane in enumerate(as_given) if plane.given is not None}
    if not known:
        return list(as_given)
    if len(known) < len(layouts):
        unknown = next(places for i, places in enumerate(layouts) if i not in known)
        if any(system.is_geographic for system in known.values()):
            raise DataError(
                f"Some traps are in degrees, but {unknown.source} is not, and names no system. Give its system as crs=."
            )
        notes.append(f"{unknown.source} names no system, though other sessions have one. If it has one, give crs=.")

    degrees = {i: _on_the_globe(layouts[i], system, as_given[i].units, notes) for i, system in known.items()}
    everywhere = np.unique(np.vstack(list(degrees.values())), axis=0)
    shared = _true_system(everywhere, crs or next(iter(known.values())), notes)
    too_wide = systems.distortion(shared, everywhere) > TOO_WIDE
    if too_wide and len(known) > 1:
        notes.append("The sessions are too far apart for one flat map, so each has its own.")
    planes = list(as_given)
    for i in known:
        system = systems.local_system(degrees[i]) if too_wide else shared
        planes[i] = _plane(layouts[i], degrees[i], as_given[i], system, notes)
    return planes
