"""The quick first runs, with short trees or turned axes, give the exact posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax
from scipy.stats import binom

import bayescr as bcr
from bayescr.posterior import axes, nuts
from bayescr.posterior.axes import Form
from bayescr.posterior.settings import DEEPEST_TREE

HISTORIES = ["111", "110", "101", "100", "011", "010"]
NORMAL, BENT = [180, 270, 150, 600, 360, 840], [4, 14, 6, 110, 18, 120]


def model(counts):
    return bcr.CJS(bcr.read(pd.DataFrame({"ch": np.repeat(HISTORIES, counts)})))


def exact(counts):
    """The grid, and the marginal posteriors of φ and p on it, under their uniform priors."""
    grid = (np.arange(1000) + 0.5) / 1000
    phi, p = np.meshgrid(grid, grid, indexing="ij")
    seen, missed = phi * p, phi * (1 - p)
    chances = [seen**2, seen * (1 - seen), missed * seen, 1 - seen - missed * seen, seen, 1 - seen]
    log_density = sum(count * np.log(chance) for count, chance in zip(counts, chances))
    density = np.exp(log_density - log_density.max())
    density /= density.sum()
    return grid, {"phi": density.sum(axis=1), "p": density.sum(axis=0)}


@pytest.fixture
def runs(monkeypatch):
    """The form and the settings of every run, with every model taken to be costly and every bend to be narrow."""
    monkeypatch.setattr(nuts, "COSTLY_TAPE", 0)
    monkeypatch.setattr(axes, "NARROW", 0)
    found, run = [], nuts.Sampler.run

    def noted(sampler, settings, seed):
        found.append((sampler.axes.form, settings))
        return run(sampler, settings, seed)

    monkeypatch.setattr(nuts.Sampler, "run", noted)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("counts", "form"), [(NORMAL, Form.NORMAL), (BENT, Form.BENT)])
def test_means_and_tails_are_exact_over_many_seeds(counts, form, runs):
    fits = [model(counts).fit("bayes", seed=seed) for seed in range(12)]
    assert runs[0][0] is form and (runs[0][1].bold or runs[0][1].deepest_tree == 2)
    grid, marginals = exact(counts)
    for name, marginal in marginals.items():
        lower, upper = np.interp([0.025, 0.975], marginal.cumsum(), grid + 0.0005)
        draws = [fit.idata.posterior[name].to_numpy() for fit in fits]
        found = np.array([[own.mean(), (own < lower).mean(), (own > upper).mean()] for own in draws])
        error = found.std(axis=0, ddof=1) / np.sqrt(len(fits))
        assert np.all(np.abs(found.mean(axis=0) - [grid @ marginal, 0.025, 0.025]) < 4 * error)


@pytest.mark.parametrize("counts", [NORMAL, BENT])
def test_a_run_that_will_get_no_second_try_risks_nothing(counts, runs):
    model(counts).fit("bayes", seed=1, draws=50)
    [(_, settings)] = runs
    assert not settings.bold and settings.deepest_tree == DEEPEST_TREE


@pytest.mark.parametrize("counts", [NORMAL, BENT])
def test_nor_does_the_second_try(counts, runs, monkeypatch):
    monkeypatch.setattr("bayescr.posterior.draws.FEWEST_EFFECTIVE", 10**6)
    model(counts).fit("bayes", seed=1)
    [_, (_, settings)] = runs
    assert not settings.bold and settings.deepest_tree == DEEPEST_TREE


def test_one_long_tail_rules_out_short_trees():
    """The first of six correlated elements is skewed, which no principal axis shows."""
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.linspace(0.6, 1.5, 6)
    precision = np.linalg.inv(mixing @ mixing.T)

    def skewed_by(skew):
        def density(x):
            cubic, slope = skew * x[0] ** 3, 3 * skew * x[0] ** 2
            return -x @ precision @ x / 2 - cubic, -precision @ x - slope * np.eye(6)[0]

        return axes.sampling_axes(density, np.zeros(6))

    plain, skewed = skewed_by(0), skewed_by(0.075 / (mixing[0] @ mixing[0]) ** 1.5)
    assert plain.form is Form.NORMAL and skewed.form is Form.OTHER
    np.testing.assert_allclose(skewed.matrix, plain.matrix, atol=1e-6)


def test_a_small_group_whose_survival_may_be_1_keeps_its_long_tail(runs):
    table = pd.DataFrame({"ch": ["11", "10"] * 2, "freq": [400, 600, 24, 36], "kind": ["common"] * 2 + ["rare"] * 2})
    priors = {"phi:kind[rare]": "Normal(0, 10)"}
    fit = bcr.CJS(bcr.read(table), "~ kind", 0.6, priors=priors).fit("bayes", seed=1)
    phi, effect = np.meshgrid(np.linspace(0.5, 0.85, 200), np.linspace(-5, 50, 1100))
    common, rare = 0.6 * phi, 0.6 * expit(logit(phi) + effect)
    log_density = binom.logpmf(400, 1000, common) + binom.logpmf(24, 60, rare) - effect**2 / 200
    tail = softmax(log_density)[effect > 4].sum()
    assert runs[0][0] is Form.PLATEAU and tail > 0.03
    assert np.mean(fit.draws("phi:kind[rare]") > 4) == pytest.approx(tail, rel=0.4)
