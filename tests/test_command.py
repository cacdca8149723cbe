"""The command line and model files."""

import json
import subprocess
import sys

import pytest
from conftest import ROOT

import bayescr as bcr
from bayescr import analysis, cli

FILES = sorted((ROOT / "models").glob("*.toml"))
SLOW_FILES = ("search", "open_secr", "secr")
GOOD = 'format = 1\n[data]\ndataset = "deermice"\n[model]\nfamily = "Closed"\n'


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["bayescr", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_family_has_a_model_file():
    families = {name for name in bcr.__all__ if hasattr(getattr(bcr, name), "with_data")}
    assert {analysis.read_model_file(file)["model"]["family"] for file in FILES} == families


@pytest.mark.parametrize(
    "file",
    [pytest.param(file, id=file.stem, marks=pytest.mark.slow if file.stem in SLOW_FILES else ()) for file in FILES],
)
def test_model_files_run(command, file):
    status, out, _ = command("run", file, "--json")
    rows = json.loads(out)["summary"].values()
    assert status == 0 and all(row["mean"] is not None for row in rows) and any(row["se"] for row in rows)


def test_fit_with_options_and_every_output(command, tmp_path):
    (file := tmp_path / "a.inp").write_text("110 5 3;\n101 2 4;\n111 6 1;\n100 9 9;\n011 4 4;\n")
    status, out, _ = command(
        "fit",
        "cjs",
        file,
        "--groups",
        "sex=m,f",
        "--phi",
        "~ sex",
        "--prior",
        "p=between(0.4, 0.9)",
        "--intervals",
        "1,2",
        "--seed",
        1,
        "--draws",
        200,
        "--plot",
        tmp_path / "a.png",
        "--report",
        tmp_path / "a.html",
        "--save",
        tmp_path / "a.nc",
    )
    loaded = bcr.load(tmp_path / "a.nc")
    assert status == 0 and repr(loaded) in out and "phi[f]" in out and loaded.model.data.intervals.tolist() == [1, 2]
    assert (tmp_path / "a.png").stat().st_size > 5000 and "Lebreton" in (tmp_path / "a.html").read_text()


def test_describe(command):
    assert "38 animals, 6 occasions" in command("describe", ROOT / "data" / "deermice.csv")[1]
    assert json.loads(command("describe", "simulated_cameras", "--json")[1])["n_occasions"] == 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "cjz", "deermice"], "Did you mean 'CJS'"),
        (["fit", "cjs", "nowhere.inp"], "Cannot open nowhere.inp"),
        (["fit", "closed", "deermice", "--phi", "~ 1"], "unknown key 'phi'"),
        (["fit", "closed", "deermice", "--plot", "no/such/a.png"], "folder does not exist"),
        (["describe", ROOT / "data" / "deermice.csv", "--intervals", "1,x"], "intervals="),
    ],
)
def test_mistakes_give_status_2_and_no_traceback(command, words, message):
    status, out, error = command(*words)
    assert status == 2 and message in error and not out and "Traceback" not in error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("format = 1", ""), "must start with"),
        (GOOD.replace("format = 1", "format = 2"), "newer bayescr"),
        (GOOD + "[prior]\n", "Did you mean 'priors'"),
        (GOOD + 'heterogenity = "beta"', "Did you mean 'heterogeneity'"),
        (GOOD + "[fit]\nsed = 1", "Did you mean 'seed'"),
        (GOOD + "p = [1]", "must be a formula"),
        (GOOD + "name = ", "not valid TOML"),
        (GOOD + """p = "~ I(open('ran', 'w'))" """, "not allowed"),
        (GOOD + """p = "~ {open('ran', 'w')}" """, "not allowed"),
        (GOOD + """[priors]\np = "Beta(open('ran', 'w'), 1)" """, "Cannot read the prior"),
    ],
)
def test_model_files_are_checked_and_run_no_code(command, tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(text)
    status, _, error = command("run", "m.toml")
    assert status == 2 and message in error and not (tmp_path / "ran").exists()


def test_importing_loads_nothing_heavy():
    code = "import sys, bayescr.cli; print({'numpy', 'pandas', 'pytensor'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
