"""Burnham's model and the trinomial, against brute force and the models that they contain. All data are simulated."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import probabilities, simulated
from common import GAPS, check, first
from numpy.testing import assert_allclose
from paths import assert_equal_fits, total
from scipy.special import expit

import bayescr as bcr

PHI, P, R, F = [0.8, 0.6, 0.7], [0.5, 0.3], [0.2, 0.4, 0.1], [0.9, 0.7]
EVERY = [
    h
    for h in map("".join, itertools.product("01", repeat=6))
    if "1" in h and first(h) % 2 == 0 and not any(h[t] == "1" and "1" in h[t + 1 :] for t in (1, 3))
]


def exact(h):
    """The path has a state for each column: after each live one, whether the animal died in the interval."""

    def goes(column, path):
        t, state = column // 2, path[-1]
        if state in ("dies", "dead"):
            return {"dead": 1}
        if column % 2 == 0:
            return {state: PHI[t] ** GAPS[t], "dies": 1 - PHI[t] ** GAPS[t]}
        return {"here": F[t] ** GAPS[t], "away": 1 - F[t] ** GAPS[t]} if state == "here" else {"away": 1}

    def shows(column, path):
        chance = R[column // 2] * (path[-1] == "dies") if column % 2 else P[column // 2 - 1] * (path[-1] == "here")
        return {"1": 1} if len(path) == 1 else {"1": chance, "0": 1 - chance}

    return total(h, first(h), {"here": 1}, goes, shows)


def test_burnhams_model():
    model = bcr.LiveDead(bcr.read(EVERY, live_dead=True, intervals=GAPS), *["~ time"] * 4)
    check(model, {"phi": PHI, "p": P, "r": R, "fidelity": F}, exact, totals=first)


def test_it_contains_cjs_and_the_recovery_model():
    data = simulated("LiveDead", 4).data
    live = bcr.Histories.build(data.y[:, ::2], intervals=data.intervals[:-1])
    no_deaths = replace(data, y=data.y * (np.arange(data.y.shape[1]) % 2 == 0))
    assert_equal_fits(
        bcr.LiveDead(no_deaths, r=0, fidelity=1).fit("mle"), bcr.CJS(live).fit("mle"), {"phi": "phi", "p": "p"}
    )
    rings = bcr.Recovery(data, r="~ 1")
    joint = bcr.LiveDead(rings.setup.prepared, p=0, fidelity=1)
    assert_equal_fits(joint.fit("mle"), rings.fit("mle"), {"phi": "phi", "r": "r"})


def test_a_loss_and_a_dot_leave_out_what_was_not_seen():
    data = bcr.read(
        pd.DataFrame({"ch": ["101000", "10.010", "1.0000"], "freq": [-1, 1, 1]}), live_dead=True, intervals=GAPS
    )
    model = bcr.LiveDead(data, "~ time", "~ time", "~ time", "~ time")
    ours, _ = probabilities(model, {"phi": PHI, "p": P, "r": R, "fidelity": F})
    alike = [["101000", "101100", "101010", "101011", "101001"], ["100010", "101010"], ["100000", "110000"]]
    assert_allclose(ours, [sum(map(exact, histories)) for histories in alike])


def weighed(histories, masses):
    table = pd.DataFrame(masses, columns=["m1", "m2", "m3"]).assign(ch=histories)
    return bcr.read(table, live_dead=True, intervals=GAPS, measurements={"mass": ["m1", "m2", "m3"]})


def test_the_trinomial_model_has_one_trial_for_each_measured_release():
    nothing = np.nan
    data = weighed(
        ["101011", "100010", "110000", "001001", "101000"],
        [[1, 2, 3], [2, nothing, 1], [0, nothing, nothing], [nothing, 4, nothing], [3, nothing, nothing]],
    )
    model = bcr.LiveDead(data, "~ mass", "~ time", "~ time")
    assert "The 1 releases without mass" in repr(model)

    def chances(t, mass):
        phi = expit(-0.5 + 0.4 * mass) ** GAPS[t]
        seen, found = phi * [*P, 0][t], (1 - phi) * R[t]
        return {"seen": seen, "found": found, "neither": 1 - seen - found}

    trials = [(0, 1, "seen"), (1, 2, "seen"), (2, 3, "found"), (0, 2, "neither"), (2, 1, "neither"), (0, 0, "found")]
    trials += [(1, 4, "neither"), (0, 3, "seen")]
    ours, _ = probabilities(model, {"phi:Intercept": -0.5, "phi:mass": 0.4, "p": P, "r": R})
    assert_allclose(ours, [chances(t, mass)[outcome] for t, mass, outcome in trials])


def test_simulated_trials_keep_their_measurements_and_age():
    model = simulated("trinomial", 2)
    again = model.with_data(model.fit("mle").simulate(1))
    assert again.setup.likelihood.sample_size == model.setup.likelihood.sample_size and not again.setup.notes
    by_age = bcr.LiveDead(weighed(["101010"], [[1, 2, 3]]), "~ mass + I(age)")
    assert by_age.setup.likelihood.rows("phi").names == ["phi[age=0]", "phi[age=1]", "phi[age=3]"]


def test_mistakes_are_named():
    with pytest.raises(bcr.ModelError, match="cannot learn 'mixture'"):
        bcr.LiveDead(weighed(["101010"], [[1, 2, 3]]), "~ mass", "~ mixture")
    with pytest.raises(bcr.ModelError, match="100100 is impossible on occasion 2"):
        bcr.LiveDead(bcr.read(["101000", "100100"], live_dead=True), r=0)
    with pytest.raises(bcr.ModelError, match="LiveDead needs live-dead pairs"):
        bcr.LiveDead(bcr.read(["1010"], live_dead=False))
