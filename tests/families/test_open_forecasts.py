"""Forecasts of the open families, against the moments of a branching process."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import plan, simulated

import bayescr as bcr

QUICK = {"seed": 0, "chains": 2, "draws": 300, "tune": 200}


@cache
def growing(unit=1):
    model = bcr.POPAN(plan(5, intervals=[1, 1, 2, 1]), growth="~ 1")
    data = model.simulate({"N": 500, "phi": 0.7, "p": 0.6, "growth": 1.05}, seed=0)
    return bcr.POPAN(replace(data, intervals=unit * data.intervals), growth="~ 1").fit("bayes", **QUICK)


def assert_mean(draws, expected):
    assert draws.mean() == pytest.approx(np.mean(expected), abs=4 * draws.std() / np.sqrt(len(draws)))


def test_the_moments_are_those_of_survivors_and_recruits():
    fit = growing()
    N, phi, growth = (fit.draws(row) for row in ("N_t[5]", "phi", "growth"))
    forecast = fit.forecast(4, change={"culled": {"phi": 0.8}, "fed": {"recruitment": 1.5}, "less": {"growth": 0.9}})
    rates = {
        "no change": growth,
        "culled": growth - 0.2 * phi,
        "fed": phi + 1.5 * (growth - phi),
        "less": 0.9 * growth,
    }
    for name, rate in rates.items():
        assert_mean(forecast.draws[name][:, 3], N * rate**4)
    variance = np.var(N * growth) + np.mean(N * (phi * (1 - phi) + growth - phi))
    assert forecast.draws["no change"][:, 0].var() == pytest.approx(variance, rel=0.1)
    assert list(forecast.times) == [7, 8, 9, 10]


def test_the_unit_of_time_makes_no_difference():
    in_years, in_days = (growing(unit).forecast(5, change={"phi": 0.9}) for unit in (1, 365))
    np.testing.assert_allclose(in_days.summary()["mean"], in_years.summary()["mean"], rtol=0.03)
    assert "365 units of time" in " ".join(in_days.warnings)


def test_constant_entries_lead_to_an_equilibrium_and_groups_add_up():
    model = bcr.POPAN(plan(5, groups={"sex": ["f", "m"]}), phi="~ sex", pent="~ 1")
    data = model.simulate({"N": [300, 200], "phi": [0.7, 0.4], "p": 0.6, "pent[1]": 0.2}, seed=0)
    fit = model.with_data(data).fit("bayes", **QUICK)
    levels = {sex: fit.draws(f"N[{sex}]") * fit.draws("pent[5]") / (1 - fit.draws(f"phi[{sex}]")) for sex in "fm"}
    assert_mean(fit.forecast(40, group="m").draws["no change"][:, -1], levels["m"])
    assert_mean(fit.forecast(40).draws["no change"][:, -1], levels["f"] + levels["m"])
    with pytest.raises(bcr.ModelError, match="no growth rate to change"):
        fit.forecast(change={"growth": 0.9})


@pytest.mark.parametrize("name", ["JollySeber", "RobustDesign"])
def test_growth_that_is_free_each_year_is_drawn_from_past_years(name):
    fit = simulated(name, 3).fit("bayes", **QUICK)
    gaps = fit.model.data.intervals[fit.model.data.intervals > 0]
    growth = np.average([fit.draws(f"growth[{t}]") for t in (1, 2, 3)], axis=0, weights=gaps)
    forecast = fit.forecast(1)
    assert_mean(forecast.draws["no change"][:, 0], fit.draws("N_t[4]") * growth)
    assert "from a past year" in " ".join(forecast.warnings)


def test_what_cannot_be_forecast_is_refused_by_name():
    data = growing().model.data
    with pytest.raises(bcr.ModelError, match="needs both numbers and their growth"):
        bcr.Pradel(data).fit("mle").forecast()
    with pytest.raises(bcr.ModelError, match="needs the posterior"):
        bcr.POPAN(data, growth="~ 1").fit("mle").forecast()
    with pytest.raises(bcr.ModelError, match="must be a multiplier"):
        growing().forecast(change={"phi": -1})
    assert "phi would pass 1" in " ".join(growing().forecast(change={"phi": 2}).warnings)


def test_a_very_short_interval_is_not_stretched_over_a_step():
    model = bcr.POPAN(plan(5, intervals=[0.05, 1, 1, 1]), growth="~ 1")
    data = model.simulate({"N": 700, "phi": 0.7, "p": 0.5, "growth": 1.05}, seed=0)
    fit = bcr.JollySeber(data).fit("bayes", **QUICK)
    growth = np.mean([fit.draws(f"growth[{t}]") for t in (2, 3, 4)], axis=0)
    assert_mean(fit.forecast(1).draws["no change"][:, 0], fit.draws("N_t[5]") * growth)
