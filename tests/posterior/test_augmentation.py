"""The posterior of N is the exact one, and the augmented size M does not bind it."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from common import SMALL, assert_matches, exact_n
from scipy import stats

import bayescr as bcr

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


def test_m_is_raised_until_it_does_not_bind():
    fit = bcr.Closed(bcr.read(pd.DataFrame({"ch": ["10", "01", "11"], "freq": [1000, 1000, 25]}))).fit(seed=1)
    assert 2 * fit.draws("N").max() < fit.M and not fit.warnings
    assert any("follows M = 2500" in warning for warning in fit.model.fit("bayes", seed=1, M=2500).warnings)
