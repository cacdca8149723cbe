"""The sparse sum over a mask of many blocks, against the dense sum."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.mask_sum import MaskSum
from bayescr.families.spatial.plan import Animal, Plan
from bayescr.interpreter import record

RNG = np.random.default_rng(0)
TRAPS, CELLS, EFFORT = RNG.uniform(0, 100, (6, 2)), RNG.uniform(-200, 300, (1500, 2)), RNG.uniform(0.5, 2, (6, 3))
SEEN = [np.array(rows) for rows in ([(0, 1, 1)], [(0, 2, 1), (2, 2, 1)], [(0, 0, 1), (1, 4, 1), (2, 0, 1)])]
LOG_WEIGHT = np.log(RNG.dirichlet(np.ones(len(CELLS))))


def dense(detection, detector, log_g0, log_sigma, z):
    """Each history's log-probability, and log p*."""
    r = cdist(TRAPS, CELLS) / np.exp(log_sigma)
    shape = np.exp(-r * r / 2) if "half" in detection else np.exp(-r) if "exp" in detection else -np.expm1(-(r**-z))
    shape = np.exp(-(r**z)) if "power" in detection else shape
    g = np.exp(log_g0) * shape + 1e-300
    h = EFFORT.T[:, :, None] * (g if DETECTION[detection][1] else -np.log1p(-g))
    found = []
    for seen in SEEN:
        term = LOG_WEIGHT - h.sum((0, 1))
        for t, k, _ in seen:
            rivals = h[t].sum(0) if detector == "multi" else h[t, k]
            term = term + np.log(h[t, k]) + (0 if detector == "count" else np.log(np.expm1(rivals) / rivals))
        found.append(logsumexp(term))
    return np.append(found, np.log(np.exp(LOG_WEIGHT) @ -np.expm1(-h.sum((0, 1)))))


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize("detection", DETECTION)
def test_values_and_gradients_hold_at_every_scale(detection, detector):
    plain = np.zeros(EFFORT.shape, int)
    animals = [Animal(EFFORT, plain, plain, 3, seen) for seen in SEEN]
    total = MaskSum(Plan(*DETECTION[detection], detector, TRAPS, CELLS, animals))
    for g0, sigma in ((0.9, 8), (0.002, 20), (0.05, 500), (0.08, 30), (0.5, 60)):
        x = np.array([np.log(g0), np.log(sigma), 3.5])
        (histories, seen), pullback = total.value_and_pullback(x[None], LOG_WEIGHT)
        assert_allclose([*histories, seen[0]], dense(detection, detector, *x), rtol=0, atol=1e-6)
        changes = [dense(detection, detector, *x + e) - dense(detection, detector, *x - e) for e in 1e-5 * np.eye(3)]
        gradient = pullback(np.ones(3), np.array([1.0, 0, 0]))[0][0]
        assert_allclose(gradient, np.sum(changes, axis=1) / 2e-5, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("detection", ["halfnormal", "hazard-exponential"])
@pytest.mark.parametrize("log_g0", [-3.0, -0.01, 6.0])
def test_a_poor_trial_cell_changes_nothing(detection, log_g0):
    """With λ0 = 400, a centre near the detections is very unlikely: it would have been detected far more often."""
    log_g0 = log_g0 if DETECTION[detection][1] else min(log_g0, -0.001)
    plain = np.zeros(EFFORT.shape, int)
    plan = Plan(*DETECTION[detection], "count", TRAPS, CELLS, [Animal(EFFORT, plain, plain, 3, seen) for seen in SEEN])
    x = np.array([[log_g0, np.log(15), 0]])
    (histories, seen), pullback = MaskSum(plan).value_and_pullback(x, LOG_WEIGHT)
    assert_allclose([*histories, seen[0]], dense(detection, "count", *x[0]), rtol=0, atol=1e-4)
    steps = 1e-6 * np.eye(3)
    changes = [dense(detection, "count", *x[0] + step) - dense(detection, "count", *x[0] - step) for step in steps]
    gradient = pullback(np.ones(3), np.array([1.0, 0, 0]))[0][0]
    assert_allclose(gradient, np.sum(changes, axis=1) / 2e-6, rtol=1e-4, atol=1e-4)


def test_the_chance_of_being_seen_is_the_same_without_the_histories():
    combination = [np.full(EFFORT.shape, k) for k in (0, 1, 0)]
    animals = [Animal(EFFORT, own, own, 3, seen) for own, seen in zip(combination, SEEN)]
    total = MaskSum(Plan(*DETECTION["halfnormal"], "multi", TRAPS, CELLS, animals))
    x, weights = pt.dmatrix("x"), pt.dvector("weights")
    histories, seen = total(x, weights)
    inputs, point = {x: (2, 3), weights: LOG_WEIGHT.shape}, np.append([-2.0, 3, 0, -1, 3.5, 0], LOG_WEIGHT)
    alone, together = record(inputs, [seen]).jacobian(point), record(inputs, [seen, histories]).jacobian(point)
    for ours, theirs in zip(alone, together):
        assert_allclose(ours, theirs[:3], rtol=1e-12, atol=1e-15)


def test_one_sum_used_twice_in_a_graph_has_the_right_gradient():
    plain = np.zeros(EFFORT.shape, int)
    animals = [Animal(EFFORT, plain, plain, 3, seen) for seen in SEEN]
    total = MaskSum(Plan(*next(iter(DETECTION.values())), "multi", TRAPS, CELLS, animals))
    x = pt.dmatrix("x")
    both = total(x[:1], LOG_WEIGHT)[0].sum() + total(x[1:], LOG_WEIGHT)[0].sum()
    point = np.array([[-2.0, 3.0, 0.0], [-1.0, 4.0, 0.0]])
    wanted = [total.value_and_pullback(row[None], LOG_WEIGHT)[1](np.ones(3), np.zeros(3))[0][0] for row in point]
    assert_allclose(record({x: (2, 3)}, [both])(point.ravel())[1], np.ravel(wanted), rtol=1e-12)
    by_pytensor = pytensor.function([x], pytensor.grad(both, x), pytensor.compile.Mode("py", None))
    assert_allclose(by_pytensor(point), wanted, rtol=1e-12)
