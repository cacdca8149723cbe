"""The exported model is the one that is sampled, and a user's own model is left alone. The data are simulated."""

import numpy as np
import pymc as pm
import pytest
from simulators import closed

import bayescr as bcr
from bayescr.design.priors import PLAIN

BRIEF = {"seed": 1, "draws": 100, "tune": 100, "chains": 2}


@pytest.fixture(scope="module")
def mice():
    y = closed(np.random.default_rng(70), 60, 5, 0.3)
    return bcr.read(y[y.any(1)].astype(int))


def size(exported):
    return exported["M"].eval(mode=PLAIN)


def test_m_is_not_offered_as_data_that_could_be_set(mice):
    exported = bcr.Closed(mice).to_pymc(M=200)
    assert size(exported) == 200 and not exported.data_vars


@pytest.mark.parametrize("M", [10, 0, 200.5, "many"])
def test_an_impossible_m_is_refused(mice, M):
    with pytest.raises(bcr.ModelError, match="M="):
        bcr.Closed(mice).to_pymc(M=M)


def test_the_exported_model_has_the_room_that_a_fit_ends_with():
    model = bcr.Closed(bcr.read({"ch": ["100", "010", "001", "110"], "freq": [50, 50, 50, 4]}))
    fit = model.fit("bayes", seed=1)
    assert size(fit.to_pymc()) == fit.M and size(model.to_pymc()) > 2 * fit.summary().loc["N", "upper"]


def test_exporting_says_when_no_m_would_be_enough():
    with pytest.warns(UserWarning, match="depends on M"):
        bcr.Closed(bcr.read({"ch": ["100", "010", "001"], "freq": [9, 9, 9]})).to_pymc()


@pytest.mark.parametrize("name", ["", "study"])
def test_fitting_checking_and_exporting_leave_an_open_model_alone(mice, name):
    with pm.Model(name) as own:
        pm.Normal("x")
        inside = bcr.Closed(mice).fit(**BRIEF)
        inside.check(10), inside.model.check_priors(5), inside.to_pymc(), inside.idata
    assert len(own.named_vars) == 1
    assert inside.draws("N").tolist() == bcr.Closed(mice).fit(**BRIEF).draws("N").tolist()


@pytest.mark.slow  # PyMC compiles for over a minute; a notebook samples it too
def test_pymc_samples_the_exported_model():
    model = bcr.CJS(bcr.datasets.load("dipper_marray"))
    with model.to_pymc():
        draws = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="nutpie")
    assert float(draws.posterior["phi"].mean()) == pytest.approx(0.56165, abs=0.005)
