"""An observed variable's log-density, against the twin and against sums written here. The data are simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from cases import CASES, simulated
from numpy.testing import assert_allclose
from saved.kinds import KINDS, birds, mice
from scipy import special, stats
from sweep import FURTHER, changed, every_case

import bayescr as bcr
from bayescr.design.priors import PLAIN
from bayescr.twin.verdict import wald

# Random effects of time have only a marginal likelihood, the twin of a Dirichlet process has other parameters, and
# the rest are refused as new models.
NO_SUCH_TWIN = (
    "random-time",
    "random-without",
    "random-in",
    "covariate-as",
    "mixture-dirichlet",
    "numbered",
    "fixed-rec",
)
# Its survival is a step in mass, so the row at the mean mass is 1 to every digit and does not say where the step is.
NO_SUCH_TWIN += ("covariate-changing",)
MODELS = {name: lambda name=name: simulated(name) for name in CASES}
MODELS |= {name: build for name, build in FURTHER.items() if name != "random time"}
MODELS |= {name: lambda kind=kind: kind()[0] for name, kind in KINDS.items() if not name.startswith(NO_SUCH_TWIN)}
MODELS["SECR conditional"] = lambda: bcr.SECR(simulated("SECR").data, buffer=80, likelihood="conditional")
MODELS["SECR full"] = lambda: bcr.SECR(simulated("SECR").data, buffer=80, likelihood="full")
MODELS["groups"] = lambda: bcr.Closed(mice(groups="sex"), "Mb", p="~ sex")
MODELS["covariates, full"] = lambda: bcr.Closed(mice(), p="~ mass + sex", likelihood="full")
MODELS["forbidden"] = lambda: bcr.Multistate(
    bcr.read(["AAB", "AB0", "A0B", "AA0", "BB0", "B0B", "0AA"] * 3), forbidden=[("B", "A")]
)
VARIANTS = [case.values[0] for case in every_case() if case.marks]


def by_animal(model, **parameters):
    with pm.Model() as own:
        variable = model.observe("study", **parameters)
    assert not own.free_RVs
    return own.compile_fn(own.logp(variable, sum=False)[0], inputs=[], mode=PLAIN)({})


def at_the_mle(fit):
    """Every parameter's rows, and the slopes that the rows do not show."""
    setup, table = fit.estimates.setup, wald(fit.estimates.mle.table)["mle"]
    likelihood = setup.likelihood
    names = [name for name, own in likelihood.owners.items() if likelihood.parameters[own].space.role != "none"]
    if setup.kind == "full" and not likelihood.sets_size:
        names.append("N")
    values = {name: [mle for key, mle in table.items() if (key.name, key.term) == (name, None)] for name in names}
    for name, parameter in likelihood.parameters.items():
        held = {word for word, variable in parameter.words.items() if variable.typical is not None}
        if parameter.size and held - {"individual"}:
            slopes = fit.estimates.twin.record([parameter.coefficients(fit.estimates.twin.graph.theta[name])])
            for column, term, slope in zip(
                parameter.design.columns, parameter.design.names, *slopes.at(fit.estimates.mle.x)
            ):
                if any(held & set(atom.words) for atom, _ in column):
                    values[f"{name}:{term}"] = slope
    return {name: value for name, value in values.items() if np.size(value)}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if name in [*KINDS, *VARIANTS] else ()) for name in MODELS],
)
def test_at_the_mle_it_is_the_twins_log_likelihood(name):
    fit = MODELS[name]().fit("mle")
    terms = by_animal(changed(fit.model, priors=None), **at_the_mle(fit))
    assert terms.shape == (fit.model.setup.prepared.counts.sum(),)
    assert terms.sum() == pytest.approx(fit.loglik, abs=1e-5)


def cjs(y, phi, p):
    """The log-probability of one history, by summing over the last occasion on which the animal was alive."""
    caught = np.flatnonzero(y)
    total = 0
    for end in range(caught[-1], len(y)):
        steps = np.arange(caught[0], end)
        dies = 1 - phi[end] if end < len(y) - 1 else 1
        total += dies * np.prod(phi[steps] * np.where(y[steps + 1], p[steps], 1 - p[steps]))
    return np.log(total)


@pytest.mark.parametrize("formula", ["~ sex * time", "~ sex + time", "~ trend + sex", "~ sex + (1 | time)"])
def test_rows_are_used_as_given_whatever_ties_them_in_the_formula(formula):
    data, phi = birds(), np.array([[0.5, 0.9, 0.6, 0.7], [0.8, 0.3, 0.4, 0.95]])
    expected = [cjs(y, phi[int(sex == "m")], np.full(4, 0.6)) for y, sex in zip(data.y, data.covariates["sex"])]
    model = bcr.CJS(data, formula)
    assert_allclose(by_animal(model, phi=phi, p=0.6), expected, atol=1e-9)
    assert_allclose(by_animal(model, phi=phi.ravel(), p=0.6), expected, atol=1e-9)
    assert_allclose(by_animal(model, **{"phi[m]": phi[1], "phi[f]": phi[0]}, p=0.6), expected, atol=1e-9)


def test_a_row_is_at_the_mean_of_a_covariate_and_per_unit_of_time():
    gaps = np.array([2, 3, 2, 0.5])
    data = birds(intervals=gaps)
    mass, phi = data.covariates["mass"], np.array([0.5, 0.9, 0.6, 0.7])
    own = special.expit(special.logit(phi) + 0.3 * (mass - mass.mean()).to_numpy()[:, None]) ** gaps
    expected = [cjs(y, survival, np.full(4, 0.6)) for y, survival in zip(data.y, own)]
    for formula in ("~ mass + time", "~ mass + (1 | time)"):
        assert_allclose(by_animal(bcr.CJS(data, formula), phi=phi, p=0.6, **{"phi:mass": 0.3}), expected, atol=1e-9)


def test_a_labelled_series_is_matched_by_its_labels():
    model = bcr.CJS(birds(), "~ sex")
    given = pd.Series({"phi[m]": 0.4, "phi[f]": 0.9})
    assert_allclose(by_animal(model, phi=given, p=0.5), by_animal(model, phi=[0.9, 0.4], p=0.5))


def test_summing_n_out_agrees_with_giving_each_value():
    model, M = bcr.Closed(bcr.read(["110", "011", "100", "001", "010"])), 12
    each = [by_animal(model, N=N, p=0.3).sum() + stats.binom.logpmf(N, M, 0.6) for N in range(5, M + 1)]
    assert by_animal(model, psi=0.6, M=M, p=0.3).sum() == pytest.approx(special.logsumexp(each))


@pytest.mark.parametrize("name", ["Mtb", "CJS individual", "POPAN growth", "Pradel", "ClosedMultistate", "random time"])
def test_with_nothing_given_it_is_the_model_that_fit_samples(name):
    model = FURTHER[name]() if name in FURTHER else simulated(name)
    M = 2000 if model.setup.estimates_n else None
    exported = model.to_pymc(M=M)
    with pm.Model() as own:
        model.observe("study", M=M)
    theirs, ours = (whole.compile_fn(whole.logp(), inputs=whole.value_vars, mode=PLAIN) for whole in (exported, own))
    rng, differences = np.random.default_rng(0), []
    for _ in range(3):
        point = {name: rng.normal(0, 0.5, np.shape(value)) for name, value in exported.initial_point().items()}
        differences.append(ours({f"study.{name}": value for name, value in point.items()}) - theirs(point))
    assert np.isfinite(differences).all() and np.ptp(differences) < 1e-8


@pytest.mark.parametrize("name", ["CJS", "SECR"])
def test_its_gradient_is_that_of_its_values(name):
    with pm.Model() as own:
        x = pm.Beta("x", 5, 5, shape=3)
        given = {"phi": x[0], "p": x[1:]} if name == "CJS" else {"D": 20 * x[0], "g0": x[1], "sigma": 40 * x[2]}
        simulated(name).observe("study", **given)
    total, (free,) = own.logp(), own.value_vars
    function = pytensor.function([free], [total, pytensor.grad(total, free)], mode=PLAIN)
    at = np.array([0.3, -0.5, 0.2])
    numeric = [(function(at + step)[0] - function(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(function(at)[1], numeric, rtol=1e-5)


def test_it_has_no_log_density_for_other_data():
    with pm.Model() as own:
        variable = bcr.CJS(birds()).observe("study", phi=0.7, p=0.5)
    with pytest.raises(bcr.ModelError, match="only for the data"):
        pm.logp(variable, 1 - own.rvs_to_values[variable].data).eval(mode=PLAIN)
