"""A distribution for individual covariates, so that those of unseen animals and missing values can be summed out.

Within each group, discrete covariates have free joint shares. Each of the others is normal, on the scale that
covariate_grid.py gives it, with a mean that is linear in the group and in the covariates before it.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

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
NEARLY_THE_SAME = 0.95  # the rank correlation past which two covariates are refused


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
        if abs(table[name].corr(table[other], method="spearman")) > NEARLY_THE_SAME:
            raise ModelError(
                f"{name} and {other} are nearly the same covariate, so their distribution among unseen animals "
                f"cannot be estimated. Use one, writing a square as I({other}**2), or fit(method='mle')."
            )
    return found


def _grids(mixing: Mixing, formulas: Sequence[Formula], named: Collection[str], legacy: bool) -> dict[str, Grid]:
    """A grid for each continuous covariate."""
    data = mixing.data
    table = data.covariates.drop(columns=list(data.groups))
    described = [name for name in table if f"{name}_mean" in named or f"{name}_sd" in named]
    if legacy:
        continuous = _continuous(table, [], described, few=2)
    else:
        as_factors = [word for formula in formulas for word in formula.factors]
        continuous = _continuous(table, as_factors, described, few=FEW_VALUES)
    group, _ = data.grouping
    atoms = [atom for formula in formulas for atom in formula.atoms]
    grids = {}
    for name in continuous:
        known = table[name].notna().to_numpy()
        values = table[name].to_numpy()[known]
        points = GRID_POINTS[len(continuous)]
        if legacy:
            grids[name] = format1_grid(values, points)
            continue
        weights = data.counts[known] + 1e-9  # a plan has no animals
        points = refined(points, mixing.fineness, len(continuous))
        grid = grid_for(values, weights, group[known], points, may_transform=name not in described)
        grids[name] = grid.where_defined(name, atoms)
    return grids


def _completions(unknown: NDArray, n_nodes: Sequence[int]) -> tuple[NDArray, NDArray]:
    """Every way to fill in the values that are `unknown` (rows by covariates).

    Returns the row that each way completes, and its place among each covariate's nodes, or -1 if the value is known.
    """
    rows = []
    places = []
    for pattern in np.unique(unknown, axis=0):
        alike = np.flatnonzero((unknown == pattern).all(1))
        choices = [range(count) if is_missing else [-1] for count, is_missing in zip(n_nodes, pattern)]
        n_records = len(alike) * np.prod([len(choice) for choice in choices], dtype=float)
        check_limit("cells in a parameter", n_records, "Use fewer covariates of the animals.", ModelError)
        grid = np.array(list(itertools.product(*choices)))
        rows.append(np.repeat(alike, len(grid)))
        places.append(np.tile(grid, (len(alike), 1)))
    return np.concatenate(rows), np.vstack(places)


def _expand(mixing: Mixing, nodes: Mapping[str, NDArray], unseen: bool) -> dict[str, NDArray]:
    """Repeat records over the grid where values are missing; returns each one's place on it, or -1 if known."""
    data = mixing.data
    names = list(nodes)
    group, _ = data.grouping
    n_histories = len(group)
    source = np.arange(n_histories)
    unknown = data.covariates[names].isna().to_numpy()
    if unseen:  # one more row for each group, of which nothing else is known, stands for its population
        _, first_in_group = np.unique(group, return_index=True)
        source = np.append(source, first_in_group)
        unknown = np.vstack([unknown, np.ones((len(first_in_group), len(names)), bool)])

    row, all_places = _completions(unknown, [len(nodes[name]) for name in names])
    places = dict(zip(names, all_places.T))
    expanded = data.take(source[row])
    table = expanded.covariates.copy()
    for name, place in places.items():
        filled_in = place >= 0
        table.loc[filled_in, name] = nodes[name][place[filled_in]]
    counts = np.where(unknown[row].any(1), 0, expanded.counts)

    is_history = row < n_histories
    mixing.data = replace(expanded, covariates=table, counts=counts)
    mixing.history = np.where(is_history, row, -1)
    if unseen:
        mixing.support = np.where(is_history, -1, group[source[row]])
        mixing.stratum = group
    else:
        mixing.support = mixing.history
    return places


def _add_discrete(mixing: Mixing, name: str, values: NDArray, given: Sequence[str], level: str) -> None:
    """Free shares among its values, for each combination of those `given`. `level` is the word for the values."""
    labels = [value if isinstance(value, str) else number_label(value) for value in values]
    share = f"{name}_share"
    word = factor(labels, prefix=f"{name}=")

    def spaces(words: Words, size: int) -> dict[str, Space]:
        return {share: share_space(words, (size,), level, word, "extra")}

    def weight(predictors: Predictors) -> Tensor:
        column = mixing.data.covariates[name]
        level_of_record = pd.Index(values).get_indexer(column)
        return log_shares(predictors[share].eta)[np.arange(len(column)), level_of_record]

    factors = [f"C(`{other}`)" for other in given]
    mixing.formulas[share] = "~ " + ":".join([*factors, level])
    mixing.spaces.append(spaces)
    mixing.weights.append(weight)


def _add_continuous(mixing: Mixing, name: str, grid: Grid, places: NDArray, terms: Sequence[str]) -> None:
    """A normal whose mean has these terms. It is divided by its mass on the grid, so that the weights sum to 1."""
    mean, sd, scale = grid.mean, grid.sd, grid.scale
    log_width = np.where(places >= 0, np.log(grid.widths)[places], 0.0)  # a known value has a density

    def spaces(words: Words, size: int) -> dict[str, Space]:
        for_mean = Prior("Normal", (mean, 2 * sd))
        for_sd = Prior("LogNormal", (np.log(sd), 0.5))
        return {
            f"{name}_mean": Space((size,), words, IDENTITY, for_mean, centre=mean, scale=sd, role="extra"),
            f"{name}_sd": Space((size,), words, LOG, for_sd, centre=np.log(sd), role="extra"),
        }

    def log_density(values: NDArray, centre: Tensor, log_sd: Tensor) -> Tensor:
        return log_normal_density(scale.apply(values), centre, log_sd) + scale.log_slope(values)

    def weight(predictors: Predictors) -> Tensor:
        centre = predictors[f"{name}_mean"].eta
        log_sd = predictors[f"{name}_sd"].eta
        values = mixing.data.covariates[name].to_numpy()
        log_mass = log_sum_exp(log_density(grid.values, centre[:, None], log_sd[:, None]) + np.log(grid.widths))
        copies = len(values) // len(places)  # classes and random effects have since repeated each record
        return log_density(values, centre, log_sd) + np.repeat(log_width, copies) - log_mass

    mixing.formulas[f"{name}_mean"] = "~ " + " + ".join(["1", *terms])
    mixing.formulas[f"{name}_sd"] = "~ 1"
    mixing.spaces.append(spaces)
    mixing.weights.append(weight)
    if not grid.exact:
        mixing.integrates = True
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
    table = mixing.data.covariates
    groups = mixing.data.groups
    names = [name for name in table if name not in groups]
    nodes = {name: np.array(table[name].dropna().drop_duplicates().sort_values()) for name in names}
    for name, values in nodes.items():
        if not len(values):
            raise ModelError(f"{name} is missing for every animal. Take it out of the formula.")
    grids = _grids(mixing, formulas, named, legacy) if stored is None else stored
    for name, grid in grids.items():
        nodes[name] = grid.values
    places = _expand(mixing, nodes, unseen)

    level = "level"
    while level in table and not legacy:
        level += "_"
    given = ["group"] if groups else []
    if "group" in table and not legacy:  # a column has taken the word
        given = list(groups)
    discrete_first = sorted(nodes, key=lambda name: (name in grids, name))
    for name in discrete_first:
        if name in grids:
            terms = [f"`{other}`" if legacy or other in grids else f"C(`{other}`)" for other in given]
            _add_continuous(mixing, name, grids[name], places[name], terms)
        elif len(nodes[name]) > 1:
            _add_discrete(mixing, name, nodes[name], given, level)
        if len(nodes[name]) > 1:
            given.append(name)
    return grids
