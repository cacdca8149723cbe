"""One small study for each kind of likelihood, with true values."""

import itertools
from dataclasses import replace

import numpy as np
import outside
import pandas as pd

import bayescr as bcr

plan = bcr.Histories.planned


def layout(detector, side=5, occasions=5, intervals=None):
    traps = pd.DataFrame(
        [(f"{i}-{j}", 30 * i, 30 * j) for i in range(side) for j in range(side)], columns=["id", "x", "y"]
    )
    sessions = traps if intervals is None else [traps] * (len(intervals) + 1)
    return bcr.read_spatial(None, sessions, detector=detector, occasions=occasions, intervals=intervals)


def search(detector, intervals=None, **options):
    """Two plots, of which one is not convex; or the lines through the same corners."""
    corners = [("A", 0, 0), ("A", 80, 0), ("A", 90, 70), ("A", 40, 40), ("A", 0, 90)]
    corners += [("B", 100, 0), ("B", 140, 10), ("B", 120, 80)]
    shapes = pd.DataFrame(corners, columns=["id", "x", "y"])
    sessions = shapes if intervals is None else [shapes] * (len(intervals) + 1)
    return bcr.read_spatial(None, sessions, detector=detector, occasions=4, intervals=intervals, **options)


def mapped(data, function):
    """Spatial data with a function applied to every place."""
    surveys = []
    for survey in data.surveys:
        shapes = survey.searched
        searched = shapes and replace(shapes, starts=function(shapes.starts), ends=function(shapes.ends))
        surveys.append(replace(survey, xy=function(survey.xy), searched=searched))
    return replace(data, surveys=tuple(surveys), spots=None if data.spots is None else function(data.spots))


def weighed(data, seed=0):
    """The same histories, with a mass at each capture."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(np.repeat(data.y, data.counts.astype(int), axis=0)).add_prefix("y")
    mass = pd.DataFrame(20 + rng.normal(0, 2, (len(frame), 1)) + rng.normal(0, 1, frame.shape).cumsum(1)).add_prefix(
        "mass"
    )
    return bcr.read(frame.join(mass), occasions=list(frame), measurements={"mass": list(mass)})


def released(k, occasions=5, **options):
    return plan(occasions, releases=25 * k, **options)


GAPS, PERIODS, AB = [1, 2, 0.5, 1], [0, 0, 1, 0, 0, 2, 0, 0, 1, 0, 0], ["A", "B"]
MOVES = {"transition[A, B]": 0.3, "transition[B, A]": 0.2}
CJS_PATTERNS = {"states": ["alive", "dead"], "transitions": [["phi", "*"], [0, 1]], "events": [["*", "p"], [1, 0]]}
UNCERTAIN_PATTERNS = {
    "states": ["A", "B", "dead"],
    "transitions": [[["phi", 0, "*"], [0, "phi", "*"], [0, 0, 1]], [["*", "psi", 0], ["psi", "*", 0], [0, 0, 1]]],
    "events": [
        [["*", "p", 0], ["*", 0, "p"], [1, 0, 0]],
        [[1, 0, 0, 0], [0, "*", "wrong", "blank"], [0, 0, "*", "blank"]],
    ],
    "initial": ["in_a", "*", 0],
    "codes": ["A", "B", "?"],
    "per_unit_time": ["phi"],
}


def measured_releases(number):
    """Releases on each of three occasions, each with a mass."""
    t = np.arange(number) % 3
    mass = np.where(t[:, None] == np.arange(4), np.random.default_rng(0).normal(size=(number, 1)).round(1), np.nan)
    table = pd.DataFrame(mass).add_prefix("mass")
    histories = [("00" * occasion + "1").ljust(8, "0") for occasion in t]
    return bcr.read(table.assign(ch=histories), live_dead=True, measurements={"mass": list(table)})


# Each takes a scale for the number of animals.
CASES = {
    "Mtb": lambda k: (
        bcr.Closed(plan(5), p="~ trend + b"),
        {"N": 100 * k, "p:Intercept": -0.5, "p:trend": 0.1, "p:b": 0.6},
    ),
    "M0": lambda k: (bcr.Closed(plan(5)), {"N": 100 * k, "p": 0.3}),
    "proportional": lambda k: (
        bcr.Closed(plan(5), "Mtb", response="proportional"),
        {"N": 100 * k, "p": [0.3, 0.5, 0.3, 0.5, 0.4], "c_ratio": 1.3},
    ),
    "mixture": lambda k: (bcr.Closed(plan(10), "Mh"), {"N": 100 * k, "p": [0.2, 0.6], "pi": [0.6, 0.4]}),
    "logit-normal": lambda k: (
        bcr.Closed(plan(8), heterogeneity="logit-normal"),
        {"N": 100 * k, "p": 0.35, "p_sd": 0.9},
    ),
    "beta": lambda k: (bcr.Closed(plan(8), heterogeneity="beta"), {"N": 100 * k, "p": 0.4, "rho": 0.15}),
    "Counts": lambda k: (bcr.Counts(plan(5)), {"N": 100 * k, "rate": 1.5}),
    "negative binomial": lambda k: (
        bcr.Counts(plan(5), "negative-binomial"),
        {"N": 100 * k, "rate": 4, "dispersion": 0.3},
    ),
    "Residents": lambda k: (bcr.Residents(plan(8)), {"N": 200 * k, "p": 0.5, "resident_share": 0.6}),
    "LogLinear": lambda k: (bcr.LogLinear(plan(3), ["1:2"]), {"N": 200 * k, "p": [0.3, 0.4, 0.5], "interaction": 0.7}),
    "CJS": lambda k: (bcr.CJS(released(k, intervals=GAPS), p="~ last"), {"phi": 0.75, "p": [0.4, 0.6]}),
    "CJS individual": lambda k: (bcr.CJS(released(k, 7), p="~ (1 | individual)"), {"phi": 0.85, "p": 0.5, "p_sd": 1.0}),
    "CJS link": lambda k: (
        bcr.CJS(released(k), phi="~ trend", links={"phi": "log"}),
        {"phi:Intercept": -0.6, "phi:trend": 0.09, "p": 0.6},
    ),
    "CJS spline": lambda k: (
        bcr.CJS(released(k, 7), p="~ cr(trend, df=2)"),
        {"phi": 0.75, "p[2]": 0.4, "p[4]": 0.65, "p[7]": 0.5},
    ),
    "CJS mixture": lambda k: (
        bcr.CJS(released(2 * k, 9), p="~ mixture"),
        {"phi": 0.85, "p": [0.25, 0.8], "pi": [0.6, 0.4]},
    ),
    "outside": lambda k: (outside.Transients(released(2 * k, intervals=GAPS)), {"phi": 0.8, "p": 0.6, "tau": 0.3}),
    "POPAN": lambda k: (
        bcr.POPAN(plan(5, intervals=GAPS), pent="~ 1"),
        {"N": 200 * k, "phi": 0.75, "p": 0.5, "pent[1]": 0.4},
    ),
    "POPAN growth": lambda k: (
        bcr.POPAN(plan(5, intervals=GAPS), growth="~ 1"),
        {"N": 200 * k, "phi": 0.7, "p": 0.5, "growth": 1.05},
    ),
    "JollySeber": lambda k: (
        bcr.JollySeber(plan(4)),
        {"N": 200 * k, "phi": 0.7, "p": 0.5, "pent": [0.4, 0.2, 0.2, 0.2]},
    ),
    "Pradel": lambda k: (bcr.Pradel(released(k), recruitment="~ 1"), {"phi": 0.7, "p": 0.5, "recruitment": 0.3}),
    "robust Pradel": lambda k: (
        bcr.Pradel(released(k, 12, intervals=PERIODS), recruitment="~ 1"),
        {"phi": 0.7, "p": 0.35, "recruitment": 0.3},
    ),
    "RobustDesign": lambda k: (
        bcr.RobustDesign(released(k, 12, intervals=PERIODS), emigration="markovian"),
        {"phi": 0.85, "p": 0.45, "emigration": 0.25, "stay_away": 0.45},
    ),
    "Recovery": lambda k: (bcr.Recovery(released(8 * k), r="~ 1"), {"phi": 0.6, "r": 0.25}),
    "Multistate": lambda k: (
        bcr.Multistate(released(k, states=AB), phi="~ state"),
        {"phi": [0.8, 0.65], "p": 0.6} | MOVES,
    ),
    "ClosedMultistate": lambda k: (
        bcr.ClosedMultistate(plan(6, states=AB), "Mh"),
        {"N": 100 * k, "p": [0.25, 0.45], "alpha[A]": 0.4} | MOVES,
    ),
    "uncertain states": lambda k: (
        bcr.Multistate(released(4 * k, 6, states=AB), recorded="~ state", misread="~ 1"),
        {"phi": 0.85, "p": 0.7, "recorded": [0.6, 0.85], "misread": 0.1, "alpha[A]": 0.4} | MOVES,
    ),
    "unobservable": lambda k: (
        bcr.Multistate(released(8 * k, 8, states=["A"]), unobservable=["B"], p=0.8),
        {"phi": 0.85} | MOVES,
    ),
    "memory": lambda k: (
        bcr.Multistate(released(2 * k, 6, states=AB), transition="~ move * previous"),
        {
            "phi": 0.85,
            "p": 0.7,
            "transition[state=A, to=B]": [0.3, 0.2, 0.6],
            "transition[state=B, to=A]": [0.3, 0.5, 0.2],
        },
    ),
    "stays": lambda k: (
        bcr.Multistate(released(2 * k, 8, states=AB), dwell={"A": "negative-binomial", "B": "poisson"}),
        {"phi": 0.9, "p": 0.8, "stay": [2.0, 1.5], "stay_dispersion": 0.8},
    ),
    "closed uncertain": lambda k: (
        bcr.ClosedMultistate(plan(6, states=AB), recorded="~ state"),
        {"N": 150 * k, "p": 0.4, "alpha[A]": 0.4, "recorded": [0.6, 0.85]} | MOVES,
    ),
    "OpenMultistate": lambda k: (
        bcr.OpenMultistate(plan(4, states=AB, intervals=GAPS[:3]), pent="~ 1"),
        {"N": 200 * k, "phi": 0.8, "p": 0.55, "pent[1]": 0.4, "alpha[A]": 0.4} | MOVES,
    ),
    "HiddenStates": lambda k: (
        bcr.HiddenStates(released(k, 4, states=AB, intervals=GAPS[:3]), **UNCERTAIN_PATTERNS),
        {"phi": 0.85, "psi": 0.2, "p": 0.7, "wrong": 0.25, "blank": 0.3, "in_a": 0.6},
    ),
    "LiveDead": lambda k: (
        bcr.LiveDead(released(2 * k, intervals=GAPS)),
        {"phi": 0.75, "p": 0.5, "r": 0.4, "fidelity": 0.8},
    ),
    "trinomial": lambda k: (
        bcr.LiveDead(measured_releases(300 * k), "~ mass"),
        {"phi:Intercept": 0.5, "phi:mass": 1.5, "p": 0.6, "r": 0.5},
    ),
    "KnownFate": lambda k: (bcr.KnownFate(released(k, intervals=GAPS), "~ time"), {"phi": [0.7, 0.85, 0.6, 0.8, 0.75]}),
    "Stopover": lambda k: (
        bcr.Stopover(plan(4), p="~ I(residence)", pent="~ 1"),
        {"N": 200 * k, "phi": 0.75, "p:Intercept": 0, "p:I(residence)": 0.3, "pent[1]": 0.3},
    ),
    "waves": lambda k: (
        bcr.Stopover(plan(10), waves=2),
        {
            "N": 400 * k,
            "phi": 0.6,
            "p": 0.6,
            "arrival_mean": 2.5,
            "arrival_gap": 4.5,
            "arrival_sd": [0.8, 1],
            "arrival_share": [0.4, 0.6],
        },
    ),
    "tag loss": lambda k: (
        bcr.CJS(released(2 * k, states=["++"], intervals=GAPS), tag_loss="~ tag"),
        {"phi": 0.85, "p": 0.6, "tag_loss": [0.15, 0.3]},
    ),
    "Pairs": lambda k: (
        bcr.Pairs(released(2 * k, 4, intervals=GAPS[:3])),
        {"phi": 0.75, "p": 0.6, "phi_correlation": 0.3, "p_correlation": 0.4},
    ),
    "SECR": lambda k: (bcr.SECR(layout("proximity"), buffer=80, spacing=12), {"D": 10 * k, "g0": 0.2, "sigma": 20}),
    "SECR multi": lambda k: (
        bcr.SECR(layout("multi"), "hazard-halfnormal", buffer=80, spacing=12, lambda0="~ b_trap"),
        {"D": 10 * k, "lambda0": [0.2, 0.4], "sigma": 20},
    ),
    "SECR transient": lambda k: (
        bcr.SECR(layout("multi"), "hazard-halfnormal", buffer=80, spacing=12, lambda0="~ last_trap"),
        {"D": 10 * k, "lambda0": [0.2, 0.5], "sigma": 20},
    ),
    "SECR surface": lambda k: (
        bcr.SECR(layout("proximity"), "hazard-variable-power", buffer=80, spacing=8, sigma="~ x"),
        {"D": 10 * k, "lambda0": 0.3, "sigma": 24, "sigma:x": 0.002, "z": 1.7},
    ),
    "SECR count": lambda k: (
        bcr.SECR(layout("count"), "hazard-exponential", buffer=90, spacing=8),
        {"D": 10 * k, "lambda0": 0.6, "sigma": 11},
    ),
    "SECR polygon": lambda k: (
        bcr.SECR(search("polygon", exclusive=True), buffer=60, spacing=8),
        {"D": 25 * k, "lambda0": 0.7, "sigma": 15},
    ),
    "SECR transect": lambda k: (
        bcr.SECR(search("transect"), "exponential", buffer=80, spacing=6),
        {"D": 20 * k, "lambda0": 0.8, "sigma": 10},
    ),
    "OpenSECR": lambda k: (
        bcr.OpenSECR(layout("proximity", 4, 3, [1, 2]), recruitment="~ 1", buffer=80, spacing=16),
        {"D": 16 * k, "phi": 0.75, "recruitment": 0.25, "lambda0": 0.4, "sigma": 20},
    ),
    "OpenSECR moving": lambda k: (
        bcr.OpenSECR(layout("multi", 5, 3, [1, 1]), growth="~ 1", movement="normal", buffer=90, spacing=16),
        {"D": 16 * k, "phi": 0.7, "growth": 1.05, "lambda0": 0.4, "sigma": 20, "move": 25},
    ),
    "OpenSECR polygon": lambda k: (
        bcr.OpenSECR(search("polygon", [1, 1]), recruitment="~ 1", buffer=60, spacing=10),
        {"D": 25 * k, "phi": 0.7, "recruitment": 0.3, "lambda0": 0.4, "sigma": 15},
    ),
}


def simulated(name, k=1, seed=0):
    model, values = CASES[name](k)
    return model.with_data(model.simulate(values, seed))


def every_history(T, symbols="01"):
    return ["".join(h) for h in itertools.product(symbols, repeat=T) if set(h) != {"0"}]


def probabilities(model, values):
    """The model's probability of each of its records, and of never being seen, at these values."""
    simulator = model.setup.simulator
    theta = simulator.solve(values, np.random.default_rng(0))[0]
    graph, likelihood = simulator.readout.graph, simulator.likelihood
    outputs = [graph.log_history] + ([] if graph.records.log_unseen is None else [graph.log_unseen])
    found = simulator.readout.record(outputs).at(np.append(theta, np.zeros(len(likelihood.n))))
    return np.exp(found[0])[likelihood.place], np.exp(found[-1][0])
