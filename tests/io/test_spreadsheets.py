"""What spreadsheets add to a table: totals, sheets of notes, error cells and thousands marks."""

import contextlib
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_sheets import read, same

import bayescr as bcr

ROWS = [["tag", "occasion", "mass"], ["a", 1, 1.234], ["b", 1, 750], ["a", 2, 1.234], ["c", 3, 2.125]]
CAUGHT = pd.DataFrame({"animal": ["a"], "occasion": [1], "detector": ["A"]})


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def traps(content, **options):
    return read(content, reader=lambda file: bcr.read_spatial(CAUGHT, file, detector="multi", **options))


@pytest.mark.parametrize("word", ["Total", "TOTAL:", "Grand total"])
def test_a_row_of_totals_is_no_animal_and_no_detector(word):
    data = read(workbook(data=[*ROWS, [word, 7, 754.6]]))
    same(data, read(workbook(data=ROWS)))
    assert "Skipped the totals on row 6" in repr(data)
    assert traps(f"trap,x,y\nA,0,0\nB,50,10\n{word},50,10\n").surveys[0].detectors == ("A", "B")
    assert read(f"id,y1,y2\na,1,1\nb,1,0\n{word},2,1\n").strings() == ["11", "10"]


def test_an_animal_may_be_called_total():
    assert read("tag,occasion\nTotal,1\nb,1\nTotal,2\n").strings() == ["11", "10"]


def test_a_sheet_of_notes_is_passed_over_but_a_second_table_is_not():
    notes = [["Mice of the east meadow"], ["Exported on 2024-05-31"]]
    for sheets in ({"notes": notes, "mice": ROWS}, {"mice": ROWS, "notes": notes}):
        data = read(workbook(**sheets))
        assert data.n_animals == 3 and "Read the sheet 'mice'" in repr(data)
    with pytest.raises(bcr.DataError, match=r"2 sheets with data \(east, west\). Name one with sheet="):
        read(workbook(east=ROWS, west=ROWS))


def test_a_point_that_may_mark_thousands_is_not_guessed():
    text = "trap;x;y\nA;750;0\nB;1.500;0\n"
    with pytest.raises(bcr.DataError, match="line 3: x is '1.500', and the point could mark"):
        traps(text)
    assert traps(text, decimal=",").surveys[0].xy[1, 0] == 1500 == traps(text + "C;9;0,5\n").surveys[0].xy[1, 0]
    assert "point in 1.250 was read as decimal" in repr(read("ch,mass\n101,1.250\n110,2.125\n"))


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_keep_their_value_beside_decimal_commas(decimal):
    rows = [[*row, wing] for row, wing in zip(ROWS, ["wing", "2,5", "3,5", "2,5", "4"])]
    for data in (read(workbook(data=rows), decimal=decimal), bcr.read(pd.DataFrame(rows[1:], columns=rows[0]))):
        assert data.covariates.to_dict("list") == {"mass": [1.234, 750, 2.125], "wing": [2.5, 3.5, 4]}


def test_written_coordinates_are_not_ambiguous(tmp_path):
    layout = pd.DataFrame({"trap": ["A", "B"], "x": [750, 1.234], "y": 0})
    files = tmp_path / "captures.txt", tmp_path / "traps.txt"
    bcr.write_secr(bcr.read_spatial(CAUGHT, layout, detector="multi"), *files)
    assert bcr.read_spatial(*files, detector="multi").surveys[0].xy[:, 0].tolist() == [750, 1.234]


def test_a_hash_in_a_cell_loses_nothing():
    with pytest.raises(bcr.DataError, match="mistyped heading among #REF!"):
        traps("trap,x,y,#REF!,2,3\nA,0,0,1,1,1\nB,50,0,1,0,1\n")
    data = traps("trap,x,y,box\nA,0,0,#12\n# C,9,9,#13\nB,50,0,#14,# moved in May\n")
    assert data.surveys[0].covariates.to_dict("list") == {"box": ["#12", "#14"]} and "on line 3" in repr(data)


def test_long_cells_are_not_cut_short():
    tags = ["é" * n + end for n in (11, 12, 40) for end in ("a", "b", "ab")]
    data = read("tag,occasion\n" + "".join(f"{tag},{1 + i % 2}\n" for i, tag in enumerate(tags)))
    assert sorted(data.ids) == sorted(f"animal {tag}" for tag in tags)


@settings(max_examples=100)
@given(st.integers(0, 20), st.floats(0, 1), st.integers(0, 9), st.text('<>/"= A19-.e', max_size=6))
def test_a_damaged_workbook_gives_data_or_a_data_error(part, where, cut, inserted):
    whole, file = zipfile.ZipFile(io.BytesIO(workbook(data=ROWS))), io.BytesIO()
    names = whole.namelist()
    with zipfile.ZipFile(file, "w") as damaged:
        for name in names:
            content, chosen = whole.read(name), names[part] if part < len(names) else "xl/worksheets/sheet1.xml"
            at = int(where * len(content))
            damaged.writestr(
                name, content[:at] + inserted.encode() + content[at + cut :] if name == chosen else content
            )
    with contextlib.suppress(bcr.DataError):
        assert read(file.getvalue()).n_animals > 0
