"""Priors for a parameter whose formula has fewer coefficients than distinct values: an average and effects."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayescr.design.blocks import Block, default_prior, independent, owners, refuse_dependent, share_needs_others
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.rows import Rows
from bayescr.errors import listing


def _on_rows(parameter: Parameter, priors: Mapping[str, Prior], others: list[Block]) -> list[Block]:
    """A prior for each row that is named, or for the average of several. Other rows that are free get the default."""
    name, space, rows = parameter.name, parameter.space, Rows(parameter, random=False)
    matrix, found = rows.matrix(), []
    owner = owners(parameter, {key: rows.named_by(key) for key in priors}, len(matrix))
    where = f" at mean {listing(rows.held_covariates)}" if rows.held_covariates else ""
    for number, key in enumerate(dict.fromkeys(owner[owner != ""]), 1):
        at = owner == key
        if not rows.linear[at].all() or (rows.shares and len(set(rows.free[at])) > 1):
            raise share_needs_others(parameter, key)
        about = f"average {key}" if at.sum() > 1 else rows.names[at.argmax()]
        title = f"{name}_average" if number == 1 else f"{name}_average_{number}"
        prior = priors[key].on(space.link, key)
        found.append(Block(title, about + where, prior, matrix[at].mean(0, keepdims=True), space.link))
    refuse_dependent(parameter, found + others)
    settled = np.vstack([block.matrix for block in found + others])
    left = np.flatnonzero((owner == "") & rows.free & rows.linear)
    if rows.shares:
        left = left[[independent(np.vstack([settled, matrix[row]])) for row in left]]
    if len(left) and independent(matrix[rows.free]) and independent(np.vstack([settled, matrix[left]])):
        labels = [rows.names[row] for row in left]
        about = ", ".join(labels) if len(left) <= 2 else f"each other {name}"
        prior, over_interval = default_prior(parameter), space.interval != 1
        found.append(Block(f"{name}_values", about + where, prior, matrix[left], space.link, labels, over_interval))
    return found


def _effects_left(settled: NDArray, favoured: NDArray) -> tuple[NDArray, NDArray]:
    """Which standardised effects keep a prior, and their directions once those in `settled` are taken out."""
    size = settled.shape[1]
    if not len(settled):
        return np.arange(size), np.eye(size)
    settled = linalg.orth((settled / np.linalg.norm(settled, axis=1, keepdims=True)).T, rcond=0).T
    replaced = linalg.qr(settled * np.where(favoured, 1e3, 1), pivoting=True)[2][: len(settled)]
    kept = np.setdiff1d(np.arange(size), replaced)
    directions, triangle = np.linalg.qr((np.eye(size) - settled.T @ settled)[:, kept])
    return kept, (directions * np.sign(np.diag(triangle))).T


def effect_blocks(parameter: Parameter, on_rows: Mapping[str, Prior], on_coefficients: list[Block]) -> list[Block]:
    """The stated priors; then the average, unless they set it; then the standardised effects that they leave open."""
    name, space, design = parameter.name, parameter.space, parameter.design
    refuse_dependent(parameter, on_coefficients)
    found = (_on_rows(parameter, on_rows, on_coefficients) if on_rows else []) + on_coefficients
    roles, standardise = parameter.roles, np.eye(parameter.size)  # from θ to the average and effects
    if parameter.saturated:
        basis, roles = design.basis()
        standardise = np.linalg.solve(basis * parameter.scale, parameter.basis)
    settled = np.vstack([np.zeros((0, parameter.size)), *(block.matrix for block in found)])
    settled = settled @ np.linalg.inv(standardise)
    settled = settled / np.linalg.norm(settled, axis=1, keepdims=True)
    if roles[0] == "average":
        if np.any(np.abs(settled[:, 0]) > 1e-12):  # only the contrasts among them are effects
            settled = linalg.null_space(settled[:, :1].T).T @ settled
        else:
            about = f"average {name}"
            if space.reference is not None and space.shape[-1] > 2:
                about = f"the inverse logit of the average predictor of {name}"
            matrix, prior = standardise[:1] * parameter.scale, default_prior(parameter)
            found.insert(0, Block(f"{name}_average", about, prior, matrix, space.link, [], space.interval != 1))
        roles, standardise, settled = roles[1:], standardise[1:], settled[:, 1:]
    named = [block.term for block in on_coefficients if block.term is not None]
    favoured = np.isin(roles, [design.term[design.names.index(column)] for column in named])
    kept, directions = _effects_left(settled, favoured)
    terms = np.array(roles)[kept]
    for number, term in enumerate(dict.fromkeys(roles), 1):
        matrix = directions[terms == term] @ standardise
        if len(matrix):
            about = f"standardised effect{'s' if len(matrix) > 1 else ''} of {term} on {name}"
            if len(matrix) < roles.count(term):
                about = f"other {about}"
            found.append(
                Block(f"{name}_effect_{number}", about, Prior("Normal", (0, roles.count(term) ** -0.5)), matrix)
            )
    return found
