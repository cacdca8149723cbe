"""What the twin says about itself, and models that must agree."""

import numpy as np
import pandas as pd
import pytest
from cases import plan, simulated, weighed
from scipy import integrate, optimize, stats
from scipy.special import expit, gammaln

import bayescr as bcr
from bayescr.datasets import load

MICE, DIPPERS, HARES = load("deermice"), load("dipper_marray"), load("hare_frequencies")


def mle(model):
    return model.fit("mle")


def confounded(fit):
    return set(fit.summary().query("note.str.contains('confounded')").index)


def test_the_dipper_marray_gives_marks_answer_and_names_what_is_confounded():
    fit = mle(bcr.CJS(DIPPERS, "~ time", "~ time"))
    assert (fit.n_params, fit.aicc) == (11, pytest.approx(679.58789, abs=1e-3))
    assert confounded(fit) == {"phi[6]", "p[7]"} and fit.summary().loc[["phi[6]", "p[7]"], "se"].isna().all()


def test_n_on_its_boundary():
    N = mle(bcr.Closed(MICE)).summary().loc["N"]
    assert N["mle"] == 38 and "boundary" in N["note"] and np.isnan(N["se"])


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_time_dependent_popan_is_confounded_at_both_ends_but_not_with_growth(public, likelihood):
    data = load("dipper").pooled()
    fit = mle(bcr.POPAN(data, "~ time", "~ time", likelihood=likelihood))
    assert {"N", "p[1]", "pent[1]", "pent[2]", "phi[6]", "p[7]", "pent[7]", "N_t[1]", "N_t[7]"} <= confounded(fit)
    assert not {"phi[1]", "phi[3]", "p[3]", "N_t[3]"} & confounded(fit)
    assert fit.n_params == 17 + (likelihood == "full")
    assert not confounded(mle(bcr.POPAN(data, p="~ time", growth="~ 1", likelihood=likelihood)))


def test_time_by_behaviour_cannot_estimate_n():
    assert mle(bcr.Closed(MICE, p="~ time * b")).summary().loc["N", "note"].startswith(("confounded", "cannot"))


def test_pradel_equals_conditional_popan_with_growth():
    data = simulated("POPAN growth").data
    pradel, popan = mle(bcr.Pradel(data)), mle(bcr.POPAN(data, growth="~ 1", likelihood="conditional"))
    rows = ["phi", "p", "growth"]
    pd.testing.assert_frame_equal(pradel.summary().loc[rows], popan.summary().loc[rows], atol=1e-4)
    for form in ("recruitment", "seniority"):
        assert mle(bcr.Pradel(data, **{form: "~ 1"})).summary().loc[rows, "se"].tolist() == pytest.approx(
            pradel.summary().loc[rows, "se"].tolist(), abs=1e-4
        )


def test_growth_can_rest_on_survival():
    data = bcr.read(pd.DataFrame({"ch": ["1111", "1100", "1000", "1010", "1101"], "freq": [8, 6, 9, 3, 2]}))
    table = mle(bcr.POPAN(data, growth="~ 1")).summary()
    assert (
        table.loc["growth", "mle"] == pytest.approx(table.loc["phi", "mle"]) and "boundary" in table.loc["B[1]", "note"]
    )


def test_with_no_recaptures_neither_survival_nor_capture_is_said_to_be_zero():
    notes = mle(bcr.CJS(bcr.read(["100", "010"] * 5))).summary()["note"]
    assert notes.str.contains("confounded").all()


def test_what_follows_from_a_boundary_has_no_standard_error():
    row = mle(bcr.Residents(bcr.Histories.from_removals([5, 6, 7, 8]))).summary().loc["wanderers"]
    assert row["mle"] == pytest.approx(26) and np.isnan(row["se"]) and "boundary" in row["note"]


def test_jolly_seber_likelihood_equals_the_closed_form():
    data = simulated("JollySeber", 10).data
    ours = mle(bcr.JollySeber(data, "~ time", "~ time", likelihood="conditional")).summary()
    closed = bcr.classical.jolly_seber(data, adjusted=False).loc[
        ["N_t[2]", "N_t[3]", "phi[1]", "phi[2]", "B[2]", "p[2]"]
    ]
    assert ours.loc[closed.index, "mle"].tolist() == pytest.approx(closed["estimate"].tolist(), rel=1e-5)
    assert ours.loc[closed.index, "se"].tolist() == pytest.approx(closed["se"].tolist(), rel=0.1)


def test_one_state_reduces_to_closed_and_cjs():
    for single, multi in (
        (bcr.Closed(MICE, "Mtb"), bcr.ClosedMultistate(MICE, "Mtb")),
        (bcr.CJS(MICE, p="~ time"), bcr.Multistate(MICE, p="~ time")),
    ):
        a, b = mle(single), mle(multi)
        assert (a.loglik, a.n_params, a.aicc) == pytest.approx((b.loglik, b.n_params, b.aicc), abs=1e-6)


@pytest.mark.parametrize("name", ["Multistate", "ClosedMultistate", "CJS"])
def test_a_gradient_costs_the_same_for_more_animals(name):
    few, many = (len(simulated(name, k)._twin().function()) for k in (30, 300))
    assert many < 1.05 * few and many < 2500


def test_forbidden_transitions():
    data = bcr.read(["AAB0", "ABB0", "A0AB", "0BBB", "AA00", "B0B0"])
    fit = mle(bcr.Multistate(data, forbidden=[("B", "A")]))
    assert fit.summary().loc["transition[B, A]", ["mle", "note"]].tolist() == [0, "fixed"] and fit.n_params == 3
    with pytest.raises(bcr.ModelError, match="row .*impossible"):
        bcr.Multistate(data, forbidden=[("A", "B")])


def test_mixtures_do_not_depend_on_the_seed_and_say_when_they_collapse():
    assert len({bcr.Closed(HARES, "Mh").fit("mle", seed=seed).loglik for seed in range(10)}) == 1
    alike = bcr.Histories.from_frequencies(stats.binom.pmf(range(1, 9), 8, [[0.2], [0.7]]).sum(0) * 100, 8)
    assert any(
        "3-class mixture collapses to 2" in warning for warning in mle(bcr.Closed(alike, "Mh", classes=3)).warnings
    )
    assert mle(bcr.Closed(alike, heterogeneity="dirichlet")).loglik == pytest.approx(
        mle(bcr.Closed(alike, "Mh")).loglik, abs=1e-3
    )


def test_the_best_mixture_is_found_from_other_starting_points():
    twin = bcr.Closed(HARES, "Mh")._twin()
    best = twin.maximise().loglik
    assert all(
        twin.maximise(starts=list(np.random.default_rng(seed).normal(0, 1.5, (10, 4)))).loglik < best + 1e-6
        for seed in range(10)
    )


def test_removal_matches_zippin_and_first_captures_of_mb():
    assert mle(bcr.Closed(load("hare_first_captures"))).summary().loc["N", "mle"] == pytest.approx(79.06, abs=0.01)
    catches = bcr.Histories.from_removals([60, 37, 20, 14])
    zippin = bcr.classical.generalised_removal(catches)
    assert zippin["note"] == "k = 1" and mle(bcr.Closed(catches)).summary().loc["N", "mle"] == pytest.approx(
        zippin["N"]
    )


def test_a_measurement_is_averaged_for_a_model_that_cannot_follow_it():
    data = weighed(MICE)
    with pytest.raises(bcr.ModelError, match="averaged"):
        bcr.Closed(data, p="~ mass")
    assert data.averaged().covariates["mass"].to_numpy() == pytest.approx(np.nanmean(data.measurements["mass"], axis=1))
    assert "p:mass" in mle(bcr.Closed(data.averaged(), p="~ mass")).coefficients().index


def test_groups_have_their_own_n():
    data = bcr.Closed(plan(4, groups={"site": "ab"}), p="~ site").simulate({"N": [80, 200], "p": [0.3, 0.2]}, 1)
    table = mle(bcr.Closed(data, p="~ site")).summary()
    alone = mle(bcr.Closed(data.take(data.covariates["site"] == "b").pooled())).summary()
    assert table.loc["N[b]", ["mle", "se"]].tolist() == pytest.approx(alone.loc["N", ["mle", "se"]].tolist(), rel=1e-4)
    assert table.loc["N", "mle"] == pytest.approx(table.loc[["N[a]", "N[b]"], "mle"].sum())


def test_an_unsampled_occasion_is_not_a_miss():
    gap = bcr.read([h[:2] + "." + h[2:] for h in MICE.strings()])
    assert mle(bcr.Closed(gap, "Mb")).loglik == pytest.approx(mle(bcr.Closed(MICE, "Mb")).loglik)
    assert mle(bcr.CJS(gap)).loglik == pytest.approx(
        mle(bcr.CJS(bcr.read(MICE.strings(), intervals=[1, 2, 1, 1, 1]))).loglik
    )


def test_predict_and_coefficients_agree():
    fit = bcr.CJS(MICE, p="~ sex + weight").fit(seed=1, draws=200)
    beta, table = fit.coefficients()["mle"], fit.predict({"weight": [10, 20]})
    assert list(table.index) == ["p[female]", "p[male]"] * 2 and table["weight"].tolist() == [10, 10, 20, 20]
    assert table["mle"].iloc[3] == pytest.approx(
        expit(beta["p:Intercept"] + beta["p:sex[male]"] + 20 * beta["p:weight"])
    )
    assert np.all((table["lower"] < table["mle"]) & (table["mle"] < table["upper"]))
    flood = mle(bcr.CJS(DIPPERS, "~ flood", time_covariates={"flood": [0, 1, 1, 0, 0, 0]}))
    assert flood.predict({"flood": [1, 0]})["mle"].tolist() == pytest.approx([0.4688, 0.6071], abs=2e-4)


def test_laplace_is_close_to_exact_integration():
    survived, marked = np.array([20, 35, 28, 41, 15, 30, 38]), 50
    marray = np.diag(survived)
    fit = bcr.CJS(bcr.Histories.from_marray(marray, [marked] * 7), "~ (1 | time)", 1).fit(seed=1)

    def negative(x):
        def year(k):
            return integrate.quad(
                lambda z: stats.norm.pdf(z) * stats.binom.pmf(k, marked, expit(x[0] + np.exp(x[1]) * z)), -7, 7
            )[0]

        return -sum(np.log(year(k)) - gammaln(marked + 1) + gammaln(k + 1) + gammaln(marked - k + 1) for k in survived)

    exact, table = optimize.minimize(negative, [0.4, -0.5]), fit.summary()
    assert fit.loglik == pytest.approx(-exact.fun, abs=0.05) and fit.n_params == 2
    assert table.loc["phi_sd_time", "mle"] == pytest.approx(np.exp(exact.x[1]), rel=0.02)
    assert np.all(np.abs(table["mle"] - table["mean"]).filter(like="phi[") < 0.02) and table["se"].notna().sum() == 8


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bcr.Closed(MICE, p="~ wieght"), "Did you mean 'weight'"),
        (lambda: bcr.Closed(MICE, "Mx"), "no model 'Mx'"),
        (lambda: bcr.Closed(HARES, "Mt"), "only capture frequencies"),
        (lambda: bcr.Closed(DIPPERS), "only an m-array"),
        (lambda: bcr.CJS(DIPPERS, "~ age"), "needs more"),
        (lambda: bcr.CJS(MICE, phi=1.2), "cannot be fixed at 1.2"),
        (lambda: bcr.CJS(MICE, p=1), "impossible"),
        (lambda: bcr.CJS(MICE, "~ rain", time_covariates={"rain": [1, 2]}), "2 values, but needs 5 or 6"),
        (lambda: bcr.CJS(MICE, "~ __import__('os').getcwd()"), "Cannot read the formula"),
        (lambda: bcr.CJS(MICE, "~ eval(weight)"), "not allowed"),
        (lambda: bcr.CJS(MICE, "~ log(weight - 12)"), "not a finite number"),
        (lambda: bcr.CJS(MICE, "phi ~ time"), "Cannot read the formula"),
        (lambda: bcr.CJS(MICE, priors={"phl": bcr.between(0.1, 0.2)}), "Did you mean 'phi'"),
        (lambda: bcr.CJS(MICE, priors={"phi": bcr.between(40, 70)}), "outside the range"),
        (lambda: bcr.CJS(MICE, priors={"phi": "Normal(0, 1.5)"}), "phi:Intercept"),
        (lambda: bcr.Closed(MICE, priors={"N": bcr.between(5, 10)}), "below the 38 animals"),
        (lambda: bcr.Closed(load("simulated_ponds")), "without_states"),
        (lambda: bcr.RobustDesign(MICE), "intervals of 0"),
        (lambda: bcr.Recovery(MICE), "not live-dead pairs"),
        (lambda: bcr.Closed(MICE).fit(M=20), "larger than the 38"),
        (lambda: bcr.Closed(plan(4)).simulate({"N": 10}), "give a value for p"),
        (lambda: bcr.Closed(plan(3)).simulate({"N": 10, "p": [0.1, 0.2]}), "needs one value"),
    ],
)
def test_mistakes_get_a_message(build, message):
    with pytest.raises(bcr.ModelError, match=message):
        build()
