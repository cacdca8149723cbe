"""Polygons from GeoJSON, from the shapes of other libraries, or from a list of corners."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import DataError, listing
from bayescr.io.gis.polygons import Shapes
from bayescr.io.gis.systems import DEGREES, as_system, is_same, system_on_earth
from bayescr.io.text import FilePath, decode, read_bytes

if TYPE_CHECKING:
    from pyproj import CRS

NO_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")

GeoJSON: TypeAlias = Mapping[str, Any]


class Geometry(Protocol):
    """A shape from a library such as Shapely or GeoPandas."""

    @property
    def __geo_interface__(self) -> GeoJSON: ...


Region: TypeAlias = FilePath | GeoJSON | Geometry | pd.DataFrame | ArrayLike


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


def without_heights(ring: list[list[float]]) -> NDArray:
    """The x and y of each corner."""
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
                    polygons.append([without_heights(ring) for ring in rings])
    if not polygons:
        raise ValueError(f"it has only {listing(dict.fromkeys(skipped))} geometries" if skipped else "it is empty")
    if not all(len(ring) > 2 and np.isfinite(ring).all() for rings in polygons for ring in rings):
        raise ValueError("a ring needs three or more corners, each a pair of numbers")
    return polygons, skipped


def named_system(shape: GeoJSON) -> "CRS | None":
    """The CRS that a file names, as GeoJSON could before RFC 7946 and GIS programs still do.

    Programs write WGS 84 when they know no better, so that name says no more than none.
    """
    match shape.get("crs"):
        case {"properties": {"name": str(name)}}:
            system = system_on_earth(name)
            return None if system is None or is_same(system, as_system(DEGREES)) else system
    return None


def _as_geojson(source: Region) -> GeoJSON:
    """GeoJSON from its text, or from a table or list of the corners of one polygon."""
    shape = json.loads(source) if isinstance(source, str) else source
    if isinstance(shape, pd.DataFrame):
        shape = shape.to_numpy()
    if isinstance(shape, Mapping):
        return shape
    return {"type": "Polygon", "coordinates": [shape]}


def geojson_shapes(source: Region, notes: list[str], name: str = "the polygon") -> Shapes:
    """The polygons in GeoJSON (a path, a dictionary or a geometry), or one from a list of corners."""
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        source = decode(read_bytes(source), name, None, [])
    try:
        shape = _as_geojson(source)
        polygons, skipped = _rings(shape)
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"Cannot read {name} as a GeoJSON Polygon or MultiPolygon: {reason}. Export it again."
        ) from None
    if skipped:
        notes.append(f"Skipped {len(skipped)} geometries with no area in {name} ({listing(dict.fromkeys(skipped))}).")
    return Shapes(name, polygons, named_system(shape))
