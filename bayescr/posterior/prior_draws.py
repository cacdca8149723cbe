"""Independent draws from the priors."""

from typing import NamedTuple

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
from bayescr.posterior.ceiling import first_m

TIMES_WANTED, SPARE = 20, 200  # where some draws will be rejected, this many times as many are made, and this many more
FEWEST_KEPT = 20  # with fewer, the priors all but rule out what the model requires
UNBENDING_STEPS = 200
EXTREME = 200  # on the link scale; it stands in for a draw that is infinite there


class PriorDraws(NamedTuple):
    """θ, N in each group (0 in a family without it), and ψ in each augmented group, one draw to a row."""

    theta: NDArray
    N: NDArray
    psi: NDArray


def _within_limits(readout: Readout, theta: NDArray, size: int) -> NDArray:
    """Keep the draws that lie within their limits, as growth above survival does, and undo their coming bend."""
    likelihood = readout.likelihood
    rates = readout.graph.rates
    padding = [(0, 0), (0, len(likelihood.n))]
    overshoot = readout.record(list(rates.overshoot.values())).evaluate(np.pad(theta, padding))
    target = theta[np.hstack(overshoot).max(1) < 0][:size]
    if len(target) < min(size, FEWEST_KEPT):
        limits = [likelihood.parameters[name].space.limit for name in rates.overshoot]
        rule = limits[-1] or "growth is at least survival"
        raise ModelError(f"The priors leave almost no chance that {rule}. Give priors that suit that limit.")
    target = np.resize(target, (size, theta.shape[1]))
    bent = dict(rates.theta)
    for name, parameter in likelihood.parameters.items():
        bent[name] = over_interval(parameter, bent[name], rates.predictors)
    tape = readout.record([bent[part] for part in likelihood.at])
    theta = target.copy()
    for _ in range(UNBENDING_STEPS):
        theta += target - np.hstack(tape.evaluate(np.pad(theta, padding)))
    return theta


def _rows_in_range(past: NDArray) -> NDArray:
    """The draws in which no parameter passes the ends of its link."""
    inside = np.flatnonzero(past.max(0) < 0)
    if not len(inside):
        raise ModelError("The priors leave almost no chance that a parameter stays within its range. Narrow them.")
    return inside


def _rows_in_order(likelihood: Likelihood, theta: NDArray, order: NDArray) -> NDArray:
    """The draws whose classes rise in this order."""
    by_class = theta @ class_means(likelihood)[order].T
    ordered = np.all(np.diff(by_class) > 0, axis=1)
    if not ordered.any():
        raise ModelError("The priors leave almost no chance that the classes are in order. Widen them.")
    return np.flatnonzero(ordered)


def prior_draws(
    likelihood: Likelihood, size: int, rng: np.random.Generator, M: int | None = None
) -> tuple[NDArray, NDArray]:
    """θ, and N in each group (0 in a family without it), one draw to a row."""
    draws = prior_draws_with_psi(likelihood, size, rng, M)
    return draws.theta, draws.N


@untraced()
def prior_draws_with_psi(
    likelihood: Likelihood, size: int, rng: np.random.Generator, M: int | None = None
) -> PriorDraws:
    """θ, N, and ψ in each augmented group."""
    import pymc as pm  # noqa: PLC0415 (slow to import)

    from bayescr.posterior.class_order import build_in_order  # noqa: PLC0415 (slow to import)

    M = M or first_m(likelihood)
    built = build_in_order(likelihood, M)
    readout = Readout(likelihood)
    limited = bool(readout.graph.rates.overshoot)
    number = size
    if limited or built.class_order is not None or built.past_the_ends:
        number = TIMES_WANTED * size + SPARE

    outputs = [built.vector, built.psi if built.augmented else built.vector[:0]]
    with np.errstate(divide="ignore"):
        theta, psi, *past = pm.draw(outputs + built.past_the_ends, number, random_seed=rng, mode=PLAIN)
    theta = np.reshape(theta, (number, -1))
    psi = np.reshape(psi, (number, -1))
    if np.isinf(theta).any():
        theta = theta.clip(-EXTREME, EXTREME)
    if past:
        kept = _rows_in_range(np.reshape(past, (-1, number)))
        kept = np.resize(kept, number if limited or built.class_order is not None else size)
        theta, psi = theta[kept], psi[kept]
    if built.class_order is not None:
        kept = np.resize(_rows_in_order(likelihood, theta, built.class_order), number if limited else size)
        theta, psi = theta[kept], psi[kept]
    if limited:
        theta = _within_limits(readout, theta, size)
        psi = psi[:size]

    N = np.zeros((size, len(likelihood.n)))
    N[:, built.augmented] = rng.binomial(M, psi.clip(0, 1))
    for group, prior in SizePriors.of(likelihood).direct.items():
        seed = int(rng.integers(2**31))
        N[:, group] = np.rint(prior.draw(size, seed)).clip(0)
    return PriorDraws(in_order(likelihood, theta, posterior=True), N, psi)
