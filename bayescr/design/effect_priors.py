"""Priors for a parameter whose formula has fewer coefficients than distinct values: an average and effects."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayescr.design.blocks import (
    Block,
    default_prior,
    effects_about,
    independent,
    owners,
    refuse_dependent,
    share_needs_others,
    unit_rows,
)
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.rows import Rows
from bayescr.errors import listing

FAVOUR = 1e3  # the weight that makes a prior on a coefficient replace an effect of its own term before any other
NO_LOADING = 1e-12  # a prior with less than this on the average is about effects alone


def _at_mean(rows: Rows) -> str:
    return f" at mean {listing(rows.held_covariates)}" if rows.held_covariates else ""


def _named_rows(rows: Rows, matrix: NDArray, owner: NDArray, priors: Mapping[str, Prior]) -> list[Block]:
    """A prior for each row that is named, or for the average of several."""
    parameter = rows.parameter
    link = parameter.space.link
    found = []
    for number, key in enumerate(dict.fromkeys(owner[owner != ""]), 1):
        named = owner == key
        joins_free_and_rest = rows.shares and len(set(rows.free[named])) > 1
        if not rows.linear[named].all() or joins_free_and_rest:
            raise share_needs_others(parameter, key)
        about = f"average {key}" if named.sum() > 1 else rows.names[named.argmax()]
        title = f"{parameter.name}_average" if number == 1 else f"{parameter.name}_average_{number}"
        average = matrix[named].mean(0, keepdims=True)
        prior = priors[key].on(link, key)
        found.append(Block(title, about + _at_mean(rows), prior, average, link, at_zero=rows.at_zero()[named].mean()))
    return found


def _other_rows(rows: Rows, matrix: NDArray, owner: NDArray, stated: list[Block]) -> list[Block]:
    """The default prior for the rows that are not named, if each is free to take its own value."""
    parameter = rows.parameter
    settled = np.vstack([block.matrix for block in stated])
    left = np.flatnonzero((owner == "") & rows.free & rows.linear)
    if rows.shares:
        is_open = [independent(np.vstack([settled, matrix[row]])) for row in left]
        left = left[is_open]
    if not len(left) or not independent(matrix[rows.free]) or not independent(np.vstack([settled, matrix[left]])):
        return []
    labels = [rows.names[row] for row in left]
    about = ", ".join(labels) if len(left) <= 2 else f"each other {parameter.name}"
    block = Block(
        f"{parameter.name}_values",
        about + _at_mean(rows),
        default_prior(parameter),
        matrix[left],
        parameter.space.link,
        labels,
        over_interval=parameter.space.interval != 1,
        at_zero=rows.at_zero()[left],
    )
    return [block]


def _on_rows(parameter: Parameter, priors: Mapping[str, Prior], others: list[Block]) -> list[Block]:
    """The priors on rows, when the user has named some. `others` are those on coefficients."""
    if not priors:
        return []
    rows = Rows(parameter, random=False)
    matrix = rows.matrix()
    owner = owners(parameter, {key: rows.named_by(key) for key in priors}, len(matrix))
    named = _named_rows(rows, matrix, owner, priors)
    refuse_dependent(parameter, named + others)
    return named + _other_rows(rows, matrix, owner, named + others)


def _default_average(parameter: Parameter, to_average: NDArray) -> Block:
    """The default prior on the average predictor."""
    name = parameter.name
    space = parameter.space
    about = f"average {name}"
    if space.reference is not None and space.shape[-1] > 2:
        about = f"the inverse logit of the average predictor of {name}"
    matrix = to_average * parameter.scale
    prior = default_prior(parameter)
    return Block(f"{name}_average", about, prior, matrix, space.link, over_interval=space.interval != 1)


def _effects_left(settled: NDArray, favoured: NDArray) -> tuple[NDArray, NDArray]:
    """Which standardised effects keep a prior, and their directions once those in `settled` are taken out."""
    size = settled.shape[1]
    if not len(settled):
        return np.arange(size), np.eye(size)
    settled = linalg.orth(unit_rows(settled).T, rcond=0).T
    _, _, most_involved_first = linalg.qr(settled * np.where(favoured, FAVOUR, 1), pivoting=True)
    kept = np.setdiff1d(np.arange(size), most_involved_first[: len(settled)])
    take_out_settled = np.eye(size) - settled.T @ settled
    directions, triangle = np.linalg.qr(take_out_settled[:, kept])
    return kept, (directions * np.sign(np.diag(triangle))).T


def _default_effects(
    parameter: Parameter, roles: list[str], standardise: NDArray, settled: NDArray, on_coefficients: list[Block]
) -> list[Block]:
    """Normal priors on the standardised effects that are left open. Those of a whole term have variance 1 in all."""
    design = parameter.design
    named_terms = [design.term[design.names.index(block.term)] for block in on_coefficients if block.term is not None]
    kept, directions = _effects_left(settled, favoured=np.isin(roles, named_terms))
    kept_terms = np.array(roles)[kept]
    found = []
    for number, term in enumerate(dict.fromkeys(roles), 1):
        matrix = directions[kept_terms == term] @ standardise
        if not len(matrix):
            continue
        n_effects = roles.count(term)
        about = effects_about(term, parameter.name, len(matrix))
        if len(matrix) < n_effects:
            about = f"other {about}"
        found.append(Block(f"{parameter.name}_effect_{number}", about, Prior("Normal", (0, n_effects**-0.5)), matrix))
    return found


def effect_blocks(parameter: Parameter, on_rows: Mapping[str, Prior], on_coefficients: list[Block]) -> list[Block]:
    """The stated priors; then the average, unless they set it; then the standardised effects that they leave open."""
    refuse_dependent(parameter, on_coefficients)
    found = _on_rows(parameter, on_rows, on_coefficients) + on_coefficients

    # `standardise` turns θ into the average and the effects, and `settled` gives the stated priors in terms of those.
    if parameter.saturated or parameter.anchored:
        basis, roles = parameter.design.basis()
        if len(parameter.design.ties):
            standardise = np.linalg.lstsq(basis * parameter.scale, parameter.basis)[0]
        else:
            standardise = np.linalg.solve(basis * parameter.scale, parameter.basis)
    else:
        roles = parameter.roles
        standardise = np.eye(parameter.size)
    stated = np.vstack([block.matrix for block in found]) if found else np.zeros((0, parameter.size))
    settled = unit_rows(stated @ np.linalg.inv(standardise))

    if roles[0] == "average":
        if np.any(np.abs(settled[:, 0]) > NO_LOADING):  # they set it, and only the contrasts among them are effects
            settled = linalg.null_space(settled[:, :1].T).T @ settled
        else:
            found.insert(0, _default_average(parameter, standardise[:1]))
        roles = roles[1:]
        standardise = standardise[1:]
        settled = settled[:, 1:]
    return found + _default_effects(parameter, roles, standardise, settled, on_coefficients)
