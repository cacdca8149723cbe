"""The filter's error, and the intervals of integrated models and their forecasts. The data are whole animals."""

import numpy as np
import pandas as pd
import pytest
from populations import ADULT, JUVENILE, PHI, TRUTH, exact, females, filtered, marked, tables
from scipy import stats

import bayescr as bcr
from bayescr.resampling.runner import Running, replicate

pytestmark = pytest.mark.slow
YEARS, AHEAD = 8, 5
PRIORS = {
    JUVENILE: ("Beta(60, 140)", stats.beta(60, 140)),
    ADULT: ("Beta(110, 90)", stats.beta(110, 90)),
    "p": ("Beta(12, 8)", stats.beta(12, 8)),
    "fecundity": ("Gamma(225, 75)", stats.gamma(225, scale=1 / 75)),
}


@pytest.mark.parametrize("size", [5, 10, 20, 150])
def test_the_filter_against_the_sum_over_whole_females(size, row):
    rng = np.random.default_rng(0)
    survival, errors = bcr.CJS(marked(rng, 12), PHI), []
    while len(errors) < 8:
        counts = rng.poisson(females(rng, size, 12)).astype(float)
        if counts[-3:].any():
            loglik, mean, sd = filtered(bcr.IPM(counts, survival, observation="poisson"), TRUTH | {"N_start": size})
            truth = exact(counts, size, 0.3, 0.55, 3, stats.poisson.pmf, most=int(counts.max()) + 80)
            errors.append([loglik - truth[0], *np.abs([(mean - truth[1]) / truth[2], sd / truth[2] - 1]).mean(1)])
    mean_error = np.abs(errors).mean(0)
    names = ("error of log L", "error of N_t, in sds", "relative error of its sd")
    row("The filter", {"females": size} | {name: f"{x:.3f}" for name, x in zip(names, mean_error)})
    assert size < 20 or np.all(mean_error < [0.3, 0.1, 0.06])


def study(rng, truth, **options):
    """A model of simulated data, and the true sizes then and afterwards."""
    rates = {"juvenile": truth[JUVENILE], "adult": truth[ADULT], "fecundity": truth["fecundity"]}
    while True:
        sizes, counts, histories, broods = tables(
            rng, rng.poisson(truth["N_start"]), YEARS, 20, truth["p"], 15, **rates
        )
        if counts["count"].any():
            break
    model = bcr.IPM(counts, bcr.CJS(histories, PHI), broods, observation="poisson", **options)
    later = females(rng, sizes[-1], AHEAD + 1, **rates)[1:]
    return model, truth | {f"N_t[{2001 + t}]": sizes[t] for t in (0, 3, 7)}, later


@pytest.mark.parametrize("size", [150, 20])
def test_the_posterior_and_its_forecasts_are_calibrated(size, row):
    priors = PRIORS | {"N_start": (f"Gamma(25, {25 / size})", stats.gamma(25, scale=size / 25))}

    def one(rng):
        values = {name: prior.rvs(random_state=rng) for name, (_, prior) in priors.items()}
        model, truth, later = study(rng, values, priors={name: text for name, (text, _) in priors.items()})
        fit = model.fit("bayes", seed=int(rng.integers(2**31)), chains=2, draws=400, tune=300)
        blur = {name: rng.uniform(-0.5, 0.5) * name.startswith("N_t") for name in truth}  # whole numbers have no ties
        ranks = {name: np.mean(fit.draws(name) < value + blur[name]) for name, value in truth.items()}
        future = fit.forecast(AHEAD).draws["no change"]
        ahead = np.mean(future < later, axis=0) + rng.random() * np.mean(future == later, axis=0)
        return ranks | {"ahead 1": ahead[0], "ahead 5": ahead[-1]}

    ranks = pd.DataFrame(replicate(lambda: one, Running(100, seed=0), None, "IPM"))
    for what, columns in (("posterior", ranks.columns[:-2]), ("forecast", ranks.columns[-2:])):
        p = min(1, len(columns) * min(stats.kstest(ranks[name], "uniform").pvalue for name in columns))
        inside = np.abs(ranks[columns].to_numpy() - 0.5)
        cells = {
            "in 50% interval": np.mean(inside < 0.25),
            "in 95% interval": np.mean(inside < 0.475),
            "p of uniformity": p,
        }
        row("Integrated models", {"females": size, "of the": what} | {name: f"{x:.2f}" for name, x in cells.items()})
        assert p > 0.0025


@pytest.mark.parametrize("size", [150, 20])
def test_the_twin_covers_and_seldom_cries_disagreement(size, row):
    def one(rng):
        model, truth, _ = study(rng, TRUTH | {"N_start": size})
        fit = model.fit("mle")
        table, truth = fit.summary().loc[list(truth)], pd.Series(truth)
        covered = (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
        return covered.to_dict() | {"alarm": "disagree about growth" in " ".join(fit.warnings)}

    found = pd.DataFrame(replicate(lambda: one, Running(200, seed=0), None, "IPM")).mean()
    coverage = found.drop("alarm")
    cells = {"mean": f"{coverage.mean():.3f}", "lowest": f"{coverage.min():.3f} (`{coverage.idxmin()}`)"}
    row("The twin of integrated models", {"females": size} | cells | {"false alarms": f"{found['alarm']:.3f}"})
    assert coverage.between(0.89, 0.995).all() and found["alarm"] < 0.04
