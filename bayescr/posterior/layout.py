"""How a flat list of rows is arranged as named arrays with coordinates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.quantity import Quantity, row_keys

Coordinates = dict[str, list[int] | list[str]]
MOST_DIGITS = 17  # of a label that becomes a 64-bit integer


@dataclass(frozen=True)
class Entry:
    """A quantity without its graph: its dimensions, and each row's labels and note."""

    name: str
    dims: tuple[str, ...]
    labels: list[tuple[str, ...]]
    notes: list[str]
    role: str = "estimate"

    @classmethod
    def of(cls, quantity: Quantity) -> "Entry":
        """The entry for a quantity."""
        return cls(quantity.name, quantity.dims, quantity.labels, quantity.row_notes, quantity.role)

    @property
    def keys(self) -> list[Key]:
        """Its rows."""
        return row_keys(self.name, self.dims, self.labels, self.role)


@dataclass(frozen=True)
class Arranged:
    """An entry as a variable of PyMC or ArviZ. `order` has its shape, and holds the positions of its rows."""

    entry: Entry
    name: str
    coords: Coordinates
    order: NDArray


def _coordinate(labels: list[str]) -> list[int] | list[str]:
    """Labels that are all plain whole numbers become numbers."""
    if all(label.isdecimal() and label == str(int(label)) and len(label) <= MOST_DIGITS for label in labels):
        return [int(label) for label in labels]
    return labels


def _grid(entry: Entry, name: str) -> tuple[dict[str, list[str]], NDArray]:
    """The levels along each dimension, and the row in each cell. Rows that do not fill a grid share one dimension."""
    levels = [list(dict.fromkeys(column)) for column in zip(*entry.labels)]
    shape = [len(along) for along in levels]
    if math.prod(shape) != len(entry.labels):
        return {f"{name}_cell": [", ".join(label) for label in entry.labels]}, np.arange(len(entry.labels))
    order = np.zeros(shape, int)
    for row, label in enumerate(entry.labels):
        order[tuple(along.index(level) for along, level in zip(levels, label))] = row
    return dict(zip(_unique(entry.dims, name), levels)), order


def _unique(dims: tuple[str, ...], name: str) -> list[str]:
    """Names that netCDF allows. One that is repeated gets the quantity's name in front."""
    found: list[str] = []
    for dim in dims:
        plain = dim.replace("/", "_")
        found.append(f"{name}_{plain}" if plain in found else plain)
    return found


@dataclass(frozen=True)
class Layout:
    """The quantities of a posterior, in the order of its columns."""

    entries: list[Entry]

    @classmethod
    def of(cls, quantities: Iterable[Quantity]) -> "Layout":
        """The layout of these quantities."""
        return cls([Entry.of(quantity) for quantity in quantities])

    @cached_property
    def keys(self) -> list[Key]:
        """Every row."""
        return [key for entry in self.entries for key in entry.keys]

    @property
    def roles(self) -> NDArray:
        """The role of every row."""
        return np.array([entry.role for entry in self.entries for _ in entry.labels])

    @property
    def notes(self) -> list[str]:
        """The note on every row."""
        return [note for entry in self.entries for note in entry.notes]

    def arrange(self) -> list[Arranged]:
        """Each entry as a variable. A dimension whose name is taken gets the quantity's name in front."""
        reserved = {"chain", "draw", *(entry.name for entry in self.entries)}
        taken: Coordinates = {}
        names = set()
        found = []
        for entry in self.entries:
            name = f"{entry.name}_total" if entry.name in names else entry.name
            names.add(name)
            levels, order = _grid(entry, name)
            coords: Coordinates = {}
            for dim, labels in levels.items():
                values = _coordinate(labels)
                is_free = dim not in reserved and taken.get(dim, values) == values
                if is_free:
                    taken[dim] = values
                    coords[dim] = values
                else:
                    coords[f"{name}_{dim}".replace("/", "_")] = values
            found.append(Arranged(entry, name.replace("/", "_"), coords, order))
        return found
