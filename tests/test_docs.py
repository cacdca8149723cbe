"""The code in the README, the docs and the docstrings runs, and the pages agree with the package."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayescr as bcr
from bayescr.cli import app
from bayescr.limits import LIMITS
from bayescr.model.registry import REGISTERED

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [file for file in sorted((ROOT / "bayescr").rglob("*.py")) if ">>>" in file.read_text("utf-8")]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    monkeypatch.setitem(REGISTERED, "transients", None)  # so that a page can register its own, and leave no trace
    del REGISTERED["transients"]
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            Path("analysis.toml").write_text(code)
        for command in re.findall(r"^\$ bayescr (.*)", code, re.M):
            assert CliRunner().invoke(app, shlex.split(command), catch_exceptions=False).exit_code == 0, command
    for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_shows_what_its_example_prints(capsys):
    first = dict(blocks(PAGES[0])[::-1])
    exec(first["python"], {})
    printed, shown = (
        [re.split(r"\s+", line) for line in text.splitlines() if re.match(r"(N|p|c) ", line)]
        for text in (capsys.readouterr().out, first["text"])
    )
    assert len(shown) == 3
    for ours, theirs in zip(printed, shown, strict=True):
        assert ours[7:] == theirs[7:]  # the twin; draws differ between versions of the sampler
        assert float(ours[1]) == pytest.approx(float(theirs[1]), abs=0.2 * float(theirs[2]))


@pytest.mark.parametrize("file", WITH_EXAMPLES, ids=lambda file: file.stem)
def test_docstring_examples(file):
    result = doctest.testmod(importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts)))
    assert result.attempted and not result.failed


def test_the_api_reference_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()
    assert page == (ROOT / "docs" / "api.md").read_text("utf-8"), "run make docs"
    for name in bcr.__all__:
        assert re.search(rf"^#+ (bayescr\.)?{name}$", page, re.M) and getattr(bcr, name).__doc__


def test_the_limits_are_stated():
    page = (ROOT / "docs" / "data.md").read_text("utf-8")
    assert all(f"| {what} | {limit:,} |" in page for what, limit in LIMITS.items())
