"""A distribution for individual covariates, so that those of unseen animals and missing values can be summed out.

Within each group, discrete covariates have free joint shares. Each continuous one is normal, with a mean
that is linear in the group and in the covariates before it, and is summed over an even grid.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.links import IDENTITY, LOG, Tensor
from bayescr.design.priors import Prior
from bayescr.design.rows import log_sum_exp
from bayescr.design.space import Space, Words, factor
from bayescr.encounters.animals import is_factor
from bayescr.errors import ModelError, listing
from bayescr.likelihoods.contract import Predictors
from bayescr.likelihoods.maths import log_normal_density, log_shares
from bayescr.likelihoods.mixing import Mixing, share_space

GRID_POINTS = {1: 41, 2: 27, 3: 15}  # by the number of continuous covariates


def _nodes(table: pd.DataFrame, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The values that each covariate is summed over, and which covariates are continuous."""
    continuous = [name for name in names if not is_factor(table[name]) and table[name].nunique() > 2]
    if len(continuous) > max(GRID_POINTS):
        raise ModelError(
            f"At most {max(GRID_POINTS)} continuous covariates can be integrated out, not {listing(continuous)}. "
            "Use fewer, or fit(method='mle') on animals with complete values."
        )
    nodes = {name: np.array(table[name].dropna().drop_duplicates().sort_values()) for name in names}
    for i, name in enumerate(continuous):
        x = table[name].dropna()
        low, high = min(x.min(), x.mean() - 5 * x.std()), max(x.max(), x.mean() + 5 * x.std())
        nodes[name] = np.linspace(max(low, x.min() / 100) if x.min() > 0 else low, high, GRID_POINTS[len(continuous)])
        for other in continuous[:i]:
            if abs(x.corr(table[other], method="spearman")) > 0.95:
                raise ModelError(
                    f"{name} and {other} are nearly the same covariate, so their distribution among unseen animals "
                    f"cannot be estimated. Use one, writing a square as I({other}**2), or fit(method='mle')."
                )
    for name in names:
        if not len(nodes[name]):
            raise ModelError(f"{name} is missing for every animal. Take it out of the formula.")
    return nodes, continuous


def _expand(mixing: Mixing, nodes: dict[str, Any], unseen: bool) -> dict[str, NDArray]:
    """Repeat records over the grid where values are missing; returns where each covariate is on its grid."""
    data, names = mixing.data, list(nodes)
    group = data._grouping[0]
    templates = np.unique(group, return_index=True)[1] if unseen else np.zeros(0, int)
    sources = np.append(np.arange(len(group)), templates)
    unknown = np.vstack([data.covariates[names].isna().to_numpy(), np.ones((len(templates), len(names)), bool)])
    parts = []
    for pattern in np.unique(unknown, axis=0):
        who = np.flatnonzero((unknown == pattern).all(1))
        grid = np.array(list(itertools.product(*(range(len(nodes[n])) if u else [-1] for n, u in zip(names, pattern)))))
        parts.append(np.column_stack([np.repeat(who, len(grid)), np.tile(grid, (len(who), 1))]))
    who, *places = np.vstack(parts).T
    expanded = data.take(sources[who])
    table = expanded.covariates.copy()
    for name, at in zip(names, places):
        table.loc[at >= 0, name] = nodes[name][at[at >= 0]]
    mixing.data = replace(expanded, covariates=table, counts=expanded.counts * ~unknown[who].any(1))
    mixing.history = np.where(who < len(group), who, -1)
    if unseen:
        mixing.support, mixing.stratum = np.where(who < len(group), -1, group[sources[who]]), group
    else:
        mixing.support = mixing.history
    return {name: at >= 0 for name, at in zip(names, places)}


def model_covariates(mixing: Mixing, unseen: bool) -> None:
    """Give the covariates a distribution. `unseen` adds records that stand for the whole population."""
    data = mixing.data
    names = [name for name in data.covariates if name not in data.groups]
    nodes, continuous = _nodes(data.covariates, names)
    on_grid = _expand(mixing, nodes, unseen)
    base = len(mixing.history)
    given = ["group"] if data.groups else []

    def column(name: str) -> pd.Series:
        return mixing.data.covariates[name]

    def add_discrete(name: str) -> None:
        labels = [x if isinstance(x, str) else f"{x:g}" for x in nodes[name]]
        share, word = f"{name}_share", factor(labels, prefix=f"{name}=")
        mixing.formulas[share] = "~ " + ":".join([*(f"C(`{w}`)" for w in given), "level"])
        mixing.spaces.append(lambda words, size: {share: share_space(words, (size,), "level", word, "extra")})
        mixing.weights.append(
            lambda x: log_shares(x[share].eta)[
                np.arange(len(column(name))), pd.Index(nodes[name]).get_indexer(column(name))
            ]
        )

    def add_continuous(name: str) -> None:
        mean, sd, grid = data.covariates[name].mean(), data.covariates[name].std(), nodes[name]
        mixing.formulas |= {f"{name}_mean": "~ " + " + ".join(["1", *(f"`{w}`" for w in given)]), f"{name}_sd": "~ 1"}

        def spaces(words: Words, size: int) -> dict[str, Space]:
            return {
                f"{name}_mean": Space(
                    (size,), words, IDENTITY, Prior("Normal", (mean, 2 * sd)), centre=mean, scale=sd, role="extra"
                ),
                f"{name}_sd": Space(
                    (size,), words, LOG, Prior("LogNormal", (np.log(sd), 0.5)), centre=np.log(sd), role="extra"
                ),
            }

        def weight(x: Predictors) -> Tensor:
            centre, log_sd = x[f"{name}_mean"].eta, x[f"{name}_sd"].eta
            density = log_normal_density(column(name).to_numpy(), centre, log_sd)
            cell = np.repeat(on_grid[name], len(column(name)) // base) * np.log(grid[1] - grid[0])
            return density + cell - _log_mass(grid, centre, log_sd)

        mixing.spaces.append(spaces)
        mixing.weights.append(weight)

    for name in sorted(names, key=lambda name: (name in continuous, name)):
        if len(nodes[name]) > 1:
            (add_continuous if name in continuous else add_discrete)(name)
            given.append(name)


def _log_mass(grid: NDArray, centre: Tensor, log_sd: Tensor) -> Tensor:
    """The normal's mass on the grid, by which the weights are divided so that they sum to 1."""
    return log_sum_exp(log_normal_density(grid, centre[:, None], log_sd[:, None])) + np.log(grid[1] - grid[0])
