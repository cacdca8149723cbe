"""Values and gradients against PyTensor's, on the random graphs of random_graphs.py."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from random_graphs import (
    ALL_KINDS,
    ARITHMETIC,
    CONSTANTS,
    DISTRIBUTIONS,
    INPUTS,
    LOGIC,
    arrays_of,
    extreme,
    largest,
    ordinary,
    points,
    programs,
    reference,
)

from bayescr.interpreter import record

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def weights_for(values):
    """Unequal weights of both signs. NaN and infinity get none, so that the sum is a number."""
    weights = []
    for place, value in enumerate(values):
        pattern = np.cos(place + np.arange(value.size)).reshape(value.shape)
        weights.append(np.where(np.isfinite(value), pattern, 0))
    return weights


def beyond_doubles(arrays, values):
    """Whether an integer is too long for a double, or the order of a product could decide whether it overflows."""
    for array, value in zip(arrays, values):
        sizes = np.abs(value[np.isfinite(value) & (value != 0)])
        most = 1e30 if array.dtype == "float64" else 2**53
        if (sizes > most).any() or (sizes < 1e-30).any():
            return True
    return False


def check_values(program, values, expected):
    first = len(CONSTANTS) + len(INPUTS)
    for (step, places), ours, theirs in zip(program, values[first:], expected.arrays[first:], strict=True):
        operands = [values[place] for place in places]
        assert ours.shape == theirs.shape, step
        compared = np.ones(ours.shape, bool)
        if step.cancels and ((flat(operands) == 0).any() or step.name in ("sub", "Normal")):
            compared = ~np.isnan(theirs)
        rounding = 1e-13 * largest(*operands) ** 2
        assert_allclose(ours[compared], theirs[compared], rtol=1e-11, atol=rounding, err_msg=step.name)


def check_gradient(gradient, expected):
    defined = np.isfinite(expected.gradient)
    assert_allclose(gradient[defined], expected.gradient[defined], rtol=1e-9, atol=1e-10 * expected.steepest)


def check_total(arrays, x, values, weights, expected):
    """The weighted sum of the finite values, recorded with its terms gathered."""
    terms = [pt.switch(weight != 0, weight * array, 0).sum() for weight, array in zip(weights, arrays)]
    tape = record(INPUTS, [pt.add(*terms)], total=True)
    used = flat(weights) != 0
    (total,) = tape.at(x)
    assert_allclose(total, flat(weights)[used] @ flat(values)[used], rtol=0, atol=1e-11 * largest(*values))
    value, gradient = tape(x)
    assert value == (total if np.isfinite(gradient).all() else -np.inf)
    check_gradient(gradient, expected)


def check_against_pytensor(program, xs):
    """Every way of running a tape: `evaluate`, `at`, `jacobian`, `weighted_gradient`, and calling a total."""
    arrays = arrays_of(program)
    tape = record(INPUTS, arrays)
    pytensor_says = reference(program)
    together = tape.evaluate(xs)
    for row, x in enumerate(xs):
        values = [rows[row] for rows in together]
        flat_values, jacobian = tape.copy().jacobian(x)
        assert_array_equal(flat_values, flat(values))
        assert_array_equal(flat(tape.at(x)), flat(values))
        if beyond_doubles(arrays, values):
            continue
        weights = weights_for(values)
        expected = pytensor_says(values, weights)
        check_values(program, values, expected)
        check_gradient(tape.weighted_gradient(x, flat(weights)), expected)
        used = flat(weights) != 0
        check_gradient(flat(weights)[used] @ jacobian[used], expected)
        if row == 0:
            check_total(arrays, x, values, weights, expected)


@given(programs(ALL_KINDS), points(ordinary))
def test_ordinary_numbers_with_ties_and_zeros(program, xs):
    check_against_pytensor(program, xs)


@given(programs(ALL_KINDS), points(extreme))
def test_nan_and_infinities(program, xs):
    check_against_pytensor(program, xs)


@pytest.mark.slow
@given(programs([ARITHMETIC, LOGIC], last=DISTRIBUTIONS), points(extreme))
def test_distributions_with_possible_and_impossible_parameters(program, xs):
    check_against_pytensor(program, xs)
