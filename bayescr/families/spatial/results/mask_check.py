"""After a spatial fit: was the mask wide enough, and fine enough?"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bayescr.extend import Mask, Survey, distance_to
from bayescr.families.spatial.detection import DETECTION, hazard
from bayescr.families.spatial.searches.integrals import Shares

TOLERATED, AIM = 0.01, 0.002  # shares of the effective sampling area that lie beyond the buffer
LEAST_SIGMA, MOST_SIGMA = 1e-6, 1e9  # metres; outside these, sigma was not estimated
ENDLESS = 10  # a sigma that is this many times the width of the mask
BUFFER_MARGIN = 1.15
ADVISED_SPACING = 0.4  # as a share of sigma
CELLS_TO_EDGE = 70  # from the middle of the wider mask on which the buffer is judged


def rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10 ** np.floor(np.log10(value) - 1)
    return float(np.ceil(value / unit) * unit)


def chance_of_detection(survey: Survey, mask: Mask, detection: str, values: NDArray) -> NDArray:
    """In one session, for a centre in each cell. `values` are log g0, log sigma and z."""
    log_g0, log_sigma, z = values
    if survey.searched is None:
        h = hazard(detection, cdist(mask.points, survey.xy), log_g0, log_sigma, z)
    else:
        shape, _ = DETECTION[detection]
        h = np.exp(log_g0) * Shares(survey.searched, mask.points, shape).at(log_sigma, z)[0].T
    return -np.expm1(-h @ survey.effort.sum(1))


def _wider_mask(survey: Survey, buffer: float, sigma: float) -> Mask:
    """All the habitat from which an animal might be detected."""
    if survey.habitat:
        return survey.habitat
    reach = max(3 * buffer, 12 * sigma)
    half_width = reach + np.ptp(survey.corners, axis=0).max() / 2
    return Mask.around(survey.layout, reach, half_width / CELLS_TO_EDGE, survey.polygons)


def _beyond(survey: Survey, buffer: float, detection: str, values: NDArray) -> tuple[float, float]:
    """The share of detectable animals that live outside the buffer, and a buffer that would hold them."""
    _, log_sigma, _ = values
    wide = _wider_mask(survey, buffer, np.exp(log_sigma))
    p_seen = chance_of_detection(survey, wide, detection, values)
    distance = distance_to(wide.points, survey.layout)
    share = p_seen[distance > buffer].sum() / (p_seen.sum() + 1e-300)

    outwards = np.argsort(distance)
    holds_enough = p_seen[outwards].cumsum() >= (1 - AIM) * p_seen.sum()
    return share, distance[outwards][np.argmax(holds_enough)]


def _too_narrow(
    surveys: Sequence[Survey], masks: Sequence[Mask], detection: str, values: NDArray, buffer: float | None
) -> list[str]:
    """A warning for the first session whose buffer is too small for the animals that range widest."""
    log_g0, log_sigma, _ = values.T
    widest = np.lexsort([log_g0, log_sigma])[-1]  # by sigma, and then by g0
    for survey, mask in zip(surveys, masks):
        used = buffer or distance_to(mask.points, survey.layout).max()
        share, enough = _beyond(survey, used, detection, values[widest])
        if share > TOLERATED:
            advised = rounded_up(BUFFER_MARGIN * max(enough, used))
            return [
                f"The buffer of {used:.4g} m is too small for sigma = {np.exp(log_sigma[widest]):.4g} m: "
                f"{share:.0%} of the animals that could be detected live beyond it, so D is too high. "
                f"Use buffer={advised:g}."
            ]
    return []


def _too_coarse(surveys: Sequence[Survey], masks: Sequence[Mask], sigma: float) -> list[str]:
    """A warning if the cells are wider than the smallest sigma."""
    spacing = max(mask.spacing for mask in masks)
    if spacing <= sigma:
        return []
    advised = rounded_up(ADVISED_SPACING * sigma)
    cure = f"a habitat file with cells of {advised:g}" if surveys[0].habitat else f"spacing={advised:g}"
    return [f"The mask's spacing of {spacing:.4g} m is too coarse for sigma = {sigma:.4g} m. Use {cure}."]


def check_mask(
    surveys: Sequence[Survey], masks: Sequence[Mask], detection: str, values: NDArray, buffer: float | None
) -> list[str]:
    """Warnings that give the values to use. `values` has log g0, log sigma and z for each kind of animal."""
    sigma = np.exp(values[:, 1])
    width = max(np.ptp(mask.points, axis=0).max() + mask.spacing for mask in masks)
    if not any(survey.habitat for survey in surveys) and np.any(sigma > ENDLESS * width):
        return [
            "sigma is far larger than the whole mask, so the data do not show how far the animals range. D cannot be "
            "estimated: its value and its limits only reflect the mask. Give sigma a prior or a value, and a buffer of "
            "4 times that."
        ]
    if not np.all((sigma > LEAST_SIGMA) & (sigma < MOST_SIGMA)):
        return []
    return _too_narrow(surveys, masks, detection, values, buffer) + _too_coarse(surveys, masks, sigma.min())
