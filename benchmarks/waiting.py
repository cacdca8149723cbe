"""How long a new process makes the user wait, with the cache of compiled code warm and empty."""

import os
import subprocess
import sys
import tempfile

from common import header, row, timed

FIRST = """
import time, bayescr as bcr, pymc, nutpie, arviz
data = bcr.datasets.load({!r})
for method in ("mle", "bayes"):
    start = time.perf_counter()
    bcr.{}(data).fit(method, seed=1)
    print(time.perf_counter() - start)
"""


def python(*arguments, **environment):
    command = [sys.executable, "-W", "ignore", *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def seconds(*arguments):
    python(*arguments)
    return timed(lambda: python(*arguments), 5)[0]


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    header("wait", "measured", "target, at most")
    row("`import bayescr`", f"{seconds('-c', 'import bayescr'):.2f} s", "1 s")
    row("`bayescr --help`", f"{seconds('-m', 'bayescr', '--help'):.2f} s", "1 s")
    imports, both = seconds("-c", "import pymc, nutpie, arviz"), seconds("-m", "bayescr", "fit", "cjs", "dipper")
    found = f"{both:.1f} s, {both / imports:.2f} times the {imports:.1f} s of importing PyMC, nutpie and ArviZ"
    row("both twins for the dippers in a new process", found, "2 times")
    for data, family in (("dipper", "CJS"), ("hare", "SECR")):
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            mle, bayes = map(float, python("-c", FIRST.format(data, family), **empty).split())
        row(f"{family} with an empty cache: first MLE, first posterior", f"{mle:.1f} s, {bayes:.1f} s", "10 s, 45 s")
