"""A fit's ArviZ data hold the groups that ArviZ needs, with the right contents."""

import arviz as az
import common
import numpy as np
import pytest
from cases import simulated
from common import MICE, SHORTER, SMALL

import bayescr as bcr

fit = common.fit  # a fixture
voles = common.voles  # a fixture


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


def test_large_groups_of_idata_wait_to_be_asked_for(monkeypatch):
    monkeypatch.setattr("bayescr.checks.idata.LARGE", 100)
    fit = bcr.Closed(SMALL).fit("bayes", seed=1, draws=20, tune=50)
    assert not hasattr(fit.idata, "log_likelihood")
    assert fit.full_idata().log_likelihood["history"].shape == (4, 20, 15)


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
