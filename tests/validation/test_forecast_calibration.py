"""Forecasts of an open population cover what that population goes on to do."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescr as bcr
from bayescr.resampling.runner import Running, replicate

pytestmark = pytest.mark.slow
YEARS, AHEAD = 6, 5
PRIORS = {"phi": "Beta(36, 24)", "p": "Beta(10, 10)", "growth": "LogNormal(0, 0.08)"}


def one_study(rng):
    """The ranks of the true numbers, one and five years ahead, among the forecasts. The animals are simulated here."""
    phi, p, growth = rng.beta(36, 24), rng.beta(10, 10), rng.lognormal(0, 0.08)
    alive, sizes, captures = np.ones(rng.poisson(80), bool), [], np.zeros((5000, YEARS), int)
    for year in range(YEARS + AHEAD):
        sizes.append(alive.sum())
        if year < YEARS:
            captures[: len(alive), year] = alive & (rng.random(len(alive)) < p)
        recruits = rng.poisson(alive.sum() * max(growth - phi, 0))
        alive = np.append(alive & (rng.random(len(alive)) < phi), np.ones(recruits, bool))
    data = bcr.read(pd.DataFrame({"ch": ["".join(map(str, row)) for row in captures if row.any()]}))
    model = bcr.POPAN(data, growth="~ 1", priors=PRIORS)
    fit = model.fit("bayes", seed=int(rng.integers(2**31)), chains=2, draws=400, tune=300)
    future, later = fit.forecast(AHEAD).draws["no change"], sizes[YEARS:]
    ranks = np.mean(future < later, axis=0) + rng.random() * np.mean(future == later, axis=0)
    return {"1": ranks[0], "5": ranks[-1]}


def test_forecasts_of_an_open_population_cover(row):
    for years, ranks in pd.DataFrame(replicate(lambda: one_study, Running(200, seed=0), None, "POPAN")).items():
        inside, p = np.abs(ranks - 0.5), stats.kstest(ranks, "uniform").pvalue
        cells = {"in 50% interval": np.mean(inside < 0.25), "in 95% interval": np.mean(inside < 0.475), "p": p}
        row("Forecasts of POPAN", {"years ahead": years} | {name: f"{x:.2f}" for name, x in cells.items()})
        assert p > 0.005
