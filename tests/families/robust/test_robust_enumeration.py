"""The robust design's likelihood against a sum over every hidden path."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import every_history, probabilities, simulated
from common import B, closed, first
from numpy.testing import assert_allclose
from scipy.special import gammaln
from simulators import alive, sheet

import bayescr as bcr


def test_robust_design():
    def within(y):
        return sum(w * closed(y, [eta] * 2, B) for w, eta in [(0.3, -1), (0.7, 0.5)])

    def exact(h):
        periods, start, total = [h[:2], h[2:4], h[4:]], first(h) // 2, 0
        for path in itertools.product("HAD", repeat=2 - start):
            term = within(periods[start])
            for k, (was, now) in enumerate(zip(("H", *path), path), start):
                phi, away = 0.8 ** (1, 2)[k], {"H": 0.2, "A": 0.6, "D": 0}[was]
                term *= float(now == "D") if was == "D" else {"H": phi * (1 - away), "A": phi * away, "D": 1 - phi}[now]
                term *= within(periods[k + 1]) if now == "H" else periods[k + 1] == "00"
            total += term
        return total

    histories = every_history(6)
    model = bcr.RobustDesign(bcr.read(histories, intervals=[0, 1, 0, 2, 0]), p="~ b + mixture", emigration="markovian")
    values = {
        "phi": 0.8,
        "emigration": 0.2,
        "stay_away": 0.6,
        "pi": [0.3, 0.7],
        "p:Intercept": -1,
        "p:b": B,
        "p:mixture[class 2]": 1.5,
    }
    ours, q = probabilities(model, values)
    assert_allclose(ours, [exact(h) for h in histories])
    assert_allclose(pd.Series(ours).groupby([first(h) // 2 for h in histories]).sum(), 1 - q)


def test_the_full_likelihood_is_the_conditional_one_times_the_chance_of_each_catch():
    data = simulated("RobustDesign", 2).data
    fit = bcr.RobustDesign(data, p="~ session", emigration="random", likelihood="full").fit("mle")
    rows = fit.summary()["mle"]
    p, N = rows.filter(regex=r"^p\[").to_numpy(), rows.filter(like="N_t").to_numpy()
    conditional = bcr.RobustDesign(data, p="~ session", emigration="random")
    history, _ = probabilities(conditional, {"phi": rows["phi"], "emigration": rows["emigration"], "p": p})
    q = (1 - p) ** 3
    n = data.counts @ data.caught.reshape(-1, 4, 3).any(2)
    catches = gammaln(N + 1) - gammaln(N - n + 1) + n * np.log(1 - q) + (N - n) * np.log(q)
    assert fit.loglik == pytest.approx(data.counts @ np.log(history / (1 - q[data.first // 3])) + catches.sum())
    assert fit.n_params == 10
    with pytest.raises(bcr.ModelError, match="whose individual is not known"):
        bcr.RobustDesign(data, p="~ (1 | individual)", likelihood="full")


def test_the_full_likelihood_recovers_the_numbers_present():
    rng = np.random.default_rng(0)
    present = alive(rng, rng.integers(0, 3, 3000), 3, 0.8)
    caught = np.repeat(present, 3, axis=1) & (rng.random((3000, 9)) < 0.3)
    data = bcr.read(sheet(caught), intervals=[0, 0, 1, 0, 0, 1, 0, 0])
    rain = {"rain": [1, 5, 2]}
    table = bcr.RobustDesign(data, p="~ rain", likelihood="full", session_covariates=rain).fit("mle").summary()
    truth = {"phi": 0.8, "p[2]": 0.3} | {f"N_t[{k + 1}]": N for k, N in enumerate(present.sum(0))}
    assert np.all(np.abs(table["mle"] - pd.Series(truth))[list(truth)] < 4 * table["se"][list(truth)])


def test_a_class_that_survival_depends_on_is_kept_for_life():
    data = bcr.read(every_history(6), intervals=[0, 1, 0, 2, 0])
    low, q_low = probabilities(bcr.RobustDesign(data), {"phi": 0.5, "p": 0.3})
    high, q_high = probabilities(bcr.RobustDesign(data), {"phi": 0.9, "p": 0.6})
    model = bcr.RobustDesign(data, phi="~ mixture", p="~ mixture")
    ours, q = probabilities(model, {"phi": [0.5, 0.9], "p": [0.3, 0.6], "pi": [0.4, 0.6]})
    assert_allclose([q, *ours], 0.4 * np.append(q_low, low) + 0.6 * np.append(q_high, high))
