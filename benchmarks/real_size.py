"""Both twins on the ten simulated studies, beside the first release and the peers. It takes about an hour.

Give the names of some studies to run only those.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import study_peers
from common import header, row, timed
from studies import STUDIES, TARGETS

HERE = Path(__file__).resolve().parent
FIRST_RELEASE = "d5aa5db"
SEEDS = (1, 2, 3)
WARM_UP = "import bayescr as bcr; bcr.SECR(bcr.datasets.load('simulated_cameras')).fit('mle')"
MOST_ERRORS = 4.5  # Monte Carlo errors between two posterior means, at the worst of hundreds of rows
MOST_SHIFT = 0.1  # standard errors between two MLEs


def bold_unless(is_met, text):
    return text if is_met else f"**{text}**"


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def measure(code, name, seed, times=1):
    """One fit in a process of its own, with the bayescr that is in the folder `code`."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "found.pickle")
        command = [sys.executable, HERE / "one_study.py", name, str(seed), str(times), file]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=True)
        return pickle.loads(file.read_bytes())


def first_release(folder):
    """The code of the first release, with its kernels compiled."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-c", WARM_UP], cwd=folder, check=True)
    return folder


def disagreement(old, new):
    """The largest difference of posterior means in Monte Carlo errors, and of MLEs in standard errors."""
    old, new = old["summary"].align(new["summary"], join="inner", axis=0)
    error = np.sqrt(old["sd"] ** 2 / old["ess"] + new["sd"] ** 2 / new["ess"])
    return (abs(old["mean"] - new["mean"]) / error).max(), (abs(old["mle"] - new["mle"]) / old["se"]).max()


def least_effective(found):
    return found["summary"]["ess"].min()


def race(name, old_code):
    """The fits of each seed by both releases, which take turns."""
    measure(HERE.parent, name, SEEDS[0])  # which compiles any kernel that the study needs
    pairs = [(measure(old_code, name, seed), measure(HERE.parent, name, seed)) for seed in SEEDS]
    olds, news = zip(*pairs)
    means, maxima = np.max([disagreement(*pair) for pair in pairs], axis=0)
    ratios = [old["seconds"] / new["seconds"] for old, new in pairs]
    target = TARGETS[STUDIES[name]]
    effective = min(map(least_effective, news))
    r_hat = max(new["summary"]["r_hat"].max() for new in news)
    peak = max(new["peak"] for new in news)
    diverged = any(new["diverged"] for new in news)
    row(
        f"{name}, {STUDIES[name].__doc__}",
        bold_unless(means < MOST_ERRORS and maxima < MOST_SHIFT, f"{means:.1f}; {maxima:.2f}"),
        listed([old["seconds"] for old in olds], ".1f"),
        listed([new["seconds"] for new in news], ".1f"),
        ", ".join(bold_unless(ratio >= target, f"{ratio:.1f}") for ratio in ratios) + f" ({target})",
        bold_unless(peak < 1, f"{peak:.2f}"),
        bold_unless(effective >= 400 and r_hat < 1.01, f"{effective:,.0f}; {r_hat:.3f}")
        + ("; **diverged**" if diverged else ""),
    )
    return pairs


def beside_numpyro(name, pairs, folder):
    rates = []
    for seed, (old, new) in zip(SEEDS, pairs):
        model = STUDIES[name](np.random.default_rng(seed))
        found = study_peers.numpyro(name, model.data, folder)
        if found is None:
            return row(name, "NumPyro is not installed")
        seconds, effective, mean = found
        compared, _ = study_peers.COMPARED[name]
        fit = model.fit("bayes", seed=1)
        ours = (fit.coefficients() if ":" in compared else fit.summary()).loc[compared]
        assert abs(ours["mean"] - mean) < 0.5 * ours["sd"], (name, ours, mean)
        rates.append([effective / seconds, *(least_effective(own) / own["seconds"] for own in (old, new))])
    theirs, before, now = np.transpose(rates)
    ratios = bold_unless(np.all(now >= np.maximum(5 * theirs, before)), listed(now / theirs, ".0f"))
    return row(name, listed(theirs, ".1f"), listed(before, ".0f"), listed(now, ".0f"), ratios)


def beside_tmb(folder):
    for seed in SEEDS:
        model = STUDIES["seabirds"](np.random.default_rng(seed))
        found = study_peers.tmb(model.data, folder)
        if found is None:
            return row("TMB is not installed")
        ours, fit = timed(lambda model=model: model.with_data(model.data).fit("mle"))
        assert abs(fit.loglik - found[1]) < 0.01, (fit.loglik, found)
        row(seed, f"{found[0]:.2f}", bold_unless(ours <= found[0], f"{ours:.2f}"))
    return None


if __name__ == "__main__":
    names = sys.argv[1:] or list(STUDIES)
    with tempfile.TemporaryDirectory() as scratch:
        old_code = first_release(Path(scratch))
        header("study", "differences", "first release, s", "now, s", "ratio (target)", "GB", "least ess; R-hat")
        races = {name: race(name, old_code) for name in names}
        header("study", "NumPyro", "first release", "now", "times NumPyro (target 5)")
        for name in names:
            if name in study_peers.COMPARED:
                beside_numpyro(name, races[name], Path(scratch))
        if "seabirds" in names:
            header("seed", "TMB, s", "bayescr, s")
            beside_tmb(Path(scratch))
