"""Both twins' intervals mean what they say, in every family."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import CASES, plan, released
from scipy import special, stats

import bayescr as bcr
from bayescr.posterior.prior_draws import prior_draws
from bayescr.resampling.runner import Running, replicate

pytestmark = pytest.mark.slow
FAMILIES = [
    "Mtb",
    "mixture",
    "logit-normal",
    "beta",
    "Dirichlet",
    "Counts",
    "negative binomial",
    "Residents",
    "LogLinear",
    "CJS",
    "CJS link",
    "CJS spline",
    "CJS mixture",
    "random time",
    "changing covariate",
    "POPAN",
    "POPAN growth",
    "JollySeber",
    "Pradel",
    "RobustDesign",
    "Recovery",
    "Multistate",
    "ClosedMultistate",
    "uncertain states",
    "unobservable",
    "memory",
    "stays",
    "closed uncertain",
    "OpenMultistate",
    "HiddenStates",
    "LiveDead",
    "trinomial",
    "KnownFate",
    "Stopover",
    "waves",
    "tag loss",
    "Pairs",
    "SECR",
    "SECR polygon",
    "SECR transect",
    "OpenSECR",
    "OpenSECR moving",
]
M, REPLICATES = 300, 100
SPATIAL = {"sigma": bcr.between(15, 30), "g0": bcr.between(0.05, 0.4), "D": bcr.between(4, 12)}  # suits the mask
OF_RATE = {"lambda0": bcr.between(0.2, 0.7), "sigma": bcr.between(15, 24), "D": bcr.between(8, 20)}
OF_TURNOVER = {"phi": bcr.between(0.5, 0.9), "recruitment": bcr.between(0.1, 0.5)}
SPATIAL_PRIORS = {
    "SECR polygon": OF_RATE | {"sigma": bcr.between(11, 18)},
    "SECR transect": OF_RATE | {"sigma": bcr.between(8, 13), "lambda0": bcr.between(0.5, 1.2)},
    "OpenSECR": OF_RATE | OF_TURNOVER,
    "OpenSECR moving": OF_RATE | {"phi": bcr.between(0.5, 0.8), "move": bcr.between(18, 32)},
}
SAMPLER = {"chains": 2, "draws": 400, "tune": 300}

# The defaults of a changing covariate are scaled to its measurements, so its priors are stated.
GROWING = {
    "phi:Intercept": ("Normal(1, 0.5)", stats.norm(1, 0.5)),
    "phi:mass": ("Normal(0, 0.3)", stats.norm(0, 0.3)),
    "p": ("Beta(6, 4)", stats.beta(6, 4)),
    "mass_drift": ("Normal(0, 0.4)", stats.norm(0, 0.4)),
    "mass_persistence": ("Beta(7, 3)", stats.beta(7, 3)),
    "mass_sd": ("LogNormal(0, 0.2)", stats.lognorm(0.2)),
}


def case(name, k):
    """A model and true values, for a study k times the smallest size."""
    if name == "random time":
        return bcr.CJS(released(k, 12), p="~ (1 | time)"), {"phi": 0.75, "p:Intercept": 0, "p_sd_time": 0.7}
    if name == "Dirichlet":
        return bcr.Closed(plan(10), heterogeneity="dirichlet"), None
    return CASES[name](k)


def growing(rng, truth, each):
    """Animals marked on 3 of 4 occasions, whose mass changes; and the truth, with drift from the measurements' mean."""
    first = np.repeat([0, 1, 2], each)
    mass, caught = np.zeros((len(first), 4)), np.arange(4) == first[:, None]
    alive = np.zeros(len(first), bool)
    for t in range(4):
        if t:
            alive &= rng.random(len(first)) < special.expit(truth["phi:Intercept"] + truth["phi:mass"] * mass[:, t - 1])
            mass[:, t] = rng.normal(truth["mass_persistence"] * mass[:, t - 1] + truth["mass_drift"], truth["mass_sd"])
            caught[:, t] |= alive & (rng.random(len(first)) < truth["p"])
        mass[first == t, t] = rng.normal(0, 1.5, np.sum(first == t))
        alive |= first == t
    captures, masses = pd.DataFrame(caught * 1).add_prefix("y"), pd.DataFrame(mass).where(caught).add_prefix("mass")
    data = bcr.read(captures.join(masses), occasions=list(captures), measurements={"mass": list(masses)})
    return data, truth | {"mass_drift": truth["mass_drift"] - (1 - truth["mass_persistence"]) * mass[caught].mean()}


def rank(fit, row, truth, rng):
    return np.mean(fit.draws(row) < truth) + rng.random() * np.mean(fit.draws(row) == truth)


def ranks_of_growing(rng):
    data, truth = growing(rng, {row: prior.rvs(random_state=rng) for row, (_, prior) in GROWING.items()}, 25)
    model = bcr.CJS(data, phi="~ mass", priors={row: text for row, (text, _) in GROWING.items()})
    fit = model.fit("bayes", seed=int(rng.integers(2**31)), **SAMPLER)
    return {row: rank(fit, row, value, rng) for row, value in truth.items()}


def ranks(name):
    """Draw truth from the prior, simulate, fit, and find the truth's quantile in the posterior (Talts et al. 2018)."""
    if name == "changing covariate":
        return ranks_of_growing
    model = case(name, 1)[0]
    if name == "SECR":
        model = bcr.SECR(model.data, buffer=100, spacing=12, priors=SPATIAL)
    if name in SPATIAL_PRIORS:
        model = type(model)(model.data, **model.arguments | {"priors": SPATIAL_PRIORS[name]})
    sampler = {"chains": 1, "draws": 250, "tune": 100} if name in SPATIAL_PRIORS else SAMPLER

    def one(rng):
        while True:  # leaving out data sets by a rule on the data alone does not disturb the ranks
            theta, N = (x[0] for x in prior_draws(model.setup.simulator.likelihood, 1, rng, M))
            data = model.setup.simulator.draw(theta, N, rng).by_animal()
            if data.n_animals >= 5 and (data.n_animals < M or not N.any()):
                break
        fit = model.with_data(data).fit("bayes", seed=int(rng.integers(2**31)), M=M, **sampler)
        truth = {str(key): value for key, value in model.setup.simulator.truth(theta, N).items()}
        return {row: rank(fit, row, truth[row], rng) for row in fit.summary().index if row in truth}

    return one


@pytest.mark.parametrize("name", FAMILIES)
def test_posterior_ranks_are_uniform(name, row):
    found = replicate(partial(ranks, name), Running(REPLICATES, seed=0), None, name)
    by_row = {key: np.array([r[key] for r in found if key in r]) for key in found[0]}
    p = min(1, len(by_row) * min(stats.kstest(x, "uniform").pvalue for x in by_row.values()))
    inside = np.abs(np.concatenate([*by_row.values()]) - 0.5)
    cells = {
        "in 50% interval": np.mean(inside < 0.25),
        "in 95% interval": np.mean(inside < 0.475),
        "p of uniformity": p,
    }
    row("Calibration of the posterior", {"case": name, "rows": len(by_row)} | {k: f"{x:.2f}" for k, x in cells.items()})
    assert p > 0.01 / len(FAMILIES)


def covered_in_growing():
    values = {"phi:Intercept": 1, "phi:mass": 0.3, "p": 0.6, "mass_drift": 0.2, "mass_persistence": 0.7, "mass_sd": 1}

    def one(rng):
        data, truth = growing(rng, values, 80)
        fit = bcr.CJS(data, phi="~ mass").fit("mle")
        table = pd.concat([fit.summary(), fit.coefficients()])
        return {row: table.loc[row, ["ci_lower", "ci_upper"]].tolist() + [float(x)] for row, x in truth.items()}

    return one


def coverage_of(name):
    """For each row, the share of 400 intervals that hold the truth, and the number of fits with no interval."""
    if name == "changing covariate":
        found = replicate(covered_in_growing, Running(400, seed=0), None, name)
        lower, upper, truth = np.array([list(rows.values()) for rows in found]).T
        columns = {"coverage": ((lower <= truth) & (truth <= upper)).mean(1), "no_interval": np.isnan(upper).sum(1)}
        return pd.DataFrame(columns, list(found[0]))
    if name == "Dirichlet":  # its twin is the nonparametric MLE, whose classes have no true values
        study = bcr.study(*case("mixture", 4), 400, models={name: case(name, 4)[0]}, method="mle")
        return study.table.droplevel([0, 1]).loc[["N"]]
    return bcr.study(*case(name, 1 if "SECR" in name else 4), 400, method="mle").table.droplevel([0, 1])


@pytest.mark.parametrize("name", FAMILIES)
def test_the_twin_covers_95_percent(name, row):
    table = coverage_of(name)
    coverage = table["coverage"].dropna()  # a fixed row has none
    cells = {
        "mean": f"{coverage.mean():.3f}",
        "lowest": f"{coverage.min():.3f} (`{coverage.idxmin()}`)",
        "highest": f"{coverage.max():.3f}",
        "no interval": table["no_interval"].max(),
    }
    row("Coverage of the twin", {"case": name} | cells)
    assert coverage.between(0.92 if name in ("Residents", "RobustDesign") else 0.9, 0.99).all(), table
