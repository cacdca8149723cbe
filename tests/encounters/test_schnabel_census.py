"""Schnabel counts give what histories with those counts give, and nothing that they do not determine."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayescr as bcr
from bayescr import classical
from bayescr.encounters import summaries

from_schnabel = bcr.Histories.from_schnabel
CAUGHT = [20, 25, 30, 22]
RECAPTURED = [np.nan, 4, 9, 10]
CENSUS = from_schnabel(CAUGHT, RECAPTURED, [20, 24, 28, None])


def study(seed, N=150, p=(0.3, 0.2, 0.35, 0.25, 0.3), loss=0.1):
    """Histories of a closed population with losses on capture, and their counts."""
    rng = np.random.default_rng(seed)
    y = np.zeros((N, len(p)), int)
    lost = np.zeros(N, bool)
    for t, chance in enumerate(p):
        y[:, t] = ~lost & (rng.random(N) < chance)
        lost |= (y[:, t] == 1) & (rng.random(N) < loss)
    histories = bcr.Histories.build(y, lost=lost).take(y.any(1))
    table = histories.summary()
    return histories, from_schnabel(table["n"], table["m"], table["R"])


def test_schnabel_counts_need_no_number_where_none_can_matter():
    data = from_schnabel(CAUGHT, RECAPTURED)
    assert (data.n_animals, data.n_occasions, data.notes) == (74, 4, ())
    assert classical.schnabel(data)["N"] == pytest.approx((25 * 20 + 30 * 41 + 22 * 62) / 23)
    assert classical.schnabel(CENSUS)["N"] == pytest.approx((25 * 20 + 30 * 40 + 22 * 59) / 23)
    assert CENSUS.summary().to_dict("list") == {
        "n": CAUGHT,
        "m": [0, 4, 9, 10],
        "u": [20, 21, 21, 12],
        "R": [20, 24, 28, 22],
        "M": [0, 20, 40, 59],
    }
    assert "74 animals, 4 occasions, 3 lost on capture" in str(CENSUS)
    assert "3 of the animals caught were not released" in CENSUS.notes[0]


@pytest.mark.parametrize(
    "form", [list, lambda x: np.array(x, float), lambda x: pd.Series(x, dtype="Int64", index=[7, 5, 3, 1])]
)
def test_any_kind_of_list_is_taken(form):
    data = from_schnabel(form(CAUGHT), form([None, 4, 9, 10]), form([20, 24, 28, None]))
    assert data.summary().equals(CENSUS.summary())


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ((CAUGHT, [0, 4, np.nan, 10]), "occasion 3, recaptured is missing"),
        ((CAUGHT, RECAPTURED, [20, None, 30, 22]), "occasion 2, released is missing"),
        (([20, 25, 30, None], RECAPTURED), "occasion 4, caught is missing"),
        ((CAUGHT, [2, 4, 9, 10]), "occasion 1, recaptured is 2, but only 0 marked"),
        ((CAUGHT, [0, 4, 9, 23]), "occasion 4, recaptured is 23, more than the 22 caught"),
        ((CAUGHT, RECAPTURED, [3, 25, 30, 22]), "occasion 2, recaptured is 4, but only 3 marked"),
        ((CAUGHT, RECAPTURED, [20, 26, 30, 22]), "occasion 2, released is 26, more than the 25"),
        (([20, -1], [0, 0]), "occasion 2, caught is -1"),
        (([20, 2.5], [0, 0]), "occasion 2, caught is 2.5"),
        (([20, np.inf], [0, 0]), "occasion 2, caught is inf"),
        (([20, "many"], [0, 0]), "occasion 2, caught is 'many'"),
        ((CAUGHT, [4, 9, 10]), "caught has 4 occasions, but recaptured has 3"),
        ((20, 4), "caught must be a list"),
        (([], []), "no animals"),
    ],
)
def test_impossible_counts_are_refused_with_their_place(counts, message):
    with pytest.raises(bcr.DataError, match=message):
        from_schnabel(*counts)


def test_releases_that_count_only_new_marks_are_noted():
    assert "every recaptured animal is taken as removed" in from_schnabel(CAUGHT, RECAPTURED, [20, 21, 21, 12]).notes[1]


@pytest.mark.parametrize("seed", range(20))
def test_the_stand_in_records_have_the_counts(seed):
    histories, census = study(seed, N=20, loss=0.4)
    columns = ["n", "m", "u", "R"]
    assert census.summary()[columns].equals(histories.summary()[columns])


@pytest.mark.parametrize(
    "options",
    [{"name": name} for name in ("M0", "Mt", "Mb", "Mtb")] + [{"name": "Mb", "likelihood": "conditional"}],
    ids=str,
)
def test_closed_models_do_not_depend_on_who_was_recaptured_or_lost(options):
    real, counted = (bcr.Closed(data, **options).fit(method="mle") for data in study(1))
    assert counted.aicc == pytest.approx(real.aicc, abs=1e-6)
    pd.testing.assert_frame_equal(counted.summary(), real.summary(), rtol=1e-4)


def test_classical_estimates_are_those_of_the_histories():
    real, counted = (classical.estimates(data) for data in study(2))
    assert list(counted.index) == ["Schnabel", "removal regression", "generalised removal"]
    assert counted["N"].tolist() == pytest.approx(real["N"].tolist())
    pd.testing.assert_frame_equal(counted.iloc[1:], real.iloc[1:])
    real, counted = (classical.estimates(data) for data in study(2, p=(0.4, 0.4)))
    assert list(counted.index[:3]) == ["Lincoln-Petersen", "Chapman", "Schnabel"]
    pd.testing.assert_frame_equal(counted, real, rtol=1e-4)  # two occasions determine the histories


def test_the_variance_from_counts_is_the_mean_of_that_from_histories():
    """Ten animals are caught on the first occasion and ten on the second. The third recaptures one of the sixteen."""
    variances = []
    for recaptured in ("10", "01", "11"):
        counts = {"100": 6, "010": 6, "110": 4, "001": 9, recaptured + "1": 1}
        counts[recaptured + "0"] -= 1
        histories = bcr.read(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}))
        variances.append(classical.schnabel(histories)["se"] ** 2)
    counted = classical.schnabel(from_schnabel([10, 10, 10], [0, 4, 1]))
    assert counted["se"] ** 2 == pytest.approx(np.average(variances, weights=[6, 6, 4]), rel=1e-4)


def test_schnabel_says_how_far_losses_lower_it():
    # One animal was lost before the 9 recaptures of the third occasion, and three before the 10 of the fourth.
    assert f"about {(9 * 1 + 10 * 3) / 23:.3g} more at the start" in classical.schnabel(CENSUS)["note"]
    assert classical.schnabel(from_schnabel(CAUGHT, RECAPTURED))["note"] == ""


@pytest.mark.parametrize(
    "ask",
    [
        lambda data: bcr.Closed(data, "Mh"),
        lambda data: bcr.Closed(data, heterogeneity="beta"),
        lambda data: bcr.Closed(data, p="~ (1 | individual)"),
        lambda data: bcr.Closed(data, p="~ last"),
        *(bcr.CJS, bcr.POPAN, bcr.Pradel, bcr.Counts, bcr.LogLinear, bcr.Recovery, bcr.Multistate),
        *(classical.chao, classical.jackknife, classical.sample_coverage, classical.closure_tests),
        *(classical.jolly_seber, classical.manly_parr, classical.cjs_tests, classical.ratio_plot),
        lambda data: data.f,
        lambda data: data.marray(),
        lambda data: data.jolly_seber_counts(),
        lambda data: data.to_frame(),
        lambda data: data.strings(),
        lambda data: bcr.write_inp(data, "never written.inp"),
        lambda data: bcr.Closed(data).fit(method="mle").goodness_of_fit(),
        lambda data: bcr.Closed(data, "Mt", fixed={"p[2]": 0}),
    ],
)
def test_what_the_counts_do_not_determine_is_refused(ask):
    with pytest.raises((bcr.DataError, bcr.ModelError), match="Schnabel census"):
        ask(CENSUS)


def test_a_fit_is_checked_compared_saved_and_simulated_as_counts(tmp_path):
    fit = bcr.Closed(CENSUS).fit(seed=1, draws=200, tune=200, chains=2, M=500)
    assert set(fit.check(draws=20).p_values.index) == {"captures", "first captures"}
    assert not hasattr(fit.idata, "log_likelihood")
    comparison = bcr.compare({"one": fit, "other": fit})
    assert "aicc" in comparison and "elpd_loo" not in comparison
    assert "Leave-one-out needs each animal's history" in str(comparison)

    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary())
    assert loaded.model.data.summary().equals(CENSUS.summary())
    simulated = loaded.simulate(1)
    assert (simulated.kind, simulated.notes) == ("schnabel", ())


def test_closed_models_leaves_out_heterogeneity():
    assert set(bcr.closed_models(CENSUS).index) == {"M0", "Mt", "Mb", "Mtb"}


def test_resampled_counts_vary_as_resampled_histories_do():
    """With 400 draws, the ratio of two standard deviations has a standard error of 5%."""
    histories, census = study(3, N=600)
    fit = bcr.Closed(census).fit(method="mle")
    assert fit.bootstrap(3, seed=1, jobs=1)["failed"].sum() == 0

    rng = np.random.default_rng(1)
    counts = summaries.census(census)
    from_counts = [counts.resampled(600, rng).recaptured.sum() for _ in range(400)]
    recaptures = np.append(histories.caught.sum(1) - 1, np.zeros(600 - histories.n_animals))
    from_histories = rng.choice(recaptures, (400, 600)).sum(1)
    assert np.mean(from_counts) == pytest.approx(from_histories.mean(), rel=0.02)
    assert np.std(from_counts) == pytest.approx(from_histories.std(), rel=0.2)


def test_observe_makes_the_whole_census_one_observation():
    model = bcr.Closed(CENSUS, likelihood="conditional")
    fit = model.fit(method="mle")
    with pm.Model() as own:
        counts = model.observe("fish", p=fit.summary().loc["p", "mle"])
    observed = own.rvs_to_values[counts].eval()
    assert observed.tolist() == [[*CAUGHT, 20, 21, 21, 12]]
    assert pm.logp(counts, observed).eval(mode="FAST_COMPILE") == pytest.approx([fit.loglik])
    assert pm.draw(counts, random_seed=1, mode="FAST_COMPILE")[0, 4:].sum() == 74
