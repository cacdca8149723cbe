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
    places, passed
        A name for each place where it could be passed, and whether it is.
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

    def breaches(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Each limit, given the numbers of animals seen and not seen that are like each record."""
