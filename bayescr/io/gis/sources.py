"""Open whichever kind of map the user gave."""

import codecs
import os
from collections.abc import Mapping
from typing import cast

from bayescr.errors import DataError
from bayescr.io.gis.files import first_bytes, gis_file
from bayescr.io.gis.geojson import Region, geojson_shapes
from bayescr.io.gis.polygons import Shapes
from bayescr.io.gis.rasters import Raster, open_raster
from bayescr.io.gis.vectors import Features, file_features, frame_features


def is_geojson(source: object) -> bool:
    """Whether a source is GeoJSON, as a file, a dictionary or another library's shape."""
    if hasattr(source, "__geo_interface__"):
        return True
    if isinstance(source, Mapping):
        return isinstance(source.get("type"), str)
    if not isinstance(source, str | os.PathLike):
        return False
    start = first_bytes(source).removeprefix(codecs.BOM_UTF8).lstrip()
    return str(source).lower().endswith("json") or start.startswith(b"{")


def open_map(source: object, name: str, layer: str | None, notes: list[str]) -> Shapes | Features | Raster | None:
    """Polygons, points or a raster. None if the source is not a map, and so may be a table."""
    if layer is not None and not isinstance(layer, str):
        raise DataError(f"layer={layer!r} must be the name of a layer, or of a band, such as 'band1'.")
    features = frame_features(source, name)
    file = gis_file(source, layer) if isinstance(source, str | os.PathLike) else None
    if file is not None and file.kind == "GeoTIFF":
        return open_raster(file, notes)
    if file is not None:
        features = file_features(file, notes)
    elif layer is not None:
        notes.append(f"layer={layer!r} was not used, as {name} is not a file with layers.")
    if features is not None:
        return features if features.are_points else features.as_shapes(notes)
    return geojson_shapes(cast(Region, source), notes) if is_geojson(source) else None
