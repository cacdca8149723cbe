"""A robust design counts the animals known to be present, in any unit of time."""

import numpy as np
import pytest
import simulators
from common import SHORT, known_alive
from pytest import approx
from simulators import robust, sheet

import bayescr as bcr


def long_lived(seed):
    y, gaps = simulators.robust(np.random.default_rng(seed), 60, 8, 2, 0.97, 0.25)
    return bcr.read(sheet(y), intervals=gaps), y.reshape(60, 8, 2).any(2)


@pytest.mark.parametrize("options", [{}, {"emigration": "markovian", "leave": 0, "stay_away": 0.5}])
def test_a_robust_design_counts_the_animals_known_to_be_present(options):
    data, caught = long_lived(21)
    fit, rows = bcr.RobustDesign(data, **options).fit(**SHORT), [f"N_t[{k}]" for k in range(1, 9)]
    summary, known = fit.summary().loc[rows], known_alive(caught)
    assert all(fit.draws(row).min() >= least for row, least in zip(rows, known))
    assert np.all(summary["ci_lower"] >= known) and np.all(summary["sd"] > 1)
    by_catch = caught.sum(0) / (1 - (1 - fit.summary().loc["p", "mle"]) ** 2)
    assert summary["mle"].tolist() == approx(np.maximum(by_catch, known).tolist())


def test_a_catch_that_stands_for_too_few_animals_is_raised_and_remarked_on():
    table = {"ch": ["110011", "111111", "100110", "011001"], "freq": [12, 10, 4, 4]}
    fit = bcr.RobustDesign(bcr.read(table, intervals=[0, 1, 0, 1, 0])).fit("mle")
    assert fit.summary().loc["N_t[2]", "mle"] == 30
    assert any("N_t[2]" in warning and "known to be alive" in warning for warning in fit.warnings)


def test_an_animal_that_may_be_away_is_not_counted_as_present():
    table = {"ch": ["110011", "111111", "100110", "011001"], "freq": [12, 10, 4, 4]}
    fit = bcr.RobustDesign(bcr.read(table, intervals=[0, 1, 0, 1, 0]), emigration="random").fit(**SHORT)
    assert fit.summary().loc["N_t[2]", ["mean", "mle"]].max() < 21


@pytest.mark.parametrize("unit", [365, 365 * 86400, 1 / 20])
def test_a_robust_design_is_the_same_in_any_unit_of_time(unit):
    y, gaps = robust(np.random.default_rng(55), 150, 5, 3, 0.8, 0.4)
    years, other = (bcr.RobustDesign(bcr.read(sheet(y), intervals=gaps * u)).fit("mle") for u in (1, unit))
    assert other.loglik == approx(years.loglik, abs=1e-4) and other.warnings == years.warnings
    columns = ["mle", "se"]
    (phi, se), expected = other.summary().loc["phi", columns], years.summary().loc["phi", columns]
    assert [phi**unit, se * unit * phi ** (unit - 1)] == approx(expected.tolist(), rel=1e-3)
