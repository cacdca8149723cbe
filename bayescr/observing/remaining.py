"""The priors that remain once a user has given some rows and coefficients."""

from collections.abc import Collection

import numpy as np

from bayescr.design.assign import assign_priors
from bayescr.design.blocks import Block, independent
from bayescr.design.given import GivenRows
from bayescr.design.priors import SUPPLIED
from bayescr.errors import ModelError, listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.observing.arguments import Arguments


def _block_of_rows(given: GivenRows) -> Block:
    """As many of the given rows as are free to vary apart under the formula."""
    name = given.rows.parameter.name
    if given.rows.parameter.tied_shares is not None:
        raise ModelError(f"same= ties shares of {name}, so give all of its rows or none.")
    matrix = given.rows.matrix()[given.chosen]
    kept: list[int] = []
    for row in range(len(matrix)):
        if independent(matrix[[*kept, row]]):
            kept.append(row)
    if len(kept) < len(matrix) and not given.is_whole:
        raise ModelError(
            f"With {name}={given.rows.parameter.spec!r}, the rows given are not free to vary apart, so it is unclear "
            "what the others would be. Give all the rows, or fewer."
        )
    return Block(
        name,
        f"the rows given for {name}",
        SUPPLIED,
        matrix[kept],
        given.rows.parameter.space.link,
        value=given.eta[np.array(kept, int)],
        at_zero=given.rows.at_zero()[given.chosen][kept],
    )


def _refuse_more(name: str, reason: str, likelihood: Likelihood, arguments: Arguments) -> None:
    """Nothing else may be said of a parameter that has no part left to play."""
    more = [f"priors[{key!r}]" for key in likelihood.priors_of(name)]
    more += [f"{block.about}=" for block in arguments.coefficients.get(name, [])]
    if more:
        raise ModelError(f"{listing(more)} would have no effect, since {reason}. Leave it out.")


def unused_effects(likelihood: Likelihood, given: Collection[str]) -> dict[tuple[str, str], str]:
    """The random effects of time, and the like, whose place the given rows take; each with the name of its sd."""
    return {
        (name, word): sd for (name, word), sd in likelihood.random.items() if word != "individual" and name in given
    }


def remaining_blocks(likelihood: Likelihood, arguments: Arguments) -> dict[str, list[Block]]:
    """Each parameter's blocks. Those that the user gave hold their values. One with no part left has none."""
    unused = {sd: name for (name, _), sd in unused_effects(likelihood, arguments.rows).items()}
    found: dict[str, list[Block]] = {}
    for name, parameter in likelihood.parameters.items():
        given = arguments.rows.get(name)
        found[name] = []
        if name in unused:
            reason = f"the rows of {unused[name]} are given, random effects included"
            if given is not None:
                raise ModelError(f"{name}= would have no effect, since {reason}. Leave it out.")
            _refuse_more(name, reason, likelihood, arguments)
        elif given is not None and given.is_whole and not given.rows.held_covariates:
            _refuse_more(name, f"every row of {name} is given", likelihood, arguments)
        else:
            of_rows = [] if given is None else [_block_of_rows(given)]
            stated = [block for block in of_rows if block.size] + arguments.coefficients.get(name, [])
            found[name] = assign_priors(parameter, likelihood.priors_of(name), stated)
    return found
