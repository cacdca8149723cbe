"""The cache of compiled code may be shared, damaged or unwritable, and no compiler is needed."""

import os
import subprocess
import sys

import pytest

from bayescr.families.spatial import kernel
from bayescr.interpreter.jit import modules_used

# The folder's __init__.py is not run, since importing PyTensor would take most of each process's time.
IMPORT_JIT = """
import importlib.util, sys
sys.modules["bayescr.interpreter"] = importlib.util.module_from_spec(importlib.util.find_spec("bayescr.interpreter"))
from bayescr.interpreter.jit import jit
"""
KERNEL = IMPORT_JIT + "@jit()\ndef square(x):\n    return x * x\n\nprint(square(1.5))\n"
FIT = (
    "import bayescr as bcr; fit = bcr.CJS(bcr.datasets.load('dipper_marray')).fit(seed=1);"
    "print(round(fit.loglik, 3), fit.summary().loc['phi', 'mean'].round(1))"
)


def start(arguments, **environment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], env=os.environ | environment, **pipes)


@pytest.mark.slow
def test_a_shared_damaged_or_unwritable_cache(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)

    def run(cache=tmp_path / "cache"):
        return start([script], NUMBA_CACHE_DIR=str(cache), BAYESCR_QUIET="0")

    together = [process.communicate() for process in [run(), run()]]
    assert [out for out, _ in together] == ["2.25\n"] * 2 and any("compiling" in said for _, said in together)
    for pattern in ("*.nbc", "*.nbi"):
        for file in (tmp_path / "cache").rglob(pattern):
            file.write_bytes(file.read_bytes()[:100])
        out, said = run().communicate()
        assert out == "2.25\n" and "compiling" in said
        assert run().communicate() == ("2.25\n", "")
    (tmp_path / "__pycache__").touch()  # a file where each folder would go stops even root
    assert start([script], NUMBA_CACHE_DIR=str(script), XDG_CACHE_HOME=str(script)).communicate()[0] == "2.25\n"


USES_A_MODULE = """
import pathlib
import bayescr

bayescr.__path__.append(str(pathlib.Path(__file__).parent))
import bayescr.trial as trial

@jit()
def scaled(x):
    return trial.FACTOR * x

print(scaled(1))
"""


def test_a_kernel_is_compiled_again_when_a_module_that_it_uses_changes(tmp_path):
    script = tmp_path / "kernel.py"
    script.write_text(IMPORT_JIT + USES_A_MODULE)
    for factor in (2, 30):
        (tmp_path / "trial.py").write_text(f"FACTOR = {factor}\n")
        assert start([script], NUMBA_CACHE_DIR=str(tmp_path / "cache")).communicate() == (f"{factor}\n", "")


def test_the_spatial_kernels_watch_every_module_that_is_compiled_into_them():
    compiled_in = {"bayescr.interpreter.simd", "bayescr.families.spatial.series", "bayescr.families.spatial.stages"}
    assert compiled_in <= set(modules_used(kernel.sweep.py_func))


@pytest.mark.slow
def test_no_c_compiler_is_needed(tmp_path):
    assert start(["-c", FIT], PATH=str(tmp_path)).communicate() == ("-333.419 0.6\n", "")
