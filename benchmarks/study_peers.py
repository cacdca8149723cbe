"""Hand-written NumPyro and TMB for three of the studies. They are not part of bayescr, and are skipped if absent.

BAYESCR_PEERS names their folder, and BAYESCR_NUMPYRO a Python that has NumPyro, if this one does not.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

FOLDER = Path(os.environ.get("BAYESCR_PEERS", Path(__file__).resolve().parents[2] / "shared" / "peers"))
PYTHON = os.environ.get("BAYESCR_NUMPYRO", sys.executable)
# For each study, a row of ours and NumPyro's name for it. Their priors are close, not equal.
COMPARED = {"fish": ("phi:length", "length"), "dolphins": ("p_sd", "own_sd"), "seabirds": ("p_sd_time", "p_year_sd")}
_RUN_AND_REPORT = """
import json, runpy, sys
sys.argv = sys.argv[1:]
draws = runpy.run_path(sys.argv[0], run_name="__main__")["draws"]
print(json.dumps({name: float(values.mean()) for name, values in draws.items()}))
"""


def _succeeds(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


def _animals(data):
    """A row for each animal: its captures, and its length or whether it is a male."""
    covariate = np.zeros(len(data.y))
    if "length" in data.covariates:
        covariate = data.covariates["length"].to_numpy(float)
    elif "sex" in data.covariates:
        covariate = (data.covariates["sex"] == "m").to_numpy(int)
    counts = data.counts.astype(int)
    return np.repeat(data.y.astype(int), counts, axis=0), np.repeat(covariate, counts)


def numpyro(name, data, folder):
    """Its seconds, least effective draws and mean of the compared row; or None."""
    script = FOLDER / "numpyro_cjs.py"
    if not script.exists() or not _succeeds(PYTHON, "-c", "import numpyro"):
        return None
    y, x = _animals(data)
    np.savez(folder / "animals.npz", y=y, x=x)
    command = [PYTHON, "-c", _RUN_AND_REPORT, script, name, folder / "animals.npz"]
    figures, means = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-2:]
    return *map(float, figures.split()), json.loads(means)[COMPARED[name][1]]


def tmb(data, folder):
    """Its seconds for the seabirds, without compiling, and its log-likelihood; or None."""
    script = FOLDER / "tmb_seabirds.R"
    if not script.exists() or not _succeeds("Rscript", "-e", "library(TMB)"):
        return None
    if not (folder / "tmb_seabirds.cpp").exists():
        shutil.copy(script.with_suffix(".cpp"), folder)
    np.savetxt(folder / "birds.csv", np.column_stack(_animals(data)), "%d", ",")
    printed = subprocess.run(["Rscript", script, "birds.csv"], cwd=folder, capture_output=True, text=True, check=True)
    _, loglik, _, seconds, *_ = printed.stdout.splitlines()[-1].split()
    return float(seconds), float(loglik)
