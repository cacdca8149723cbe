"""What every kind of data holds about its animals: counts, covariates and groups."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.summaries import KEY, whole
from bayescr.errors import DataError, choose, listing


def distinct_rows(columns: Sequence[Any], size: int) -> tuple[NDArray, NDArray]:
    """One row of each distinct combination, sorted by the columns, and the combination of every row."""
    key, room = np.zeros(size, np.int64), 1
    for column in columns:
        codes, levels = pd.factorize(column, sort=True)
        if room * (len(levels) + 1) > 2**62:
            key, room = pd.factorize(key, sort=True)[0], size
        key, room = key * (len(levels) + 1) + codes + 1, room * (len(levels) + 1)
    _, rows, inverse = np.unique(key, return_index=True, return_inverse=True)
    return rows, inverse


def is_factor(column: pd.Series) -> bool:
    """Whether a covariate is categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype)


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
        return inverse, [tuple(str(column.iloc[row]) for column in columns) for row in rows]

    def pooled(self) -> Self:
        """The same data as one population. The groups remain as covariates."""
        return replace(self, groups=())

    def grouped(self, *names: str) -> Self:
        """The same data divided into groups by these covariates. Each group has an N of its own."""
        table = self.covariates.copy()
        for name in names:
            choose("group", name, table, DataError)
            if table[name].isna().any():
                raise DataError(
                    f"{self.source}, {listing(self.ids[table[name].isna()])}: {name} is missing. Fill it in."
                )
            if not is_factor(table[name]):
                table[name] = table[name].astype("category").cat.rename_categories("{:.12g}".format)
        return replace(self, covariates=table, groups=names)

    def covariates_among(self, names: Sequence[str]) -> pd.DataFrame:
        kept = [name for name in self.covariates if name in names or name in self.groups]
        return self.covariates if len(kept) == self.covariates.shape[1] else self.covariates[kept]

    def _take(self, rows: NDArray, **fields: Any) -> Self:
        covariates = self.covariates.take(rows).reset_index(drop=True)
        return replace(self, counts=self.counts[rows], covariates=covariates, ids=self.ids[rows], **fields)

    @abstractmethod
    def take(self, rows: NDArray) -> Self:
        """The chosen records, by position or by a mask."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Counts by occasion."""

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
        lines = [f"{self.source}: " + ", ".join([f"{self.n_animals:,} animals", *self._facts()])]
        for name in self.groups:
            sizes = pd.Series(self.counts).groupby(self.covariates[name], observed=True).sum()
            lines.append(f"groups by {name}: " + ", ".join(f"{k} ({whole(v):,})" for k, v in sizes.items()))
        if others := [name for name in self.covariates if name not in self.groups]:
            lines.append(f"covariates: {', '.join(others)}")
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        table = "" if self.kind == "plan" else self.summary().to_html(na_rep="", float_format="{:g}".format)
        table += f"<p><small>{KEY}</small></p>" * ("<th>z</th>" in table)
        facts = html.escape(repr(self)).replace("\n", "<br>")
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{facts}</p>{table}</div>'
