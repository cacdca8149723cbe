"""A distribution for individual covariates, so that those of unseen animals and missing values can be summed out.

Within each group, discrete covariates have free joint shares. Each of the others is normal, on the scale that
covariate_grid.py gives it, with a mean that is linear in the group and in the covariates before it.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.formula import Formula
from bayescr.design.links import IDENTITY, LOG
from bayescr.design.priors import Prior
from bayescr.design.space import Space, Words, factor, number_label
from bayescr.design.tensors import Tensor, log_sum_exp
from bayescr.encounters.animals import is_factor
from bayescr.errors import ModelError, listing
from bayescr.likelihood.contract import Predictors
from bayescr.likelihood.covariate_grid import SCALES, Grid, format1_grid, grid_for
from bayescr.likelihood.maths import log_normal_density, log_shares, refined
from bayescr.likelihood.mixing import Mixing, share_space
from bayescr.limits import check_limit

GRID_POINTS = {1: 41, 2: 27, 3: 15}  # by the number of continuous covariates
FEW_VALUES = 6  # a number with no more values than this is discrete


def _continuous(table: pd.DataFrame, as_factors: Collection[str], described: Collection[str], few: int) -> list[str]:
    """The covariates that are normal. `described` are those whose mean or sd the user has named."""
    numbers = [name for name in table if not is_factor(table[name]) and name not in as_factors]
    found = [name for name in numbers if table[name].nunique() > (2 if name in described else few)]
    if len(found) > max(GRID_POINTS):
        raise ModelError(
            f"At most {max(GRID_POINTS)} continuous covariates can be integrated out, not {listing(found)}. "
            "Use fewer, or fit(method='mle') on animals with complete values."
        )
    for other, name in itertools.combinations(found, 2):
        if abs(table[name].corr(table[other], method="spearman")) > 0.95:
            raise ModelError(
                f"{name} and {other} are nearly the same covariate, so their distribution among unseen animals "
                f"cannot be estimated. Use one, writing a square as I({other}**2), or fit(method='mle')."
            )
    return found


def _grids(mixing: Mixing, formulas: Sequence[Formula], named: Collection[str], legacy: bool) -> dict[str, Grid]:
    """A grid for each continuous covariate."""
    data, grids = mixing.data, {}
    table = data.covariates.drop(columns=list(data.groups))
    described = [name for name in table if f"{name}_mean" in named or f"{name}_sd" in named]
    as_factors = [] if legacy else [word for formula in formulas for word in formula.factors]
    continuous = _continuous(table, as_factors, described, 2 if legacy else FEW_VALUES)
    for name in continuous:
        known = table[name].notna().to_numpy()
        x, points = table[name].to_numpy()[known], GRID_POINTS[len(continuous)]
        if legacy:
            grids[name] = format1_grid(x, points)
            continue
        weights = data.counts[known] + 1e-9  # a plan has no animals
        points = refined(points, mixing.fineness, len(continuous))
        grid = grid_for(x, weights, data.grouping[0][known], points, name not in described)
        grids[name] = grid.where_defined(name, [atom for formula in formulas for atom in formula.atoms])
    return grids


def _expand(mixing: Mixing, nodes: dict[str, Any], unseen: bool) -> dict[str, NDArray]:
    """Repeat records over the grid where values are missing; returns each one's place on it, or -1 if known."""
    data, names = mixing.data, list(nodes)
    group = data.grouping[0]
    templates = np.unique(group, return_index=True)[1] if unseen else np.zeros(0, int)
    sources = np.append(np.arange(len(group)), templates)
    unknown = np.vstack([data.covariates[names].isna().to_numpy(), np.ones((len(templates), len(names)), bool)])
    parts = []
    for pattern in np.unique(unknown, axis=0):
        who = np.flatnonzero((unknown == pattern).all(1))
        choices = [range(len(nodes[name])) if missing else [-1] for name, missing in zip(names, pattern)]
        records = len(who) * np.prod([len(choice) for choice in choices], dtype=float)
        check_limit("cells in a parameter", records, "Use fewer covariates of the animals.", ModelError)
        grid = np.array(list(itertools.product(*choices)))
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
    return dict(zip(names, places))


def _add_discrete(mixing: Mixing, name: str, values: NDArray, given: Sequence[str], level: str) -> None:
    """Free shares among its values, for each combination of those `given`. `level` is the word for the values."""
    labels = [value if isinstance(value, str) else number_label(value) for value in values]
    share, word = f"{name}_share", factor(labels, prefix=f"{name}=")

    def weight(x: Predictors) -> Tensor:
        column = mixing.data.covariates[name]
        return log_shares(x[share].eta)[np.arange(len(column)), pd.Index(values).get_indexer(column)]

    mixing.formulas[share] = "~ " + ":".join([*(f"C(`{other}`)" for other in given), level])
    mixing.spaces.append(lambda words, size: {share: share_space(words, (size,), level, word, "extra")})
    mixing.weights.append(weight)


def _add_continuous(mixing: Mixing, name: str, grid: Grid, places: NDArray, terms: Sequence[str]) -> None:
    """A normal whose mean has these terms. It is divided by its mass on the grid, so that the weights sum to 1."""
    mean, sd, scale = grid.mean, grid.sd, grid.scale
    log_width = np.where(places >= 0, np.log(grid.widths)[places], 0.0)  # a known value has a density

    def spaces(words: Words, size: int) -> dict[str, Space]:
        for_mean, for_sd = Prior("Normal", (mean, 2 * sd)), Prior("LogNormal", (np.log(sd), 0.5))
        return {
            f"{name}_mean": Space((size,), words, IDENTITY, for_mean, centre=mean, scale=sd, role="extra"),
            f"{name}_sd": Space((size,), words, LOG, for_sd, centre=np.log(sd), role="extra"),
        }

    def log_density(values: NDArray, centre: Tensor, log_sd: Tensor) -> Tensor:
        return log_normal_density(scale.apply(values), centre, log_sd) + scale.log_slope(values)

    def weight(x: Predictors) -> Tensor:
        centre, log_sd = x[f"{name}_mean"].eta, x[f"{name}_sd"].eta
        values = mixing.data.covariates[name].to_numpy()
        log_mass = log_sum_exp(log_density(grid.values, centre[:, None], log_sd[:, None]) + np.log(grid.widths))
        return log_density(values, centre, log_sd) + np.repeat(log_width, len(values) // len(places)) - log_mass

    mixing.formulas |= {f"{name}_mean": "~ " + " + ".join(["1", *terms]), f"{name}_sd": "~ 1"}
    mixing.spaces.append(spaces)
    mixing.weights.append(weight)
    mixing.integrates |= not grid.exact
    span = f"from {grid.values[0]:.4g} to {grid.values[-1]:.4g}"
    mixing.distributions[f"{name} among all animals"] = f"{span}; {SCALES[scale.power].format(name)} is normal"


def model_covariates(
    mixing: Mixing,
    unseen: bool,
    formulas: Sequence[Formula],
    named: Collection[str],
    legacy: bool,
    stored: Mapping[str, Grid] | None,
) -> Mapping[str, Grid]:
    """Give the covariates a distribution, and return the grids of the continuous ones.

    `unseen` adds records that stand for the whole population. `named` are the parameters that the user has fixed
    or given priors. `stored` are the grids of a saved fit.
    """
    table, groups = mixing.data.covariates, mixing.data.groups
    names = [name for name in table if name not in groups]
    nodes = {name: np.array(table[name].dropna().drop_duplicates().sort_values()) for name in names}
    for name, values in nodes.items():
        if not len(values):
            raise ModelError(f"{name} is missing for every animal. Take it out of the formula.")
    grids = _grids(mixing, formulas, named, legacy) if stored is None else stored
    nodes |= {name: grid.values for name, grid in grids.items()}
    places, level = _expand(mixing, nodes, unseen), "level"
    while level in table and not legacy:
        level += "_"
    given = ["group"] if groups else []
    if "group" in table and not legacy:  # a column has taken the word
        given = list(groups)
    for name in sorted(nodes, key=lambda name: (name in grids, name)):
        if name in grids:
            terms = [f"`{other}`" if legacy or other in grids else f"C(`{other}`)" for other in given]
            _add_continuous(mixing, name, grids[name], places[name], terms)
        elif len(nodes[name]) > 1:
            _add_discrete(mixing, name, nodes[name], given, level)
        if len(nodes[name]) > 1:
            given.append(name)
    return grids
