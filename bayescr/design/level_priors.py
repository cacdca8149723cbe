"""Priors for a parameter whose formula gives each of its distinct values, or levels, a θ of its own."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.design.blocks import (
    DIRICHLET,
    NEGLIGIBLE,
    Block,
    default_prior,
    independent,
    no_value_of_its_own,
    owners,
    refuse_dependent,
    share_needs_others,
    unit_rows,
)
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.rows import Rows
from bayescr.errors import ModelError


class _Levels:
    """The levels of a parameter, and the rows that show them."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.rows = Rows(parameter, random=False)
        self.unit = np.eye(parameter.size) * parameter.scale
        self.names = [f"{parameter.name} {level + 1}" for level in range(parameter.size)]
        if not self.rows.held_covariates:
            matrix = self.rows.matrix()
            for row in reversed(np.flatnonzero(self.rows.free)):  # so that the first row to show a level names it
                level = np.abs(matrix[row]).argmax()
                self.names[level] = self.rows.names[row]
        self.n_blocks = 0
        self.tied = [] if parameter.tied_shares is None else parameter.tied_shares.levels

    @cached_property
    def of_cell(self) -> NDArray:
        """Each cell's level, or -1 if it is fixed."""
        of_fixed_cells = np.full(len(self.parameter.constants), -1)
        return np.append(self.parameter.level_of_cell, of_fixed_cells)[self.parameter.index]

    def named_by(self, key: str) -> NDArray:
        """Which levels a label names. They must not be shared with cells that it does not name.

        One row may speak for the others that `same` gives its value to.
        """
        level_of_cell, chosen = np.broadcast_arrays(self.of_cell, self.parameter.select(key).cells)
        levels = np.arange(self.parameter.size)
        inside = np.isin(levels, level_of_cell[chosen])
        outside = np.isin(levels, level_of_cell[~chosen])
        speaks_for_others = self.parameter.tied_words and set(self.parameter.select(key).words) <= set(self.rows.dims)
        if not inside.any() or (np.any(inside & outside) and not speaks_for_others):
            raise no_value_of_its_own(self.parameter, key)
        return inside

    def block(self, labels: list[str], matrix: NDArray, prior: Prior, every: str, over_interval: bool = False) -> Block:
        """Independent draws for some levels. `every` is what to call them if they are too many to list."""
        parameter = self.parameter
        name = parameter.name
        space = parameter.space
        self.n_blocks += 1
        is_only_row = labels == self.rows.names == [name] and parameter.size == 1
        is_changed_after = space.is_bent or parameter.formula.random or over_interval
        if is_only_row and not is_changed_after:
            title = name
        elif self.n_blocks == 1:
            title = f"{name}_values"
        else:
            title = f"{name}_values_{self.n_blocks}"
        about = ", ".join(labels) if len(labels) <= 2 else every
        if set(parameter.formula.random) - {"individual"}:
            about += ", before its random effects"
        return Block(title, about, prior, matrix, space.link, labels, over_interval)

    def stated(self, priors: Mapping[str, Prior]) -> list[Block]:
        """The user's priors on rows."""
        owner = owners(self.parameter, {key: self.named_by(key) for key in priors}, self.parameter.size)
        found = []
        for key in dict.fromkeys(owner[owner != ""]):
            at = np.flatnonzero(owner == key)
            prior = priors[key].on(self.parameter.space.link, key)
            found.append(self.block([self.names[level] for level in at], self.unit[at], prior, f"each {key}"))
        return found

    def sets(self) -> list[tuple[NDArray, NDArray]]:
        """The levels and offsets of each set of shares, if every share has a θ of its own."""
        space = self.parameter.space
        n_shares = space.shape[-1]
        of_cell = np.broadcast_to(self.of_cell, (*self.of_cell.shape[:-1], n_shares))
        sets = np.unique(of_cell.reshape(-1, n_shares), axis=0)
        sets[np.isin(sets, self.tied)] = -1
        if np.sum(sets >= 0) != self.parameter.size - len(self.tied):
            return []
        offset = np.broadcast_to(space.offset, space.shape).reshape(-1, n_shares)[0]
        return [(levels[levels >= 0], offset[levels >= 0]) for levels in sets if np.any(levels >= 0)]

    def stated_shares(self, priors: Mapping[str, Prior]) -> list[Block]:
        """The user's priors on shares, at most one in each set."""
        parameter = self.parameter
        rows = self.rows
        matrix = rows.matrix()
        found = []
        owner = owners(parameter, {key: rows.named_by(key) for key in priors}, len(matrix))
        for key in dict.fromkeys(owner[owner != ""]):
            prior = priors[key].on(parameter.space.link, key)
            named = np.flatnonzero(owner == key)
            _, distinct = np.unique(matrix[named], axis=0, return_index=True)
            at = named[np.sort(distinct)]
            if self.is_a_tied_value(key, at) or rows.linear[at].all():
                found.append(self.block([rows.names[row] for row in at], matrix[at], prior, f"each {key}"))
            else:
                found += [self.one_share(key, row, matrix[row], prior) for row in at.tolist()]
            if not independent(np.vstack([block.matrix for block in found])):
                raise share_needs_others(parameter, key)
        return found

    def is_a_tied_value(self, key: str, at: NDArray) -> bool:
        """Whether these rows are shares that `same` ties. Others in their sets cannot have a prior."""
        tied = self.parameter.tied_shares
        if tied is None:
            return False
        tie_of_row = self.rows.of(tied.tie_of_cell)
        if not np.isin(self.rows.set_of_row[at], self.rows.set_of_row[tie_of_row >= 0]).any():
            return False
        if not all(tie >= 0 and tied.has_all_the_room(tie) for tie in tie_of_row[at]):
            raise ModelError(
                f"{key} cannot have a prior: it has to fit beside shares that same= ties. Leave the prior out, or give "
                "it to the first of the tied shares."
            )
        return True

    def one_share(self, key: str, row: int, loadings: NDArray, prior: Prior) -> Block:
        """A prior on one of several shares."""
        level = np.abs(loadings).argmax()
        for levels, offset in self.sets():
            if level in levels:
                place = 1 + list(levels).index(level) if self.rows.free[row] else 0
                name = f"{self.parameter.name}_share_{row + 1}"
                return Block(name, self.rows.names[row], prior, self.unit[levels], offset=offset, share=place)
        raise share_needs_others(self.parameter, key)

    def left_open(self, stated: list[Block]) -> list[int]:
        """The first levels that, with what has been stated, settle the whole parameter."""
        if not stated:
            return list(range(self.parameter.size))
        settled = unit_rows(np.vstack([block.matrix for block in stated]))
        involved = np.abs(settled).max(0) > NEGLIGIBLE
        kept: list[int] = []
        for level in np.flatnonzero(involved).tolist():
            room = len(settled) + len(kept) < involved.sum()
            if room and independent(np.vstack([settled, self.unit[[*kept, level]]])):
                kept.append(level)
        return sorted([*kept, *np.flatnonzero(~involved)])

    def defaults(self, stated: list[Block]) -> list[Block]:
        """A flat Dirichlet for each set of shares that is left whole, and the default for each other level."""
        parameter = self.parameter
        name = parameter.name
        space = parameter.space
        left = self.left_open(stated)
        found = []
        every = f"each other {name}" if stated else f"each {name}"
        sets = self.sets() if space.reference is not None else []
        for number, (levels, offset) in enumerate(sets, 1):
            if set(levels) <= set(left) and (space.shape[-1] > 2 or not stated):
                title = f"{name}_shares_{number}" if len(sets) > 1 else f"{name}_shares"
                about = f"other {name}" if stated else name
                prior = space.prior if space.prior and space.prior.name == DIRICHLET.name else DIRICHLET
                found.append(Block(title, about, prior, self.unit[levels], offset=offset))
                left = [level for level in left if level not in levels]
        if left:
            labels = [self.names[level] for level in left]
            if set(left) <= set(self.tied):
                labels = [f"{label}, as a part of the room that it has" for label in labels]
                every = f"each tied {name}, as a part of the room that it has"
            elif space.reference is not None and space.shape[-1] > 2:
                labels = [f"the inverse logit of the predictor of {label}" for label in labels]
                every = f"the inverse logit of the predictor of {every}"
            found.append(self.block(labels, self.unit[left], default_prior(parameter), every, space.interval != 1))
        return found


def level_blocks(parameter: Parameter, on_rows: Mapping[str, Prior], on_coefficients: list[Block]) -> list[Block]:
    """Independent priors on the levels. A coefficient's prior takes the place of that of the last level it sets."""
    levels = _Levels(parameter)
    stated = levels.stated(on_rows) if parameter.space.reference is None else levels.stated_shares(on_rows)
    stated += on_coefficients
    if on_coefficients:
        refuse_dependent(parameter, stated)
    return stated + levels.defaults(stated)
