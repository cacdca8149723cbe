import numpy as np
import pandas as pd
import pytest
from cases import plan, simulated

import bayescr as bcr
from bayescr import classical
from bayescr.datasets import load


def test_the_hares_published_frequencies():
    table = classical.estimates(load("hare_frequencies"))
    assert table.loc[["jackknife", "Chao's lower bound"], ["N", "se"]].to_numpy().ravel() == pytest.approx(
        [87.32, 6.76, 82.2, 7.46], abs=0.02
    )
    assert classical.jackknife(load("hare_frequencies"), 2)["N"] == pytest.approx(68 + 25 * 9 / 6 - 22 * 16 / 30)
    assert classical.ratio_plot(load("hare_frequencies")).axes


def test_two_samples():
    assert classical.lincoln_petersen(50, 40, 10)["N"] == 200
    assert classical.chapman(bcr.read({"ch": ["11", "10", "01"], "freq": [10, 40, 30]}))["N"] == pytest.approx(
        51 * 41 / 11 - 1
    )


@pytest.mark.parametrize(
    "histories", [["10", "01"] * 3, ["111"] * 4, ["100", "010", "010", "001", "001", "001"], ["1000", "1110", "0100"]]
)
def test_no_limit_is_below_the_animals_seen(histories):
    table = classical.estimates(bcr.read(histories))
    assert (table[["N", "ci_lower"]] >= len(histories)).all().all() and (table["note"] != "")[table["se"].isna()].all()


def test_chao_with_no_animal_caught_twice():
    assert classical.chao(bcr.Histories.from_frequencies([5, 0, 2], 4))["N"] == 7 + 5 * 4 / 2


def assert_calibrated(results, truth, column="N"):
    results = pd.DataFrame(results)
    assert results[column].mean() == pytest.approx(truth, rel=0.05)
    assert results["se"].mean() == pytest.approx(results[column].std(), rel=0.25)


def second_coverage(data):
    return classical.sample_coverage(data, 2)  # the first is biased upward with so few occasions, by its definition


@pytest.mark.parametrize("estimator", [classical.schnabel, classical.removal_regression, second_coverage])
def test_standard_errors_match_the_spread_of_simulations(estimator):
    model = bcr.Closed(plan(5))
    assert_calibrated([estimator(model.simulate({"N": 600, "p": 0.3}, seed)) for seed in range(80)], 600)


def test_tag_loss():
    rng, results = np.random.default_rng(0), []
    for _ in range(300):
        marked, caught, tags = rng.random(3000) < 0.3, rng.random(3000) < 0.3, rng.binomial(2, 0.65, 3000)
        results.append(
            classical.tag_loss(marked.sum(), caught.sum(), *(np.sum(marked & caught & (tags == k)) for k in (2, 1)))
        )
    assert_calibrated([r.loc["N"] for r in results], 3000, "estimate")
    assert_calibrated([r.loc["tag loss"] for r in results], 0.35, "estimate")
    assert np.mean([r.loc["N ignoring tag loss", "estimate"] for r in results]) > 3300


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


def test_closure_tests_find_an_open_population():
    assert classical.closure_tests(simulated("POPAN", 3).data).loc[["Otis", "Stanley-Burnham"], "p_value"].max() < 0.01
    assert classical.closure_tests(load("deermice")).loc[
        "Stanley-Burnham", ["statistic", "df"]
    ].tolist() == pytest.approx([11.668, 7], abs=0.002)
