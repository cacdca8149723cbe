"""The values over which a numeric covariate is summed, and the scale on which it is taken to be normal.

A covariate with no negative value is never given one, and one that moves in whole steps, as a count does, keeps
to those steps. If its values come close to zero, it is normal on whichever fits them best of its own scale, its
square root and its logarithm (Box and Cox 1964).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import Atom

REACH = 5  # the grid runs this many standard deviations each way
SCALES = {1.0: "{}", 0.5: "the square root of {}", 0.0: "the logarithm of {}"}
MOST_STEPS = 10_000  # values with more steps than this between them are continuous
STEP_TOLERANCE = 1e-6  # a share of a step that is only rounding


@dataclass(frozen=True)
class Scale:
    """The power of (x + offset) that is normal, stretched so that it equals x and has slope 1 at `centre`."""

    power: float = 1.0
    centre: float = 1.0
    offset: float = 0.0

    def apply(self, x: NDArray) -> NDArray:
        """From the covariate to this scale."""
        if self.power == 1:
            return x
        size = self.centre + self.offset
        ratio = (x + self.offset) / size
        change = np.log(ratio) if self.power == 0 else 2 * (np.sqrt(ratio) - 1)
        return self.centre + size * change

    def invert(self, u: NDArray) -> NDArray:
        """From this scale to the covariate."""
        if self.power == 1:
            return u
        size = self.centre + self.offset
        change = (u - self.centre) / size
        ratio = np.exp(change) if self.power == 0 else (1 + change / 2).clip(0) ** 2
        return size * ratio - self.offset

    def log_slope(self, x: NDArray) -> NDArray:
        """The logarithm of the derivative of `apply`."""
        if self.power == 1:
            return np.zeros(len(x))
        return (self.power - 1) * np.log((x + self.offset) / (self.centre + self.offset))


@dataclass(frozen=True)
class Grid:
    """Values of a covariate, each standing for a stretch of its `widths`.

    `mean` and `sd` are those of the data on `scale`. `exact` says that no possible value in its range is left out.
    """

    values: NDArray
    widths: NDArray
    mean: float
    sd: float
    scale: Scale = Scale()
    exact: bool = False

    def where_defined(self, name: str, atoms: Sequence[Atom]) -> "Grid":
        """Without the values at which a term such as log(1 - x) is not a number."""
        kept = np.ones(len(self.values), bool)
        for atom in atoms:
            if set(atom.words) == {name} and not atom.as_factor:
                kept &= np.isfinite(atom.evaluate({name: self.values}))
        return replace(self, values=self.values[kept], widths=self.widths[kept]) if kept.any() else self


def _moments(x: NDArray, weights: NDArray) -> tuple[float, float]:
    mean = np.average(x, weights=weights)
    return float(mean), float(np.sqrt(np.average((x - mean) ** 2, weights=weights)))


def _step(x: NDArray) -> float:
    """The step of which every difference is a whole multiple, or 0 if the values are continuous."""
    values = np.unique(x)
    smallest = np.diff(values).min()
    span = np.ptp(values)
    for parts in range(1, int(MOST_STEPS * smallest / span) + 1):
        number = round(span / smallest * parts)
        steps = (values - values[0]) / span * number
        if np.abs(steps - steps.round()).max() < STEP_TOLERANCE:
            return span / number
    return 0.0


def _best_scale(x: NDArray, weights: NDArray, groups: NDArray, step: float) -> Scale:
    """The scale on which the values are most nearly normal within groups."""
    if x.min() > 0:
        offset = 0.0
    elif step:  # a zero has no logarithm, so add half of the smallest amount
        offset = step / 2
    else:
        offset = x[x > 0].min() / 2
    centre, _ = _moments(x, weights)

    def log_likelihood(scale: Scale) -> float:
        u = scale.apply(x)
        means = np.bincount(groups, weights * u) / np.bincount(groups, weights).clip(1e-300)
        variance = np.average((u - means[groups]) ** 2, weights=weights) + 1e-12 * np.var(u)
        return weights @ scale.log_slope(x) - weights.sum() / 2 * np.log(variance)

    return max((Scale(power, centre, offset) for power in SCALES), key=log_likelihood)


def _in_steps(x: NDArray, wanted: NDArray, step: float, evenly: bool) -> NDArray:
    """Possible values, about as far apart as those wanted."""
    if evenly:
        stride = step * max(1, round((wanted[1] - wanted[0]) / step))
        first = np.floor((wanted[0] - x.min()) / stride)
        last = np.ceil((wanted[-1] - x.min()) / stride)
        values = x.min() + stride * np.arange(first, last + 1)
    else:
        values = x.min() + step * np.unique(np.round((wanted - x.min()) / step))
    values[np.abs(values) < STEP_TOLERANCE * step] = 0
    if x.min() < 0:
        return values
    return values[values > 0] if x.min() > 0 else values[values >= 0]


def grid_for(x: NDArray, weights: NDArray, groups: NDArray, points: int, may_transform: bool) -> Grid:
    """A grid of about so many points, for values that `weights` animals have."""
    mean, sd = _moments(x, weights)
    step = _step(x)
    scale = Scale()
    near_zero = x.min() >= 0 and mean - REACH * sd < 0
    if near_zero and may_transform:
        scale = _best_scale(x, weights, groups, step)
    u = scale.apply(x)
    mean, sd = _moments(u, weights)
    low = min(u.min(), mean - REACH * sd)
    high = max(u.max(), mean + REACH * sd)
    zero_is_on_scale = scale.power != 0 or scale.offset != 0
    if near_zero and zero_is_on_scale:
        low = max(low, scale.apply(np.zeros(1))[0])
    edges = np.linspace(low, high, points + 1)
    middles = scale.invert((edges[:-1] + edges[1:]) / 2)
    if not step:
        widths = (edges[1] - edges[0]) * np.exp(-scale.log_slope(middles))
        return Grid(middles, widths, mean, sd, scale)
    values = _in_steps(x, scale.invert(edges), step, evenly=scale.power == 1)
    widths = np.gradient(values)
    return Grid(values, widths, mean, sd, scale, exact=bool(np.allclose(widths, step, rtol=STEP_TOLERANCE, atol=0)))


def format1_grid(x: NDArray, points: int) -> Grid:
    """The grid of a fit saved in format 1, whose θ depends on it."""
    mean, sd = x.mean(), x.std(ddof=1)
    low = min(x.min(), mean - 5 * sd)
    high = max(x.max(), mean + 5 * sd)
    if x.min() > 0:
        low = max(low, x.min() / 100)
    values = np.linspace(low, high, points)
    return Grid(values, np.full(points, values[1] - values[0]), mean, sd)
