"""The spatial likelihood against a sum over every activity centre."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import probabilities
from numpy.testing import assert_allclose
from scipy import stats

import bayescr as bcr

SHAPES = {
    "halfnormal": lambda r: np.exp(-r * r / 2),
    "exponential": lambda r: np.exp(-r),
    "rate": lambda r: 1 - np.exp(-(r**-3.0)),
}


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize(
    "detection", ["halfnormal", "exponential", "hazard-rate", "hazard-halfnormal", "hazard-exponential"]
)
def test_secr(detector, detection):
    traps = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [0, 10], "1": [1, 0.5], "2": [2, 1]})
    cells = pd.DataFrame(itertools.product(range(-200, 230, 20), range(-190, 200, 20)), columns=["x", "y"]).assign(
        cover=lambda c: c.x / 100
    )
    on_rate = detection in ("hazard-halfnormal", "hazard-exponential")
    distance = np.hypot(*(cells[["x", "y"]].to_numpy()[:, None] - traps[["x", "y"]].to_numpy()).T)
    shape, weight = (
        SHAPES[detection.split("-")[-1]](distance / 25),
        np.exp(0.5 * cells.cover) / np.exp(0.5 * cells.cover).sum(),
    )
    nights = [(0, 0), (1, 0), (0, 1)] + [(1, 1)] * (detector != "multi") + [(2, 0), (1, 3)] * (detector == "count")
    histories = list(itertools.product(nights, repeat=2))

    def exact(history):
        term = weight.to_numpy()
        for t, y in enumerate(history):
            g = np.array([0.5 if t and history[0][k] else 0.3 for k in (0, 1)])[:, None] * shape
            h = traps[str(t + 1)].to_numpy()[:, None] * (g if on_rate else -np.log(1 - g))
            if detector == "multi":
                term = term * (
                    -np.expm1(-h.sum(0)) * h[np.argmax(y)] / (h.sum(0) + 1e-300) if any(y) else np.exp(-h.sum(0))
                )
            else:
                law = stats.poisson(h) if detector == "count" else stats.bernoulli(-np.expm1(-h))
                term = term * law.pmf(np.array(y)[:, None]).prod(0)
        return term.sum()

    rows = [
        (i, t + 1, "ab"[k]) for i, h in enumerate(histories) for t in (0, 1) for k in (0, 1) for _ in range(h[t][k])
    ]
    data = bcr.read_spatial(
        pd.DataFrame(rows, columns=["animal", "occasion", "detector"]), traps, detector=detector, habitat=cells
    )
    name = "lambda0" if on_rate else "g0"
    values = {"D:Intercept": 0, "D:cover": 0.5, name: [0.3, 0.5], "sigma": 25} | (
        {"z": 3} if detection == "hazard-rate" else {}
    )
    model = bcr.SECR(data, detection, D="~ cover", **{name: "~ b_trap"})
    ours, q = probabilities(model, values)
    assert_allclose([q, *ours], [exact(h) for h in histories], rtol=1e-6)
    assert detector == "count" or ours.sum() + q == pytest.approx(1)
    twin = model.setup.twin()
    function, x = twin.function(), twin.starts()[0] + 0.1
    numeric = [(function(x + e)[0] - function(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert_allclose(function(x)[1], numeric, rtol=1e-5, atol=1e-5)
