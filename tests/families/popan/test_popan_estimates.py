"""POPAN, Pradel and Jolly-Seber fits agree with each other, and keep growth at or above survival."""

import numpy as np
import pandas as pd
import pytest
from cases import simulated
from common import assert_matches, confounded, mle
from scipy import stats
from scipy.special import softmax

import bayescr as bcr
from bayescr.datasets import load


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_time_dependent_popan_is_confounded_at_both_ends_but_not_with_growth(public, likelihood):
    data = load("dipper").pooled()
    fit = mle(bcr.POPAN(data, "~ time", "~ time", likelihood=likelihood))
    assert {"N", "p[1]", "pent[1]", "pent[2]", "phi[6]", "p[7]", "pent[7]", "N_t[1]", "N_t[7]"} <= confounded(fit)
    assert not {"phi[1]", "phi[3]", "p[3]", "N_t[3]"} & confounded(fit)
    assert fit.n_params == 17 + (likelihood == "full")
    assert not confounded(mle(bcr.POPAN(data, p="~ time", growth="~ 1", likelihood=likelihood)))


def test_pradel_equals_conditional_popan_with_growth():
    data = simulated("POPAN growth").data
    pradel, popan = mle(bcr.Pradel(data)), mle(bcr.POPAN(data, growth="~ 1", likelihood="conditional"))
    rows = ["phi", "p", "growth"]
    pd.testing.assert_frame_equal(pradel.summary().loc[rows], popan.summary().loc[rows], atol=1e-4)
    for form in ("recruitment", "seniority"):
        assert mle(bcr.Pradel(data, **{form: "~ 1"})).summary().loc[rows, "se"].tolist() == pytest.approx(
            pradel.summary().loc[rows, "se"].tolist(), abs=1e-4
        )


def test_growth_can_rest_on_survival():
    data = bcr.read(pd.DataFrame({"ch": ["1111", "1100", "1000", "1010", "1101"], "freq": [8, 6, 9, 3, 2]}))
    table = mle(bcr.POPAN(data, growth="~ 1")).summary()
    assert (
        table.loc["growth", "mle"] == pytest.approx(table.loc["phi", "mle"]) and "boundary" in table.loc["B[1]", "note"]
    )


def test_jolly_seber_likelihood_equals_the_closed_form():
    data = simulated("JollySeber", 10).data
    ours = mle(bcr.JollySeber(data, "~ time", "~ time", likelihood="conditional")).summary()
    closed = bcr.classical.jolly_seber(data, adjusted=False).loc[
        ["N_t[2]", "N_t[3]", "phi[1]", "phi[2]", "B[2]", "p[2]"]
    ]
    assert ours.loc[closed.index, "mle"].tolist() == pytest.approx(closed["estimate"].tolist(), rel=1e-5)
    assert ours.loc[closed.index, "se"].tolist() == pytest.approx(closed["se"].tolist(), rel=0.1)


def test_growth_stays_above_survival_with_the_right_density():
    data = bcr.read(pd.DataFrame({"ch": ["111", "110", "100", "011"], "freq": [8, 6, 9, 1]}))
    fit = bcr.Pradel(data, 0.6, 1).fit("bayes", seed=1)
    growth = np.linspace(0.6001, 2, 4000)
    total = 1 + (growth - 0.6) * (1 + growth)
    weights = softmax(stats.lognorm(0.5).logpdf(growth) + np.log(growth - 0.6) - 24 * np.log(total))
    assert_matches(fit, "growth", weights @ growth, np.sqrt(weights @ growth**2 - (weights @ growth) ** 2))
    assert fit.draws("growth").min() > 0.6
