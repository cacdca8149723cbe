"""A random effect follows the algebra of terms, or is refused."""

import numpy as np
import pytest
from simulators import released, sheet

import bayescr as bcr


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(49)
    return bcr.read(sheet(released(rng, 200, 5, 0.7, 0.6), mass=rng.normal(20, 2, 200).round()))


@pytest.mark.parametrize(
    ("formula", "columns", "random"),
    [
        ("~ 0 + mass + (1 | time)", ["mass"], ("time",)),
        ("~ (1 | time) + mass - 1", ["mass"], ("time",)),
        ("~ mass - (1 | time)", ["Intercept", "mass"], ()),
        ("~ (1 | time) + (1 | cohort) - (1 | time)", ["Intercept"], ("cohort",)),
    ],
)
def test_a_random_effect_follows_the_algebra_of_terms(birds, formula, columns, random):
    phi = bcr.CJS(birds, phi=formula).setup.likelihood.parameters["phi"]
    assert (phi.design.names, phi.formula.random) == (columns, random)


@pytest.mark.parametrize("formula", ["~ mass:(1 | time)", "~ mass * (1 | time)", "~ (mass | time)", "~ 0 + (1 | time)"])
def test_a_random_effect_that_cannot_be_fitted_as_written_is_refused(birds, formula):
    with pytest.raises(bcr.ModelError, match="random"):
        bcr.CJS(birds, phi=formula)
