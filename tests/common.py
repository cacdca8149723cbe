"""Data, settings, helpers and fixtures that several test files use."""

import numpy as np
import pandas as pd
import pytest
from cases import every_history, probabilities
from hypothesis import settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.special import betaln, expit, gammaln, softmax
from simulators import released, sheet

import bayescr as bcr

SHORT = {"seed": 1, "draws": 200, "tune": 150, "chains": 2}
SMALL = bcr.Histories.from_frequencies([10, 4, 1], occasions=4)  # 15 animals, 21 captures
MICE = bcr.datasets.load("deermice")
SHORTER = {"seed": 3, "draws": 150, "tune": 100, "chains": 2}
DIPPERS = bcr.datasets.load("dipper_marray")
HARES = bcr.datasets.load("hare_frequencies")
NIGHTS, ROWS = 8, ["p[class 1]", "p[class 2]", "pi[class 1]"]
SHORTEST = {"seed": 1, "draws": 100, "tune": 150, "chains": 2}
TRAPS = pd.DataFrame({"id": ["a", "b", "c"], "x": [0, 50, 100], "y": [0, 0, 30], "1": [1, 1, 0], "2": [1, 1, 1]})
GRID = np.array([(i, j) for i in range(4) for j in range(4)], float)
chance = st.floats(0.05, 0.95)
few = settings(max_examples=6)
ETA, B = np.array([-1, -0.3, 0.4, -0.6]), 0.7
TIME = {"p:Intercept": ETA[0], "p:b": B} | {f"p:time[{t + 1}]": ETA[t] - ETA[0] for t in (1, 2, 3)} | {"N": 1}
ALL = bcr.read(every_history(4))
GAPS = np.array([1, 2, 0.5])


def said(fit):
    return " ".join(fit.warnings)


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(3)
    sex, mass = rng.choice(["f", "m"], 300), rng.normal(20, 2, 300).round(1)
    site = np.where(sex == "m", "A", rng.choice(["A", "B"], 300))
    return bcr.read(sheet(released(rng, 300, 5, 0.7, 0.6), sex=sex, site=site, mass=mass, twice=2 * mass))


def assert_matches(fit, row, mean, sd):
    found = fit.summary().loc[row]
    assert found["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(found["ess"]))
    assert found["sd"] == pytest.approx(sd, rel=0.1)


def exact_n(log_prior, a=1, b=1):
    N = np.arange(15, 251)
    weights = softmax(log_prior(N) + gammaln(N + 1) - gammaln(N - 14) + betaln(21 + a, 4 * N - 21 + b))
    return weights @ N, np.sqrt(weights @ N**2 - (weights @ N) ** 2)


@pytest.fixture(scope="module")
def voles():
    caught = np.random.default_rng(5).random((80, 5)) < 0.3
    return bcr.read(caught[caught.any(1)].astype(int))


@pytest.fixture(scope="module")
def fit(voles):
    return bcr.Closed(voles).fit(**SHORTER)


def mle(model):
    return model.fit("mle")


def confounded(fit):
    return set(fit.summary().query("note.str.contains('confounded')").index)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return bcr.read(sheet(rng.random((150, NIGHTS)) < np.where(rng.random(150) < 0.5, 0.2, 0.7)[:, None]))


def rng():
    return np.random.default_rng(1)


def zeros(table):
    return table.assign(ch=table["ch"].str.replace(".", "0"))


def assert_same(first, second, rows):
    assert first.loglik == approx(second.loglik, abs=1e-5) and first.n_params == second.n_params
    for column in ("mle", "se"):
        ours, theirs = (fit.summary().loc[rows, column].tolist() for fit in (first, second))
        assert ours == approx(theirs, rel=1e-3)


def captures(*rows):
    return pd.DataFrame(rows, columns=["animal", "occasion", "detector"])


def survey(origin=(0, 0), spacing=30.0, **options):
    """Simulated detections on 16 cameras."""
    rng = np.random.default_rng(0)
    distance = np.linalg.norm(rng.uniform(-2, 5, (40, 1, 2)) - GRID, axis=2)
    seen = rng.random((40, 16, 4)) < 0.4 * np.exp(-(distance[..., None] ** 2))
    captures = pd.DataFrame(np.argwhere(seen) + 1, columns=["animal", "detector", "occasion"])
    traps = pd.DataFrame(origin + spacing * GRID, columns=["x", "y"]).assign(detector=range(1, 17))
    return bcr.read_spatial(captures, traps, detector="proximity", **options)


def bernoulli(p, y):
    return p if y != "0" else 1 - p


def check(model, values, exact, unseen=None, totals=None, rtol=1e-7):
    """Compare with the exact probabilities, which must sum to 1 with the unseen, or within each of `totals`."""
    histories = model.data.strings()
    ours, q = probabilities(model, values)
    assert_allclose(ours, [exact(h) for h in histories], rtol=rtol, atol=1e-14)
    if totals:
        assert_allclose(pd.Series(ours).groupby([totals(h) for h in histories]).sum(), 1)
    else:
        assert q == pytest.approx(exact(unseen or "0" * len(histories[0])), rel=rtol)
        assert ours.sum() + q == pytest.approx(1)


def first(h):
    return len(h) - len(h.lstrip("0"))


def closed(h, eta, b=0.0):
    return np.prod([bernoulli(expit(eta[t] + b * ("1" in h[:t])), y) for t, y in enumerate(h)])


def lifetime(start, end, phi):
    """The chance of being alive on exactly the occasions from start to end."""
    return np.prod(phi[start:end]) * (1 - phi[end] if end < len(phi) else 1)


def known_alive(caught):
    """The animals caught on each occasion, or both before and after it."""
    return ((caught.cumsum(1) > 0) & (caught[:, ::-1].cumsum(1)[:, ::-1] > 0)).sum(0)
