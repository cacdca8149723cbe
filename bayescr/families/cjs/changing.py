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
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayescr.extend import (
    IDENTITY,
    LOG,
    Arrays,
    Histories,
    ModelError,
    Parameter,
    Predictors,
    Prior,
    Tensor,
    Terms,
    Variable,
    choice,
    log,
    log_normal_density,
    log_sigmoid,
    log_sum_exp,
    refined,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, TO, Released


def _moments(values: NDArray, counts: NDArray) -> tuple[float, float]:
    """The mean and sd of the known values in a table that has a row for each record."""
    known = np.isfinite(values)
    weights = np.broadcast_to(counts[:, None], values.shape)[known]
    mean = np.average(values[known], weights=weights)
    return mean, np.sqrt(np.average((values[known] - mean) ** 2, weights=weights))


class ChangingCovariate(Released):
    """The last axis of φ and p runs over the grid and then the measured value."""

    def __init__(
        self,
        data: Histories,
        time_covariates: Any,
        name: str,
        points: int | None = None,
        legacy: bool = False,
        fineness: int = 0,
    ) -> None:
        super().__init__(data, time_covariates)
        self.name, z = name, data.measurements[name]
        self.explains = f"recaptures and {name}"
        self.known, steps = np.isfinite(z), np.diff(z, axis=1) / np.sqrt(data.intervals)
        if np.isfinite(steps).sum() < 3 or not np.nanstd(steps):
            raise ModelError(f"{name} needs to change between at least 3 pairs of captures on successive occasions.")
        counts = np.ones(self.n_records) if legacy else data.counts + 1e-9  # a plan has no animals
        (self.mean, sd), step = _moments(z, counts), _moments(steps, counts)[1]
        typical_step = step if legacy else step * np.sqrt(self.interval)
        low, high = np.nanmin(z) - 3 * typical_step, np.nanmax(z) + 3 * typical_step
        self.cut_at_zero = not legacy and low < 0 <= np.nanmin(z)
        if legacy and np.nanmin(z) > 0:
            low = max(low, np.nanmin(z) / 100)
        low, finest = 0.0 if self.cut_at_zero else low, step * np.sqrt(data.intervals.min())
        points = refined(points or int(np.clip(1.3 * (high - low) / finest, 20, 100)), fineness, 2)
        self.grid = np.linspace(low, high, points)
        if self.cut_at_zero:  # the middles of cells that start at zero
            self.grid = (np.arange(points) + 0.5) * high / points
        grid = np.broadcast_to(self.grid, (*z.shape, len(self.grid)))
        self.z = np.concatenate([grid, np.where(self.known, z, self.mean)[..., None]], axis=2)
        at_first = z[np.arange(self.n_records), data.first]
        centre, spread = _moments(at_first[:, None], counts) if np.isfinite(at_first).any() else (self.mean, sd)
        self.initial = np.exp(-0.5 * ((self.grid - centre) / max(spread, typical_step)) ** 2)
        extra, between = (len(self.grid) + 1,), replace(self.space(FROM, (), np.ones((1, 1), bool)), possible=True)
        observed = self.known[..., None] & (np.arange(len(self.grid) + 1) == len(self.grid))

        def word(span: slice) -> dict[str, Variable]:
            seen = observed[:, span] if observed[:, span].any() else None
            return {name: Variable(self.z[:, span], typical=self.mean, observed=seen, origin="a measurement")}

        per_unit_time = replace(between, interval=self.interval)
        self.spaces = {
            "phi": replace(self.space(FROM, extra, data.intervals[None] > 0, **word(FROM)), interval=self.interval),
            "p": self.space(TO, extra, self.sampled[:, TO], **word(TO)),
            f"{name}_drift": replace(per_unit_time, link=IDENTITY, prior=Prior("Normal", (0, 2 * sd)), scale=sd),
            f"{name}_persistence": replace(per_unit_time, centre=1),
            f"{name}_sd": replace(between, link=LOG, prior=Prior("LogNormal", (np.log(step), 1)), centre=np.log(step)),
        }

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        return True

    def change(self, x: Predictors) -> tuple[Tensor, Tensor]:
        """The mean and log sd of the next value, from each point."""
        gaps = self.data.intervals
        kept = pt.exp(log_sigmoid(x[f"{self.name}_persistence"].eta) * gaps)[..., None]
        mean = self.mean + kept * (self.z[:, FROM] - self.mean) + (x[f"{self.name}_drift"].eta * gaps)[..., None]
        return mean, (x[f"{self.name}_sd"].eta + np.log(gaps) / 2)[..., None]

    def terms(self, x: Predictors) -> Terms:
        data, (mean, log_sd) = self.data, self.change(x)
        _, phi, death = survival(x["phi"].eta, data.intervals[:, None])
        emit = pt.sigmoid(x["p"].eta * np.where(data.caught[:, TO, None], 1.0, -1.0))
        rest, total = pt.ones((self.n_records, len(self.grid))), 0.0
        for t in self.t[FROM][::-1]:
            log_to_grid = log_normal_density(self.grid, mean[:, t, :, None], log_sd[:, t, :, None])
            log_to_known = log_normal_density(self.z[:, t + 1, -1:], mean[:, t], log_sd[:, t])
            log_mass = log_sum_exp(log_to_grid)
            if self.cut_at_zero:
                log_to_known -= log_mass + np.log(self.grid[1] - self.grid[0])
            to_grid, to_known = pt.exp(log_to_grid - log_mass[..., None]), pt.exp(log_to_known) * emit[:, t, -1:]
            onward = pt.switch(
                self.known[:, t + 1, None], to_known, (to_grid * (emit[:, t, :-1] * rest)[:, None]).sum(2)
            )
            beta = phi[:, t] * onward + death[:, t] * (t >= data.last)[:, None]
            beta = pt.switch((data.lost & (t >= data.last))[:, None], 1.0, beta)
            rest, unmeasured = beta[:, :-1], (data.first == t) & ~self.known[:, t]
            total += (
                log(beta[:, -1]) * self.known[:, t]
                + log((rest * self.initial).sum(1) / self.initial.sum()) * unmeasured
            )
        return Terms(total)

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        mean, log_sd = self.change(x)
        phi = survival(x["phi"].eta, self.data.intervals[:, None])[1]
        return {"phi": phi, "p": pt.sigmoid(x["p"].eta), "mean": mean, "sd": pt.exp(log_sd[..., 0])}

    def draw(self, mean: NDArray, sd: NDArray, rng: np.random.Generator) -> NDArray:
        """The next values."""
        if not self.cut_at_zero:
            return rng.normal(mean, sd)
        return mean - sd * special.ndtri_exp(special.log_ndtr(mean / sd) - rng.exponential(size=len(mean)))

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        n, first, width = len(rows), self.data.first[rows], self.grid[1] - self.grid[0]
        drawn = self.grid[choice(rng, np.tile(self.initial, (n, 1)))]
        z = np.tile(np.where(self.known[rows, first], self.z[rows, first, -1], drawn)[:, None], self.T)

        def at(name: str, t: int, value: NDArray) -> NDArray:  # interpolated along the grid
            position = (value - self.grid[0]) / width
            below = np.clip(position, 0, len(self.grid) - 2).astype(int)
            return a[name][rows, t, below] + (position - below) * (
                a[name][rows, t, below + 1] - a[name][rows, t, below]
            )

        y, alive = self.t == first[:, None], first == 0
        for t in self.t[FROM]:
            alive &= rng.random(n) < at("phi", t, z[:, t])
            z[:, t + 1] = np.where(t >= first, self.draw(at("mean", t, z[:, t]), a["sd"][rows, t], rng), z[:, t + 1])
            y[:, t + 1] |= alive & (rng.random(n) < at("p", t, z[:, t + 1]))
            alive |= first == t + 1
        data = self.observed(y, rows, rng)
        return replace(data, measurements={self.name: np.where(data.caught, z, np.nan)})
