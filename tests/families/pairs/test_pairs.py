"""Mates whose survival and capture are correlated. All data are simulated."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import every_history, probabilities, simulated
from common import GAPS, first
from numpy.testing import assert_allclose
from paths import assert_equal_fits, every_path, state_shares

import bayescr as bcr

PHI, P = np.array([0.8, 0.7]), np.array([0.5, 0.6])
VALUES = {"phi": PHI, "p": P, "phi_correlation": 0.35, "p_correlation": -0.3}


def joint(a, b, correlation):
    both = a * b + correlation * np.sqrt(a * (1 - a) * b * (1 - b))
    return {(1, 1): both, (1, 0): a - both, (0, 1): b - both, (0, 0): 1 - a - b + both}


def paths_of(female, male):
    marked = np.array([first(female), first(male)])

    def goes(t, path):
        return joint(*np.where(t >= marked, PHI ** GAPS[t], 1) * path[-1], 0.35)

    def shows(t, path):
        return joint(*np.where(t > marked, P, t == marked) * path[-1], -0.3)

    return every_path([(int(a), int(b)) for a, b in zip(female, male)], marked.min(), {(1, 1): 1}, goes, shows)


def couples(pairs):
    rows = [(ch, sex, f"nest {number}") for number, pair in enumerate(pairs) for ch, sex in zip(pair, "fm")]
    return bcr.read(pd.DataFrame(rows, columns=["ch", "sex", "nest"]), intervals=GAPS, groups="sex")


def test_every_pair_of_histories():
    pairs = list(itertools.product(every_history(4), repeat=2))
    ours, _ = probabilities(bcr.Pairs(couples(pairs), "nest", "~ sex", "~ sex"), VALUES)
    assert_allclose(ours, [sum(paths_of(*pair).values()) for pair in pairs], rtol=1e-7)
    assert_allclose(pd.Series(ours).groupby([f"{first(a)} {first(b)}" for a, b in pairs]).sum(), 1)


def test_an_animals_states_take_account_of_its_mate():
    fixed = {"phi[f]": 0.8, "phi[m]": 0.7, "p[f]": 0.5, "p[m]": 0.6}
    data = couples([("1000", "1101"), ("1000", "1000")])
    model = bcr.Pairs(data, "nest", "~ sex", "~ sex", phi_correlation=0.35, p_correlation=-0.3, fixed=fixed)
    alive = model.fit("mle").states()["alive"].unstack()
    for row, male in ((0, "1101"), (2, "1000")):
        shares = state_shares(paths_of("1000", male), 2)
        assert alive.loc[data.ids[row], "3"] == pytest.approx(shares[1, 1] + shares[1, 0])


def test_with_no_correlation_it_is_cjs_whoever_is_paired():
    rng = np.random.default_rng(0)
    data = simulated("CJS", 6).data
    n = len(data.y)
    nest = np.where(rng.random(n) < 0.2, np.nan, rng.permutation(n) // 2)
    y = np.where((data.y == 0) & (rng.random(data.y.shape) < 0.05), -1, data.y)
    covariates = pd.DataFrame({"nest": nest, "mass": rng.normal(size=n).round(1)})
    data = bcr.Histories.build(y, lost=rng.random(n) < 0.05, intervals=data.intervals, covariates=covariates)
    formulas = {"phi": "~ mass", "p": "~ I(age > 1)"}
    ours = bcr.Pairs(data, "nest", **formulas, phi_correlation=0, p_correlation=0).fit("mle")
    theirs = bcr.CJS(data, **formulas).fit("mle")
    assert_equal_fits(ours, theirs, {row: row for row in theirs.summary().index})
    assert ours.aicc == pytest.approx(theirs.aicc) and "different occasions" in " ".join(ours.warnings)
    pd.testing.assert_frame_equal(
        ours.states().sort_index(), theirs.states().loc[ours.states().index].sort_index(), atol=1e-4
    )
    assert ours.simulate(1).n_animals == n and bcr.compare([ours, theirs])["delta"].max() < 1e-4


def test_the_correlation_stays_within_what_the_margins_allow():
    """A male is caught only with his mate, so the correlation is the greatest that there can be."""
    pairs = [("1100", "1100")] * 12 + [("1100", "1000")] * 10 + [("1000", "1000")] * 8
    data = couples(pairs)
    data = replace(data, y=data.y[:, :2], intervals=np.ones(1), occasions=("1", "2"))
    fit = bcr.Pairs(data, "nest", 1, "~ sex", phi_correlation=0).fit(seed=1)

    def greatest(female, male):
        return np.sqrt(
            np.minimum(male * (1 - female) / (female * (1 - male)), female * (1 - male) / (male * (1 - female)))
        )

    table = fit.summary()
    assert_allclose(
        table.loc[["p[f]", "p[m]", "p_correlation"], "mle"], [22 / 30, 12 / 30, greatest(22 / 30, 12 / 30)], atol=1e-4
    )
    assert "at the limit" in table.at["p_correlation", "note"] and fit.n_params == 3
    assert np.all(fit.draws("p_correlation") <= greatest(fit.draws("p[f]"), fit.draws("p[m]")))

    female, male, correlation = np.random.default_rng(0).uniform([0, 0, -1], 1, (2_000_000, 3)).T
    cells = joint(female, male, correlation)
    weights = (
        np.all(np.array(list(cells.values())) > 0, axis=0) * cells[1, 1] ** 12 * cells[1, 0] ** 10 * cells[0, 0] ** 8
    )
    for row, values in {"p[m]": male, "p_correlation": correlation}.items():
        error = table.at[row, "sd"] / np.sqrt(table.at[row, "ess"])
        assert table.at[row, "mean"] == pytest.approx(np.average(values, weights=weights), abs=4 * error + 0.002)


def test_mistakes_are_named():
    data = couples([("1100", "1010"), ("1100", "1000")])
    with pytest.raises(bcr.ModelError, match="4 animals have the nest 'one'"):
        bcr.Pairs(replace(data, covariates=data.covariates.assign(nest=pd.Categorical(["one"] * 4))), "nest")
    with pytest.raises(bcr.ModelError, match="mates differ in it"):
        bcr.Pairs(data, "nest", p_correlation="~ sex")
    with pytest.raises(bcr.ModelError, match="pair='pair' is not known"):
        bcr.Pairs(data)


def alike_mates():
    """Mates that always share their fate and their captures."""
    rng = np.random.default_rng(0)
    alive = (rng.random((80, 4)) < 0.8).cumprod(1)
    ch = ["1" + "".join(map(str, row)) for row in alive * (rng.random(alive.shape) < 0.6)]
    return pd.DataFrame({"ch": np.repeat(ch, 2), "pair": np.repeat(np.arange(80), 2), "x": rng.normal(size=160)})


def test_a_slope_that_moves_a_correlations_bound_gets_no_standard_error_on_it():
    fit = bcr.Pairs(bcr.read(alike_mates()), phi="~ x").fit("mle")
    assert "boundary" in fit.summary().loc["phi_correlation", "note"]
    assert np.isnan(fit.coefficients().loc["phi:x", "se"])


def test_a_fixed_correlation_that_stops_the_search_is_named():
    fit = bcr.Pairs(bcr.read(alike_mates()), phi_correlation=-0.9, p_correlation=0.3).fit("mle")
    assert "value fixed for phi_correlation" in " ".join(fit.warnings)
    assert "value fixed for p_correlation" not in " ".join(fit.warnings)
