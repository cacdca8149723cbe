"""Probability arithmetic that stays finite near 0 and 1."""

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.tensors import Tensor

TINY = 1e-300
LONG_STUDY = 35  # intervals
STIRLING_FROM = 1e4  # unseen animals, past which the difference of two log-gamma functions loses digits


def log(x: Tensor) -> Tensor:
    """The logarithm of a probability that may have underflowed."""
    return pt.log(x + TINY)


def log_sigmoid(eta: Tensor) -> Tensor:
    """log p, for p with this logit."""
    return -pt.softplus(-eta)


def log_bernoulli(eta: Tensor, happened: NDArray) -> Tensor:
    """log p where it happened and log(1 - p) where it did not."""
    return -pt.softplus(eta * np.where(happened, -1.0, 1.0))


def log_complement(log_p: Tensor) -> Tensor:
    """log(1 - p), given log p."""
    return pt.log1mexp(pt.minimum(log_p, -TINY))


def log_add(a: Tensor, b: Tensor) -> Tensor:
    """log(exp(a) + exp(b))."""
    return b + pt.softplus(a - b)


def log_shares(eta: Tensor) -> Tensor:
    """The logarithms of shares that sum to 1 along the last axis."""
    below_top = eta - eta.max(-1, keepdims=True)  # first, so that the sum is exact however large eta is
    return below_top - pt.log(pt.exp(below_top).sum(-1, keepdims=True))


def log_falling(f0: Tensor, n: Tensor) -> Tensor:
    """log N! / (N - n)! with N = n + f0, by Stirling's series where the gamma functions would cancel."""
    x = f0 + 1
    stirling = (x - 0.5) * pt.log1p(n / x) + n * pt.log(x + n) - n + (1 / (x + n) - 1 / x) / 12
    return pt.switch(x > STIRLING_FROM, stirling, pt.gammaln(x + n) - pt.gammaln(x))


def largest(x: Tensor) -> Tensor:
    """The largest element. PyTensor's own gradient counts it once for each element that ties with it."""
    ties = pt.eq(x, x.max()).astype("float64")
    return (x * ties).sum() / ties.sum()


def log_normal_density(x: Tensor | NDArray, mean: Tensor, log_sd: Tensor) -> Tensor:
    """The normal log-density."""
    z = (x - mean) * pt.exp(-log_sd)
    return -0.5 * pt.sqr(z) - log_sd - 0.5 * np.log(2 * np.pi)


class Survival(NamedTuple):
    """Over a gap g: log φ^g, φ^g and 1 - φ^g."""

    log_phi: Tensor
    phi: Tensor
    death: Tensor


def survival(eta: Tensor, gaps: NDArray) -> Survival:
    """Survival over the gaps, given the logit of φ, the survival per unit of time."""
    if np.all(gaps == 1):
        return Survival(log_sigmoid(eta), pt.sigmoid(eta), pt.sigmoid(-eta))
    log_phi = log_sigmoid(eta) * gaps
    return Survival(log_phi, pt.exp(log_phi), -pt.expm1(log_phi))


def refined(points: int, fineness: int, dimensions: int = 1) -> int:
    """The points on each axis of a grid, after so many refinements. One refinement about doubles the work."""
    growth = 2.0 if dimensions == 1 else 1.5
    return round((points - 1) * growth**fineness) + 1


def _steps_back(gone: Tensor, missed: Tensor, steps: int) -> Tensor:
    chi = [pt.ones_like(gone[:, 0])]
    for t in reversed(range(steps)):
        chi.append(gone[:, t] + missed[:, t] * chi[-1])
    return pt.stack(chi[::-1], axis=1)


def never_again(gone: Tensor, missed: Tensor, steps: int) -> Tensor:
    """χ[:, t] = gone[:, t] + missed[:, t] · χ[:, t + 1], with χ = 1 after the last step.

    A long study is cut into stretches, which keeps its graph small. Within one, χ is the chance of going before its
    end, plus that of being missed all the way to its end times χ there.
    """
    if steps <= LONG_STUDY:
        return _steps_back(gone, missed, steps)
    length = math.isqrt(steps)
    n_stretches = steps // length + 1
    padding = pt.zeros((gone.shape[0], n_stretches * length - steps))  # steps that change nothing
    gone = pt.concatenate([gone[:, :steps], padding], axis=1).reshape((-1, n_stretches, length))
    missed = pt.concatenate([missed[:, :steps], padding + 1], axis=1).reshape((-1, n_stretches, length))

    gone_by_end, missed_to_end = [gone[..., -1]], [missed[..., -1]]
    for t in reversed(range(length - 1)):
        missed_now = missed[..., t]
        gone_by_end.append(gone[..., t] + missed_now * gone_by_end[-1])
        missed_to_end.append(missed_now * missed_to_end[-1])
    at_end = _steps_back(gone_by_end[-1], missed_to_end[-1], n_stretches)[:, 1:, None]
    chi = pt.stack(gone_by_end[::-1], axis=2) + pt.stack(missed_to_end[::-1], axis=2) * at_end
    return chi.reshape((-1, n_stretches * length))[:, : steps + 1]


def carried_on(added: Tensor, kept: Tensor, occasions: int) -> Tensor:
    """x[:, t + 1] = x[:, t] · kept[:, t] + added[:, t + 1], from x[:, 0] = added[:, 0]: χ with time turned round."""
    none_before = pt.zeros_like(added[:, :1])
    backwards = never_again(added[:, ::-1], pt.concatenate([kept[:, ::-1], none_before], axis=1), occasions)
    return backwards[:, -2::-1]


def running_total(x: Tensor, length: int) -> Tensor:
    """The sums of the first 1, 2, ... elements along the last axis, which has this length."""
    reach = 1
    while reach < length:  # each round doubles the number of elements that every sum holds
        x = pt.concatenate([x[..., :reach], x[..., reach:] + x[..., :-reach]], axis=-1)
        reach *= 2
    return x


def choice(rng: np.random.Generator, weights: NDArray) -> NDArray:
    """One position along the last axis, in proportion to the weights."""
    cumulative = weights.cumsum(-1)
    total = cumulative[..., -1:]
    point = rng.random(total.shape) * total
    return (cumulative < point).sum(-1)


def multinomial(rng: np.random.Generator, counts: NDArray | float, weights: NDArray) -> NDArray:
    """Share out counts along the last axis, in proportion to the weights."""
    weights = weights + TINY
    shares = weights / weights.sum(-1, keepdims=True)
    return rng.multinomial(np.rint(counts).astype(np.int64), shares)
