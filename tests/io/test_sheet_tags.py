"""Who a capture is: tags used again, placeholders, rounded tags and several tags. The sheets are invented."""

import pytest
from saved_sheets import histories, said, typed

import bayescr as bcr

REUSED = """year,tag,date,status 2021,1,2021-07-01,new 2021,2,2021-07-01,new 2021,1,2021-07-02,recapture
    2021,3,2021-07-02,new 2022,1,2022-07-05,new 2022,2,2022-07-05,new 2022,2,2022-07-06,recapture"""


def test_tags_used_again_each_year_are_different_animals():
    right = ["0010", "0011", "0100", "1000", "1100"]
    assert "Lines 6, 7" in said(typed(REUSED)) and "animal=['year', 'tag']" in said(typed(REUSED))
    data = typed(REUSED, animal=["year", "tag"], groups="year")
    assert histories(data) == right and "animal=" not in said(data)
    without_year = " ".join(row.split(",", 1)[1] for row in REUSED.split())
    assert histories(typed(without_year, animal=["year", "tag"])) == right


def test_other_signs_of_tags_used_again():
    afresh = " ".join(f"{tag},{year}-07-0{tag}" for year in (2021, 2022) for tag in (1, 2, 3))
    assert "starts from 1 in every year" in said(typed(f"tag,date {afresh}"))
    sites = "site,tag,occasion N,1,1 S,1,1 N,1,2"
    assert "animal=['site', 'tag']" in said(typed(sites))
    assert histories(typed(sites, animal=["site", "tag"])) == ["10", "11"]


def test_parts_of_an_identity_do_not_run_together():
    assert typed("a,b,occasion 1_1,1,1 1,1_1,2", animal=["a", "b"]).n_animals == 2
    assert (
        typed("plot,tag,occasion 0,5,1 1,0,2 0,5,2", animal=["plot", "tag"], no_tag=0, untagged="drop").n_animals == 1
    )


@pytest.mark.parametrize("placeholder", ["0", "-1", "UNK", "NoID", "9999", "escaped", "41-XX"])
def test_a_placeholder_is_not_an_animal(placeholder):
    sheet = """ring,date 4101,2024-05-01 #,2024-05-01 #,2024-05-01 4102,2024-05-01 4101,2024-05-02 #,2024-05-02
        4103,2024-05-03 #,2024-05-03 #,2024-05-03 4102,2024-05-03""".replace("#", placeholder)
    assert f"no_tag=['{placeholder}']" in said(typed(sheet))
    assert histories(typed(sheet, no_tag=[placeholder], untagged="drop")) == ["001", "101", "110"]
    with pytest.raises(bcr.DataError, match="untagged"):
        typed(sheet, no_tag=[placeholder])
    assert "no_tag" not in said(typed(sheet, no_tag=[]))


def test_ordinary_tags_raise_no_doubt():
    for tags in (["0", "1", "2"], ["98", "99", "100"], ["Ada", "X", "Uma"]):
        assert bcr.audit({"tag": [*tags, tags[1]], "occasion": [1, 1, 2, 3]}).empty


@pytest.mark.parametrize("rounded", ["9.85E+14", "985000000000000"])
def test_tags_that_a_spreadsheet_rounded_are_not_merged(rounded):
    sheet = f"""pit,date 985121004417702,2024-05-01 {rounded},2024-05-01 {rounded},2024-05-02
        985121004417955,2024-05-02 985121004417702,2024-05-03 {rounded},2024-05-03"""
    assert f"no_tag=['{rounded}']" in said(typed(sheet))
    assert histories(typed(sheet, no_tag=["9.85E+14"], untagged="drop")) == ["010", "101"]


def test_tags_that_differ_in_zeros():
    sheet = "tag,occasion 007,1 7,2 8,2"
    assert typed(sheet).n_animals == 3 and "tag_zeros='ignore'" in said(typed(sheet))
    assert histories(typed(sheet, tag_zeros="ignore")) == ["01", "11"]


def test_any_one_of_two_tags_is_enough():
    sheet = "left,right,occasion 11,12,1 21,22,1 ,12,2 31,12,3 31,0,4 21,,4 0,0,4"
    with pytest.raises(bcr.DataError, match="any_tag=True"):
        typed(sheet, animal=["left", "right"])
    data = typed(sheet, animal=["left", "right"], any_tag=True, no_tag=0, untagged="drop")
    assert histories(data) == ["1001", "1111"]


def test_a_leg_with_no_ring_is_part_of_the_mark():
    data = typed("left,right,occasion red,,1 ,red,1 red,,2", animal=["left", "right"], blank="mark")
    assert histories(data) == ["10", "11"]


def test_two_animals_in_one_cell():
    sheet = "id,occasion Ada,1 Bo,1 Cy,2 Ada_&_Bo,2"
    assert "tag_separator=' & '" in said(typed(sheet))
    assert histories(typed(sheet, tag_separator="&")) == ["01", "11", "11"]
