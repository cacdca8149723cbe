"""A mistake in setting up a model gets a message that names it."""

import pytest
from cases import plan
from common import DIPPERS, HARES, MICE

import bayescr as bcr
from bayescr.datasets import load


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bcr.Closed(MICE, p="~ wieght"), "Did you mean 'weight'"),
        (lambda: bcr.Closed(MICE, "Mx"), "no model 'Mx'"),
        (lambda: bcr.Closed(HARES, "Mt"), "only capture frequencies"),
        (lambda: bcr.Closed(DIPPERS), "only an m-array"),
        (lambda: bcr.CJS(DIPPERS, "~ age"), "needs more"),
        (lambda: bcr.CJS(MICE, phi=1.2), "cannot be fixed at 1.2"),
        (lambda: bcr.CJS(MICE, p=1), "impossible"),
        (lambda: bcr.CJS(MICE, "~ rain", time_covariates={"rain": [1, 2]}), "2 values, but needs 5 or 6"),
        (lambda: bcr.CJS(MICE, "~ __import__('os').getcwd()"), "Cannot read the formula"),
        (lambda: bcr.CJS(MICE, "~ eval(weight)"), "not allowed"),
        (lambda: bcr.CJS(MICE, "~ log(weight - 12)"), "not a finite number"),
        (lambda: bcr.CJS(MICE, "phi ~ time"), "Cannot read the formula"),
        (lambda: bcr.CJS(MICE, priors={"phl": bcr.between(0.1, 0.2)}), "Did you mean 'phi'"),
        (lambda: bcr.CJS(MICE, priors={"phi": bcr.between(40, 70)}), "outside the range"),
        (lambda: bcr.CJS(MICE, priors={"phi": "Normal(0, 1.5)"}), "phi:Intercept"),
        (lambda: bcr.Closed(MICE, priors={"N": bcr.between(5, 10)}), "below the 38 animals"),
        (lambda: bcr.Closed(load("simulated_ponds")), "without_states"),
        (lambda: bcr.RobustDesign(MICE), "intervals of 0"),
        (lambda: bcr.Recovery(MICE), "not live-dead pairs"),
        (lambda: bcr.Closed(MICE).fit(M=20), "larger than the 38"),
        (lambda: bcr.Closed(plan(4)).simulate({"N": 10}), "give a value for p"),
        (lambda: bcr.Closed(plan(3)).simulate({"N": 10, "p": [0.1, 0.2]}), "needs one value"),
    ],
)
def test_mistakes_get_a_message(build, message):
    with pytest.raises(bcr.ModelError, match=message):
        build()
