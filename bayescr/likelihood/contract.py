"""What a family supplies to the engines."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.parameter import Parameter, Predictor
from bayescr.design.quantity import Quantity
from bayescr.design.space import Space, Words, animal_words, factor, join_words, spread, time_words
from bayescr.design.tensors import Tensor
from bayescr.design.units import typical_interval
from bayescr.encounters.histories import UNSAMPLED, Histories
from bayescr.encounters.summaries import loss_rates
from bayescr.errors import ModelError
from bayescr.likelihood.maths import log
from bayescr.likelihood.schedule import unsampled_cells

Predictors = Mapping[str, Predictor]
Arrays = Mapping[str, NDArray]


@dataclass
class Terms:
    """Log-probabilities, one for each record.

    `log_unseen` is that of an animal like this one never being seen. `log_seen` is its complement, for
    families that can compute it more exactly. `log_expected` (one for each group) is the logarithm of
    the expected population, for families whose own parameters set it.
    """

    log_history: Tensor
    log_unseen: Tensor | None = None
    log_seen: Tensor | None = None
    log_expected: Tensor | None = None


class Family(ABC):
    """The mathematics of one kind of model, on one set of records.

    Attributes
    ----------
    spaces
        The cells of each parameter. Their first axis runs over the records.
    abundance
        Whether the family estimates N.
    conditional
        Whether it estimates no N, yet its histories are conditional on being seen.
    poisson
        Whether the number seen is Poisson rather than binomial, in the variance of derived quantities.
    starts
        How many starting points the search for the maximum needs.
    explains
        What the likelihood is the probability of. Only likelihoods of the same thing can be compared.
    origin
        For each record, the part of its history that the likelihood takes as given.
    sample_size
        For AICc, the number of trials that one animal with each record gives.
    """

    spaces: dict[str, Space]
    sample_size: NDArray
    abundance = False
    conditional = False
    poisson = False
    starts = 1
    explains = "whole histories"
    legacy = False  # set, once the family is built, for the model of a fit saved in format 1

    def __init__(self, data: Any) -> None:
        self.data, self.n_records = data, len(data.counts)
        self.group, self.group_labels = data.grouping
        self.origin = np.zeros(self.n_records, int)

    @abstractmethod
    def terms(self, x: Predictors) -> Terms:
        """The log-probabilities of the records."""

    @abstractmethod
    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        """What `simulate` and `realise` need to know."""

    @abstractmethod
    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Any:
        """New data for one animal like each of the records in `rows`."""

    def expected_history(self, x: Predictors, fitted: Predictors) -> Tensor:
        """The mean of log P(y), over the histories of animals seen at `fitted`, up to terms linear in θ.

        Where a family can give it, the conditional twin uses the expected information, not the observed.
        """
        return None

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        """Whether, with these formulas, it takes an integral numerically."""
        return False

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """Further quantities, given the numbers of animals seen and not seen that are like each record."""
        return []

    def coverage(self, x: Predictors, log_seen: Tensor) -> list[Quantity]:
        """Further quantities that follow from log p* for each group as a whole."""
        return []

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """Exact draws of the derived counts. Every array has posterior draws as its first axis."""
        return {}

    @cached_property
    def animals(self) -> Words:
        """The words that describe the records."""
        return animal_words(self.data)

    @cached_property
    def membership(self) -> NDArray:
        """Groups by records: 1 where the record is in the group."""
        return (np.arange(len(self.group_labels))[:, None] == self.group).astype(float)

    def group_totals(self, counts: NDArray) -> NDArray:
        """Add up draws of counts (draws, records, ...) within groups, flattened as `count` labels them."""
        return np.einsum("gr,dr...->dg...", self.membership, counts).reshape(len(counts), -1)

    def per_group(self, name: str, eta: Tensor, dims: Mapping[str, Sequence[str]], **options: Any) -> Quantity:
        """A quantity with one value for each group and each combination of `dims`."""
        labels = self.group_labels
        for levels in dims.values():
            labels = [(*label, level) for label in labels for level in levels]
        return Quantity(name, eta.ravel(), dims=(*self.data.groups, *dims), labels=labels, **options)

    def count(self, name: str, totals: Tensor, dims: Mapping[str, Sequence[str]], **options: Any) -> Quantity:
        """A number of animals in each group."""
        return self.per_group(
            name, log(totals), dims, centre=np.log(self.data.counts.mean() * self.n_records + 1), **options
        )

    def total(self, by_record: Tensor) -> Tensor:
        """Add up a (records, ...) array within groups, giving (groups, the rest flattened)."""
        return pt.dot(self.membership, by_record.reshape((self.n_records, -1)))


class HistoryFamily(Family):
    """A family for capture histories. `interval` is the typical time between its occasions."""

    data: Histories

    def __init__(self, data: Histories, time_covariates: Mapping[str, Sequence[Any]] | None = None) -> None:
        super().__init__(data)
        self.T, self.t = data.n_occasions, np.arange(data.n_occasions)
        self.times = np.append(0, data.intervals.cumsum())[: self.T]
        self.time_covariates, self.interval = time_covariates or {}, typical_interval(data.intervals)
        self.removed = data.lost[:, None] & (np.arange(data.y.shape[1]) > data.last[:, None])

    def words(self, span: slice, ndim: int, **more: Any) -> Words:
        """Words for records by the occasions in `span`. The data's columns win, except over those that label rows."""
        occasions = spread(time_words(self.data.occasions, self.times, span, self.time_covariates), 1, ndim)
        labelling = {name: more[name] for name in self.data.groups if name in more and name in ("state", "to", "move")}
        return join_words(more, occasions, spread(self.animals, 0, ndim), labelling, {"time": occasions["time"]})

    def since_marking(self, span: slice, ndim: int, first: NDArray) -> Words:
        """`age` and `cohort` on the occasions in `span`."""
        ages, codes = np.unique((self.times[span] - self.times[:, None]).round(9).clip(0), return_inverse=True)
        age = factor([f"{a:.9g}" for a in ages], codes.reshape(self.T, -1)[first], numbers=ages, prefix="age=")
        cohort = factor(self.data.occasions, first, numbers=self.t + 1.0, prefix="cohort=")
        return spread({"cohort": cohort, "age": age}, 0, ndim)

    @cached_property
    def sampled(self) -> NDArray:
        """Whether each record could have been caught on each occasion."""
        data = self.data
        gap = (data.y == UNSAMPLED) & ~self.removed
        if not gap.any():
            return np.ones((1, self.T), bool)
        shut = ((self.membership @ gap > 0) & (self.membership @ data.caught == 0))[self.group]
        if (self.abundance or self.conditional) and (gap & ~shut).any():
            row, t = np.argwhere(gap & ~shut)[0]
            raise ModelError(
                f"{data.source}, {data.ids[row]}: occasion {data.occasions[t]} is marked as not sampled, yet others "
                "were caught then, so it is not known whether the unseen animals were sampled. Write 0 for a miss, "
                "or put the animals with different schedules in different groups."
            )
        return ~(gap | shut) if self.abundance or self.conditional else ~gap

    def observed(self, y: NDArray, rows: NDArray, rng: np.random.Generator) -> Histories:
        """Histories from simulated captures, with losses on capture at the rates in the data."""
        data = self.data
        y, rows = y[(y > 0).any(1)].astype(np.int8), rows[(y > 0).any(1)]
        lost: Any = np.zeros(len(y), bool)
        if data.lost.any():
            gone = (y > 0) & (rng.random(y.shape) < loss_rates(data, (y > 0).argmax(1)))
            lost = gone.any(1)
            y[gone.cumsum(1) > gone] = 0
        if y.shape == data.y[rows].shape:
            y[unsampled_cells(data, self.sampled)[rows]] = UNSAMPLED
        return replace(
            data.take(rows),
            y=y,
            lost=lost,
            counts=np.ones(len(y)),
            source="simulated data",
            notes=(),
            kind="histories" if data.kind == "plan" else data.kind,
            ids=np.full(len(y), "a simulated animal"),
        )
