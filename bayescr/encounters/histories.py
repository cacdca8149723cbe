"""Capture histories."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr import style
from bayescr.encounters import published, schnabel, summaries
from bayescr.encounters.animals import Animals, Description, distinct_rows
from bayescr.encounters.drawing import Panel
from bayescr.encounters.pictures import panels_of
from bayescr.encounters.varying import Varying
from bayescr.errors import DataError, listing
from bayescr.limits import check_limit

UNSAMPLED = -1
UNKNOWN = -2
MAY_BE_PAIRS = (
    "These histories look like live-dead pairs (LDLD), in which every second column holds recoveries of dead animals. "
    "Give live_dead=True if they are, or live_dead=False if every column is an occasion of live capture."
)


class _OtherFields(Description, total=False):
    """The fields of `Histories` that `build` takes by name."""

    covariates: pd.DataFrame
    ids: NDArray
    groups: tuple[str, ...]
    states: tuple[str, ...]
    measurements: Mapping[str, NDArray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(Animals):
    """Who was caught when. Make one with `bayescr.read` or a `from_` method.

    Attributes
    ----------
    y : array, records by occasions
        0 missed, k caught in the k-th state, -1 not sampled, -2 caught with the state not recorded.
    counts, lost : array
        The animals that share each record, and whether they were removed at their last capture.
    covariates : DataFrame
        One row per record. `groups` names the columns that divide the population.
    measurements : dict of arrays, records by occasions
        Covariates that change and are known only at capture.
    varying : dict
        Covariates that change and are known whether or not the animal was caught. Each has `values` and `levels`.
    initial_age : array or None
        Each record's age at its first capture.
    occasions, intervals, states
        Labels of the occasions, the time between them, and labels of the states.
    notes : tuple of str
        What the reader merged, dropped or assumed.
    only_live : bool
        Whether they were read with `live_dead=False`. Live-dead pairs have two columns of `y` for each occasion.
    """

    y: NDArray
    lost: NDArray
    intervals: NDArray
    occasions: tuple[str, ...]
    states: tuple[str, ...] = ("1",)
    measurements: Mapping[str, NDArray] = field(default_factory=dict)
    only_live: bool = False
    varying: Mapping[str, Varying] = field(default_factory=dict)
    initial_age: NDArray | None = None

    @classmethod
    def build(
        cls,
        y: NDArray,
        counts: ArrayLike = 1.0,
        lost: ArrayLike = False,
        *,
        intervals: ArrayLike | None = None,
        occasions: Sequence[object] | None = None,
        **rest: Unpack[_OtherFields],
    ) -> Self:
        """Fill in defaults and check the occasions and intervals."""
        n_records, n_columns = y.shape
        source = rest.get("source", "data")
        check_limit("occasions", n_columns, f"Pool the occasions of {source}.")
        if rest.get("kind") == "recoveries":  # each occasion has a live and a dead column, and an interval after it
            n_occasions = n_columns // 2
            n_intervals = n_occasions
        else:
            n_occasions = n_columns
            n_intervals = n_occasions - 1

        if occasions is None:
            occasions = range(1, n_occasions + 1)
        labels = tuple(str(label) for label in occasions)
        if len(set(labels)) != n_occasions or len(labels) != n_occasions:
            raise DataError(
                f"{source} has {n_occasions} occasions, "
                f"so occasions= needs {n_occasions} different labels, not {labels}."
            )
        try:
            gaps = np.ones(n_intervals) if intervals is None else np.array(intervals, float)
        except (TypeError, ValueError):
            gaps = np.array(np.nan)
        if gaps.shape != (n_intervals,) or not np.all(np.isfinite(gaps) & (gaps >= 0)):
            raise DataError(
                f"{source} has {n_occasions} occasions, "
                f"so intervals= needs {n_intervals} numbers, none negative, not {intervals!r}."
            )

        if "covariates" not in rest:
            rest["covariates"] = pd.DataFrame(index=range(n_records))
        if "ids" not in rest:
            rest["ids"] = np.char.add("record ", np.arange(1, n_records + 1).astype(str))
        return cls(
            y=y.astype(np.int8),
            counts=np.broadcast_to(counts, n_records).astype(float),
            lost=np.broadcast_to(lost, n_records).astype(bool),
            intervals=gaps,
            occasions=labels,
            **rest,
        )

    @classmethod
    def from_marray(
        cls,
        marray: Sequence[Sequence[float]],
        released: Sequence[float] | None = None,
        *,
        intervals: Sequence[float] | None = None,
        occasions: Sequence[object] | None = None,
    ) -> Self:
        """First recaptures by occasion of release, for survival models.

        Rows start on the diagonal or are padded with zeros. Without `released`, the last number of each
        row is the count never seen again.
        """
        records = published.marray_records(marray, released)
        return cls.build(*records, intervals=intervals, occasions=occasions, kind="m-array", source="the m-array")

    @classmethod
    def from_frequencies(cls, f: Sequence[float], occasions: int | None = None) -> Self:
        """The numbers caught once, twice and so on. Leave out `occasions` if there were no fixed ones."""
        kind = "counts" if occasions is None else "frequencies"
        return cls.build(*published.frequency_records(f, occasions), kind=kind, source="the frequencies")

    @classmethod
    def from_removals(cls, catches: Sequence[float]) -> Self:
        """The animals removed, or caught for the first time, on each occasion."""
        return cls.build(*published.removal_records(catches), kind="removals", source="the removals")

    @classmethod
    def from_schnabel(
        cls, caught: schnabel.CountList, recaptured: schnabel.CountList, released: schnabel.CountList | None = None
    ) -> Self:
        """The numbers caught, already marked, and released with a mark (old or new; by default all) on each occasion.

        The first `recaptured` and the last `released` may be missing. Animals not released are taken as removed.
        """
        census = schnabel.Census.checked(caught, recaptured, released)
        return cls.build(*census.records(), kind="schnabel", source="the Schnabel census", notes=census.notes())

    @classmethod
    def planned(
        cls,
        occasions: int,
        *,
        releases: float | Sequence[float] = 0,
        intervals: Sequence[float] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        states: Sequence[str] = ("1",),
    ) -> Self:
        """A study with no captures yet, to simulate from.

        `releases` is the number newly marked on each occasion, in each group and state. Only models
        that start from first capture (CJS, Multistate, Pradel, RobustDesign, Recovery) use it.
        """
        y, counts, covariates = published.planned_records(occasions, releases, groups or {}, len(states))
        return cls.build(
            y,
            counts,
            intervals=intervals,
            covariates=covariates,
            groups=tuple(covariates),
            kind="plan",
            states=tuple(map(str, states)),
            source="the planned study",
        )

    @property
    def n_occasions(self) -> int:
        """The number of occasions."""
        return len(self.occasions)

    @property
    def n_animals(self) -> float:
        """The number of different animals seen. For an m-array, every recapture counts as released again."""
        if self.kind == "m-array":
            again = self.lost & (self.last < len(self.intervals))
            return summaries.whole(self.counts.sum() - self.counts[again].sum())
        return super().n_animals

    @cached_property
    def caught(self) -> NDArray:
        """Whether each record has a capture on each occasion."""
        return (self.y > 0) | (self.y == UNKNOWN)

    @cached_property
    def first(self) -> NDArray:
        """The position of each record's first capture."""
        return self.caught.argmax(1)

    @cached_property
    def last(self) -> NDArray:
        """The position of each record's last capture."""
        return self.y.shape[1] - 1 - self.caught[:, ::-1].argmax(1)

    @property
    def strata(self) -> NDArray:
        """In a table of releases, each cohort of each group is resampled apart."""
        if self.kind not in ("m-array", "recoveries"):
            return super().strata
        return distinct_rows([super().strata, self.first], len(self.y))[1]

    @property
    def n(self) -> pd.Series:
        """The animals caught on each occasion."""
        return summaries.captures(self)

    @property
    def u(self) -> pd.Series:
        """The animals caught for the first time on each occasion."""
        return summaries.first_captures(self)

    @property
    def f(self) -> pd.Series:
        """The animals caught once, twice and so on."""
        return summaries.frequencies(self)

    def marray(self) -> pd.DataFrame:
        """Releases on each occasion, by the occasion of their first recapture or recovery."""
        return summaries.marray(self)

    def jolly_seber_counts(self) -> pd.DataFrame:
        """Per occasion: caught (n), marked (m), unmarked (u), released (R), of those caught again (r), and
        missed but caught both before and after (z)."""
        return summaries.jolly_seber_counts(self)

    def summary(self) -> pd.DataFrame:
        """Counts by occasion: the Jolly-Seber counts and the frequencies f, or as much as the data hold."""
        return summaries.table(self)

    def time_axis(self, labels: Sequence[str], of_periods: bool = False) -> style.TimeAxis:
        gaps = self.intervals[: self.n_occasions - 1]
        elapsed, starts = np.append(0, gaps.cumsum()), np.flatnonzero(np.append(True, gaps > 0))
        periods = [str(number + 1) for number in range(len(starts))]
        if of_periods and not gaps.all() and set(labels) <= set(periods):
            at = starts[[periods.index(label) for label in labels]]
            dated = style.TimeAxis.of([self.occasions[first] for first in at])
            return dated if dated.title == "date" else style.TimeAxis.of(labels, elapsed[at], "period")
        at = pd.Index(self.occasions).get_indexer(labels)
        return style.TimeAxis.of(labels, elapsed[at] if gaps.all() and np.all(at >= 0) else None)

    def panels(self) -> list[Panel]:
        return panels_of(self, self.time_axis(self.occasions))

    def statistics(self) -> dict[str, pd.Series]:
        """The tallies on which predictive checks compare real and simulated data."""
        return summaries.statistics(self)

    def strings(self) -> list[str]:
        """Each record's history as text, with `.` for not sampled and `?` for an unknown state."""
        if self.kind == "schnabel":
            raise DataError(f"{self.source} holds counts, not each animal's history. They are in data.summary().")
        symbols = np.array(["0", *self.states, "?", "."])  # UNKNOWN and UNSAMPLED count from the end
        separator = "" if all(len(state) == 1 for state in self.states) else " "
        return [separator.join(row) for row in symbols[self.y]]

    def to_frame(self) -> pd.DataFrame:
        """The records as RMark keeps them: `ch`, `freq` (negative for losses) and the covariates."""
        records = pd.DataFrame({"ch": self.strings(), "freq": np.where(self.lost, -self.counts, self.counts)})
        added = {} if self.initial_age is None else {"initial_age": self.initial_age}
        for name, covariate in self.varying.items():
            added |= covariate.columns(name)
        new = pd.DataFrame({name: values for name, values in added.items() if name not in self.covariates})
        return pd.concat([records, self.covariates, new], axis=1)

    def columns_of_animals(self) -> list[NDArray]:
        """What is known of each record besides its history and `covariates`, as columns."""
        columns = [] if self.initial_age is None else [self.initial_age]
        for covariate in self.varying.values():
            columns.extend(covariate.values.T)
        return columns

    def without_states(self) -> Self:
        """The same histories with every state read as plain capture."""
        return replace(self, y=np.where(self.caught, 1, self.y).astype(np.int8), states=("1",))

    def with_states(self, states: Sequence[str]) -> Self:
        """The same histories with these states, in this order. They must include every state that has a capture."""
        labels = tuple(map(str, states))
        used = [self.states[code - 1] for code in np.unique(self.y[self.y > 0])]
        if not set(used) <= set(labels) or len(set(labels)) < len(labels):
            raise DataError(f"{self.source} has the states {listing(used)}. List each once, not {listing(labels)}.")
        codes = np.array([0, *(labels.index(state) + 1 if state in labels else 0 for state in self.states)])
        return replace(self, y=np.where(self.y > 0, codes[self.y], self.y).astype(np.int8), states=labels)

    def averaged(self) -> Self:
        """The same histories, with each animal's mean of every measurement as an ordinary covariate."""
        means = {name: pd.DataFrame(values).mean(axis=1) for name, values in self.measurements.items()}
        return replace(self, covariates=self.covariates.assign(**means), measurements={})

    def take(self, rows: NDArray) -> Self:
        """The chosen records, by position or by a mask."""
        rows = np.arange(len(self.y))[rows]
        measurements = {name: values[rows] for name, values in self.measurements.items()}
        return replace(
            self._take(rows),
            y=self.y[rows],
            lost=self.lost[rows],
            measurements=measurements,
            varying={name: covariate.take(rows) for name, covariate in self.varying.items()},
            initial_age=None if self.initial_age is None else self.initial_age[rows],
        )

    def merged(self, keep: Sequence[str]) -> tuple[Self, NDArray]:
        measurements = {name: values for name, values in self.measurements.items() if name in keep}
        covariates = self.covariates_among(keep)
        columns = [covariates[name] for name in covariates]
        for values in measurements.values():
            columns.extend(values.T)
        kept = replace(
            self,
            covariates=covariates,
            measurements=measurements,
            varying={name: covariate for name, covariate in self.varying.items() if name in keep},
            initial_age=self.initial_age if "true_age" in keep else None,
        )
        rows, inverse = distinct_rows([*columns, *kept.columns_of_animals(), *self.y.T, self.lost], len(self.y))
        merged = kept.take(rows)
        return replace(merged, counts=np.bincount(inverse, self.counts)), inverse

    def fingerprint(self) -> str:
        merged, _ = self.pooled().merged([])
        parts = (merged.y, merged.lost, merged.counts, self.intervals)
        return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()

    def _facts(self) -> list[str]:
        facts = [f"{self.n_occasions} occasions"] if self.kind != "counts" else ["no fixed occasions"]
        if len(self.states) > 1:
            facts.append(f"states {', '.join(self.states)}")
        if np.any(self.intervals != 1) and len(self.intervals) > 60:
            facts.append(f"intervals from {self.intervals.min():.4g} to {self.intervals.max():.4g}")
        elif np.any(self.intervals != 1):
            facts.append("intervals " + " ".join(f"{gap:.4g}" for gap in self.intervals))
        if self.kind == "recoveries":
            facts += summaries.facts_of_pairs(self)
        if self.kind in ("histories", "schnabel", "recoveries") and self.lost.any():
            facts.append(f"{summaries.whole(self.counts[self.lost].sum())} lost on capture")
        if self.measurements:
            facts.append(f"measured at capture: {', '.join(self.measurements)}")
        if self.varying:
            facts.append(f"varying: {', '.join(self.varying)}")
        if self.initial_age is not None and len(self.initial_age):
            facts.append(f"first caught at ages {self.initial_age.min():g} to {self.initial_age.max():g}")
        return facts
