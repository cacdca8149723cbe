"""Cut a distribution to a range. PyMC does so with the log-CDF; where it has none, the density is integrated."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions import transforms
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval
from pytensor.compile import Mode
from scipy.integrate import tanhsinh

from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError

POOL = 200_000  # simulation resamples this many draws; the density, and so the posterior, does not use them
MOST_MASS = 1.001  # an integral of the density that is larger than this has failed
MOST_ERROR = 1e-4  # and so has one whose estimated error is larger than this


def _by_integration(base: Tensor, lower: float, upper: float, name: str, mode: Mode) -> Tensor:
    draws = pm.draw(change_dist_size(base, POOL), random_seed=0, mode=mode)
    pool = draws[(lower < draws) & (draws < upper)]

    def density(x: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            return np.exp(pm.logp(base, pt.as_tensor(x)).eval(mode=mode))

    breaks = np.quantile(pool, np.linspace(0, 1, 9))  # so that no peak is missed
    pieces = tanhsinh(density, np.append(lower, breaks), np.append(breaks, upper), atol=1e-9)
    mass = pieces.integral.sum()
    if not (0 < mass < MOST_MASS and pieces.error.sum() < MOST_ERROR):
        raise ModelError(
            f"The prior {name} cannot be truncated to the range {lower:g} to {upper:g}, since PyMC has no log-CDF for "
            "it and its density could not be integrated. Give one that lies within the range, such as between(a, b)."
        )

    def logp(value: Tensor) -> Tensor:
        return pt.switch((value >= lower) & (value <= upper), pm.logp(base, value) - np.log(mass), -np.inf)

    def random(rng: np.random.Generator, size: tuple[int, ...] | None) -> NDArray:
        return rng.choice(pool, size)

    def middle(variable: Tensor, size: Tensor) -> Tensor:
        return pt.full_like(variable, np.median(breaks))

    cut = pm.CustomDist.dist(logp=logp, random=random, support_point=middle, class_name=f"Truncated{name}")
    transform = Interval(lower, upper if np.isfinite(upper) else None)
    default_transforms = transforms._default_transform  # noqa: SLF001 (PyMC has no public way to give one to a .dist())
    default_transforms.register(type(cut.owner.op))(lambda op, variable: transform)
    return cut


def truncated(base: Tensor, lower: float | None, upper: float | None, name: str, mode: Mode) -> Tensor:
    """An unnamed PyMC variable for one number. Much of `base` must lie within the limits."""
    try:
        cut = pm.Truncated.dist(base, lower, upper)
        pm.logp(cut, 0.5)
    except (NotImplementedError, TypeError):  # the second is for a variable that is truncated already
        low = -np.inf if lower is None else lower
        high = np.inf if upper is None else upper
        return _by_integration(base, low, high, name, mode)
    return cut
