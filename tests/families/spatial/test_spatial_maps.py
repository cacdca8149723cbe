"""An exported map lies on its traps, and a doubtful coordinate system is reported."""

import json
import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
from common import survey

import bayescr as bcr
from bayescr.encounters.mask import Mask

NEW_YORK, INDIA = (1_000_000, 200_000), (620_000, 1_330_000)


def fitted(data):
    return bcr.SECR(data, buffer=90, spacing=15).fit("mle")


@pytest.fixture(scope="module")
def in_feet():
    return fitted(survey(NEW_YORK, 100, units="ft"))


@pytest.fixture(scope="module")
def in_metres():
    return fitted(survey(INDIA))


def middle(path):
    if path.suffix == ".csv":
        return pd.read_csv(path)[["x", "y"]].mean().to_numpy()
    return np.mean(
        [cell["geometry"]["coordinates"][0][:4] for cell in json.loads(path.read_text())["features"]], (0, 1)
    )


@pytest.mark.parametrize("name", ["map.csv", "map.geojson"])
@pytest.mark.parametrize("crs", ["EPSG:2263", 2263, np.int64(2263), pyproj.CRS(2263), "urn:ogc:def:crs:EPSG::2263"])
def test_a_map_in_feet_lies_on_its_traps(in_feet, tmp_path, name, crs):
    with warnings.catch_warnings(action="error", category=UserWarning):
        in_feet.export_map(tmp_path / name, crs=crs)
    assert middle(tmp_path / name) == pytest.approx(np.add(NEW_YORK, 150), abs=0.01)
    if name == "map.geojson":
        assert pyproj.CRS(json.loads((tmp_path / name).read_text())["crs"]["properties"]["name"]).to_epsg() == 2263


def test_a_saved_fit_remembers_the_units_of_its_traps(in_feet, tmp_path):
    in_feet.save(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="traps were read in ft"):
        bcr.load(tmp_path / "fit.nc").export_map(tmp_path / "map.csv")


def test_traps_in_kilometres_give_a_map_in_the_metres_of_their_crs(tmp_path):
    fit = fitted(survey(np.divide(INDIA, 1000), 0.03, units="km"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        fit.export_map(tmp_path / "map.json", crs="EPSG:32643")
    assert middle(tmp_path / "map.json") == pytest.approx(np.add(INDIA, 45), abs=0.01)


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        (None, "names no CRS"),
        ("our grid", "not known"),
        ("EPSG:2263", "read without units="),
        ("EPSG:2193", "outside the area"),
        ("EPSG:3857", "times their true size"),
    ],
)
def test_a_doubtful_crs_is_reported(in_metres, tmp_path, crs, cause):
    with pytest.warns(UserWarning) as caught:
        in_metres.export_map(tmp_path / "map.geojson", crs=crs)
    assert any(cause in str(warning.message) for warning in caught)


def test_metres_are_never_labelled_as_degrees(in_metres, tmp_path):
    with pytest.raises(bcr.ModelError, match="4326.* degrees"):
        in_metres.export_map(tmp_path / "map.geojson", crs="EPSG:4326")
    assert not list(tmp_path.iterdir())


def test_a_region_may_be_given_in_the_units_of_the_traps(in_feet):
    feet = NEW_YORK + np.array([(0, 0), (300, 0), (300, 300), (0, 300)])
    with pytest.warns(UserWarning, match="taken to be in metres"):
        wanted = in_feet.abundance(feet * 0.3048)
    named = {"type": "Polygon", "coordinates": [feet.tolist()], "crs": {"properties": {"name": "EPSG:2263"}}}
    with pytest.warns(UserWarning, match="foot"):
        assert in_feet.abundance(named).equals(wanted)
    assert in_feet.abundance(feet, units="ft").equals(wanted)


def test_cells_are_square_to_the_grid_when_the_first_touches_only_at_a_corner():
    mask = Mask(np.array([(0.0, 0), (10, 10), (20, 10)]), 0.01, pd.DataFrame(index=range(3)))
    assert np.abs(mask.corners()[0]) == pytest.approx(np.full((4, 2), 5))
