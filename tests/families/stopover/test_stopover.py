"""Stopover against a sum over every arrival and departure. All data are simulated."""

import numpy as np
import pytest
from cases import every_history, simulated
from common import GAPS, bernoulli, check
from paths import assert_equal_fits
from scipy import stats
from scipy.special import expit

import bayescr as bcr

VALUES = {"phi:Intercept": 1.2, "phi:I(residence)": -0.5, "p:Intercept": -0.3, "p:I(residence)": 0.4, "N": 1}


def stays(gaps, pent):
    """Each arrival and last occasion present, with its probability."""
    times = np.append(0, np.cumsum(gaps))
    for arrival, share in enumerate(pent):
        phi = [*(expit(1.2 - 0.5 * (times[:-1] - times[arrival])) ** gaps), 0]
        for last in range(arrival, len(pent)):
            yield arrival, last, share * np.prod(phi[arrival:last]) * (1 - phi[last])


def exact(h, gaps, pent):
    times = np.append(0, np.cumsum(gaps))
    total = 0
    for arrival, last, chance in stays(gaps, pent):
        p = [expit(-0.3 + 0.4 * (times[t] - times[arrival])) * (arrival <= t <= last) for t in range(len(h))]
        total += chance * np.prod([bernoulli(p[t], y) for t, y in enumerate(h)])
    return total


def test_rates_by_the_time_since_arrival():
    pent = [0.2, 0.4, 0.1, 0.3]
    model = bcr.Stopover(bcr.read(every_history(4), intervals=GAPS), "~ I(residence)", "~ I(residence)")
    check(model, VALUES | {"pent": pent}, lambda h: exact(h, GAPS, pent))


def test_two_waves_and_the_duration():
    gaps = np.ones(5)
    below = 0.3 * stats.norm(1.8, 0.6).cdf(np.arange(1, 6)) + 0.7 * stats.norm(4.3, 1.1).cdf(np.arange(1, 6))
    pent = np.diff([0, *below, 1])
    model = bcr.Stopover(bcr.read(every_history(6), intervals=gaps), "~ I(residence)", "~ I(residence)", waves=2)
    values = VALUES | {"arrival_mean": 1.8, "arrival_gap": 2.5, "arrival_sd": [0.6, 1.1], "arrival_share": [0.3, 0.7]}
    check(model, values, lambda h: exact(h, gaps, pent))

    readout = model.setup.simulator.readout
    theta, _ = model.setup.simulator.solve(values, np.random.default_rng(0))
    quantities = readout.graph.derived(readout.unseen)
    rows = dict(
        zip(
            [row for quantity in quantities for row in quantity.rows],
            readout.values(quantities, np.append(theta, 37)[None])[0],
        )
    )
    assert rows["duration"] == pytest.approx(
        sum((last - arrival + 1) * chance for arrival, last, chance in stays(gaps, pent))
    )
    assert rows["N_t[3]"] == pytest.approx(
        100 * sum(chance for arrival, last, chance in stays(gaps, pent) if arrival <= 2 <= last)
    )
    assert (rows["wave_mean[wave 2]"], rows["pent[4]"]) == pytest.approx((4.3, pent[3]))


def test_without_residence_it_is_popan_in_both_twins():
    data = simulated("POPAN", 2).data
    ours, theirs = (family(data).fit(seed=1) for family in (bcr.Stopover, bcr.POPAN))
    rows = ["N", "phi", "p", "pent[3]", "N_t[1]", "N_t[4]", "B[2]"]
    assert_equal_fits(ours, theirs, dict(zip(rows, rows)))
    ours, theirs = ours.summary().loc[rows], theirs.summary().loc[rows]
    assert np.all(
        np.abs(ours["mean"] - theirs["mean"]) < 4 * theirs["sd"] * np.sqrt(1 / ours["ess"] + 1 / theirs["ess"])
    )
    assert np.allclose(ours["sd"], theirs["sd"], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phi": "~ age"}, "time since arrival is `residence`"),
        ({"waves": 3}, "Each wave needs 3 occasions"),
        ({"waves": 1, "pent": "~ time"}, "the normal curves set each occasion's share"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.Stopover(bcr.read(every_history(6)), **options)


def test_a_free_p_on_arrival_gives_no_narrow_interval_at_the_number_seen():
    data = bcr.datasets.load("simulated_stopover")
    fit = bcr.Stopover(data, p="~ cut(residence, [0, 1])").fit("mle")
    assert "barely determined" in " ".join(fit.warnings)
    assert not fit.summary().loc["N", "ci_upper"] < 1.2 * data.n_animals


def test_with_residence_in_p_the_limits_of_n_are_at_least_those_of_the_profile():
    model = simulated("Stopover", 4)
    fit = model.fit("mle")
    ours, profile, usual = fit.summary().loc["N"], fit.interval("N", "profile"), fit.interval("N", "wald")
    assert ours["ci_lower"] == pytest.approx(min(profile["ci_lower"], usual["ci_lower"]))
    assert ours["ci_upper"] == pytest.approx(max(profile["ci_upper"], usual["ci_upper"]))
    assert profile["ci_lower"] < usual["ci_lower"] and "profile" in ours["note"]

    # The full likelihood has the variance of the catch within it, so its profile is an independent check.
    full = bcr.Stopover(model.data, **model.arguments | {"likelihood": "full"}).fit("mle").interval("N", "profile")
    for side in ("ci_lower", "ci_upper"):
        assert profile[side] == pytest.approx(full[side], abs=0.3 * ours["se"])

    on_arrival, profile = fit.summary().loc["p[residence=0]"], fit.interval("p[residence=0]", "profile")
    assert on_arrival["ci_lower"] <= profile["ci_lower"] and on_arrival["ci_upper"] >= profile["ci_upper"]


@pytest.mark.parametrize("family", [bcr.Stopover, bcr.POPAN])
def test_no_entrants_where_pent_is_fixed_at_zero_is_no_boundary(family):
    data = bcr.read(["1011", "0110", "1100", "0101", "1110", "0111", "1000", "0100"] * 5)
    fit = family(data, fixed={"pent[3]": 0, "pent[4]": 0}).fit("mle")
    assert fit.summary().loc["B[3]", ["mle", "note"]].tolist() == [0, "fixed"] and not fit.warnings
    with pytest.raises(bcr.ModelError, match="Leave out any occasions before the first arrivals"):
        family(data, fixed={"pent[1]": 0})
