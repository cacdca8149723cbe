"""The multistate likelihoods against a sum over every hidden path."""

import itertools

import numpy as np
from cases import every_history, probabilities
from common import ETA, GAPS, TIME, B, chance, check, few, first
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import bayescr as bcr


def seen_as(y, state, p):
    return 1 - p if y == "0" else p * (y in (state, "?"))


def moves(a, b):
    return {"AA": 1 - a, "AB": a, "BA": b, "BB": 1 - b}, {"transition[A, B]": a, "transition[B, A]": b}


@few
@given(chance, chance, chance, chance)
def test_multistate(a, b, phi_b, p_b):
    (psi, values), phi, p = moves(a, b), {"A": 0.8, "B": phi_b}, {"A": 0.5, "B": p_b, "D": 0}

    def exact(h):
        total = 0
        for path in itertools.product("ABD", repeat=3 - first(h)):
            term = 1
            for t, (was, now) in enumerate(zip((h[first(h)], *path), path), first(h)):
                term *= (
                    float(now == "D")
                    if was == "D"
                    else 1 - phi[was] ** GAPS[t]
                    if now == "D"
                    else phi[was] ** GAPS[t] * psi[was + now]
                )
                term *= seen_as(h[t + 1], now, p[now])
            total += term
        return total

    values |= {"phi": [0.8, phi_b], "p": [0.5, p_b]}
    model = bcr.Multistate(bcr.read(every_history(4, "0AB"), intervals=GAPS), "~ state", "~ state")
    check(model, values, exact, totals=lambda h: h[: first(h) + 1])
    unknown = ["A?0B", "B0?0", "A0??", "0AB?"]
    assert_allclose(
        probabilities(model.with_data(bcr.read(unknown, intervals=GAPS)), values)[0], [exact(h) for h in unknown]
    )
    ours = probabilities(model.with_data(bcr.read(["?0BA", "A00B"], intervals=GAPS)), values | {"alpha[A]": 0.3})[0]
    assert_allclose(ours, [0.3 * exact("A0BA") + 0.7 * exact("B0BA"), 0.3 * exact("A00B")])


@few
@given(chance, chance, chance, st.floats(-2, 2))
def test_closed_multistate(a, b, alpha, effect):
    psi, values = moves(a, b)

    def exact(h):
        return sum(
            (alpha if path[0] == "A" else 1 - alpha)
            * np.prod([psi[was + now] for was, now in zip(path, path[1:])])
            * np.prod(
                [seen_as(h[t], s, expit(ETA[t] + B * (first(h) < t) + effect * (s == "B"))) for t, s in enumerate(path)]
            )
            for path in itertools.product("AB", repeat=4)
        )

    model = bcr.ClosedMultistate(bcr.read(every_history(4, "0AB")), "Mtbh")
    check(model, TIME | values | {"alpha[A]": alpha, "p:state[B]": effect}, exact)
