"""The model that users call for overlapping lists."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import partial

from bayescr.extend import (
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    choose,
    crossed,
    register,
)
from bayescr.families.loglinear.likelihood import LogLinearLikelihood

MOST_LISTS = 10


@register
class LogLinear(Model):
    """N from overlapping lists that may depend on each other. The lists are the occasions.

    `interactions` names the dependent lists, as in ``["hospital:clinic"]``; one among three lists brings
    its pairs with it. The twin is conditional by default, which equals the usual Poisson regression.
    """

    title = "Log-linear model of lists"
    source = "Fienberg 1972"

    data: Histories
    interactions: Sequence[str | Sequence[object]] = ()
    _: KW_ONLY
    p: Formula = "~ time"
    likelihood: str | None = "conditional"

    def specify(self) -> Specification:
        data = self.data
        self.require()
        if data.n_occasions > MOST_LISTS:
            raise ModelError(
                f"LogLinear takes at most {MOST_LISTS} lists, but {data.source} has {data.n_occasions}. Pool some."
            )
        if data.lost.any():
            raise ModelError(f"{data.source} has losses on capture, but lists have no order. Use Closed.")
        given = self.interactions
        if isinstance(given, str):
            given = given.strip("~ ").split("+")
        terms: set[tuple[int, ...]] = set()
        for interaction in given:
            members = self._members(interaction)
            for size in range(2, len(members) + 1):
                terms |= set(itertools.combinations(members, size))
        family = partial(LogLinearLikelihood, interactions=sorted(terms, key=lambda term: (len(term), term)))
        each_term = crossed("~ 1", "term") if len(terms) > 1 else "~ 1"
        return Specification(family, {"p": self.p, "interaction": each_term}, built_in=("time",))

    def _members(self, interaction: str | Sequence[object]) -> list[int]:
        """The positions of the lists in one interaction."""
        occasions = self.data.occasions
        parts = re.split(r"[:*]", interaction) if isinstance(interaction, str) else interaction
        lists = [str(name).strip() for name in parts]
        for name in lists:
            choose("list", name, occasions)
        members = sorted({occasions.index(name) for name in lists})
        if len(members) < len(lists):
            self.note(f"The interaction {interaction!r} names a list twice. The repeat has no effect.")
        if len(members) == len(occasions):
            raise ModelError(
                f"The interaction of all the lists, {interaction!r}, cannot be estimated without the unseen. "
                "Leave it out."
            )
        return members
