"""one_study.py NAME SEED TIMES FILE: fit a study with whichever bayescr is on the path, and keep what was measured."""

import pickle
import re
import resource
import sys
import time
from pathlib import Path

import numpy as np
from studies import STUDIES

import bayescr as bcr


def peak():
    """In GB. Linux's figure in `resource` starts from that of the parent process, so its own file is preferred."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    name, seed, times, file = sys.argv[1:]
    bcr.CJS(bcr.read(["101", "110", "111", "100"])).fit(seed=1, draws=20)  # which loads the libraries
    libraries = peak()
    start = time.perf_counter()
    fit = STUDIES[name](np.random.default_rng(int(seed)), int(times)).fit(seed=1)
    table = fit.summary()
    found = {"seconds": time.perf_counter() - start, "peak": peak(), "libraries": libraries}
    found["summary"] = table.rename(index=str)
    found["diverged"] = any("divergence" in warning for warning in fit.warnings)
    Path(file).write_bytes(pickle.dumps(found))
