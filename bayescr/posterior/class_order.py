"""Keep mixture classes in one order where the user's priors tell them apart.

The likelihood has a peak for each order of the classes, and chains do not cross between them. With the default
priors the peaks are alike, and the draws are relabelled. Otherwise the posterior is cut to one order: the rising
one, as in the twin, unless the priors and data together make another much more probable.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.maths import log_sigmoid
from bayescr.likelihood.relabel import class_means, named_by_priors
from bayescr.posterior.axes import REACH
from bayescr.posterior.nuts import Sampler
from bayescr.posterior.pymc_model import Augmented, build
from bayescr.twin.optimise import best_climb

SOFTNESS = 0.05  # the width of the cut on the link scale, which keeps the density smooth for the sampler
DECISIVE = np.log(20)  # another order must be this much more probable than the rising one
STARTS = 4  # in the search for the best point with rising classes


def _chosen_order(built: Augmented, means: NDArray) -> NDArray:
    """The classes from lowest to highest."""
    sampler = Sampler(built)
    by_class = pt.dot(means, built.vector)
    levels = sampler.record(sampler.in_values([by_class]))
    steps = by_class[1:] - by_class[:-1]
    cut = sampler.record(sampler.in_values([log_sigmoid(steps / SOFTNESS).sum()]))

    def rising(x: NDArray) -> tuple[float, NDArray]:
        value, gradient = sampler.density(x)
        penalty, slope = cut(x)
        return value + penalty, gradient + slope

    best_rising = best_climb(rising, sampler.starts[:STARTS], REACH).value
    if sampler.density(sampler.mode)[0] < best_rising + DECISIVE:
        return np.arange(len(means))
    return np.argsort(levels.at(sampler.mode)[0])


def build_in_order(likelihood: Likelihood, M: int) -> Augmented:
    """The model that is sampled."""
    built = build(likelihood, M)
    if named_by_priors(likelihood):
        means = class_means(likelihood)
        built.class_order = _chosen_order(built, means)
        steps = pt.dot(np.diff(means[built.class_order], axis=0), built.vector)
        with built.model:
            pm.Potential("class_order", log_sigmoid(steps / SOFTNESS).sum())
    return built
