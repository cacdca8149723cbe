"""Slips in a sheet, the rules that settle them, and the audit that lists them. The sheets are invented."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_sheets import histories, lost, read, said, saved, typed
from typer.testing import CliRunner

import bayescr as bcr
from bayescr.analysis import load_data
from bayescr.cli import app


def by_history(data, column):
    return dict(zip(data.strings(), data.covariates[column]))


def test_a_label_that_changes_can_be_taken_at_first_capture():
    sheet = """tag,date,site A1,2024-05-03,marsh A1,2024-05-01,wood A2,2024-05-01,marsh A2,2024-05-02,marsh
        A3,2024-05-02,wood"""
    data = typed(sheet, covariates=["site"], conflicts="first")
    assert by_history(data, "site") == {"101": "wood", "110": "marsh", "010": "wood"} and "site (1)" in said(data)


@pytest.mark.parametrize(("rule", "sexes"), [("first", "mf"), ("last", "fm"), ("commonest", "ff")])
def test_a_change_of_sex_can_be_settled_by_a_rule(rule, sexes):
    sheet = """tag,date,sex A1,2024-05-01,m A1,2024-05-02,f A1,2024-05-03,f A2,2024-05-02,f A2,2024-05-03,f
        A2,2024-05-04,m A3,2024-05-04,m"""
    with pytest.raises(bcr.DataError, match="lines 2, 3, 4: sex changes for animal A1.*conflicts="):
        typed(sheet, groups="sex")
    data = typed(sheet, groups="sex", conflicts=rule)
    assert by_history(data, "sex") == {"1110": sexes[0], "0111": sexes[1], "0001": "m"} and "sex (2)" in said(data)


@pytest.mark.parametrize(("rule", "state"), [("first", "X"), ("last", "Z"), ("commonest", "Y")])
def test_two_states_on_one_occasion_can_be_settled_by_a_rule(rule, state):
    sheet = "tag,date,state A,2024-05-09,Z A,2024-05-02,Y A,2024-05-01,X A,2024-05-03,Y A,2024-06-01,X"
    assert typed(sheet, by="month", conflicts=rule).strings() == [f"{state}X"]


@pytest.mark.parametrize(("rule", "more"), [("drop", []), ("new", ["0011"])])
def test_captures_after_death_can_be_settled_by_a_rule(rule, more):
    sheet = """tag,date,dead A1,2024-05-01,no A2,2024-05-01,no A1,2024-05-02,yes A3,2024-05-02,no A1,2024-05-03,no
        A2,2024-05-03,no A1,2024-05-04,no A3,2024-05-04,no"""
    with pytest.raises(bcr.DataError, match="after_death="):
        typed(sheet)
    data = typed(sheet, after_death=rule)
    assert histories(data) == [*more, "0101", "1010", "1100"] and lost(data) == ["1100"]
    assert "2 captures of 1 animals after their deaths" in said(data)


def test_a_tag_may_pass_on_several_times():
    def lives(deaths):
        return histories(bcr.read({"tag": "A", "occasion": range(1, 6), "dead": deaths}, after_death="new"))

    assert lives([1, 0, 1, 0, 0]) == ["00011", "01100", "10000"]
    assert lives([0, 1, 1, 0, 0]) == ["00111", "11000"]  # the second only repeats the first


def test_the_fates_that_mean_death_can_be_listed():
    sheet = """tag,date,fate A1,2024-05-01,released A2,2024-05-01,escaped A3,2024-05-01,killed A1,2024-05-02,dead
        A4,2024-05-02,lost A2,2024-05-03, A4,2024-05-03,released"""
    with pytest.raises(bcr.DataError, match=r"'escaped'.*dead=\('fate', \['killed', 'dead'\]\)"):
        typed(sheet)
    for dead in (("fate", ["dead", "killed"]), ["fate", ["Dead", "KILLED"]], {"fate": ["dead", "killed"]}):
        data = typed(sheet, dead=dead)
        assert histories(data) == ["011", "100", "101", "110"] and lost(data) == ["100", "110"]
    assert "'killed', which dead= does not list" in said(typed(sheet, dead=("fate", "dead")))
    assert "dead=('status', ['killed', 'dead'])" in said(typed(sheet.replace("fate", "status")))


SLIPS = """
    tag,date,sex,dead,remarks
    A1,2024-05-01,f,no,"a remark
    of two lines"
    A2,2024-05-01,m,yes,
    A3,2024-05-32,f,no,
    ,2024-05-02,m,no,
    A1,2024-05-03,m,no,
    A2,2024-05-03,m,no,
    A4,2024-05-03,f,no,
"""
RULES = {"undated": "drop", "untagged": "drop", "conflicts": "first", "after_death": "drop"}


def test_audit_lists_every_problem_at_once(tmp_path):
    found = bcr.audit(saved(tmp_path, SLIPS))
    assert list(found.columns) == ["row", "animal", "kind", "message"] and found["message"].str.len().min() > 10
    assert found.iloc[:, :3].to_numpy().tolist() == [
        [5, "A3", "date"],
        [6, "", "no tag"],
        [7, "A1", "conflict"],
        [8, "A2", "after death"],
    ]
    assert bcr.audit(saved(tmp_path, SLIPS), **RULES).empty
    assert bcr.audit(saved(tmp_path, "tag,date\nA1,2024-05-01\nA1,2024-05-02\nA2,2024-05-02\n")).empty


@pytest.mark.parametrize(
    ("name", "text", "lines"),
    [
        ("a.inp", "101 1;\n01 1;\n011 x;\n000 2;\n110 1 1;\n111 1;\n", [2, 3, 4, 5]),
        ("a.csv", "id,y1,y2,y3,freq\nA,1,,1,1\nB,1,*,0,1\nC,0,1,1,two\nD,0,0,0,1\nE,1,1,0,1\n", [2, 3, 4, 5]),
        ("a.csv", "ch,sex\n0101,f\n,m\n1E+3,f\n1-01,m\n0011,f\n", [3, 4, 5]),
    ],
)
def test_audit_of_histories(name, text, lines):
    assert read(text, name, bcr.audit)["row"].tolist() == lines


def test_audit_says_what_stopped_it(tmp_path):
    found = bcr.audit(saved(tmp_path, "a,b\nx,y\n"))
    assert found["kind"].tolist() == ["unreadable"] and found["row"].isna().all()
    with pytest.raises(bcr.DataError, match="Did you mean 'conflicts'"):
        bcr.audit(saved(tmp_path, SLIPS), conflict="first")


def test_the_command_and_model_files_take_the_rules(tmp_path):
    sheet = saved(tmp_path, SLIPS)
    result = CliRunner().invoke(app, ["audit", str(sheet), "--json"])
    assert result.exit_code == 1 and [problem["row"] for problem in json.loads(result.output)] == [5, 6, 7, 8]
    flags = [word for name, rule in RULES.items() for word in ("--read", f"{name}={rule}")]
    result = CliRunner().invoke(app, ["audit", str(sheet), *flags, "--read", "dead=[dead, [yes]]"])
    assert (result.exit_code, result.output) == (0, "No problems found.\n")
    section = {"file": "sheet.csv", "dead": ["dead", ["yes"]], **RULES}
    assert histories(load_data(section, tmp_path, "a.toml")) == ["01", "10", "11"]


ROWS = st.tuples(
    st.sampled_from(["A1", "A2", "a1", "B3", ""]),
    st.sampled_from(["2024-05-01", "2024-05-02", "2024-05-09", "2024-13-01", ""]),
    st.sampled_from(["f", "m", ""]),
    st.sampled_from(["no", "no", "yes", "perhaps"]),
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(ROWS, min_size=1, max_size=6))
def test_a_sheet_is_refused_only_for_something_that_its_audit_lists(rows):
    sheet = dict(zip(["tag", "date", "sex", "dead"], zip(*rows)))
    found = bcr.audit(sheet)
    try:
        bcr.read(sheet)
    except bcr.DataError as error:
        assert any(message[:25] in str(error) for message in found["message"])
    else:
        assert found.empty
