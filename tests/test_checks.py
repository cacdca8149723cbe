"""Checks, intervals, comparison and studies."""

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import CASES, plan, simulated
from scipy import optimize, stats
from scipy.special import gammaln

import bayescr as bcr
from bayescr.datasets import load

MICE, HARES = load("deermice"), load("hare_frequencies")


def test_profile_limits_equal_a_grid():
    N = np.arange(68.001, 110, 0.001)
    p = 145 / (6 * N)
    loglik = gammaln(N + 1) - gammaln(N - 67) + 145 * np.log(p) + (6 * N - 145) * np.log(1 - p)
    inside = N[2 * (loglik.max() - loglik) < stats.chi2.ppf(0.95, 1)]
    assert bcr.Closed(HARES).fit("mle").interval("N")[["ci_lower", "ci_upper"]].tolist() == pytest.approx(
        [inside[0], inside[-1]], abs=0.003
    )


def test_the_score_interval_of_a_proportion_is_wilsons():
    fit = bcr.CJS(bcr.read(["11"] * 4 + ["10"] * 16), p=1).fit("mle")
    assert fit.interval("phi", "score")[["ci_lower", "ci_upper"]].tolist() == pytest.approx(
        list(stats.binomtest(4, 20).proportion_ci(method="wilson")), abs=1e-4
    )


def test_limits_on_a_boundary_or_at_infinity_say_so():
    edge = bcr.Closed(MICE).fit("mle").interval("N")
    assert edge["ci_lower"] == 38 < edge["ci_upper"] < 42 and "lower limit on the boundary" in edge["note"]
    endless = bcr.Closed(bcr.Histories.from_removals([12, 10, 9])).fit("mle").interval("N")
    assert endless["ci_upper"] == np.inf and "upper limit is infinite" in endless["note"] and endless["ci_lower"] > 31


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "row"),
    [
        ("M0", "N"),
        ("Pradel", "growth"),
        pytest.param("POPAN growth", "N_t[3]", marks=pytest.mark.slow),
        pytest.param("SECR", "D", marks=pytest.mark.slow),
    ],
)
def test_every_interval_agrees_in_a_large_sample(case, row):
    fit = simulated(case, 3 if case == "SECR" else 20).fit("mle", seed=1)
    wald = fit.summary().loc[row]
    for method in ("wald", "lognormal", "profile", "score", "bootstrap", "parametric bootstrap"):
        options = {"replicates": 100, "jobs": 1} if "bootstrap" in method else {}
        limits = fit.interval(row, method, **options)[["ci_lower", "ci_upper"]].tolist()
        assert limits == pytest.approx(
            [wald["ci_lower"], wald["ci_upper"]], abs=wald["se"] * (1 if options else 0.4)
        ), method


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


def test_compare_ranks_tests_and_averages():
    fits = {name: bcr.Closed(MICE, name).fit(seed=1, draws=300) for name in ("M0", "Mb", "Mtb")}
    table = bcr.compare(fits)
    assert (
        table.index[0] == "Mb"
        and table["aicc"].iloc[0] == pytest.approx(104.09462, abs=1e-3)
        and set(table["sample_size"]) == {228}
    )
    assert table[["weight", "loo_weight"]].sum().tolist() == pytest.approx([1, 1]) and "Mtb" in repr(table)
    assert table.likelihood_ratio("M0", "Mb")["statistic"] == pytest.approx(109.50685 - 97.987475, abs=1e-3)
    estimates = pd.Series({name: fit.summary().loc["N", "mle"] for name, fit in fits.items()})
    assert table.average().loc["N", "mle"] == pytest.approx((estimates * table["weight"]).sum())
    quasi = bcr.compare(fits, c_hat=2)
    assert quasi.loc["Mb", "qaicc"] == pytest.approx(97.987475 / 2 + 2 * 4 * 228 / 223, abs=1e-3)
    assert fits["Mb"].summary(c_hat=4)["se"].dropna().tolist() == pytest.approx(
        (2 * fits["Mb"].summary()["se"]).dropna().tolist()
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: bcr.Closed(MICE.take(slice(1, None))), "different data"),
        (lambda: bcr.CJS(MICE), "different events"),
        (lambda: bcr.Closed(MICE, p="~ weight"), "different likelihoods"),
        (lambda: bcr.Closed(MICE.grouped("sex")), "different groups"),
    ],
)
def test_compare_refuses_unlike_fits(other, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.compare({"a": bcr.Closed(MICE).fit("mle"), "b": other().fit("mle")})


def test_closed_models_shows_how_n_depends_on_the_model():
    table = bcr.closed_models(HARES)
    assert table.loc[["M0", "Mh", "Mh beta"], "mle"].tolist() == pytest.approx([74.7, 76.71, 90.82], abs=0.02)
    assert "Left out" in repr(table) and table.plot().axes


def test_checks_flag_heterogeneity():
    data = bcr.Closed(plan(8), "Mh").simulate({"N": 200, "p": [0.1, 0.6], "pi": [0.6, 0.4]}, 1)
    wrong, right = bcr.Closed(data).fit(seed=1), bcr.Closed(data, "Mh").fit(seed=1)
    assert not wrong.check().ok and wrong.check().p_values["capture frequencies"] < 0.01
    assert right.check().p_values.min() > 0.05
    test = wrong.goodness_of_fit(39, jobs=1)
    assert test.statistic > test.simulated.max() and test.p_value < 0.05 and test.c_hat > 1
    assert test.table["expected"].sum() == pytest.approx(data.n_animals)


def test_checks_flag_transients():
    data = bcr.CJS(plan(6, releases=80), "~ I(age > 0)").simulate({"phi[age=0]": 0.35, "phi[age=1]": 0.85, "p": 0.6}, 1)
    check = bcr.CJS(data, "~ time", "~ 1").fit(seed=1).check()
    assert not check.ok and "transients" in repr(check)
    assert bcr.classical.cjs_tests(data).loc["3.SR", "p_value"] < 0.001


def test_checks_show_the_pull_of_a_wrong_prior():
    check = bcr.Closed(HARES, priors={"p": bcr.between(0.1, 0.16)}).fit(seed=1).check(30)
    assert (
        check.sensitivity.loc["p", "prior"] > 0.05
        and "the prior pulls it" in check.table.loc["agreement of the twins", "finding"]
    )


@pytest.mark.parametrize(
    "data", [HARES, load("hare_first_captures"), load("dipper_marray"), load("simulated_recoveries")]
)
def test_expected_counts_of_published_summaries_leave_nothing_over(data):
    family = {"m-array": bcr.CJS, "recoveries": bcr.Recovery}.get(data.kind, bcr.Closed)
    test = family(data).fit("mle", seed=1).goodness_of_fit(9, jobs=1)
    assert test.table.loc["all others", "expected"] < 0.01 * data.counts.sum() and test.failed == 0


def test_a_study_reports_bias_of_a_wrong_model_and_counts_failures():
    truth, values = CASES["mixture"](2)
    models = {"M0": bcr.Closed(plan(10)), "broken": lambda data: bcr.CJS(data, p=1)}
    result = bcr.study(truth, values, 20, models=models, method="mle", jobs=1)
    N = result.table.loc["M0", "mle", "N"]
    assert N["bias"] < -5 * N["bias_mcse"] and N["coverage"] < 0.5
    assert result.table.loc["broken", "failed"].item() == 20 and "impossible" in repr(result)


def test_results_do_not_depend_on_the_workers_and_resume(tmp_path):
    from distributed import Client, LocalCluster

    def run(**options):
        return bcr.study(*CASES["M0"](1), 12, level=None, seed=5, **options).replicates

    alone = run(jobs=1, checkpoint=tmp_path)
    files = sorted(tmp_path.iterdir())
    files[0].unlink()
    kept = files[1].stat().st_mtime_ns
    pd.testing.assert_frame_equal(run(jobs=1, checkpoint=tmp_path), alone)
    assert files[0].exists() and files[1].stat().st_mtime_ns == kept
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(run(jobs=2), alone)
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(run(), alone)


def test_power_rises_with_effort():
    table = bcr.power(
        {"short": [0, 1, 2], "long": [0, 1, 2, 4, 6]}, 0.4, N=150, phi=0.8, growth=0.9, replicates=16, jobs=1
    )
    assert table.loc["long", "power"].item() > table.loc["short", "power"].item() + 0.25


def test_log_linear_equals_the_poisson_regression():
    counts = {"100": 60, "010": 45, "001": 80, "110": 30, "101": 22, "011": 15, "111": 12}
    y = np.array([list(h) for h in counts], float)
    X, n = np.column_stack([np.ones(7), y, y[:, 0] * y[:, 1]]), np.array(list(counts.values()))
    beta = optimize.root(lambda b: X.T @ (n - np.exp(X @ b)), np.linalg.lstsq(X, np.log(n))[0]).x
    fit = bcr.LogLinear(bcr.read({"ch": list(counts), "freq": n}), ["1:2"]).fit("mle")
    assert fit.summary().loc["N", "mle"] == pytest.approx(n.sum() + np.exp(beta[0]))
