"""A prior on a mixture class is on that class, and the posterior is the exact one."""

import common
import numpy as np
import pytest
from common import NIGHTS, ROWS
from pytest import approx
from scipy import stats
from simulators import QUICK, sheet

import bayescr as bcr

data = common.data  # a fixture


def exact_means(data, densities, rising):
    """On a grid. Under a flat prior on N, summing it out leaves the factor 1 / p*^(n + 1)."""
    axis = (np.arange(70) + 0.5) / 70
    first, second, share = grid = np.meshgrid(axis, axis, axis, indexing="ij")

    def chance(k):
        return share * stats.binom.pmf(k, NIGHTS, first) + (1 - share) * stats.binom.pmf(k, NIGHTS, second)

    frequencies = np.bincount(data.caught.sum(1), data.counts, NIGHTS + 1)
    log_density = sum(frequencies[k] * np.log(chance(k)) for k in range(1, NIGHTS + 1))
    log_density -= (data.n_animals + 1) * np.log1p(-chance(0))
    log_density += sum(densities[row].logpdf(values) for row, values in zip(ROWS, grid) if row in densities)
    weights = np.exp(log_density - log_density.max()) * ((first < second) == rising)
    return [np.average(values, weights=weights) for values in grid]


@pytest.mark.parametrize(
    ("shapes", "rising"),
    [({"p[class 1]": (12, 48)}, True), ({"pi[class 1]": (3, 2)}, True), ({"p[class 1]": (56, 24)}, False)],
)
def test_the_posterior_is_in_the_order_that_it_says(data, shapes, rising):
    model = bcr.Closed(data, "Mh", priors={row: f"Beta{pair}" for row, pair in shapes.items()})
    fit = model.fit(**QUICK)
    table = fit.summary().loc[ROWS]
    expected = exact_means(data, {row: stats.beta(*pair) for row, pair in shapes.items()}, rising)
    assert np.all(np.abs(table["mean"] - expected) < 0.2 * table["sd"])
    assert table["mle"].iloc[0] < table["mle"].iloc[1] and "kept in order of p" in repr(model)
    assert any("another order" in warning for warning in fit.warnings) != rising
    drawn = fit.idata["prior"]["p"].to_numpy().reshape(-1, 2)
    assert np.all((drawn[:, 0] < drawn[:, 1]) == rising)
    assert "class_order" in fit.to_pymc().named_vars


def test_with_one_class_fixed_the_chains_start_on_the_highest_peak(data):
    table = bcr.Closed(data, "Mh", fixed={"p[class 1]": 0.2}).fit(**QUICK).summary()
    assert table.loc["p[class 2]", "mean"] == approx(table.loc["p[class 2]", "mle"], abs=0.02)


def test_the_classes_of_a_robust_design_keep_their_order_too():
    rng = np.random.default_rng(2)
    p = np.where(rng.random((400, 3)) < 0.5, 0.18, 0.73).repeat(6, axis=1)
    data = bcr.read(sheet(rng.random(p.shape) < p), intervals=([0] * 5 + [1]) * 2 + [0] * 5)
    priors = {"p[class 1]": "Beta(2, 3)", "p[class 2]": "Beta(3, 2)"}
    # No animal dies, and a free survival would end on its boundary, where the twins differ.
    model = bcr.RobustDesign(data, phi=1.0, p="~ mixture", classes=2, priors=priors)
    table = model.fit(**QUICK).summary().loc[ROWS]
    assert np.all(np.abs(table["mean"] - table["mle"]) < 0.3 * table["sd"])
