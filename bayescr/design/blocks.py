"""The priors of one parameter, as blocks of independent draws and the matrix that ties them to θ.

Every prior is for something linear in θ on the link scale: a row, the average of some rows, a coefficient or a
standardised effect. A parameter needs as many of these as it has elements. The user's come first, and defaults
fill in only what those leave open.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayescr.design.links import IDENTITY, Link
from bayescr.design.parameter import Parameter
from bayescr.design.priors import UNIFORM, Prior
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, listing, suggest

DIRICHLET = Prior("Dirichlet", (1,))
UP_TO_M = Prior("uniform up to M animals", described=True)
NEGLIGIBLE = 1e-10  # in a linear function of θ that has been scaled to length 1


@dataclass(frozen=True)
class Block:
    """Draws with a common prior, such that link(draws) = matrix · θ + at_zero.

    For shares w, the first of which takes the rest, log(w[1:] / w[0]) - offset = matrix · θ. They are a flat
    Dirichlet, or else the one at `share` has the prior and a flat Dirichlet divides the remainder.

    Attributes
    ----------
    name, about
        The name of the PyMC variable, and what the printed model calls it.
    over_interval
        Whether the draws are of a rate over the typical interval, rather than per unit of time.
    term
        The column whose coefficient it is, if it is one.
    value
        Its values on the link scale, if a user gives them in place of a prior.
    """

    name: str
    about: str
    prior: Prior
    matrix: NDArray
    link: Link = IDENTITY
    labels: list[str] = field(default_factory=list)
    over_interval: bool = False
    offset: NDArray | None = None
    share: int | None = None
    term: str | None = None
    value: Tensor | None = None
    at_zero: NDArray | float = 0.0

    @property
    def is_of_rows(self) -> bool:
        """Whether its draws are values of a probability or a positive parameter, to which a chosen link applies."""
        return self.link is not IDENTITY or self.offset is not None

    @property
    def size(self) -> int:
        """How many elements of θ it settles."""
        return len(self.matrix)


def default_prior(parameter: Parameter) -> Prior:
    """The prior for a value of the parameter when the user gives none."""
    space = parameter.space
    if space.per_animal:
        return UP_TO_M
    return space.prior or UNIFORM


def independent(rows: NDArray) -> bool:
    """Whether none of these linear functions follows from the others."""
    if not len(rows):
        return True
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return bool(sizes.all()) and np.linalg.matrix_rank(rows / sizes, tol=NEGLIGIBLE) == len(rows)


def unit_rows(matrix: NDArray) -> NDArray:
    """The same linear functions, each scaled to length 1."""
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def effects_about(term: str, name: str, count: int) -> str:
    """What the printed model calls a term's standardised effects on a parameter."""
    noun = "effects" if count > 1 else "effect"
    return f"standardised {noun} of {term} on {name}"


def refuse_dependent(parameter: Parameter, stated: list[Block]) -> None:
    """Priors cannot all hold if the formula makes one of their subjects follow from the others."""
    for count in range(1, len(stated) + 1):
        if not independent(np.vstack([block.matrix for block in stated[:count]])):
            involved = stated[:count]
            verb = "have a prior" if all(block.value is None for block in involved) else "be given or have a prior"
            raise ModelError(
                f"With {parameter.name}={parameter.spec!r}, {listing(block.about for block in involved)} cannot each "
                f"{verb}: they are not free to vary apart. Leave one out, or use a fuller formula."
            )


def coefficient_block(parameter: Parameter, key: str, prior: Prior) -> Block:
    """The block for a key such as phi:mass."""
    name = parameter.name
    design = parameter.design
    owner, _, term = key.partition(":")
    term = term.strip()
    if term not in design.names or owner.strip() != name:
        choices = [f"{name}:{column}" for column in design.names]
        raise ModelError(f"There is no coefficient {key}. {suggest(key, choices)}")
    if term in design.aliased:
        raise ModelError(
            f"{key} cannot have a prior: it is aliased with {listing(design.aliased[term])}. Leave one term out."
        )
    if parameter.tied_shares is not None:
        raise ModelError(f"{key} cannot have a prior, since same= ties shares of {name}. Give it to a row instead.")
    column = design.names.index(term)
    at_zero = parameter.coefficients_at_zero[column]
    matrix = parameter.to_coefficients[[column]]
    return Block(f"{name}_coefficient_{column + 1}", key, prior.on(IDENTITY, key), matrix, term=term, at_zero=at_zero)


def coefficient_blocks(parameter: Parameter, priors: Mapping[str, Prior]) -> list[Block]:
    """The blocks for priors on coefficients, in an order that does not depend on the user's."""
    found = [coefficient_block(parameter, key, prior) for key, prior in priors.items()]
    return sorted(found, key=lambda block: block.name)


def no_value_of_its_own(parameter: Parameter, key: str) -> ModelError:
    """The refusal of a prior on something that the formula does not estimate apart."""
    return ModelError(f"{key} cannot have a prior: {parameter.name}={parameter.spec!r} gives it no value of its own.")


def share_needs_others(parameter: Parameter, key: str) -> ModelError:
    """The refusal of a prior on shares that cannot be set apart from the rest."""
    return ModelError(
        f"The shares in {parameter.name} add up to 1, so {key} cannot have a prior alone. Give one to a single share "
        f"in each set, if the formula frees them all, or to a coefficient such as "
        f"'{parameter.name}:{parameter.design.names[0]}'."
    )


def owners(parameter: Parameter, keys: Mapping[str, NDArray], size: int) -> NDArray:
    """The key that each row or level falls to, or "". Where two name it, the narrower must lie inside the wider."""
    found = np.full(size, "", object)
    widest_first = sorted(keys, key=lambda key: (-keys[key].sum(), "[" in key))
    for key in widest_first:
        for other in set(found[keys[key]]) - {""}:
            same = np.array_equal(keys[key], keys[other]) and "[" in other
            reaches_outside = np.any(keys[key] & ~keys[other])
            if same or reaches_outside:
                raise ModelError(
                    f"priors[{other!r}] and priors[{key!r}] both name some of the same rows of {parameter.name}. "
                    "Give each row one prior."
                )
        found[keys[key]] = key
    unused = [key for key in keys if key not in found and "[" in key]
    if unused:
        raise ModelError(f"priors[{unused[0]!r}] is left with no row: each has a prior of its own. Leave it out.")
    return found
