"""A fit's ArviZ data hold the groups that ArviZ needs, with the right contents."""

import pickle

import arviz as az
import common
import numpy as np
import pytest
from cases import simulated
from common import MICE, SHORTER, SMALL

import bayescr as bcr
from bayescr.checks import leave_one_out

fit = common.fit  # a fixture
voles = common.voles  # a fixture


@pytest.mark.slow
def test_arviz_works_on_idata():
    fit = bcr.Closed(MICE.grouped("sex"), p="~ time + sex", priors={"p": bcr.between(0.2, 0.7)}).fit(seed=1)
    idata = fit.idata
    assert idata.posterior["p"].dims == ("chain", "draw", "sex", "time")
    assert {"p[male, 3]", "N[female]", "N_total"} <= set(az.summary(idata).index)
    assert az.plot_trace(idata, var_names=["N", "psi"]) is not None
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        bcr.compare({"a": fit})["elpd_loo"].iloc[0], abs=0.05
    )
    if hasattr(az, "psense_summary"):
        assert len(az.psense_summary(idata, var_names=["p"])) == 12
        assert az.plot_ppc_interval(idata, var_names=["capture_frequencies"]) is not None
    else:
        assert az.plot_ppc(idata, var_names=["capture_frequencies"]) is not None


def test_costly_groups_wait_to_be_asked_for(monkeypatch):
    fit = bcr.Closed(SMALL).fit("bayes", seed=1, draws=20, tune=50)
    pointwise, calls = fit.estimates.readout.pointwise, []
    monkeypatch.setattr(fit.estimates.readout, "pointwise", lambda states: calls.append(1) or pointwise(states))
    az.summary(fit.idata)
    history = fit.idata["log_likelihood"]["history"]
    assert history.shape == (4, 20, 15) and not calls
    assert np.isfinite(history).all() and float(history.max()) < 0 and len(calls) == 1
    copied = pickle.loads(pickle.dumps(fit.idata))
    for group in ("log_likelihood", "posterior_predictive"):
        assert copied[group].equals(fit.full_idata()[group])


def test_loo_weights_the_distinct_histories(monkeypatch):
    counts = np.array([3000, 2500, 1500]) * 100
    fit = bcr.Closed(bcr.read({"ch": ["10", "01", "11"], "freq": counts})).fit("bayes", seed=1, draws=300, tune=200)
    with pytest.raises(bcr.ModelError, match=r"Use fit.loo\(\)"):
        fit.idata["log_likelihood"]["history"].to_numpy()
    monkeypatch.setattr(leave_one_out, "NUMBERS_AT_ONCE", 2000)
    loo, shares = fit.loo(), np.array([2750, 2750, 1500]) / 7000
    elpd, p = (loo.elpd, loo.p) if hasattr(loo, "elpd") else (loo.elpd_loo, loo.p_loo)
    assert elpd == pytest.approx(counts @ np.log(shares) - 1, abs=0.5) and p == pytest.approx(1, abs=0.25)
    assert loo.n_data_points == counts.sum() and "elpd_loo" in str(loo)


def test_arvizs_stacking_is_that_of_weighted_records():
    rng = np.random.default_rng(0)
    elpd, counts = rng.normal(-3, 0.6, (4, 30)), rng.integers(1, 9, 30) * 1.0
    assert leave_one_out.stacking(elpd, counts) == pytest.approx(
        leave_one_out.weighted_stacking(elpd, counts), abs=2e-3
    )


def test_the_prior_group_holds_draws_from_the_priors(voles):
    fit = bcr.Closed(voles, "Mt", priors={"p[2]": "Beta(2, 6)"}).fit("bayes", M=500, **SHORTER)
    prior = fit.idata["prior"]
    assert prior["p"].dims == fit.idata["posterior"]["p"].dims
    assert prior["p"].mean(("chain", "draw")).to_numpy() == pytest.approx([0.5, 0.25, 0.5, 0.5, 0.5], abs=0.04)
    assert float(prior["N"].mean()) == pytest.approx(250, abs=20) and float(prior["N"].min()) < voles.n_animals
    assert np.corrcoef(prior["N"][0], prior["psi"][0])[0, 1] > 0.99


def test_the_prior_group_leaves_out_what_is_worked_out_from_the_captures():
    idata = simulated("POPAN").fit("bayes", **SHORTER).idata
    assert {"N", "phi", "p", "pent"} <= set(idata["prior"].data_vars) and "N_t" not in idata["prior"]


def test_a_flat_log_prior_is_flat_but_has_no_ties(fit):
    values = fit.idata["log_prior"]["p"].to_numpy()
    assert np.abs(values).max() < 1e-8 and len(np.unique(values)) == values.size


@pytest.mark.skipif(not hasattr(az, "psense_summary"), reason="needs ArviZ 1")
def test_arviz_finds_no_sensitivity_to_flat_priors(fit):
    table = az.psense_summary(fit.idata)
    assert table["prior"].max() < 0.001 < table.loc["p", "likelihood"]
