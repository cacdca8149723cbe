"""Jolly-Seber, Manly-Parr and Pollock's age classes."""

import numpy as np
import pandas as pd
import pytest
from cases import plan, simulated
from open_studies import by_age, open_histories, staged, with_occasion

import bayescr as bcr
from bayescr import classical
from bayescr.datasets import load

NUMBERS = ["estimate", "ci_lower", "ci_upper"]


def test_open_estimators_recover_the_truth():
    data = simulated("JollySeber", 100).data
    for table in (classical.jolly_seber(data), classical.manly_parr(data)):
        assert abs(table.loc["N_t[2]", "estimate"] - 20_000 * 0.48) < 4 * table.loc["N_t[2]", "se"]


def test_jolly_seber_flags_small_counts_and_survival_over_one():
    table = classical.jolly_seber(load("deermice"))
    assert table.loc["phi[2]", "note"] == "survival exceeds 1"
    assert "too small" in classical.jolly_seber(load("deermice").take(np.arange(0, 38, 2))).loc["N_t[3]", "note"]


def test_age_classes_recover_the_truth():
    model = bcr.CJS(
        plan(5, releases=3000, groups={"stage": ["young", "adult"]}), "~ I((age == 0) & (stage == 'young'))"
    )
    data = model.simulate({"phi[young, age=0]": 0.4, "phi[adult, age=0]": 0.8, "p": 0.5}, 1)
    table = classical.age_classes(data, "stage", ["young", "adult"])
    for row, truth in (("phi[young, 2]", 0.4), ("phi[adult, 2]", 0.8), ("p[adult, 3]", 0.5)):
        assert abs(table.loc[row, "estimate"] - truth) < 4 * table.loc[row, "se"] < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_every_interval_contains_its_estimate_and_no_fewer_are_alive_than_are_known(seed):
    data, level = staged(open_histories(seed, [25, 60, 200][seed % 3], p=0.35)), [0.95, 0.2][seed % 2]
    counts = data.jolly_seber_counts()
    whole = [classical.jolly_seber(data, adjusted=adjusted, level=level) for adjusted in (True, False)]
    whole.append(classical.manly_parr(data, level=level))
    closed = classical.estimates(data, level=level).rename(columns={"N": "estimate"})
    tags = classical.tag_loss(40, 30, 1 + seed, 11 - seed, level=level)
    for table in (*whole, by_age(data, level=level), closed, tags):
        assert not (table["ci_lower"] > table["estimate"]).any() and not (table["ci_upper"] < table["estimate"]).any()
    assert not (closed[NUMBERS] < data.n_animals).any().any()
    for table in whole:
        for label, known in (counts["n"] + counts["z"]).items():
            assert not (table.reindex([f"N_t[{label}]"])[NUMBERS] < known).any().any()


def test_survival_over_one_keeps_its_whole_interval():
    row = classical.jolly_seber(load("deermice")).loc["phi[2]"]
    assert row["estimate"] > 1 and row["ci_upper"] == pytest.approx(row["estimate"] + 1.959964 * row["se"])


@pytest.mark.parametrize("estimator", [classical.jolly_seber, by_age])
def test_survival_and_its_limits_follow_the_unit_of_time(estimator):
    years, months = (estimator(staged(open_histories(1), intervals=[gap] * 5)) for gap in (1, 12))
    survival = years.index.str.startswith("phi")
    np.testing.assert_allclose(months.loc[survival, NUMBERS] ** 12, years.loc[survival, NUMBERS])
    pd.testing.assert_frame_equal(months[~survival], years[~survival])


def test_an_occasion_not_sampled_lengthens_the_interval():
    histories = open_histories(2)
    wanted = classical.jolly_seber(bcr.read(histories, intervals=[1, 5, 1, 2, 1], occasions=list("124567")))
    dotted, empty = (bcr.read(with_occasion(histories, 2, symbol), intervals=[1, 2, 3, 1, 2, 1]) for symbol in ".0")
    pd.testing.assert_frame_equal(classical.jolly_seber(dotted), wanted)
    with pytest.warns(UserWarning, match="Nothing was caught on occasion 3"):
        pd.testing.assert_frame_equal(classical.jolly_seber(empty), wanted)
    with pytest.raises(bcr.DataError, match="occasion 3 was not sampled"):
        by_age(staged(with_occasion(histories, 2, ".")))


def test_dots_after_a_loss_on_capture_hide_nothing():
    histories = open_histories(4)
    counts = [1] * len(histories) + [-9]
    dots, zeros = (
        classical.jolly_seber(bcr.read({"ch": [*histories, h], "freq": counts})) for h in ("110...", "110000")
    )
    pd.testing.assert_frame_equal(dots, zeros)


def test_no_survival_is_given_over_an_interval_of_zero():
    with pytest.warns(UserWarning, match="intervals of 0"):
        table = classical.jolly_seber(bcr.read(open_histories(5), intervals=[0, 1, 0, 1, 0]))
    assert list(table.index[table.index.str.startswith("phi")]) == ["phi[2]", "phi[4]"]
