"""The closed-population likelihoods against the probability of every history, worked out directly."""

import numpy as np
import pytest
from common import ALL, ETA, TIME, B, bernoulli, check, closed
from scipy import integrate, stats
from scipy.special import expit, logit

import bayescr as bcr


def test_time_and_behaviour():
    check(bcr.Closed(ALL, "Mtb"), TIME, lambda h: closed(h, ETA, B))


def test_proportional_response():
    p = expit(ETA)
    check(
        bcr.Closed(ALL, "Mtb", response="proportional"),
        {"N": 1, "p": p, "c_ratio": 1.4},
        lambda h: np.prod([bernoulli(p[t] * (1.4 if "1" in h[:t] else 1), y) for t, y in enumerate(h)]),
    )


def test_mixture():
    values = TIME | {"p:mixture[class 2]": 0.8, "p:mixture[class 3]": 2.0, "pi": [0.5, 0.3, 0.2]}
    check(
        bcr.Closed(ALL, "Mtbh", classes=3),
        values,
        lambda h: sum(w * closed(h, ETA + d, B) for w, d in [(0.5, 0), (0.3, 0.8), (0.2, 2)]),
    )


@pytest.mark.parametrize("sd", [0.5, 2.5])
def test_logit_normal(sd):
    def exact(h):
        return integrate.quad(lambda z: stats.norm.pdf(z) * closed(h, ETA + sd * z, B), -10, 10)[0]

    check(bcr.Closed(ALL, "Mtbh", heterogeneity="logit-normal"), TIME | {"p_sd": sd}, exact, rtol=1e-6)


def beta_mean(h, eta, b, rho):
    mu, shift = expit(eta.mean()), eta - eta.mean()
    density = stats.beta(mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1)).pdf
    return integrate.quad(lambda p: density(p) * closed(h, logit(p) + shift, b), 0, 1)[0]


def test_beta():
    flat = np.full(4, logit(0.3))
    check(bcr.Closed(ALL, heterogeneity="beta"), {"N": 1, "p": 0.3, "rho": 0.2}, lambda h: beta_mean(h, flat, 0, 0.2))
    check(
        bcr.Closed(ALL, "Mtbh", heterogeneity="beta"),
        TIME | {"rho": 0.3},
        lambda h: beta_mean(h, ETA, B, 0.3),
        rtol=1e-6,
    )
    check(
        bcr.Closed(ALL, heterogeneity="binomial-beta"),
        {"N": 1, "p": 0.3, "rho": 0.2, "p_binomial": 0.6, "pi": 0.25},
        lambda h: 0.25 * closed(h, np.full(4, logit(0.6))) + 0.75 * beta_mean(h, flat, 0, 0.2),
    )
