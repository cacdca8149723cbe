"""Seconds for maximum likelihood, beside secr, marked and openCR where R has them."""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    FORMULAS,
    SHORT,
    bcr,
    fit_large_study,
    hares,
    header,
    large_study,
    row,
    tiger_posterior,
    timed,
    twenty_models,
)

# Seconds allowed to a peer; 200 otherwise.
PATIENCE = dict.fromkeys(["response", "large", "oven_plb", "oven_jssa", "oven_move_uncut"], 600)


def peer(package, task, folder):
    """Its seconds and answers, or the reason that there are none."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return f"{package} is not installed"
    command = ["Rscript", Path(__file__).resolve().with_name("peers.R"), package, task]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE.get(task, 200))
    except subprocess.TimeoutExpired as error:
        return f"{package} had not finished in {error.timeout:.0f} s"
    if done.returncode:
        return f"{package} failed: {' '.join(done.stderr.split()[-20:])}"
    return np.array(done.stdout.splitlines()[-1].split(), float)


def race(title, work, package, task, folder, target, within):
    """Print one row, once the answers agree `within` a relative error. Returns the peer's seconds."""
    (seconds, ours), found = timed(work), peer(package, task, folder)
    if isinstance(found, str):
        return row(title, f"{seconds:.2f}", found, "", "", target)
    np.testing.assert_allclose(found[1:], ours, rtol=within)
    row(title, f"{seconds:.2f}", package, f"{found[0]:.1f}", f"{found[0] / seconds:.3g}", target)
    return found[0]


def spatial(title, task, folder, target, data, **options):
    mask = bcr.SECR(data, **options).masks[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*do not hold the habitat")  # the mask is written next
        bcr.write_secr(data, folder / "captures.txt", folder / "traps.txt")
    np.savetxt(folder / "mask.txt", mask.points)
    np.savetxt(folder / "spacing.txt", [mask.spacing])

    def work():
        return bcr.SECR(data, **options).fit("mle").summary().loc["D", "mle"]

    return race(title, work, "secr", task, folder, target, 2e-3)


def main(folder):
    header("maximum likelihood", "bayescr, s", "peer", "peer, s", "ratio", "target")
    tigers, shape = bcr.datasets.load("tiger"), {"detection": "hazard-halfnormal"}
    spatial("hare SECR", "hare", folder, 3, hares("multi"), buffer=250)
    theirs = spatial("tiger SECR", "tiger", folder, 5, tigers, **shape)
    spatial("tiger SECR, trap-specific response", "response", folder, 20, tigers, **shape, lambda0="~ b_trap")
    for run, settings, target in (("short", SHORT, 0.5), ("default", {}, "")):
        seconds, draws = tiger_posterior(**settings)
        against = ["secr's MLE", f"{theirs:.1f}", f"{theirs / seconds:.3g}"] if theirs else ["no secr", "", ""]
        row(f"tiger posterior, {run} run: {draws}", f"{seconds:.2f}", *against, target)

    dippers = bcr.datasets.load("dipper")
    frame = dippers.to_frame()
    frame.loc[frame.index.repeat(frame.pop("freq"))].to_csv(folder / "histories.csv", index=False)
    ("~ " + pd.DataFrame(FORMULAS, columns=["phi", "p"])).to_csv(folder / "formulas.csv")
    race("20 dipper CJS models", lambda: twenty_models(dippers), "marked", "twenty", folder, 5, 1e-4)

    def superpopulation():  # openCR takes n as Poisson, which gives the conditional estimate
        return bcr.POPAN(dippers.pooled(), likelihood="conditional").fit("mle").summary().loc["N", "mle"]

    race("dipper POPAN", superpopulation, "openCR", "popan", folder, "", 1e-3)
    large = large_study(10_000)
    large.to_csv(folder / "histories.csv", index=False)
    race("CJS, 10,000 simulated animals", lambda: fit_large_study(large), "marked", "large", folder, "", 1e-5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
