"""Independent draws from the priors."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.priors import PLAIN
from bayescr.errors import ModelError
from bayescr.inference.augmentation import SizePriors
from bayescr.inference.likelihood import Likelihood
from bayescr.inference.posterior import Readout, first_m
from bayescr.inference.relabel import in_order


def prior_draws(
    likelihood: Likelihood, size: int, rng: np.random.Generator, M: int | None = None
) -> tuple[NDArray, NDArray]:
    """θ, and N in each group (0 in a family without it), one draw to a row."""
    import pymc as pm

    from bayescr.inference.pymc_model import build

    M = M or first_m(likelihood)
    built, readout = build(likelihood, M), Readout(likelihood)
    outputs = [built.vector, built.psi if built.augmented else built.vector[:0]]
    constrained = any(p.space.above for p in likelihood.parameters.values())
    tape = readout.record([readout.graph.log_jacobian, *(readout.graph.theta[key] for key in likelihood.at)])
    number = 20 * size + 200 if constrained else size
    with np.errstate(divide="ignore"):
        theta, psi = (np.reshape(x, (number, -1)) for x in pm.draw(outputs, number, random_seed=rng, mode=PLAIN))
    theta = theta.clip(-200, 200) if np.isinf(theta).any() else theta
    if constrained:  # keep the draws that are above their floor, and undo the bend that the graph will apply
        target = theta[tape.evaluate(np.pad(theta, [(0, 0), (0, len(likelihood.n))]))[0] > np.log(0.5)][:size]
        if len(target) < size:
            raise ModelError("The priors leave almost no chance that growth is at least survival. Widen them.")
        theta, psi = target.copy(), psi[:size]
        for _ in range(200):
            theta += target - np.hstack(tape.evaluate(np.pad(theta, [(0, 0), (0, len(likelihood.n))]))[1:])
    N = np.zeros((size, len(likelihood.n)))
    N[:, built.augmented] = rng.binomial(M, psi.clip(0, 1))
    for g, prior in SizePriors.of(likelihood).direct.items():
        N[:, g] = np.rint(prior.draw(size, int(rng.integers(2**31)))).clip(0)
    return in_order(likelihood, theta), N
