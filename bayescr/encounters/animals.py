"""What every kind of data holds about its animals: counts, covariates and groups."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.encounters.drawing import Panel
from bayescr.encounters.summaries import KEY, whole
from bayescr.errors import DataError, choose, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SHOWN = 20  # rows or columns of a table in a notebook; and groups


def distinct_rows(columns: Sequence[NDArray | pd.Series], size: int) -> tuple[NDArray, NDArray]:
    """One row of each distinct combination, sorted by the columns, and the combination of every row.

    The combinations are numbered as the cells of a table with one axis for each column. Sorting those numbers is much
    faster than sorting whole rows.
    """
    cell = np.zeros(size, np.int64)
    n_cells = 1
    for column in columns:
        codes, levels = pd.factorize(column, sort=True)
        axis_length = len(levels) + 1  # a missing value, whose code is -1, comes first
        if n_cells * axis_length > 2**62:  # number only the cells in use, before the numbers overflow
            cell, _ = pd.factorize(cell, sort=True)
            n_cells = size
        cell = cell * axis_length + (codes + 1)
        n_cells *= axis_length
    _, rows, inverse = np.unique(cell, return_index=True, return_inverse=True)
    return rows, inverse


def is_factor(column: pd.Series) -> bool:
    """Whether a covariate is categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype)


class Description(TypedDict, total=False):
    """The fields of any data that say what they are, and that `build` passes on as they come."""

    kind: str
    source: str
    notes: tuple[str, ...]


class Population(NamedTuple):
    """What the number of some animals is called; and the factors, labels and positions of the groups that it has."""

    name: str
    factors: tuple[str, ...]
    labels: list[tuple[str, ...]]
    groups: NDArray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Animals(ABC):
    """Records of animals. Text covariates and groups are categorical; the rest are floats."""

    counts: NDArray
    covariates: pd.DataFrame
    ids: NDArray
    groups: tuple[str, ...] = ()
    kind: str = "histories"
    source: str = "data"
    notes: tuple[str, ...] = ()

    @property
    def n_animals(self) -> float:
        """The number of different animals seen."""
        return 0 if self.kind == "plan" else whole(self.counts.sum())

    @cached_property
    def grouping(self) -> tuple[NDArray, list[tuple[str, ...]]]:
        """Each record's group, and each group's labels."""
        columns = [self.covariates[name] for name in self.groups]
        rows, inverse = distinct_rows(columns, len(self.counts))
        labels = [tuple(str(column.iloc[row]) for column in columns) for row in rows]
        return inverse, labels

    @property
    def populations(self) -> list[Population]:
        """The populations whose size a model with N estimates. One data set has one."""
        _, labels = self.grouping
        return [Population("N", self.groups, labels, np.arange(len(labels)))]

    @property
    def strata(self) -> NDArray:
        """A number for each record, shared by those that a bootstrap resamples together."""
        return self.grouping[0]

    def pooled(self) -> Self:
        """The same data as one population. The groups remain as covariates."""
        return replace(self, groups=())

    def grouped(self, *names: str) -> Self:
        """The same data divided into groups by these covariates. Each group has an N of its own."""
        table = self.covariates.copy()
        for name in names:
            choose("group", name, table, DataError)
            missing = table[name].isna()
            if missing.any():
                raise DataError(f"{self.source}, {listing(self.ids[missing])}: {name} is missing. Fill it in.")
            if not is_factor(table[name]):
                table[name] = table[name].astype("category").cat.rename_categories("{:.12g}".format)
        return replace(self, covariates=table, groups=names)

    def by_animal(self) -> "Animals":
        """The data with a record for each animal, as users have them, if a family keeps them in larger units."""
        return self

    def covariates_among(self, names: Sequence[str]) -> pd.DataFrame:
        kept = [name for name in self.covariates if name in names or name in self.groups]
        return self.covariates if len(kept) == self.covariates.shape[1] else self.covariates[kept]

    def _take(self, rows: NDArray) -> Self:
        """The chosen rows of the fields that every kind of data has. `take` does the same for the others."""
        covariates = self.covariates.take(rows).reset_index(drop=True)
        return replace(self, counts=self.counts[rows], covariates=covariates, ids=self.ids[rows])

    @abstractmethod
    def take(self, rows: NDArray) -> Self:
        """The chosen records, by position or by a mask."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Counts by occasion."""

    def time_axis(self, labels: Sequence[str], of_periods: bool = False) -> style.TimeAxis:
        """Where some occasions, or else some sessions or primary periods, lie in a picture."""
        return style.TimeAxis.of(labels)

    def panels(self) -> list[Panel]:
        """The parts of its picture, the most telling first."""
        raise DataError(f"Data of the kind {type(self).__name__} have no picture.")

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the data, and return the figure. On your own `ax`, only the first panel is drawn."""
        panels = self.panels()
        axes = [ax] if ax else style.panels(len(panels), height=4)
        for own, draw in zip(axes, panels):
            draw(own)
        return axes[0].figure.figure

    @abstractmethod
    def statistics(self) -> dict[str, pd.Series]:
        """The tallies on which predictive checks compare real and simulated data."""

    @abstractmethod
    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        """The distinct records, given only the groups and these covariates, and each record's place in them."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that is equal for the same captures, whatever their order and covariates."""

    @abstractmethod
    def _facts(self) -> list[str]:
        """Short phrases that describe the study."""

    def __repr__(self) -> str:
        facts = [f"{self.n_animals:,} animals", *self._facts()]
        lines = [f"{self.source}: {', '.join(facts)}"]
        for name in self.groups:
            sizes = pd.Series(self.counts).groupby(self.covariates[name], observed=True).sum()
            groups = [f"{label} ({whole(size):,})" for label, size in sizes.items()]
            lines.append(f"groups by {name}: {listing(groups, MOST_SHOWN)}")
        others = [name for name in self.covariates if name not in self.groups]
        if others:
            lines.append(f"covariates: {', '.join(others)}")
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        table = ""
        if self.kind != "plan":
            cut = {"max_rows": MOST_SHOWN, "max_cols": MOST_SHOWN, "show_dimensions": "truncate"}
            table = self.summary().to_html(na_rep="", float_format="{:g}".format, border=0, **cut)
        if "<th>z</th>" in table:
            table += f"<p><small>{KEY}</small></p>"
        facts = html.escape(repr(self)).replace("\n", "<br>")
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{facts}</p>{table}</div>'
