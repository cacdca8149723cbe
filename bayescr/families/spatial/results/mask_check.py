"""After a spatial fit: was the mask wide enough, and fine enough?"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayescr.extend import Mask, Survey
from bayescr.families.spatial.detection import hazard

TOLERATED, AIM = 0.01, 0.002  # shares of the effective sampling area that lie beyond the buffer


def _up(value: float) -> float:
    """Rounded up to two significant digits."""
    unit = 10 ** np.floor(np.log10(value) - 1)
    return float(np.ceil(value / unit) * unit)


def _beyond(survey: Survey, buffer: float, detection: str, values: NDArray) -> tuple[float, float]:
    """The share of detectable animals that live outside the buffer, and a buffer that would hold them."""
    reach = max(3 * buffer, 12 * np.exp(values[1]))
    wide = survey.habitat or Mask.around(
        survey.xy, reach, (reach + np.ptp(survey.xy, axis=0).max() / 2) / 70, survey.polygons
    )
    seen = -np.expm1(-hazard(detection, cdist(wide.points, survey.xy), *values) @ survey.effort.sum(1))
    distance = KDTree(survey.xy).query(wide.points)[0]
    order = np.argsort(distance)
    enough = distance[order][np.argmax(seen[order].cumsum() >= (1 - AIM) * seen.sum())]
    return seen[distance > buffer].sum() / (seen.sum() + 1e-300), enough


def check_mask(
    surveys: Sequence[Survey], masks: Sequence[Mask], detection: str, values: NDArray, buffer: float | None
) -> list[str]:
    """Warnings that give the values to use. `values` has log g0, log sigma and z for each kind of animal."""
    found, sigma, widest = [], np.exp(values[:, 1]), values[np.lexsort(values.T[:2])[-1]]
    if not np.all((sigma > 1e-6) & (sigma < 1e9)):
        return []
    for survey, mask in zip(surveys, masks):
        used = buffer or KDTree(survey.xy).query(mask.points)[0].max()
        share, enough = _beyond(survey, used, detection, widest)
        if share > TOLERATED:
            found.append(
                f"The buffer of {used:.4g} m is too small for sigma = {sigma.max():.4g} m: "
                f"{share:.0%} of the animals that "
                f"could be detected live beyond it, so D is too high. Use buffer={_up(1.15 * max(enough, used)):g}."
            )
            break
    if (spacing := max(mask.spacing for mask in masks)) > sigma.min():
        cure = "a habitat file with cells of" if surveys[0].habitat else "spacing="
        found.append(
            f"The mask's spacing of {spacing:.4g} m is too coarse for sigma = {sigma.min():.4g} m. "
            f"Use {cure}{' ' * bool(surveys[0].habitat)}{_up(0.4 * sigma.min()):g}."
        )
    return found
