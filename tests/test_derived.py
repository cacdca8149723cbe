"""No derived number is impossible, or else the fit says that it is."""

import numpy as np
import pytest
import simulators
from pytest import approx
from simulators import sheet

import bayescr as bcr

SHORT = {"seed": 1, "draws": 200, "tune": 150, "chains": 2}


def known_alive(caught):
    """The animals caught on each occasion, or both before and after it."""
    return ((caught.cumsum(1) > 0) & (caught[:, ::-1].cumsum(1)[:, ::-1] > 0)).sum(0)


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


def test_popan_says_when_it_expects_fewer_animals_than_were_known_to_be_alive():
    y = simulators.entering(np.random.default_rng(2), 200, 5, 0.6, 0.9, [0.2, 0.05, 0.6, 0.05, 0.1])
    fit = bcr.POPAN(bcr.read(sheet(y)), growth="~ 1").fit(**SHORT)
    rows, known = [f"N_t[{t}]" for t in range(1, 6)], known_alive(y)
    assert all(fit.draws(row).min() >= least for row, least in zip(rows, known))
    below = (fit.summary().loc[rows, "mle"] < known).tolist()
    (warning,) = [warning for warning in fit.warnings if "known to be alive" in warning]
    assert any(below) and [row in warning for row in rows] == below


def test_no_limit_for_a_state_is_below_the_animals_caught_in_it():
    data = bcr.read(simulators.moving(np.random.default_rng(3), 25, 3, [0.85, 0.3], 0.8))
    summary = bcr.ClosedMultistate(data, "Mh").fit("mle").summary()
    for code, state in enumerate("AB", 1):
        rows = summary.loc[[f"N_t[{state}, {t}]" for t in (1, 2, 3)]]
        assert not np.any(rows["ci_lower"] < data.counts @ (data.y == code))
    assert summary.loc[["N_t[A, 2]", "N_t[B, 2]"], "mle"].sum() == approx(summary.loc["N", "mle"])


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
