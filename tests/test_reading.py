import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")
TABLE = "ch,freq,sex,mass\n0110,2,mâle,1.5\n1010,-1,femelle,20.25\n0011,1,mâle,\n"
SHEET = "tag,date,sex\n007,2024-03-01,f\n7,2024-03-01,m\n007,2024-03-15,f\n007,2024-03-15,\n8,2024-03-22,m\n"


def read(content, name="data.csv", reader=bcr.read, **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(Path(folder, name), **options)


def same(a, b):
    pd.testing.assert_frame_equal(a.to_frame(), b.to_frame())
    assert np.array_equal(a.intervals, b.intervals) and a.groups == b.groups


@pytest.mark.parametrize(
    ("name", "options", "animals", "occasions"),
    [
        ("dipper.inp", {"groups": 2}, 294, 7),
        ("edwardsandeberhardt.inp", {}, 76, 18),
        ("deer-mouse-nogroup.inp", {}, 38, 6),
        ("chase.inp", {"groups": 2}, 387, 8),
        ("indcov1.inp", {"covariates": ["a", "b"]}, 3499, 8),
        ("robust.inp", {}, 991, 15),
        ("multi_group.inp", {"groups": 4}, 5600, 5),
        ("brownadt.inp", {}, 6835, 9),
        ("geese.inp", {}, 21435, 6),
        ("geese.txt", {}, 21435, 6),
        ("mssurv.inp", {}, 12022, 4),
        ("MSJS.inp", {}, 7239, 10),
        ("brownie.inp", {}, None, 18),
        ("ld1.inp", {"groups": 2}, None, 16),
        ("bmbcoc_fullhet7.inp", {}, None, 7),
        ("roos_rd_003.inp", {}, None, 18),
        ("bmbcoc_huggins5.inp", {"covariates": ["x"]}, None, 5),
        ("emr_popan.inp", {}, None, 7),
    ],
)
def test_public_files(public, name, options, animals, occasions):
    data = bcr.read(public / name, **options)
    assert data.n_occasions == occasions and animals in (None, data.n_animals)


def test_public_files_in_two_formats_are_equal(public):
    same(bcr.read(public / "geese.inp"), bcr.read(public / "geese.txt"))
    book = bcr.read_spatial(public / "stoat.xlsx", public / "stoat.xlsx", detector="proximity")
    assert book.fingerprint() == bcr.datasets.load("stoat").fingerprint() and len(book.detections) == 30
    sessions = bcr.read_spatial(public / "msCHcapt2.txt", public / "msCHtrap.txt", detector="multi")
    assert np.bincount(sessions.session, sessions.counts).tolist() == [39, 29, 31, 0]
    tigers = bcr.read_spatial(
        public / "tigerCH.csv", public / "tigerTraps.csv", detector="proximity", habitat=public / "tigerHabitat.csv"
    )
    assert (tigers.n_animals, tigers.surveys[0].effort.shape) == (44, (120, 48))
    assert tigers.surveys[0].habitat.cell_area == pytest.approx(32.2, abs=0.05)


def test_live_dead_pairs_equal_the_recovery_matrix(public):
    pairs = bcr.read(public / "brownie.inp")
    adults = bcr.Recovery(pairs.take(pairs.covariates["ReleaseAge"] == "Adult")).fit("mle")
    assert adults.loglik == pytest.approx(bcr.Recovery(bcr.read(public / "brownadt.inp")).fit("mle").loglik)
    by_age = bcr.Recovery(pairs, "~ young", "~ young", young={"ReleaseAge": "Young"}).fit("mle").summary()["mle"]
    assert by_age["phi[young=1]"] < by_age["phi[young=0]"]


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


def test_summaries():
    data = bcr.read({"ch": ["111", "101", "011", "110"], "freq": [1, 2, 3, -1]})
    assert (data.n.tolist(), data.u.tolist(), data.f.tolist()) == ([4, 5, 6], [4, 3, 0], [0, 6, 1])
    assert data.marray().to_numpy().tolist() == [[4, 2, 2, 0], [4, 0, 4, 0]]
    assert data.jolly_seber_counts().loc["2"].tolist() == [5, 2, 3, 4, 4, 2]
    assert bcr.datasets.load("dipper_marray").n_animals == 255


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + TABLE.encode(),
        TABLE.encode("utf-16"),
        TABLE.encode("utf-16-le"),
        TABLE.encode("cp1252"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        TABLE.replace("\n", "\r"),
        "Study of 2024,,,\n\n" + TABLE.replace("\n", "\n,,,\n"),
        TABLE.replace(",", " , "),
        TABLE.replace("ch,freq", "CH,Freq"),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace("â", "a\u0302"),
        TABLE.replace("1,mâle", "1,Mâle "),
        TABLE.replace("1,mâle", "1,mâle."),
        TABLE.replace("1", "\uff11"),
    ],
)
def test_any_ordinary_saving_gives_the_same_result(content):
    same(read(content), read(TABLE))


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


records = st.lists(
    st.tuples(
        st.text("0AB.", min_size=3, max_size=3).map("A{}".format),
        st.integers(-5, 5).filter(bool),
        st.sampled_from(["f", "m"]),
        st.floats(-1e6, 1e6),
    ),
    min_size=1,
    max_size=8,
)


@given(records)
def test_write_then_read_is_the_identity(rows):
    data = bcr.read(pd.DataFrame(rows, columns=["ch", "freq", "sex", "x"]), groups="sex", intervals=[1, 0.5, 2])
    with tempfile.TemporaryDirectory() as folder:
        same(bcr.read(Path(folder, "a.inp"), **bcr.write_inp(data, Path(folder, "a.inp"))), data)
    same(read(data.to_frame().to_csv(index=False), groups="sex", intervals=[1, 0.5, 2]), data)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("12"), st.sampled_from(["01", "1", "x"]), st.integers(1, 3), st.sampled_from(["07", "7"])
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([1, 0.5]),
)
def test_write_then_read_is_the_identity_for_secr(rows, effort):
    traps = pd.DataFrame(
        {"id": ["07", "7"], "x": [0.25, 612345.5], "y": [3, 4], "1": [1, effort], "2": 1, "3": 1, "bait": ["a", "b"]}
    )
    data = bcr.read_spatial(
        pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"]).assign(sex="f"),
        traps,
        detector="count",
    )
    with tempfile.TemporaryDirectory() as folder:
        bcr.write_secr(data, Path(folder, "c.txt"), Path(folder, "t.txt"))
        back = bcr.read_spatial(Path(folder, "c.txt"), Path(folder, "t.txt"), detector="count")
    assert back.fingerprint() == data.fingerprint() and back.ids.tolist() == data.ids.tolist()
    assert back.covariates.equals(data.covariates) and back.surveys[0].covariates.equals(data.surveys[0].covariates)


PIECES = [
    "ch",
    "freq",
    "tag",
    "date",
    "occasion",
    "y1",
    "y2",
    "x",
    "y",
    "H:",
    "S:",
    "0",
    "1",
    "01",
    "-1",
    "1e9",
    "2024-01-02",
    "A",
    ".",
    "NONE",
    "recovery matrix group=1",
    "/*",
    "*/",
    "#",
    "/",
    '"',
    ",",
    ",",
    ";",
    " ",
    " ",
    "\t",
    "\n",
    "\n",
    "é",
]
noise = st.one_of(
    st.binary(max_size=60),
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join),
    st.binary(max_size=30).map(b"PK\x03\x04".__add__),
)


@st.composite
def damaged(draw):
    text = draw(
        st.sampled_from(
            [
                TABLE,
                SHEET,
                "101 1;\n011 2;\n",
                "H: H: S:\n1 0 2\n",
                "recovery matrix group=1;\n1 2;\n3;\n9 9;",
                "s 1 1 a\ns 1 2 b\n",
                "a 0 0 11 / 2\nb 9 0 11 / 3\n",
            ]
        )
    )
    start = draw(st.integers(0, len(text)))
    return (
        text[:start]
        + "".join(draw(st.lists(st.sampled_from(PIECES), max_size=3)))
        + text[start + draw(st.integers(0, 6)) :]
    )


@settings(max_examples=400)
@given(st.one_of(noise, damaged()), st.sampled_from(["a.inp", "a.csv"]))
def test_any_bytes_give_data_or_a_data_error(content, name):
    traps, caught = (
        pd.DataFrame({"id": ["a", "b"], "x": [0, 9], "y": 0}),
        pd.DataFrame({"animal": [1], "occasion": 1, "detector": "a"}),
    )
    readers = [
        bcr.read,
        lambda path: bcr.read_spatial(path, traps, detector="multi"),
        lambda path: bcr.read_spatial(caught, path, detector="multi"),
        lambda path: bcr.read_spatial(caught, traps, detector="multi", habitat=path),
    ]
    for reader in readers:
        with contextlib.suppress(bcr.DataError):
            data = read(content, name, reader)
            assert data.n_animals > 0 and repr(data)


def test_datasets_say_what_to_do_when_offline(monkeypatch, tmp_path):
    import pooch

    def offline(*_):
        raise ConnectionError

    monkeypatch.delenv("BAYESCR_DATA")
    monkeypatch.setattr(pooch, "retrieve", offline)
    with pytest.raises(bcr.DataError, match="offline.*BAYESCR_DATA"):
        bcr.datasets.load("dipper")
    assert bcr.datasets.load("prinia").n_animals == 151


def test_a_stray_byte_in_utf8_is_named():
    with pytest.raises(bcr.DataError, match="line 4: the byte 0xe2"):
        read("ch,sex\n101,mâle\n110,mâle\n".encode() + "011,mâle\n".encode("cp1252"))


def test_usage_headings_must_count_the_occasions():
    captures = pd.DataFrame({"animal": ["a"], "occasion": [1], "detector": ["2.0"]})

    def spatial(file):
        return bcr.read_spatial(captures, file, detector="multi")

    traps = "detector,x,y,1,2,3\n1,0,0,1,1,1\n2,30,0,1,0,1\n"
    assert read(traps, reader=spatial).detections.tolist() == [[0, 0, 1, 1]]
    with pytest.raises(bcr.DataError, match="mistyped heading among l"):
        read(traps.replace("y,1", "y,l"), reader=spatial)
