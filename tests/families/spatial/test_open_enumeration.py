"""OpenSECR against a sum over every entry, death and path of centres, on a tiny mask."""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import probabilities, simulated
from numpy.testing import assert_allclose

import bayescr as bcr

GRID = np.array([(0, 0), (20, 0), (40, 0), (0, 20), (20, 20)], float)
SCATTERED = GRID + [(0, 0), (3, 1), (0, -2), (1, 4), (0, 0)]
# Each session's detectors: x, y and the effort on each occasion.
TRAPS = [{"a": (5, 5, [1, 2])}, {"a": (5, 5, [1]), "b": (30, 10, [0.5])}, {"c": (15, 25, [1, 0]), "a": (5, 5, [0, 1])}]
GAPS = [1.0, 3.0]
TRUTH = {"D": 30, "phi": 0.8, "recruitment": 0.3, "lambda0": [0.4, 0.7], "sigma": [14, 20, 17], "D:x": 0.02}
VISITS = [(s, t, k) for s, own in enumerate(TRAPS) for k, (*_, use) in own.items() for t, u in enumerate(use) if u]


def every_history(detector):
    """Each as its visits with a detection. A trap holds its animal for the occasion."""
    found = [chosen for n in range(1, len(VISITS) + 1) for chosen in itertools.combinations(VISITS, n)]
    return [own for own in found if detector != "multi" or len({visit[:2] for visit in own}) == len(own)]


def as_data(histories, detector, cells, dies=False):
    rows = [
        (s + 1, f"animal{i}", -(t + 1) if dies and (s, t) == max(own)[:2] else t + 1, k)
        for i, own in enumerate(histories)
        for s, t, k in own
    ]
    traps = [
        pd.DataFrame(
            [
                {"id": k, "x": x, "y": y} | {f"usage{t + 1}": u for t, u in enumerate(use)}
                for k, (x, y, use) in own.items()
            ]
        )
        for own in TRAPS
    ]
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"])
    habitat = pd.DataFrame(cells, columns=["x", "y"])
    return bcr.read_spatial(captures, traps, detector=detector, habitat=habitat, cell_area=0.04, intervals=GAPS)


def in_session(history, s, centre, detector, dies):
    """The chance of one session's part of a history. Detection rises after a capture in the session."""
    chance, caught_before = 1.0, False
    for t in range(len(next(iter(TRAPS[s].values()))[2])):
        if dies and (s, t) > max(history)[:2]:
            break
        rate = TRUTH["lambda0"][caught_before]
        h = {
            k: use[t] * rate * math.exp(-(math.dist(centre, (x, y)) ** 2) / (2 * TRUTH["sigma"][s] ** 2))
            for k, (x, y, use) in TRAPS[s].items()
        }
        at = [k for k in h if (s, t, k) in history]
        if detector == "multi":
            total = sum(h.values())
            chance *= (1 - math.exp(-total)) * h[at[0]] / total if at else math.exp(-total)
        else:
            chance *= math.prod(1 - math.exp(-h[k]) if k in at else math.exp(-h[k]) for k in h)
        caught_before |= bool(at)
    return chance


def lives(history, detector, cells, move, dies=False, given_first=False):
    """The probability of the history with each life, which is a first session and a path of cells."""
    phi, f = TRUTH["phi"], TRUTH["recruitment"]
    entries, size = [1.0], 1.0
    for gap in GAPS:
        entries.append(size * ((phi + f) ** gap - phi**gap))
        size *= (phi + f) ** gap
    pi = np.exp(0 * cells[:, 0] if given_first else TRUTH["D:x"] * cells[:, 0])
    seen = [s for s, _, _ in history]
    found = {}
    for first, last in itertools.combinations_with_replacement(range(3), 2):
        if seen and (first > min(seen) or last < max(seen) or (dies and last > max(seen))):
            continue
        if given_first and first != min(seen):
            continue
        for path in itertools.product(range(len(cells)), repeat=last - first + 1):
            chance = (1 if given_first else entries[first] / sum(entries)) * pi[path[0]] / pi.sum()
            for s, m in enumerate(path, first):
                if not (given_first and s == first):
                    chance *= in_session(history, s, cells[m], detector, dies)
                if s < last and move:
                    weights = np.exp(-((cells - cells[m]) ** 2).sum(1) / (2 * move**2 * GAPS[s] / np.median(GAPS)))
                    chance *= phi ** GAPS[s] * weights[path[s - first + 1]] / weights.sum()
                elif s < last:
                    chance *= phi ** GAPS[s] * (path[s - first + 1] == m)
            found[first, path] = chance * (1 if last == 2 or dies else 1 - phi ** GAPS[last])
    return found


def model_of(data, move, entry=True):
    options = {"movement": "normal"} if move else {}
    options |= {"recruitment": "~ 1", "D": "~ x"} if entry else {}
    model = bcr.OpenSECR(data, lambda0="~ b", sigma="~ session", **options)
    values = {name: value for name, value in TRUTH.items() if entry or name in ("phi", "lambda0", "sigma")}
    return model, values | ({"move": move} if move else {})


def in_order(model, by_record):
    return by_record[np.argsort([int(tag[6:]) for tag in model.setup.prepared.ids])]


@pytest.mark.parametrize(
    "detector, cells, move",
    [("proximity", GRID, None), ("multi", GRID, 18), ("proximity", SCATTERED, 12)],
    ids=["static", "moving", "off a grid"],
)
@pytest.mark.parametrize("dies", [False, True])
def test_every_history(detector, cells, move, dies):
    histories = every_history(detector)[:: 3 if dies else 1]
    model, values = model_of(as_data(histories, detector, cells, dies), move)
    ours, unseen = probabilities(model, values)
    brute = [sum(lives(history, detector, cells, move, dies).values()) for history in histories]
    assert_allclose(in_order(model, ours), brute, rtol=1e-7)
    assert unseen == pytest.approx(sum(lives((), detector, cells, move).values()), rel=1e-7)
    assert dies or ours.sum() + unseen == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("move", [None, 18])
def test_spatial_cjs_takes_the_first_session_as_given(move):
    histories = every_history("proximity")
    model, values = model_of(as_data(histories, "proximity", GRID), move, entry=False)
    ours = in_order(model, probabilities(model, values)[0])
    brute = [sum(lives(history, "proximity", GRID, move, given_first=True).values()) for history in histories]
    assert_allclose(ours, brute, rtol=1e-7)
    start_alike = [[visit for visit in history if visit[0] == 0] == [VISITS[0]] for history in histories]
    assert ours[start_alike].sum() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("move", [None, 18])
def test_states_maps_and_real_numbers_follow_from_the_paths(move):
    histories = every_history("proximity")[::4]
    data = as_data(histories, "proximity", GRID)
    model, values = model_of(data, move)
    fit = model.fit("mle")
    theta, _ = model.setup.simulator.solve(values, np.random.default_rng(0))
    fit = type(fit)(model, fit.estimates, {})
    fit.estimates.maximum = replace(fit.estimates.mle, x=theta)

    def centres(history):
        paths = lives(history, "proximity", GRID, move)
        shares = Counter()
        for (first, path), chance in paths.items():
            for s, m in enumerate(path, first):
                shares[s, m] += chance / sum(paths.values())
        return np.array([[shares[s, m] for m in range(len(GRID))] for s in range(3)])

    seen, never = np.array([centres(history) for history in histories]), centres(())
    alive = fit.states()["alive"].unstack().loc[[f"animal{i}" for i in range(len(histories))]]
    assert_allclose(alive, seen.sum(2), atol=1e-7)
    twin = fit.estimates.twin
    unseen = twin.record([twin.f0]).at(theta)[0][0]
    maps = [fit.density_map(session=s + 1)["D"] * 0.04 for s in range(3)]
    assert_allclose(maps, seen.sum(0) + unseen * never, rtol=1e-6)

    states = np.tile(np.append(theta, 10), (300, 1))
    N_t = model.setup.simulator.readout.realise(states, np.random.default_rng(0))["N_t"]
    assert np.all(np.abs(N_t.mean(0) - seen.sum((0, 2)) - 10 * never.sum(1)) < 4 * N_t.std(0) / np.sqrt(300))


@pytest.mark.parametrize("name", ["SECR multi", "SECR polygon", pytest.param("SECR surface", marks=pytest.mark.slow)])
def test_one_session_is_the_closed_model(name):
    closed = simulated(name)
    fits = closed.fit("mle"), bcr.OpenSECR(closed.data, recruitment="~ 1", **closed.arguments).fit("mle")
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-6)
    assert_allclose(*(fit.density()[["mle", "se"]] for fit in fits), rtol=1e-4)


@pytest.mark.parametrize(
    "name, options",
    [
        ("OpenSECR", {"phi": "~ size", "lambda0": "~ size + bk", "sigma": "~ x + session", "D": "~ y"}),
        ("OpenSECR moving", {"move": "~ size + time", "phi": "~ time", "D": "~ x", "likelihood": "poisson"}),
        ("OpenSECR polygon", {"detection": "hazard-variable-power", "sigma": "~ session", "movement": "normal"}),
        ("OpenSECR", {"recruitment": None, "movement": "normal", "detection": "halfnormal"}),
    ],
)
def test_the_gradient_is_that_of_the_likelihood(name, options):
    model = simulated(name)
    size = [float(int(tag) % 2) for tag in model.data.ids]
    data = replace(model.data, covariates=model.data.covariates.assign(size=size))
    twin = bcr.OpenSECR(data, **model.arguments | options).setup.twin()
    function, x = twin.function(), twin.starts()[0] + np.random.default_rng(0).normal(0, 0.2, twin.size)
    differences = [(function(x + step)[0] - function(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    assert_allclose(function(x)[1], differences, rtol=1e-5, atol=1e-4)
