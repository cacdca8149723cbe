"""Choose the mask: how far it reaches beyond the detectors, and how fine its cells are."""

import numpy as np

from bayescr.extend import Mask, ModelError, SpatialCaptures, Survey, neighbour_spacing
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.hazards import EXPONENTIAL, HALFNORMAL, HAZARD_RATE, VARIABLE_POWER

REACH = {
    HALFNORMAL: 4,
    EXPONENTIAL: 6,
    HAZARD_RATE: 8,
    VARIABLE_POWER: 6,
}  # the default buffer, in first values of sigma
MOVES_IN_BUFFER = 2  # it is wider by this many first values of move, if centres move


def first_sigma(data: SpatialCaptures, buffer: float | None, has_prior: bool) -> float:
    """A first value of sigma: from the movements seen or, with none, from the buffer or the detectors' spacing."""
    if data.rpsv > 0:  # it averages the spread in two directions, and finds on a line spread in only one
        return data.rpsv * np.sqrt(2) if data.detector == "transect" else data.rpsv
    if data.kind != "plan" and not has_prior:
        raise ModelError(
            f"{data.source} has no spatial recapture: no animal was detected at two different places, so sigma and "
            "density cannot be estimated. Fix sigma, or give it a prior and a buffer, from what is known of the "
            "species."
        )
    if buffer:
        return buffer / 4
    if not data.surveys[0].habitat:
        raise ModelError("With no movements to go on, give buffer= (about 4 sigma).")
    return data.spacing if data.spots is None else 2.5 * data.surveys[0].habitat.spacing


def buffer_for(detection: str, sigma: float, move: float) -> float:
    """The default buffer."""
    shape, _ = DETECTION[detection]
    return REACH[shape] * sigma + MOVES_IN_BUFFER * move


def spacing_for(buffer: float, sigma: float, move: float) -> float:
    """The default side of a cell."""
    side = np.clip(move, 0.4 * sigma, 0.6 * sigma)  # moves cost the cube of the cells along a side
    return max(min(side, buffer / 5), buffer / 60)


def choose_mask(
    survey: Survey, detection: str, sigma: float, buffer: float | None, spacing: float | None, move: float = 0
) -> Mask:
    """One session's mask: its habitat file, or else a grid around its detectors. `move` is a first value of that."""
    if survey.habitat:
        if spacing:
            raise ModelError("The habitat file sets the cells, so spacing= has no effect. Leave it out.")
        mask = survey.habitat.near(survey.layout, buffer) if buffer else survey.habitat
    else:
        between_detectors = 0.0 if survey.searched else float(np.nan_to_num(neighbour_spacing(survey.xy)))
        buffer = buffer or buffer_for(detection, max(sigma, between_detectors / 4), move)
        spacing = spacing or spacing_for(buffer, sigma, move)
        mask = Mask.around(survey.layout, buffer, spacing, survey.polygons)
    if not len(mask.near(survey.layout, 5 * sigma).points):
        raise ModelError(
            f"No habitat lies near the detectors of session {survey.name}. "
            "Give both in the same coordinates, in metres (not degrees)."
        )
    return mask
