"""The POPAN and Pradel likelihoods against a sum over every hidden path."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import every_history, probabilities
from common import ETA, GAPS, bernoulli, check, first, lifetime
from numpy.testing import assert_allclose
from scipy.special import expit

import bayescr as bcr


def open_population(h, pent, phi, p):
    return sum(
        pent[start] * lifetime(start, end, phi) * np.prod([bernoulli(p[t], h[t]) for t in range(start, end + 1)])
        for start, end in itertools.combinations_with_replacement(range(len(h)), 2)
        if "1" not in h[:start] + h[end + 1 :]
    )


@pytest.mark.parametrize("entry", ["time", "constant", "growth"])
def test_popan(entry):
    phi, p, times = np.array([0.8, 0.6, 0.7]), expit(ETA), np.append(0, GAPS.cumsum())
    options, values, pent = {
        "time": ({"pent": "~ time"}, {"pent": [0.4, 0.3, 0.2, 0.1]}, np.array([4.0, 3, 2, 1])),
        "constant": ({"pent": "~ 1"}, {"pent[1]": 0.3}, np.append(0.3, 0.7 * GAPS / GAPS.sum())),
        "growth": ({"growth": "~ 1"}, {"growth": 0.85}, np.append(1, 0.85 ** times[:-1] * (0.85**GAPS - phi**GAPS))),
    }[entry]
    model = bcr.POPAN(bcr.read(every_history(4), intervals=GAPS), "~ time", "~ time", **options)
    check(model, {"N": 1, "phi": phi, "p": p} | values, lambda h: open_population(h, pent / pent.sum(), phi**GAPS, p))


@pytest.mark.parametrize("values", [{"growth": 1.1}, {"recruitment": 0.4}, {"seniority": 0.7 / 1.1}])
def test_pradel_against_his_reverse_time_formula(values):
    phi, gamma, p, xi = 0.7**GAPS, (0.7 / 1.1) ** GAPS, 0.45, [1.0]
    for g in gamma:
        xi.append(1 - g + g * (1 - p) * xi[-1])
    new = np.append(1, np.cumprod(phi / gamma)) * xi * p

    def exact(h):
        later = sum(
            lifetime(first(h), end, phi) * np.prod([bernoulli(p, y) for y in h[first(h) + 1 : end + 1]])
            for end in range(h.rindex("1"), 4)
        )
        return new[first(h)] / new.sum() * later

    model = bcr.Pradel(bcr.read(every_history(4), intervals=GAPS), **dict.fromkeys(values, "~ 1"))
    ours, q = probabilities(model, {"phi": 0.7, "p": p} | values)
    assert_allclose(ours / (1 - q), [exact(h) for h in every_history(4)])
    assert ours.sum() == pytest.approx(1 - q)


def test_pradel_with_closed_periods():
    phi, growth, p = 0.7 ** np.array([1, 2]), 1.1 ** np.array([1, 2]), np.array([0.3, 0.3, 0.5, 0.4, 0.4])
    entries = np.array([1, 0, growth[0] - phi[0], growth[0] * (growth[1] - phi[1]), 0])
    model = bcr.Pradel(bcr.read(every_history(5), intervals=[0, 1, 2, 0]), p="~ session", recruitment="~ 1")
    values = {"phi": 0.7, "recruitment": 0.4, "p": [0.3, 0.5, 0.4]}
    check(model, values, lambda h: open_population(h, entries / entries.sum(), np.array([1, *phi, 1]), p))


@pytest.fixture(scope="module")
def with_losses():
    rng = np.random.default_rng(0)
    histories = every_history(4)
    counts = np.append(rng.integers(20, 40, len(histories)), -rng.integers(1, 9, len(histories)))
    return bcr.read(pd.DataFrame({"ch": histories * 2, "freq": counts}))


def test_seniority_with_losses_against_pradels_formula(with_losses):
    data, phi, gamma, p = with_losses, 0.7, 0.6, 0.45
    lost = np.bincount(data.last, data.counts * data.lost) / data.n.to_numpy()
    xi = [1.0]
    for t in range(3):
        xi.append(1 - gamma + gamma * (1 - p) / (1 - p * lost[t]) * xi[-1])
    new = np.append(1, np.cumprod(phi * (1 - p * lost[:3]) / gamma)) * xi * p

    def exact(h, is_lost):
        start, last = first(h), h.rindex("1")
        if is_lost:
            later = np.prod([phi * bernoulli(p, y) for y in h[start + 1 : last + 1]])
        else:
            ends = range(last, 4)
            later = sum(
                lifetime(start, end, [phi] * 3) * np.prod([bernoulli(p, y) for y in h[start + 1 : end + 1]])
                for end in ends
            )
        return new[start] / new.sum() * later

    ours, q = probabilities(bcr.Pradel(data, seniority="~ 1"), {"phi": phi, "p": p, "seniority": gamma})
    assert_allclose(ours / (1 - q), list(map(exact, data.strings(), data.lost)))


def test_with_losses_the_three_forms_give_the_same_rates_by_time(with_losses):
    fits = [bcr.Pradel(with_losses, **{entry: "~ time"}).fit("mle") for entry in ("recruitment", "seniority")]
    one, other = (fit.summary()[["mle", "se"]].sort_index() for fit in fits)
    assert_allclose(one, other, rtol=1e-3, atol=1e-4)
    assert "no animal were lost" in bcr.Pradel(with_losses).fit("mle").summary().loc["seniority", "note"]
