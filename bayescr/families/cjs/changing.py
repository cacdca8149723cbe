"""CJS with a covariate z that changes and is known only at capture (Langrock and King 2013).

Over a gap g, with c the mean of all the measurements,

    z' ~ Normal(c + persistence^g (z - c) + drift · g,  sd² · g).

Where z is not known it is summed over an even grid. With β_t(z) the probability of the rest of the history,

    β_t(z) = φ_t(z) Σ_z' P(z' | z) P(y_{t+1} | z') β_{t+1}(z') + (1 - φ_t(z)) · [never seen again].

Measured values enter exactly, as one more point beside the grid. A value missing at first capture follows
a normal distribution fitted to the values at other first captures. If z is never negative and comes close to
zero, these distributions are cut off there.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayescr.extend import (
    IDENTITY,
    LOG,
    Arrays,
    Chain,
    Histories,
    ModelError,
    Parameter,
    Predictors,
    Prior,
    Tensor,
    Terms,
    TimeCovariates,
    Variable,
    Words,
    choice,
    log,
    log_normal_density,
    log_sigmoid,
    log_sum_exp,
    survival,
)
from bayescr.families.cjs.covariate_grid import covariate_grid
from bayescr.families.cjs.likelihood import FROM, TO, Released

GRID, MEASURED = slice(None, -1), slice(-1, None)  # the two parts of the axis of z


class ChangingCovariate(Released):
    """The last axis of φ and p runs over the grid and then the measured value.

    Attributes
    ----------
    known : (records, T)
        Whether z was measured.
    z : (records, T, points + 1)
        The grid, and then the measurement. Where there is none, the mean holds its place.
    """

    def __init__(
        self,
        data: Histories,
        time_covariates: TimeCovariates,
        name: str,
        points: int | None = None,
        legacy: bool = False,
        fineness: int = 0,
    ) -> None:
        super().__init__(data, time_covariates)
        self.name = name
        self.explains = f"recaptures and {name}"
        grid = covariate_grid(data, name, self.interval, points, fineness, legacy)
        self.grid = grid
        self.known = np.isfinite(data.measurements[name])
        measured = np.where(self.known, data.measurements[name], grid.mean)
        on_grid = np.broadcast_to(grid.points, (*measured.shape, len(grid.points)))
        self.z = np.concatenate([on_grid, measured[..., None]], axis=2)

        extra = (len(grid.points) + 1,)
        intervals = replace(self.space(FROM), possible=True)
        rate = replace(intervals, interval=self.interval)
        log_step = np.log(grid.step)
        self.spaces = {
            "phi": self.survival_space(extra, self.covariate_word(FROM)),
            "p": self.space(TO, extra, self.sampled[:, TO], self.covariate_word(TO)),
            f"{name}_drift": replace(rate, link=IDENTITY, prior=Prior("Normal", (0, 2 * grid.sd)), scale=grid.sd),
            f"{name}_persistence": replace(rate, centre=1),
            f"{name}_sd": replace(intervals, link=LOG, prior=Prior("LogNormal", (log_step, 1)), centre=log_step),
        }

    def covariate_word(self, span: slice) -> Words:
        """The word for z, on the occasions in `span`."""
        z = self.z[:, span]
        is_data = np.zeros(z.shape, bool)
        is_data[..., -1] = self.known[:, span]
        observed = is_data if is_data.any() else None
        return {self.name: Variable(z, typical=self.grid.mean, observed=observed, origin="a measurement")}

    def hidden_chain(self, predictors: Predictors) -> Chain:
        raise ModelError(f"States are not given for a model that follows {self.name}. Fit to data.averaged().")

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        return True

    def change(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """The mean and log sd of z', by record, interval and z."""
        g = self.data.intervals
        c = self.grid.mean
        log_persistence = log_sigmoid(predictors[f"{self.name}_persistence"].eta)
        kept = pt.exp(log_persistence * g)
        drifted = predictors[f"{self.name}_drift"].eta * g
        mean = c + kept[..., None] * (self.z[:, FROM] - c) + drifted[..., None]
        log_sd = predictors[f"{self.name}_sd"].eta + np.log(g) / 2
        return mean, log_sd[..., None]

    def next_value(self, t: int, mean: Tensor, log_sd: Tensor) -> tuple[Tensor, Tensor]:
        """P(z' | z) over interval t: the chance of each point of the grid, and the density at the next measurement."""
        log_to_grid = log_normal_density(self.grid.points, mean[:, t, :, None], log_sd[:, t, :, None])
        log_to_measured = log_normal_density(self.z[:, t + 1, MEASURED], mean[:, t], log_sd[:, t])
        log_total = log_sum_exp(log_to_grid)
        if self.grid.cut_at_zero:
            log_above_zero = log_total + np.log(self.grid.width)
            log_to_measured = log_to_measured - log_above_zero
        return pt.exp(log_to_grid - log_total[..., None]), pt.exp(log_to_measured)

    def terms(self, predictors: Predictors) -> Terms:
        """The recursion starts afresh at each measurement, so P(y) is the product of β at the measured values."""
        data = self.data
        initial = self.grid.initial
        mean, log_sd = self.change(predictors)
        _, phi, death = survival(predictors["phi"].eta, data.intervals[:, None])
        p_y = pt.sigmoid(predictors["p"].eta * np.where(data.caught[:, TO, None], 1.0, -1.0))  # p or 1 - p

        beta_on_grid = pt.ones((self.n_records, len(self.grid.points)))
        log_history = pt.as_tensor(np.zeros(self.n_records))
        for t in reversed(range(self.T - 1)):
            to_grid, to_measured = self.next_value(t, mean, log_sd)
            if_measured = to_measured * p_y[:, t, MEASURED]
            if_not = (to_grid * (p_y[:, t, GRID] * beta_on_grid)[:, None]).sum(2)
            if_alive = pt.switch(self.known[:, t + 1, None], if_measured, if_not)
            never_seen_again = t >= data.last
            beta = phi[:, t] * if_alive + death[:, t] * never_seen_again[:, None]
            beta = pt.switch((data.lost & never_seen_again)[:, None], 1.0, beta)
            beta_on_grid = beta[:, GRID]

            missing_at_first = (data.first == t) & ~self.known[:, t]
            mean_beta = (beta_on_grid * initial).sum(1) / initial.sum()
            log_history += log(beta[:, -1]) * self.known[:, t] + log(mean_beta) * missing_at_first
        return Terms(log_history)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        mean, log_sd = self.change(predictors)
        return {
            "phi": survival(predictors["phi"].eta, self.data.intervals[:, None]).phi,
            "p": pt.sigmoid(predictors["p"].eta),
            "mean": mean,
            "sd": pt.exp(log_sd[..., 0]),
        }

    def interpolate(self, table: NDArray, rows: NDArray, z: NDArray) -> NDArray:
        """For each animal, the value of a table (records, points) at its own z. Past the grid, the line goes on."""
        position = (z - self.grid.points[0]) / self.grid.width
        below = np.clip(position, 0, len(self.grid.points) - 2).astype(int)
        lower = table[rows, below]
        upper = table[rows, below + 1]
        return lower + (position - below) * (upper - lower)

    def draw(self, mean: NDArray, sd: NDArray, rng: np.random.Generator) -> NDArray:
        """The next values."""
        if not self.grid.cut_at_zero:
            return rng.normal(mean, sd)
        # The inverse of the distribution function of a normal cut off at zero, at a uniform u.
        log_u = -rng.exponential(size=len(mean))
        return mean - sd * special.ndtri_exp(special.log_ndtr(mean / sd) + log_u)

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        n = len(rows)
        first = self.data.first[rows]
        drawn = self.grid.points[choice(rng, np.tile(self.grid.initial, (n, 1)))]
        at_first = np.where(self.known[rows, first], self.z[rows, first, -1], drawn)
        z = np.tile(at_first[:, None], self.T)
        y = self.t == first[:, None]
        alive = first == 0  # and marked
        for t in self.t[FROM]:
            phi = self.interpolate(arrays["phi"][:, t], rows, z[:, t])
            alive &= rng.random(n) < phi
            mean = self.interpolate(arrays["mean"][:, t], rows, z[:, t])
            changed = self.draw(mean, arrays["sd"][rows, t], rng)
            z[:, t + 1] = np.where(t >= first, changed, at_first)
            p = self.interpolate(arrays["p"][:, t], rows, z[:, t + 1])
            y[:, t + 1] |= alive & (rng.random(n) < p)
            alive |= first == t + 1
        data = self.observed(y, rows, rng)
        return replace(data, measurements={self.name: np.where(data.caught, z, np.nan)})
