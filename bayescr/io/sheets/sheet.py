"""A field sheet in which each row has its animal and its occasion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table


@dataclass(frozen=True)
class FieldSheet:
    """One row for each capture.

    Attributes
    ----------
    tags
        A different code, and a text, for each animal.
    when, moment
        The occasion, as a position from 0; and a number that puts the rows of one occasion in order of time.
    rows
        Each row's position when the sheet was made, by which a reader finds what else it knows of that row.
    """

    table: Table
    tags: Column
    when: NDArray
    moment: NDArray
    rows: NDArray

    @cached_property
    def who(self) -> NDArray:
        """Each row's animal, as a position from 0."""
        return self.tags.codes.astype(np.int64)

    @property
    def n_animals(self) -> int:
        """The number of different animals."""
        return len(self.tags.texts)

    @cached_property
    def in_order(self) -> NDArray:
        """The rows in order of time. Those at the same time keep the order of the file."""
        return np.lexsort((self.moment, self.when))

    def first_occasions(self, rows: NDArray | slice = slice(None)) -> NDArray:
        """Each animal's first occasion among these rows, or infinity."""
        first = np.full(self.n_animals, np.inf)
        np.minimum.at(first, self.who[rows], self.when[rows].astype(float))
        return first

    def same_animal(self, row: int) -> NDArray:
        """Whether each row is of this row's animal."""
        return self.who == self.who[row]

    def take(self, rows: NDArray) -> "FieldSheet":
        """The rows in a mask."""
        if rows.all():
            return self
        table = self.table.take(rows)
        return FieldSheet(table, self.tags.take(rows), self.when[rows], self.moment[rows], self.rows[rows])


def settle(table: Table, rows: NDArray, rule: str, kind: str, fault: str, dropped: str) -> NDArray:
    """Refuse these rows, or note that they are left out if the rule is "drop". Gives the rows that remain."""
    if rule != "drop":
        table.reject(rows, kind, fault)
    elif rows.any():
        table.notes.append(f"Dropped {rows.sum():,} {dropped} ({table.places(rows)}).")
    return ~rows
