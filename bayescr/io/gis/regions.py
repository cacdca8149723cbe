"""A region in which to count animals, on the plane of the survey."""

from typing import TYPE_CHECKING

from bayescr.encounters.mask import Polygons
from bayescr.encounters.spatial import Survey
from bayescr.errors import DataError
from bayescr.io.gis.geojson import Region, geojson_shapes
from bayescr.io.gis.matching import is_by
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.polygons import Shapes, place_polygons
from bayescr.io.gis.sources import open_map
from bayescr.io.gis.systems import DEGREES, UNITS, as_system, described, metres_in_unit
from bayescr.io.options import GivenCRS

if TYPE_CHECKING:
    from pyproj import CRS

_NO_SYSTEM = "but the traps name no system. Read them again with crs=, and fit again."


def _shapes(source: Region, layer: str | None, notes: list[str]) -> Shapes:
    opened = open_map(source, "the region", layer, notes) or geojson_shapes(source, notes)
    if not isinstance(opened, Shapes):
        raise DataError("A region must be polygons, and not points or a raster.")
    return opened


def _scaled(shapes: Shapes, units: str | None, notes: list[str], traps_units: str | None) -> Polygons:
    """Polygons in metres, for traps that have no system."""
    name, system = shapes.name, shapes.system
    scale = UNITS[units or "m"]
    if system is not None:
        if system.is_geographic:
            raise DataError(f"{name} is in degrees, {_NO_SYSTEM}")
        own_scale = metres_in_unit(system, traps_units or units)
        unit = f" Its unit is the {system.axis_info[0].unit_name}." if own_scale != scale else ""
        notes.append(
            f"The traps name no system, and were taken to be in that of {name}, {described(system)}.{unit} "
            "If they are not, read them with crs=."
        )
        scale = own_scale
    elif units is None and traps_units not in (None, "m"):
        notes.append(
            f"The traps were read in {traps_units}, but {name} is taken to be in metres. "
            f"Give units={traps_units!r} or units='m'."
        )
    return [[ring * scale for ring in rings] for rings in shapes.polygons]


def read_polygons(source: Region, units: str | None, notes: list[str], traps_units: str | None = None) -> Polygons:
    """Polygons in metres, from a GIS file, GeoJSON or a list of corners, in `units` unless they name a projection."""
    return _scaled(_shapes(source, None, notes), units, notes, traps_units)


def _unnamed_system(shapes: Shapes, survey: Survey, plane: Plane) -> "CRS | None":
    """The system of a region that names none: the traps' as given, or degrees. None means the survey's metres."""
    extent = shapes.extent
    if is_by(survey.xy, extent.points) and not (extent.could_be_degrees and survey.given_crs):
        return None
    for system in (plane.given, as_system(DEGREES)):
        is_possible = system is not None and (system.is_projected or extent.could_be_degrees)
        if is_possible and is_by(survey.xy, plane.from_system(extent.points, system)):
            return system
    return None


def read_region(
    source: Region, survey: Survey, units: str | None, crs: "GivenCRS | None", layer: str | None, notes: list[str]
) -> Polygons:
    """A region on the plane of `survey.xy`. `crs` is its own system, if it names none."""
    shapes = _shapes(source, layer, notes)
    if crs is not None:
        shapes = Shapes(shapes.name, shapes.polygons, as_system(crs))
    if survey.crs is None:
        polygons = _scaled(shapes, units, notes, survey.units)
        extent = shapes.extent
        if extent.could_be_degrees and shapes.system is None and units is None and not is_by(survey.xy, extent.points):
            notes.append(f"{shapes.name} may be in degrees, {_NO_SYSTEM}")
        return polygons

    plane = Plane.of(survey)
    system = shapes.system
    if system is None and units is None:
        system = _unnamed_system(shapes, survey, plane)
    if system is None:
        return _scaled(shapes, units, notes, survey.units)
    if units is not None and (system.is_geographic or metres_in_unit(system, units) != UNITS[units]):
        notes.append(f"units={units!r} was not used, as {shapes.name} is in {described(system)}.")
    return place_polygons(shapes.polygons, system, plane, survey.xy)
