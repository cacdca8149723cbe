"""Several data sets in one model. All data are simulated, but for the dippers."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES, plan, simulated
from numpy.testing import assert_allclose
from sweep import every_case, posterior_mode

import bayescr as bcr

QUICK = {"seed": 1, "draws": 200, "tune": 150, "chains": 2}


def marked(seed, p=0.5, phi=0.7, releases=40, **options):
    return bcr.CJS(plan(5, releases=releases, **options)).simulate({"phi": phi, "p": p}, seed)


def by_sex(*parts):
    sheets = [part.to_frame().assign(sex=sex) for part, sex in zip(parts, "fm")]
    return bcr.read(pd.concat(sheets, ignore_index=True), groups="sex")


def test_the_two_sexes_of_dippers_joined_give_marks_result(public):
    dippers = bcr.datasets.load("dipper")
    sexes = {sex: bcr.CJS(dippers.take(dippers.covariates["sex"] == sex), "~ time") for sex in ("female", "male")}
    assert -2 * bcr.Joint(sexes, ["phi", "p"]).fit("mle").loglik == pytest.approx(659.730, abs=1e-3)


@pytest.mark.parametrize("phi", ["~ 1", "~ time", "~ trend", "~ (1 | time)"])
def test_two_groups_joined_equal_one_model_with_groups_in_both_twins(phi):
    females, males = marked(1), marked(2, p=0.3)
    joint = bcr.Joint({"f": bcr.CJS(females, phi), "m": bcr.CJS(males, phi)}, ["phi"])
    grouped = bcr.CJS(by_sex(females, males), phi, "~ sex")
    ours, theirs = joint.fit("mle"), grouped.fit("mle")
    table = ours.summary().rename({"f.p": "p[f]", "m.p": "p[m]"})
    assert_allclose(table[["mle", "se"]], theirs.summary().loc[table.index, ["mle", "se"]], atol=1e-3)
    assert (ours.loglik, ours.aicc) == pytest.approx((theirs.loglik, theirs.aicc), abs=1e-4)
    (our_mode, our_evidence), (their_mode, their_evidence) = posterior_mode(joint), posterior_mode(grouped)
    assert_allclose(np.sort(our_mode), np.sort(their_mode), atol=1e-4)
    assert our_evidence == pytest.approx(their_evidence, abs=1e-3)


@pytest.mark.parametrize("name", [case for case in every_case(turn=4) if case.values[0] in CASES])
def test_with_nothing_shared_it_equals_the_separate_fits(name):
    models = {"one": simulated(name, 1 if "SECR" in name else 3), "other": bcr.CJS(marked(1))}
    if "SECR" in name:
        with pytest.raises(bcr.ModelError, match="spatial"):
            bcr.Joint(models)
        return
    joint, fits = bcr.Joint(models).fit("mle"), {part: model.fit("mle") for part, model in models.items()}
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in fits.values()), abs=1e-3)
    apart = pd.concat([fit.summary().rename(lambda row, part=part: f"{part}.{row}") for part, fit in fits.items()])
    assert set(joint.summary().index) == set(apart.index)
    assert_allclose(joint.summary().loc[apart.index, ["mle", "se"]], apart[["mle", "se"]], rtol=5e-3, atol=1e-3)


def test_each_n_has_the_posterior_that_it_has_alone():
    models = {"closed": simulated("M0"), "open": simulated("POPAN"), "marked": bcr.CJS(marked(1))}
    table = bcr.Joint(models).fit("bayes", seed=1).summary()
    for part, model in models.items():
        alone = model.fit("bayes", seed=2).summary().filter(regex="^(N|p$|phi)", axis=0)
        joined = table.loc[f"{part}." + alone.index].set_axis(alone.index)
        error = np.sqrt(1 / alone["ess"] + 1 / joined["ess"])
        assert np.all(np.abs(joined["mean"] - alone["mean"]) < 4 * error * alone["sd"])
        assert_allclose(joined["sd"], alone["sd"], rtol=0.15)


def test_it_recovers_simulated_truth():
    models = {"rings": bcr.Recovery(plan(6, releases=3000), r="~ 1"), "live": bcr.POPAN(plan(6), pent="~ 1")}
    joint, truth = bcr.Joint(models, ["phi"]), {"phi": 0.7, "rings.r": 0.2, "live.p": 0.4, "live.N": 3000}
    table = joint.with_data(joint.simulate(truth | {"live.pent": 1 / 6}, seed=0)).fit("mle").summary().loc[list(truth)]
    assert np.all(np.abs(table["mle"] - pd.Series(truth)) < 4 * table["se"])


def test_priors_and_fixed_values_come_from_the_parts_and_from_the_whole():
    models = {"a": bcr.CJS(marked(1), priors={"p": bcr.between(0.19, 0.21)}), "b": bcr.CJS(marked(2))}
    table = bcr.Joint(models, ["phi"], fixed={"b.p": 0.9}).fit(**QUICK).summary()
    assert table.loc[["a.p", "b.p"], "mean"].tolist() == pytest.approx([0.2, 0.9], abs=0.01)


@pytest.mark.slow
def test_it_is_checked_resampled_saved_and_reported(tmp_path):
    fit = bcr.Joint({"open": simulated("POPAN"), "marked": bcr.CJS(marked(1))}, ["p"]).fit(**QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert {name.split()[0] for name in loaded.check(draws=10).p_values.index} == {"open", "marked"}
    assert "open.N" in loaded.bootstrap(4, jobs=1, seed=1).index
    loaded.report(tmp_path / "fit.html")
    assert "marked.phi" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    "formula, other, words",
    [
        ("~ 1", lambda: bcr.CJS(marked(2), "~ time"), "formulas differ"),
        ("~ 1", lambda: bcr.CJS(marked(2), links={"phi": "cloglog"}), "links differ"),
        ("~ 1", lambda: bcr.CJS(marked(2, intervals=[12] * 4)), "units of time"),
        ("~ time", lambda: bcr.CJS(bcr.read(["110", "101", "011"]), "~ time"), "occasions differ"),
        ("~ 1", lambda: simulated("M0"), "two models must have it"),
    ],
)
def test_a_parameter_that_means_two_things_is_refused(formula, other, words):
    with pytest.raises(bcr.ModelError, match=words):
        bcr.Joint({"a": bcr.CJS(marked(1), formula), "b": other()}, ["phi"])


def test_the_same_data_twice_are_pointed_out():
    model = bcr.CJS(marked(1))
    assert "errors are too small" in " ".join(bcr.Joint({"a": model, "b": model}, ["phi"]).fit("mle").warnings)


def test_random_effects_in_some_cells_equal_separate_models():
    study = bcr.CJS(plan(9, releases=150), "~ time")
    survivals = [0.4, 0.8, 0.5, 0.9, 0.6, 0.3, 0.7, 0.8], [0.7, 0.5, 0.8, 0.6, 0.5, 0.8, 0.7, 0.4]
    parts = [study.simulate({"phi": phi, "p": 0.6}, seed) for seed, phi in enumerate(survivals)]
    formula = "~ sex + (0 + I(sex == 'f') | time) + (0 + I(sex == 'm') | time)"
    whole = bcr.CJS(by_sex(*parts), formula, "~ sex").fit("mle")
    apart = [bcr.CJS(part, "~ (1 | time)").fit("mle") for part in parts]
    assert whole.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-3)
    sds = whole.summary().loc[["phi_sd_time_1", "phi_sd_time_2"], "mle"]
    assert_allclose(sds, [fit.summary().loc["phi_sd_time", "mle"] for fit in apart], rtol=1e-2)


def test_survival_by_the_month_and_by_the_year_is_not_shared():
    labels = {"months": ["2020-01", "2020-02", "2020-03"], "years": ["2020", "2021", "2022"]}
    models = {name: bcr.CJS(bcr.read(["110", "101", "011"], occasions=own)) for name, own in labels.items()}
    with pytest.raises(bcr.ModelError, match="30 days in months"):
        bcr.Joint(models, ["phi"])
