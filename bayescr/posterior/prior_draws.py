"""Independent draws from the priors."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.priors import PLAIN
from bayescr.errors import ModelError
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.rates import over_interval
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.relabel import class_means, in_order
from bayescr.posterior.augmentation import SizePriors
from bayescr.posterior.sampling import first_m


def _within_limits(readout: Readout, theta: NDArray, size: int) -> NDArray:
    """Keep the draws in which growth is at least survival, and undo the bend that the graph will give them."""
    likelihood, rates = readout.likelihood, readout.graph.rates
    padding = [(0, 0), (0, len(likelihood.n))]
    overshoot = readout.record(list(rates.overshoot.values())).evaluate(np.pad(theta, padding))
    target = theta[np.hstack(overshoot).max(1) < 0][:size]
    if len(target) < min(size, 20):
        raise ModelError("The priors leave almost no chance that growth is at least survival. Widen them.")
    target = np.resize(target, (size, theta.shape[1]))
    bent = dict(rates.theta)
    for name, parameter in likelihood.parameters.items():
        bent[name] = over_interval(parameter, bent[name], rates.predictors)
    tape, theta = readout.record([bent[key] for key in likelihood.at]), target.copy()
    for _ in range(200):
        theta += target - np.hstack(tape.evaluate(np.pad(theta, padding)))
    return theta


def prior_draws(
    likelihood: Likelihood, size: int, rng: np.random.Generator, M: int | None = None
) -> tuple[NDArray, NDArray]:
    """θ, and N in each group (0 in a family without it), one draw to a row."""
    return prior_draws_with_psi(likelihood, size, rng, M)[:2]


@untraced()
def prior_draws_with_psi(
    likelihood: Likelihood, size: int, rng: np.random.Generator, M: int | None = None
) -> tuple[NDArray, NDArray, NDArray]:
    """θ, N, and ψ in each augmented group."""
    import pymc as pm

    from bayescr.posterior.class_order import build_in_order

    M = M or first_m(likelihood)
    built, readout = build_in_order(likelihood, M), Readout(likelihood)
    outputs = [built.vector, built.psi if built.augmented else built.vector[:0]]
    limited = bool(readout.graph.rates.overshoot)
    number = 20 * size + 200 if limited or built.class_order is not None else size
    with np.errstate(divide="ignore"):
        theta, psi = (np.reshape(x, (number, -1)) for x in pm.draw(outputs, number, random_seed=rng, mode=PLAIN))
    theta = theta.clip(-200, 200) if np.isinf(theta).any() else theta
    if built.class_order is not None:
        ordered = np.all(np.diff(theta @ class_means(likelihood)[built.class_order].T) > 0, axis=1)
        if not ordered.any():
            raise ModelError("The priors leave almost no chance that the classes are in order. Widen them.")
        kept = np.resize(np.flatnonzero(ordered), number if limited else size)
        theta, psi = theta[kept], psi[kept]
    if limited:
        theta, psi = _within_limits(readout, theta, size), psi[:size]
    N = np.zeros((size, len(likelihood.n)))
    N[:, built.augmented] = rng.binomial(M, psi.clip(0, 1))
    for g, prior in SizePriors.of(likelihood).direct.items():
        N[:, g] = np.rint(prior.draw(size, int(rng.integers(2**31)))).clip(0)
    return in_order(likelihood, theta, posterior=True), N, psi
