"""The robust design's likelihood against a sum over every hidden path."""

import itertools

import pandas as pd
from cases import every_history, probabilities
from common import B, closed, first
from numpy.testing import assert_allclose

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
