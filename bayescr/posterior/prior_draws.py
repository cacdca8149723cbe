"""Independent draws from the priors."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.design.priors import PLAIN
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import record
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.rates import over_interval
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.relabel import class_means, in_order
from bayescr.posterior.augmentation import NEARLY_SCALE, SizePriors
from bayescr.posterior.ceiling import first_m

if TYPE_CHECKING:
    from bayescr.posterior.pymc_model import Augmented

TIMES_WANTED, SPARE = 20, 200  # where some draws will be rejected, this many times as many are made, and this many more
FEWEST_KEPT = 20  # with fewer, the priors all but rule out what the model requires
MOST_NUMBERS = 30_000_000  # in the draws that are made at once
ONE_BY_ONE = 2000  # draws; more are made all at once
UNBENDING_STEPS, SETTLED = 200, 1e-8
EXTREME = 200  # on the link scale; it stands in for a draw that is infinite there


class PriorDraws(NamedTuple):
    """θ, N in each group (0 in a family without it), and ψ in each augmented group, one draw to a row."""

    theta: NDArray
    N: NDArray
    psi: NDArray


def _draw_many(built: "Augmented", outputs: list[Tensor], number: int, rng: np.random.Generator) -> list[NDArray]:
    """Draws of the outputs. Each variable is drawn all at once, which is far quicker than a draw at a time."""
    import pymc as pm  # noqa: PLC0415 (slow to import)
    from pymc.distributions.shape_utils import change_dist_size  # noqa: PLC0415 (slow to import)

    variables = built.model.free_RVs
    many = [change_dist_size(variable, number, expand=True) for variable in variables]
    drawn = pm.draw(many, random_seed=rng, mode=PLAIN)
    tape = record({variable: values.shape[1:] for variable, values in zip(variables, drawn)}, outputs)
    return tape.evaluate(np.hstack([values.reshape(number, -1) for values in drawn]))


def _is_within_limits(readout: Readout, theta: NDArray) -> NDArray:
    """Whether each draw lies within its limits, as growth above survival does."""
    tape = readout.record(list(readout.graph.rates.overshoot.values()))
    overshoot = tape.evaluate(np.pad(theta, [(0, 0), (0, len(readout.likelihood.n))]))
    return np.hstack(overshoot).max(1) < 0


def _before_the_bend(readout: Readout, target: NDArray) -> NDArray:
    """The θ that the graph will bend to each of these."""
    likelihood = readout.likelihood
    rates = readout.graph.rates
    padding = [(0, 0), (0, len(likelihood.n))]
    bent = dict(rates.theta)
    for name, parameter in likelihood.parameters.items():
        bent[name] = over_interval(parameter, bent[name], rates.predictors)
    tape = readout.record([bent[part] for part in likelihood.at])
    theta = target.copy()
    unsettled = np.arange(len(theta))
    for _ in range(UNBENDING_STEPS):
        step = target[unsettled] - np.hstack(tape.evaluate(np.pad(theta[unsettled], padding)))
        theta[unsettled] += step
        unsettled = unsettled[np.abs(step).max(1) > SETTLED]
        if not len(unsettled):
            break
    return theta


def _conditions(built: "Augmented", readout: Readout, theta: NDArray, past: list[NDArray]) -> dict[str, NDArray]:
    """What the model requires of a draw, in words, and whether each meets it."""
    likelihood = readout.likelihood
    found = {}
    if past:
        found["a parameter stays within its range"] = np.max(past, axis=0) < 0
    if built.class_order is not None:
        by_class = theta @ class_means(likelihood)[built.class_order].T
        found["the classes are in order"] = np.all(np.diff(by_class) > 0, axis=1)
    if readout.graph.rates.overshoot:
        limits = [likelihood.parameters[name].space.limit for name in readout.graph.rates.overshoot]
        found[limits[-1] or "growth is at least survival"] = _is_within_limits(readout, theta)
    return found


def _accepted(built: "Augmented", readout: Readout, psi: Tensor, size: int, rng: np.random.Generator) -> list[NDArray]:
    """θ and ψ from the draws that meet every condition. If too few do even among many, those are repeated."""
    number = (TIMES_WANTED if size <= ONE_BY_ONE else 3) * size + SPARE
    while True:
        theta, psis, *past = _draw_many(built, [built.vector, psi, *built.past_the_ends], number, rng)
        theta = np.nan_to_num(theta, posinf=EXTREME, neginf=-EXTREME)
        conditions = _conditions(built, readout, theta, past)
        kept = np.flatnonzero(np.all(list(conditions.values()), axis=0))
        if len(kept) >= min(size, ONE_BY_ONE) or TIMES_WANTED * theta.size > MOST_NUMBERS:
            break
        number *= TIMES_WANTED
    if len(kept) < min(size, FEWEST_KEPT):
        rarest = min(conditions, key=lambda words: conditions[words].sum())
        raise ModelError(f"The priors leave almost no chance that {rarest}. Give priors that suit that.")
    kept = np.resize(kept, size)
    return [theta[kept], psis[kept]]


def _from_the_scale_prior(M: int, size: int, rng: np.random.Generator) -> NDArray:
    """Draws of N from 1 to M, with chances in proportion to 1/N. They are thinned from a log-uniform distribution."""
    kept = np.zeros(0)
    while len(kept) < size:
        N = np.floor((M + 1.0) ** rng.random(size))
        kept = np.append(kept, N[rng.random(size) < np.log(2) / (N * np.log1p(1 / N))])
    return kept[:size]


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
    of_psi = built.psi if built.augmented else built.vector[:0]
    with np.errstate(divide="ignore"):
        if limited or built.class_order is not None or built.past_the_ends:
            theta, psi = _accepted(built, readout, of_psi, size, rng)
        elif size > ONE_BY_ONE:
            theta, psi = _draw_many(built, [built.vector, of_psi], size, rng)
        else:
            theta, psi = pm.draw([built.vector, of_psi], size, random_seed=rng, mode=PLAIN)
    theta = np.reshape(theta, (size, -1))
    psi = np.array(psi).reshape(size, -1)
    if np.isinf(theta).any():
        theta = theta.clip(-EXTREME, EXTREME)
    if limited:
        theta = _before_the_bend(readout, theta)

    N = np.zeros((size, len(likelihood.n)))
    N[:, built.augmented] = rng.binomial(M, psi.clip(0, 1))
    sizes = SizePriors.of(likelihood)
    for column, group in enumerate(built.augmented):
        if sizes.psi[group] is NEARLY_SCALE:  # whose own draws are nearly all of an empty population
            N[:, group] = _from_the_scale_prior(M, size, rng)
            psi[:, column] = rng.beta(N[:, group], M - N[:, group] + 1)
    for group, prior in sizes.direct.items():
        seed = int(rng.integers(2**31))
        N[:, group] = np.rint(prior.draw(size, seed)).clip(0)
    return PriorDraws(in_order(likelihood, theta, posterior=True), N, psi)
