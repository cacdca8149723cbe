"""Splines, polynomials, classes and offsets, each against another way to state the same model."""

import numpy as np
import pandas as pd
import pytest
from common import SHORT, said
from pytest import approx
from scipy.spatial.distance import cdist
from scipy.special import expit
from simulators import released, sheet

import bayescr as bcr


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(10, 30, (2, 400)).round(1)
    return sheet(released(rng, 400, 6, 0.7, 0.6), x=x, site=rng.integers(1, 9, 400)).assign(y=y)


def fitted(table, phi, **options):
    return bcr.CJS(bcr.read(table), phi, **options).fit("mle")


@pytest.mark.parametrize(
    ("new", "old"),
    [
        ("poly(x, 2)", "x + I(x**2)"),
        ("bs(x, df=3)", "x + I(x**2) + I(x**3)"),
        ("bs(x, knots=[20])", "x + I(x**2) + I(x**3) + I(max(x - 20, 0)**3)"),
        ("bs(x, knots=[15], degree=1)", "x + max(x, 15)"),
        ("cr(x, df=1)", "x"),
        ("cr(trend, knots=[1])", "trend + I(trend**3 / 4 - max(trend - 1, 0)**3 / 3)"),
        ("cr(trend, df=4)", "time"),
        ("s(trend, k=5)", "time"),
        ("cut(x, [0, 15, 25])", "I(x >= 15) + I(x >= 25)"),
        ("cut(age, [0, 1]) * poly(x, 1)", "I(age > 0) * x"),
        ("x + offset(x / 7)", "x"),
    ],
)
def test_a_new_form_equals_an_old_one(table, new, old):
    first, second = fitted(table, f"~ {new}"), fitted(table, f"~ {old}")
    assert first.loglik == approx(second.loglik, abs=1e-6) and first.n_params == second.n_params
    at = {"x": [12, 22]} if "x" in old.replace("max", "") else None
    ours, theirs = (fit.predict(at) if at else fit.summary() for fit in (first, second))
    assert ours[["mle", "se"]].to_numpy() == approx(theirs[["mle", "se"]].to_numpy(), rel=1e-3)


def test_a_thin_plate_spline_spans_woods_basis(table):
    points, which = np.unique(table[["x", "y"]], axis=0, return_inverse=True)
    points = (points - points.mean(0)) / points.std(0, ddof=1)
    r = cdist(points, points)
    sizes, U = np.linalg.eigh(r**2 * np.log(r + np.eye(len(r))))
    leading = np.argsort(-np.abs(sizes))[:6]
    unconstrained = np.linalg.svd(np.c_[np.ones(len(r)), points].T @ U[:, leading]).Vh[3:].T
    by_hand = pd.DataFrame(((U * sizes)[:, leading] @ unconstrained)[which.ravel()], columns=["a", "b1", "c1"])
    expected = fitted(table.join(by_hand), "~ x + y + a + b1 + c1").loglik
    assert fitted(table, "~ s(x, y, k=6)").loglik == approx(expected, abs=1e-6)
    assert fitted(table.assign(x=1e6 + 1000 * table["x"]), "~ s(x, y, k=6)").loglik == approx(expected, abs=1e-6)


@pytest.mark.parametrize("term", ["bs(x, df=5)", "cr(x, df=3)", "poly(x, 3)", "s(x, k=4)", "s(x, y, k=5)"])
def test_predictions_and_saved_fits_reuse_the_basis(table, term, tmp_path):
    fit = fitted(table, f"~ {term}")
    many = fit.predict({"x": [11, 19, 28, 35]})
    assert fit.predict({"x": [19]})["mle"].item() == approx(many["mle"].iloc[1])
    assert fit.predict({"x": [table["x"].mean()]})["mle"].item() == approx(fit.summary().loc["phi", "mle"])
    assert "outside" in many["note"].iloc[3]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bcr.load(tmp_path / "fit.nc").predict({"x": [11, 19, 28, 35]}), many)


def test_an_offset_has_the_coefficient_1_and_leaves_the_priors_where_they_were(table):
    data, effort = bcr.read(table), np.array([100, 300, 200, 150, 400.0])
    options = {"p": "~ offset(log(effort))", "links": {"p": "cloglog"}, "time_covariates": {"effort": effort}}
    fit = bcr.CJS(data, **options).fit(**SHORT)
    p, intercept = fit.summary().filter(like="p[", axis=0), fit.coefficients().loc["p:Intercept"]
    assert p["mle"].to_numpy() == approx(1 - np.exp(-effort * np.exp(intercept["mle"])))
    assert intercept["mean"] == approx(intercept["mle"], abs=0.4 * intercept["se"])
    for key, value in {"p[3]": 0.5, "p:Intercept": -5.5}.items():
        model = bcr.CJS(data, priors={key: bcr.between(value - 0.001, value + 0.001)}, **options)
        assert model.fit("bayes", **SHORT).draws(key).mean() == approx(value, abs=0.001)


def test_a_number_with_only_a_random_effect_is_a_factor(table):
    as_text = fitted(table.assign(site="site " + table["site"].astype(str)), "~ (1 | site)")
    assert fitted(table, "~ (1 | site)").loglik == approx(as_text.loglik, abs=1e-5)


def test_a_prior_on_one_age_is_on_its_class_and_an_empty_class_is_named(table):
    model = bcr.CJS(bcr.read(table), "~ cut(age, [0, 1, 9])", priors={"phi[age=1]": bcr.between(0.299, 0.301)})
    fit = model.fit("bayes", **SHORT)
    assert fit.draws("phi[age=3]").mean() == approx(0.3, abs=0.002) and "class 9+" in said(fit)


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        ("cut(age, [1, 3])", "covers the value 0"),
        ("cut(age, [3, 1])", "rising numbers"),
        ("bs(trend, df=5)", "more than the 5 distinct values"),
        ("s(trend, k=6)", "more than the 5 distinct values"),
        ("bs(x, knots=[40])", "inside the range"),
        ("bs(x, df=2)", "3 or more"),
        ("cr(x)", "needs df="),
        ("poly(x, 2, raw=True)", "does not take raw="),
        ("poly(x, 101)", "past the limit"),
        ("log(bs(x, df=4))", "not allowed"),
        ("offset(x):y", "interaction"),
        ("y - offset(x)", "subtracted"),
        ("offset(log(trend))", "not a finite number where trend = 0"),
        ("(1 | x)", "whole numbers"),
        ("true_age", "initial_age="),
    ],
)
def test_mistakes(table, phi, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.CJS(bcr.read(table), f"~ {phi}")


def test_an_age_names_its_class_and_can_be_asked_for_between_those_of_the_study(table):
    rows = fitted(table, "~ cut(age, [0, 1, 3])", fixed={"phi[age=1]": 0.5}).summary()["mle"]
    assert rows["phi[age=2]"] == 0.5 != rows["phi[age=3]"]
    fit = fitted(table, "~ I(age) + x")
    between = fit.predict({"age": [0.5, 9], "x": 20})
    intercept, by_age, by_x, _ = fit.coefficients()["mle"]
    assert between["mle"].to_numpy() == approx(expit(intercept + by_age * np.array([0.5, 9]) + 20 * by_x))
    assert between["note"].str.contains("range of age, 0 to 4").tolist() == [False, True]
