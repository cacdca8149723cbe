"""Cormack-Jolly-Seber fits give MARK's answer and name what is confounded."""

import pytest
from common import DIPPERS, confounded, mle

import bayescr as bcr


def test_the_dipper_marray_gives_marks_answer_and_names_what_is_confounded():
    fit = mle(bcr.CJS(DIPPERS, "~ time", "~ time"))
    assert (fit.n_params, fit.aicc) == (11, pytest.approx(679.58789, abs=1e-3))
    assert confounded(fit) == {"phi[6]", "p[7]"} and fit.summary().loc[["phi[6]", "p[7]"], "se"].isna().all()


def test_with_no_recaptures_neither_survival_nor_capture_is_said_to_be_zero():
    notes = mle(bcr.CJS(bcr.read(["100", "010"] * 5))).summary()["note"]
    assert notes.str.contains("confounded").all()
