"""Effective draws per second of the worst parameter, beside JAGS and plain PyMC on the same model and priors."""

import shutil

import jags
import numpy as np
import pandas as pd
import plain_pymc
from arviz_stats.base import array_stats
from common import bcr, hares, header, row, timed


def padded(y, M):
    return np.concatenate([y, np.zeros((M - len(y), *y.shape[1:]))]).astype(int)


def heterogeneity():
    data, M = bcr.datasets.load("hare_frequencies"), 300
    given = {"y": padded(np.repeat(np.arange(1, 7), data.f.astype(int)), M), "K": 6, "M": M}
    return lambda: bcr.Closed(data, heterogeneity="logit-normal"), given, {"z": np.ones(M)}


def superpopulation():
    data, M = bcr.datasets.load("dipper").pooled(), 400
    given = {"y": padded(np.repeat(data.y, data.counts.astype(int), axis=0), M), "K": 7, "M": M}
    return lambda: bcr.POPAN(data), given, {"w": np.ones(M), "z": np.ones((M, 7))}


def density():
    X, M, side = hares("proximity").surveys[0].xy, 300, 40
    low, high = X.min(0) - 250, X.max(0) + 250
    cells = low + (np.indices((side, side)).reshape(2, -1).T + 0.5) * (high - low) / side
    area = np.prod(high - low) / side**2 / 1e4
    data = hares("proximity", habitat=pd.DataFrame(cells, columns=["x", "y"]), cell_area=area)
    y, centres = np.zeros((M, len(X)), int), np.random.default_rng(0).uniform(low, high, (M, 2))
    np.add.at(y, tuple(data.detections[:, [0, 2]].T), 1)
    centres[: data.n_animals] = [data.places(i).mean(0) for i in range(data.n_animals)]
    given = {"y": y, "K": 6, "M": M, "J": len(X), "X": X, "low": low, "high": high, "spacing": data.spacing}
    return lambda: bcr.SECR(data), given, {"z": np.ones(M), "s": centres, "sigma": 70, "g0": 0.06}


WORK = {
    "hare Mh, logit-normal": (heterogeneity, ["N", "p", "p_sd"], jags.MH, 40_000, 50, plain_pymc.mh),
    "dipper POPAN": (superpopulation, ["N", "phi", "p"], jags.POPAN, 10_000, 100, plain_pymc.popan),
    "hare SECR, proximity": (density, ["N", "g0", "sigma"], jags.SECR, 600, 500, plain_pymc.secr),
}


def ess(draws):
    return float(array_stats.ess(np.asarray(draws, float)))


def agree(ours, theirs):
    """Stop unless the posterior means agree within 4 Monte Carlo errors."""
    for name, a in ours.items():
        error = a.std() * np.sqrt(1 / ess(a) + 1 / ess(theirs[name]))
        assert abs(a.mean() - theirs[name].mean()) < 4 * error, (name, a.mean(), theirs[name].mean())


def race(title, prepare, names, jags_model, iterations, target, pymc_model):
    model, given, starts = prepare()
    seconds, fit = timed(lambda: model().fit("bayes", seed=1, M=given["M"]))
    ours = {name: fit.draws(name).reshape(4, -1) for name in names}
    speed = min(map(ess, ours.values())) / seconds

    def report(peer, seconds, draws, target):
        agree(ours, draws)
        rate = min(map(ess, draws.values())) / seconds
        row(title, f"{speed:.0f}", peer, f"{rate:.3g}", f"{speed / rate:.3g}", target)

    if shutil.which("jags"):
        report("JAGS", *jags.sample(jags_model, given, starts, names, iterations), target)
    else:
        row(title, f"{speed:.0f}", "JAGS is not installed", "", "", target)
    compiling, seconds, draws = plain_pymc.sample(pymc_model, given, names, fit.draws("N").size // 4)
    report("plain PyMC", compiling + seconds, draws, 5)
    report("plain PyMC, sampling alone", seconds, draws, "")


if __name__ == "__main__":
    header("posterior", "bayescr, draws/s", "peer", "peer, draws/s", "ratio", "target")
    for title, work in WORK.items():
        race(title, *work)
