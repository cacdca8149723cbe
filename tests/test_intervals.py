"""Every interval of the twin holds its estimate, widens with overdispersion, and is not too narrow near a boundary."""

import numpy as np
import pytest
from cases import simulated
from pytest import approx
from scipy import special, stats
from simulators import released, sheet

import bayescr as bcr

LIMITS = ["ci_lower", "ci_upper"]


@pytest.fixture(scope="module")
def fit():
    data = bcr.read(sheet(released(np.random.default_rng(25), 300, 5, 0.7, 0.6)))
    return bcr.CJS(data, phi="~ rain", time_covariates={"rain": [3, 1, 4, 2]}).fit("mle")


def test_c_hat_doubles_the_standard_errors_of_coefficients_and_predictions(fit):
    assert fit.coefficients(c_hat=4)["se"].to_numpy() == approx(2 * fit.coefficients()["se"].to_numpy())
    new = {"rain": [2.5]}
    assert fit.predict(new, c_hat=4)["se"].iloc[0] == approx(2 * fit.predict(new)["se"].iloc[0])


@pytest.mark.parametrize(
    ("method", "tolerance"), [("wald", 1e-6), ("profile", 0.02), ("score", 0.1), ("bootstrap", 1e-6)]
)
def test_c_hat_doubles_the_width_of_every_interval(fit, method, tolerance):
    options = {"replicates": 40, "jobs": 1} if method == "bootstrap" else {}
    plain, wide = (fit.interval("p", method, c_hat=c_hat, **options)[LIMITS].to_numpy(float) for c_hat in (1, 4))
    assert np.ptp(special.logit(wide)) == approx(2 * np.ptp(special.logit(plain)), rel=tolerance)


def test_the_quasi_profile_is_where_the_deviance_over_c_hat_reaches_its_critical_value(fit):
    upper = fit.interval("p", c_hat=2.5)["ci_upper"]
    held = bcr.CJS(fit.model.data, phi="~ rain", p=upper, time_covariates={"rain": [3, 1, 4, 2]}).fit("mle")
    assert 2 * (fit.loglik - held.loglik) / 2.5 == approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_an_option_that_an_interval_does_not_have_is_refused(fit):
    with pytest.raises(bcr.ModelError, match="no option 'chat'"):
        fit.interval("p", chat=2)


def test_n_on_its_boundary_gets_an_upper_limit_from_the_profile():
    fit = bcr.Closed(bcr.read(["1101", "0111", "1111", "1010", "0011", "1110"] * 5)).fit("mle")
    row = fit.summary().loc["N"]
    assert (row["mle"], row["ci_lower"]) == (30, 30) and "profile" in row["note"]
    assert row["ci_upper"] == approx(fit.interval("N")["ci_upper"])


def test_a_skewed_likelihood_gets_the_wider_limit_of_the_profile():
    replaced = 0
    for seed in range(8):
        fit = simulated("RobustDesign", 4, seed).fit("mle")
        table = fit.summary()
        assert not (table["ci_lower"] > table["mle"]).any() and not (table["ci_upper"] < table["mle"]).any()
        for name in table.index[table["note"].str.contains("upper limit from the profile")]:
            replaced += 1
            assert table.at[name, "ci_upper"] == approx(fit.interval(name)["ci_upper"], abs=1e-4)
            assert table.at[name, "ci_upper"] > fit.interval(name, "wald")["ci_upper"]
    assert replaced


def test_n_has_no_upper_limit_where_the_likelihood_has_none():
    mice = bcr.datasets.load("deermice")
    row = bcr.Closed(mice, "Mtb").fit("mle").summary().loc["N"]
    assert row["ci_upper"] == np.inf and "profile" in row["note"]
    assert bcr.Closed(mice, "Mb").fit("mle").summary().loc["N", "note"] == ""
