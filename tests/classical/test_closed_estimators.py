"""Closed-form estimates of the size of a closed population."""

import numpy as np
import pandas as pd
import pytest
from cases import plan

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


def test_counts_given_as_numpy_integers_do_not_overflow():
    for estimator, counts in [
        (classical.lincoln_petersen, [900, 800, 100]),
        (classical.chapman, [900, 800, 100]),
        (classical.tag_loss, [900, 800, 100, 200]),
    ]:
        assert estimator(*np.array(counts, np.int16)).equals(estimator(*counts))
    data = load("hare_frequencies")
    assert classical.jackknife(data, np.int64(4)).equals(classical.jackknife(data, 4))


def test_animals_that_lost_both_tags_are_not_counted_twice():
    recaptured = 30 + 45 + 45**2 / (4 * 30)
    assert classical.tag_loss(100, 100, 30, 45).loc["N", "estimate"] == pytest.approx(100 * 100 / recaptured)
