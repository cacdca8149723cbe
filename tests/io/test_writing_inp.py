"""Files written for MARK, read by our own reader."""

import numpy as np
import pytest

import bayescr as bcr


def test_a_factors_column_does_not_replace_a_covariate_of_the_same_name(tmp_path):
    data = bcr.read({"ch": ["101", "110"], "sex": ["f", "m"], "sex_m": [2.5, 3.5]})
    back = bcr.read(tmp_path / "a.inp", **bcr.write_inp(data, tmp_path / "a.inp"))
    assert back.covariates.to_dict("list") == {"sex_m_2": [0, 1], "sex_m": [2.5, 3.5]}


def test_labels_cannot_end_a_comment_or_a_record(tmp_path):
    labels = ["a */ 11 1;", "/*/ known fate"]
    data = bcr.read({"ch": ["1.1", "110"], "freq": [-2, 3], "site": labels}, groups="site")
    back = bcr.read(tmp_path / "a.inp", **bcr.write_inp(data, tmp_path / "a.inp"))
    assert back.to_frame().equals(data.to_frame())


def test_what_mark_cannot_read_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="missing covariates, and mass"):
        bcr.write_inp(bcr.read({"ch": ["101", "110"], "mass": [2.5, np.nan]}), tmp_path / "a.inp")
    with pytest.raises(bcr.DataError, match=r"Rename \+"):
        bcr.write_inp(bcr.read({"tag": ["a", "a"], "occasion": [1, 2], "state": ["+", "B"]}), tmp_path / "a.inp")
