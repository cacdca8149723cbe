"""An estimate on a boundary, or one that the data cannot give, is named and has no standard error."""

import numpy as np
import pandas as pd
import pytest
from common import MICE, mle
from simulators import released, sheet

import bayescr as bcr


def test_n_on_its_boundary():
    N = mle(bcr.Closed(MICE)).summary().loc["N"]
    assert N["mle"] == 38 and "boundary" in N["note"] and np.isnan(N["se"])


def test_time_by_behaviour_cannot_estimate_n():
    """Six counts of first captures cannot give N and six values of p: any N has values that fit them exactly."""
    notes = mle(bcr.Closed(MICE, p="~ time * b")).summary()["note"]
    assert notes["N"].startswith("confounded with p[1]")


def test_what_follows_from_a_boundary_has_no_standard_error():
    row = mle(bcr.Residents(bcr.Histories.from_removals([5, 6, 7, 8]))).summary().loc["wanderers"]
    assert row["mle"] == pytest.approx(26) and np.isnan(row["se"]) and "boundary" in row["note"]


@pytest.mark.parametrize("days", [1, 365, 1 / 365])
def test_a_boundary_is_judged_alike_in_any_unit_of_time(days):
    everyone_returns = bcr.read(["1111", "1011", "1101", "0111", "0101"] * 4, intervals=[days] * 3)
    assert "boundary, at 1" in bcr.CJS(everyone_returns).fit("mle").summary().loc["phi", "note"]
    ordinary = sheet(released(np.random.default_rng(0), 120, 5, 0.9, 0.6))
    fit, yearly = (bcr.CJS(bcr.read(ordinary, intervals=[gap] * 4)).fit("mle") for gap in (days, 1))
    assert fit.warnings == []
    limits = [x.interval("phi")[["mle", "ci_lower", "ci_upper"]].to_numpy(float) for x in (fit, yearly)]
    assert limits[0] ** days == pytest.approx(limits[1], rel=1e-3)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        # With no recapture, or with catches that rise, the likelihood keeps rising with N.
        (bcr.read(["100", "010", "001"] * 5), "the MLE is infinite"),
        (bcr.Histories.from_removals([5, 9, 14]), "the MLE is infinite"),
        # With catches that are almost level, the term in N! makes a peak, but the conditional likelihood has none.
        (bcr.Histories.from_removals([5, 5, 6]), "the data set no upper limit"),
    ],
)
def test_an_n_that_cannot_be_estimated_is_reported_by_both_twins(data, reason):
    """The likelihood levels off as N grows, so the posterior reaches any M. That is more than a long tail."""
    fit = bcr.Closed(data).fit(seed=1)
    N = fit.summary().loc["N"]
    assert f"cannot be estimated: {reason}" in N["note"] and np.isnan(N["se"]) and N["ci_upper"] == np.inf
    assert min(N["lower"], N["ci_lower"]) >= data.n_animals
    assert "posterior follows M" in N["note"]
    assert any("The data do not bound N" in warning for warning in fit.warnings)


def test_a_probability_just_inside_its_boundary_is_noted():
    """With equal counts of these histories, survival would be exactly 1."""
    histories = {"111": 100, "110": 100, "101": 100, "100": 105}
    data = bcr.read(pd.DataFrame({"ch": list(histories), "freq": list(histories.values())}))
    fit = bcr.CJS(data).fit("mle")
    phi = fit.summary().loc["phi"]
    assert 0.99 < phi["mle"] < 1 and phi["ci_lower"] < 0.01 and "close to 0 or 1" in phi["note"]
    assert fit.interval("phi", "profile")["ci_lower"] > 0.9 and fit.summary().at["p", "note"] == ""
