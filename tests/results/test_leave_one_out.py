"""Leave-one-out agrees with exact refits and sees the whole likelihood."""

import numpy as np
import pytest
import simulators
from common import SHORT
from pytest import approx
from simulators import sheet

import bayescr as bcr


def test_loo_agrees_with_exact_refits():
    histories, grid = ["111"] * 5 + ["110"] * 6 + ["101"] * 3 + ["100"] * 9, np.linspace(0.001, 0.999, 500)
    phi, p = np.meshgrid(grid, grid)
    chance = {"111": (phi * p) ** 2, "110": phi * p * (1 - phi * p), "101": phi**2 * p * (1 - p)}
    chance["100"] = 1 - sum(chance.values())
    joint = np.prod([chance[h] for h in histories], axis=0)
    exact = sum(np.log(joint.sum() / (joint / chance[h]).sum()) for h in histories)
    assert bcr.compare({"a": bcr.CJS(bcr.read(histories)).fit(seed=1)})["elpd_loo"].iloc[0] == pytest.approx(
        exact, abs=0.1
    )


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
    terms = fit.estimates.twin.record([fit.estimates.twin.graph.pointwise]).at(fit.estimates.mle.x)[0]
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
