"""Values are matched to rows by their labels, in whatever order those are. The data are simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from saved.kinds import birds, mice, voles

import bayescr as bcr
from bayescr.design.priors import PLAIN

COORDS = {"sex": ["m", "f"], "year": [2001, 2002, 2003, 2004], "time": [4, 3, 2, 1], "other": ["boys", "girls"]}
BY_SEX_AND_TIME = np.array([[0.5, 0.9, 0.6, 0.7], [0.8, 0.3, 0.4, 0.95]])  # f, then m


def log_density(model, name, value, **others):
    with pm.Model(coords=COORDS) as own:
        variable = model.observe("study", **{name: value() if callable(value) else value}, **others)
    return own.compile_fn(own.logp(variable), inputs=[], mode=PLAIN)({})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value",
    [
        lambda: pm.Data("x", [0.4, 0.9], dims="sex"),
        lambda: pm.Deterministic("x", pt.as_tensor(np.array([0.4, 0.9])), dims="sex"),
        lambda: 0.1 + pm.Data("scale", 0.1) * pm.Data("x", [3, 8], dims="sex"),
        pd.Series({"m": 0.4, "f": 0.9}),
        xr.DataArray([0.4, 0.9], {"sex": ["m", "f"]}),
    ],
)
def test_one_factor(value):
    model = bcr.CJS(birds(), "~ sex")
    assert log_density(model, "phi", value, p=0.5) == pytest.approx(log_density(model, "phi", [0.9, 0.4], p=0.5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value",
    [
        lambda: pm.Data("x", BY_SEX_AND_TIME[::-1], dims=("sex", "year")),
        lambda: pm.Data("x", BY_SEX_AND_TIME[::-1].T, dims=("year", "sex")),
        lambda: pm.Data("x", BY_SEX_AND_TIME[::-1, ::-1].T, dims=("time", "sex")),
        lambda: pm.Data("x", [1.0, 1.0], dims="sex")[:, None] * BY_SEX_AND_TIME[::-1],
        pd.DataFrame(BY_SEX_AND_TIME[::-1].T, columns=["m", "f"]),
    ],
)
def test_two_factors(value):
    model = bcr.CJS(birds(), "~ sex * time")
    assert log_density(model, "phi", value, p=0.5) == pytest.approx(log_density(model, "phi", BY_SEX_AND_TIME, p=0.5))


def test_the_sizes_of_groups():
    model = bcr.Closed(mice(groups="sex"))
    labelled = log_density(model, "N", lambda: pm.Data("N", [200, 60], dims="sex"), p=0.3)
    assert labelled == pytest.approx(log_density(model, "N", [60, 200], p=0.3))


def test_labels_that_cannot_be_used_are_pointed_out():
    model = bcr.CJS(birds(), "~ sex")
    with pytest.warns(UserWarning, match="labelled boys, girls"):
        log_density(model, "phi", lambda: pm.Data("x", [0.4, 0.9], dims="other"), p=0.5)
    with pytest.warns(UserWarning, match="made from x, whose order is m, f"):
        log_density(model, "phi", lambda: pt.cumsum(pm.Data("x", [0.4, 0.5], dims="sex")), p=0.5)
    with pytest.raises(bcr.ModelError, match="labelled a, b"):
        log_density(model, "phi", pd.Series({"a": 0.4, "b": 0.9}), p=0.5)


def test_nested_models_may_use_one_name():
    with pm.Model() as whole:
        for name, data in (("a", birds()), ("b", voles(intervals=[1, 1, 1, 1]))):
            with pm.Model(name):
                bcr.CJS(data, "~ time" if name == "a" else "~ sex").observe("y")
    assert {"a::y", "b::y", "a::y.phi", "b::y.phi"} <= set(whole.named_vars)


def test_new_animals_at_impossible_and_at_extreme_values():
    with pm.Model():
        impossible = bcr.Pradel(voles()).observe("a", phi=0.9, growth=0.5, p=0.5)
        unseen = bcr.Pradel(voles().take(slice(3))).observe("b", phi=0.5, growth=1, p=1e-12)
    with pytest.raises(bcr.ModelError, match="impossible"):
        pm.draw(impossible, mode=PLAIN)
    with pytest.warns(UserWarning, match="rows of 0"):
        assert not pm.draw(unseen, mode=PLAIN).any()
