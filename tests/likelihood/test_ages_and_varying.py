"""True ages, and covariates known on every occasion: reading them, and the likelihoods that use them."""

import numpy as np
import pandas as pd
import pytest
from cases import plan
from common import SHORT
from pytest import approx
from scipy.special import expit
from simulators import sheet

import bayescr as bcr

T = 5
COLUMNS = [f"rain{t}" for t in range(1, T + 1)]
GAPS = np.array([1, 2, 0.5, 1])


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    caught = rng.random((200, T)) < 0.45
    caught[~caught.any(1), 0] = True
    rain = pd.DataFrame(rng.integers(0, 3, (200, T)) * 1.0, columns=COLUMNS)
    return sheet(caught, stage=rng.choice(["chick", "adult"], 200)).join(rain)


def read(table, **options):
    return bcr.read(
        table, **{"varying": {"rain": COLUMNS}, "initial_age": {"stage": {"chick": 0, "adult": 1.5}}} | options
    )


def test_the_likelihood_follows_each_animals_age_and_covariate(table, tmp_path):
    data = read(table, intervals=GAPS)
    fit = bcr.CJS(data, "~ cut(true_age, [0, 2]) + rain", "~ I(true_age) + rain").fit("mle")
    a, old, wet, b, by_age, wet_p = fit.coefficients()["mle"]
    times, total = np.append(0, GAPS.cumsum()), 0.0
    for history, stage, *rain in table[["ch", "stage", *COLUMNS]].to_numpy():
        first = history.index("1")
        ages = {"chick": 0, "adult": 1.5}[stage] + times - times[first]
        alive, dead = 1.0, 0.0
        for t in range(first, T - 1):
            phi = expit(a + old * (ages[t] >= 2) + wet * rain[t]) ** GAPS[t]
            p = expit(b + by_age * ages[t + 1] + wet_p * rain[t + 1])
            seen = history[t + 1] == "1"
            alive, dead = alive * phi * (p if seen else 1 - p), 0 if seen else dead + alive * (1 - phi)
        total += np.log(alive + dead)
    assert fit.loglik == approx(total)

    fit.save(tmp_path / "fit.nc")
    arguments = bcr.write_inp(data, tmp_path / "birds.inp")
    for again in (bcr.load(tmp_path / "fit.nc").model.data, bcr.read(tmp_path / "birds.inp", **arguments)):
        assert fit.model.with_data(again).fit("mle").loglik == approx(total)
    assert fit.simulate(0).varying["rain"].values.shape == (200, T)


def test_text_is_a_factor(table):
    as_text = table.assign(**{name: table[name].map({0: "dry", 1: "damp", 2: "wet"}) for name in COLUMNS})
    fit = bcr.CJS(read(as_text), p="~ rain").fit("mle")
    assert fit.loglik == approx(bcr.CJS(read(table), p="~ C(rain)").fit("mle").loglik)
    assert list(fit.summary().index) == ["phi", "p[damp]", "p[dry]", "p[wet]"]


def test_a_gap_is_refused_only_where_it_is_needed(table):
    late = table.index[table["ch"].str.startswith("0")][0]
    gappy = table.copy()
    gappy.loc[late, "rain1"] = np.nan
    assert bcr.CJS(read(gappy), "~ rain").fit("mle").loglik == approx(bcr.CJS(read(table), "~ rain").fit("mle").loglik)
    with pytest.raises(bcr.ModelError, match=f"rain on occasion 1.*row {late + 1}"):
        bcr.Closed(read(gappy), p="~ rain")


def test_data_simulated_from_animals_that_were_lost_can_be_fitted(table):
    ends_early = table["ch"].str.endswith("00")
    table = table.assign(freq=np.where(ends_early, -1, 1), rain4=table["rain4"].mask(ends_early))
    fit = bcr.CJS(read(table), "~ rain").fit("mle")
    assert fit.model.with_data(fit.simulate(0)).fit("mle").n_params == 3


def test_the_posterior_of_n_agrees_with_horvitz_and_thompson():
    rng = np.random.default_rng(1)
    rain = rng.normal(size=(200, T))
    caught = rng.random(rain.shape) < expit(-1.2 + rain)
    seen = caught.any(1)
    table = sheet(caught[seen]).join(pd.DataFrame(rain[seen], columns=COLUMNS))
    fit = bcr.Closed(bcr.read(table, varying={"rain": COLUMNS}), p="~ rain").fit(**SHORT)
    N, (a, b) = fit.summary().loc["N"], fit.coefficients()["mle"]
    assert N["mle"] == approx((1 / (1 - expit(-a - b * rain[seen]).prod(1))).sum())
    assert N["mean"] == approx(N["mle"], abs=0.4 * N["se"]) and N["sd"] == approx(N["se"], rel=0.25)


@pytest.mark.parametrize("slip", ["inf", "about 2"])
def test_one_cell_that_is_no_number_does_not_make_a_factor(slip):
    with pytest.raises(bcr.DataError, match=f"row 1: a is '{slip}'"):
        bcr.read({"ch": ["11", "10"], "a": [slip, "2"], "b": [1, 3]}, varying={"food": ["a", "b"]})


def test_a_field_sheet_gives_the_age_at_first_capture():
    rows = {"tag": list("aabbc"), "occasion": [2, 1, 2, 3, 3], "age": ["adult", "chick", "adult", "adult", "chick"]}
    data = bcr.read(rows, initial_age={"age": {"chick": 0, "adult": 1}})
    assert data.initial_age.tolist() == [0, 1, 0] and "age" not in data.covariates
    with pytest.raises(bcr.DataError, match="animal a: age is missing at the first capture"):
        bcr.read(rows | {"age": [1, None, 1, 2, 0]}, initial_age="age")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": {"rain": COLUMNS[:3]}}, "lists 3 columns.*needs 5"),
        ({"varying": {"rain": [*COLUMNS[:4], "rian5"]}}, "Did you mean 'rain5'"),
        ({"varying": ["rain"]}, "a column for each"),
        ({"varying": {"stage": COLUMNS}}, "name of a column"),
        ({"initial_age": "stage"}, "an age is a number"),
        ({"initial_age": {"stage": {"chick": 0}}}, "'adult', but initial_age= gives ages only for chick"),
        ({"initial_age": -1}, "must be a column"),
    ],
)
def test_mistakes(table, options, message):
    with pytest.raises(bcr.DataError, match=message):
        read(table, **options)


@pytest.mark.parametrize("family", [bcr.Multistate, bcr.ClosedMultistate])
def test_a_covariate_of_moves_is_a_formula_in_them(family, tmp_path):
    model = bcr.Multistate(plan(4, releases=30, states=["A", "B", "C"]), transition="~ 1 + I(move == 'A to B')")
    values = {"phi": 0.9, "p": 0.8, "transition:Intercept": -1, "transition:I(move == 'A to B')": 0.5}
    data = model.simulate(values, seed=0)
    distance = pd.DataFrame([[np.nan, 2, 7], [5, np.nan, 5], [5, 5, np.nan]], list("ABC"), list("ABC"))
    by_hand = "~ I(5 - 3 * (move == 'A to B') + 2 * (move == 'A to C'))"
    expected = family(data, transition=by_hand).fit("mle").loglik
    for given in (distance.to_numpy().tolist(), distance.iloc[::-1]):
        fit = family(data, transition="~ distance", move_covariates={"distance": given}).fit("mle")
        fit.save(tmp_path / "fit.nc")
        assert bcr.load(tmp_path / "fit.nc").model.fit("mle").loglik == approx(expected) == fit.loglik
    with pytest.raises(bcr.ModelError, match="move from A to B"):
        family(data, transition="~ distance", move_covariates={"distance": distance.replace(2, np.nan)})
