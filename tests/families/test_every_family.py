"""What must hold for every likelihood."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import CASES, layout, simulated, weighed
from numpy.testing import assert_allclose
from sweep import changed, every_case, formula_arguments, study

import bayescr as bcr
from bayescr.design.priors import PLAIN
from bayescr.interpreter import record
from bayescr.posterior.nuts import Sampler
from bayescr.posterior.pymc_model import build

ROUNDING = {name: partial(simulated, name) for name in CASES} | {
    "beta by time": lambda: bcr.Closed(simulated("beta").data, p="~ trend", heterogeneity="beta"),
    "binomial-beta": lambda: bcr.Closed(simulated("beta").data, p="~ trend", heterogeneity="binomial-beta"),
    "conditional beta": lambda: bcr.Closed(
        simulated("beta").data, "Mb", heterogeneity="beta", likelihood="conditional"
    ),
    "robust mixture": lambda: bcr.RobustDesign(simulated("RobustDesign").data, p="~ mixture", classes=2),
}


def assert_recovers(model, values, data):
    truth = model.setup.simulator.truth(*model.setup.simulator.solve(values, np.random.default_rng(0)))
    table = model.with_data(data).fit("mle").estimates.summary()
    rows = table.index[table["note"] != "fixed"].intersection(list(truth))
    z = (table["mle"][rows] - [truth[row] for row in rows]) / table["se"][rows]
    assert len(rows) >= 2 and np.all(np.abs(z) < 4), z


@pytest.mark.parametrize("name", CASES)
def test_recovers_simulated_truth(name):
    model, values = CASES[name](4 if "SECR" in name else 60)
    assert_recovers(model, values, model.simulate(values, seed=0))


def test_the_hazard_hazard_rate_recovers_simulated_truth():
    model = bcr.SECR(layout("multi"), "hazard-hazard-rate", buffer=80, spacing=12)
    values = {"D": 40, "lambda0": 0.3, "sigma": 20, "z": 4}
    assert_recovers(model, values, model.simulate(values, seed=0))


def test_changing_covariate_recovers_simulated_truth():
    model = bcr.CJS(weighed(bcr.read(["1111"] * 300 + ["0111"] * 200)), "~ mass")
    values = {
        "phi:Intercept": -4,
        "phi:mass": 0.25,
        "p": 0.6,
        "mass_drift": 0.3,
        "mass_persistence": 0.8,
        "mass_sd": 1.2,
    }
    fit = model.with_data(model.simulate(values, seed=0)).fit("mle")
    table = pd.concat([fit.summary(), fit.coefficients()]).loc[[name for name in values if name != "mass_drift"]]
    assert np.all(np.abs((table["mle"] - pd.Series(values)[table.index]) / table["se"]) < 4)


@pytest.mark.parametrize("name", [case for case in every_case() if case.values[0] in CASES])
def test_to_pymc_has_the_density_that_fit_samples(name):
    model = simulated(name)
    sampler, exported = Sampler(build(model.setup.posterior_likelihood, 5000)), model.to_pymc(M=5000)
    x = sampler.mode + np.linspace(0.05, 0.15, sampler.size)  # a mode may lie on a kink, where two values tie
    own = sampler.built.model.value_vars
    point = dict(zip([value.name for value in own], sampler.record(own).at(x)))
    value = exported.compile_fn(exported.logp(), inputs=exported.value_vars, mode=PLAIN)(point)
    assert sampler.density(x)[0] == pytest.approx(value, rel=1e-9)
    numeric = [(sampler.density(x + e)[0] - sampler.density(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert_allclose(sampler.density(x)[1], numeric, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", every_case(turn=1))
def test_the_recorded_density_and_gradient_are_pytensors_own(name):
    """In PyMC's own variables, at points far from the mode too, with a factor in the first formula."""
    model = study(name)
    argument = next(argument for argument in formula_arguments(model) if argument != "D")
    exported = changed(model, **{argument: "~ site"}).to_pymc(M=20_000)
    variables, rng = exported.value_vars, np.random.default_rng(0)
    start = exported.initial_point()
    tape = record({variable: start[variable.name].shape for variable in variables}, [exported.logp()], total=True)
    by_pytensor = exported.compile_fn([exported.logp(), exported.dlogp()], inputs=variables, mode=PLAIN)
    centre = -2 if name == "Brownie" else 0  # there, phi + f above 1 has no likelihood
    for spread in (0.3, 1):
        point = {own: value + rng.normal(centre, spread, value.shape) for own, value in start.items()}
        value, gradient = tape(np.concatenate([point[variable.name].ravel() for variable in variables]))
        expected_value, expected_gradient = by_pytensor(point)
        assert np.isfinite(value) and value == pytest.approx(expected_value, rel=1e-9)
        assert_allclose(gradient, expected_gradient, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", [case for case in every_case(turn=0) if case.values[0] in CASES])
def test_fit_plot_check_save_and_load(name, tmp_path):
    fit = simulated(name).fit(seed=1, draws=100, tune=150, chains=2)
    table = fit.summary()
    assert list(table) == ["mean", "sd", "lower", "upper", "ess", "r_hat", "mle", "se", "ci_lower", "ci_upper", "note"]
    assert table["mean"].notna().all() and table["mle"].drop(table.filter(like="psi", axis=0).index).notna().all()
    assert fit.plot().axes and "<table" in fit._repr_html_() and "Priors" in repr(fit.model)
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), table, check_exact=True)
    assert loaded.warnings == fit.warnings and loaded.model.fit("mle").loglik == pytest.approx(fit.loglik)
    check = loaded.check(draws=10)
    assert len(check.p_values) and check.plot().axes
    assert loaded.simulate(1).n_animals > 0 and len(loaded.model.check_priors(5, seed=1).draws) == 5


@pytest.mark.parametrize("eta", [-30, 30])
@pytest.mark.parametrize(
    "family",
    ["Closed", "CJS", "POPAN", "growth", "Pradel", "Multistate", "ClosedMultistate", "RobustDesign", "Recovery"],
)
def test_a_hundred_occasions_and_extreme_probabilities_stay_finite(family, eta):
    histories = ["1" + "0" * 99, "1" * 100, "0" * 99 + "1", "1" + "0" * 98 + "1", "0" * 50 + "1" + "0" * 49]
    if family == "Recovery":
        model = bcr.Recovery(bcr.read([histories[0] + "0" * 100, "1" + "0" * 198 + "1"]), r="~ 1")
    elif family == "growth":
        model = bcr.POPAN(bcr.read(histories), growth="~ 1")
    else:
        histories += ["12" * 50] * ("Multistate" in family)
        model = getattr(bcr, family)(
            bcr.read(histories, intervals=([0, 1] * 50)[:99] if family == "RobustDesign" else None)
        )
    twin = model.setup.twin()
    function = twin.function()
    for other in (eta, -eta):
        x = twin.starts()[0]
        x[0], x[1 : min(2, twin.likelihood.size)] = eta, other
        value, gradient = function(x)
        assert np.isfinite(value) and np.isfinite(gradient).all()


@pytest.mark.parametrize("name", ROUNDING)
def test_rounding_makes_no_false_maximum_far_from_the_data(name):
    model = ROUNDING[name]()
    twin, rng = model.setup.twin(), np.random.default_rng(0)
    function, start = twin.function(), twin.starts()[0]
    top = twin.maximise().loglik
    for _ in range(300):
        x = start + rng.choice([-45, -35, -20, 0, 0, 20, 35], len(start)) + rng.normal(0, 2, len(start))
        assert not function(x)[0] > top + 1e-3, x


@pytest.mark.parametrize("name", ["proportional", "POPAN growth"])
def test_the_gradient_is_right_where_cells_tie_for_the_largest(name):
    model = simulated(name)
    model = bcr.Closed(model.data, response="proportional") if name == "proportional" else model
    twin = model.setup.twin()
    function, x = twin.function(), twin.starts()[0] - 0.3
    numeric = [(function(x + e)[0] - function(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert_allclose(function(x)[1], numeric, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bcr.Stopover(bcr.read(["1100000000", "0000110000", "0000000001", "0000000011"]), waves=1),
        lambda: bcr.Stopover(bcr.read(["1011", "0110", "1100", "0101"]), fixed={"pent[3]": 0, "pent[4]": 0}),
    ],
    ids=["a long wait", "no late arrivals"],
)
def test_pymc_has_a_gradient_where_some_chances_are_zero(build):
    exported = build().to_pymc(M=200)
    variables, point = exported.value_vars, exported.initial_point()
    tape = record({variable: point[variable.name].shape for variable in variables}, [exported.logp()], total=True)
    _, gradient = tape(np.concatenate([point[variable.name].ravel() for variable in variables]))
    expected = exported.compile_fn(exported.dlogp(), inputs=variables, mode=PLAIN)(point)
    assert np.any(gradient != 0)
    assert_allclose(expected, gradient, rtol=1e-6, atol=1e-6)
