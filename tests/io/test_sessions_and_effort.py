"""Each session gets its own detectors, occasions and effort, however the tables say so. The sheets are invented."""

import numpy as np
import pandas as pd
import pytest
from saved_sheets import detections, effort, said

import bayescr as bcr

TWO = pd.DataFrame({"trap": ["C1", "C2"], "x": [0, 400], "y": 0})
OUT = TWO.assign(start=["2024-03-01", "2024-03-03"], end=["2024-03-28", "2024-03-14"])
YEARS = pd.DataFrame({"trap": ["C1", "C2"], "tag": "A", "date": ["2024-03-01", "2025-03-02"]})
MARCH = YEARS.assign(date=["2024-03-02", "2024-03-10"])


def read(captures, traps, **options):
    return bcr.read_spatial(captures, traps, detector="count", **options)


def totals(data):
    return [survey.effort.sum(axis=1).tolist() for survey in data.surveys]


def test_shared_dates_are_divided_among_sessions():
    usage = TWO.assign(**dict.fromkeys(["2024-03-01", "2024-03-02", "2025-03-01", "2025-03-02", "2025-03-03"], 1))
    assert totals(read(YEARS, usage, session="year")) == [[2, 2], [3, 3]]
    assert totals(read(YEARS.assign(session=["wet", "dry"]), usage)) == [[2, 2], [3, 3]]
    breaks = ["2024-03-01", "2024-03-03", "2025-03-01", "2025-03-04"]
    assert totals(read(YEARS, TWO, session="year", by=breaks)) == [[2, 2], [3, 3]]


def test_a_total_is_shared_by_the_time_in_each_session():
    traps = OUT.assign(start="2024-03-01", end="2025-03-02", hours=[367 * 24, 367 * 12])
    assert totals(read(YEARS, traps, effort="hours", session="year")) == [[306 * 24, 306 * 12], [61 * 24, 61 * 12]]
    twice = pd.concat([OUT, OUT]).assign(nights=[28, 12, 28, 12])
    assert totals(read(MARCH, twice, effort="nights")) == [[28, 12]]


def test_grids_as_sessions():
    captures = {
        "session": ["north"] * 2 + ["south"] * 2,
        "trap": list("ABCD"),
        "tag": list("aabb"),
        "occasion": [1, 2] * 2,
    }
    traps = pd.DataFrame({"trap": list("ABCD"), "x": [0, 30, 5000, 5030], "y": 0})
    assert "separate places" in said(read(captures, traps))
    data = read(captures, traps.assign(grid=captures["session"]))
    assert [survey.detectors for survey in data.surveys] == [("A", "B"), ("C", "D")]


def test_occasions_that_run_on():
    captures = {"session": [1, 1, 2, 2], "trap": "C1", "tag": "A", "occasion": [1, 3, 4, 6]}
    assert "occasions={'2': range(4, 7)" in said(read(captures, TWO))
    data = read(captures, TWO, occasions={1: range(1, 4), 2: range(4, 7)})
    assert totals(data) == [[3, 3], [3, 3]] and detections(data) == [[(1, "C1", 1), (3, "C1", 1)]] * 2


def test_one_occasion_has_all_the_effort_and_dates_come_before_numbers():
    data = read(MARCH, OUT, occasion=False, active=("start", "end"))
    assert effort(data) == {"C1": [28], "C2": [12]} and detections(data) == [[(1, "C1", 1), (1, "C2", 1)]]
    data = read(MARCH.assign(occasion=[1, 2]), OUT, active=("start", "end"))
    assert detections(data) == [[(2, "C1", 1), (10, "C2", 1)]]


def test_other_ways_to_say_when_a_detector_was_in_use():
    numbered = MARCH.drop(columns="date").assign(occasion=[2, 4])
    data = read(numbered, TWO.assign(start=[1, 3], end=[4, 5]), active=("start", "end"))
    assert effort(data) == {"C1": [1, 1, 1, 1, 0], "C2": [0, 0, 1, 1, 1]}
    assert "effort=['wk1', 'wk2'" in said(read(numbered, TWO.assign(wk1=7, wk2=[0, 7])))
    timed = OUT.rename(columns={"start": "Setup_date", "end": "Retrieval_date"})
    assert totals(read(MARCH, timed.assign(Setup_time="18:00", Retrieval_time="06:00"))) == [[26.5, 10.5]]
    assert totals(read(MARCH, OUT.assign(start=[45352, 45354], end=[45379, 45365]))) == [[28, 12]]
    midnight = OUT.assign(end=pd.to_datetime(["2024-03-28 12:00", "2024-03-14 00:00"]))
    assert totals(read(MARCH, midnight)) == [[27.5, 11]]


def test_dated_sessions_are_in_order_of_time():
    data = read(YEARS.assign(session=["spring", "autumn"]), TWO, intervals=[1])
    assert [survey.name for survey in data.surveys] == ["spring", "autumn"]


@pytest.mark.parametrize(
    ("traps", "options", "word"),
    [
        ({"easting": [732100, 267900], "northing": 5098400, "zone": [32, 33]}, {}, "UTM zones"),
        ({"lat": [4600.5, 4600.9], "lon": 1430.2}, {}, "degrees and minutes"),
        ({"x (km)": [500, 500.4], "y (km)": 4100}, {"coordinates": ("x (km)", "y (km)")}, "units='km'"),
    ],
)
def test_places_that_may_not_be_metres_are_noted(traps, options, word):
    assert word in said(read(MARCH, pd.DataFrame({"trap": ["C1", "C2"], **traps}), **options))


def test_density_is_the_same_by_day_by_week_and_after_saving(tmp_path):
    """With counts and a hazard, the likelihood depends only on each camera's total days in use."""
    rng = np.random.default_rng(1)
    x, y = np.meshgrid(np.arange(5) * 300.0, np.arange(5) * 300.0)
    first = np.datetime64("2024-03-04") + rng.integers(10, size=25).astype("timedelta64[D]")
    days = rng.integers(8, 30, size=25)
    last = first + (days - 1).astype("timedelta64[D]")
    cameras = pd.DataFrame({"trap": range(25), "x": x.ravel(), "y": y.ravel(), "start": first, "end": last})
    rows = []
    for animal, centre in enumerate(rng.uniform(-700, 1900, (60, 2))):
        rate = 0.1 * np.exp(-((cameras.x - centre[0]) ** 2 + (cameras.y - centre[1]) ** 2) / (2 * 200**2))
        for trap in np.repeat(range(25), rng.poisson(rate * days)):
            rows.append((f"A{animal}", trap, first[trap] + rng.integers(days[trap])))
    captures = pd.DataFrame(rows, columns=["tag", "trap", "date"])
    daily, weekly, total = (
        bcr.SECR(data, buffer=900, spacing=100).fit(method="mle")
        for data in (
            read(captures, cameras),
            read(captures, cameras, by="week"),
            read(
                captures[["tag", "trap"]], cameras[["trap", "x", "y"]].assign(days=days), occasion=False, effort="days"
            ),
        )
    )
    assert weekly.summary()["mle"].tolist() == pytest.approx(daily.summary()["mle"].tolist(), rel=1e-3)
    assert total.summary()["mle"].tolist() == pytest.approx(daily.summary()["mle"].tolist(), rel=1e-3)
    weekly.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc").model.data
    assert (
        loaded.surveys[0].dates == weekly.model.data.surveys[0].dates != () and loaded.notes == weekly.model.data.notes
    )


def test_effort_in_columns_named_after_the_sessions():
    captures = {"year": [2023, 2024], "trap": ["C1", "C2"], "tag": "A", "occasion": 1}
    traps = TWO.assign(nights2023=[20, 10], nights2024=[5, 3])
    assert totals(read(captures, traps, session="year", effort=["nights2023", "nights2024"])) == [[20, 10], [5, 3]]
    assert "whole of effort=" in said(read(captures, traps, session="year", effort="nights2023"))


def test_several_times_out_in_one_row():
    traps = OUT.assign(start2=["", "2024-03-20"], end2=["", "2024-03-21"])
    assert totals(read(MARCH, traps, active=[("start", "end"), ("start2", "end2")])) == [[28, 14]]
    assert totals(read(YEARS, TWO, session="year", occasion=False)) == [[1, 1], [1, 1]]


def test_degrees_in_any_order_or_with_minutes():
    decimal = pd.DataFrame({"trap": ["C1", "C2"], "latitude": -60.5, "longitude": [30.25, 30.26]})
    minutes = decimal.assign(latitude="60°30'S", longitude=["30°15'00\"E", "30°15'36\"E"])
    for data in read(MARCH, decimal, coordinates=("latitude", "longitude")), read(MARCH, minutes):
        assert data.spacing == pytest.approx(549.6, rel=0.002)


def test_a_detector_far_from_the_rest_is_noted():
    traps = pd.DataFrame({"trap": ["C1", "C2", "C3", "C4"], "x": [0, 400, 0, 400], "y": [4e6, 4e6, 4e6 + 400, 4e5]})
    assert bcr.audit(MARCH, traps.assign(start="2024-03-01", end="2024-03-20"))["row"].tolist() == [4]


def test_what_is_not_habitat_is_taken_out(tmp_path):
    import geopandas
    import rasterio
    import shapely

    shapes = [shapely.box(-2000, -2000, 2000, 2000), shapely.box(1000, 1000, 1500, 1500)]
    ((outer, *holes),) = (
        read(MARCH, OUT, habitat=geopandas.GeoDataFrame({"habitat": [1, 0]}, geometry=shapes)).surveys[0].polygons
    )
    assert shapely.Polygon(outer, holes).area == 4000**2 - 500**2
    form = {"driver": "GTiff", "height": 2, "width": 3, "count": 1, "dtype": "uint8"}
    with rasterio.open(tmp_path / "a.tif", "w", transform=rasterio.Affine(500, 0, -500, 0, -500, 500), **form) as file:
        file.write(np.array([[1, 1, 0], [255, 1, 255]], "uint8"), 1)
    assert len(read(MARCH, OUT, habitat=tmp_path / "a.tif").surveys[0].habitat.points) == 3
