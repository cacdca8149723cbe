"""Valid GeoJSON gives a habitat its polygons, and GeoJSON with none is refused."""

import json

import numpy as np
import pytest
from common import survey

import bayescr as bcr

RING = [[-50, -50], [150, -50], [150, 150], [-50, 150], [-50, -50]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}


def collection(*geometries):
    features = [{"type": "Feature", "properties": None, "geometry": geometry} for geometry in geometries]
    return {"type": "FeatureCollection", "features": features}


@pytest.mark.parametrize(
    ("shape", "note"),
    [
        (collection(None, POLYGON), "null"),
        (collection(POLYGON, {"type": "Point", "coordinates": [0, 0]}), "Point"),
        (collection(POLYGON, {"type": "Polygon", "coordinates": []}), "empty"),
        (collection(POLYGON, {"type": "GeometryCollection", "geometries": []}), ""),
        ({"type": "GeometryCollection", "geometries": [{"type": "MultiPolygon", "coordinates": [[], [RING]]}]}, ""),
        ({"type": "Polygon", "coordinates": [[[*RING[0], 12.5], *RING[1:]]], "bbox": [0, 0, 1, 1], "crs": None}, ""),
    ],
)
def test_valid_geojson_gives_its_polygons(shape, note, tmp_path):
    (tmp_path / "habitat.geojson").write_text(json.dumps(shape), encoding="utf-8-sig")
    data = survey(habitat=tmp_path / "habitat.geojson")
    assert np.array(data.surveys[0].polygons).tolist() == [[RING]] and note in repr(data)


@pytest.mark.parametrize(("shape", "cause"), [(collection(), "it is empty"), (collection(None), "only null")])
def test_geojson_with_no_polygon_is_refused(shape, cause):
    with pytest.raises(bcr.DataError, match=cause):
        survey(habitat=shape)
