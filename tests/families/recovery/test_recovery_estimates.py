"""Recovery fits remark on impossible rates, and allow for years with no search."""

import numpy as np
import pytest
import simulators
from common import SHORT, SHORTEST, assert_same, rng, zeros
from pytest import approx
from simulators import sheet, unsampled

import bayescr as bcr


def test_survival_and_recovery_that_add_up_to_more_than_one_are_remarked_on():
    data = bcr.read(sheet(simulators.ringed(np.random.default_rng(3), 200, 4, 0.6, 0.9)))
    fit = bcr.Recovery(data, "~ time", "~ time").fit(**SHORT)
    twin, posterior = (warning for warning in fit.warnings if "phi + f" in warning)
    mle = fit.summary()["mle"]
    assert [f"year {t}" in twin for t in (1, 2, 3)] == [mle[f"phi[{t}]"] + mle[f"f[{t}]"] > 1 for t in (1, 2, 3)]
    over = np.any([fit.draws(f"phi[{t}]") + fit.draws(f"f[{t}]") > 1 for t in (1, 2, 3)], axis=0)
    assert f"{100 * over.mean():.3g}% of the posterior" in posterior


def test_ordinary_recoveries_get_no_such_remark():
    data = bcr.read(sheet(simulators.ringed(np.random.default_rng(3), 1000, 4, 0.6, 0.3)))
    assert not any("phi + f" in warning for warning in bcr.Recovery(data).fit(**SHORT).warnings)


def rings():
    return sheet(simulators.ringed(rng(), 1000, 5, 0.6, 0.4))


@pytest.mark.parametrize("form", ["f", "r"])
def test_a_year_with_no_search_for_rings_has_no_recoveries(form):
    table = unsampled(rings(), [3])
    dotted = bcr.Recovery(bcr.read(table), **{form: "~ 1"}).fit(**SHORTEST)
    fixed = bcr.Recovery(bcr.read(zeros(table)), **{form: "~ 1"}, fixed={f"{form}[2]": 0}).fit("mle")
    assert dotted.loglik == approx(fixed.loglik)
    phi = dotted.summary().loc["phi"]
    assert phi["mle"] == approx(fixed.summary().loc["phi", "mle"]) and abs(phi["mean"] - phi["mle"]) < phi["se"] / 2
    again = dotted.simulate(1)
    assert np.all(again.y[:, 3] == -1) and again.caught[:, 5].any()
    assert dotted.goodness_of_fit(9, jobs=1).table.loc["all others", "expected"] < 5


def test_dots_after_a_recovery_only_mean_that_the_bird_was_dead():
    table = rings()
    dead = table["ch"].str[1] == "1"
    fits = [bcr.Recovery(bcr.read(t)).fit("mle") for t in (table, unsampled(table, range(2, 10), dead))]
    assert_same(*fits, ["phi", "f"])
    assert not np.any(fits[1].simulate(1).y == -1)
