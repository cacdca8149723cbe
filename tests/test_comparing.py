"""Comparing, averaging and simulating find a row by what it means, and leave-one-out sees the whole likelihood."""

import numpy as np
import pytest
import simulators
from cases import plan
from pytest import approx
from simulators import sheet

import bayescr as bcr

SHORT = {"seed": 1, "draws": 200, "tune": 150, "chains": 2}


@pytest.fixture(scope="module")
def densities():
    data = simulators.cameras(np.random.default_rng(1), [1.5, 15])
    return {D: bcr.SECR(data, D=D, buffer=80, spacing=20).fit(**SHORT) for D in ("~ session", "~ 1")}


def test_leave_one_out_prefers_the_density_that_predicts_the_catches(densities):
    table = bcr.compare(densities)
    assert table.loc["~ session", "loo_weight"] > 0.95
    gain = table.loc["~ session", "elpd_loo"] - table.loc["~ 1", "elpd_loo"]
    assert gain == approx(table.loc["~ 1", "delta"] / 2, abs=1.5) and gain > 3 * table.loc["~ 1", "se_difference"]
    own = densities["~ session"].summary().loc["D[s1]", "mean"]
    assert table.average().loc["D[s1]", "mean"] == approx(own, rel=0.15)


def test_the_animals_terms_add_up_to_the_poisson_likelihood(densities):
    fit = densities["~ session"]
    terms = fit._twin.record([fit._twin.graph.pointwise]).at(fit._mle.x)[0]
    assert terms @ fit.model.data.counts == approx(fit.loglik)


def test_leave_one_out_does_not_rank_priors_on_n():
    data = bcr.read(sheet(simulators.closed(np.random.default_rng(2), 60, 4, 0.3)))
    fits = {
        "flat": bcr.Closed(data).fit("bayes", **SHORT),
        "large": bcr.Closed(data, "M0", priors={"N": bcr.between(90, 130)}).fit("bayes", **SHORT),
    }
    table = bcr.compare(fits)
    assert "loo_weight" not in table and "number of animals" in table.notes[0] and "priors['N']" in table.notes[0]
    with pytest.raises(bcr.ModelError, match="no weights"):
        table.average()
    table = bcr.compare(fits | {"flat": bcr.Closed(data, "Mb").fit("bayes", **SHORT)})
    assert table["loo_weight"].sum() == approx(1) and "priors['N']" in table.notes[0]


def test_leave_one_out_pairs_the_animals_however_the_file_lists_them():
    table = sheet(simulators.released(np.random.default_rng(3), 90, 4, [0.9, 0.5, 0.7], 0.7))
    timed = bcr.CJS(bcr.read(table), "~ time").fit("bayes", **SHORT)
    copies = [table, table[::-1].reset_index(drop=True), table.value_counts().reset_index(name="freq")]
    found = [
        bcr.compare({"time": timed, "constant": bcr.CJS(bcr.read(copy)).fit("bayes", **SHORT)}).sort_index()
        for copy in copies
    ]
    assert found[1].to_numpy() == approx(found[0].to_numpy()) and found[2].to_numpy() == approx(found[0].to_numpy())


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


def test_simulate_reads_labels_as_factors_and_levels():
    model = bcr.CJS(plan(4, releases=10, groups={"site": ["1", "2"]}), "~ site * time")
    simulator, values = model._simulator, {"phi[1, 2]": 0.2, "phi[time=2]": 0.5, "phi": 0.8, "p": 0.6}
    truth = simulator.truth(*simulator.solve(values, np.random.default_rng(0)))
    assert [truth[f"phi[{label}]"] for label in ("1, 2", "2, 2", "2, 1")] == approx([0.2, 0.5, 0.8])
    with pytest.raises(bcr.ModelError, match=r"ambiguous.*phi\[site=2\], phi\[time=2\]"):
        model.simulate({"phi": 0.8, "phi[2]": 0.5, "p": 0.6})


@pytest.mark.parametrize("level", [None, 0.95])
def test_a_study_does_not_score_an_occasion_against_the_site_of_the_same_name(level):
    design = plan(4, releases=20, groups={"site": ["1", "2"]})
    models = {"site": bcr.CJS(design, "~ site"), "time": bcr.CJS(design, "~ time")}
    study = bcr.study(
        models["site"], {"phi": [0.9, 0.5], "p": 0.6}, 2, models=models, method="mle", level=level, jobs=1
    )
    assert list(study.table.loc["time", "mle"].index) == ["p"]
    assert list(study.table.loc["site", "mle"].index) == ["phi[1]", "phi[2]", "p"]


def test_sigma_is_not_averaged_across_detection_functions():
    data = simulators.cameras(np.random.default_rng(3), [8])
    fits = [bcr.SECR(data, shape, buffer=100, spacing=20).fit("mle") for shape in ("halfnormal", "exponential")]
    table = bcr.compare(fits).average()
    assert np.isnan(table.loc["sigma", "mle"]) and np.isfinite(table.loc["D", "mle"])
