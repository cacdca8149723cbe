"""Living beside PyMC, PyTensor, NumPy and ArviZ."""

import gc
import logging
import os
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from cases import simulated
from scipy import stats

import bayescr as bcr
from bayescr.design.links import LOG, LOGIT
from bayescr.design.read_prior import as_prior
from bayescr.interpreter.untraced import untraced

SHORT = {"seed": 3, "draws": 150, "tune": 100, "chains": 2}


@pytest.fixture(scope="module")
def voles():
    caught = np.random.default_rng(5).random((80, 5)) < 0.3
    return bcr.read(caught[caught.any(1)].astype(int))


@pytest.fixture(scope="module")
def fit(voles):
    return bcr.Closed(voles).fit(**SHORT)


def process_settings():
    flags = ("mode", "cxx", "traceback__limit", "optdb__max_use_ratio", "floatX")
    loggers = [logging.getLogger(name) for name in (None, "pymc", "pytensor")]
    return {
        "collection": (gc.isenabled(), gc.get_threshold()),
        "PyTensor": [getattr(pytensor.config, flag) for flag in flags],
        "warnings": list(warnings.filters),
        "floating point": np.geterr(),
        "logging": [(logger.level, list(logger.handlers)) for logger in loggers],
        "environment": dict(os.environ),
        "generators": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]),
    }


def test_work_in_threads_leaves_the_process_as_it_was(voles):
    def work(name):
        model = bcr.Closed(voles, name, priors={"p": "Normal(0.3, 0.2)"})
        model.simulate("prior", 1)
        return model.fit(**SHORT).idata["posterior"]["N"].to_numpy().tolist()

    alone = work("M0")  # the libraries add filters of their own when they are first imported
    before = process_settings()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, ["M0", "Mb", "M0"]))[::2] == [alone, alone]
    assert process_settings() == before


def test_settings_are_restored_when_the_first_thread_in_is_the_first_out():
    before, entered, left = process_settings(), threading.Event(), threading.Event()

    def second():
        with untraced(), pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
            entered.set()
            left.wait()

    thread = threading.Thread(target=second)
    with untraced(), pytensor.config.change_flags(cxx=""), warnings.catch_warnings(action="ignore"):
        thread.start()
        entered.wait()
    left.set()
    thread.join()
    assert process_settings() == before


def test_numpy_integers_give_the_same_fit_and_can_be_saved(voles, fit, tmp_path):
    short = {name: np.uint8(value) for name, value in SHORT.items()}
    bcr.Closed(voles).fit(M=np.int16(fit.M), **short).save(tmp_path / "fit.nc")
    assert bcr.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert fit.bootstrap(np.int8(4), seed=np.int64(1), jobs=np.int64(1)).equals(fit.bootstrap(4, seed=1, jobs=1))


def test_numpy_integers_serve_in_readers(tmp_path):
    (tmp_path / "a.inp").write_text("101 1 0;\n110 0 2;\n")
    assert (
        len(bcr.read(tmp_path / "a.inp", groups=np.int64(2), occasions=np.int64(3)).covariates["group"].unique()) == 2
    )
    assert bcr.read({"ch": [11, 101]}, occasions=np.int64(3)).strings() == ["011", "101"]
    assert bcr.read({"tag": ["a", "a"], "occasion": [1, 2]}, occasions=np.int32(4)).strings() == ["1100"]
    captures = {"session": [1, 2], "animal": "a", "occasion": 1, "detector": "A"}
    traps = {"detector": ["A", "B"], "x": [0, 50], "y": 0}
    data = bcr.read_spatial(captures, traps, detector="multi", occasions=np.array([2, 3]))
    assert [survey.effort.shape[1] for survey in data.surveys] == [2, 3]


def test_a_variable_of_another_model_is_named_when_given_as_a_prior(voles):
    with pm.Model():
        theirs, shape = pm.Beta("theirs", 2, 3), pm.Data("shape", 2.0)
    with pytest.warns(UserWarning, match=r"'theirs'.* independent Beta\(2, 3\)"):
        bcr.Closed(voles, priors={"p": theirs})
    with pytest.warns(UserWarning, match="'shape'"):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(shape, 3)})
    with pytest.raises(bcr.ModelError, match="'theirs'"):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(theirs, 3)})
    with warnings.catch_warnings(action="error", category=UserWarning):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(2, 3)})


@pytest.mark.parametrize(
    ("text", "link", "whole"),
    [
        ("SkewNormal(mu=0.1, sigma=0.5, alpha=1)", LOGIT, stats.skewnorm(1, 0.1, 0.5)),
        ("SkewNormal(mu=500, sigma=900, alpha=1)", LOG, stats.skewnorm(1, 500, 900)),
        ("Rice(nu=0.6, sigma=0.3)", LOGIT, stats.rice(2, scale=0.3)),
        ("Truncated(Cauchy(0.3, 0.2), lower=-1)", LOGIT, stats.cauchy(0.3, 0.2)),
    ],
)
def test_a_prior_that_pymc_cannot_truncate_is_cut_to_the_range(text, link, whole):
    prior, points = as_prior(text, "x").on(link, "x"), np.array([0.05, 0.5, 0.9])
    mass = whole.cdf(link.upper) - whole.cdf(0)
    assert prior.log_density(points) == pytest.approx(whole.logpdf(points) - np.log(mass), abs=1e-6)
    assert prior.log_density(np.array([-0.1])) == -np.inf
    assert stats.kstest(prior.draw(2000), lambda x: (whole.cdf(x) - whole.cdf(0)) / mass).pvalue > 0.001


def test_such_a_prior_is_sampled_and_saved(voles, tmp_path):
    fit = bcr.Closed(voles, priors={"p": "SkewNormal(mu=0.6, sigma=0.002, alpha=2)"}).fit("bayes", **SHORT)
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc").idata
    assert [float(loaded[group]["p"].mean()) for group in ("prior", "posterior")] == pytest.approx(
        [0.6, 0.6], abs=0.005
    )


def test_the_prior_group_holds_draws_from_the_priors(voles):
    fit = bcr.Closed(voles, "Mt", priors={"p[2]": "Beta(2, 6)"}).fit("bayes", M=500, **SHORT)
    prior = fit.idata["prior"]
    assert prior["p"].dims == fit.idata["posterior"]["p"].dims
    assert prior["p"].mean(("chain", "draw")).to_numpy() == pytest.approx([0.5, 0.25, 0.5, 0.5, 0.5], abs=0.04)
    assert float(prior["N"].mean()) == pytest.approx(250, abs=20) and float(prior["N"].min()) < voles.n_animals
    assert np.corrcoef(prior["N"][0], prior["psi"][0])[0, 1] > 0.99


def test_the_prior_group_leaves_out_what_is_worked_out_from_the_captures():
    idata = simulated("POPAN").fit("bayes", **SHORT).idata
    assert {"N", "phi", "p", "pent"} <= set(idata["prior"].data_vars) and "N_t" not in idata["prior"]


def test_a_flat_log_prior_is_flat_but_has_no_ties(fit):
    values = fit.idata["log_prior"]["p"].to_numpy()
    assert np.abs(values).max() < 1e-8 and len(np.unique(values)) == values.size


@pytest.mark.skipif(not hasattr(az, "psense_summary"), reason="needs ArviZ 1")
def test_arviz_finds_no_sensitivity_to_flat_priors(fit):
    table = az.psense_summary(fit.idata)
    assert table["prior"].max() < 0.001 < table.loc["p", "likelihood"]


@pytest.mark.parametrize(("alpha", "beta"), [(3, 7), (90, 300), (9000, 30000)])
def test_a_gamma_prior_of_whole_numbers_keeps_its_parameters(voles, alpha, beta):
    model = bcr.Counts(voles, priors={"rate": pm.Gamma.dist(alpha=alpha, beta=beta)})
    assert f"rate: Gamma({alpha:.4g}, {beta:.4g})" in repr(model)
