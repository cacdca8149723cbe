"""How long a new process makes the user wait, with the cache of compiled code warm and empty."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import header, in_turn, row, timed

MODELS = Path(__file__).resolve().parents[1] / "models"
FIRST = """
import pathlib, sys, time, pymc, nutpie, arviz
from bayescr import analysis, models
file = pathlib.Path(sys.argv[1])
for method in ("mle", "bayes"):
    start = time.perf_counter()
    analysis.run(analysis.read_model_file(file) | {"fit": {"method": method, "seed": 1}}, file.parent, file.name)
    print(time.perf_counter() - start)
"""


def python(*arguments, **environment):
    command = [sys.executable, "-W", "ignore", *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def warm(*arguments):
    """Work for `timed`, once it has filled the caches."""
    python(*arguments)
    return partial(python, *arguments), 1


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    header("wait", "measured", "target, at most")
    row("`import bayescr`", f"{timed(warm('-c', 'import bayescr')[0], 5)[0]:.2f} s", "1 s")
    row("`bayescr --help`", f"{timed(warm('-m', 'bayescr', '--help')[0], 5)[0]:.2f} s", "1 s")
    both, ratio = in_turn(warm("-c", "import pymc, nutpie, arviz"), warm("-m", "bayescr", "fit", "cjs", "dipper"))
    found = f"{both:.1f} s, {ratio:.2f} times importing PyMC, nutpie and ArviZ"
    row("both twins for the dippers in a new process", found, "2 times")
    for file in sorted(MODELS.glob("*.toml")):
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            mle, bayes = map(float, python("-c", FIRST, file, **empty).split())
        row(f"empty cache, {file.name}: first MLE, first posterior", f"{mle:.1f} s, {bayes:.1f} s", "10 s, 45 s")
