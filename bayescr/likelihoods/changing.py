"""CJS with a covariate z that changes and is known only at capture (Langrock and King 2013).

Over a gap g, with c the mean of all the measurements,

    z' ~ Normal(c + persistence^g (z - c) + drift · g,  sd² · g).

Where z is not known it is summed over an even grid. With β_t(z) the probability of the rest of the history,

    β_t(z) = φ_t(z) Σ_z' P(z' | z) P(y_{t+1} | z') β_{t+1}(z') + (1 - φ_t(z)) · [never seen again].

Measured values enter exactly, as one more point beside the grid. A value missing at first capture follows
a normal distribution fitted to the values at other first captures.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import IDENTITY, LOG, Tensor
from bayescr.design.priors import Prior
from bayescr.design.space import Variable
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError
from bayescr.likelihoods.cjs import FROM, TO, Released
from bayescr.likelihoods.contract import Arrays, Predictors, Terms
from bayescr.likelihoods.maths import choice, log, log_normal_density, log_shares, log_sigmoid, survival


class ChangingCovariate(Released):
    """The last axis of φ and p runs over the grid and then the measured value."""

    def __init__(self, data: Histories, time_covariates: Any, name: str, points: int | None = None) -> None:
        super().__init__(data, time_covariates)
        self.name, z = name, data.measurements[name]
        self.explains = f"recaptures and {name}"
        self.known, steps = np.isfinite(z), np.diff(z, axis=1) / np.sqrt(data.intervals)
        if np.isfinite(steps).sum() < 3 or not np.nanstd(steps):
            raise ModelError(f"{name} needs to change between at least 3 pairs of captures on successive occasions.")
        self.mean, sd, step = np.nanmean(z), np.nanstd(z), np.nanstd(steps)
        low, high = np.nanmin(z) - 3 * step, np.nanmax(z) + 3 * step
        low = max(low, np.nanmin(z) / 100) if np.nanmin(z) > 0 else low
        finest = step * np.sqrt(data.intervals.min())
        self.grid = np.linspace(low, high, points or int(np.clip(1.3 * (high - low) / finest, 20, 100)))
        grid = np.broadcast_to(self.grid, (*z.shape, len(self.grid)))
        self.z = np.concatenate([grid, np.where(self.known, z, self.mean)[..., None]], axis=2)
        at_first = z[np.arange(self.H), data.first]
        self.initial = np.exp(-0.5 * ((self.grid - np.nanmean(at_first)) / max(np.nanstd(at_first), step)) ** 2)
        extra, positive, between = (
            (len(self.grid) + 1,),
            data.intervals[None] > 0,
            self.space(FROM, (), np.ones((1, 1), bool)),
        )
        self.spaces = {
            "phi": self.space(FROM, extra, positive, **{name: Variable(self.z[:, FROM], typical=self.mean)}),
            "p": self.space(TO, extra, self.sampled[:, TO], **{name: Variable(self.z[:, TO], typical=self.mean)}),
            f"{name}_drift": replace(
                between, link=IDENTITY, prior=Prior("Normal", (0, 2 * sd)), scale=sd, possible=True
            ),
            f"{name}_persistence": replace(between, centre=1, possible=True),
            f"{name}_sd": replace(
                between, link=LOG, prior=Prior("LogNormal", (np.log(step), 1)), centre=np.log(step), possible=True
            ),
        }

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
        rest, total = pt.ones((self.H, len(self.grid))), 0.0
        for t in self.t[FROM][::-1]:
            to_grid = pt.exp(log_shares(log_normal_density(self.grid, mean[:, t, :, None], log_sd[:, t, :, None])))
            to_known = pt.exp(log_normal_density(self.z[:, t + 1, -1:], mean[:, t], log_sd[:, t])) * emit[:, t, -1:]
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
            z[:, t + 1] = np.where(t >= first, rng.normal(at("mean", t, z[:, t]), a["sd"][rows, t]), z[:, t + 1])
            y[:, t + 1] |= alive & (rng.random(n) < at("p", t, z[:, t + 1]))
            alive |= first == t + 1
        data = self.observed(y, rows, rng)
        return replace(data, measurements={self.name: np.where(data.caught, z, np.nan)})
