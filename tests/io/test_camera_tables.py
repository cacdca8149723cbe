"""Spatial sheets: sessions, dates in use, effort, counts and Camtrap DP. The sheets are invented."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import rdata
from saved_sheets import detections, effort, histories, said, saved

import bayescr as bcr
from bayescr.analysis import load_data


def table(rows):
    """A table whose rows are typed with spaces between them, and ~ for a space."""
    return pd.read_csv(io.StringIO("\n".join(rows.split()).replace("~", " ")))


TRAPS = table("detector,x,y C1,500000,4100000 C2,500400,4100000 C3,500000,4100400")
CAPTURES = table("animal,occasion,detector F1,1,C1 F1,3,C2 F2,2,C3")
DETECTIONS = [[(1, "C1", 1), (3, "C2", 1)], [(2, "C3", 1)]]
CAMERAS = """Station,utm_x,utm_y,Setup_date,Retrieval_date C1,500000,4100000,2024-03-01,2024-03-08
    C2,500400,4100000,2024-03-01,2024-03-04 C3,500000,4100400,2024-03-05,2024-03-08"""
PHOTOS = """Station,Species,Individual,DateTimeOriginal
    C1,marten,F1,2024-03-02~21:14:09 C1,marten,F1,2024-03-02~23:50:41
    C1,marten,F1,2024-03-03~04:02:17 C2,marten,F2,2024-03-03~19:30:00 C3,marten,F1,2024-03-07~02:45:55"""
NAMED = {"animal": "Individual", "trap": "Station", "date": "DateTimeOriginal"}
ACTIVE = ("Setup_date", "Retrieval_date")


def photographed(photos=PHOTOS, cameras=CAMERAS, **options):
    return bcr.read_spatial(table(photos), table(cameras), **({"detector": "count"} | options))


@pytest.mark.parametrize(
    ("heading", "one", "two"), [("X.Session", "north1", "north2"), ("Year", 2021, 2022), ("Season", "dry", "wet")]
)
def test_sessions_under_another_heading_are_not_pooled(heading, one, two):
    captures = table(
        f"""{heading},ID,Occasion,Detector {one},F1,1,C1 {one},F1,3,C2 {one},F2,2,C3 {two},F3,1,C2 {two},F3,2,C1
        {two},F4,3,C3"""
    )
    unasked = bcr.read_spatial(captures, TRAPS, detector="proximity")
    assert len(unasked.surveys) == 2 if heading == "X.Session" else f"session='{heading}'" in said(unasked)
    data = bcr.read_spatial(captures, TRAPS, detector="proximity", session=heading, intervals=[0.5])
    assert [survey.name for survey in data.surveys] == [str(one), str(two)]
    assert np.bincount(data.session).tolist() == [2, 2] and data.intervals.tolist() == [0.5]


def test_cameras_count_only_while_they_are_out():
    numbered = "animal,occasion,detector F1,2,C1 F2,3,C2 F1,7,C3"
    assert "Setup_date, Retrieval_date" in said(photographed(numbered)) and "active=" in said(photographed(numbered))
    right = {"C1": [1] * 8, "C2": [1] * 4 + [0] * 4, "C3": [0] * 4 + [1] * 4}
    for data in photographed(), photographed(**NAMED, active=ACTIVE), photographed(numbered, active=ACTIVE):
        assert effort(data) == right and data.surveys[0].dates[0] == "2024-03-01"


def test_spatial_captures_may_have_dates():
    assert detections(photographed(**NAMED, active=ACTIVE)) == [
        [(2, "C1", 2), (3, "C1", 1), (7, "C3", 1)],
        [(3, "C2", 1)],
    ]
    halves = photographed(by=["2024-03-01", "2024-03-05", "2024-03-09"])
    assert detections(halves) == [[(1, "C1", 3), (2, "C3", 1)], [(1, "C2", 1)]]
    assert effort(halves) == {"C1": [4, 4], "C2": [4, 0], "C3": [0, 4]}
    nights = photographed(day_starts="12:00")
    assert detections(nights) == [[(3, "C1", 3), (7, "C3", 1)], [(4, "C2", 1)]]
    assert effort(nights)["C2"] == [0.5, 1, 1, 1, 0.5, 0, 0, 0, 0]


def test_a_camera_with_a_wrong_clock_is_named():
    wrong = PHOTOS.replace("F2,2024-03-03", "F2,2023-03-03")
    with pytest.raises(
        bcr.DataError, match="row 4: animal F2 is at detector C2 on 2023-03-03.*2024-03-01 to 2024-03-04"
    ):
        photographed(wrong, **NAMED, active=ACTIVE)
    assert photographed(wrong, outside="drop").n_animals == 1


def test_a_camera_may_be_set_out_again_moved_or_out_of_order():
    again = f"{CAMERAS} C2,500400,4100000,2024-03-07,2024-03-08 C3,500900,4100400,2024-03-01,2024-03-02"
    data = photographed(f"{PHOTOS} C3,marten,F2,2024-03-01~10:00:00", again)
    assert effort(data)["C2"] == [1, 1, 1, 1, 0, 0, 1, 1] and effort(data)["C3 (2)"] == [1, 1, 0, 0, 0, 0, 0, 0]
    assert detections(data)[0] == [(1, "C3 (2)", 1), (3, "C2", 1)]

    cameras = table(CAMERAS).assign(Problem1_from=["2024-03-05", "", ""], Problem1_to=["2024-03-06", "", ""])
    assert effort(bcr.read_spatial(table(PHOTOS), cameras, detector="count"))["C1"] == [1, 1, 1, 1, 0, 0, 1, 1]
    cameras.loc[0, "Problem1_from"] = "2024-03-03"  # the day of its last photograph
    assert effort(bcr.read_spatial(table(PHOTOS), cameras, detector="count"))["C1"] == [1, 1, 1, 0, 0, 0, 1, 1]
    cameras.loc[0, "Problem1_from"] = "2024-03-01"
    with pytest.raises(bcr.DataError, match="detector C1 on 2024-03-02 21:14, when it was not in use"):
        bcr.read_spatial(table(PHOTOS), cameras, detector="count")


def test_each_session_has_only_its_own_effort():
    cameras = f"{CAMERAS} C1,500000,4100000,2025-03-01,2025-03-03"
    photos = f"{PHOTOS} C1,marten,F1,2025-03-02~10:00:00"
    assert "session='year'" in said(photographed(photos, cameras))
    seasons = ["early"] * 3 + ["late"]
    ways = [
        photographed(photos, cameras, session="year"),
        bcr.read_spatial(table(photos).assign(session=["a"] * 5 + ["b"]), table(cameras), detector="count"),
        bcr.read_spatial(table(photos), table(cameras).assign(season=seasons), detector="count", session="season"),
    ]
    for data in ways:
        assert [survey.effort.sum() for survey in data.surveys] == [16, 3] and data.session.tolist() == [0, 0, 1]


def test_sessions_within_one_spell_need_their_breaks():
    photos = table(PHOTOS).assign(session=["dry"] * 4 + ["wet"])
    with pytest.raises(bcr.DataError, match="when session dry ends.*by="):
        bcr.read_spatial(photos, table(CAMERAS), detector="count")
    by = {"dry": ["2024-03-01", "2024-03-05"], "wet": ["2024-03-05", "2024-03-09"]}
    for captures in photos, table(PHOTOS):
        data = bcr.read_spatial(captures, table(CAMERAS), detector="count", by=by)
        assert effort(data, 1) == {"C1": [4], "C2": [0], "C3": [4]} and data.session.tolist() == [0, 0, 1]


def test_trap_nights_are_effort():
    traps = TRAPS.assign(trap_nights=[60, 5, 31])
    captures = table("animal,occasion,detector F1,1,C1 F1,1,C1 F1,1,C3 F2,1,C2")
    assert "effort='trap_nights'" in said(bcr.read_spatial(captures, traps, detector="count"))
    data = bcr.read_spatial(captures, traps, detector="count", effort="trap_nights")
    assert effort(data) == {"C1": [60], "C2": [5], "C3": [31]} and data.surveys[0].covariates.empty


def test_usage_by_date_and_missing_usage():
    days = {"2024-03-02": [1, np.nan, 1], "2024-03-03": [1, 0.5, 0], "2024-03-07": [0, 1, 1]}
    traps = TRAPS.assign(**days)
    assert effort(bcr.read_spatial(table(PHOTOS), traps, detector="count"))["C2"] == [0, 0.5, 1]
    assert effort(bcr.read_spatial(table(PHOTOS), traps, detector="count", by="week"))["C1"] == [2, 0]
    usage = TRAPS.assign(**{"1": [1, np.nan, 1], "2": 1, "3": [np.nan, 1, 0]})
    data = bcr.read_spatial(CAPTURES, usage, detector="proximity")
    assert data.surveys[0].effort.tolist() == [[1, 1, 0], [0, 1, 1], [1, 1, 0]]
    assert detections(data) == DETECTIONS and "2 missing values" in said(data)


def test_a_count_column_gives_the_number_of_detections():
    captures = table("animal,occasion,detector,count F1,1,C1,4 F1,2,C2,4 F2,2,C3,7 F2,3,C3,0")
    assert "count='count'" in said(bcr.read_spatial(captures, TRAPS, detector="count"))
    data = bcr.read_spatial(captures, TRAPS, detector="count", count="count")
    assert detections(data) == [[(1, "C1", 4), (2, "C2", 4)], [(2, "C3", 7)]] and data.n_occasions == 3


def test_spatial_sheets_take_the_rules_for_slips():
    captures = table(
        """animal,occasion,detector,sex,fate,species F1,1,C1,f,,vole F1,3,C2,m,,vole F2,2,C3,m,died,vole
        F2,3,C3,m,,vole UNK,1,C2,,,vole M1,1,C3,f,,mouse F1,3,C1,f,,vole"""
    )
    rules = {"species": "vole", "no_tag": "UNK", "dead": ("fate", ["died"]), "detector": "multi"}
    assert bcr.audit(captures, TRAPS, **rules)[["row", "kind"]].to_numpy().tolist() == [
        [2, "conflict"],
        [4, "after death"],
        [5, "no tag"],
        [7, "caught twice"],
    ]
    data = bcr.read_spatial(captures, TRAPS, untagged="drop", conflicts="first", after_death="drop", **rules)
    assert detections(data) == DETECTIONS and data.death.tolist() == [-1, 1]
    assert data.covariates["sex"].tolist() == ["f", "m"]


def test_a_corrected_date_comes_first_and_a_path_is_one_cell(tmp_path):
    photos = table(PHOTOS).assign(Date="2023-03-02")
    photos.insert(0, "Directory", "/photos/marten")
    photos.to_csv(tmp_path / "photos.csv", index=False)
    data = bcr.read_spatial(tmp_path / "photos.csv", table(CAMERAS), detector="count")
    assert detections(data) == detections(photographed())


@pytest.mark.parametrize("suffix", ["rds", "rda"])
def test_tables_saved_from_r_are_read(suffix, tmp_path):
    def from_r(frame, name):
        frame = frame.astype({c: float if pd.api.types.is_numeric_dtype(frame[c]) else object for c in frame})
        path = tmp_path / f"{name}.{suffix}"
        rdata.write_rds(path, frame) if suffix == "rds" else rdata.write_rda(path, {name: frame})
        return path

    assert histories(bcr.read(from_r(table("tag,occasion A1,1 A2,1 A2,2 A1,3"), "voles"))) == ["101", "110"]
    data = bcr.read_spatial(from_r(CAPTURES, "captures"), from_r(TRAPS, "traps"), detector="proximity")
    assert detections(data) == DETECTIONS


DEPLOYMENTS = """
    deploymentID,locationID,locationName,latitude,longitude,deploymentStart,deploymentEnd
    d1,p1,gate,46.00,14.50,2024-03-01T09:00:00Z,2024-03-06T15:00:00Z
    d2,p2,ford,46.01,14.50,2024-03-01T10:00:00Z,2024-03-06T16:00:00Z
    d3,p3,ridge,46.00,14.52,2024-03-04T11:00:00Z,2024-03-06T17:00:00Z
"""
OBSERVATIONS = """
    observationID,deploymentID,eventID,eventStart,observationLevel,observationType,scientificName,count,individualID
    o1,d1,e1,2024-03-02T14:00:00Z,event,animal,Lynx lynx,1,L1
    m1,d1,e1,2024-03-02T14:00:00Z,media,animal,Lynx lynx,1,L1
    m2,d1,e1,2024-03-02T14:00:03Z,media,animal,Lynx lynx,1,
    o2,d2,e2,2024-03-03T15:10:00Z,event,animal,Lynx lynx,1,L1
    o3,d3,e3,2024-03-05T16:20:00Z,event,animal,Lynx lynx,1,L2
    o4,d1,e4,2024-03-04T13:00:00Z,event,animal,Felis silvestris,1,W1
    o5,d2,e5,2024-03-04T14:00:00Z,event,animal,Sus scrofa,3,
    o6,d2,e6,2024-03-05T12:30:00Z,event,blank,,,
"""


def package(folder, deployments=DEPLOYMENTS, observations=OBSERVATIONS):
    saved(folder, deployments, "study/deployments.csv")
    return saved(folder, observations, "study/observations.csv").parent


def test_a_camtrap_dp_package_is_read(tmp_path):
    folder = package(tmp_path)
    zipped = shutil.make_archive(folder, "zip", tmp_path, "study")
    section = {"file": "study", "species": "Lynx lynx", "detector": "count"}
    for data in bcr.read_camtrap(zipped, species="Lynx lynx"), load_data(section, tmp_path, "a.toml"):
        assert detections(data) == [[(2, "gate", 1), (3, "ford", 1)], [(5, "ridge", 1)]]
        assert effort(data)["ridge"] == pytest.approx([0, 0, 0, 13 / 24, 1, 17 / 24])
        xy = data.surveys[0].xy
        metres = sorted(np.hypot(*(xy[i] - xy[j])) for i, j in [(0, 1), (0, 2), (1, 2)])
        assert metres == pytest.approx([1111.5, 1549.3, 1906.6], rel=0.01)


def test_observations_are_put_on_the_cameras_clock(tmp_path):
    data = bcr.read_camtrap(package(tmp_path, DEPLOYMENTS.replace("Z", "+10:00")), species="Felis silvestris")
    assert detections(data) == [[(4, "gate", 1)]]  # 13:00 UTC is 23:00
    data = bcr.read_camtrap(package(tmp_path, DEPLOYMENTS.replace("Z", "+11:00")), species="Felis silvestris")
    assert detections(data) == [[(5, "gate", 1)]] and "UTC+11" in said(data)


def test_a_package_that_cannot_be_used_is_refused(tmp_path):
    folder = package(tmp_path)
    with pytest.raises(bcr.DataError, match="individualID is empty for every Sus scrofa"):
        bcr.read_camtrap(folder, species="Sus scrofa")
    with pytest.raises(bcr.DataError, match="Felis silvestris, Lynx lynx.*species="):
        bcr.read_camtrap(folder)
    with pytest.raises(bcr.DataError, match="not a readable zip"):
        bcr.read_camtrap(saved(tmp_path, "PK nothing", "a.zip"))
    stray = package(tmp_path, observations=OBSERVATIONS.replace("o3,d3", "o3,d9"))
    assert bcr.audit(stray, species="Lynx lynx")[["row", "animal", "kind"]].to_numpy().tolist() == [
        [6, "L2", "detector"]
    ]


def test_an_observation_is_checked_against_its_own_deployment(tmp_path):
    again = DEPLOYMENTS + "    d4,p3,ridge,46.00,14.52,2024-03-01T11:00:00Z,2024-03-04T11:00:00Z\n"
    folder = package(tmp_path, again, OBSERVATIONS.replace("o3,d3", "o3,d4"))
    with pytest.raises(bcr.DataError, match="line 6: 2024-03-05 16:20 is outside deployment d4 at ridge"):
        bcr.read_camtrap(folder, species="Lynx lynx")
    assert bcr.read_camtrap(folder, species="Lynx lynx", outside="drop").n_animals == 1
