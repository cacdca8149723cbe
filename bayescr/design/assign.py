"""Give every element of a parameter a prior."""

from collections.abc import Mapping, Sequence

from bayescr.design.blocks import Block, coefficient_blocks
from bayescr.design.effect_priors import effect_blocks
from bayescr.design.format1 import Format1Parameter
from bayescr.design.labels import is_coefficient
from bayescr.design.level_priors import level_blocks
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.rows import Rows
from bayescr.errors import ModelError, listing


def assign_priors(parameter: Parameter, priors: Mapping[str, Prior], given: Sequence[Block] = ()) -> list[Block]:
    """The blocks of a parameter, given the user's priors on it, its rows and its coefficients.

    `given` are blocks whose values the user supplies, so that they need no prior.
    """
    if not parameter.size:
        if priors:
            raise ModelError(f"{listing(priors)} is not estimated in this model, so it cannot have a prior.")
        return []
    on_rows = {key: prior for key, prior in priors.items() if not is_coefficient(key)}
    if isinstance(parameter, Format1Parameter):
        return level_blocks(parameter, on_rows, []) if parameter.saturated else parameter.blocks(priors)
    coefficient_priors = {key: prior for key, prior in priors.items() if is_coefficient(key)}
    on_coefficients = [*coefficient_blocks(parameter, coefficient_priors), *given]
    names_rows = on_rows or any(block.term is None for block in given)
    between_levels = names_rows and Rows(parameter).held_covariates  # a row at a covariate's mean is not a level
    if parameter.saturated and not between_levels:
        return level_blocks(parameter, on_rows, on_coefficients)
    return effect_blocks(parameter, on_rows, on_coefficients)
