"""The likelihood of the counts, with the numbers of females summed out by a moment-matched Kalman filter.

With x the females in each age class, the next year's yearlings are Poisson with the mean Σ x_a f_a r φ_0, for the sex
ratio r; each class's survivors are binomial; and the immigrants are Poisson with the mean ω. So

    E x' = L x + ω e,    Var x' = diag(Poisson means + Σ φ_a (1 - φ_a) x_a),

where L is the Leslie matrix. The filter carries the mean m and the covariance P of x, given the counts so far (Besbeas
et al. 2002). The counted total h·x then has the mean μ and the variance v. It is taken to be normal, gamma or
lognormal, whichever is conjugate to the error of the counts, so each count's probability has a closed form. A count
moves the total's mean by v δ and its variance by -v² κ, and the classes follow by regression on the total:

    m ← m + P h δ,    P ← P - P h h' P κ.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import Tensor, log_normal_density, take_step
from bayescr.families.integrated.cells import Structure

FEW = 1e-6  # the least that the expected count can be
LEAST_SPREAD = 1e-4  # v is at least this share of μ, so that a gamma or a lognormal total has a shape
SQUARINGS = 6  # of the first year's matrix, to find its stable age distribution
FLOOR_OF_SHARES = 1e-9


class Rates(NamedTuple):
    """By year: survival from the ages 0 to the oldest, female young for each class, and immigrants into each.

    `gap` multiplies L, for the test of whether the counts and the rates agree.
    """

    phi: Tensor
    daughters: Tensor
    immigrants: Tensor
    gap: Tensor | float = 1.0


class Year(NamedTuple):
    """The filter in one year: m and P before its count and after it, and the count's δ, κ and log-probability."""

    mean: Tensor
    covariance: Tensor
    mean_after: Tensor
    covariance_after: Tensor
    delta: Tensor
    kappa: Tensor
    log_probability: Tensor


def ageing(n_classes: int) -> NDArray:
    """The matrix that moves each class to the next. The last stays."""
    moves = np.eye(n_classes, k=-1)
    moves[-1, -1] = 1
    return moves


def leslie(rates: Rates, n_classes: int) -> Tensor:
    """L, by year."""
    yearlings = rates.daughters * rates.phi[:, :1]
    return np.eye(n_classes)[:, :1] * yearlings[:, None] + ageing(n_classes) * rates.phi[:, None, 1:]


def stable_shares(matrix: Tensor, identity: Tensor) -> Tensor:
    """The dominant eigenvector. Adding the identity keeps it, and damps any cycle."""
    power = matrix + identity
    for _ in range(SQUARINGS):
        power = pt.dot(power, power)
        power = power / power.sum()
    return power.sum(1) + FLOOR_OF_SHARES


def _first_year(matrix: Tensor, size: Tensor, counted: Tensor, identity: Tensor, is_stochastic: bool) -> list[Tensor]:
    """The stable shares, and m and P. The counted classes share `size` as a Dirichlet does."""
    shares = stable_shares(matrix, identity)
    mean = size * shares / pt.dot(counted, shares)
    spread = mean * mean.sum() / (identity.sum() + 1)
    with_total = spread * counted
    covariance = identity * spread - pt.outer(with_total, with_total) / with_total.sum()
    return [shares, mean, covariance + identity * mean * float(is_stochastic)]


def _normal(count: Tensor, mu: Tensor, v: Tensor, sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    total = v + sd**2
    return (count - mu) / total, 1 / total, log_normal_density(count, mu, pt.log(total) / 2)


def _poisson(count: Tensor, mu: Tensor, v: Tensor, sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A Poisson count of a gamma total is negative binomial."""
    v = v + LEAST_SPREAD * mu
    total, shape = v + mu, mu**2 / v
    ways = pt.gammaln(shape + count) - pt.gammaln(shape) - pt.gammaln(count + 1)
    log_probability = ways - shape * pt.log1p(v / mu) + count * pt.log(v / total)
    return (count - mu) / total, (v + 2 * mu - count) / total**2, log_probability


def _lognormal(count: Tensor, mu: Tensor, v: Tensor, sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    v = v + LEAST_SPREAD * mu
    spread = pt.log1p(v / mu**2)
    middle, total = pt.log(mu) - spread / 2, spread + sd**2
    weight = spread / total
    mu_after = pt.exp(middle + weight * (pt.log(count) - middle + sd**2 / 2))
    v_after = mu_after**2 * pt.expm1(weight * sd**2)
    log_probability = log_normal_density(pt.log(count), middle, pt.log(total) / 2) - pt.log(count)
    return (mu_after - mu) / v, (v - v_after) / v**2, log_probability


OBSERVATIONS = {"normal": _normal, "lognormal": _lognormal, "poisson": _poisson}


def _after_count(
    mean: Tensor, covariance: Tensor, count: Tensor, sd: Tensor, counted: Tensor, observation: str
) -> list[Tensor]:
    """m and P after a count, and its δ, κ and log-probability."""
    with_total = pt.dot(covariance, counted)
    mu, v = pt.dot(counted, mean) + FEW, pt.maximum(pt.dot(counted, with_total), 0)
    delta, kappa, log_probability = OBSERVATIONS[observation](count, mu, v, sd)
    mean_after = pt.maximum(mean + with_total * delta, 0)
    covariance_after = covariance - pt.outer(with_total, with_total) * kappa
    return [mean_after, covariance_after, delta, kappa, log_probability]


def _next_year(
    mean: Tensor,
    covariance: Tensor,
    matrix: Tensor,
    noise: Tensor,
    immigrants: Tensor,
    identity: Tensor,
    is_stochastic: bool,
) -> list[Tensor]:
    """m and P a year on. `noise` turns m into the variance of each class's births and deaths."""
    next_covariance = pt.dot(pt.dot(matrix, covariance), matrix.T)
    if is_stochastic:
        next_covariance += identity * (pt.dot(noise, mean) + immigrants)
    return [pt.dot(matrix, mean) + immigrants, next_covariance]


def _year_back(
    mean: Tensor,
    covariance: Tensor,
    delta: Tensor,
    kappa: Tensor,
    matrix: Tensor,
    counted: Tensor,
    identity: Tensor,
    pull: Tensor,
    firmness: Tensor,
    towards_next: Tensor,
    towards_last: Tensor,
) -> list[Tensor]:
    """One step of the smoother, whose last four arguments carry what the later counts say.

    It gives those four for the year before, and then the total's mean, its variance, and its covariances with the next
    year's and the last year's.
    """
    with_total = pt.dot(covariance, counted)
    onward = pt.dot(matrix, identity - kappa * with_total[:, None] * counted)
    with_next = pt.dot(pt.dot(onward, with_total), towards_next)
    towards_last = pt.dot(towards_last, onward)
    pull = counted * delta + pt.dot(pull, onward)
    firmness = pt.outer(counted, counted) * kappa + pt.dot(onward.T, pt.dot(firmness, onward))
    towards_next = counted - pt.dot(firmness, with_total)
    total = pt.dot(counted, mean) + pt.dot(with_total, pull)
    variance = pt.dot(with_total, towards_next)
    return [pull, firmness, towards_next, towards_last, total, variance, with_next, pt.dot(towards_last, with_total)]


class Filter:
    """The filter over all the years. `counts` has NaN for a year with none.

    Attributes
    ----------
    matrices, shares
        L by year, and the stable shares of the classes in the first.
    years
        Each `Year`.
    """

    def __init__(self, counts: NDArray, rates: Rates, size: Tensor, sd: Tensor, structure: Structure) -> None:
        self.counted = counted = structure.counted
        self.identity = identity = np.eye(structure.oldest)
        matrices = leslie(rates, structure.oldest)
        self.matrices = matrices * rates.gap
        noise = matrices - ageing(structure.oldest) * rates.phi[:, None, 1:] ** 2
        first = [self.matrices[0], size, counted, identity]
        self.shares, mean, covariance = take_step(_first_year, first, structure.is_stochastic)
        self.years: list[Year] = []
        for t, count in enumerate(counts):
            if np.isnan(count):
                zero = pt.zeros(())
                after = [mean, covariance, zero, zero, zero]
            else:
                after = take_step(_after_count, [mean, covariance, count, sd, counted], structure.observation)
            year = Year(mean, covariance, *after)
            self.years.append(year)
            if t < len(counts) - 1:
                now = [year.mean_after, year.covariance_after, self.matrices[t], noise[t], rates.immigrants[t]]
                mean, covariance = take_step(_next_year, [*now, identity], structure.is_stochastic)

    def stacked(self, field: str) -> Tensor:
        """One field of every year."""
        return pt.stack([getattr(year, field) for year in self.years])

    def smoothed(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The counted totals, given all the counts (de Jong 1989).

        It gives their means and variances, each one's covariance with the next, and that of the first with the last.
        """
        counted, identity = self.counted, self.identity
        pull, firmness = pt.zeros(len(counted)), pt.zeros(identity.shape)
        towards_next = towards_last = pt.as_tensor(counted.astype(float))
        means: list[Tensor] = []
        variances: list[Tensor] = []
        with_next: list[Tensor] = []
        for t in reversed(range(len(self.years))):
            year = self.years[t]
            is_last = t == len(self.years) - 1
            matrix = identity if is_last else self.matrices[t]
            own = [year.mean, year.covariance, year.delta, year.kappa, matrix, counted, identity]
            found = take_step(_year_back, [*own, pull, firmness, towards_next, towards_last])
            pull, firmness, towards_next, towards_last, mean, variance, with_later, with_last = found
            means.insert(0, mean)
            variances.insert(0, variance)
            if is_last:
                towards_last = towards_next
            else:
                with_next.insert(0, with_later)
        return pt.maximum(pt.stack(means), FEW), pt.stack(variances), pt.stack(with_next), with_last
