"""Capture histories with a record for each pair, since a pair and not an animal is what is independent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import Histories, ModelError, choose, distinct_rows, listing


def both_rows(pairs: NDArray) -> NDArray:
    """The records of the two mates of each of these pairs, in turn."""
    return (2 * pairs[:, None] + [0, 1]).ravel()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mates(Histories):
    """The states are which of the mates were caught: the first (1), the second (2) or both (3).

    Attributes
    ----------
    animals
        Two records for each pair. Beside an animal with no mate is a copy of it that is not `is_real`.
    is_real : (records, 2)
        Whether each mate exists.
    column
        The covariate that names the pairs.
    """

    animals: Histories
    is_real: NDArray
    column: str

    @classmethod
    def of(cls, animals: Histories, is_real: NDArray, counts: NDArray, column: str) -> Self:
        """From the records of the mates."""
        caught = animals.caught.reshape(len(counts), 2, -1) & is_real[..., None]
        ids = animals.ids.astype(object).reshape(-1, 2)
        return cls(
            y=(caught[:, 0] + 2 * caught[:, 1]).astype(np.int8),
            counts=counts,
            lost=np.zeros(len(counts), bool),
            ids=np.where(is_real[:, 1], ids[:, 0] + " with " + ids[:, 1], ids[:, 0]),
            covariates=pd.DataFrame(index=range(len(counts))),
            states=("1", "2", "3"),
            intervals=animals.intervals,
            occasions=animals.occasions,
            kind=animals.kind,
            source=animals.source,
            animals=animals,
            is_real=is_real,
            column=column,
        )

    def take(self, rows: NDArray) -> Self:
        rows = np.arange(len(self.y))[rows]
        return replace(super().take(rows), animals=self.animals.take(both_rows(rows)), is_real=self.is_real[rows])

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        distinct, place = self.animals.merged(keep)
        rows, inverse = distinct_rows([place[::2], place[1::2], self.is_real[:, 1]], len(self.y))
        counts = np.bincount(inverse, self.counts)
        animals = replace(distinct.take(place[both_rows(rows)]), counts=(counts[:, None] * self.is_real[rows]).ravel())
        return replace(self.take(rows), counts=counts, animals=animals), inverse

    def by_animal(self) -> Histories:
        counts = np.repeat(self.counts, 2)
        names = np.char.add("pair ", np.repeat(np.arange(1, len(self.y) + 1), 2).astype(str))
        covariates = self.animals.covariates.assign(**{self.column: pd.Categorical(names)})
        return replace(self.animals, counts=counts, covariates=covariates).take(self.is_real.ravel())

    def statistics(self) -> dict[str, pd.Series]:
        """Those of the animals, and how often mates are caught together and apart."""
        animals = replace(self.animals, counts=np.repeat(self.counts, 2)).take(self.is_real.ravel())
        weights = self.counts * self.is_real[:, 1]
        tallies = [weights @ (self.y == 3), weights @ ((self.y == 1) | (self.y == 2))]
        labels = [f"{how} on {occasion}" for how in ("together", "alone") for occasion in self.occasions]
        return animals.statistics() | {"captures of mates": pd.Series(np.concatenate(tallies), labels)}


def _planned(data: Histories, column: str) -> Mates:
    """Animals that are released together, in one group, are paired."""
    if np.any(data.counts % 2):
        raise ModelError("In a plan for Pairs every animal has a mate, so the releases must be even numbers.")
    records = np.arange(len(data.y))
    return Mates.of(data.take(np.repeat(records, 2)), np.ones((len(records), 2), bool), data.counts / 2, column)


def paired(data: Histories, column: str) -> Mates:
    """The pairs that a column names. An animal with no name there, or one of its own, has no mate."""
    if data.kind == "plan":
        return _planned(data, column)
    choose("pair", column, data.covariates)
    pair, names = pd.factorize(data.covariates[column])
    is_named = pair >= 0
    sizes = np.bincount(pair[is_named], data.counts[is_named], len(names))
    wrong = np.flatnonzero(is_named & ~(np.isin(data.counts, [1, 2]) & np.isin(np.append(sizes, 0)[pair], [1, 2])))
    if len(wrong):
        own = pair[wrong[0]]
        raise ModelError(
            f"{data.source}, {listing(data.ids[pair == own], 4)}: {sizes[own]:g} animals have the {column} "
            f"{names.tolist()[own]!r}. "
            "A pair is two whole animals, which stay mates for life. Leave the cell empty for one with no mate."
        )
    records = np.arange(len(pair))
    unit = np.where(is_named, pair, len(names) + records)
    by_unit = pd.Series(records).groupby(unit, sort=False)
    rows = np.column_stack([by_unit.first(), by_unit.last()])
    has_mate = np.append(sizes, 0)[pair[rows[:, 0]]] == 2
    counts = np.where(has_mate, 1.0, data.counts[rows[:, 0]])
    return Mates.of(data.take(rows.ravel()), np.column_stack([np.ones_like(has_mate), has_mate]), counts, column)
