"""A prior may be a range, a text or a distribution of PyMC or PreliZ, and keeps its density."""

import sys
import warnings

import common
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from common import SHORTER, SMALL, assert_matches, exact_n
from scipy import stats
from scipy.special import softmax

import bayescr as bcr
from bayescr.design.links import LOG, LOGIT
from bayescr.design.priors import PLAIN
from bayescr.design.read_prior import as_prior

voles = common.voles  # a fixture


@pytest.mark.skipif(sys.version_info < (3, 12), reason="the PreliZ for Python 3.11 fails under Matplotlib 3.11")
def test_a_preliz_prior():
    import preliz

    fit = bcr.Closed(SMALL, priors={"p": preliz.Beta(25, 75)}).fit("bayes", seed=1, M=250, draws=4000)
    assert_matches(fit, "N", *exact_n(np.zeros_like, 25, 75))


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


def test_a_variable_of_another_model_is_named_when_given_as_a_prior(voles):
    with pm.Model():
        theirs, shape = pm.Beta("theirs", 2, 3), pm.Data("shape", 2.0)
    with pytest.warns(UserWarning, match=r"'theirs'.* independent Beta\(2, 3\)"):
        bcr.Closed(voles, priors={"p": theirs})
    with pytest.warns(UserWarning, match="'shape'"):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(shape, 3)})
    with pytest.raises(bcr.ModelError, match="'theirs'"):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(theirs, 3)})
    with warnings.catch_warnings(action="error", category=UserWarning):
        bcr.Closed(voles, priors={"p": pm.Beta.dist(2, 3)})


@pytest.mark.parametrize(
    ("text", "link", "whole"),
    [
        ("SkewNormal(mu=0.1, sigma=0.5, alpha=1)", LOGIT, stats.skewnorm(1, 0.1, 0.5)),
        ("SkewNormal(mu=500, sigma=900, alpha=1)", LOG, stats.skewnorm(1, 500, 900)),
        ("Rice(nu=0.6, sigma=0.3)", LOGIT, stats.rice(2, scale=0.3)),
        ("Truncated(Cauchy(0.3, 0.2), lower=-1)", LOGIT, stats.cauchy(0.3, 0.2)),
    ],
)
def test_a_prior_that_pymc_cannot_truncate_is_cut_to_the_range(text, link, whole):
    prior, points = as_prior(text, "x").on(link, "x"), np.array([0.05, 0.5, 0.9])
    mass = whole.cdf(link.upper) - whole.cdf(0)
    assert prior.log_density(points) == pytest.approx(whole.logpdf(points) - np.log(mass), abs=1e-6)
    assert prior.log_density(np.array([-0.1])) == -np.inf
    assert stats.kstest(prior.draw(2000), lambda x: (whole.cdf(x) - whole.cdf(0)) / mass).pvalue > 0.001


def test_such_a_prior_is_sampled_and_saved(voles, tmp_path):
    fit = bcr.Closed(voles, priors={"p": "SkewNormal(mu=0.6, sigma=0.002, alpha=2)"}).fit("bayes", **SHORTER)
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc").idata
    assert [float(loaded[group]["p"].mean()) for group in ("prior", "posterior")] == pytest.approx(
        [0.6, 0.6], abs=0.005
    )


@pytest.mark.parametrize(("alpha", "beta"), [(3, 7), (90, 300), (9000, 30000)])
def test_a_gamma_prior_of_whole_numbers_keeps_its_parameters(voles, alpha, beta):
    model = bcr.Counts(voles, priors={"rate": pm.Gamma.dist(alpha=alpha, beta=beta)})
    assert f"rate: Gamma({alpha:.4g}, {beta:.4g})" in repr(model)
