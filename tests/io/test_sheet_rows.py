"""What a row or a cell means, and the shape of its table. The sheets are invented."""

import pytest
from saved_sheets import histories, read, said, typed

import bayescr as bcr

ROLL_CALL = "A1,1,{0} A1,2,{1} A1,3,{0} A2,1,{1} A2,2,{0} A2,3,{1} A3,1,{0} A3,2,{0} A3,3,{1}"


@pytest.mark.parametrize("heading", ["detected", "outcome"])
@pytest.mark.parametrize("words", [("1", "0"), ("yes", "No"), ("TRUE", "FALSE"), ("seen", "not_seen"), ("3", "0")])
def test_rows_that_say_not_detected_are_not_captures(heading, words):
    sheet = f"id,occasion,{heading} {ROLL_CALL.format(*words)}"
    assert f"caught='{heading}'" in said(typed(sheet))
    assert histories(typed(sheet, caught=heading)) == ["010", "101", "110"]


def test_a_roll_call_in_other_words_or_with_gaps():
    sheet = f"id,occasion,where {ROLL_CALL.format('nest', 'away')}"
    with pytest.raises(bcr.DataError, match="line 2: where is 'nest'.*missed="):
        typed(sheet, caught="where")
    for options in ({"caught": "where", "missed": "away"}, {"caught": ("where", ["nest"])}):
        assert histories(typed(sheet, **options)) == ["010", "101", "110"]
    gaps = "id,occasion,seen A,1,1 A,2, A,3,1 A,4,0 B,2,1 C,4,0"
    with pytest.raises(bcr.DataError, match="line 3.*blank="):
        typed(gaps, caught="seen")
    assert typed(gaps, caught="seen", blank="unsampled").strings() == ["1.10", "0100"]


def test_count_is_not_ignored_in_a_field_sheet():
    sheet = "id,occasion,sightings A1,1,2 A1,2,0 A1,3,1 A2,1,0 A2,2,3 A2,3,0"
    assert histories(typed(sheet, count="sightings")) == histories(typed(sheet, caught="sightings")) == ["010", "101"]


def test_another_species_shows_a_survey():
    sheet = "tag,date,species A,2024-05-01,vole B,2024-05-02,mouse A,2024-05-03,vole"
    assert "species=" in said(typed(sheet)) and typed(sheet, species="Vole").strings() == ["101"]
    with pytest.raises(bcr.DataError, match="Did you mean 'vole'"):
        typed(sheet, species="voles")


def test_codes_with_no_zero_are_not_all_captures():
    sheet = "id,y1,y2,y3,y4 A1,2,1,3,1 A2,1,2,1,1 A3,3,3,1,2 A4,1,1,2,1 A5,2,1,1,1 A6,1,3,2,1"
    assert "y1 to y4" in said(typed(sheet)) and "missed=" in said(typed(sheet))
    data = typed(sheet, missed=[1])
    assert data.states == ("2", "3") and histories(data) == ["0020", "0200", "0320", "2000", "2030", "3302"]
    assert read("YNY 2;\nNYY 1;\n", "a.inp", missed="N").strings() == ["Y0Y", "0YY"]
    assert typed("y1,y2,y3 1,-,1 -,1,1", missed="-").strings() == ["101", "011"]


def test_a_word_among_zeros_and_ones_is_not_a_state():
    sheet = "id,y1,y2,y3 A1,1,0,1 A2,0,1,0 A3,1,infinity,0 A4,0,0,1 A5,1,1,0 A6,0,1,1"
    assert "line 4" in said(typed(sheet)) and "'infinity' in y2" in said(typed(sheet))
    assert histories(typed(sheet, missed=["infinity"])) == ["001", "010", "011", "100", "101", "110"]


def test_counts_in_a_wide_table_are_not_states():
    sheet = "id,y1,y2,y3 A,1,0,7 B,0,2,1 C,1,1,0"
    assert "state=False" in said(typed(sheet)) and typed(sheet, state=False).strings() == ["101", "011", "110"]


def test_a_column_for_each_occasion_is_not_passed_over():
    sheet = "ch,age1,age2,age3,age4 1010,3,4,5,6 1101,1,2,3,4 0110,7,8,9,10"
    assert "age1 to age4" in said(typed(sheet)) and "measurements=" in said(typed(sheet))
    data = typed(sheet, measurements={"age": ["age1", "age2", "age3", "age4"]})
    assert data.measurements["age"][data.caught].tolist() == [3, 5, 1, 2, 4, 8, 9]


@pytest.mark.parametrize("quote", ['"', ""])
def test_a_bar_in_a_cell_is_not_the_separator(quote):
    rows = ["A1,2024-05-01", "A2,2024-05-01", "A1,2024-05-02", "A3,2024-05-02", "A2,2024-05-03"]
    text = "tag,date,keywords\n" + "".join(f"{row},{quote}left flank|clear{quote}\n" for row in rows)
    assert histories(read(text)) == ["010", "101", "110"]


def test_a_table_with_no_header_can_be_read():
    right = ["010", "101", "110"]
    assert histories(typed("A1,1,0,1 A2,1,1,0 A3,0,1,0", header=False)) == right
    data = typed("1,1,0,1,M 2,1,1,0,F 3,0,1,0,F", header=False, groups="column 5")
    assert histories(data) == right and data.groups == ("column 5",)
    long = "A1,2024-05-01 A2,2024-05-01 A2,2024-05-02 A3,2024-05-02 A1,2024-05-03"
    assert histories(typed(long, header=False, animal="column 1", date="column 2")) == right
    with pytest.raises(bcr.DataError, match="header=False"):
        typed(long)


@pytest.mark.parametrize("stem", ["note", "code"])
def test_numbered_notes_are_not_occasions(stem):
    rows = "A1,2024-05-01,,R, A2,2024-05-01,4,, A1,2024-05-02,,,E A3,2024-05-02,,R, A2,2024-05-04,1,,"
    data = typed(f"tag,date,{stem}1,{stem}2,{stem}3 {rows}")
    assert histories(data) == ["010", "101", "110"] and data.intervals.tolist() == [1, 2]


def test_a_repeated_heading_matters_only_if_the_column_is_needed():
    remarks = "tag,date,remarks,remarks A1,2024-05-01,wet, A2,2024-05-01,,thin A1,2024-05-02,,"
    assert histories(typed(remarks)) == ["10", "11"]
    tags = "tag,date,tag A1,2024-05-01,B7 A2,2024-05-01,B7 A1,2024-05-02,B8"
    with pytest.raises(bcr.DataError, match=r"tag \(column 1\), tag \(column 3\)"):
        typed(tags)
    assert histories(typed(tags, animal="tag (column 1)")) == ["10", "11"]
    with pytest.raises(bcr.DataError, match="two columns called 'y2'"):
        typed("y1,y2,y2 1,0,1 0,1,1")


def test_a_header_that_is_a_comment_names_its_own_columns():
    assert read("# Session ID Occasion Detector\nwood 1 1 0201\nwood 1 3 0501\nwood 2 2 0501\n").strings() == [
        "101",
        "010",
    ]


def test_an_argument_with_no_effect_is_noted():
    assert "day_starts= has no effect" in said(read("101 1;\n011 1;\n", "a.inp", day_starts="12:00"))
    assert "by= has no effect" in said(typed("tag,occasion A,1 A,2", by="week"))


def test_animals_as_columns():
    sheet = "date,ind1,ind2,ind3 2024-05-01,1,0,1 2024-05-02,0,1,1 2024-05-05,1,1,0 2024-05-06,0,0,1"
    assert "transposed=True" in said(typed(sheet))
    data = typed(sheet, transposed=True)
    assert data.strings() == ["1010", "0110", "1101"] and data.intervals.tolist() == [1, 3, 1]


def test_deaths_that_are_not_captures_are_noted():
    data = typed("id,visit,seen,dead A,1,yes,no A,2,no,yes A,3,yes,no B,1,yes,no B,2,no,yes", caught="seen")
    assert not data.lost.any() and "not captures (lines 3, 6)" in said(data) and "Line 4" in said(data)
    assert "dead=('alive', ['0'])" in said(typed("id,visit,alive A,1,1 A,2,0 B,1,1 B,3,1"))


def test_no_occasion_is_lost_for_its_odd_codes():
    sheet = "id,y1,y2,y3 A,1,0,-9 B,0,1,-99 C,1,1,0 D,1,0,1"
    with pytest.raises(bcr.DataError, match="y3 is '-9'.*missed="):
        typed(sheet)
    assert typed(sheet, missed=[-9, -99]).strings() == ["100", "010", "110", "101"]


def test_rows_of_a_wide_table_that_are_no_animals():
    rows = "id,y1,y2,y3 A1,1,0,1 A2,1,1,0 A3,1,1,1 A4,1,0,1"
    assert typed(f"{rows} ,4,2,3").strings() == typed(rows).strings()
    assert "no_tag=['UNK']" in said(typed(f"{rows} UNK,1,1,1"))
    assert typed(f"{rows} UNK,1,1,1", no_tag="UNK", untagged="drop").n_animals == 4
    assert "count='n birds'" in said(typed("ch,n_birds 101,12 110,7"))


def test_states_that_are_no_states_are_noted():
    notes = said(typed("tag,occasion,state A,1,nest A,2,absent A,3,unknown"))
    assert "missed=['absent']" in notes and "unknown='unknown'" in notes
