"""A simulated study lacks as much as the real one did."""

import numpy as np
import pytest
import simulators
from cases import weighed
from pytest import approx
from simulators import sheet

import bayescr as bcr


def repeated(model):
    fit = model.fit("mle")
    return model.setup.simulator.repeat_study(*fit.estimates.twin.truth(fit.estimates.mle), np.random.default_rng(1))[0]


def test_a_replicate_lacks_as_many_covariates_as_the_study():
    rng = np.random.default_rng(4)
    sex = np.where(rng.random(600) < 0.4, None, rng.choice(["f", "m"], 600))
    data = bcr.read(sheet(simulators.released(rng, 600, 4, 0.7, 0.6), sex=sex))
    assert repeated(bcr.CJS(data, "~ sex")).covariates["sex"].isna().mean() == approx(0.4, abs=0.08)


def test_a_replicate_lacks_as_many_measurements_as_the_study():
    data = weighed(bcr.read(["111"] * 60 + ["110"] * 30 + ["100"] * 30))
    data.measurements["mass"][::3, 1] = np.nan
    again = repeated(bcr.CJS(data, "~ mass", p=0.9, points=20))
    shares = [np.isnan(d.measurements["mass"][d.caught]).mean() for d in (data, again)]
    assert shares[1] == approx(shares[0], abs=0.06) and shares[0] > 0.1


@pytest.mark.parametrize("model", [bcr.Multistate, bcr.ClosedMultistate])
def test_a_simulation_leaves_as_many_states_unrecorded_as_the_study(model):
    rng = np.random.default_rng(5)
    histories = simulators.moving(rng, 400, 4, [0.6, 0.6], 0.8)
    data = bcr.read(["".join("?" if c != "0" and rng.random() < 0.3 else c for c in h) for h in histories])
    again = model(data).fit("mle").simulate(1)
    assert np.mean(again.y[again.caught] == -2) == approx(0.3, abs=0.06)
