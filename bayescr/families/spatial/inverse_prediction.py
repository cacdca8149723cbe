"""Density by simulation and inverse prediction (Efford 2004).

Three statistics of the data are nearly linear in the three parameters, on their link scales. Simulating
at the corners of a box gives that relation, and the estimate is the point that predicts the statistics seen.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import log_expit

from bayescr.extend import Mask, ModelError, SpatialCaptures, track, wald
from bayescr.families.spatial.detection import DETECTION, hazard
from bayescr.families.spatial.simulation import detect

CORNERS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
WIDE, NARROW = 0.2, 0.1  # from the centre of a box to its sides, on the link scales
MOST_NARROW_BOXES = 5
LONGEST_MOVE = 0.5
LEAST_USABLE = 0.9  # the share of simulated surveys that must have a spatial recapture


class Regression(NamedTuple):
    """The statistics as `intercept` + `slopes` · (the step from a box's centre), with the covariance of the rest."""

    intercept: NDArray
    slopes: NDArray
    covariance: NDArray
    failed: int  # simulations that gave no statistics


def _statistics(animal: NDArray, trap: NDArray, count: NDArray, traps: NDArray) -> NDArray:
    """The logarithms of the animals seen, their detections each, and the RPSV. `traps` holds the coordinates."""
    places = traps[np.repeat(trap, count)]
    _, who, times_seen = np.unique(np.repeat(animal, count), return_inverse=True, return_counts=True)
    n_animals = len(times_seen)
    n_detections = len(who)
    if n_detections == n_animals:  # no recapture, and so no RPSV
        return np.full(3, np.nan)
    squares = 0.0
    for coordinate in places.T:
        centre = np.bincount(who, coordinate) / times_seen
        squares += np.sum((coordinate - centre[who]) ** 2)
    rpsv = np.sqrt(squares / (2 * (n_detections - n_animals)))
    with np.errstate(divide="ignore"):
        return np.log([n_animals, n_detections / n_animals, rpsv])


def _simulated(data: SpatialCaptures, mask: Mask, detection: str, rng: np.random.Generator, eta: NDArray) -> NDArray:
    """The statistics of one survey, simulated with these parameters on their link scales."""
    survey = data.surveys[0]
    _, on_rate = DETECTION[detection]
    log_D, eta_g0, log_sigma = eta
    log_g0 = eta_g0 if on_rate else log_expit(eta_g0)
    N = rng.poisson(np.exp(log_D) * mask.area)
    cells = mask.points[rng.integers(len(mask.points), size=N)]
    centres = cells + mask.spacing * rng.uniform(-0.5, 0.5, cells.shape)
    rate = hazard(detection, cdist(centres, survey.xy), log_g0, log_sigma, 0)
    animal, trap, count = np.hstack([detect(data.detector, rate * effort, rng) for effort in survey.effort.T])
    return _statistics(animal, trap, count, survey.xy)


def _regress(simulate: Callable[[NDArray], NDArray], centre: NDArray, width: float, simulations: int) -> Regression:
    """Simulate at the corners of a box, and regress the statistics on the parameters."""
    at_each_corner = max(2, simulations // len(CORNERS))
    steps = np.tile(width * CORNERS, (at_each_corner, 1))
    found = np.array([simulate(centre + step) for step in track(steps, len(steps), "simulating surveys")])
    usable = np.isfinite(found).all(1)
    if usable.mean() < LEAST_USABLE:
        raise ModelError("Many simulated surveys have no spatial recapture, so inverse prediction is unreliable here.")
    X = np.column_stack([np.ones(usable.sum()), steps[usable]])
    coefficients = np.linalg.lstsq(X, found[usable])[0]
    residuals = found[usable] - X @ coefficients
    return Regression(coefficients[0], coefficients[1:].T, np.cov(residuals.T), failed=int(np.sum(~usable)))


def _search(
    simulate: Callable[[NDArray], NDArray], observed: NDArray, start: NDArray, simulations: int
) -> tuple[NDArray, Regression]:
    """Move the box until the estimate lies inside it. The first box is wide, and has few simulations."""

    def predict_from(centre: NDArray, width: float, number: int) -> tuple[NDArray, Regression]:
        regression = _regress(simulate, centre, width, number)
        move = np.linalg.inv(regression.slopes) @ (observed - regression.intercept)
        return move.clip(-LONGEST_MOVE, LONGEST_MOVE), regression

    move, _ = predict_from(start, WIDE, simulations // 8)
    eta = start + move
    for _box in range(MOST_NARROW_BOXES):
        move, regression = predict_from(eta, NARROW, simulations)
        eta = eta + move
        if np.all(np.abs(move) < NARROW):
            return eta, regression
    raise ModelError("Inverse prediction did not settle. The data may be too sparse for it.")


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
    animal, _, trap, count = data.detections.T
    observed = _statistics(animal, trap, count, data.surveys[0].xy)
    eta, regression = _search(partial(_simulated, data, mask, detection, rng), observed, start, simulations)
    inverse = np.linalg.inv(regression.slopes)
    se = np.sqrt(np.diag(inverse @ regression.covariance @ inverse.T))

    _, on_rate = DETECTION[detection]
    intercept, its_link = ("lambda0", "log") if on_rate else ("g0", "logit")
    links = {"D": "log", intercept: its_link, "sigma": "log"}
    columns = {"eta": eta, "se": se, "floor": 0.0, "status": "", "lognormal": False, "link": list(links.values())}
    note = f"{regression.failed} simulations with no spatial recapture were left out" if regression.failed else ""
    return wald(pd.DataFrame(columns, list(links)), level).assign(note=note)
