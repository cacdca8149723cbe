"""A formula means what it says, or is remarked on or refused."""

import common
import numpy as np
import pytest
from common import said
from pytest import approx
from simulators import QUICK, closed, released, sheet

import bayescr as bcr

birds = common.birds  # a fixture


@pytest.mark.parametrize("classes", [3, 8])
def test_a_number_used_as_a_factor_is_the_same_as_text(classes):
    rng = np.random.default_rng(40)
    size = rng.integers(classes, size=300)
    y = closed(rng, 300, 5, np.resize([0.45, 0.25, 0.35], classes)[size])
    data = bcr.read(sheet(y, size=size + 1.0, grade=np.array([*"stuvwxyz"])[size]))
    number, text = (bcr.Closed(data, p=p).fit(**QUICK).summary() for p in ("~ C(size)", "~ grade"))
    assert number["mle"].dropna().tolist() == approx(text["mle"].dropna().tolist(), rel=1e-5)
    assert number.loc["N", "mean"] == approx(text.loc["N", "mean"], rel=0.01)


def test_a_factor_made_of_numbers_has_nothing_between_its_levels():
    data = bcr.read(sheet(released(np.random.default_rng(41), 90, 4, 0.8, 0.7), size=np.arange(90) // 30 * 1.0))
    with pytest.raises(bcr.ModelError, match="no level 1.5"):
        bcr.CJS(data, phi="~ C(size)").fit("mle").predict({"size": [1.5]})


def test_a_column_that_has_the_name_of_a_word_is_reported():
    rng = np.random.default_rng(46)
    table = sheet(closed(rng, 100, 5, 0.3, 0.6))
    plain = bcr.Closed(bcr.read(table), "Mtb").fit("mle")
    columns = {name: rng.integers(0, 4, len(table)) * 1.0 for name in ("age", "b", "time")}
    data = bcr.read(table.assign(**columns))
    named = bcr.Closed(data, "Mtb").fit("mle")
    assert named.loglik == approx(plain.loglik) and "'b'" in said(named) and "'time'" in said(named)
    assert "'age' is taken as a column of the data" in said(bcr.CJS(data, phi="~ I(age > 0)").fit("mle"))


def test_a_covariate_aliased_with_time_has_no_standard_error():
    data = bcr.read(sheet(released(np.random.default_rng(47), 300, 5, [0.8, 0.6, 0.7, 0.5], 0.7)))
    fit = bcr.CJS(data, phi="~ rain + time", time_covariates={"rain": [310, 280, 450, 390]}).fit("mle")
    rain = fit.coefficients().loc["phi:rain"]
    assert np.isnan(rain["se"]) and "aliased with time" in rain["note"] and "aliased" in said(fit)
    by_time = bcr.CJS(data, phi="~ time").fit("mle").summary()
    assert fit.summary()["se"].tolist() == approx(by_time["se"].tolist(), rel=1e-3)


@pytest.mark.parametrize(("formula", "said"), [("~ mass + mass**2", True), ("~ mass + I(mass**2)", False)])
def test_a_square_that_is_no_square_is_remarked_on(birds, formula, said):
    assert ("write I(mass**2)" in repr(bcr.CJS(birds, formula))) == said
