"""Multistate fits reduce to one state, respect forbidden moves, and give numbers by state that add up."""

import numpy as np
import pytest
import simulators
from cases import simulated
from common import MICE, mle
from pytest import approx

import bayescr as bcr


def test_one_state_reduces_to_closed_and_cjs():
    for single, multi in (
        (bcr.Closed(MICE, "Mtb"), bcr.ClosedMultistate(MICE, "Mtb")),
        (bcr.CJS(MICE, p="~ time"), bcr.Multistate(MICE, p="~ time")),
    ):
        a, b = mle(single), mle(multi)
        assert (a.loglik, a.n_params, a.aicc) == pytest.approx((b.loglik, b.n_params, b.aicc), abs=1e-6)


def test_forbidden_transitions():
    data = bcr.read(["AAB0", "ABB0", "A0AB", "0BBB", "AA00", "B0B0"])
    fit = mle(bcr.Multistate(data, forbidden=[("B", "A")]))
    assert fit.summary().loc["transition[B, A]", ["mle", "note"]].tolist() == [0, "fixed"] and fit.n_params == 3
    with pytest.raises(bcr.ModelError, match="row .*impossible"):
        bcr.Multistate(data, forbidden=[("A", "B")])


def test_numbers_by_state_add_up_to_n_and_match_their_expectation():
    fit = simulated("ClosedMultistate").fit("bayes", seed=1)
    assert np.array_equal(fit.draws("N_t[A, 3]") + fit.draws("N_t[B, 3]"), fit.draws("N"))
    difference = fit.draws("N_t[A, 3]") - fit.draws("N_t_expected[A, 3]")
    assert abs(difference.mean()) < 4 * difference.std() / np.sqrt(len(difference))
    a, b = fit.draws("transition[A, B]"), fit.draws("transition[B, A]")
    assert fit.draws("stationary[A]") == pytest.approx(b / (a + b))


def test_no_limit_for_a_state_is_below_the_animals_caught_in_it():
    data = bcr.read(simulators.moving(np.random.default_rng(3), 25, 3, [0.85, 0.3], 0.8))
    summary = bcr.ClosedMultistate(data, "Mh").fit("mle").summary()
    for code, state in enumerate("AB", 1):
        rows = summary.loc[[f"N_t[{state}, {t}]" for t in (1, 2, 3)]]
        assert not np.any(rows["ci_lower"] < data.counts @ (data.y == code))
    assert summary.loc[["N_t[A, 2]", "N_t[B, 2]"], "mle"].sum() == approx(summary.loc["N", "mle"])
