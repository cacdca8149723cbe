"""Every interval of the twin holds its estimate, widens with overdispersion, and is not too narrow near a boundary."""

import numpy as np
import pytest
from cases import simulated
from pytest import approx
from scipy import optimize, special, stats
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


def test_a_small_standard_error_does_not_hide_that_survival_trades_off_with_emigration():
    rng, animals = np.random.default_rng(8), 1500
    entry = rng.integers(0, 4, animals) * (rng.random(animals) < 0.5)
    alive, periods = np.zeros(animals, bool), []
    for period in range(4):
        alive = (alive & (rng.random(animals) < 0.6)) | (entry == period)
        present = alive & (rng.random(animals) >= 0.02)
        periods.append(present[:, None] & (rng.random((animals, 3)) < 0.35))
    data = bcr.read(strings(np.hstack(periods)), intervals=[0, 0, 1] * 3 + [0, 0])
    fit = bcr.RobustDesign(data, emigration="markovian").fit("mle")
    phi = fit.summary().loc["phi"]
    held = bcr.RobustDesign(data, emigration="markovian", phi=0.99).fit("mle")
    assert phi["se"] < 0.025 and 2 * (fit.loglik - held.loglik) < 1
    assert phi["ci_upper"] == 1 and "profile" in phi["note"]


def strings(caught):
    return ["".join(map(str, row)) for row in caught[caught.any(1)].astype(int)]


def highest_with_ordered_classes(caught, row=None, value=None):
    """The full log-likelihood of two classes, up to a constant, with one class's p held and the other beyond it."""
    times = np.arange(7)
    frequencies = np.bincount(caught.sum(1), minlength=7)[1:]
    seen = frequencies.sum()

    def negative(x):
        low, gap, share = special.expit(x[:3])
        low = value if row == "p[class 1]" else low
        low, high = (value * gap, value) if row == "p[class 2]" else (low, low + (1 - low) * gap)
        chances = share * low**times * (1 - low) ** (6 - times) + (1 - share) * high**times * (1 - high) ** (6 - times)
        unseen = np.exp(min(x[3], 14))
        orders = special.gammaln(seen + unseen + 1) - special.gammaln(unseen + 1)
        return -(orders + unseen * np.log(chances[0]) + frequencies @ np.log(chances[1:]))

    starts = [[-1, gap, share, np.log(seen / 7)] for gap in (-2, 1) for share in (-2, 0, 3)]
    return -min(optimize.minimize(negative, start, method="Nelder-Mead").fun for start in starts)


def assert_at_the_profiles_limit(caught, row, limit):
    deviance = 2 * (highest_with_ordered_classes(caught) - highest_with_ordered_classes(caught, row, limit))
    assert deviance == approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_the_profile_of_a_class_does_not_take_in_the_other_class():
    rng = np.random.default_rng(1)
    caught = rng.random((200, 6)) < np.where(rng.random(200) < 0.6, 0.2, 0.5)[:, None]
    fit = bcr.Closed(bcr.read(strings(caught)), "Mh").fit("mle")
    for row in ("p[class 1]", "p[class 2]"):
        for limit in fit.interval(row)[LIMITS]:
            assert_at_the_profiles_limit(caught, row, limit)


def test_a_class_that_the_data_barely_show_gets_the_profiles_limit():
    caught = np.random.default_rng(1).random((1500, 6)) < 0.3
    row = bcr.Closed(bcr.read(strings(caught)), "Mh").fit("mle").summary().loc["p[class 1]"]
    assert "lower limit from the profile" in row["note"]
    assert_at_the_profiles_limit(caught, "p[class 1]", row["ci_lower"])
