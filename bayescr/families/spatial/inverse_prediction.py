"""Density by simulation and inverse prediction (Efford 2004).

Three statistics of the data are nearly linear in the three parameters, on their link scales. Simulating
at the corners of a box gives that relation, and the estimate is the point that predicts the statistics seen.
"""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import log_expit

from bayescr.extend import Mask, ModelError, SpatialCaptures, track, wald
from bayescr.families.spatial.detection import DETECTION, hazard
from bayescr.families.spatial.simulation import detect

CORNERS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))


def _statistics(animal: NDArray, xy: NDArray) -> NDArray:
    """The logarithms of the animals seen, their detections each, and the RPSV."""
    _, who, times = np.unique(animal, return_inverse=True, return_counts=True)
    squares = sum(np.sum((x - (np.bincount(who, x) / times)[who]) ** 2) for x in xy.T) if len(who) else 0.0
    with np.errstate(all="ignore"):
        return np.log(
            np.array([len(times), len(who), np.sqrt(squares / np.float64(2 * (len(who) - len(times))))])
            / [1, len(times), 1]
        )


def inverse_prediction(
    data: SpatialCaptures,
    mask: Mask,
    detection: str,
    start: NDArray,
    simulations: int,
    rng: np.random.Generator,
    level: float,
) -> pd.DataFrame:
    """Estimates of D, g0 or lambda0, and sigma, from `start` on their link scales."""
    survey, on_rate = data.surveys[0], DETECTION[detection][1]

    def simulated(x: NDArray) -> NDArray:
        centres = mask.points[rng.integers(len(mask.points), size=rng.poisson(np.exp(x[0]) * mask.area))]
        distance = cdist(centres + mask.spacing * rng.uniform(-0.5, 0.5, centres.shape), survey.xy)
        rate = hazard(detection, distance, x[1] if on_rate else log_expit(x[1]), x[2], 0)
        animal, trap, count = np.hstack([detect(data.detector, rate * effort, rng) for effort in survey.effort.T])
        return _statistics(np.repeat(animal, count), survey.xy[np.repeat(trap, count)])

    animal, _, trap, count = data.detections.T
    observed, x, failed = _statistics(np.repeat(animal, count), survey.xy[np.repeat(trap, count)]), start, 0
    for width, number in [(0.2, simulations // 8)] + [(0.1, simulations)] * 5:
        steps = np.tile(width * CORNERS, (max(2, number // 8), 1))
        found = np.array([simulated(x + step) for step in track(steps, len(steps), "simulating surveys")])
        usable = np.isfinite(found).all(1)
        failed, X = int(np.sum(~usable)), np.column_stack([np.ones(usable.sum()), steps[usable]])
        if usable.mean() < 0.9:
            raise ModelError(
                "Many simulated surveys have no spatial recapture, so inverse prediction is unreliable here."
            )
        coefficients = np.linalg.lstsq(X, found[usable])[0]
        inverse = np.linalg.inv(coefficients[1:].T)
        move = inverse @ (observed - coefficients[0])
        x = x + move.clip(-0.5, 0.5)
        if width == 0.1 and np.all(np.abs(move) < width):
            break
    else:
        raise ModelError("Inverse prediction did not settle. The data may be too sparse for it.")
    se = np.sqrt(np.diag(inverse @ np.cov((found[usable] - X @ coefficients).T) @ inverse.T))
    table = pd.DataFrame(
        {
            "eta": x,
            "se": se,
            "floor": 0.0,
            "status": "",
            "lognormal": False,
            "link": ["log", "log" if on_rate else "logit", "log"],
        },
        ["D", "lambda0" if on_rate else "g0", "sigma"],
    )
    return wald(table, level).assign(
        note=f"{failed} simulations with no spatial recapture were left out" * bool(failed)
    )
