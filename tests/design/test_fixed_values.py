"""A fixed value holds in both twins, and the search starts from values that respect it. The data are simulated."""

import numpy as np
import pytest
from pytest import approx
from simulators import cameras, closed, entering, sheet

import bayescr as bcr


@pytest.mark.parametrize("heterogeneity", ["beta", "binomial-beta", "logit-normal", "mixture"])
def test_a_night_fixed_at_zero_is_the_same_as_leaving_it_out(heterogeneity):
    rng = np.random.default_rng(50)
    y = closed(rng, 150, 7, rng.beta(2, 3, 150))
    shut = bcr.Closed(bcr.read(sheet(np.insert(y, 2, 0, axis=1))), heterogeneity=heterogeneity, fixed={"p[3]": 0})
    fits = [model.fit("mle") for model in (shut, bcr.Closed(bcr.read(sheet(y)), heterogeneity=heterogeneity))]
    assert fits[0].loglik == approx(fits[1].loglik, abs=0.01)
    assert fits[0].summary().loc["N", "mle"] == approx(fits[1].summary().loc["N", "mle"], rel=0.01)


def test_a_fixed_density_sets_the_posterior_of_n():
    data = cameras(np.random.default_rng(51), [5])
    N = bcr.SECR(data, D=40.0, buffer=80, spacing=20).fit(seed=1, draws=200, tune=150, chains=2).summary().loc["N"]
    assert N["mean"] == approx(N["mle"], rel=0.1)
    with pytest.raises(bcr.ModelError, match="D cannot be fixed"):
        bcr.SECR(data, D=40.0, buffer=80, spacing=20, likelihood="conditional")


def test_c_cannot_be_fixed_apart_from_a_p_that_it_is_a_multiple_of():
    data = bcr.read(sheet(closed(np.random.default_rng(52), 100, 5, 0.3, 0.6)))
    with pytest.raises(bcr.ModelError, match=r"fixed\['c'\]"):
        bcr.Closed(data, response="proportional", fixed={"c": 0.2})


def test_fixing_p_on_one_occasion_leaves_c_free():
    data = bcr.read(sheet(closed(np.random.default_rng(53), 200, 5, 0.3, 0.6)))
    table = bcr.Closed(data, p="~ time * b", fixed={"p[5]": 0.3}).fit("mle").summary()
    assert table.loc["p[5]", "note"] == "fixed" and table.loc["c[5]", "mle"] == approx(0.6, abs=0.1)


@pytest.mark.parametrize("family", [bcr.Pradel, bcr.POPAN])
def test_growth_can_be_fixed_at_a_steep_decline(family):
    entries = np.append(1, 0.15 * 0.45 ** np.arange(3))
    data = bcr.read(sheet(entering(np.random.default_rng(54), 2000, 4, 0.3, 0.7, entries / entries.sum())))
    phi = family(data, growth=0.45).fit(seed=1, draws=200, tune=200, chains=2).summary().loc["phi"]
    assert [phi["mle"], phi["mean"]] == approx([0.3, 0.3], abs=0.04)
    with pytest.raises(bcr.ModelError, match="growth is fixed below phi"):
        family(data, phi=0.6, growth=0.45)


def test_a_density_too_low_for_the_animals_seen_is_refused_where_it_fixes_their_number():
    with pytest.raises(bcr.ModelError, match="fixed D puts .* animals in the mask"):
        bcr.SECR(cameras(np.random.default_rng(3), [8]), D=0.5, likelihood="full")


def test_fixing_one_of_two_levels_brings_no_remark():
    assert bcr.Closed(bcr.datasets.load("deermice"), "Mb", fixed={"c": 0.5}).fit("mle").warnings == []
