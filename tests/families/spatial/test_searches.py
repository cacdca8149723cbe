"""Searches of plots and lines, against sums over fine grids that use none of the package's integrals."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from cases import probabilities, search, simulated
from numpy.testing import assert_allclose
from scipy import integrate

import bayescr as bcr
from bayescr.encounters.searched import Searched
from bayescr.families.spatial.hazards import EXPONENTIAL, HALFNORMAL, VARIABLE_POWER
from bayescr.families.spatial.searches import integrals

KERNELS = {
    HALFNORMAL: lambda r, z: np.exp(-(r**2) / 2),
    EXPONENTIAL: lambda r, z: np.exp(-r),
    VARIABLE_POWER: lambda r, z: np.exp(-(r**z)),
}
# Inside, in the hole, outside, on an edge, on a corner, and in line with an edge.
CENTRES = np.array([(12, 47), (30, 25), (-15, 80), (60, 10), (0, 0), (75, 0)], float)
BOXES = [(0, 60, 0, 50), (20, 40, 20, 30)]  # a plot and its hole
PATH = np.array([(0, 0), (60, 0), (60, 50), (10, 45)], float)


def ring(left, right, bottom, top):
    return np.array([(left, bottom), (left, top), (right, top), (right, bottom)], float)


def graded(low, high, at):
    """Gauss's rule from low to high, in panels that shrink towards a point."""
    edges = np.unique(np.clip([low, high, at, *(at + s * 1.6**k for s in (-1, 1) for k in range(-20, 12))], low, high))
    x, w = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def in_box(kernel, centre, sigma, z, box):
    (x, wx), (y, wy) = graded(*box[:2], centre[0]), graded(*box[2:], centre[1])
    whole = integrate.quad(lambda r: 2 * np.pi * r * kernel(r, z), 0, np.inf)[0] * sigma**2
    return wx @ kernel(np.hypot(x[:, None] - centre[0], y - centre[1]) / sigma, z) @ wy / whole


def along(kernel, centre, sigma, z, path):
    total = 0
    for start, end in itertools.pairwise(path):
        length = math.dist(start, end)
        t, w = graded(0, length, (centre - start) @ (end - start) / length)
        total += w @ kernel(np.linalg.norm(start + t[:, None] * (end - start) / length - centre, axis=1) / sigma, z)
    return total / (2 * sigma * integrate.quad(kernel, 0, np.inf, args=(z,))[0])


@pytest.mark.parametrize(
    "shape, z, exact, error",
    [
        (HALFNORMAL, 0, True, 1e-9),
        (HALFNORMAL, 0, False, 1e-6),
        (EXPONENTIAL, 0, False, 1e-6),
        (VARIABLE_POWER, 0.6, False, 1e-6),
        (VARIABLE_POWER, 4, False, 1e-4),
    ],
)
@pytest.mark.parametrize("sigma", [3, 15, 200])
def test_the_shares_have_their_stated_error(shape, z, exact, error, sigma, monkeypatch):
    if not exact:
        monkeypatch.setattr(integrals, "MOST_FOR_EXACT", 0)
    plot, line = Searched.of([[[ring(*box) for box in BOXES]]], True), Searched.of([[[PATH]]], False)
    kernel = KERNELS[shape]
    in_plot = [in_box(kernel, m, sigma, z, BOXES[0]) - in_box(kernel, m, sigma, z, BOXES[1]) for m in CENTRES]
    on_line = [along(kernel, m, sigma, z, PATH) for m in CENTRES]
    for searched, expected in ((plot, in_plot), (line, on_line)):
        assert_allclose(integrals.Shares(searched, CENTRES, shape).at(np.log(sigma), z)[0, 0], expected, atol=error)


@pytest.mark.parametrize("sigma", [0.5, np.exp(2.25), 15, 900])
def test_the_half_normals_slope_is_that_of_its_shares_across_the_ends_of_a_series(sigma):
    for searched in (Searched.of([[[ring(*BOXES[0])]]], True), Searched.of([[[PATH]]], False)):
        shares = integrals.Shares(searched, CENTRES, HALFNORMAL)
        wider, narrower = (shares.at(np.log(sigma) + step, 0)[0] for step in (1e-5, -1e-5))
        assert_allclose(shares.at(np.log(sigma), 0)[1], (wider - narrower) / 2e-5, atol=1e-7)


SHAPES = {"polygon": [(0, 20, 0, 15), (25, 40, 0, 20)], "transect": [PATH[:3] / 2, PATH[2:] / 2 + 5]}
EFFORT = np.array([[1, 2], [0.5, 0]])
CELLS = np.array([(5, 5), (25, 10), (20, 30)], float)
RATE, SIGMA = 0.6, 14


def read(finds, detector, exclusive):
    corners = [ring(*shape) if detector == "polygon" else shape for shape in SHAPES[detector]]
    rows = [(k, *xy, *EFFORT[k]) for k, own in enumerate(corners) for xy in own]
    captures = [(f"animal{i}", t + 1, *xy) for i, own in enumerate(finds) for t, _, xy in own]
    return bcr.read_spatial(
        pd.DataFrame(captures, columns=["animal", "occasion", "x", "y"]),
        pd.DataFrame(rows, columns=["id", "x", "y", "usage1", "usage2"]),
        detector=detector,
        exclusive=exclusive,
        habitat=pd.DataFrame(CELLS, columns=["x", "y"]),
        cell_area=0.04,
    )


def brute(finds, detector, exclusive, shape):
    """The chance of the counts, times the density of each place."""
    kernel, total = KERNELS[shape], 0
    whole = 2 * SIGMA * integrate.quad(kernel, 0, np.inf, args=(0,))[0]
    if detector == "polygon":
        whole = integrate.quad(lambda r: 2 * np.pi * r * kernel(r, 0), 0, np.inf)[0] * SIGMA**2
    for m in CELLS:
        shares = np.array(
            [(in_box if detector == "polygon" else along)(kernel, m, SIGMA, 0, own) for own in SHAPES[detector]]
        )
        chance = 1 / len(CELLS)
        for t in range(2):
            h = EFFORT[:, t] * RATE * shares
            counts = [sum((when, where) == (t, k) for when, where, _ in finds) for k in range(2)]
            if exclusive and any(counts):
                chance *= (1 - np.exp(-h.sum())) * h[counts.index(1)] / h.sum()
            else:
                chance *= math.prod(np.exp(-h[k]) * h[k] ** n / math.factorial(n) for k, n in enumerate(counts))
        total += chance * math.prod(kernel(math.dist(xy, m) / SIGMA, 0) / (whole * shares[k]) for _, k, xy in finds)
    return total


def ours(finds, detector, exclusive, detection):
    data = read(finds, detector, exclusive)
    found, unseen = probabilities(bcr.SECR(data, detection), {"D": 50, "lambda0": RATE, "sigma": SIGMA})
    return found[np.argsort([int(tag[6:]) for tag in data.ids])], unseen


@pytest.mark.parametrize("detection, shape", [("halfnormal", HALFNORMAL), ("exponential", EXPONENTIAL)])
@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("detector", ["polygon", "transect"])
def test_histories_against_brute_force(detector, exclusive, detection, shape):
    a, b, c = [(3, 4), (18, 2), (30, 19)] if detector == "polygon" else [(3, 0), (30, 12), (22.5, 28.75)]
    finds = [[(0, 0, a)], [(0, 1, c), (1, 0, b)], [(1, 0, a)]]
    if not exclusive:
        finds += [[(0, 0, a), (0, 0, b), (0, 1, c), (1, 0, b), (1, 0, b)]]
    found, unseen = ours(finds, detector, exclusive, detection)
    assert_allclose(found, [brute(own, detector, exclusive, shape) for own in finds], rtol=1e-6)
    assert unseen == pytest.approx(brute([], detector, exclusive, shape), rel=1e-6)


def test_the_histories_of_an_exclusive_search_integrate_to_one():
    x, w = np.polynomial.legendre.leggauss(5)
    places = [
        [
            (
                (left + (right - left) * (i + 1) / 2, bottom + (top - bottom) * (j + 1) / 2),
                u * v * (right - left) * (top - bottom) / 4,
            )
            for (i, u), (j, v) in itertools.product(zip(x, w), repeat=2)
        ]
        for left, right, bottom, top in SHAPES["polygon"]
    ]
    by_occasion = [
        [([], 1)] + [([(t, k, xy)], area) for k in range(2) if EFFORT[k, t] for xy, area in places[k]] for t in range(2)
    ]
    _, *histories = [(first + second, u * v) for (first, u), (second, v) in itertools.product(*by_occasion)]
    found, unseen = ours([finds for finds, _ in histories], "polygon", True, "halfnormal")
    assert found @ [weight for _, weight in histories] + unseen == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("detection", ["halfnormal", "hazard-variable-power"])
@pytest.mark.parametrize("name", ["SECR polygon", "SECR transect"])
def test_the_gradient_is_that_of_the_likelihood(name, detection):
    model = bcr.SECR(simulated(name).data, detection, 50, D="~ x", lambda0="~ bk", sigma="~ b", spacing=10)
    twin = model.setup.twin()
    function, x = twin.function(), twin.starts()[0] + np.random.default_rng(0).normal(0, 0.2, twin.size)
    differences = [(function(x + step)[0] - function(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    assert_allclose(function(x)[1], differences, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"detection": "hazard-rate"}, "cannot be used in a search"),
        ({"g0": "~ b"}, "has no g0. It takes lambda0"),
        ({"sigma": "~ x"}, "In a search, sigma cannot vary over the habitat"),
    ],
)
def test_what_a_search_cannot_have_is_refused_by_name(options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.SECR(search("polygon"), buffer=50, **options)


def test_the_mask_check_measures_from_the_edges():
    data = simulated("SECR polygon").data
    assert not bcr.SECR(data).fit("mle").warnings
    assert "The buffer of 15 m is too small" in " ".join(bcr.SECR(data, buffer=15).fit("mle").warnings)


def test_the_default_buffer_of_a_line_allows_for_finds_that_spread_in_one_direction():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.uniform(200, 1800, 150), 4) + rng.normal(0, 20, 600)
    finds = pd.DataFrame({"animal": np.repeat(np.arange(150), 4), "occasion": np.tile([1, 2, 3, 4], 150), "x": x})
    line = pd.DataFrame({"transect": "A", "x": [0, 2000], "y": [0, 0]})
    (mask,) = bcr.SECR(bcr.read_spatial(finds.assign(y=0), line, detector="transect")).masks
    assert mask.points[:, 1].max() + mask.spacing / 2 == pytest.approx(4 * 20, rel=0.15)


def test_finds_that_show_no_range_leave_density_undetermined():
    rng = np.random.default_rng(0)
    first = rng.uniform(0, 200, (30, 2))
    places = np.vstack([first, 200 - first[:10]])  # each animal is found again on the far side
    finds = pd.DataFrame(places, columns=["x", "y"]).assign(animal=np.arange(40) % 30, occasion=np.arange(40) // 30 + 1)
    plot = pd.DataFrame({"plot": "A", "x": [0, 200, 200, 0], "y": [0, 0, 200, 200]})
    warnings = " ".join(bcr.SECR(bcr.read_spatial(finds, plot, detector="polygon")).fit("mle").warnings)
    assert "D cannot be estimated" in warnings and "Use buffer=" not in warnings
