"""When a capture happened: dates in parts, nights, labels, headings and primary periods. The sheets are invented."""

import datetime

import numpy as np
import pandas as pd
import pytest
from saved_sheets import histories, said, typed

import bayescr as bcr

PARTS = "A1,2021,5,20 A2,2021,5,20 A1,2021,6,3 A3,2021,6,3 A2,2022,5,20 A3,2022,5,20"
NIGHTS = """tag,date,time B1,2024-06-01,22:10 B2,2024-06-02,01:30 B1,2024-06-02,03:45 B2,2024-06-02,23:05
    B3,2024-06-03,02:20 B1,2024-06-04,00:40 B3,2024-06-03,21:55"""
THREE = ["011", "101", "110"]


@pytest.mark.parametrize(
    "header", ["tag,year,month,day", "tag,yr,mon,day", "tag,capture_year,capture_month,capture_day"]
)
def test_the_usual_parts_are_one_date(header):
    parts = header.replace("_", " ").split(",")[1:]
    for options in ({}, {"date": parts}, {"date": parts[::-1]}):
        data = typed(f"{header} {PARTS}", **options)
        assert histories(data) == THREE and data.intervals.tolist() == [14, 351]
    assert histories(typed(f"{header} {PARTS}", by="year")) == ["10", "11", "11"]


def test_parts_of_a_date_in_other_forms():
    assert typed("tag,month,day,year A,5,20,2021 A,6,3,2021").intervals.tolist() == [14]
    assert typed(f"tag,a,b,c {PARTS}", date=["a", "b", "c"]).intervals.tolist() == [14, 351]
    assert typed("tag,yr,mo,dy A,21,May,20 A,21,june,3").occasions == ("2021-05-20", "2021-06-03")
    assert typed("tag,year,julian A,2020,366 A,2021,2", by="day").intervals.tolist() == [2]
    assert typed("tag,year,month A,2020,Nov A,2021,Feb", date=["year", "month"]).intervals.tolist() == [3]
    assert typed("tag,month,day A,2,28 A,3,1", date=[2024, "month", "day"]).intervals.tolist() == [2]
    assert typed("tag,when,year A,20-May,2021 A,3-Jun,2021", date=["when", "year"]).intervals.tolist() == [14]


def test_one_part_of_a_date_as_the_occasion_is_noted():
    assert "date=['year', 'month', 'day']" in said(typed(f"tag,year,month,day {PARTS}", occasion="day"))
    assert "date=['year', 'mon', 'dy']" in said(typed(f"tag,year,mon,dy {PARTS}"))
    assert "date=[2024, 'month', 'day']" in said(typed("tag,month,day A,5,20 A,6,3"))


def test_an_impossible_date_is_refused_or_dropped():
    sheet = f"tag,year,month,day {PARTS} A4,2022,4,31"
    with pytest.raises(bcr.DataError, match="line 8: 2022, 4, 31 .* not a date.*undated='drop'"):
        typed(sheet)
    assert histories(typed(sheet, undated="drop")) == THREE


def test_a_night_is_one_occasion():
    for options in ({"date": ["date", "time"]}, {}):
        for noon in ("12:00", 12, datetime.time(12)):
            data = typed(NIGHTS, day_starts=noon, **options)
            assert histories(data) == THREE and data.intervals.tolist() == [1, 1]
    assert "day_starts='12:00'" in said(typed(NIGHTS))
    assert "day_starts" not in said(typed(NIGHTS, day_starts="00:00"))


@pytest.mark.parametrize("spelling", ["%H:%M:%S", "%I:%M %p", "%Hh%M", "%H%M", "%H.%M"])
def test_times_in_any_spelling(spelling):
    frame = pd.DataFrame([row.split(",") for row in NIGHTS.split()[1:]], columns=["tag", "date", "time"])
    moments = pd.to_datetime(frame["date"] + " " + frame["time"])
    assert histories(bcr.read(frame.assign(time=moments.dt.strftime(spelling)), day_starts="12:00")) == THREE
    assert histories(bcr.read(frame[["tag"]].assign(date=moments), day_starts="12:00")) == THREE


def test_a_night_needs_times():
    with pytest.raises(bcr.DataError, match="day_starts= needs times"):
        typed("tag,date A,2024-06-01 A,2024-06-02", day_starts="12:00")
    with pytest.raises(bcr.DataError, match="line 3: time is '25:70'"):
        typed("tag,date,time A,2024-06-01,22:00 A,2024-06-02,25:70", day_starts="12:00")


def test_breaks_keep_their_time_of_day():
    noons = [f"2024-06-0{day} 12:00" for day in (1, 2, 3, 5)]
    joined = NIGHTS.replace("date,time", "datetime").replace(",0", "_0").replace(",22", "_22")
    joined = joined.replace(",23", "_23").replace(",21", "_21")
    assert histories(typed(joined, by=noons)) == histories(typed(NIGHTS, by=noons)) == THREE
    with pytest.raises(bcr.DataError, match="lines? 7.*outside='drop'"):
        typed(NIGHTS, by=noons[:3])
    assert histories(typed(NIGHTS, by=noons[:3], outside="drop")) == ["01", "10", "11"]


@pytest.mark.parametrize(
    "labels",
    [
        ("S.2020.06", "S.2020.11", "S.2021.03"),
        ("06/2020", "11/2020", "03/2021"),
        ("Jun 2020", "Nov 2020", "Mar 2021"),
        ("202006", "202011", "202103"),
    ],
)
def test_labels_with_a_year_and_a_month_are_put_in_order(labels):
    first, second, third = labels
    data = bcr.read({"tag": ["A1", "A1", "A2", "A2", "A3"], "occasion": [third, first, second, first, third]})
    assert data.occasions == labels and histories(data) == ["001", "101", "110"]
    assert data.intervals.tolist() == [5, 4] and "in months" in said(data)


def test_visits_that_start_again_each_year():
    sheet = "tag,year,occasion A,2021,1 B,2021,2 A,2023,1 B,2023,2"
    assert "occasion=['year', 'occasion']" in said(typed(sheet))
    assert histories(typed(sheet, occasion=["year", "occasion"])) == ["0101", "1010"]
    assert typed(sheet, primary="year").intervals.tolist() == [0, 2, 0]


WIDE = "A1,1,0,1,0 A2,1,1,0,1 A3,0,1,1,0"


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "X%Y.%m.%d", "%d/%m/%Y", "%d-%b-%y"])
def test_dates_as_headings_give_the_intervals(spelling):
    dates = pd.to_datetime(["2024-05-01", "2024-05-08", "2024-05-29", "2024-06-01"]).strftime(spelling)
    data = typed(f"id,{','.join(dates)} {WIDE}")
    assert histories(data) == ["0110", "1010", "1101"] and data.intervals.tolist() == [7, 21, 3]
    assert histories(typed(f"id,{','.join(dates)} {WIDE}", by="month")) == ["10", "10", "11"]


def test_headings_out_of_order_even_or_ambiguous():
    data = typed(f"id,2024-06-01,2024-05-01,2024-05-08,2024-05-29 {WIDE}")
    assert data.strings() == ["0101", "1011", "1100"] and data.intervals.tolist() == [7, 21, 3]
    weekly = f"id,2024-05-01,2024-05-08,2024-05-15,2024-05-22 {WIDE}"
    assert typed(weekly).intervals.tolist() == [1, 1, 1] and "by='day'" in said(typed(weekly))
    assert typed(weekly, by="day").intervals.tolist() == [7, 7, 7]
    unclear = f"id,01/02/2024,01/03/2024,01/05/2024,01/06/2024 {WIDE}"
    assert "dayfirst=" in said(typed(unclear)) and typed(unclear, dayfirst=False).intervals.tolist() == [1, 2, 1]


TRIPS = """tag,date,trip A1,2024-04-02,spring A2,2024-04-03,spring A1,2024-04-04,spring A2,2024-09-10,autumn
    A3,2024-09-10,autumn A1,2024-09-11,autumn"""


def test_a_column_gives_the_primary_periods():
    data = typed(TRIPS, primary="trip")
    assert histories(data) == ["00010", "01010", "10101"]
    middle_to_middle = (np.datetime64("2024-09-10") - np.datetime64("2024-04-03")).astype(int) + 0.5
    assert data.intervals.tolist() == [0, 0, middle_to_middle, 0]
    assert typed(TRIPS, primary="trip", intervals=[0.5]).intervals.tolist() == [0, 0, 0.5, 0]


def test_primary_periods_that_clash_or_span_years():
    with pytest.raises(bcr.DataError, match="line 8: trip is 'spring'.*2024-09-10"):
        typed(f"{TRIPS} A4,2024-09-10,spring", primary="trip")
    next_year = f"{TRIPS} A1,2025-09-10,autumn"
    assert "primary=['year', 'trip']" in said(typed(next_year, primary="trip"))
    assert typed(next_year, primary=["year", "trip"]).intervals.tolist() == [0, 0, 160.5, 0, 364.5]


def test_dates_with_two_digits_for_a_first_year():
    sheet = "tag,date A,24-05-13 B,24-05-14 A,24-05-15"
    assert "yearfirst=True" in said(typed(sheet))
    assert typed(sheet, yearfirst=True).occasions == ("2024-05-13", "2024-05-14", "2024-05-15")


def test_a_night_keeps_the_year_and_month_of_its_evening():
    halves = "tag,date,time,half A,2024-06-01,10:10,PM B,2024-06-02,1:30,AM B,2024-06-02,11:00,PM"
    assert typed(halves, day_starts="12:00").strings() == ["10", "11"]
    new_year = "tag,date,time,year A,2023-12-31,22:00,2023 A,2024-01-01,02:00,2024 B,2023-12-30,22:00,2023"
    assert typed(new_year, day_starts="12:00", animal=["year", "tag"]).n_animals == 2
    months = "tag,year,month,day,time A,2023,5,31,22:00 B,2023,6,1,02:00 A,2023,8,1,22:00"
    assert typed(months, day_starts="12:00", primary="month").intervals.tolist() == [62]


def test_periods_named_by_months_or_seasons():
    winter = typed("tag,night,month A,1,Nov B,2,Nov A,1,Dec B,1,Mar", primary="month", occasion="night")
    assert winter.occasions == ("Nov 1", "Nov 2", "Dec 1", "Mar 1") and winter.intervals.tolist() == [0, 1, 3]
    seasons = "tag,night,season A,1,spring B,2,spring A,1,summer B,1,autumn"
    data = typed(seasons, primary="season", occasion="night", occasions=["spring", "summer", "autumn"])
    assert data.strings() == ["1010", "0101"] and data.intervals.tolist() == [0, 1, 1]


def test_yearly_headings_and_stray_dates():
    assert typed("id,2020.01,2020.02,2021.01 A,1,0,1 B,0,1,1").intervals.tolist() == [1, 1]
    assert typed("id,occasion A,2020.01 B,2020.02 A,2021.01").intervals.tolist() == [1, 1]
    assert typed("id,2021-05-01,2022-05-03,2023-04-29 A,1,0,1 B,0,1,1").intervals.tolist() == [1, 1]
    assert bcr.audit({"tag": "A", "date": ["2024-05-01", "1900-01-01", "2024-05-02"]})["row"].tolist() == [2]


def test_numbers_that_start_again():
    assert typed("id,y98,y99,y00,y01 A,1,0,0,0 B,0,1,1,1").strings() == ["1000", "0111"]
    assert typed("tag,year A,98 A,99 A,00 A,02").intervals.tolist() == [1, 1, 2]
    assert "occasions=['51', '52', '1']" in said(typed("tag,week A,51 A,52 A,1"))


def test_dates_that_look_like_numbers():
    data = bcr.read({"tag": list("AABB"), "occasion": [2021.03, 2020.06, 2020.10, 2020.06]})
    assert data.strings() == ["101", "110"] and data.intervals.tolist() == [4, 5]
    sheet = "tag,occasion A,300524 A,310524 A,010624"
    assert "date='occasion'" in said(typed(sheet)) and typed(sheet, date="occasion").intervals.tolist() == [1, 1]
    assert typed("tag,y,m,day A,2021,5,20 A,2022,5,20").intervals.tolist() == [365]
    assert "exchanged the day" in said(typed("tag,date A,2024-01-05 A,2024-02-05 A,13/05/2024"))
