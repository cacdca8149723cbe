"""How a flat list of rows is arranged as named arrays with coordinates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.design.quantity import Quantity


@dataclass
class Layout:
    """For each quantity, a plain record of its name, dims, labels, rows, role and notes."""

    entries: list[dict[str, Any]]

    @classmethod
    def of(cls, quantities: Sequence[Quantity]) -> "Layout":
        """The layout of these quantities, in order."""
        return cls(
            [
                {
                    "name": q.name,
                    "dims": list(q.dims),
                    "labels": [list(label) for label in q.labels],
                    "rows": q.rows,
                    "role": q.role,
                    "notes": [q.notes] * len(q.labels) if isinstance(q.notes, str) else q.notes,
                }
                for q in quantities
            ]
        )

    def column(self, key: str) -> list[Any]:
        """One item for each row."""
        return [x for e in self.entries for x in (e[key] if isinstance(e[key], list) else [e[key]] * len(e["rows"]))]

    def arrange(self) -> Iterator[tuple[str, dict[str, list[Any]], NDArray]]:
        """Each quantity's variable name, its coordinates, and the positions of its rows in that shape.

        Rows that do not fill a grid share one dimension. A dimension whose name is taken, by other
        coordinates or by a variable, gets the quantity's name in front.
        """
        taken: dict[str, Any] = dict.fromkeys(["chain", "draw", *(entry["name"] for entry in self.entries)])
        used = set()
        for entry in self.entries:
            name = entry["name"] + "_total" * (entry["name"] in used)
            used.add(name)
            levels = [list(dict.fromkeys(column)) for column in zip(*entry["labels"])]
            if math.prod(map(len, levels)) == len(entry["labels"]):
                dims, order = entry["dims"], np.zeros([len(level) for level in levels], int)
                for row, label in enumerate(entry["labels"]):
                    order[tuple(level.index(x) for level, x in zip(levels, label))] = row
            else:
                dims, order = [f"{name}_cell"], np.arange(len(entry["labels"]))
                levels = [[", ".join(label) for label in entry["labels"]]]
            coords = {}
            for dim, level in zip(dims, levels):
                values = (
                    [int(x) for x in level]
                    if all(x.isdecimal() and x == str(int(x)) and len(x) < 18 for x in level)
                    else level
                )
                dim = dim.replace("/", "_")
                dim = dim if taken.setdefault(dim, values) == values and dim not in coords else f"{name}_{dim}"
                coords[dim] = values
            yield name.replace("/", "_"), coords, order
