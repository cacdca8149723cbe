"""The posterior against exact calculations, and its warnings."""

import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import simulated
from scipy import stats
from scipy.special import betaln, gammaln, softmax

import bayescr as bcr
from bayescr.design.priors import PLAIN

SMALL = bcr.Histories.from_frequencies([10, 4, 1], occasions=4)  # 15 animals, 21 captures
MICE = bcr.datasets.load("deermice")


def assert_matches(fit, row, mean, sd):
    found = fit.summary().loc[row]
    assert found["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(found["ess"]))
    assert found["sd"] == pytest.approx(sd, rel=0.1)


def exact_n(log_prior, a=1, b=1):
    N = np.arange(15, 251)
    weights = softmax(log_prior(N) + gammaln(N + 1) - gammaln(N - 14) + betaln(21 + a, 4 * N - 21 + b))
    return weights @ N, np.sqrt(weights @ N**2 - (weights @ N) ** 2)


LOG_20_35 = stats.lognorm(np.log(35 / 20) / 2 / 1.959964, scale=np.sqrt(700))


@pytest.mark.parametrize(
    ("priors", "log_prior", "shapes"),
    [
        ({}, np.zeros_like, (1, 1)),
        ({"p": pm.Beta.dist(25, 75)}, np.zeros_like, (25, 75)),
        ({"N": pm.Poisson.dist(25)}, stats.poisson(25).logpmf, (1, 1)),
        ({"N": bcr.between(20, 35)}, LOG_20_35.logpdf, (1, 1)),
        ({"N": "scale"}, lambda N: -np.log(N), (1, 1)),
    ],
)
def test_priors_shape_a_small_study_as_the_exact_sum_predicts(priors, log_prior, shapes):
    fit = bcr.Closed(SMALL, priors=priors).fit("bayes", seed=1, M=250, draws=4000)
    mean, sd = exact_n(log_prior, *shapes)
    assert_matches(fit, "N", mean, sd)
    assert not priors or sd < exact_n(np.zeros_like)[1]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="the PreliZ for Python 3.11 fails under Matplotlib 3.11")
def test_a_preliz_prior():
    import preliz

    fit = bcr.Closed(SMALL, priors={"p": preliz.Beta(25, 75)}).fit("bayes", seed=1, M=250, draws=4000)
    assert_matches(fit, "N", *exact_n(np.zeros_like, 25, 75))


@pytest.mark.slow
def test_equals_a_plain_model_with_one_inclusion_flag_per_row():
    M, y = 60, np.repeat([1, 2, 3, 0], [10, 4, 1, 45])
    with pm.Model():
        psi, p = pm.Uniform("psi", 0, 1), pm.Uniform("p", 0, 1)
        z = pm.Bernoulli("z", psi, shape=M, initval=np.ones(M, int))
        pm.Binomial("y", 4, z * p, observed=y)
        plain = pm.sample(
            2500,
            tune=300,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs={"mode": "NUMBA"},
        )
    ours = bcr.Closed(SMALL).fit("bayes", seed=1, M=M).summary()
    for row, draws in (("N", plain.posterior["z"].to_numpy().sum(2)), ("p", plain.posterior["p"].to_numpy())):
        error = ours.loc[row, "sd"] * np.sqrt(1 / ours.loc[row, "ess"] + 1 / float(az.ess(draws)))
        assert ours.loc[row, "mean"] == pytest.approx(draws.mean(), abs=4 * error)
        assert ours.loc[row, "sd"] == pytest.approx(draws.std(), rel=0.2)


@pytest.mark.slow  # PyMC compiles for over a minute; a notebook samples it too
def test_pymc_samples_the_exported_model():
    model = bcr.CJS(bcr.datasets.load("dipper_marray"))
    with model.to_pymc():
        draws = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="nutpie")
    assert float(draws.posterior["phi"].mean()) == pytest.approx(0.56165, abs=0.005)


def test_the_same_seed_gives_the_same_draws():
    model = simulated("POPAN")
    first, again, other = (model.fit("bayes", seed=seed, draws=50, tune=50).draws("N_t[2]") for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_arviz_works_on_idata():
    fit = bcr.Closed(MICE.grouped("sex"), p="~ time + sex", priors={"p": bcr.between(0.2, 0.7)}).fit(seed=1)
    idata = fit.idata
    assert idata.posterior["p"].dims == ("chain", "draw", "sex", "time")
    assert {"p[male, 3]", "N[female]", "N_total"} <= set(az.summary(idata).index)
    assert az.plot_trace(idata, var_names=["N", "psi"]) is not None
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        bcr.compare({"a": fit})["elpd_loo"].iloc[0], abs=0.05
    )
    if hasattr(az, "psense_summary"):
        assert len(az.psense_summary(idata, var_names=["p"])) == 12
        assert az.plot_ppc_interval(idata, var_names=["capture_frequencies"]) is not None
    else:
        assert az.plot_ppc(idata, var_names=["capture_frequencies"]) is not None


@pytest.mark.parametrize(
    "data",
    [
        bcr.read(["100", "010", "001"] * 5),
        bcr.Histories.from_removals([5, 5, 6]),
        bcr.Histories.from_removals([5, 9, 14]),
    ],
)
def test_an_n_that_cannot_be_estimated_is_reported_by_both_twins(data):
    fit = bcr.Closed(data).fit(seed=1)
    N = fit.summary().loc["N"]
    assert "cannot be estimated" in N["note"] and np.isnan(N["se"]) and N["ci_upper"] == np.inf
    assert min(N["lower"], N["ci_lower"]) >= data.n_animals
    assert any("do not bound N" in warning or "follows M" in warning for warning in fit.warnings)


def test_m_is_raised_until_it_does_not_bind():
    fit = bcr.Closed(bcr.read(pd.DataFrame({"ch": ["10", "01", "11"], "freq": [1000, 1000, 25]}))).fit(seed=1)
    assert 2 * fit.draws("N").max() < fit.M and not fit.warnings
    assert any("follows M = 2500" in warning for warning in fit.model.fit("bayes", seed=1, M=2500).warnings)


def test_large_groups_of_idata_wait_to_be_asked_for(monkeypatch):
    monkeypatch.setattr("bayescr.checks.idata.LARGE", 100)
    fit = bcr.Closed(SMALL).fit("bayes", seed=1, draws=20, tune=50)
    assert not hasattr(fit.idata, "log_likelihood")
    assert fit.full_idata().log_likelihood["history"].shape == (4, 20, 15)


def test_an_endless_run_and_a_prior_with_a_random_parameter_are_refused():
    data = bcr.datasets.load("dipper_marray")
    with pytest.raises(bcr.ModelError, match="steps of the sampler"):
        bcr.CJS(data).fit(draws=10**10)
    with pytest.raises(bcr.ModelError, match="itself random"):
        bcr.CJS(data, priors={"phi": pm.Beta.dist(pm.Exponential.dist(1) + 1, 2)})


def test_short_chains_say_so():
    fit = bcr.Closed(MICE, "Mt").fit("bayes", seed=1, draws=20, tune=20)
    assert any("effective draws" in warning and "draws=" in warning for warning in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["mixture", "beta", "logit-normal", pytest.param("binomial-beta", marks=pytest.mark.slow), "dirichlet"]
)
def test_heterogeneity_converges_or_says_why_not(kind):
    fit = bcr.Closed(bcr.datasets.load("hare_frequencies"), heterogeneity=kind).fit(seed=1)
    N = fit.summary().loc["N"]
    assert (N["r_hat"] <= 1.01 and N["ess"] >= 400) or any(
        "chains disagree" in w or "effective draws" in w for w in fit.warnings
    )
    assert N["lower"] >= 68 and np.isfinite(N["mle"])
    if kind == "mixture":
        assert np.all(fit.draws("p[class 1]") <= fit.draws("p[class 2]"))
    if kind == "beta":
        assert "follows M" in N["note"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixture", "beta", "logit-normal"])
def test_cottontail_heterogeneity_converges_or_says_why_not(kind):
    fit = bcr.Closed(bcr.datasets.load("edwardsandeberhardt"), heterogeneity=kind).fit("bayes", seed=1)
    N = fit.summary().loc["N"]
    print(f"cottontails, {kind}: {N['ess']:.0f} effective draws of N, R-hat {N['r_hat']:.3f}", *fit.warnings)
    assert (N["r_hat"] <= 1.01 and N["ess"] >= 400) or any(
        "chains disagree" in w or "effective draws" in w for w in fit.warnings
    )
    assert N["lower"] >= 76


@pytest.mark.parametrize("prior", [bcr.between(0.4, 0.7), bcr.between(0.001, 0.01), bcr.between(0.05, 0.99)])
def test_between_holds_95_percent(prior):
    from bayescr.design.links import LOGIT

    assert stats.beta(*prior.on(LOGIT, "p").args).cdf(prior.args[:2]) == pytest.approx([0.025, 0.975])


@pytest.mark.parametrize(
    "prior",
    [
        pm.Uniform.dist(0.3, 0.5),
        pm.Normal.dist(0.3, 0.2),
        pm.Kumaraswamy.dist(2, 5),
        pm.Triangular.dist(0, 0.6, 0.2),
        pm.Gamma.dist(2, 5),
        pm.Mixture.dist([0.7, 0.3], [pm.Beta.dist(4, 8), pm.Beta.dist(8, 4)]),
    ],
)
def test_any_pymc_prior_gives_the_posterior_of_a_grid(prior):
    data, phi = bcr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [6, 4]})), np.linspace(0.0005, 0.9995, 1000)
    weights = softmax(pm.logp(prior, phi).eval(mode=PLAIN) + 6 * np.log(phi) + 4 * np.log(1 - phi))
    fit = bcr.CJS(data, p=1, priors={"phi": prior}).fit("bayes", seed=1)
    assert_matches(fit, "phi", weights @ phi, np.sqrt(weights @ phi**2 - (weights @ phi) ** 2))


def test_a_prior_that_needs_pytensor_gives_the_same_draws_in_threads():
    model = bcr.CJS(bcr.datasets.load("dipper_marray"), priors={"phi": "Interpolated([0, 0.5, 1], [1, 3, 1])"})
    first, again = (model.fit("bayes", seed=1, draws=100, tune=100).draws("phi") for _ in range(2))
    assert np.array_equal(first, again) and first.mean() == pytest.approx(0.56, abs=0.02)


def test_default_priors_ignore_units_and_the_order_of_levels():
    frame = MICE.to_frame()
    changed = frame.assign(weight=frame.weight * 1000 + 5, sex=frame.sex.cat.reorder_categories(["male", "female"]))
    one, other = (
        bcr.CJS(bcr.read(f), p=formula).fit("bayes", seed=1).summary()
        for f, formula in ((frame, "~ sex + time + weight"), (changed, "~ weight + time + sex"))
    )
    assert np.all(np.abs(one["mean"] - other["mean"][one.index]) < 5 * one["sd"] * np.sqrt(2 / one["ess"]))


def test_a_coefficient_prior_is_per_unit_of_the_covariate():
    fit = bcr.CJS(MICE, p="~ sex + weight", priors={"p:weight": pm.Normal.dist(0.5, 0.001)}).fit("bayes", seed=1)
    assert fit.coefficients().loc["p:weight", ["mean", "sd"]].tolist() == pytest.approx([0.5, 0.001], rel=0.08)


@pytest.mark.parametrize("missing", [0, 0.25])
def test_covariates_of_unseen_animals_and_missing_values_are_integrated_out(missing):
    rng = np.random.default_rng(0)
    x, sex = rng.normal(10, 2, 400), rng.integers(2, size=400)
    y = rng.random((400, 5)) < 1 / (1 + np.exp(1.3 - 0.4 * (x - 10) - 0.6 * sex))[:, None]
    frame = (
        pd.DataFrame(y * 1)
        .add_prefix("y")
        .assign(x=np.where(rng.random(400) < missing, np.nan, x), sex=np.array(["f", "m"])[sex])
    )
    fit = bcr.Closed(bcr.read(frame[y.any(1)]), p="~ x + sex").fit(seed=1, draws=300, tune=200, chains=2)
    N, slope = fit.summary().loc["N"], fit.coefficients().loc["p:x"]
    assert (
        abs(N["mean"] - 400) < 3 * N["sd"]
        and abs(N["mle"] - 400) < 3 * N["se"]
        and abs(slope["mle"] - 0.4) < 3 * slope["se"]
    )
    assert fit.model.data.n_animals == y.any(1).sum() and any("missing" in w for w in fit.warnings) == bool(missing)


def test_realised_numbers_match_an_explicit_latent_simulation():
    """Keep the simulated populations that give exactly these histories, and compare their sizes."""
    rng, histories, N, draws = np.random.default_rng(0), ["010", "101"], 4, 1_500_000
    entry = rng.choice(3, (draws, N), p=[0.5, 0.25, 0.25])
    alive = (np.arange(3) >= entry[..., None]) & (np.arange(3) < (entry + rng.geometric(0.3, (draws, N)))[..., None])
    codes = np.sort((alive & (rng.random(alive.shape) < 0.4)) @ [4, 2, 1], axis=1)
    explicit = alive[(codes == [0, 0, 2, 5]).all(1)].sum(1)
    readout = bcr.POPAN(bcr.read(histories), 0.7, 0.4, 0.25).fit("mle")._readout
    ours = readout.realise(np.full((20_000, 1), 2.0), rng)["N_t"].astype(int)
    tables = [np.bincount(x @ [25, 5, 1], minlength=125) for x in (explicit, ours)]
    assert stats.chi2_contingency(np.array(tables)[:, np.sum(tables, axis=0) > 20]).pvalue > 0.001
    assert np.all(ours >= [1, 2, 1])


def test_numbers_by_state_add_up_to_n_and_match_their_expectation():
    fit = simulated("ClosedMultistate").fit("bayes", seed=1)
    assert np.array_equal(fit.draws("N_t[A, 3]") + fit.draws("N_t[B, 3]"), fit.draws("N"))
    difference = fit.draws("N_t[A, 3]") - fit.draws("N_t_expected[A, 3]")
    assert abs(difference.mean()) < 4 * difference.std() / np.sqrt(len(difference))
    a, b = fit.draws("transition[A, B]"), fit.draws("transition[B, A]")
    assert fit.draws("stationary[A]") == pytest.approx(b / (a + b))


def test_growth_stays_above_survival_with_the_right_density():
    data = bcr.read(pd.DataFrame({"ch": ["111", "110", "100", "011"], "freq": [8, 6, 9, 1]}))
    fit = bcr.Pradel(data, 0.6, 1).fit("bayes", seed=1)
    growth = np.linspace(0.6001, 2, 4000)
    total = 1 + (growth - 0.6) * (1 + growth)
    weights = softmax(stats.lognorm(0.5).logpdf(growth) + np.log(growth - 0.6) - 24 * np.log(total))
    assert_matches(fit, "growth", weights @ growth, np.sqrt(weights @ growth**2 - (weights @ growth) ** 2))
    assert fit.draws("growth").min() > 0.6
