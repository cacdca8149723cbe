"""What the two sweeps over every family share. A family joins them through `cases.CASES`."""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import CASES, simulated, weighed

import bayescr as bcr
from bayescr.posterior.class_order import build_in_order
from bayescr.posterior.nuts import Sampler
from bayescr.twin.optimise import information, polish


def _changing():
    model = bcr.CJS(weighed(simulated("CJS").data), p="~ mass")
    values = {"phi": 0.8, "p:Intercept": -3, "p:mass": 0.2, "mass_drift": 0.2, "mass_persistence": 0.7, "mass_sd": 1.2}
    return model.with_data(model.simulate(values, seed=0))


# Models whose simulators start from real records, or whose rows have no true values.
FURTHER = {
    "changing covariate": _changing,
    "random time": lambda: bcr.CJS(simulated("CJS", 4).data, phi="~ 1", p="~ (1 | time)"),
    "seniority": lambda: bcr.Pradel(simulated("Pradel", 2).data, seniority="~ 1"),
    "Brownie": lambda: bcr.Recovery(simulated("Recovery", 2).data, f="~ 1"),
}


TURNS = 4


def every_case(turn=None):
    """The first case of each family runs with the quick tests, and the others in `make validate`.

    In a sweep that gives its `turn`, only every fourth family is among the quick tests, so they take turns.
    """
    families, found = set(), []
    for name, case in CASES.items():
        family = type(case(1)[0])
        waits = turn is not None and len(families) % TURNS != turn % TURNS
        found.append(pytest.param(name, marks=pytest.mark.slow if family in families or waits else ()))
        families.add(family)
    return found + [pytest.param(name, marks=pytest.mark.slow) for name in FURTHER]


@cache
def study(name):
    """A model of simulated data in which the animals have a `site` and a `size` that play no part."""
    model = FURTHER[name]() if name in FURTHER else simulated(name, 1 if "SECR" in name else 3)
    rng, number = np.random.default_rng(1), len(model.data.counts)
    columns = {"site": pd.Categorical(rng.choice(["east", "west"], number)), "size": rng.integers(28, 36, number) * 1.0}
    if isinstance(model, bcr.OpenSECR):  # an animal has a record in each session
        animal = pd.factorize(model.data.ids)[0]
        columns = {name: values[animal] for name, values in columns.items()}
    return model.with_data(replace(model.data, covariates=model.data.covariates.assign(**columns)))


def changed(model, data=None, **arguments):
    """The same model with other data or arguments. HiddenStates has all its formulas in one."""
    if isinstance(model, bcr.HiddenStates):
        named = {name: arguments.pop(name) for name in formula_arguments(model) if name in arguments}
        arguments = {"formulas": (model.formulas or {}) | named} | arguments
    return type(model)(model.data if data is None else data, **model.arguments | arguments)


def formula_arguments(model):
    """The arguments that hold this model's formulas, and the parameter of each."""
    signature, parameters = inspect.signature(type(model)).parameters, model.setup.likelihood.parameters
    if isinstance(model, bcr.HiddenStates):
        return {name: name for name in parameters}
    owners = {"leave": "emigration"} | {name: f"mass_{name}" for name in ("drift", "persistence", "sd")}
    return {name: owners.get(name, name) for name in signature if owners.get(name, name) in parameters}


def formula_of(model, argument):
    """The formula in one of those arguments."""
    return (model.arguments | (model.arguments.get("formulas") or {})).get(argument) or "~ 1"


def posterior_mode(model, M=20_000):
    """The parameters' rows at the posterior's mode, and Laplace's value of the log marginal likelihood.

    Neither depends on the order or the scale of the variables that are sampled.
    """
    sampler = Sampler(build_in_order(model.setup.posterior_likelihood, M))
    top = polish(sampler.density, sampler.mode)
    quantities = [quantity for quantity in sampler.built.graph.parameters() if quantity.role == "estimate"]
    values = sampler.record(sampler.in_values([quantity.value for quantity in quantities])).at(top.x)
    rows = pd.Series(np.concatenate(values), [row for quantity in quantities for row in quantity.rows])
    return rows, top.value - np.linalg.slogdet(information(sampler.density, top.x))[1] / 2
