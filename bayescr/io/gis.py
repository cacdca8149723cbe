"""GeoJSON and coordinate reference systems: polygons in, maps out."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.mask import Polygons
from bayescr.errors import DataError, ModelError, listing
from bayescr.io.text import FilePath, decode, read_bytes
from bayescr.io.write import write_csv

if TYPE_CHECKING:
    from pyproj import CRS

UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
NO_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
MARGIN = 3.0  # degrees by which a study may pass its projection's stated area, as at the edge of a UTM zone
DISTORTED = 0.02  # the error in a projection's areas that is worth a warning

GeoJSON: TypeAlias = Mapping[str, Any]
GivenCRS: TypeAlias = "str | int | CRS"


class Geometry(Protocol):
    """A shape from a library such as Shapely or GeoPandas."""

    @property
    def __geo_interface__(self) -> GeoJSON: ...


Region: TypeAlias = FilePath | GeoJSON | Geometry | pd.DataFrame | ArrayLike


def _system(crs: GivenCRS) -> "CRS | None":
    """The pyproj CRS, or None if it is not known."""
    import pyproj  # noqa: PLC0415 (slow to import)

    try:
        return pyproj.CRS.from_user_input(int(crs) if isinstance(crs, np.integer) else crs)
    except pyproj.exceptions.CRSError:
        return None


def _metres_in_unit(system: "CRS", units: str | None) -> float:
    """The length of a CRS's unit. A survey foot is taken as the foot of units="ft", so that places match exactly."""
    metres = system.axis_info[0].unit_conversion_factor
    read_as = UNITS[units or "m"]
    return read_as if np.isclose(metres, read_as, rtol=1e-4) else metres


def _geometries(shape: GeoJSON | None) -> Iterator[GeoJSON | None]:
    """Every geometry, however it is nested. A feature may have none (RFC 7946, section 3.2)."""
    if shape is None:
        yield None
    elif shape["type"] == "Feature":
        yield from _geometries(shape["geometry"])
    elif shape["type"] == "FeatureCollection":
        for feature in shape["features"]:
            yield from _geometries(feature)
    elif shape["type"] == "GeometryCollection":
        for geometry in shape["geometries"]:
            yield from _geometries(geometry)
    else:
        yield shape


def _without_heights(ring: list[list[float]]) -> NDArray:
    return np.array([(corner[0], corner[1]) for corner in ring], float)


def _rings(shape: GeoJSON) -> tuple[list[list[NDArray]], list[str]]:
    """The polygons, without any heights, and the kinds of the geometries that have no area."""
    polygons = []
    skipped = []
    for geometry in _geometries(shape):
        if geometry is None:
            skipped.append("null")
        elif geometry["type"] in NO_AREA:
            skipped.append(geometry["type"])
        elif geometry["type"] not in ("Polygon", "MultiPolygon"):
            raise ValueError(f"it has the type {geometry['type']!r}")
        elif not len(geometry["coordinates"]):
            skipped.append("empty")
        else:
            parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
            for rings in parts:
                if len(rings):
                    polygons.append([_without_heights(ring) for ring in rings])
    if not polygons:
        raise ValueError(f"it has only {listing(dict.fromkeys(skipped))} geometries" if skipped else "it is empty")
    if not all(len(ring) > 2 and np.isfinite(ring).all() for rings in polygons for ring in rings):
        raise ValueError("a ring needs three or more corners, each a pair of numbers")
    return polygons, skipped


def _named_system(shape: GeoJSON) -> "CRS | None":
    """The projected CRS that a file names, as GeoJSON could before RFC 7946 and GIS programs still do."""
    match shape.get("crs"):
        case {"properties": {"name": str(name)}}:
            system = _system(name)
            return system if system is not None and system.is_projected else None
    return None


def _as_geojson(source: Region) -> GeoJSON:
    """GeoJSON from its text, or from a table or list of the corners of one polygon."""
    shape = json.loads(source) if isinstance(source, str) else source
    if isinstance(shape, pd.DataFrame):
        shape = shape.to_numpy()
    if isinstance(shape, Mapping):
        return shape
    return {"type": "Polygon", "coordinates": [shape]}


def read_polygons(source: Region, units: str | None, notes: list[str], traps_units: str | None = None) -> Polygons:
    """Polygons in metres, from GeoJSON (a path, a dictionary or a geometry), or one from a list of corners.

    The coordinates are in `units`, unless the GeoJSON names a projected CRS.
    """
    source = getattr(source, "__geo_interface__", source)
    name = "the polygon"
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        source = decode(read_bytes(source), name, None, [])
    try:
        shape = _as_geojson(source)
        polygons, skipped = _rings(shape)
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"Cannot read {name} as a GeoJSON Polygon or MultiPolygon: {reason}. Export it again, in metres."
        ) from None
    if skipped:
        notes.append(f"Skipped {len(skipped)} geometries with no area in {name} ({listing(dict.fromkeys(skipped))}).")

    scale = UNITS[units or "m"]
    system = _named_system(shape)
    if system is not None:
        own_scale = _metres_in_unit(system, traps_units or units)
        if own_scale != scale:
            notes.append(f"The unit of {name} is the {system.axis_info[0].unit_name}, as its CRS says.")
        scale = own_scale
    elif units is None and traps_units not in (None, "m"):
        notes.append(
            f"The traps were read in {traps_units}, but {name} is taken to be in metres. "
            f"Give units={traps_units!r} or units='m'."
        )
    return [[ring * scale for ring in rings] for rings in polygons]


def _is_meant_for(system: "CRS", longitude: float, latitude: float) -> bool:
    """Whether a place is in or near the area for which a CRS is meant."""
    if not np.isfinite([longitude, latitude]).all():
        return False
    area = system.area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360  # the area may cross the date line
    from_the_west = (longitude - area.west + MARGIN) % 360
    return from_the_west <= width + 2 * MARGIN and area.south - MARGIN <= latitude <= area.north + MARGIN


def _doubts(system: "CRS", crs: GivenCRS, centre: NDArray, units: str | None) -> list[str]:
    """Signs that the traps are not in this CRS, or that it does not give true distances."""
    import pyproj  # noqa: PLC0415 (slow to import)

    doubts = []
    unit = system.axis_info[0].unit_name
    if units is None and _metres_in_unit(system, units) != 1:
        doubts.append(
            f"The unit of crs={crs!r} is the {unit}, and the map was converted to it from metres. If the traps were "
            "not in metres and were read without units= (such as 'ft'), the density is wrong: read and fit them again."
        )
    if not system.is_projected:
        return doubts
    projection = pyproj.Proj(system)
    x, y = centre / _metres_in_unit(system, units)
    longitude, latitude = projection(x, y, inverse=True)
    if not _is_meant_for(system, longitude, latitude):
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
    system = _system(crs) if crs else None
    if system is not None and (system.is_geographic or system.is_geocentric or len(system.axis_info) < 2):
        raise ModelError(
            f"crs={crs!r} is not a projection: it is for degrees, or has no plane. Give the CRS that the traps are in, "
            "such as their UTM zone, and let your GIS convert the map to degrees."
        )
    doubts = []
    metres = 1.0
    name = None
    if crs and system is not None:
        metres = _metres_in_unit(system, units)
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
        warnings.warn(doubt, stacklevel=3)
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
