"""A prediction is one that the data can make, or says that it is not."""

import common
import numpy as np
import pytest
from common import DIPPERS, MICE, mle
from pytest import approx
from scipy.special import expit

import bayescr as bcr

RAIN = {"rain": [1, 5, 2, 3]}
birds = common.birds  # a fixture


@pytest.mark.parametrize("formula", ["~ rain + time", "~ time + rain"])
def test_only_the_rain_that_fell_can_be_predicted_beside_time(birds, formula):
    fit = bcr.CJS(birds, formula, time_covariates=RAIN).fit(seed=1, draws=50, tune=100, chains=2)
    table = fit.predict({"rain": [5]})
    assert table.loc["phi[2]", "mle"] == approx(fit.summary().loc["phi[2]", "mle"])
    others = table.drop("phi[2]")
    assert others[["mean", "lower", "mle", "se"]].isna().all(axis=None) and others["note"].str.contains("aliased").all()


@pytest.mark.parametrize("formula", ["~ mass + twice", "~ twice + mass"])
def test_covariates_in_proportion_can_be_predicted_only_in_proportion(birds, formula):
    table = bcr.CJS(birds, formula).fit("mle").predict({"mass": [18, 18], "twice": [36, 44]})
    expected = bcr.CJS(birds, "~ mass").fit("mle").predict({"mass": [18]})["mle"].item()
    assert table["mle"].tolist() == approx([expected, np.nan], nan_ok=True, rel=1e-4)


def test_a_combination_that_no_animal_has_is_named(birds):
    fit = bcr.CJS(birds, "~ sex + site").fit("mle")
    with pytest.raises(bcr.ModelError, match="no row for sex = m, site = B"):
        fit.predict({"sex": ["m"], "site": ["B"]})
    with pytest.warns(UserWarning, match="no row for sex = m, site = B"):
        assert len(fit.predict({"sex": ["f", "m"], "site": ["B", "B"]})) == 1


def test_a_value_outside_the_data_is_noted(birds):
    notes = bcr.CJS(birds, "~ mass").fit("mle").predict({"mass": [20, 0.02]})["note"]
    assert notes.iloc[0] == "" and "outside the data's range of mass" in notes.iloc[1]


def test_predict_and_coefficients_agree():
    fit = bcr.CJS(MICE, p="~ sex + weight").fit(seed=1, draws=200)
    beta, table = fit.coefficients()["mle"], fit.predict({"weight": [10, 20]})
    assert list(table.index) == ["p[female]", "p[male]"] * 2 and table["weight"].tolist() == [10, 10, 20, 20]
    assert table["mle"].iloc[3] == pytest.approx(
        expit(beta["p:Intercept"] + beta["p:sex[male]"] + 20 * beta["p:weight"])
    )
    assert np.all((table["lower"] < table["mle"]) & (table["mle"] < table["upper"]))
    flood = mle(bcr.CJS(DIPPERS, "~ flood", time_covariates={"flood": [0, 1, 1, 0, 0, 0]}))
    assert flood.predict({"flood": [1, 0]})["mle"].tolist() == pytest.approx([0.4688, 0.6071], abs=2e-4)
