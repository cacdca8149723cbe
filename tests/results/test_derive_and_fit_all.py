"""Functions of a fit's rows, and candidate sets."""

import numpy as np
import pytest
from cases import simulated
from common import DIPPERS, SHORT
from pytest import approx
from sweep import study

import bayescr as bcr
from bayescr.studies import candidates


@pytest.fixture(scope="module")
def by_time():
    return bcr.CJS(DIPPERS, "~ time", "~ time").fit(**SHORT)


def test_the_posterior_is_draw_by_draw_and_the_twin_has_the_full_covariance():
    fit = bcr.CJS(DIPPERS, "~ time", links={"phi": "identity"}).fit(**SHORT)
    table = fit.derive(step=lambda rows: rows["phi[2]"] - rows["phi[1]"], life=lambda rows: -1 / np.log(rows["phi"]))
    coefficient, phi = fit.coefficients().loc["phi:time[2]"], fit.summary().loc["phi[3]"]
    assert table.loc["step"].drop("note").tolist() == approx(coefficient.drop("note").tolist(), rel=1e-5)
    assert list(table.index) == ["step", *(f"life[{t}]" for t in range(1, 7))]
    assert table.loc["life[3]", "mean"] == approx(np.mean(-1 / np.log(fit.draws("phi[3]"))))
    assert table.loc["life[3]", "se"] == approx(phi["se"] / phi["mle"] / np.log(phi["mle"]) ** 2, rel=1e-5)
    assert fit.derive(c_hat=4, same=lambda rows: rows["phi[3]"])["se"].item() == approx(2 * phi["se"])


def test_a_product_of_confounded_rows_is_determined_and_their_sum_is_not(by_time):
    table = by_time.derive(product=lambda r: r["phi[6]"] * r["p[7]"], sum=lambda r: r["phi[6]"] + 2 * r["p[7]"])
    expected = bcr.CJS(DIPPERS, "~ time", "~ time", fixed={"p[7]": 1}).fit("mle").summary().loc["phi[6]"]
    assert table.loc["product", ["mle", "se"]].tolist() == approx(expected[["mle", "se"]].tolist(), rel=1e-3)
    assert np.isnan(table.loc["sum", "se"]) and "confounded" in table.loc["sum", "note"]


def test_values_that_do_not_come_one_for_one_are_numbered(by_time):
    assert by_time.derive(x=lambda rows: rows["p"]).index[0] == "x[2]"
    assert by_time.derive(x=lambda rows: np.cumprod(rows["p"])).index[0] == "x[1]"


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_a_sum_of_groups_is_the_total(likelihood):
    fit = bcr.Closed(study("M0").data.grouped("site"), likelihood=likelihood).fit(**SHORT)
    table = fit.derive(N=lambda rows: rows["N[east]"] + rows["N[west]"], total=lambda rows: rows["N"])
    expected = fit.summary().loc["N", ["mean", "sd", "mle", "se"]]
    assert table[expected.index].to_numpy() == approx(np.tile(expected.to_numpy(float), (2, 1)), rel=1e-5)


def test_what_cannot_be_given_is_said(by_time):
    robust = simulated("RobustDesign", 2).fit("mle")
    table = robust.derive(one=lambda r: r["N_t[2]"], mixed=lambda r: r["N_t[2]"] * r["growth[2]"])
    assert table.loc["one", "se"] == approx(robust.summary().loc["N_t[2]", "se"], rel=1e-5)
    assert np.isnan(table.loc["mixed", "se"]) and "covariance" in table.loc["mixed", "note"]
    edge = bcr.CJS(bcr.read(["111", "110", "100", "011"])).fit("mle").derive(x=lambda r: r["phi"] * r["p"])
    assert "p is on a boundary" in edge["note"].item() and edge["se"].item() > 0
    with pytest.raises(bcr.ModelError, match="no row 'S'"):
        by_time.derive(x=lambda rows: rows["S"])


@pytest.mark.parametrize("in_parallel", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_candidate_set_keeps_the_models_that_do_not_fail(in_parallel, monkeypatch):
    monkeypatch.setattr(candidates, "WORTH_SHARING", 0 if in_parallel else np.inf)
    table = bcr.fit_all(bcr.CJS, DIPPERS, phi=["~ 1", "~ time", "~ rain"], p=["~ 1", "~ time"], method="mle", jobs=2)
    assert len(table) == 4 and table.index[0] == "phi ~ 1, p ~ 1" and table["weight"].sum() == approx(1)
    assert table.fits["phi ~ time, p ~ 1"].loglik == approx(bcr.CJS(DIPPERS, "~ time").fit("mle").loglik)
    assert list(table.failures) == ["phi ~ rain, p ~ 1", "phi ~ rain, p ~ time"] and "'rain'" in repr(table)
    assert "phi[1]" in table.average().index


def test_a_set_with_covariates_uses_one_likelihood_and_lists_are_kept_whole():
    table = bcr.fit_all(bcr.Closed, study("M0").data, p=["~ 1", "~ size"], method="mle")
    assert len(table) == 2 and "conditional" in table.notes[-1]
    tied = bcr.fit_all(bcr.CJS, DIPPERS, phi="~ time", p=["~ 1", 0.9], same=[["phi[1]", "phi[2]"]], method="mle")
    assert sorted(tied["n_params"]) == [5, 6]
    for options, message in [({"S": ["~ 1"]}, "no argument 'S'"), ({"phi": ["~ a", "~ b"]}, "None of the 2")]:
        with pytest.raises(bcr.ModelError, match=message):
            bcr.fit_all(bcr.CJS, DIPPERS, **options)
