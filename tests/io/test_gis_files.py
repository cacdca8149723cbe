"""Shapefiles, GeoPackages and GeoTIFFs as habitat."""

import sqlite3
import sys
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from rasterio import Affine

import bayescr as bcr
from bayescr.limits import LIMITS

UTM = "EPSG:32633"
TRAPS = pd.DataFrame({"detector": ["C1", "C2", "C3"], "x": [500_000, 500_400, 500_000], "y": [0, 0, 400]})
TRAPS["y"] += 4_100_000
CAPTURES = pd.DataFrame({"animal": ["a", "a"], "occasion": [1, 2], "detector": ["C1", "C2"]})
FOREST = shapely.box(499_000, 4_099_000, 501_500, 4_101_000) - shapely.box(500_800, 4_099_200, 501_200, 4_099_700)
GRID = Affine(500, 0, 499_500, 0, -500, 4_100_750)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(habitat, **options):
    return bcr.read_spatial(CAPTURES, TRAPS, detector="proximity", habitat=habitat, **options)


def polygon(data):
    ((outer, *holes),) = data.surveys[0].polygons
    return shapely.Polygon(outer, holes)


def save_shapes(name, shape=FOREST, **options):
    geopandas.GeoDataFrame({"name": ["forest"]}, geometry=[shape], crs=UTM).to_file(name, **options)
    return name


def save_raster(values, grid=GRID, crs=UTM, name="cover.tif", **options):
    bands = np.array(values, ndmin=3)
    count, height, width = bands.shape
    form = {"driver": "GTiff", "count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.open(name, "w", crs=crs, transform=grid, **form, **options) as file:
        file.write(bands)
    return name


def zipped(*patterns):
    with zipfile.ZipFile("maps.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for pattern in patterns:
            for file in Path().glob(pattern):
                archive.write(file, f"folder/{file}")
    return "maps.zip"


@pytest.mark.parametrize("name", ["forest.shp", "forest.gpkg"])
def test_habitat_may_be_a_gis_polygon(name):
    data = read(save_shapes(name))
    assert polygon(data).equals(FOREST)
    assert data.surveys[0].crs == UTM and "give crs=" in repr(data)
    assert polygon(read(zipped("forest.*"))).equals(FOREST)


@pytest.mark.parametrize("ending", [".shx", ".dbf", ".prj"])
def test_a_missing_companion_is_noted(ending):
    Path(save_shapes("forest.shp")).with_suffix(ending).unlink()
    data = read("forest.shp")
    assert polygon(data).equals(FOREST) and ending in repr(data)
    assert not Path("forest" + ending).exists()


def test_several_layers_need_a_name():
    for layer, shape in (("lake", FOREST.envelope), ("forest", FOREST)):
        save_shapes("site.gpkg", shape, layer=layer)
        save_shapes(f"{layer}.shp", shape)
    for name in ("site.gpkg", zipped("lake.*", "forest.*")):
        with pytest.raises(bcr.DataError, match="lake.*layer="):
            read(name)
        assert polygon(read(name, layer="forest")).equals(FOREST)


def test_a_stored_query_is_not_run():
    database = sqlite3.connect(save_shapes("forest.gpkg"), isolation_level=None)
    database.execute("CREATE VIEW again AS SELECT * FROM forest")
    database.close()
    assert polygon(read("forest.gpkg")).equals(FOREST)
    with pytest.raises(bcr.DataError, match="no layer 'again'"):
        read("forest.gpkg", layer="again")


def test_points_are_cells():
    points = shapely.points([(500_000, 4_100_000), (500_100, 4_100_000), (500_000, 4_100_100)])
    geopandas.GeoDataFrame({"cover": [1.5, 2, 3]}, geometry=points, crs=UTM).to_file("cells.gpkg")
    habitat = read("cells.gpkg").surveys[0].habitat
    assert habitat.cell_area == pytest.approx(1) and habitat.covariates["cover"].tolist() == [1.5, 2, 3]


def test_habitat_may_be_a_geotiff():
    cover = np.array([[0.25, 0.5, -9999], [0.75, -9999, 1.5]], "float32")  # the first row is the northern one
    habitat = read(save_raster(cover, nodata=-9999)).surveys[0].habitat
    assert habitat.cell_area == pytest.approx(25)
    assert dict(zip(map(tuple, habitat.points.tolist()), habitat.covariates["cover"])) == {
        (499_750, 4_100_500): 0.25,
        (500_250, 4_100_500): 0.5,
        (499_750, 4_100_000): 0.75,
        (500_750, 4_100_000): 1.5,
    }


def test_bands_are_named_scaled_and_masked():
    with rasterio.open(save_raster([[[1, 2], [3, np.nan]], [[5, 6], [7, 8]]]), "r+") as file:
        file.descriptions = ("tree cover", None)
        file.scales = (0.5, 1)
        file.offsets = (10, 0)
        file.write_mask(np.array([[True, False], [True, True]]))
    covariates = read("cover.tif").surveys[0].habitat.covariates
    assert covariates.to_dict("list") == {"tree_cover": [10.5, 11.5], "band2": [5, 7]}


def test_zero_and_one_are_a_flag_unless_named_as_a_layer():
    name = save_raster(np.array([[1, 0], [1, 1]], "uint8"))
    data = read(name)
    assert data.surveys[0].habitat.area == pytest.approx(75) and "layer='cover'" in repr(data)
    assert read(name, layer="cover").surveys[0].habitat.covariates["cover"].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("shape", [Affine.rotation(30), Affine.scale(1, 1.3), Affine.scale(3, 1)])
def test_turned_and_oblong_cells_keep_their_area_and_place(shape):
    grid = Affine(*(np.reshape(GRID, (3, 3)) @ np.reshape(shape, (3, 3))).flat[:6])
    habitat = read(save_raster(np.arange(2.0, 14).reshape(3, 4), grid)).surveys[0].habitat
    assert habitat.area == pytest.approx(12 * abs(grid.determinant) / 1e4)
    row, column = np.array(rasterio.transform.rowcol(grid, *habitat.points.T))
    assert habitat.covariates["cover"].tolist() == (2 + 4 * row + column).tolist()


@pytest.mark.parametrize("side", [0.05, 4.0])
def test_a_raster_in_degrees_has_true_and_equal_areas(side):
    west, north = 15 - side / 2, 37.05 + side / 2
    values = np.repeat(np.arange(2.0, 102), 100).reshape(100, 100)
    name = save_raster(values, Affine(side / 100, 0, west, 0, -side / 100, north), "EPSG:4326")
    with pytest.raises(bcr.DataError, match='crs="EPSG:32633"'):
        read(name)
    habitat = read(name, crs=UTM).surveys[0].habitat
    for rows in (50, 100):
        box = shapely.box(west, north - side * rows / 100, west + side, north).segmentize(0.01)
        true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box)[0]) / 1e4
        assert np.sum(habitat.covariates["cover"] < 2 + rows) * habitat.cell_area == pytest.approx(true, rel=0.005)


def test_a_large_raster_is_cropped_and_coarsened():
    east = np.tile(np.arange(3000, dtype="uint16"), (3000, 1))
    name = save_raster(east, Affine(2, 0, 497_000, 0, -2, 4_103_000), compress="deflate", tiled=True)
    data = read(name)
    habitat = data.surveys[0].habitat
    assert "cropped" in repr(data) and "coarsened" in repr(data)
    assert habitat.area == pytest.approx((400 + 4 * np.hypot(400, 400)) ** 2 / 1e4, rel=0.01)
    np.testing.assert_allclose(497_001 + 2 * habitat.covariates["cover"], habitat.points[:, 0], rtol=0, atol=1)
    assert read(name, cell_area=1).surveys[0].habitat.area == pytest.approx(3600)


@pytest.mark.parametrize("name", ["forest.shp", "forest.gpkg", "cover.tif", "maps.zip"])
def test_a_damaged_file_is_a_data_error(name):
    save_shapes("forest.shp")
    zipped("forest.*")
    save_shapes("forest.gpkg")
    save_raster(np.arange(400.0).reshape(20, 20))
    whole = Path(name).read_bytes()
    for damaged in (whole[:3], whole[:20], whole[: len(whole) // 2], b"<VRTDataset></VRTDataset>"):
        Path(name).write_bytes(damaged)
        with pytest.raises(bcr.DataError, match=name):
            read(name)


@pytest.mark.parametrize(
    "limit", ["bytes in a GIS file, unpacked", "shapes in a GIS file", "corners in a GIS file", "bands in a raster"]
)
def test_sizes_are_limited(limit, monkeypatch):
    save_shapes("forest.shp")
    name = save_raster([[2.0]]) if "raster" in limit else zipped("forest.*")
    monkeypatch.setitem(LIMITS, limit, 0)
    with pytest.raises(bcr.DataError, match=limit):
        read(name)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    for name, package in ((save_shapes("forest.shp"), "pyogrio"), (save_raster([[2.0]]), "rasterio")):
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(bcr.DataError, match=r"pip install .bayescr\[gis\]"):
            read(name)
