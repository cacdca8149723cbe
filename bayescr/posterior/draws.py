"""The draws of a posterior, their summary, and whether the chains can be trusted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.quantity import Quantity
from bayescr.errors import listing
from bayescr.posterior.convergence import effective_draws_and_r_hat
from bayescr.posterior.layout import Layout

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
TINY = 1e-200  # a value fixed at 0 is less than this, and so is its spread
ROUNDING = 1e-14  # the sd of a constant, as a share of its mean


@dataclass
class Posterior:
    """Draws, each with chain and draw as its first axes.

    `theta` and `unseen` (N - n by group) are the state of the model, and `values` has a column for each
    row of `layout`.
    """

    theta: NDArray
    unseen: NDArray
    values: NDArray
    layout: Layout
    stats: dict[str, NDArray]
    log_prior: dict[str, NDArray]
    M: int | None
    warnings: list[str]
    unbounded: bool = False

    @property
    def state(self) -> NDArray:
        """θ and N - n, one draw to a row."""
        chains, draws = self.theta.shape[:2]
        return np.concatenate([self.theta, self.unseen], axis=2).reshape(chains * draws, -1)

    @property
    def realised(self) -> list[str]:
        """The quantities that are drawn as realised counts, beside their expectations."""
        names = [entry.name for entry in self.layout.entries]
        return [name for name in dict.fromkeys(names) if f"{name}_expected" in names]

    def draws(self, key: Key) -> NDArray:
        """The draws of one row."""
        return self.values[..., self.layout.keys.index(key)]

    def of(self, quantities: list[Quantity], values: NDArray) -> "Posterior":
        """The same draws, reporting other quantities."""
        return replace(self, layout=Layout.of(quantities), values=values.reshape(*self.theta.shape[:2], -1))

    def without_empty_rows(self) -> "Posterior":
        """The same draws, less the rows that have no value, as N_t has none for a period that was not sampled."""
        has_values = ~np.isnan(self.values).all((0, 1))
        ends = np.cumsum([len(entry.labels) for entry in self.layout.entries])
        entries = [
            replace(entry, labels=list(compress(entry.labels, kept)), notes=list(compress(entry.notes, kept)))
            for entry, kept in zip(self.layout.entries, np.split(has_values, ends))
            if kept.any()
        ]
        return replace(self, layout=Layout(entries), values=self.values[..., has_values])

    def with_role(self, role: str) -> tuple[NDArray, list[Key]]:
        """The draws and the keys of the rows that have one role."""
        chosen = np.flatnonzero(self.layout.roles == role)
        keys = self.layout.keys
        return self.values[..., chosen], [keys[row] for row in chosen]

    @cached_property
    def judged(self) -> pd.DataFrame:
        """The diagnostics by which convergence is judged: those of the rows in the summary."""
        return diagnose(*self.with_role("estimate"))


def diagnose(values: NDArray, keys: list[Key]) -> pd.DataFrame:
    """Bulk effective draws and rank-normalised R-hat. A constant has neither."""
    table = pd.DataFrame(np.nan, keys, ["ess", "r_hat"])
    spread = np.ptp(np.nan_to_num(values, posinf=0, neginf=0), axis=(0, 1))
    varies = np.isfinite(values).all((0, 1)) & (spread > TINY)
    if varies.any():
        table.iloc[varies] = effective_draws_and_r_hat(np.moveaxis(values, 2, 0)[varies])
    return table


def describe(values: NDArray, keys: list[Key], level: float) -> pd.DataFrame:
    """Means, standard deviations and equal-tailed limits."""
    flat = values.reshape(math.prod(values.shape[:-1]), len(keys))
    with np.errstate(all="ignore"):
        lower, upper = np.quantile(flat, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
        table = np.column_stack([flat.mean(0), flat.std(0, ddof=1), lower, upper])
    means = table[:, :1]
    only_rounding = np.abs(table) < ROUNDING * np.abs(means) + TINY
    return pd.DataFrame(np.where(only_rounding, 0, table), keys, ["mean", "sd", "lower", "upper"])


def only_short(posterior: Posterior) -> bool:
    """Whether the chains miss the mark by so little that twice the draws should reach it."""
    table = posterior.judged
    if posterior.stats["diverging"].any() or not troubles(posterior):
        return False
    return not (table["r_hat"] > 2 * HIGHEST_R_HAT - 1).any() and not (table["ess"] < 0.6 * FEWEST_EFFECTIVE).any()


def troubles(posterior: Posterior) -> list[str]:
    """What is wrong with the chains, and what to try."""
    table = posterior.judged
    cure = "Try more draws (draws=4000), a simpler model or an informative prior."
    found = []
    disputed = table.index[table["r_hat"] > HIGHEST_R_HAT]
    if len(disputed):
        found.append(
            f"The chains disagree about {listing(disputed, 4)} (R-hat up to {table['r_hat'].max():.3f}), so the "
            f"posterior is not reliable. {cure}"
        )
    sparse = table.index[table["ess"] < FEWEST_EFFECTIVE]
    if len(sparse):
        found.append(
            f"There are fewer than {FEWEST_EFFECTIVE} effective draws of {listing(sparse, 4)} (as few as "
            f"{table['ess'].min():.0f}). {cure}"
        )
    divergences = int(posterior.stats["diverging"].sum())
    if divergences:
        count = "1 divergence" if divergences == 1 else f"{divergences} divergences"
        found.append(
            f"The sampler had {count}, so it may have missed part of the posterior. "
            "Try target_accept=0.99 or an informative prior."
        )
    return found
