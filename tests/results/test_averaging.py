"""Model averaging finds a row by what it means."""

import common
import numpy as np
import simulators
from pytest import approx
from simulators import sheet

import bayescr as bcr

data = common.data  # a fixture


def two_sites(labels):
    site = np.arange(240) % 2
    y = simulators.released(np.random.default_rng(4), 240, 4, np.where(site, 0.6, 0.8)[:, None] + [0.1, -0.1, 0], 0.7)
    return bcr.read(sheet(y, site=np.array(labels)[site]), groups="site")


def test_a_site_is_never_averaged_with_the_occasion_of_the_same_name():
    data = two_sites(["1", "2"])
    fits = {phi: bcr.CJS(data, phi).fit("mle") for phi in ("~ site", "~ time", "~ site + time")}
    assert list(bcr.compare({phi: fits[phi] for phi in ("~ site", "~ time")}).average().index) == ["p"]
    table = bcr.compare(fits)
    rows = {"~ site": "phi[1]", "~ time": "phi[2]", "~ site + time": "phi[1, 2]"}
    by_hand = sum(table.loc[phi, "weight"] * fits[phi].summary().loc[row, "mle"] for phi, row in rows.items())
    assert table.average().loc["phi[1, 2]", "mle"] == approx(by_hand, abs=1e-4)


def test_a_period_is_never_averaged_with_the_occasion_of_the_same_name():
    y, gaps = simulators.robust(np.random.default_rng(5), 80, 2, 3, 0.8, 0.5)
    data = bcr.read(sheet(y), intervals=gaps)
    fits = {p: bcr.RobustDesign(data, p=p).fit("mle") for p in ("~ session", "~ time")}
    assert list(bcr.compare(fits).average().index) == ["phi", "N_t[1]", "N_t[2]", "growth[1]"]


def test_the_residents_of_the_whole_population_do_not_stand_for_one_group():
    table = {"ch": ["1000", "0100", "0010", "0001"] * 2, "freq": [60, 30, 18, 14] * 2, "site": [*"aaaabbbb"]}
    data = bcr.read(table, groups="site")
    copies = {"apart": data, "together": data.pooled()}
    fits = {name: bcr.Residents(copy, likelihood="conditional").fit("mle") for name, copy in copies.items()}
    assert list(bcr.compare(fits).average().index) == ["N", "p", "resident_share"]


def test_sigma_is_not_averaged_across_detection_functions():
    data = simulators.cameras(np.random.default_rng(3), [8])
    fits = [bcr.SECR(data, shape, buffer=100, spacing=20).fit("mle") for shape in ("halfnormal", "exponential")]
    table = bcr.compare(fits).average()
    assert np.isnan(table.loc["sigma", "mle"]) and np.isfinite(table.loc["D", "mle"])


def test_rows_that_mean_different_things_are_not_averaged(data):
    kinds = {"classes": "mixture", "normal": "logit-normal", "none": None}
    fits = {name: bcr.Closed(data, heterogeneity=kind).fit("mle") for name, kind in kinds.items()}
    table = bcr.compare(fits).average()
    assert np.isnan(table.loc["p[class 1]", "mle"]) and "other meanings" in table.loc["p[class 1]", "note"]
    assert np.isfinite(table.loc["N", "mle"])
    del fits["normal"]
    assert np.isfinite(bcr.compare(fits).average().loc["p[class 1]", "mle"])
