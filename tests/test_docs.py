"""The code in the README, the docs and the docstrings runs, and the pages agree with the package."""

import dataclasses
import doctest
import importlib
import inspect
import pydoc
import re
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


def test_the_manual_has_every_public_name_and_every_page():
    api, contents = ((ROOT / name).read_text("utf-8") for name in ("docs/api.md", "index.md"))
    for name in set(bcr.__all__) - {"extend"}:
        assert re.search(rf":: bayescr\.{name}\b", api) and getattr(bcr, name).__doc__, name
    assert all(f"docs/{page.stem}\n" in contents for page in PAGES[1:])


def test_choosing_a_model_names_every_family():
    page = (ROOT / "docs" / "choosing.md").read_text("utf-8")
    families = [name for name in bcr.__all__ if hasattr(getattr(bcr, name), "with_data")]
    assert len(families) > 20 and all(f"`{name}" in page for name in families)


def test_help_shows_every_argument():
    for name in bcr.__all__:
        thing = getattr(bcr, name)
        if hasattr(thing, "with_data"):
            shown = pydoc.render_doc(thing, renderer=pydoc.plaintext)
            assert all(f"{option.name}:" in shown for option in dataclasses.fields(thing)), name
            assert "priors\n" in shown, name
    assert {"day_starts", "session", "crs"} <= set(inspect.signature(bcr.read_camtrap).parameters)
    assert {"day_starts", "varying", "detector"} <= set(inspect.signature(bcr.audit).parameters)


def test_the_limits_are_stated():
    page = (ROOT / "docs" / "data.md").read_text("utf-8")
    assert all(f"| {what} | {limit:,} |" in page for what, limit in LIMITS.items())
