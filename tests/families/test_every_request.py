"""In every family, what the user asks for changes the fit as it should, or is refused or remarked on by name."""

import inspect
from functools import cache

import numpy as np
import outside
import pytest
from cases import CASES
from sweep import changed, every_case, formula_arguments, formula_of, posterior_mode, study

import bayescr as bcr
from bayescr.design.space import Variable

# Another value for each argument that is not a formula. A new argument must be added here.
OTHER_VALUES = {
    "name": ["Mb", "Mt"],
    "heterogeneity": ["beta", "logit-normal"],
    "classes": [2, 3],
    "response": ["proportional", "additive"],
    "likelihood": ["conditional", "full"],
    "distribution": ["negative-binomial", "poisson"],
    "interactions": [["1:3"]],
    "points": [8],
    "emigration": ["random"],
    "young": [{"site": "east"}],
    "forbidden": [[("A", "B")]],
    "detection": ["exponential", "hazard-halfnormal"],
    "movement": ["normal", "static"],
    "buffer": [50],
    "spacing": [25],
    "move_covariates": [{"distance": [[0, 1], [2, 0]]}],
    "session_covariates": [{"rain": [1.0, 2, 4, 3]}],
    "unobservable": [["away", "far away"]],
    "dwell": [{"B": "negative-binomial"}],
    "permanent": ["site"],
    "pair": ["site"],
    "each_row": ["interval"],
    "waves": [1],
    "states": [["A", "B"]],
    "transitions": [[["*", "psi", 0], ["psi", "*", 0], [0, 0, 1]]],
    "events": [[["*", "p", "q", "u"], ["*", 0, "p", "u"], [1, 0, 0, 0]]],
    "initial": [[0.5, 0.5, 0]],
    "formulas": [{"p": "~ site"}],
    "codes": [["B", "A", "?"]],
    "per_unit_time": [[]],
    "time_covariates": [{"rain": [1.0, 2, 4]}],
}
TESTED_BY_ROW = ("data", "priors", "fixed", "links", "same")  # the last two in test_every_feature.py


def signature(model):
    """What the likelihood is, in numbers: its size, and its value and slopes away from any symmetry."""
    twin = model.setup.twin()
    x = twin.starts()[0] + 0.2 * np.sin(1 + np.arange(twin.size))
    value, gradient = twin.record([twin.objective], total=True)(x)
    return twin.size, value, gradient[: twin.likelihood.n_fixed]


def remarks(model):
    return " ".join(model.setup.notes)


def test_every_family_has_a_case():
    exported = [getattr(bcr, name) for name in bcr.__all__]
    families = {x for x in exported if inspect.isclass(x) and hasattr(x, "with_data")}
    families -= {bcr.Joint, bcr.IPM}  # these are made of the others, and their own tests sweep those
    assert families | {outside.Transients} == {type(case(1)[0]) for case in CASES.values()}


@pytest.mark.parametrize("name", every_case(turn=4))
def test_each_argument_changes_the_fit_or_is_named(name):
    model = study(name)
    size, value, _ = signature(model)
    for argument, parameter in inspect.signature(type(model)).parameters.items():
        if argument in TESTED_BY_ROW:
            continue
        is_formula = argument not in OTHER_VALUES and "float" in str(parameter.annotation)
        candidates = ["~ x" if argument == "D" else "~ site"] if is_formula else OTHER_VALUES[argument]
        in_force = [model.arguments[argument], *([model.setup.kind] if argument == "likelihood" else [])]
        in_force += [model.setup.spec.classes] if argument == "classes" else []
        in_force += ["Mb"] if argument == "name" and "b" in model.setup.spec.words else []
        other_value = next(x for x in candidates if x not in in_force)
        try:
            other = changed(model, **{argument: other_value})
        except bcr.ModelError:
            continue
        other_size, other_loglik, _ = signature(other)
        differs = other_size != size or abs(other_loglik - value) > 1e-9
        assert differs or f"{argument}=" in remarks(other), f"{argument}={other_value!r} is ignored"


@pytest.mark.parametrize("name", every_case(turn=2))
def test_each_formula_word_changes_the_fit_or_is_named(name):
    model, tried = study(name), 0
    for argument, owner in formula_arguments(model).items():
        formula = formula_of(model, argument)
        plain = changed(model, **{argument: formula})
        words = model.setup.likelihood.parameters[owner].space.words
        known = [word for word in words if isinstance(words[word], Variable) and " " not in word]
        in_force = {"individual", *plain.setup.likelihood.parameters[owner].words}
        in_force |= {"b"} if model.arguments.get("response") == "proportional" else set()
        for word in sorted({*known, "site"} - in_force):
            try:
                other = changed(model, **{argument: f"{formula} + {word}"})
            except bcr.ModelError as error:
                assert word in str(error)
                continue
            likelihood, tried = other.setup.likelihood, tried + 1
            parameter = likelihood.parameters[owner]
            grew = parameter.size != plain.setup.likelihood.parameters[owner].size
            assert grew or word in remarks(other) or word in parameter.space.shown, f"{word} in {argument} is ignored"
            slopes = signature(other)[2][likelihood.at[owner]]
            assert np.all(slopes != 0) or word in ("time", "age", "cohort"), f"{word} in {argument} has no effect"
    assert tried


@cache
def fitted(name):
    fit = study(name).fit("mle")
    table, owners = fit.summary(), study(name).setup.likelihood.owners
    rows = table[[row.split("[")[0] in owners for row in table.index]]
    return fit.loglik, rows[rows["se"].notna()]


def some_rows(name):
    """The first and last row of each quantity."""
    rows = fitted(name)[1]
    by_name = rows.groupby(rows.index.str.replace(r"\[.*", "", regex=True))
    return rows.loc[sorted({*by_name.head(1).index, *by_name.tail(1).index})]


@pytest.mark.parametrize("name", every_case(turn=3))
def test_a_tight_prior_on_a_row_moves_that_row_to_it(name):
    for row, (mle, lower) in some_rows(name)[["mle", "ci_lower"]].iterrows():
        target, width = (mle + 2 * lower) / 3, (mle - lower) / 200
        try:
            model = changed(study(name), priors={row: bcr.between(target - width, target + width)})
        except bcr.ModelError as error:
            assert row in str(error)
            continue
        assert posterior_mode(model)[0][row] == pytest.approx(target, abs=3 * width), row


@pytest.mark.parametrize("name", every_case(turn=5))
def test_fixing_a_row_at_its_mle_keeps_the_maximum_and_elsewhere_lowers_it(name):
    loglik = fitted(name)[0]
    for row, (mle, lower) in some_rows(name)[["mle", "ci_lower"]].iterrows():
        try:
            at_mle, elsewhere = (changed(study(name), fixed={row: value}).fit("mle") for value in (mle, lower))
        except bcr.ModelError as error:
            assert row in str(error)
            continue
        assert elsewhere.summary().loc[row, ["mle", "note"]].tolist() == [pytest.approx(lower), "fixed"]
        if not any("fixed" in warning for warning in at_mle.warnings):
            assert at_mle.loglik == pytest.approx(loglik, abs=1e-3), row
            assert elsewhere.loglik < loglik, row
