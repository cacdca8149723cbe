"""What the benchmarks share: timing, the table and the work itself."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

os.environ["BAYESCR_QUIET"] = "1"
if (shared := Path(__file__).resolve().parents[2] / "shared" / "data").is_dir():
    os.environ.setdefault("BAYESCR_DATA", str(shared))

import bayescr as bcr  # noqa: E402

FORMULAS = list(itertools.product(["1", "sex", "time", "sex + time", "sex * time"], ["1", "sex", "time", "sex + time"]))
SHORT = {"draws": 150, "tune": 100}  # a run of about the length that 400 effective draws of the tigers' D need


def timed(work, repeats=3):
    """The median seconds of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def in_turn(first, second, rounds=5):
    """The median seconds of the second piece of work, and its median ratio to the first.

    They take turns, so that a change in the machine's speed falls on both.
    """
    seconds = np.array([[timed(*work)[0] for work in (first, second)] for _ in range(rounds)])
    return np.median(seconds[:, 1]), np.median(seconds[:, 1] / seconds[:, 0])


def header(*cells):
    print("\n| " + " | ".join(cells) + " |\n|" + " --- |" * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def twenty_models(dippers):
    return [-2 * bcr.CJS(dippers, f"~ {phi}", f"~ {p}").fit("mle").loglik for phi, p in FORMULAS]


def tiger_posterior(**settings):
    """The seconds from building the model to the finished fit, and the quality of D's draws."""
    tigers = bcr.datasets.load("tiger")
    seconds, fit = timed(lambda: bcr.SECR(tigers, "hazard-halfnormal").fit("bayes", seed=1, **settings), 1)
    D = fit.summary().loc["D"]
    return seconds, f"{D['ess']:.0f} effective draws of D, R-hat {D['r_hat']:.3f}"


def large_study(animals, occasions=15):
    """Simulated histories, with survival by time and mass, and capture by time."""
    rng = np.random.default_rng(0)
    mass, first = rng.normal(size=animals), rng.integers(occasions - 1, size=animals)
    y, alive = np.arange(occasions) == first[:, None], first == 0
    for t in range(1, occasions):
        alive &= rng.logistic(size=animals) < 0.8 + 0.3 * np.sin(t) + 0.4 * mass
        y[:, t] |= alive & (rng.random(animals) < 0.5 + 0.1 * np.cos(t))
        alive |= first == t
    return pd.DataFrame({"ch": np.where(y, "1", "0").view(f"U{occasions}")[:, 0], "mass": mass})


def fit_large_study(frame):
    return -2 * bcr.CJS(bcr.read(frame), "~ time + mass", "~ time").fit("mle").loglik


def hares(detector, **options):
    files = map(bcr.datasets.path, ["hareCH6capt.txt", "hareCH6trap.txt"])
    return bcr.read_spatial(*files, detector=detector, **options)
