"""Progress is a bar in a terminal and a notebook, plain lines in a log, or nothing; and an interrupt ends the work."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import bayescr as bcr
from bayescr import progress

LOUD = {**os.environ, "BAYESCR_QUIET": "0", "TERM": "xterm"}
COUNTING = """
import time
from bayescr import progress
progress.PATIENCE = progress.REDRAW = 0
for _ in progress.track(range(4), 4, "counting [bold]"):
    time.sleep(0.01)
"""


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("BAYESCR_QUIET", "0")
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "REDRAW", 0)
    monkeypatch.setattr(progress.multiprocessing, "parent_process", lambda: None)


def test_a_log_gets_plain_lines_for_the_outermost_work_alone(impatient, capsys):
    for _ in progress.track(range(3), 3, "outer"):
        list(progress.track(range(3), 3, "inner"))
    assert capsys.readouterr().err.splitlines() == [f"bayescr: outer: {done} of 3, about 1 s left" for done in (1, 2)]
    with bcr.quiet():
        list(progress.track(range(3), 3, "hushed"))
    list(progress.track(range(2), 2, "again"))
    assert capsys.readouterr().err == "bayescr: again: 1 of 2, about 1 s left\n"


@pytest.mark.parametrize("spatial", [False, True])
def test_the_samplers_steps_are_counted(spatial, monkeypatch):
    from cases import simulated

    from bayescr.posterior import nuts

    wait, counted = nuts._wait_for, []  # noqa: SLF001
    monkeypatch.setattr(nuts, "_wait_for", lambda *given: (wait(*given), counted.append(given[2][0]))[0])
    simulated("SECR" if spatial else "CJS").fit("bayes", seed=1, chains=1, draws=40, tune=60)
    assert counted[-1] == 100


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar():
    ours, theirs = os.openpty()
    subprocess.run([sys.executable, "-c", COUNTING], stderr=theirs, env=LOUD, check=True)
    drawn = os.read(ours, 100_000).decode()
    assert "━" in drawn and "counting [bold]" in drawn and "s left" in drawn and "bayescr:" not in drawn


def test_a_notebook_gets_a_bar_that_goes_when_the_work_ends():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(COUNTING)])
    client, frames = nbclient.NotebookClient(notebook), []
    process = client.process_message
    client.process_message = lambda message, *rest: (frames.append(str(message["content"])), process(message, *rest))[1]
    client.execute(env=LOUD)
    assert any("━" in frame and "s left" in frame for frame in frames)
    assert [output.get("data") for output in notebook.cells[0].outputs] == [{"text/plain": ""}]


@pytest.mark.slow
@pytest.mark.parametrize(
    "work, word",
    [
        ("bcr.Closed(mice, 'Mh').fit(draws=2_000_000)", "sampling"),
        ("bcr.SECR(bcr.datasets.load('simulated_cameras')).fit(draws=200_000)", "sampling"),
        ("bcr.Closed(mice, 'Mh').fit('mle').bootstrap(20_000, jobs=2)", "bootstrap"),
    ],
)
def test_an_interrupt_ends_the_work_and_its_processes(work, word):
    script = f"""
import bayescr as bcr
mice = bcr.datasets.load('deermice')
try:
    {work}
except KeyboardInterrupt:
    print('stopped', flush=True)
    input()
"""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], env=LOUD, text=True, **pipes) as process:
        reports = (line for line in process.stderr if word in line)
        for _ in range(3):
            next(reports)
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "stopped\n"
        left = [" ".join(child.cmdline()) for child in psutil.Process(process.pid).children(recursive=True)]
        process.communicate("\n")
    assert all("resource_tracker" in command for command in left)  # which Python keeps until it ends
