"""Traps, habitat, regions and maps in different coordinate systems end on one plane, or are refused."""

import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import bayescr as bcr
from bayescr.encounters.mask import inside
from bayescr.io.gis import in_metres

UTM, DEGREES, MERCATOR, EUROPE = "EPSG:32633", "EPSG:4326", "EPSG:3857", "EPSG:3035"
XY = np.array([(460_000.0 + 200 * i, 5_100_000.0 + 200 * j) for i in range(5) for j in range(5)])
FOREST = shapely.box(459_700, 5_099_200, 461_600, 5_101_600)


def moved(xy, target, source=UTM):
    return np.column_stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*np.transpose(xy)))


def traps(xy, names=("x", "y")):
    return pd.DataFrame(xy, columns=list(names)).assign(detector=range(1, len(xy) + 1))


def planned(layout, **options):
    return bcr.read_spatial(None, layout, detector="proximity", occasions=3, **options)


def read_one_capture(layout):
    return bcr.read_spatial({"animal": ["a"], "occasion": [1], "detector": [1]}, layout, detector="proximity")


def forest(crs):
    return geopandas.GeoDataFrame(geometry=[FOREST], crs=UTM).to_crs(crs)


def area(polygons):
    return sum(shapely.Polygon(outline, holes).area for outline, *holes in polygons)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (traps(moved(XY, DEGREES), ("Longitude", "Latitude")), {}),
        (traps(moved(XY, DEGREES), ("lon", "lat")), {"crs": UTM}),
        (traps(moved(XY, DEGREES)), {"crs": 4326}),
        (traps(moved(XY, MERCATOR)), {"crs": MERCATOR}),
        (traps(XY, ("lon", "lat")), {"crs": UTM}),
        (traps(XY / 1000), {"crs": UTM, "units": "km"}),
    ],
)
def test_traps_end_in_their_utm_zone(layout, options):
    (survey,) = planned(layout, **options).surveys
    assert survey.crs == UTM
    np.testing.assert_allclose(survey.xy, XY, rtol=0, atol=1e-3)
    written = np.vstack([layout.iloc[:2, :2], [np.nan, np.nan]])
    np.testing.assert_allclose(in_metres(written, survey), [*XY[:2], [np.nan, np.nan]], rtol=0, atol=1e-3)


def test_a_geodataframe_of_traps_brings_its_system():
    layout = geopandas.GeoDataFrame({"id": range(25)}, geometry=shapely.points(XY), crs=UTM).to_crs(DEGREES)
    np.testing.assert_allclose(planned(layout).surveys[0].xy, XY, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "degrees",
    [
        [(179.99, -17), (-179.99, -17), (180, -17.02)],
        [(0, 89.99), (120, 89.99), (-120, 89.98)],
        [(10, 0.5), (19, -0.5), (14, 1)],
        [(240.5, 38), (240.51, 38), (240.5, 38.01)],
    ],
)
def test_distances_are_true_anywhere(degrees):
    xy = planned(traps(degrees, ("lon", "lat"))).surveys[0].xy
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        _, _, true = pyproj.Geod(ellps="WGS84").inv(*degrees[i], *degrees[j])
        assert np.hypot(*(xy[i] - xy[j])) == pytest.approx(true, rel=0.002)


def test_one_camera_in_degrees_is_projected_with_a_note():
    data = read_one_capture(traps([(15.0, 0.0)], ("lon", "lat")))
    assert "projected to EPSG:32633" in repr(data)
    assert data.surveys[0].xy.tolist() == [[pytest.approx(500_000), 0]]
    assert planned(traps([(15.0, 0.0)], ("lon", "lat")), units="m").surveys[0].xy.tolist() == [[15, 0]]


def test_a_plot_in_metres_under_the_wrong_headings_is_still_read():
    data = read_one_capture(traps((XY - XY[0]) / 20, ("lon", "lat")))
    assert data.spacing == 10 and 'crs="EPSG:4326"' in data.notes[0]


def test_sessions_share_a_system_unless_continents_apart():
    west, east, far = (traps([(lon, 46), (lon, 46.01)], ("lon", "lat")) for lon in (11.9, 12.3, 140))
    assert [survey.crs for survey in planned([west, east]).surveys] == [UTM, UTM]
    assert [survey.crs for survey in planned([east, far]).surveys] == [UTM, "EPSG:32654"]


def test_a_system_in_feet_is_converted():
    xy = planned(traps([(1_000_000, 200_000), (1_001_000, 200_000)]), crs=2263).surveys[0].xy
    assert xy[1, 0] - xy[0, 0] == pytest.approx(304.8, rel=1e-5)


@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        (traps(moved(XY, DEGREES)), {}, 'crs="EPSG:4326".*units='),
        (traps(moved(XY, DEGREES)), {"crs": UTM}, "look like degrees"),
        (traps(moved(XY, DEGREES)), {"crs": DEGREES, "units": "m"}, "contradicts"),
        (traps(XY), {"crs": UTM, "units": "ft"}, "contradicts"),
        (traps(XY), {"crs": UTM, "units": "km"}, "contradicts"),
        (traps(XY), {"crs": DEGREES}, "not a longitude"),
        (traps(XY), {"crs": "our grid"}, "not a known system"),
        (traps([(14, 46), (14, 46.01), (14.01, 46), (14, 460.2)], ("lon", "lat")), {}, "460.2"),
        (traps([(14, 46), (14, 46.01), (0, 0)], ("lon", "lat")), {}, "longitude 0"),
        ([traps(moved(XY, DEGREES), ("lon", "lat")), traps(XY)], {}, "crs="),
        (traps(XY), {"habitat": forest(DEGREES)}, 'crs="EPSG:32633"'),
        (traps(XY), {"habitat": forest(EUROPE)}, 'nowhere near.*crs="EPSG:32633"'),
        (traps(XY), {"habitat": forest(DEGREES).geometry[0]}, 'degrees.*crs="EPSG:32633"'),
        (traps(XY - XY[0]), {"habitat": forest(DEGREES).geometry[0]}, "degrees"),
        (traps(XY), {"habitat": forest(UTM), "crs": "EPSG:32634"}, "km from every trap"),
        (traps(XY), {"habitat": pd.DataFrame(XY + 90_000, columns=["x", "y"])}, "km from every trap"),
    ],
)
def test_a_doubt_is_refused_by_name(layout, options, message):
    with pytest.raises(bcr.DataError, match=message):
        planned(layout, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"habitat": forest(DEGREES)},
        {"habitat": forest(EUROPE).geometry},
        {"habitat": forest(DEGREES).geometry[0].__geo_interface__},
        {"habitat": forest(EUROPE).geometry[0], "habitat_crs": EUROPE},
        {"habitat": FOREST},
    ],
)
def test_polygons_are_transformed_to_the_traps(options):
    ((outline,),) = planned(traps(XY), crs=UTM, **options).surveys[0].polygons
    assert shapely.Polygon(outline).symmetric_difference(FOREST).area < 1e-3 * FOREST.area


def test_traps_take_the_system_of_their_habitat_and_leave_it_if_it_distorts():
    (survey,) = planned(traps(moved(XY, MERCATOR)), habitat=forest(MERCATOR)).surveys
    np.testing.assert_allclose(survey.xy, XY, rtol=0, atol=1e-3)
    assert area(survey.polygons) == pytest.approx(FOREST.area, rel=1e-4)


def test_polygons_across_the_date_line_or_the_whole_world():
    layout = traps([(179.99, -17), (-179.99, -17)], ("lon", "lat"))
    whole = shapely.Polygon([(179.9, -17.1), (-179.9, -17.1), (-179.9, -16.9), (179.9, -16.9)])
    halves = shapely.box(179.9, -17.1, 180, -16.9) | shapely.box(-180, -17.1, -179.9, -16.9)
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(whole)[0])
    for shape in (whole, halves):
        assert area(planned(layout, habitat=shape).surveys[0].polygons) == pytest.approx(true, rel=1e-3)
    for anywhere in (layout, traps(moved(XY, DEGREES), ("lon", "lat"))):
        (survey,) = planned(anywhere, habitat=shapely.box(-180, -90, 180, 90)).surveys
        assert inside(survey.xy, survey.polygons).all()


def test_cells_in_degrees_get_their_true_area():
    lon, lat = np.meshgrid(14.47 + 0.002 * np.arange(20), 46.04 + 0.002 * np.arange(20))
    cells = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()})
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(14.469, 46.039, 14.509, 46.079))[0])
    assert planned(traps(XY), crs=UTM, habitat=cells).surveys[0].habitat.area == pytest.approx(true / 1e4, rel=0.002)
    squares = pd.DataFrame(moved(XY, DEGREES), columns=["lon", "lat"])
    assert planned(traps(XY), crs=UTM, habitat=squares).surveys[0].habitat.cell_area == pytest.approx(4)


@pytest.fixture(scope="module")
def fits():
    rng = np.random.default_rng(1)
    centres = rng.uniform(FOREST.bounds[:2], FOREST.bounds[2:], (150, 2))
    distance = np.linalg.norm(centres[:, None] - XY, axis=2)
    seen = rng.random((150, 25, 5)) < 0.3 * np.exp(-(distance[..., None] ** 2) / (2 * 150**2))
    captures = pd.DataFrame(np.argwhere(seen) + 1, columns=["animal", "detector", "occasion"])
    ways = [
        (traps(XY), FOREST),
        (traps(moved(XY, DEGREES), ("lon", "lat")), forest(EUROPE)),
        (traps(moved(XY, MERCATOR)), forest(MERCATOR)),
    ]
    studies = [bcr.read_spatial(captures, layout, detector="proximity", habitat=shape) for layout, shape in ways]
    return [bcr.SECR(data, buffer=700, spacing=50).fit("mle") for data in studies]


def test_density_does_not_depend_on_the_system(fits):
    plain, *others = (fit.density().loc["D", "mle"] for fit in fits)
    assert others == pytest.approx([plain, plain], rel=0.001)


def test_a_region_is_transformed_or_refused(fits):
    plain, in_degrees, _ = fits
    block = geopandas.GeoSeries([shapely.box(460_000, 5_100_000, 460_800, 5_100_800)], crs=UTM)
    wanted = 64 * in_degrees.density().loc["D", "mle"]
    for region in (block[0], block.to_crs(EUROPE), block.to_crs(DEGREES)[0]):
        assert in_degrees.abundance(region)["mle"].item() == pytest.approx(wanted)
    assert in_degrees.abundance(block.to_crs(EUROPE)[0], crs=EUROPE)["mle"].item() == pytest.approx(wanted)
    with pytest.raises(bcr.DataError, match="crs="):
        plain.abundance(block.to_crs(DEGREES))


def test_a_saved_fit_writes_its_map_in_its_own_system_or_another(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    fit = bcr.load(tmp_path / "fit.nc")
    assert (fit.model.data.surveys[0].crs, fit.model.data.surveys[0].given_crs) == (UTM, DEGREES)
    fit.export_map(tmp_path / "map.geojson")
    assert json.loads((tmp_path / "map.geojson").read_text())["crs"]["properties"]["name"] == UTM
    fit.export_map(tmp_path / "map.csv", crs=DEGREES)
    written = pd.read_csv(tmp_path / "map.csv")[["x", "y"]].to_numpy()
    np.testing.assert_allclose(moved(written, UTM, DEGREES), fit.model.masks[0].points, rtol=0, atol=0.01)
