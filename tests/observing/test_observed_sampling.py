"""PyMC's own functions on a model with observed variables. The data are simulated."""

import pickle

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
from cases import plan, simulated
from saved.kinds import birds, mice
from scipy import stats
from sweep import FURTHER, every_case

import bayescr as bcr
from bayescr.design.priors import PLAIN


@pytest.mark.slow
def test_two_studies_share_one_survival():
    """As two groups of one study, the same model can be fitted directly."""
    both = bcr.CJS(plan(6, releases=30, groups={"site": "AB"}), p="~ site").simulate({"phi": 0.7, "p": [0.3, 0.6]}, 1)
    expected = bcr.CJS(both, p="~ site", priors={"phi": "Beta(2, 2)"}).fit("bayes", seed=1).summary()
    studies = {site: both.take((both.covariates["site"] == site).to_numpy()).pooled() for site in "AB"}
    with pm.Model():
        phi = pm.Beta("phi", 2, 2)
        for site, data in studies.items():
            bcr.CJS(data).observe(site, phi=phi)
        idata = pm.sample(600, tune=300, chains=2, cores=2, random_seed=1, progressbar=False, nuts_sampler="pymc")
        pm.compute_log_likelihood(idata, progressbar=False)
        few = idata.posterior.isel(draw=slice(0, 20))
        predicted = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False).posterior_predictive
    for row, name in (("phi", "phi"), ("p[A]", "A.p"), ("p[B]", "B.p")):
        mean, sd = expected.loc[row, ["mean", "sd"]]
        assert float(idata.posterior[name].mean()) == pytest.approx(mean, abs=0.2 * sd)
        assert float(idata.posterior[name].std()) == pytest.approx(sd, rel=0.15)
    for site, data in studies.items():
        assert idata.log_likelihood[site].shape == (2, 600, data.n_animals)
        assert np.all(az.loo(idata, var_name=site, pointwise=True).pareto_k < 0.7)
        assert np.array_equal(idata.observed_data[site], data.y)
        assert np.all(predicted[site].to_numpy().argmax(3) == data.first)


@pytest.mark.parametrize("name", every_case())
def test_every_family_draws_new_animals_that_were_seen(name):
    model = FURTHER[name]() if name in FURTHER else simulated(name)
    summary = model.fit("mle").summary()["mle"]
    with pm.Model() as own:
        given = {row: value for row, value in summary.items() if row in ("D", "g0", "sigma", "rate", "dispersion", "p")}
        variable = model.observe("study", **given, **({"M": 5000} if model.setup.kind == "full" else {}))
    real, drawn = own.rvs_to_values[variable].data, pm.draw(variable, 2, random_seed=1, mode=PLAIN)
    assert (
        drawn.shape == (2, *real.shape)
        and np.all(np.isin(drawn, [0, -1], invert=True).any(2))
        and not np.array_equal(*drawn)
    )


def test_new_animals_have_their_own_covariates_and_are_conditional_on_being_seen():
    data, p = mice(), np.array([0.1, 0.6])
    with pm.Model():
        variable = bcr.Closed(data, p="~ sex").observe("mice", p=p)
    captures = pm.draw(variable, 100, random_seed=1, mode=PLAIN).sum(2)
    for sex, chance in zip("fm", p):
        counts = np.bincount(captures[:, data.covariates["sex"] == sex].ravel(), minlength=7)
        expected = stats.binom.pmf(np.arange(1, 7), 6, chance) / (1 - (1 - chance) ** 6) * counts.sum()
        assert counts[0] == 0 and np.all(np.abs(counts[1:] - expected) < 4 * np.sqrt(expected) + 1)


def test_it_can_be_sent_to_another_process():
    with pm.Model() as own:
        bcr.CJS(birds(), "~ mass").observe("birds", phi=pm.Beta("phi", 2, 2))
    again = pickle.loads(cloudpickle.dumps(own))
    values = [model.compile_logp(mode=PLAIN)(own.initial_point()) for model in (own, again)]
    assert np.isfinite(values[0]) and values[0] == values[1]
    assert {"birds.p", "birds.phi_coefficient"} <= set(own.named_vars)
