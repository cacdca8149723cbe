"""The recorded gradient does not grow with the number of animals."""

import pytest
from cases import simulated


@pytest.mark.parametrize("name", ["Multistate", "ClosedMultistate", "CJS"])
def test_a_gradient_costs_the_same_for_more_animals(name):
    few, many = (len(simulated(name, k).setup.twin().function()) for k in (30, 300))
    assert many < 1.05 * few and many < 2500
