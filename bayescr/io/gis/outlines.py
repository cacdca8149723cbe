"""Plots or lines from a map, as a table with a row for each, and their corners."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from bayescr.encounters.searched import Outline
from bayescr.errors import DataError
from bayescr.io.gis.files import gis_file
from bayescr.io.gis.geojson import GeoJSON, named_system, without_heights
from bayescr.io.gis.sources import is_geojson
from bayescr.io.gis.vectors import Features, file_features, frame_features, without_coordinates
from bayescr.io.text import decode, read_bytes

if TYPE_CHECKING:
    from pyproj import CRS

KINDS = {"polygon": "Polygon", "transect": "LineString"}


class Drawn(NamedTuple):
    """A row for each shape, with its attributes and its first corner as x and y; its outline; and any system."""

    name: str
    table: pd.DataFrame
    outlines: list[Outline]
    system: "CRS | None"


def _outline(geometry: GeoJSON | None, detector: str, where: str) -> Outline:
    kind = KINDS[detector]
    if geometry is None or geometry["type"] not in (kind, f"Multi{kind}") or not len(geometry["coordinates"]):
        found = "empty" if geometry is None or not len(geometry.get("coordinates", "?")) else f"a {geometry['type']}"
        raise DataError(
            f"{where} is {found}, but detector={detector!r} needs a {kind}. Remove it, or change detector=."
        )
    parts = [geometry["coordinates"]] if geometry["type"] == kind else geometry["coordinates"]
    return [[without_heights(path) for path in (part if detector == "polygon" else [part])] for part in parts]


def _drawn(name: str, geometries: list, attributes: pd.DataFrame, system: "CRS | None", detector: str) -> Drawn:
    if not geometries:
        raise DataError(f"{name} has no shapes.")
    outlines = [_outline(own, detector, f"{name}, shape {number}") for number, own in enumerate(geometries, 1)]
    x, y = zip(*(outline[0][0][0] for outline in outlines))
    table = without_coordinates(attributes).reset_index(drop=True).assign(x=x, y=y)
    return Drawn(name, table, outlines, system)


def _from_features(features: Features, detector: str) -> Drawn:
    geometries = [None if geometry is None else geometry.__geo_interface__ for geometry in features.geometries]
    return _drawn(features.name, geometries, features.attributes, features.system, detector)


def _from_geojson(source: object, detector: str) -> Drawn:
    shape, name = getattr(source, "__geo_interface__", source), "the traps"
    try:
        if isinstance(shape, str | os.PathLike):
            name = Path(shape).name
            shape = json.loads(decode(read_bytes(shape), name, None, []))
        assert isinstance(shape, Mapping)
        features = shape["features"] if shape["type"] == "FeatureCollection" else [shape]
        geometries = [own["geometry"] if own["type"] == "Feature" else own for own in features]
        attributes = pd.DataFrame([own.get("properties") or {} for own in features], index=range(len(features)))
        return _drawn(name, geometries, attributes, named_system(shape), detector)
    except DataError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AssertionError, RecursionError) as error:
        raise DataError(f"Cannot read {name} as GeoJSON ({error!r}). Export it again.") from None


def open_outlines(source: object, detector: str, layer: str | None, notes: list[str]) -> Drawn | None:
    """The plots or lines of a map, or None if the source is not one, and so may be a table of corners."""
    features = frame_features(source, "the traps")
    file = gis_file(source, layer) if isinstance(source, str | os.PathLike) else None
    if file is not None and file.kind == "GeoTIFF":
        raise DataError(f"{file.name} is a raster. Give the plots or lines as shapes, or as a table of their corners.")
    if file is not None:
        features = file_features(file, notes, KINDS[detector], "If it is not in metres, give crs=.")
    if features is not None:
        return None if features.are_points and file is None else _from_features(features, detector)
    return _from_geojson(source, detector) if is_geojson(source) else None
