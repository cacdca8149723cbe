"""Several data sets that one model explains, and plain tables such as yearly counts."""

import hashlib
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.encounters.animals import Animals, Population, distinct_rows
from bayescr.encounters.drawing import Panel, draw_series
from bayescr.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COUNTS, BROODS = "yearly counts", "productivity"  # the kinds of table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Animals):
    """Rows that are not animals. All their columns are `covariates`, and one of them is `time`."""

    @classmethod
    def of(cls, columns: pd.DataFrame, source: str, ids: NDArray | None = None, kind: str = "table") -> Self:
        """A table with these columns."""
        ids = np.char.add("row ", np.arange(1, len(columns) + 1).astype(str)) if ids is None else ids
        return cls(
            counts=np.ones(len(columns)), covariates=columns.reset_index(drop=True), ids=ids, source=source, kind=kind
        )

    @property
    def n_animals(self) -> float:
        return 0

    def take(self, rows: NDArray) -> Self:
        return self._take(np.arange(len(self.counts))[rows])

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        return self, np.arange(len(self.counts))

    def summary(self) -> pd.DataFrame:
        """The counts, or the broods and young, by year."""
        totals = [name for name in ("count", "broods", "young") if name in self.covariates]
        return self.covariates.groupby("time")[totals].sum(min_count=1)

    def statistics(self) -> dict[str, pd.Series]:
        """Totals by year. Simulated counts may hold several series, one after another, which are added up."""
        by_year = self.summary().dropna()
        by_year.index = by_year.index.map("{:.0f}".format)
        if self.kind == BROODS:
            return {"young by year": by_year["young"]}
        counts = self.covariates["count"].dropna().to_numpy().reshape(-1, len(by_year)).clip(0)
        changes = pd.Series(np.abs(np.diff(counts)).sum(0), by_year.index[1:])
        return {"counts": pd.Series(counts.sum(0), by_year.index), "yearly changes in the counts": changes}

    def panels(self) -> list[Panel]:
        by_year = self.summary()
        if "broods" in by_year:
            return [partial(draw_series, by_year["young"] / by_year["broods"], "young per brood")]
        return [partial(draw_series, by_year["count"], "count")]

    def fingerprint(self) -> str:
        measured = self.covariates.filter(["time", "count", "broods", "young"])
        return hashlib.sha256(measured.sort_values(list(measured)).to_csv(index=False).encode()).hexdigest()

    def _facts(self) -> list[str]:
        return [f"{len(self.counts):,} rows"]

    def __repr__(self) -> str:
        return f"{self.source}: {len(self.counts):,} rows of {', '.join(self.covariates)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Studies(Animals):
    """Data sets by name, in `parts`. The records are those of each in turn.

    Attributes
    ----------
    with_n
        The parts whose groups each have an N. The records of the others are in no group, if there are any such.
    distinct
        Each part's distinct records and the place of every record among them, once its model has found those.
    """

    parts: Mapping[str, Animals]
    with_n: tuple[str, ...] = ()
    distinct: Mapping[str, tuple[Animals, NDArray]] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Mapping[str, Animals], with_n: Sequence[str] = ()) -> Self:
        """Join some data sets."""
        counts = np.concatenate([part.counts for part in parts.values()])
        return cls(
            counts=counts,
            covariates=pd.DataFrame(index=range(len(counts))),
            ids=np.concatenate([np.char.add(f"{name}, ", part.ids.astype(str)) for name, part in parts.items()]),
            groups=("population",) if with_n else (),
            kind="plan" if any(part.kind == "plan" for part in parts.values()) else "studies",
            source=" and ".join(parts),
            notes=tuple(f"{name}: {note}" for name, part in parts.items() for note in part.notes),
            parts=dict(parts),
            with_n=tuple(with_n),
        )

    @cached_property
    def records_of(self) -> dict[str, slice]:
        """Where each part's records are."""
        ends = np.cumsum([len(part.counts) for part in self.parts.values()]).tolist()
        return {name: slice(start, end) for name, start, end in zip(self.parts, [0, *ends], ends)}

    @property
    def n_animals(self) -> float:
        return 0 if self.kind == "plan" else sum(part.n_animals for part in self.parts.values())

    @property
    def populations(self) -> list[Population]:
        found: list[Population] = []
        for name in self.with_n:
            (own,) = self.parts[name].populations
            n_before = sum(len(population.labels) for population in found)
            found.append(Population(f"{name}.N", own.factors, own.labels, n_before + own.groups))
        return found or super().populations

    @cached_property
    def grouping(self) -> tuple[NDArray, list[tuple[str, ...]]]:
        if not self.with_n:
            return np.zeros(len(self.counts), int), [()]
        group = np.full(len(self.counts), -1)
        labels: list[tuple[str, ...]] = []
        for name, population in zip(self.with_n, self.populations):
            own, _ = self.parts[name].grouping
            group[self.records_of[name]] = population.groups[own]
            labels += [(", ".join([name, *label]),) for label in population.labels]
        return group, labels

    @property
    def strata(self) -> NDArray:
        parts = self.parts.values()
        part = np.concatenate([np.full(len(own.counts), number) for number, own in enumerate(parts)])
        return distinct_rows([part, np.concatenate([own.strata for own in parts])], len(part))[1]

    def by_animal(self) -> Self:
        return self.of({name: part.by_animal() for name, part in self.parts.items()})

    def take(self, rows: NDArray) -> Self:
        raise DataError(f"Choose records from each of {self.source} apart. They are in .parts.")

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        distinct = {name: self.distinct.get(name) or part.merged(keep) for name, part in self.parts.items()}
        merged = self.of({name: records for name, (records, _) in distinct.items()}, self.with_n)
        return merged, np.concatenate([merged.records_of[name].start + place for name, (_, place) in distinct.items()])

    def summary(self) -> pd.DataFrame:
        """The size of each part."""
        sizes = {name: [len(part.counts), part.n_animals] for name, part in self.parts.items()}
        return pd.DataFrame.from_dict(sizes, orient="index", columns=["records", "animals"])

    def statistics(self) -> dict[str, pd.Series]:
        found: dict[str, pd.Series] = {}
        for name, part in self.parts.items():
            prefix = "" if isinstance(part, Table) else f"{name} "
            found |= {prefix + statistic: cells for statistic, cells in part.statistics().items()}
        return found

    def panels(self) -> list[Panel]:
        def titled(name: str, draw: Panel, ax: "Axes") -> None:
            draw(ax)
            ax.set_title(style.plain(name), loc="left", fontsize=11)

        return [partial(titled, name, part.panels()[-1]) for name, part in self.parts.items()]

    def fingerprint(self) -> str:
        digests = sorted(part.fingerprint() for part in self.parts.values())
        return hashlib.sha256("".join(digests).encode()).hexdigest()

    def _facts(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join(
            [f"{self.source}: {self.n_animals:,} animals", *(f"{name}: {part!r}" for name, part in self.parts.items())]
        )

    def _repr_html_(self) -> str:
        shown = {name: replace(part, notes=())._repr_html_() for name, part in self.parts.items()}  # noqa: SLF001
        return "".join(f"<h4>{html.escape(name)}</h4>{page}" for name, page in shown.items())
