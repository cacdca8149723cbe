"""Histories from .inp files, tables of animals and field sheets, and the faults that are refused."""

import numpy as np
import pandas as pd
import pytest
from saved_sheets import SHEET, read, same

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")


def test_inp_quirks():
    text = "/* a;\nb */ 110 1 0; 1.1,0,-2; /* tag */\n011 0\n 1.5;\n101 0 0;\n111 1 1\n010 2 0"
    data = read(text.replace("111 1 1\n010 2 0", "111 1 1;\n010 2 0\n001 1 0"), "a.inp", groups={"sex": ["m", "f"]})
    assert data.to_frame().to_numpy().tolist() == [
        ["110", 1, "m"],
        ["1.1", -2, "f"],
        ["011", 1.5, "f"],
        ["111", 1, "m"],
        ["111", 1, "f"],
        ["010", 2, "m"],
        ["001", 1, "m"],
    ]
    assert "no semicolon" in repr(data) and "count of 0" in repr(data)


def test_wide_tables():
    frame = pd.DataFrame({"id": ["a", "b"], "sex": [0, 1], "2001": [1, 0], "2002": [0, 1], "2005": [1, 1]})
    data = bcr.read(frame)
    assert data.strings() == ["101", "011"] and list(data.covariates) == ["sex"] and data.intervals.tolist() == [1, 3]
    assert bcr.read(np.array([[1, 0], [1, 1]])).strings() == read("1,0\n1,1\n").strings() == ["10", "11"]
    assert read("ch\n110\n11\n1\n", occasions=3).strings() == ["110", "011", "001"]
    assert bcr.read({"ch": ["10"], "freq": [1e9]}).n_animals == 10**9
    assert bcr.read({"times": [1, 3, 1]}, captures="times").f.tolist() == [2, 0, 1]


def test_field_sheets(tmp_path):
    data = read(SHEET)
    assert data.strings() == ["110", "100", "001"] and data.intervals.tolist() == [14, 7] and "Merged 1" in repr(data)
    assert read(SHEET, by="week").intervals.tolist() == [2, 1]
    assert read(SHEET, occasions=["2024-03-01", "2024-03-08", "2024-03-15", "2024-03-22"]).strings()[0] == "1010"
    assert read(SHEET, by=["2024-03-01", "2024-03-15", "2024-04-01"]).strings() == ["11", "10", "01"]
    for spelling in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d %Y", "%Y%m%d", "%Y-%m-%d 06:30"):
        frame = read(SHEET, reader=pd.read_csv, dtype=str)
        same(bcr.read(frame.assign(date=pd.to_datetime(frame["date"]).dt.strftime(spelling))), data)
    frame.assign(date=pd.to_datetime(frame["date"])).to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    same(bcr.read(tmp_path / "a.xlsx"), data)
    rich = read("tag,occasion,state,mass,dead\na,1,X,2.5,\na,3,,3.5,yes\nb,1,Y,4,\n")
    assert (
        rich.strings() == ["X0?", "Y00"]
        and rich.lost.tolist() == [True, False]
        and rich.measurements["mass"][0, 2] == 3.5
    )


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("101 1 0;\n011 0 1;", "a.inp", "Probably: groups="),
        ("101 1 2.5;\n011 1 3;", "a.inp", "Probably: covariates="),
        ("101 1;\n011 1;\n01 1;", "a.inp", "a.inp, line 3"),
        ("101 1;\n011 x;", "a.inp", "line 2: 'x' is not a number"),
        ("101 1; /* open", "a.inp", "no partner"),
        ("101 1;\n000 4;", "a.inp", "occupancy"),
        ("Nest survival group=1;\n1 9 9 0 1;", "a.inp", "another kind of data"),
        ("ch\n110\n11\n", "a.csv", "leading zeros.*occasions=3"),
        ("y1,y2,y3\n1,,1\n0,1,1\n", "a.csv", "line 2: y2 is empty.*blank="),
        ('ch,x\n10,"1,234"\n11,"2,345"\n', "a.csv", "decimal="),
        ("tag,date\na,01/02/2024\na,03/04/2024\n", "a.csv", "line 2.*dayfirst="),
        ("tag,date\na,2024-02-30\n", "a.csv", "line 2.*not a date"),
        (SHEET + ",2024-03-22,m\n", "a.csv", "line 7.*untagged"),
        (SHEET + "007,2024-03-22,m\n", "a.csv", "lines 2, 4, 7: sex changes for animal 007"),
        ("tag,occasion,dead\na,1,1\na,2,0\n", "a.csv", "lines 2, 3.*after its death"),
        ("tag,occasion\nab,1\nAB,2\n", "a.csv", "tag_case="),
        ("1" * 3000 + " 1;", "a.inp", "past the limit"),
    ],
)
def test_faults_and_ambiguities_are_named(content, name, message):
    with pytest.raises(bcr.DataError, match=message):
        read(content, name)
