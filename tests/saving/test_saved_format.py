"""A saved fit is read from its documented schema, whatever today's code would choose. The data are simulated."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved.kinds import KINDS, MASSES, birds, mice, tables

import bayescr as bcr
from bayescr.design.matrix import Design
from bayescr.families.spatial import model as spatial_model
from bayescr.likelihood import covariates
from bayescr.saving import file as saved_file
from bayescr.saving.document import write_document

TESTS = Path(__file__).parent.parent
BRIEF = {"seed": 1, "draws": 20, "tune": 100, "chains": 2}


def document(file):
    with h5py.File(file) as opened:
        return json.loads(opened["bayescr/document"][:].tobytes())


def assert_same(loaded, expected, new_values):
    for ending, table in tables(loaded, new_values).items():
        ours, theirs = (frame.drop(columns="r_hat", errors="ignore") for frame in (table, expected[ending]))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, obj=ending)


def field_names(value, skipped=("arguments", "settings", "sample_stats")):
    if isinstance(value, list):
        return set().union(*map(field_names, value))
    if not isinstance(value, dict):
        return set()
    return set(value).union(*(field_names(item) for name, item in value.items() if name not in skipped))


def test_every_field_is_documented():
    page = (TESTS.parent / "docs" / "saved-format.md").read_text("utf-8")
    used = set().union(*(field_names(document(file)) for file in (TESTS / "saved" / "format-2").glob("*.nc")))
    assert len(used) > 80 and not used - set(re.findall(r'[`"]([\w$]+)[`"]', page))


def test_the_page_is_enough_to_work_out_a_coefficient(tmp_path):
    fit = bcr.CJS(birds(), "~ sex + mass").fit("mle")
    fit.save(tmp_path / "fit.nc")
    twin = document(tmp_path / "fit.nc")["twin"]
    phi = twin["design"]["parameters"][0]
    centred = np.reshape(phi["basis"]["values"], phi["basis"]["shape"]) @ twin["x"]["values"][: len(phi["roles"])]
    intercept, sex, slope = centred
    assert phi["columns"] == ["Intercept", "sex[m]", "mass"]
    assert_allclose([intercept - slope * dict(phi["centring"])["mass"], sex, slope], fit.coefficients()["mle"][:3])


def test_the_stored_basis_centring_and_grid_are_used(tmp_path, monkeypatch):
    fit = bcr.Closed(mice(), p="~ sex + mass + I(mass**2)").fit(**BRIEF)
    fit.save(tmp_path / "fit.nc")
    expected, basis = tables(fit, MASSES), Design.basis

    def other_basis(design):
        matrix, roles = basis(design)
        return -2 * matrix, roles

    monkeypatch.setattr(Design, "basis", other_basis)
    monkeypatch.setattr(Design, "_middles", lambda design, cells: {})
    monkeypatch.setattr(covariates, "grid_for", None)
    assert_same(bcr.load(tmp_path / "fit.nc"), expected, MASSES)


def test_the_stored_mask_is_used(monkeypatch):
    file = TESTS / "saved" / "format-2" / "surface.nc"
    new_values = KINDS["surface"]()[1]
    expected = tables(bcr.load(file), new_values)
    monkeypatch.setattr(spatial_model, "choose_mask", None)
    assert_same(bcr.load(file), expected, new_values)


def test_the_order_of_the_parameters_is_the_files_own(tmp_path, monkeypatch):
    fit = bcr.CJS(birds(), "~ mass", "~ sex + mass").fit(**BRIEF)
    order = [2, 3, 4, 0, 1]

    def with_p_first(*arguments):
        stored = write_document(*arguments)
        twin, posterior = stored["twin"], stored["posterior"]
        twin["design"]["parameters"].reverse()
        posterior["design"]["parameters"].reverse()
        twin |= {"x": twin["x"][order], "covariance": twin["covariance"][np.ix_(order, order)]}
        posterior["theta"] = posterior["theta"][..., order]
        return stored

    monkeypatch.setattr(saved_file, "write_document", with_p_first)
    fit.save(tmp_path / "fit.nc")
    assert_same(bcr.load(tmp_path / "fit.nc"), tables(fit, MASSES), MASSES)


@pytest.mark.parametrize(
    "name", ["coefficient-priors", "covariates-closed", "intervals", "mixture-dirichlet", "numbered-states", "sessions"]
)
def test_a_fit_from_format_1_is_the_same_when_saved_again(name, tmp_path):
    file = TESTS / "saved" / "format-1" / f"{name}.nc"
    asked = file.with_suffix(".json")
    new_values = json.loads(asked.read_text()) if asked.exists() else None
    old = bcr.load(file)
    old.save(tmp_path / "fit.nc")
    again = bcr.load(tmp_path / "fit.nc")
    assert document(tmp_path / "fit.nc")["model"]["rules"] == 1 and again.warnings == old.warnings
    assert_same(again, tables(old, new_values), new_values)


@pytest.mark.parametrize("method", ["mle", "bayes"])
def test_one_twin_alone_and_any_kind_of_sequence(method, tmp_path):
    given = {"rain": pd.Series([1.5, 2, 3, 1], list("abcd")), "flood": pd.Categorical(list("nyny")), "year": range(4)}
    given["spare"] = np.array([1, np.nan, 2, 3])
    fit = bcr.CJS(birds(), "~ rain + flood", "~ year", time_covariates=given).fit(method, **BRIEF)
    fit.save(tmp_path / "fit.nc")
    assert_same(bcr.load(tmp_path / "fit.nc"), tables(fit, {"rain": [1, 2]}), {"rain": [1, 2]})
