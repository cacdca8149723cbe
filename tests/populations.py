"""Simulated integrated studies, by a simulator that shares no code with the library's."""

import numpy as np
import pandas as pd

import bayescr as bcr

PHI, JUVENILE, ADULT = "~ cut(true_age, [0, 1])", "phi[true_age=0]", "phi[true_age=1]"
TRUTH = {JUVENILE: 0.3, ADULT: 0.55, "p": 0.6, "fecundity": 3.0}


def females(rng, start, years, juvenile=0.3, adult=0.55, fecundity=3.0, immigration=0.0):
    """The number in each year. Each rate is one number, or one for each year."""
    rates = np.broadcast_arrays(juvenile, adult, fecundity, immigration, np.zeros(years - 1))[:4]
    sizes = [start]
    for young, old, eggs, arriving in zip(*rates):
        sizes.append(rng.poisson(sizes[-1] * eggs / 2 * young + arriving) + rng.binomial(sizes[-1], old))
    return np.array(sizes)


def marked(rng, years, each=40, juvenile=0.3, adult=0.55, p=0.6, first_year=2001):
    first = np.repeat(np.arange(years - 1), 2 * each)
    age = np.arange(len(first)) % 2
    juvenile, adult = np.broadcast_to(juvenile, years - 1), np.broadcast_to(adult, years - 1)
    caught, alive = np.arange(years) == first[:, None], np.zeros(len(first), bool)
    for t in range(years - 1):
        alive |= first == t
        alive &= rng.random(len(first)) < np.where((first == t) & (age == 0), juvenile[t], adult[t])
        caught[:, t + 1] |= alive & (rng.random(len(first)) < p)
    sheet = pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught * 1], "ringed_at": age})
    return bcr.read(sheet, initial_age="ringed_at", occasions=range(first_year, first_year + years))


def tables(rng, start=150, years=12, each=40, p=0.6, broods=30, **rates):
    """True sizes, Poisson counts, histories and broods."""
    sizes, time = females(rng, start, years, **rates), np.arange(2001, 2001 + years)
    survival = {name: rates[name] for name in ("juvenile", "adult") if name in rates}
    young = rng.poisson(broods * np.broadcast_to(rates.get("fecundity", 3.0), years - 1))
    productivity = pd.DataFrame({"time": time[:-1], "broods": broods, "young": young})
    counts = pd.DataFrame({"time": time, "count": rng.poisson(sizes)})
    return sizes, counts, marked(rng, years, each, p=p, **survival), productivity


def population(start=150, seed=0, rates=None, phi=PHI, **options):
    _, counts, histories, broods = tables(np.random.default_rng(seed), start, **rates or {})
    return bcr.IPM(counts, bcr.CJS(histories, phi), broods, **{"observation": "poisson"} | options)


def exact(counts, start, juvenile, adult, fecundity, error, most=120):
    """The log-likelihood of the counts and the mean of each N, by summing over whole females of one class."""
    from scipy import stats

    n = np.arange(most + 1)
    recruits = stats.poisson.pmf(n, n[:, None] * fecundity / 2 * juvenile)
    survivors = stats.binom.pmf(n, n[:, None], adult)
    moves = np.array([np.convolve(a, b)[: most + 1] for a, b in zip(recruits, survivors)])
    seen = [np.ones(most + 1) if np.isnan(count) else error(count, n) for count in counts]
    forward = [stats.poisson.pmf(n, start) * seen[0]]
    for chance in seen[1:]:
        forward.append(forward[-1] @ moves * chance)
    backward = [np.ones(most + 1)]
    for chance in seen[:0:-1]:
        backward.insert(0, moves @ (chance * backward[0]))
    given_all = np.array(forward) * backward / forward[-1].sum()
    mean = given_all @ n
    return np.log(forward[-1].sum()), mean, np.sqrt(given_all @ n**2 - mean**2)


def filtered(model, values):
    """The library's log-likelihood of the counts, and its mean and sd of each N, at these values."""
    simulator = model.setup.simulator
    theta, _ = simulator.solve(values, np.random.default_rng(0))
    own = simulator.likelihood.family.filter(simulator.readout.graph.predictors)
    mean, variance, *_ = own.smoothed()
    tape = simulator.readout.record([own.stacked("log_probability").sum(), mean, variance])
    loglik, mean, variance = tape.at(np.append(theta, 0))
    return float(loglik), mean, np.sqrt(variance)
