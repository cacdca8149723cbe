"""The same three models as a PyMC user would write them: one row for each of M animals, inclusion summed out."""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.spatial.distance import cdist


def _augment(log_history, seen):
    psi = pm.Uniform("psi", 0, 1)
    real = pt.log(psi) + log_history
    total = pt.switch(seen, real, pt.logaddexp(real, pt.log1p(-psi)))
    pm.Potential("captures", total.sum())
    pm.Deterministic("real", pt.exp(real - total))


def mh(y, K, M):
    p, sd = pm.Uniform("p", 0, 1), pm.HalfNormal("p_sd", 1.5)
    eta = pm.math.logit(p) + sd * pm.Normal("e", shape=M)
    _augment(pm.logp(pm.Binomial.dist(K, logit_p=eta), y), y > 0)


def popan(y, K, M):
    phi, p, pent = pm.Uniform("phi", 0, 1), pm.Uniform("p", 0, 1), pm.Dirichlet("pent", np.ones(K))
    waiting, alive, dead = pt.ones(M), pt.zeros(M), pt.zeros(M)
    for t in range(K):
        dead = (dead + alive * (1 - phi)) * (1 - y[:, t])
        alive = (alive * phi + waiting * pent[t]) * pt.switch(y[:, t], p, 1 - p)
        waiting = waiting * (1 - y[:, t])
    _augment(pt.log(alive + dead), y.any(1))


def secr(y, K, M, J, X, low, high, spacing):
    g0, sigma = pm.Uniform("g0", 0, 1), pm.LogNormal("sigma", np.log(spacing), 1.5)
    s = pm.Uniform("s", low, high, shape=(M, 2))
    log_p = pt.log(g0) - (pt.sqr(s[:, :1] - X[:, 0]) + pt.sqr(s[:, 1:] - X[:, 1])) / (2 * sigma**2)
    _augment((y * log_p + (K - y) * pt.log1p(-pt.exp(log_p))).sum(1), y.any(1))


def dense_gradient(data, mask):
    """The gradient of the conditional likelihood in log λ0 and log σ, over every detector and cell."""
    survey, theta = data.surveys[0], pt.vector(shape=(2,))
    y = np.zeros((data.n_animals, len(survey.xy)))
    np.add.at(y, tuple(data.detections[:, [0, 2]].T), 1)
    hazard = pt.exp(theta[0] - cdist(survey.xy, mask.points, "sqeuclidean") / 2 * pt.exp(-2 * theta[1])) + 1e-300
    exposure = survey.effort.sum(1) @ hazard
    histories = pt.logsumexp(y @ pt.log(pt.expm1(hazard)) - exposure, axis=1)
    loglik = histories.sum() - len(y) * pt.log(-pt.expm1(-exposure).sum())
    return pytensor.function([theta], pt.grad(loglik, theta), mode="NUMBA")


def sample(build, data, names, draws):
    """The seconds spent compiling and sampling, and each name's draws by chain."""
    for _ in range(2):  # the first pass warms the caches
        start = time.perf_counter()
        with pm.Model() as model:
            build(**data)
        compiled = nutpie.compile_pymc_model(model)
    ready = time.perf_counter()
    posterior = nutpie.sample(compiled, chains=4, draws=draws, tune=draws // 2, seed=1, progress_bar=False).posterior
    seconds = time.perf_counter() - ready
    real = posterior["real"].to_numpy()
    N = (np.random.default_rng(1).random(real.shape) < real).sum(2)
    return ready - start, seconds, {name: N if name == "N" else posterior[name].to_numpy() for name in names}
