"""Integrated population models. All data are simulated, but for the hoopoes."""

import integrated_references as references
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from populations import ADULT, JUVENILE, PHI, TRUTH, exact, filtered, marked, population, tables
from scipy import stats

import bayescr as bcr
from bayescr.design.priors import PLAIN
from bayescr.families.integrated.filter import OBSERVATIONS
from bayescr.interpreter import record
from bayescr.posterior.class_order import build_in_order
from bayescr.posterior.nuts import Sampler

QUICK = {"seed": 1, "draws": 200, "tune": 200, "chains": 2}
ERRORS = {
    "poisson": ({}, stats.poisson.pmf),
    "normal": ({"count_sd": 5}, lambda count, n: stats.norm.pdf(count, n, 5)),
    "lognormal": ({"count_sd": 0.15}, lambda count, n: stats.lognorm.pdf(count, 0.15, scale=np.maximum(n, 0.5))),
}


@pytest.fixture(scope="module")
def study():
    return tables(np.random.default_rng(0))[1:]


@pytest.fixture(scope="module")
def fit():
    return population().fit(**QUICK)


@pytest.mark.parametrize("observation", ERRORS)
def test_the_filter_is_close_to_the_sum_over_whole_females(observation, study):
    counts = np.array([52, 47, np.nan, 58, 66, 55, 49, 51, np.nan, 40, 44, 50])
    more, error = ERRORS[observation]
    model = bcr.IPM(counts, bcr.CJS(study[1], PHI), observation=observation)
    loglik, mean, sd = filtered(model, TRUTH | more | {"N_start": 50})
    expected = exact(counts, 50, 0.3, 0.55, 3, error, most=160)
    assert loglik == pytest.approx(expected[0], abs=0.25)
    assert np.all(np.abs(mean - expected[1]) < 0.1 * expected[2])
    assert_allclose(sd, expected[2], rtol=0.06)


@pytest.mark.parametrize("observation", ERRORS)
def test_a_counts_probabilities_sum_to_one_and_its_update_is_bayess_rule(observation):
    mu, v, sd = 40, 60, ERRORS[observation][0].get("count_sd", 0)
    step = 1 if observation == "poisson" else 0.1
    counts = np.arange(step if observation == "lognormal" else -20 * (observation == "normal"), 200, step)
    x = pt.dvector()
    tape = record({x: (3,)}, OBSERVATIONS[observation](counts, x[0], x[1], x[2]))
    delta, kappa, log_probability = np.broadcast_arrays(*tape.at(np.array([mu, v, sd], float)))
    assert np.exp(log_probability).sum() * step == pytest.approx(1, abs=1e-6)

    spread, totals, at = np.log1p(v / mu**2), np.arange(0.5, 150, 0.01), np.searchsorted(counts, 55)
    before = {
        "normal": stats.norm(mu, v**0.5),
        "poisson": stats.gamma(mu**2 / v, scale=v / mu),
        "lognormal": stats.lognorm(spread**0.5, scale=mu * np.exp(-spread / 2)),
    }[observation]
    joint = before.pdf(totals) * ERRORS[observation][1](counts[at], totals) * 0.01
    mean = joint @ totals / joint.sum()
    expected = [joint.sum(), mean, joint @ (totals - mean) ** 2 / joint.sum()]
    assert_allclose([np.exp(log_probability[at]), mu + v * delta[at], v - v**2 * kappa[at]], expected, rtol=1e-3)


def test_deterministic_numbers_follow_a_leslie_matrix_with_late_breeding_and_immigrants(study):
    survival = bcr.CJS(study[1], "~ cut(true_age, [0, 1, 2])")
    model = bcr.IPM(study[0], survival, immigration="~ 1", first_breeding=3, demography="deterministic")
    values = {f"phi[true_age={age}]": phi for age, phi in enumerate([0.3, 0.6, 0.8])}
    values |= {"p": 0.5, "fecundity": 2, "immigration": 4, "N_start": 100, "count_sd": 1e6}
    leslie = np.array([[0, 0, 0.3], [0.6, 0, 0], [0, 0.8, 0.8]])
    roots, vectors = np.linalg.eig(leslie)
    sizes = [100 * (vectors[:, roots.real.argmax()] / vectors[2, roots.real.argmax()]).real]
    for _ in range(11):
        sizes.append(leslie @ sizes[-1] + [0, 0, 4])
    assert_allclose(filtered(model, values)[1], np.array(sizes)[:, 2], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"first_breeding": 2}, {"first_breeding": 3, "counted": "all"}])
def test_the_filter_has_the_simulators_moments_when_the_counts_say_nothing(options, study):
    model = bcr.IPM(study[0], bcr.CJS(study[1], PHI), immigration="~ 1", **options)
    values = TRUTH | {"N_start": 80, "immigration": 10, "count_sd": 1e6}
    simulator, rng = model.setup.simulator, np.random.default_rng(0)
    family = simulator.likelihood.family
    arrays = dict(zip(simulator.names, simulator.tape.at(np.append(simulator.solve(values, rng)[0], 0))[2:]))
    totals = family.simulate_females(arrays, 40_000, rng) @ family.structure.counted
    _, mean, sd = filtered(model, values)
    assert_allclose(mean, totals.mean(0), rtol=0.01)
    assert_allclose(sd, totals.std(0), rtol=0.025)


def test_it_recovers_simulated_truth_and_the_twins_agree(fit):
    table = fit.summary()
    sizes = tables(np.random.default_rng(0))[0]
    truth = pd.Series(TRUTH | {f"N_t[{2001 + t}]": size for t, size in enumerate(sizes)})
    assert np.all(np.abs(table["mle"][truth.index] - truth) < 3.5 * table["se"][truth.index])
    free = table.drop(["immigration", "N_start"])
    assert np.all(np.abs(free["mean"] - free["mle"]) < 0.35 * free["se"])
    assert_allclose(free["sd"], free["se"], rtol=0.2)
    assert not fit.diagnose()


@pytest.mark.parametrize(
    "name", ["hoopoe_immigration", *(pytest.param(name, marks=pytest.mark.slow) for name in references.WOODCHATS)]
)
def test_it_matches_jags_with_whole_females(name, public):
    assert not references.misses(name, getattr(references, name)().fit("bayes", seed=0, draws=2000))


@pytest.mark.parametrize("family", ["Recovery", "LiveDead", "KnownFate", "RobustDesign", "Multistate"])
def test_survival_can_come_from_other_families(family):
    options = {"RobustDesign": {"intervals": [0, 0, 1] * 5 + [0, 0]}, "Multistate": {"states": ["A", "B"]}}.get(
        family, {}
    )
    plan = bcr.Histories.planned(18 if family == "RobustDesign" else 6, releases=200, **options)
    arguments = {"r": "~ 1"} if family == "Recovery" else {}
    survival = getattr(bcr, family)(plan, **arguments)
    values = {name: 0.4 for name in survival.setup.likelihood.parameters if name != "transition"} | {"phi": 0.6}
    values |= {"transition[A, B]": 0.3, "transition[B, A]": 0.2} if family == "Multistate" else {}
    survival = survival.with_data(survival.simulate(values, seed=0))
    fit = bcr.IPM([400] * 6, survival, fecundity=4 / 3, demography="deterministic", observation="poisson").fit("mle")
    row, alone = fit.summary().loc["phi"], survival.fit("mle").summary().loc["phi"]
    assert row["mle"] == pytest.approx(0.6, abs=0.015) and row["se"] < alone["se"]


def test_it_is_checked_saved_and_drawn(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.forecast(3).summary(), fit.forecast(3).summary())
    assert {"counts", "young by year"} <= set(loaded.check(draws=10).p_values.index)
    with pytest.raises(bcr.ModelError, match="parametric=True"):
        loaded.bootstrap(6)
    assert loaded.plot().axes


@pytest.mark.slow
def test_the_report_and_the_parametric_bootstrap(fit, tmp_path):
    fit.report(tmp_path / "fit.html")
    assert "fecundity" in (tmp_path / "fit.html").read_text() and "N_t" in fit.idata.posterior
    resampled = fit.bootstrap(12, parametric=True, jobs=1).loc["N_t[2006]", "se"]
    assert resampled == pytest.approx(fit.summary().loc["N_t[2006]", "se"], rel=0.6)


def test_a_forecast_has_the_moments_of_its_branching_process(fit):
    forecast = fit.forecast(5, change={"less": {"phi": 0.9}, "young": {JUVENILE: 0}}, threshold=100)
    now, young, adult = (fit.draws(row) for row in ("N_t[2012]", JUVENILE, ADULT))
    recruits = young * fit.draws("fecundity") / 2
    growth = {"no change": recruits + adult, "less": 0.9 * (recruits + adult), "young": adult}
    table = forecast.summary()
    for name, rate in growth.items():
        assert table.loc[(name, 2017), "mean"] == pytest.approx(np.mean(now * rate**5), rel=0.03)
    variance = np.var(now * growth["no change"]) + np.mean(now * (recruits + adult * (1 - adult)))
    assert table.loc[("no change", 2013), "sd"] == pytest.approx(np.sqrt(variance), rel=0.08)
    assert table.loc[("young", 2017), "risk"] == 1 and forecast.risk(1)["no change"].max() == 0
    assert len(forecast.plot().axes) == 3 and "no bad years" in repr(forecast)


def test_a_survival_past_one_is_capped_with_a_note_and_mistakes_are_named(fit):
    assert "capped" in " ".join(fit.forecast(2, change={"phi": 3}).warnings)
    for options, words in [
        ({"change": {"p": 2}}, "phi"),
        ({"change": {"phi": -1}}, "multiplier"),
        ({"years": 0}, "whole"),
    ]:
        with pytest.raises(bcr.ModelError, match=words):
            fit.forecast(**options)


def test_random_years_and_covariates_reach_the_forecast_and_the_contributions():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=12)
    adult = 1 / (1 + np.exp(-0.2 - 0.6 * rng.normal(size=11)))
    phi = f"{PHI} + (0 + I(true_age >= 1) | time)"
    rates = {"adult": adult, "fecundity": 3 * np.exp(0.1 * rain[:-1]), "each": 100}
    fit = population(2000, rates=rates, phi=phi, fecundity="~ rain", time_covariates={"rain": rain}).fit(
        "bayes", **QUICK
    )
    with pytest.raises(bcr.ModelError, match="rain, whose future is not given"):
        fit.forecast(2)
    wet, dry = (fit.forecast(1, time_covariates={"rain": [x]}).summary().iloc[0] for x in (1, -1))
    now = fit.draws("N_t[2012]").mean()
    assert (wet["mean"] - dry["mean"]) / now == pytest.approx(0.45 * 2 * np.sinh(0.1), abs=0.04)
    assert wet["sd"] / now == pytest.approx(adult.std(), rel=0.45)
    shares = fit.contributions()["share"]
    assert shares.sum() == pytest.approx(1, abs=1e-3) and shares[JUVENILE] == 0 and shares.idxmax() == ADULT


def test_counts_that_grow_faster_than_the_rates_are_pointed_out(study):
    counts = study[0].assign(count=np.rint(100 * 1.2 ** np.arange(12)))
    fit = bcr.IPM(counts, bcr.CJS(study[1], PHI), study[2], observation="poisson").fit("mle")
    assert "faster than the rates imply" in " ".join(fit.warnings)


def test_immigration_that_only_repeats_its_prior_and_a_tiny_population_are_pointed_out():
    fit = population(6, immigration="~ 1", priors={"immigration": bcr.between(0.2, 0.3)}).fit("bayes", **QUICK)
    assert "little but its prior" in " ".join(fit.warnings) and "under 10 females" in " ".join(fit.warnings)


def test_counts_can_be_given_in_several_ways(study):
    counts, histories, broods = study
    by_year = counts.set_index("time")["count"]
    ways = [counts, counts[::-1], by_year, by_year.to_dict(), by_year.tolist(), counts.rename(columns={"time": "year"})]
    prepared = [bcr.IPM(way, bcr.CJS(histories, PHI), broods).setup.prepared for way in ways]
    assert len({data.fingerprint() for data in prepared}) == 1


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda c, h, b: {"data": c.assign(time=c["time"] - 50)}, "years do not line up"),
        (lambda c, h, b: {"productivity": b.assign(time=b["time"] - 2000)}, "years do not line up"),
        (lambda c, h, b: {"data": c.assign(time=c["time"] + 2), "survival": bcr.CJS(h, "~ time")}, "2012, 2013"),
        (lambda c, h, b: {"data": c.assign(count=c["count"] + 0.5), "observation": "poisson"}, "row 1: count is"),
        (lambda c, h, b: {"data": c.assign(count=-c["count"]), "observation": "poisson"}, "whole numbers, 0 or more"),
        (lambda c, h, b: {"data": pd.concat([c, c[:1]])}, "has a count already"),
        (lambda c, h, b: {"survival": bcr.CJS(h.take(h.initial_age > 0), "~ true_age")}, "age class 0 has no rate"),
        (lambda c, h, b: {"productivity": b.assign(true_age=2), "fecundity": "~ true_age"}, "age class 1 has no rate"),
        (lambda c, h, b: {"survival": bcr.CJS(h, "~ age")}, "time since marking"),
        (lambda c, h, b: {"survival": bcr.CJS(h, "~ ringed_at")}, "females="),
        (lambda c, h, b: {"survival": bcr.POPAN(h)}, "cannot be the survival"),
    ],
)
def test_mistakes_are_named(change, words, study):
    counts, histories, broods = study
    arguments = {"data": counts, "survival": bcr.CJS(histories, PHI), "productivity": broods}
    with pytest.raises(ValueError, match=words):
        bcr.IPM(**arguments | change(*study))


def test_only_the_females_own_survival_drives_the_population(study):
    rng = np.random.default_rng(0)
    sexes = {"f": marked(rng, 12), "m": marked(rng, 12, juvenile=0.6, adult=0.9)}
    sheet = pd.concat([data.to_frame().assign(sex=sex) for sex, data in sexes.items()], ignore_index=True)
    both = bcr.read(sheet[["ch", "freq", "ringed_at", "sex"]], initial_age="ringed_at", groups="sex")
    joint = bcr.IPM(study[0], bcr.CJS(both, f"{PHI} * sex", "~ sex"), study[2], females={"sex": "f"}).fit("mle")
    alone = bcr.IPM(study[0], bcr.CJS(sexes["f"], PHI), study[2]).fit("mle")
    ours, theirs = (fit.summary().filter(like="N_t", axis=0)[["mle", "se"]] for fit in (joint, alone))
    assert_allclose(ours, theirs, rtol=2e-3)


def test_a_forecast_uses_the_broods_of_the_last_year_and_refuses_a_series_of_other_years(study):
    counts, histories, broods = study
    broods = pd.concat([broods, pd.DataFrame({"time": [2012], "broods": 400, "young": 200})])
    fit = bcr.IPM(counts, bcr.CJS(histories, PHI), broods, "~ time", observation="poisson").fit("mle")
    rows = fit.summary()["mle"]
    expected = rows["N_t[2012]"] * (rows[ADULT] + rows[JUVENILE] * 0.5 / 2)
    assert fit.forecast(2).summary()["mean"].iloc[0] == pytest.approx(expected, rel=0.01)
    with pytest.raises(bcr.ModelError, match="each year in turn from 2012"):
        fit.forecast(2, change={"phi": pd.Series({2013: 0.5, 2014: 1})})
    with pytest.raises(bcr.ModelError, match="each year in turn from 2001"):
        bcr.IPM(
            counts, bcr.CJS(histories), fecundity="~ x", time_covariates={"x": pd.Series(range(12), range(2000, 2012))}
        )


@pytest.mark.slow  # PyTensor compiles the steps of the filter
@pytest.mark.parametrize("observation, first_breeding", [("poisson", 1), ("lognormal", 2)])
def test_the_recorded_density_and_gradient_are_pytensors_own(observation, first_breeding):
    model = population(rates={"years": 4}, observation=observation, first_breeding=first_breeding)
    exported, sampler = model.to_pymc(), Sampler(build_in_order(model.setup.posterior_likelihood, 1))
    variables, point = exported.value_vars, exported.initial_point()
    value, gradient = sampler.density(np.concatenate([point[variable.name].ravel() for variable in variables]))
    expected = exported.compile_fn([exported.logp(), exported.dlogp()], inputs=variables, mode=PLAIN)(point)
    assert np.isfinite(value) and value == pytest.approx(expected[0], rel=1e-9)
    assert_allclose(gradient, expected[1], rtol=1e-6, atol=1e-6)


def test_empty_years_before_the_first_count_and_after_the_last_are_named(study):
    counts, histories, broods = study
    counts = counts.assign(count=counts["count"].mask(counts["time"].isin([2001, 2005, 2012])))
    notes = " ".join(bcr.IPM(counts, bcr.CJS(histories, PHI), broods).setup.notes)
    assert "no count in 2001, 2012." in notes and "in 2002, to the last, in 2011" in notes
