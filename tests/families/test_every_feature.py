"""Links, curves, offsets, classes, shared rows and varying covariates, in every family."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sweep import changed, every_case, formula_arguments, study

import bayescr as bcr
from bayescr.analysis import load_data, read_model_file, run
from bayescr.encounters.varying import Varying

EVERY_FAMILY = [case for case in every_case() if not case.marks]


def subject(model):
    """The first of its formulas, apart from density: the argument, and the parameter."""
    return next((argument, owner) for argument, owner in formula_arguments(model).items() if argument != "D")


def with_formula(model, formula, data=None, **more):
    argument, _ = subject(model)
    unnamed = {"name": None} if "name" in model.arguments else {}  # a name would add terms of its own
    return changed(model, data, **{argument: formula}, **unnamed, **more)


def some_links(model):
    _, owner = subject(model)
    is_probability = model.setup.likelihood.parameters[owner].space.link.name == "logit"
    return [{owner: link} for link in (["probit", "sin", "identity"] if is_probability else ["identity"])]


def assert_alike(first, second):
    first, second = first.fit("mle"), second.fit("mle")
    assert first.loglik == approx(second.loglik, abs=1e-5) and first.n_params == second.n_params
    ours, theirs = first.summary(), second.summary()
    rows = ours.index.intersection(theirs.index)
    assert len(rows) and ours.loc[rows, ["mle", "se"]].to_numpy() == approx(
        theirs.loc[rows, ["mle", "se"]].to_numpy(), rel=2e-3, abs=1e-6, nan_ok=True
    )


@pytest.mark.parametrize("name", every_case(turn=2))
def test_each_new_form_equals_an_old_one(name):
    model = study(name)
    _, owner = subject(model)
    by_site = with_formula(model, "~ site")
    if by_site.setup.likelihood.parameters[owner].saturated and not by_site.setup.likelihood.random:
        assert_alike(with_formula(model, "~ site", links=some_links(model)[0]), by_site)
    assert_alike(with_formula(model, "~ site + offset(0.3 * (site == 'east'))"), by_site)
    assert_alike(with_formula(model, "~ bs(size, degree=1)"), with_formula(model, "~ size"))
    tied = with_formula(model, "~ site", same=[[f"{owner}[east]", f"{owner}[west]"]])
    assert_alike(tied, with_formula(model, "~ 1 + I(0 * (site == 'east'))"))


@pytest.mark.parametrize("name", every_case(turn=1))
def test_a_varying_covariate_that_all_share_is_a_time_covariate(name):
    model = study(name)
    if "time_covariates" not in model.arguments or not isinstance(model.data, bcr.Histories):
        return pytest.skip("it has no formula over the occasions of histories")
    n_values = int(np.sum(model.data.intervals > 0)) + 1 if not model.data.intervals.all() else model.data.n_occasions
    rain = np.sin(np.arange(n_values))
    data = replace(model.data, varying={"rain": Varying(np.tile(rain, (len(model.data.counts), 1)))})
    return assert_alike(
        with_formula(model, "~ rain", data), with_formula(model, "~ rain", time_covariates={"rain": rain})
    )


def features(model):
    """Sets of options that, between them, have every feature."""
    argument, owner = subject(model)
    same = [[f"{owner}[east]", f"{owner}[west]"]]
    return {
        "link, class, offset": {
            argument: "~ mixture + offset(0.1 * (site == 'east'))",
            "classes": 2,
            "links": some_links(model)[0],
        },
        "curve, link with ends": {argument: "~ cr(size, df=2)", "links": some_links(model)[-1]},
        "classes of a number, shared rows": {argument: "~ site + cut(size, [0, 32])", "same": same},
        "random factor": {argument: "~ (1 | size)"},
    }


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def model_file(model, options, folder):
    """A file that fits the model, with these options, to its data as MARK or secr would have them."""
    if isinstance(model.data, bcr.Histories):
        model.data.to_frame().to_csv(folder / "data.csv", index=False)
        data = {
            "file": "data.csv",
            "intervals": model.data.intervals.tolist(),
            "live_dead": model.data.kind == "recoveries",
        }
    else:
        data = {"file": "captures.txt", "traps": "traps.txt", "detector": model.data.detector}
        data["exclusive"] = model.data.exclusive
        data["intervals"] = None if model.data.intervals is None else model.data.intervals.tolist()
        bcr.write_secr(model.data, folder / "captures.txt", folder / "traps.txt")
    own = {key: value for key, value in changed(model, **options).arguments.items() if value not in (None, ())}
    sections = {
        "format": 1,
        "data": {key: value for key, value in data.items() if value is not None},
        "model": {"family": type(model).__name__} | own,
        "fit": {"seed": 1, "draws": 60, "tune": 60, "chains": 1},
    }
    (folder / "model.toml").write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in sections.items()))
    return read_model_file(folder / "model.toml")


FEATURES = ["link, class, offset", "curve, link with ends", "classes of a number, shared rows", "random factor"]
IN_TURN = [
    pytest.param(case.values[0], feature, marks=case.marks if (row - column) % len(FEATURES) == 0 else pytest.mark.slow)
    for row, case in enumerate(
        case for case in every_case(turn=3) if case.values in [own.values for own in EVERY_FAMILY]
    )
    for column, feature in enumerate(FEATURES)
]


@pytest.mark.parametrize(("name", "feature"), IN_TURN)
def test_each_feature_runs_from_a_model_file_in_both_twins_and_is_saved(name, feature, tmp_path):
    model = study(name)
    options = features(model)[feature]
    analysis = model_file(model, options, tmp_path)
    fit = run(analysis, tmp_path, "model.toml")
    direct = changed(model, load_data(analysis["data"], tmp_path, "data"), **options)
    assert fit.model.arguments["links"] == direct.arguments["links"] and fit.n_params > 1
    _, owner = subject(model)
    rows = fit.summary().filter(regex=rf"^{owner}(\[|$)", axis=0)
    assert rows[["mean", "mle"]].notna().all(axis=None) and (rows[["lower", "mle"]] >= 0).all(axis=None)

    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    again = loaded.estimates.derive(lambda graph, unseen: graph.rows(owner))
    assert again[["mean", "mle"]].to_numpy() == approx(rows[["mean", "mle"]].to_numpy(), abs=1e-6)
    doubled = loaded.derive(x=lambda values: 2 * values[rows.index[0]])
    assert doubled[["mean", "mle"]].to_numpy()[0] == approx(2 * rows[["mean", "mle"]].to_numpy()[0])
    assert loaded.simulate(1).n_animals > 0 and "Priors" in repr(loaded.model)


@pytest.mark.parametrize("name", EVERY_FAMILY)
def test_a_candidate_set(name):
    model = study(name)
    argument, _ = subject(model)
    options = {key: value for key, value in model.arguments.items() if key != "likelihood"}
    choices = {argument: ["~ 1", "~ site"]}
    options |= {"formulas": choices} if "formulas" in options else choices
    table = bcr.fit_all(type(model), model.data, method="mle", **options)
    assert sorted(table.index) == [f"{argument} ~ 1", f"{argument} ~ site"] and np.ptp(table["n_params"]) >= 1
