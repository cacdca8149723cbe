"""Plots, lines and their finds, from secr's files, tables and maps."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import simulated
from numpy.testing import assert_allclose

import bayescr as bcr

SQUARE = [(0, 0), (0, 100), (100, 100), (100, 0)]
BESIDE = [(100, 0), (200, 0), (200, 100), (100, 100)]
UTM = np.array([500_000, 5_000_000])


def corners(**shapes):
    return pd.DataFrame([(name, *xy) for name, own in shapes.items() for xy in own], columns=["plot", "x", "y"])


def finds(*rows, **columns):
    return pd.DataFrame(rows, columns=["animal", "occasion", "x", "y"]).assign(**columns)


FINDS = finds(("a", 1, 10, 20), ("a", 2, 150, 20), ("b", 2, 100, 50), ("b", 2, 90, 55))


def test_each_find_goes_to_its_plot_with_that_plots_effort():
    plots = corners(west=[*SQUARE, SQUARE[0]], east=BESIDE)
    plots.loc[[0, 5], ["usage1", "usage2", "cover"]] = [[1, 2, 0.3], [0, 1.5, 0.8]]
    data = bcr.read_spatial(FINDS, plots, detector="polygon")
    survey = data.surveys[0]
    assert survey.detectors == ("west", "east") and survey.effort.tolist() == [[1, 2], [0, 1.5]]
    assert survey.covariates["cover"].tolist() == [0.3, 0.8] and survey.searched.sizes.tolist() == [10_000, 10_000]
    assert [rows[:, 1].tolist() for rows in data.by_record] == [[0, 1], [0, 0]]
    assert data.places(0).tolist() == [[10, 20], [150, 20]] and not len(data.covariates.columns)
    in_km = bcr.read_spatial(
        FINDS.assign(x=FINDS.x / 1000, y=FINDS.y / 1000),
        plots.assign(x=plots.x / 1000, y=plots.y / 1000),
        detector="polygon",
        units="km",
    )
    assert_allclose(in_km.spots, data.spots)


@pytest.mark.parametrize(
    "captures, shapes, options, message",
    [
        (
            finds(("a", 1, 5, 5), ("z", 1, 50, 103)),
            corners(A=SQUARE),
            {},
            r"row 2: animal z at \(50, 103\) is 3 m outside polygon 'A'",
        ),
        (finds(("a", 1, 50, 30)), corners(A=SQUARE), {"detector": "transect"}, "is 50 m from transect 'A'"),
        (FINDS, corners(A=[(0, 0), (100, 100), (100, 0), (0, 100)]), {}, "polygon 'A' crosses itself"),
        (FINDS, corners(A=[(0, 0), (5, 5), (9, 9), (9, 0), (5, 5), (0, 9)]), {}, "polygon 'A' crosses itself"),
        (FINDS, corners(A=SQUARE, B=BESIDE[:2]), {}, "polygon 'B' has fewer than 3 different corners"),
        (FINDS, corners(A=[(0, 0), (5, 5), (9, 9)]), {}, "polygon 'A' has no area"),
        (FINDS, corners(A=SQUARE, B=BESIDE), {"exclusive": True}, "animal b is caught twice on occasion 2"),
        (FINDS[:1], corners(A=SQUARE, B=SQUARE), {}, "in several plots. Name the column of plots with trap="),
        (FINDS.assign(plot="A"), corners(A=SQUARE, B=BESIDE), {}, "is 50 m outside polygon 'A'"),
        (FINDS.assign(plot="C"), corners(A=SQUARE), {}, "there is no polygon 'C'"),
        (FINDS, corners(A=SQUARE).assign(usage1=[1, 1, 2, 1]), {}, "row 3: usage1 differs"),
        (FINDS, corners(A=SQUARE), {"detector": "polygonX"}, "give detector='polygon' and exclusive=True"),
        (FINDS, corners(A=SQUARE), {"detector": "proximity", "exclusive": True}, "are for searches"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_its_fix(captures, shapes, options, message):
    with pytest.raises(bcr.DataError, match=message):
        bcr.read_spatial(captures, shapes, **{"detector": "polygon"} | options)


def test_a_find_near_its_line_is_moved_onto_it_with_a_note():
    captures, line = finds(("a", 1, 2, 40), ("a", 2, 50, 120), ("b", 1, 100, 10)), corners(A=SQUARE)
    snapped = bcr.read_spatial(captures, line, detector="transect", snap=25)
    assert snapped.places(0).tolist() == [[0, 40], [50, 100]] and "Moved 2 finds" in snapped.notes[-1]
    dropped = bcr.read_spatial(captures, line, detector="transect", outside="drop")
    assert len(dropped.spots) == 2 and "Dropped 1 rows" in " ".join(dropped.notes)
    assert bcr.audit(captures, line, detector="transect").query("kind == 'outside'")["row"].tolist() == [2]


def test_overlapping_plots_are_told_apart_by_name():
    data = bcr.read_spatial(FINDS[:1].assign(plot="B"), corners(A=SQUARE, B=SQUARE), detector="polygon")
    assert data.detections[:, 2].tolist() == [1]


@pytest.mark.parametrize("ending", ["geojson", "shp", "gpkg", "frame", "dictionary"])
@pytest.mark.parametrize("detector", ["polygon", "transect"])
def test_maps_give_the_same_search_as_tables(detector, ending, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    hole = np.array([(40, 40), (60, 40), (60, 60), (40, 60)]) + UTM
    shapes = [shapely.Polygon(SQUARE + UTM, [hole]), shapely.Polygon(BESIDE + UTM)]
    if detector == "transect":
        shapes = [shapely.LineString(SQUARE + UTM), shapely.MultiLineString([BESIDE[:2] + UTM, BESIDE[2:] + UTM])]
    source = geopandas.GeoDataFrame({"name": ["west", "east"], "usage1": [1, 3]}, geometry=shapes, crs="EPSG:32633")
    if ending == "dictionary":
        source = json.loads(source.to_json())
    elif ending != "frame":
        source.to_file(tmp_path / f"search.{ending}")
        source = tmp_path / f"search.{ending}"
    captures = finds(("a", 1, *(UTM + (0, 30))), ("a", 1, *(UTM + (150, 100))))
    data = bcr.read_spatial(captures, source, detector=detector)
    survey = data.surveys[0]
    assert survey.detectors == ("west", "east") and survey.effort.tolist() == [[1], [3]]
    assert_allclose(survey.searched.sizes, [9600, 10_000] if detector == "polygon" else [300, 200])
    assert data.detections[:, 2].tolist() == [0, 1]
    with pytest.raises(bcr.DataError, match="is 10 m outside" if detector == "polygon" else "m from transect"):
        bcr.read_spatial(finds(("a", 1, *(UTM + 50))), source, detector=detector)
    with pytest.raises(bcr.DataError, match="shape 1 is a"):
        bcr.read_spatial(captures, source, detector="polygon" if detector == "transect" else "transect")


def test_degrees_are_projected():
    pyproj = pytest.importorskip("pyproj")
    to_degrees = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform

    def in_degrees(table):
        lon, lat = to_degrees(table.x + UTM[0], table.y + UTM[1])
        return table.drop(columns=["x", "y"]).assign(lon=lon, lat=lat)

    plots = corners(A=SQUARE, B=BESIDE)
    plain = bcr.read_spatial(FINDS, plots, detector="polygon")
    for shapes in (in_degrees(plots), plots.assign(x=plots.x + UTM[0], y=plots.y + UTM[1])):
        crs = "EPSG:4326" if "lon" in shapes else "EPSG:32633"
        data = bcr.read_spatial(in_degrees(FINDS), shapes, detector="polygon", crs=crs)
        assert data.rpsv == pytest.approx(plain.rpsv, rel=1e-3)


@pytest.mark.parametrize("name", ["SECR transect", "OpenSECR polygon"])
def test_secrs_files_hold_a_search(name, tmp_path):
    data = simulated(name).data
    files = tmp_path / "finds.txt", tmp_path / "shapes.txt"
    bcr.write_secr(data, *files)
    again = bcr.read_spatial(*files, detector=data.detector)
    assert np.array_equal(again.surveys[0].searched.corners, data.surveys[0].searched.corners)
    assert_allclose(np.sort(again.spots, axis=0), np.sort(data.spots, axis=0), atol=1e-6)
    assert again.rpsv == pytest.approx(data.rpsv)


@pytest.mark.parametrize(
    "parts",
    [
        [[SQUARE], [[(0, 50), (0, 150), (100, 150), (100, 50)]]],
        [[SQUARE, *[[(40, 40), (60, 40), (60, 60)]] * 2]],
        [[SQUARE, BESIDE]],
    ],
    ids=["overlapping parts", "a hole twice", "a hole outside"],
)
def test_ground_that_is_counted_twice_is_refused(parts):
    with pytest.raises(bcr.DataError, match="parts or holes that overlap"):
        bcr.read_spatial(FINDS[:1], {"type": "MultiPolygon", "coordinates": parts}, detector="polygon")
    touching = {"type": "MultiPolygon", "coordinates": [[SQUARE], [BESIDE]]}
    assert bcr.read_spatial(FINDS, touching, detector="polygon").surveys[0].searched.sizes == [20_000]
