"""Write a map of density for a GIS, in the right coordinate system."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.spatial import Survey
from bayescr.errors import ModelError
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.systems import (
    DEGREES,
    as_system,
    in_degrees,
    is_meant_for,
    is_same,
    known_system,
    metres_in_unit,
    system_on_earth,
)
from bayescr.io.options import GivenCRS
from bayescr.io.text import FilePath
from bayescr.io.write import write_csv

if TYPE_CHECKING:
    from pyproj import CRS

DISTORTED = 0.02  # the error in a projection's areas that is worth a warning


def _doubts(system: "CRS", crs: GivenCRS, centre: NDArray, units: str | None) -> list[str]:
    """Signs that the traps are not in this CRS, or that it does not give true distances."""
    import pyproj  # noqa: PLC0415 (slow to import)

    doubts = []
    unit = system.axis_info[0].unit_name
    if units is None and metres_in_unit(system, units) != 1:
        doubts.append(
            f"The unit of crs={crs!r} is the {unit}, and the map was converted to it from metres. If the traps were "
            "not in metres and were read without units= (such as 'ft'), the density is wrong: read and fit them again."
        )
    if not system.is_projected:
        return doubts
    projection = pyproj.Proj(system)
    x, y = centre / metres_in_unit(system, units)
    longitude, latitude = projection(x, y, inverse=True)
    if not is_meant_for(system, longitude, latitude):
        doubts.append(f"The map lies outside the area for which crs={crs!r} is meant. Give the traps' own CRS.")
        return doubts
    scale = projection.get_factors(longitude, latitude).areal_scale
    if abs(scale - 1) > DISTORTED:
        doubts.append(
            f"Here crs={crs!r} makes areas {scale:.3g} times their true size, so the density is wrong by that factor. "
            "Project the traps to a local CRS, such as their UTM zone, and fit again."
        )
    return doubts


def map_units(crs: "GivenCRS | None", suffix: str, centre: NDArray, units: str | None) -> tuple[float, str | None]:
    """The metres in one unit of the map, and the name of its CRS. `units` are those in which the traps were read."""
    system = known_system(crs) if crs else None
    if system is not None and (system.is_geographic or system.is_geocentric or len(system.axis_info) < 2):
        raise ModelError(
            f"crs={crs!r} is not a projection: it is for degrees, or has no plane. Give the CRS that the traps are in, "
            "such as their UTM zone. For a map in degrees, first give that CRS to read_spatial, as crs=."
        )
    doubts = []
    metres = 1.0
    name = None
    if crs and system is not None:
        metres = metres_in_unit(system, units)
        doubts = _doubts(system, crs, centre, units)
        name = crs if isinstance(crs, str) and not crs.isdecimal() else system.to_string()
    elif crs:
        name = str(crs)
        doubts.append(f"crs={crs!r} is not known, so the map is in metres. Give a code such as 'EPSG:32643'.")
    elif suffix != ".csv":
        doubts.append(
            "The map is in metres but names no CRS, so a GIS will take its coordinates for degrees. "
            "Give the traps' crs=, such as 'EPSG:32643'."
        )
    elif units not in (None, "m"):
        doubts.append(f"The map is in metres, though the traps were read in {units}. Give their crs= to match them.")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)
    return metres, name


def write_map(table: pd.DataFrame, corners: NDArray, unit: str, path: FilePath, metres: float, crs: str | None) -> None:
    """Write density at points (.csv) or in cells (GeoJSON), in units of so many `metres`."""
    if Path(path).suffix.lower() == ".csv":
        write_csv(table.assign(x=table["x"] / metres, y=table["y"] / metres), path, index=False)
        return
    features = []
    for density, ring in zip(table["D"], (corners / metres).tolist()):
        cell = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        features.append({"type": "Feature", "properties": {"D": density, "unit": unit}, "geometry": cell})
    collection: dict[str, object] = {"type": "FeatureCollection"}
    if crs:
        collection["crs"] = {"type": "name", "properties": {"name": crs}}
    collection["features"] = features
    Path(path).write_text(json.dumps(collection), encoding="utf-8")


def export_map(
    table: pd.DataFrame, corners: NDArray, unit: str, path: FilePath, survey: Survey, crs: "GivenCRS | None"
) -> None:
    """Write a map in `crs`, or else in the survey's system. For a survey with none, `crs` says what it is."""
    if survey.crs is None:
        metres, name = map_units(crs, Path(path).suffix.lower(), survey.xy.mean(0), survey.units)
        write_map(table, corners, unit, path, metres, name)
        return
    system = system_on_earth(crs or survey.crs)
    if system is None:
        raise ModelError(f"crs={crs!r} is not a known system for maps. Leave it out, for the traps' own.")
    plane = Plane.of(survey)
    longitude, latitude = in_degrees(plane.to_system(survey.xy[:1], system), system)[0]
    if crs and not is_meant_for(system, longitude, latitude):
        warnings.warn(f"The map lies outside the area for which crs={crs!r} is meant.", stacklevel=3)
    x, y = plane.to_system(table[["x", "y"]].to_numpy(), system).T
    corners = plane.to_system(corners.reshape(-1, 2), system).reshape(corners.shape)
    name = None if is_same(system, as_system(DEGREES)) else system.to_string()  # GeoJSON's own system has no name
    write_map(table.assign(x=x, y=y), corners, unit, path, 1.0, name)
