"""How detection falls with the distance d from an animal's activity centre (Borchers and Efford 2008).

    half-normal:  g(d) = g0 exp(-d² / 2σ²)
    exponential:  g(d) = g0 exp(-d / σ)
    hazard-rate:  g(d) = g0 (1 - exp(-(d / σ)^-z))

g is a probability, and its hazard is h = -log(1 - g). The functions named hazard-halfnormal, hazard-exponential and
hazard-hazard-rate give h itself, with λ0 in place of g0. So does hazard-variable-power: h(d) = λ0 exp(-(d / σ)^z).
"""

import numpy as np
from numpy.typing import NDArray

from bayescr.families.spatial.hazards import EXPONENTIAL, HALFNORMAL, HAZARD_RATE, VARIABLE_POWER

# Each detection function's shape, and whether it gives the hazard rather than the probability.
DETECTION = {
    "halfnormal": (HALFNORMAL, False),
    "exponential": (EXPONENTIAL, False),
    "hazard-rate": (HAZARD_RATE, False),
    "hazard-halfnormal": (HALFNORMAL, True),
    "hazard-exponential": (EXPONENTIAL, True),
    "hazard-hazard-rate": (HAZARD_RATE, True),
    "hazard-variable-power": (VARIABLE_POWER, True),
}


def hazard(
    detection: str, d: NDArray, log_g0: NDArray | float, log_sigma: NDArray | float, z: NDArray | float
) -> NDArray:
    """The hazard at distance d, for unit effort."""
    shape, on_rate = DETECTION[detection]
    r = d * np.exp(-log_sigma)  # d / σ
    with np.errstate(divide="ignore", over="ignore"):
        if shape == HALFNORMAL:
            decline = np.exp(-r * r / 2)
        elif shape == EXPONENTIAL:
            decline = np.exp(-r)
        elif shape == VARIABLE_POWER:
            decline = np.exp(-(r**z))
        else:
            decline = -np.expm1(-(r**-z))
        g = np.exp(log_g0) * decline
    if on_rate:
        return g
    return -np.log1p(-g.clip(max=1 - 1e-12))
