"""A family from outside the package. The shared tests run it too, as the case "outside". The data are simulated."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import outside
import pytest
from cases import every_history, probabilities, simulated

import bayescr as bcr
from bayescr import analysis, extend
from bayescr.model.registry import REGISTERED

TESTS = Path(__file__).parent.parent


@pytest.fixture
def registry():
    """Whatever a test registers is forgotten afterwards."""
    before = dict(REGISTERED)
    yield
    for name in [name for name, kind in REGISTERED.items() if not kind.__module__.startswith("bayescr")]:
        del REGISTERED[name]
    REGISTERED.update(before)


def test_the_manuals_family_is_short_and_needs_only_the_public_module():
    imports = [node for node in ast.walk(ast.parse(outside.CODE)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [ast.unparse(node) for node in imports if "bayescr" in ast.unparse(node)] == ["from bayescr import extend"]
    assert len(outside.CODE.splitlines()) <= 80


def test_its_probabilities_sum_to_one_and_match_an_enumeration():
    phi, p, tau = 0.7, 0.4, 0.25
    histories = [history for history in every_history(4) if history[0] == "1"]
    expected = []
    for history in histories:
        y = [int(symbol) for symbol in history[1:]]
        total = tau * (not any(y))
        for survived in range(4):  # the intervals that a resident lives through
            if not any(y[survived:]):
                captures = np.prod([p if caught else 1 - p for caught in y[:survived]])
                total += (1 - tau) * phi**survived * (1 - phi if survived < 3 else 1) * captures
        expected.append(total)
    found, _ = probabilities(outside.Transients(bcr.read(histories)), {"phi": phi, "p": p, "tau": tau})
    assert found == pytest.approx(expected) and found.sum() == pytest.approx(1)


def test_it_is_cjs_with_a_survival_of_its_own_after_marking():
    data = outside.Transients(bcr.Histories.planned(5, releases=200)).simulate({"phi": 0.8, "p": 0.5, "tau": 0.3}, 1)
    own, by_age = outside.Transients(data).fit("mle"), bcr.CJS(data, "~ I(age > 0)").fit("mle")
    phi, tau = own.summary().loc[["phi", "tau"], "mle"]
    assert own.loglik == pytest.approx(by_age.loglik)
    assert [(1 - tau) * phi, phi] == pytest.approx(by_age.summary()["mle"][:2].tolist(), rel=1e-4)


@pytest.mark.slow
def test_a_model_file_and_another_process_can_use_it():
    sections = {
        "data": {"dataset": "simulated_field_sheet"},
        "model": {"family": "transients"},
        "fit": {"method": "mle"},
    }
    fit = analysis.run(sections, Path(), "a model file")
    assert type(fit.model) is outside.Transients and "tau" in fit.summary().index
    code = outside.CODE + (
        "import bayescr, joblib\n"
        "model = Transients(bayescr.datasets.load('simulated_field_sheet'))\n"
        "print(*joblib.Parallel(2)(joblib.delayed(lambda m: m.fit('mle').loglik)(model) for _ in 'a'))\n"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(fit.loglik)


def test_loading_names_a_missing_family_and_imports_nothing(registry, tmp_path, monkeypatch):
    class Wanderers(outside.Transients):
        pass

    monkeypatch.syspath_prepend(tmp_path)
    for module in ("Wanderers", "wanderers"):
        (tmp_path / f"{module}.py").write_text("raise SystemExit('imported')")
    fit = Wanderers(simulated("outside").data).fit("mle")
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bcr.ModelError, match="'Wanderers', which is not registered"):
        bcr.load(tmp_path / "fit.nc")
    extend.register(Wanderers)
    loaded = bcr.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and loaded.warnings == fit.warnings


def test_a_family_that_was_edited_since_is_pointed_out(tmp_path, monkeypatch):
    simulated("outside").fit("mle").save(tmp_path / "fit.nc")
    terms = outside.TransientsLikelihood.terms
    monkeypatch.setattr(
        outside.TransientsLikelihood, "terms", lambda *given: extend.Terms(1.1 * terms(*given).log_history)
    )
    assert "has changed since" in bcr.load(tmp_path / "fit.nc").warnings[-1]


def test_the_command_finds_a_family_that_a_package_installs(tmp_path):
    (tmp_path / "my_family.py").write_text(outside.CODE)
    information = tmp_path / "my_family-1.0.dist-info"
    information.mkdir()
    (information / "METADATA").write_text("Metadata-Version: 2.1\nName: my-family\nVersion: 1.0\n")
    (information / "entry_points.txt").write_text("[bayescr.families]\ntransients = my_family\n")
    command = [sys.executable, "-m", "bayescr", "fit", "transients", "simulated_field_sheet", "--method", "mle"]
    assert "tau" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout


def test_names_that_are_taken_are_refused(registry):
    with pytest.raises(bcr.ModelError, match="CJS of its own"):
        extend.register(type("CJS", (outside.Transients,), {}))
    with pytest.raises(bcr.ModelError, match="option called 'fit'"):
        extend.register(type("Other", (outside.Transients,), {"__annotations__": {"fit": str}, "fit": "~ 1"}))
    with pytest.raises(bcr.ModelError, match="subclass"):
        extend.register(outside.TransientsLikelihood)
    with pytest.warns(UserWarning, match="takes the place of the family outside.Transients"):
        extend.register(type("Transients", (outside.Transients,), {}))


def test_a_formula_for_no_parameter_and_an_option_that_cannot_be_saved(tmp_path):
    class Slips(outside.Transients):
        theta: extend.Formula = "~ 1"
        shape: object = None

        def specify(self):
            return extend.Specification(super().specify().family, self.formulas("phi", "theta"))

    fit = Slips(simulated("outside").data, theta="~ time", shape=np.exp).fit("mle")
    assert fit.warnings[0].startswith("theta= has no effect")
    with pytest.raises(bcr.ModelError, match="shape= cannot be saved"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_what_a_family_leaves_unsaid_gives_no_wrong_number(monkeypatch):
    data = simulated("outside").data
    fit = outside.Transients(data).fit("mle")
    table = fit.goodness_of_fit(2, jobs=1).table
    assert table["expected"].sum() == pytest.approx(data.n_animals) and np.all(table["expected"] >= 0)
    assert len(bcr.compare([fit, bcr.CJS(data).fit("mle")])) == 2
    monkeypatch.delattr(outside.TransientsLikelihood, "explains")
    with pytest.raises(bcr.ModelError, match="different events"):
        bcr.compare([fit, bcr.Pradel(data).fit("mle")])
    fit.estimates.twin.likelihood.family.origin = np.zeros(len(fit.estimates.twin.likelihood.data.y), int)
    with pytest.raises(bcr.ModelError, match="add up to more than 1"):
        fit.goodness_of_fit(2, jobs=1)
