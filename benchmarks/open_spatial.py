"""Open spatial models and searches: beside openCR and secr, and at the size of a real study."""

import sys
from pathlib import Path

import pandas as pd
from common import bcr, header, row, timed
from likelihoods import race
from one_study import peak

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import references  # noqa: E402

# For each reference: the peer, the target, and how closely the two sigmas must agree. openCR cuts its moves off.
RACES = {
    "lizard_halfnormal": ("secr", 10, 2e-3),
    "transect_halfnormal": ("secr", 10, 2e-3),
    "oven_plb": ("openCR", 100, 2e-3),
    "oven_jssa": ("openCR", 100, 2e-3),
    "oven_move_uncut": ("openCR", 100, 2e-2),
}


def against_the_peers():
    header("maximum likelihood", "bayescr, s", "peer", "peer, s", "ratio", "target")
    for name, (package, target, within) in RACES.items():
        build, _ = references.REFERENCES[name]

        def work(build=build):
            return build().fit("mle").summary().loc["sigma", "mle"]

        race(name, work, package, name, references.DATA, target, within)


def camera_study(**movement):
    """Five years of 30 nights at 100 cameras, which see about 300 animals."""
    cameras = pd.DataFrame([(f"{i}-{j}", 1500 * i, 1500 * j) for i in range(10) for j in range(10)])
    cameras = cameras.set_axis(["id", "x", "y"], axis=1)
    plan = bcr.read_spatial(None, [cameras] * 5, detector="proximity", occasions=30)
    truth = {"D": 0.011, "phi": 0.75, "recruitment": 0.25, "lambda0": 0.03, "sigma": 1000}
    model = bcr.OpenSECR(plan, recruitment="~ 1", buffer=5000, **movement)
    return model.simulate(truth | ({"move": 800} if movement else {}), seed=0)


def measure(title, data, method, target, **options):
    seconds, fit = timed(lambda: bcr.OpenSECR(data, recruitment="~ 1", **options).fit(method, seed=1), 1)
    least = "" if method == "mle" else f"{fit.summary()['ess'].min():.0f}"
    row(title, f"{fit.sample_size:.0f}", f"{seconds:.1f}", least, f"{peak():.2f}", target)


def at_real_size():
    bcr.CJS(bcr.read(["101", "110", "111", "100"])).fit(seed=1, draws=20)  # which loads the libraries
    header("work", "animals", "seconds", "least effective draws", "peak GB so far", "target")
    measure("ovenbirds, both twins", references.ovenbirds(), "both", "400 in 30 s")
    measure("camera study, both twins", camera_study(), "both", "120 s, 1.5 GB")
    measure("the same with moving centres, MLE", camera_study(movement="normal"), "mle", "", movement="normal")


if __name__ == "__main__" and references.DATA.is_dir():
    at_real_size()
    against_the_peers()
