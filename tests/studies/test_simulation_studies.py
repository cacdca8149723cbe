"""Simulation studies measure bias and power, whichever workers run them."""

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import CASES, plan, simulated

import bayescr as bcr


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


@pytest.mark.slow
def test_power_rises_with_effort():
    table = bcr.power(
        {"short": [0, 1, 2], "long": [0, 1, 2, 4, 6]}, 0.4, N=150, phi=0.8, growth=0.9, replicates=16, jobs=1
    )
    assert table.loc["long", "power"].item() > table.loc["short", "power"].item() + 0.25


@pytest.mark.parametrize("level", [None, 0.95])
def test_a_study_does_not_score_an_occasion_against_the_site_of_the_same_name(level):
    design = plan(4, releases=20, groups={"site": ["1", "2"]})
    models = {"site": bcr.CJS(design, "~ site"), "time": bcr.CJS(design, "~ time")}
    study = bcr.study(
        models["site"], {"phi": [0.9, 0.5], "p": 0.6}, 2, models=models, method="mle", level=level, jobs=1
    )
    assert list(study.table.loc["time", "mle"].index) == ["p"]
    assert list(study.table.loc["site", "mle"].index) == ["phi[1]", "phi[2]", "p"]


def test_a_fixed_row_has_no_coverage_in_either_twin():
    truth = bcr.Closed(plan(5), p=0.3)
    table = bcr.study(truth, {"N": 80}, 3, jobs=1).table.loc["true model"]
    fixed, free = table.xs("p", level="quantity"), table.xs("N", level="quantity")
    assert len(fixed) == 2 and fixed["coverage"].isna().all() and (fixed["no_interval"] == 0).all()
    assert (free["coverage"] > 0).all()


def test_a_rival_row_with_no_true_value_is_named():
    design = bcr.Histories.planned(4, releases=60)
    rival = {"by time": bcr.CJS(design, p="~ time")}
    result = bcr.study(bcr.CJS(design), {"phi": 0.8, "p": 0.6}, 2, models=rival, method="mle", jobs=1)
    assert list(result.table.index.get_level_values("quantity")) == ["phi"] and "p[2], p[3], p[4]" in repr(result)


def test_a_default_mask_holds_the_true_range_and_each_replicates_n():
    data, values = simulated("SECR").data, {"D": 10, "g0": 0.1, "sigma": 60}
    default, wide = bcr.SECR(data), bcr.SECR(data, buffer=300, spacing=25)
    caught = [np.mean([model.simulate(values, seed).n_animals for seed in range(8)]) for model in (default, wide)]
    assert caught[0] == pytest.approx(caught[1], abs=4 * np.sqrt(2 * caught[1] / 8))

    models = {"own": default, "narrow": bcr.SECR(data, buffer=100)}
    result = bcr.study(default, values, 8, models=models, level=None, jobs=1)
    own = result.table.loc["own"].loc["mle"].loc[["N", "D"]]
    assert (own["bias"].abs() < 4 * own["bias_mcse"]).all() and (own["failed"] == 0).all()
    assert "N" not in result.table.loc["narrow"].loc["mle"].index and "In narrow, N has no true value" in repr(result)
