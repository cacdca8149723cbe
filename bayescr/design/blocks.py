"""Assign a prior to every element of a parameter's θ."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayescr.design.links import IDENTITY, Link
from bayescr.design.parameter import Parameter
from bayescr.design.priors import UNIFORM, Prior
from bayescr.design.rows import Rows
from bayescr.errors import ModelError

DIRICHLET = Prior("Dirichlet", (1,))
UP_TO_M = Prior("uniform up to M animals", variable="set by the engine")


@dataclass(frozen=True)
class Block:
    """Elements of θ with a common prior: θ[at] = link(draw) / scale.

    For a Dirichlet draw w, θ[at] = log(w[1:] / w[0]) - offset.
    """

    name: str
    about: str
    prior: Prior
    at: NDArray
    link: Link = IDENTITY
    scale: float = 1.0
    offset: NDArray | float = 0.0
    labels: list[str] = field(default_factory=list)


def _dirichlet_blocks(parameter: Parameter) -> list[Block] | None:
    """One flat Dirichlet for each set of shares, if every share has a θ of its own."""
    space, K = parameter.space, parameter.space.shape[-1]
    levels = np.append(parameter.level_of_cell, np.full(len(parameter.constants), -1))[parameter.index]
    sets = np.unique(np.broadcast_to(levels, (*levels.shape[:-1], K)).reshape(-1, K), axis=0)
    sets = sets[(sets >= 0).any(1)]
    if np.sum(sets >= 0) != parameter.size:
        return None
    offset = np.broadcast_to(space.offset, space.shape).reshape(-1, K)[0]
    names = [f"{parameter.name}_shares" + (f"_{i + 1}" if len(sets) > 1 else "") for i in range(len(sets))]
    return [Block(n, parameter.name, DIRICHLET, s[s >= 0], offset=offset[s >= 0]) for n, s in zip(names, sets)]


def _level_blocks(parameter: Parameter, priors: Mapping[str, Prior], default: Prior) -> list[Block]:
    """Independent priors on the parameter's distinct values."""
    name, space, rows = parameter.name, parameter.space, Rows(parameter)
    free = rows.cell < parameter.n_cells
    levels, first = np.unique(parameter.level_of_cell[rows.cell[free]], return_index=True)
    names = dict(zip(levels, np.array(rows.names)[free][first].tolist()))
    key = np.full(parameter.size, "", object)
    for label in sorted(priors, key=lambda label: label.count("[") + label.count(",")):
        index, chosen = np.broadcast_arrays(parameter.index, parameter.select(label))
        inside, outside = (parameter.level_of_cell[index[m & (index < parameter.n_cells)]] for m in (chosen, ~chosen))
        if not len(inside) or np.isin(inside, outside).any():
            raise ModelError(f"{label} cannot have a prior: {name}={parameter.spec!r} gives it no value of its own.")
        key[inside] = label
    blocks: list[Block] = []
    for i, label in enumerate(dict.fromkeys(key)):
        at = np.flatnonzero(key == label)
        labels = [names.get(level, f"{name} {level + 1}") for level in at]
        prior = priors[label].on(space.link, label) if label else default
        plain = labels == rows.names == [name] and not space.above and not parameter.formula.random
        title = name if plain else f"{name}_values" + (f"_{i + 1}" if i else "")
        about = ", ".join(labels) if len(at) <= 2 else f"each {label or ('other ' if priors else '') + name}"
        blocks.append(Block(title, about, prior, at, space.link, space.scale, labels=labels))
    return blocks


def _check_shares(parameter: Parameter, keys: Mapping[str, Prior]) -> None:
    """Only the free one of two shares can take a prior alone."""
    name, rows = parameter.name, Rows(parameter)
    free = [row for row, cell in zip(rows.names, rows.cell) if cell < parameter.n_cells]
    for key in keys:
        if parameter.space.shape[-1] > 2 or key not in free:
            example = free[0] if parameter.space.shape[-1] == 2 else f"{name}:{parameter.design.names[0]}"
            raise ModelError(f"The shares in {name} add up to 1, so {key} cannot have a prior alone. Try {example!r}.")


def blocks(parameter: Parameter, priors: Mapping[str, Prior]) -> list[Block]:
    """The blocks of a parameter, given the user's priors on it, its cells and its coefficients."""
    name, space = parameter.name, parameter.space
    if not parameter.size:
        for key in priors:
            raise ModelError(f"{key} is not estimated in this model, so it cannot have a prior.")
        return []
    default = UP_TO_M if space.per_animal else space.prior or UNIFORM
    direct = {key: prior for key, prior in priors.items() if not key.startswith(f"{name}:")}
    if space.reference is not None:
        _check_shares(parameter, direct)
        if parameter.saturated and not direct and (shares := _dirichlet_blocks(parameter)):
            return shares
    if parameter.saturated:
        return _level_blocks(parameter, direct, default)
    roles, found = np.array(parameter.roles), []
    for key in direct:
        if key != name or roles[0] != "average":
            raise ModelError(
                f"With {name}={parameter.spec!r}, {key} cannot have a prior of its own. Put one on {name!r} (its "
                "average, if the intercept has none) or on a coefficient such as "
                f"'{name}:{parameter.design.names[-1]}'."
            )
    if roles[0] == "average":
        prior = direct[name].on(space.link, name) if direct else default
        found.append(Block(f"{name}_average", f"average {name}", prior, np.array([0]), space.link, space.scale))
    for i, term in enumerate(t for t in dict.fromkeys(parameter.roles) if t not in ("average", "own")):
        at = np.flatnonzero(roles == term)
        about = f"standardised effect{'s' if len(at) > 1 else ''} of {term} on {name}"
        found.append(Block(f"{name}_effect_{i + 1}", about, Prior("Normal", (0, len(at) ** -0.5)), at))
    for place, column in zip(np.flatnonzero(roles == "own"), parameter.own):
        key = f"{name}:{parameter.design.names[column]}"
        prior, scale = priors[key].on(IDENTITY, key), parameter.basis[column, place]
        found.append(Block(f"{name}_coefficient_{column + 1}", key, prior, np.array([place]), scale=scale))
    return found
