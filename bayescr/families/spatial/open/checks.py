"""After an open spatial fit: do the mask and the model suit the way in which centres move?"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from bayescr.extend import Lives, Mask, Survey, distance_to
from bayescr.families.spatial.open.life_sum import Study
from bayescr.families.spatial.open.movement import Move
from bayescr.families.spatial.results.mask_check import rounded_up

LEAST_MOVE = 0.6  # in cells; below this, a move on the grid has less than 97% of the variance that its scale says
TOLERATED = 0.03  # the share of detectable animals' moves that would leave the mask; phi is low by about as much
SURPRISING = 0.001


def check_moves(study: Study, ground: Survey, p_seen: NDArray, log_scales: NDArray) -> list[str]:
    """Warnings that the moves are too small for the cells, or too large for the mask. `p_seen` is by cell."""
    assert study.lattice is not None
    mask = study.mask
    least, most = np.exp(np.clip([log_scales.min(), log_scales.max()], -50, 50))
    found = []
    if least < LEAST_MOVE * mask.spacing:
        cells = "a habitat file with smaller cells" if ground.habitat else "a smaller spacing="
        found.append(
            f"A move of {least:.3g} m over an interval is too small for the mask's cells of {mask.spacing:.4g} m: "
            "a centre seldom leaves its cell, so move is not the sd of its moves. "
            f"Use {cells} (no larger than move), or movement='static'."
        )
    wide = max(most, mask.spacing)
    on_the_mask = Move(study.lattice, np.log(wide)).total[study.lattice.place] * mask.spacing**2
    leaving = np.average(1 - on_the_mask / (2 * np.pi * wide**2), weights=p_seen + 1e-300)
    if leaving > TOLERATED:
        found.append(
            f"A move of {most:.4g} m over an interval is too large for the mask: {leaving:.0%} of the moves of "
            "detectable animals would leave it, and the model keeps them inside. Unless the habitat really ends "
            f"there, phi is too low. Use {_wider(ground, mask, most)}."
        )
    return found


def _wider(ground: Survey, mask: Mask, move: float) -> str:
    buffer = rounded_up(distance_to(mask.points, ground.layout).max() + 2 * move)
    return f"a habitat that reaches {buffer:g} m from the detectors" if ground.habitat else f"buffer={buffer:g} or more"


def check_still(data: Lives) -> list[str]:
    """A warning if animals shift further between sessions than their spread within sessions allows.

    With fixed centres, the shift in an animal's mean place has that variance times Σ 1 / detections along each axis.
    """
    shifts, records = data.shifts, data.by_animal()
    within = 2 * sum(max(rows[:, 2].sum() - 1, 0) for rows in records.by_record)
    if not len(shifts) or not data.rpsv > 0:
        return []
    ratio = np.mean(shifts["distance"] ** 2 / shifts["noise"]) / (2 * data.rpsv**2)
    if ratio < 1.5 or stats.f.sf(ratio, 2 * len(shifts), within) > SURPRISING:
        return []
    return [
        f"Between sessions, animals shift {np.sqrt(ratio):.1f} times as far as fixed centres would let them, so sigma "
        "is too high and phi too low. Try movement='normal'."
    ]
