"""The log-linear likelihood against the weight of every history, and against a Poisson regression."""

import numpy as np
import pytest
from cases import every_history
from common import ALL, ETA, check
from scipy import optimize
from scipy.special import expit

import bayescr as bcr


def test_log_linear():
    def weight(h):
        y = np.array(list(h), int)
        return np.exp(y @ ETA + 0.5 * y[0] * y[1] - 0.8 * y[2] * y[3])

    total = sum(map(weight, ["0000", *every_history(4)]))
    check(
        bcr.LogLinear(ALL, ["1:2", (3, 4)]),
        {"N": 1, "p": expit(ETA), "interaction": [0.5, -0.8]},
        lambda h: weight(h) / total,
    )


def test_log_linear_equals_the_poisson_regression():
    counts = {"100": 60, "010": 45, "001": 80, "110": 30, "101": 22, "011": 15, "111": 12}
    y = np.array([list(h) for h in counts], float)
    X, n = np.column_stack([np.ones(7), y, y[:, 0] * y[:, 1]]), np.array(list(counts.values()))
    beta = optimize.root(lambda b: X.T @ (n - np.exp(X @ b)), np.linalg.lstsq(X, np.log(n))[0]).x
    fit = bcr.LogLinear(bcr.read({"ch": list(counts), "freq": n}), ["1:2"]).fit("mle")
    assert fit.summary().loc["N", "mle"] == pytest.approx(n.sum() + np.exp(beta[0]))
