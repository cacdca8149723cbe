"""What the reader assumed stays with the data, and is shown with the fit and in the report."""

import html
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import bayescr as bcr
from bayescr.cli import app

SHEET = """visit1,visit2,visit5,visit9,freq
1,0,1,0,6
1,1,0,1,4
1,1,0,0,9
1,0,0,0,14
0,1,1,1,5
0,1,0,0,11
0,0,1,1,7
0,0,1,0,8
"""
NOTE = "The occasions' numbers have gaps, but they are taken as evenly spaced. If they are not, give intervals=."


@pytest.fixture
def sheet(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_text(SHEET)
    return path


def test_what_the_reader_assumed_is_shown_with_the_fit(sheet, tmp_path):
    data = bcr.read(sheet)
    assert data.notes == (NOTE,)
    fit = bcr.CJS(data).fit(method="mle")
    assert fit.warnings == []
    assert str(fit).endswith(f"\nNotes on the data\n- {NOTE}")

    fit.save(tmp_path / "fit.nc")
    assert str(bcr.load(tmp_path / "fit.nc")) == str(fit)
    fit.report(tmp_path / "fit.html")
    comparison = bcr.compare([fit, fit])
    pages = [(tmp_path / "fit.html").read_text("utf-8"), fit._repr_html_(), comparison._repr_html_()]
    for shown in [*map(html.unescape, pages), str(comparison)]:
        assert shown.count(NOTE) == shown.count("Notes on the data") == 1
    assert fit.simulate(1).notes == ()


def test_closed_models_shows_them():
    census = replace(bcr.Histories.from_schnabel([20, 25, 30], [0, 4, 9]), notes=(NOTE,))
    assert str(bcr.closed_models(census)).count(NOTE) == 1


def test_the_command_prints_them_once(sheet):
    printed = CliRunner().invoke(app, ["fit", "cjs", str(sheet), "--method", "mle"]).output
    assert printed.count(NOTE) == 1


def test_they_are_text_in_html_and_have_no_heading_when_there_are_none(sheet):
    data = bcr.read(sheet, intervals=[1, 3, 4])
    assert "Notes on the data" not in str(bcr.CJS(data).fit(method="mle"))
    fit = bcr.CJS(replace(data, notes=("Skipped <b>.",))).fit(method="mle")
    assert "Skipped &lt;b&gt;." in fit._repr_html_()


def test_they_stay_with_the_data(sheet):
    data = bcr.read(sheet)
    for changed in (data.take(data.counts > 5), data.pooled(), data.grouped(), data.without_states(), data.averaged()):
        assert changed.notes == (NOTE,)
    cameras = replace(bcr.datasets.load("simulated_cameras"), notes=(NOTE,))
    assert cameras.histories().notes == (NOTE,)
