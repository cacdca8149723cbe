"""A limit of the real world that a family's estimates can pass, since its likelihood does not impose it."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from bayescr.design.tensors import Tensor
from bayescr.likelihood.contract import Predictors


@dataclass(frozen=True)
class Breach:
    """Where the limit is passed, and what to tell the user.

    Attributes
    ----------
    places
        A name for each place where it could be passed, such as a row of the summary.
    passed : (places,)
        Whether it is passed there.
    sentence
        The warning, with {places} where their names go, and {twin} for the estimates that pass it.
    in_draws
        Whether the draws of the posterior can pass it too.
    """

    places: list[str]
    passed: Tensor
    sentence: str
    in_draws: bool = False


@runtime_checkable
class Breachable(Protocol):
    """A family that has such limits."""

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Each limit. The arguments are those of `Family.derived`."""
