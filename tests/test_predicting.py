"""A prediction is one that the data can make, or says that it is not."""

import numpy as np
import pytest
from pytest import approx
from simulators import released, sheet

import bayescr as bcr

RAIN = {"rain": [1, 5, 2, 3]}


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(3)
    sex, mass = rng.choice(["f", "m"], 300), rng.normal(20, 2, 300).round(1)
    site = np.where(sex == "m", "A", rng.choice(["A", "B"], 300))
    return bcr.read(sheet(released(rng, 300, 5, 0.7, 0.6), sex=sex, site=site, mass=mass, twice=2 * mass))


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


@pytest.mark.parametrize(("formula", "said"), [("~ mass + mass**2", True), ("~ mass + I(mass**2)", False)])
def test_a_square_that_is_no_square_is_remarked_on(birds, formula, said):
    assert ("write I(mass**2)" in repr(bcr.CJS(birds, formula))) == said
