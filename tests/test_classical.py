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


def open_histories(seed, animals=400, occasions=6, p=0.5):
    """Simulated arrivals, deaths and captures."""
    rng, t = np.random.default_rng(seed), np.arange(occasions)
    born = rng.integers(-2, occasions - 1, (animals, 1)).clip(0)
    y = (t >= born) & (t < born + rng.geometric(0.15, (animals, 1))) & (rng.random((animals, occasions)) < p)
    return ["".join(row) for row in y[y.any(1)].astype(int).astype(str)]


def staged(histories, **options):
    return bcr.read({"ch": histories, "stage": np.resize(["young", "adult"], len(histories))}, **options)


def by_age(data, **options):
    return classical.age_classes(data, "stage", ["young", "adult"], **options)


def with_occasion(histories, place, symbol):
    return [history[:place] + symbol + history[place:] for history in histories]


NUMBERS = ["estimate", "ci_lower", "ci_upper"]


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


def test_groups_may_be_sampled_on_different_occasions():
    histories = open_histories(3)
    both = with_occasion(histories, 1, ".") + with_occasion(histories, 4, ".")
    data = bcr.read({"ch": both, "site": np.repeat(["all", "b"], len(histories))}, groups="site")
    for method in (classical.estimates, classical.cjs_tests):
        for site in ("all", "b"):
            pd.testing.assert_frame_equal(method(data).loc[site], method(bcr.read(histories)), check_names=False)
    with pytest.raises(bcr.DataError, match="not sampled .* on occasion 2, 5"):
        classical.jolly_seber(data)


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


def test_recoveries_are_not_taken_for_live_captures():
    with pytest.raises(bcr.DataError, match="recoveries of dead animals"):
        classical.cjs_tests(simulated("Recovery").data)
