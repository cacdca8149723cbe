"""Saved fits, and labels that must stay text."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from saved.kinds import tables

import bayescr as bcr
from bayescr.design.priors import PLAIN
from bayescr.design.read_prior import as_prior
from bayescr.io.write import write_csv

SAVED = sorted((Path(__file__).parent.parent / "saved").glob("format-*/*.nc"))


@pytest.fixture(scope="module")
def fit():
    priors = {"N": pm.NegativeBinomial.dist(80, 9), "p": bcr.between(0.2, 0.5)}
    return bcr.Closed(bcr.datasets.load("hare_frequencies"), priors=priors).fit(seed=1, draws=50, tune=100)


@pytest.mark.parametrize("file", SAVED, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_stored_fits_open_whole(file):
    """The stored draws and MLE must still mean the same thing to today's model."""
    loaded = bcr.load(file)
    asked = file.with_suffix(".json")
    found = tables(loaded, json.loads(asked.read_text()) if asked.exists() else None)
    kept = [path.name.removeprefix(file.stem) for path in file.parent.glob(f"{file.stem}.*csv")]
    assert ".csv" in kept
    for ending in kept:
        ours, expected = (pd.read_csv(text) for text in (io.StringIO(found[ending].to_csv()), file.with_suffix(ending)))
        if ending == ".predictions.csv" and "r_hat" in expected:
            # R-hat ranks distances from the median. The two middle draws tie, and rounding decides their order.
            np.testing.assert_allclose(ours.pop("r_hat"), expected.pop("r_hat"), rtol=0.01)
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-6 if "pred" in ending else 1e-9, atol=1e-12, obj=ending)
    function, x = loaded.estimates.twin.function(), loaded.estimates.mle.x
    assert function(x[function.outer] if hasattr(function, "outer") else x)[0] == pytest.approx(loaded.loglik)
    quantities = loaded.estimates.readout.graph.parameters()
    stored = np.column_stack([loaded.draws(row) for quantity in quantities for row in quantity.rows])
    assert loaded.estimates.readout.values(quantities, loaded.estimates.bayes.state) == pytest.approx(stored)


def test_every_family_has_a_stored_fit():
    families = {name for name in bcr.__all__ if hasattr(getattr(bcr, name), "with_data")}
    assert families <= {file.stem for file in SAVED}


def test_arviz_opens_the_file_and_a_loaded_fit_refits(fit, tmp_path):
    fit.save(tmp_path / "a.nc")
    assert np.array_equal(az.from_netcdf(str(tmp_path / "a.nc")).posterior["N"].to_numpy().ravel(), fit.draws("N"))
    loaded = bcr.load(tmp_path / "a.nc")
    assert np.array_equal(loaded.model.fit(**loaded.settings).draws("N"), fit.draws("N"))


@pytest.mark.parametrize(
    "given",
    [
        pm.StudentT.dist(3, mu=1, sigma=2),
        pm.SkewNormal.dist(3, 1, 2),
        pm.Wald.dist(1, 2, alpha=0.5),
        pm.Exponential.dist(3),
        pm.LogitNormal.dist(1, 2),
        pm.Triangular.dist(0, 3, 1),
        pm.BetaBinomial.dist(2, 3, 99),
        pm.Interpolated.dist(np.array([0, 0.5, 1]), np.array([1.0, 3, 1])),
        pm.Categorical.dist([0.2, 0.3, 0.5]),
        pytest.param(pm.Truncated.dist(pm.Gamma.dist(3, 2), upper=2), marks=pytest.mark.slow),
        pm.NormalMixture.dist([0.3, 0.7], [1, 2], [3, 4]),
        pm.Mixture.dist([0.3, 0.7], [pm.Beta.dist(1, 2), pm.Uniform.dist(0, 1)]),
    ],
)
def test_a_pymc_prior_is_stored_as_text_with_the_same_density(given):
    points = pm.draw(given, 20, random_seed=1, mode=PLAIN)
    again = as_prior(as_prior(given, "p").text(), "p")
    assert again.log_density(points) == pytest.approx(pm.logp(given, points).eval(mode=PLAIN), abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Truncated(open('x'))",
        "Mixture([1], [print(1)])",
        "Mixture([], [])",
        "Truncated(3)",
        "[Beta(1, 2)]",
        "2",
        "Normal(Normal(0, 1), 1)",
        "Normal([0, 1], 1)",
        "Beta(*[1, 2])",
        "Truncated(between(1, 2), 1)",
        "Beta(-1, 2)",
    ],
)
def test_text_that_is_not_one_distribution_is_refused(text):
    with pytest.raises(bcr.ModelError, match="prior"):
        as_prior(text, "p")


def test_newer_truncated_and_foreign_files_are_refused(fit, tmp_path):
    fit.save(file := tmp_path / "a.nc")
    whole = file.read_bytes()
    with h5py.File(file, "r+") as opened:
        opened.attrs["bayescr_format"] = 99
    with pytest.raises(bcr.DataError, match="format 99, from a newer"):
        bcr.load(file)
    for content in (whole[: len(whole) // 2], whole[:-10], b"", b"ch\n101\n"):
        file.write_bytes(content)
        with pytest.raises(bcr.DataError, match="truncated, damaged"):
            bcr.load(file)


@pytest.mark.slow
def test_being_killed_while_saving_leaves_the_earlier_file(fit, tmp_path):
    fit.save(file := tmp_path / "a.nc")
    before = file.read_bytes()
    code = (
        "import os, sys, h5netcdf, bayescr; fit = bayescr.load(sys.argv[1]);"
        "h5netcdf.Variable.__setitem__ = lambda *_: os.kill(os.getpid(), 9); fit.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", code, file]).returncode == -signal.SIGKILL
    assert file.read_bytes() == before and bcr.load(file).summary().equals(fit.summary())


def test_labels_stay_text(tmp_path):
    labels = ["<script>x</script>", r"$\oops{$", "=1+1"]
    frame = pd.DataFrame({"ch": ["110", "101", "111", "100"] * 3, "freq": 5, "site": np.repeat(labels, 4)})
    data = bcr.read(frame, groups="site")
    fit = bcr.POPAN(data, "~ site").fit(seed=1, draws=50, tune=100)
    fit.report(tmp_path / "a.html")  # draws the plots, which would fail on the broken mathematics
    page = (tmp_path / "a.html").read_text()
    for text in (page, data._repr_html_(), fit._repr_html_(), bcr.compare({labels[0]: fit})._repr_html_()):
        assert "<script" not in text and "&lt;script" in text
    assert "http" not in page.split("base64,")[0] and page.count("<img") == 6
    write_csv(frame, tmp_path / "a.csv", index=False)
    fit.to_csv(tmp_path / "b.csv")
    assert ",'=1+1" in (tmp_path / "a.csv").read_text() and "phi[=1+1]" in (tmp_path / "b.csv").read_text()
    fit.save(tmp_path / "a.nc")
    assert bcr.load(tmp_path / "a.nc").summary().equals(fit.summary())
