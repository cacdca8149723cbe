"""The Cormack-Jolly-Seber likelihood against a sum over every hidden path."""

import numpy as np
import pandas as pd
from cases import every_history, probabilities
from common import GAPS, bernoulli, chance, check, few, first, lifetime
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import bayescr as bcr


@few
@given(st.lists(chance, min_size=3, max_size=3), chance, chance)
def test_cjs_with_trap_response(phi, missed, caught):
    def exact(h):
        return sum(
            lifetime(first(h), end, np.array(phi) ** GAPS)
            * np.prod([bernoulli(caught if h[t - 1] == "1" else missed, h[t]) for t in range(first(h) + 1, end + 1)])
            for end in range(h.rindex("1"), 4)
        )

    model = bcr.CJS(bcr.read(every_history(4), intervals=GAPS), "~ time", "~ last")
    check(model, {"phi": phi, "p": [missed, caught]}, exact, totals=first)


def test_cjs_with_age_a_gap_and_a_loss():
    data = bcr.read(pd.DataFrame({"ch": ["1.11", "1.00", "1.10", "0.11", "1.10"], "freq": [1, 1, 1, 1, -1]}))
    ours = probabilities(bcr.CJS(data, "~ I(age > 0)"), {"phi[age=0]": 0.4, "phi[age=1]": 0.8, "p": 0.6})[0]
    never = 0.6 + 0.4 * 0.2 + 0.4 * 0.8 * 0.4 * (1 - 0.8 * 0.6)
    assert_allclose(ours, [0.32 * 0.6 * 0.8 * 0.6, never, 0.32 * 0.6 * (1 - 0.48), 0.4 * 0.6, 0.32 * 0.6])


def test_changing_covariate_against_integration():
    rows = [
        ("111", 20, 21, 23),
        ("111", 18, 17, 19),
        ("101", 19, None, 22),
        ("100", 22, None, None),
        ("110", 21, None, None),
    ]
    data = bcr.read(pd.DataFrame(rows, columns=["ch", "a", "b", "c"]), measurements={"mass": ["a", "b", "c"]})
    centre = np.nanmean(data.measurements["mass"])
    values = {
        "phi:Intercept": -5,
        "phi:mass": 0.3,
        "p:Intercept": 4,
        "p:mass": -0.2,
        "mass_drift": 0.4,
        "mass_persistence": 0.8,
        "mass_sd": 1.2,
    }

    def step(z, to):
        return expit(-5 + 0.3 * z) * stats.norm.pdf(to, centre + 0.8 * (z - centre) + 0.4, 1.2)

    z = np.linspace(5, 35, 601)
    dz, p, dies = z[1] - z[0], lambda x: expit(4 - 0.2 * x), lambda x: expit(5 - 0.3 * x)
    unseen_after = dies(z) + step(z[:, None], z) @ (1 - p(z)) * dz
    exact = [
        step(20, 21) * p(21) * step(21, 23) * p(23),
        step(18, 17) * p(17) * step(17, 19) * p(19),
        np.sum(step(19, z) * (1 - p(z)) * step(z, 22)) * dz * p(22),
        dies(22) + np.sum(step(22, z) * (1 - p(z)) * unseen_after) * dz,
        np.sum(step(21, z) * p(z) * unseen_after) * dz,
    ]
    assert_allclose(probabilities(bcr.CJS(data, "~ mass", "~ mass"), values)[0], exact, rtol=1e-4)
