"""Coordinate systems and GIS files: habitat and regions in, maps out."""

from bayescr.io.gis.geojson import GeoJSON, Geometry, Region
from bayescr.io.gis.maps import export_map, map_units, write_map
from bayescr.io.gis.plane import in_metres
from bayescr.io.gis.regions import read_polygons, read_region
from bayescr.io.gis.systems import UNITS
from bayescr.io.options import GivenCRS

__all__ = [
    "UNITS",
    "GeoJSON",
    "Geometry",
    "GivenCRS",
    "Region",
    "export_map",
    "in_metres",
    "map_units",
    "read_polygons",
    "read_region",
    "write_map",
]
