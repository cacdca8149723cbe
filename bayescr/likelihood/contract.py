"""What a family supplies to the engines.

A family is the mathematics of one kind of model. It declares the cells of each parameter (`spaces`), and then
gives the log-probability of each history (`terms`) and draws new ones (`arrays` and `simulate`). The engines do the
rest: formulas, links, priors, mixtures, random effects, both twins, checks and saving.

Record
    One row of the family's data: a history with its covariates. The engines merge equal records, and repeat each
    one for every class, random effect or missing covariate that it might have. So a family treats every record as
    one animal about which all is known, and never weights its terms by `data.counts`.
Predictors
    Each parameter on its link scale, by name. `predictors["p"].eta` is a tensor with the shape of `spaces["p"]`.
    Cells that are fixed or impossible are already filled in, with ±600 standing for infinity.
Tensors and arrays
    Methods that take `predictors` build a PyTensor graph, and are not called again for each value of the parameters.
    Methods that take `arrays` work on NumPy's numbers, and take all their randomness from `rng`.

A family whose estimates can be impossible may also have a method `breaches`: see `Breachable` in breach.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.links import LOG, Link
from bayescr.design.parameter import Parameter, Predictor
from bayescr.design.quantity import Quantity
from bayescr.design.space import Space, Variable, Words, animal_words, join_words, spread, time_words
from bayescr.design.tensors import Tensor
from bayescr.design.units import typical_interval
from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import UNSAMPLED, Histories
from bayescr.errors import ModelError
from bayescr.likelihood.chain import Cells, Chain, Matrix
from bayescr.likelihood.drawn import Drawn, Kinds
from bayescr.likelihood.maths import log
from bayescr.likelihood.record_words import age_words, varying_words
from bayescr.likelihood.schedule import after_loss, sampled_cells, unsampled_cells, with_losses

Predictors = Mapping[str, Predictor]
Arrays = Mapping[str, NDArray]
TimeCovariates = Mapping[str, Sequence[float | str]] | None


@dataclass
class Terms:
    """A family's log-probabilities.

    Attributes
    ----------
    log_history : (records,)
        log P(y), for one animal with each record. It is not divided by the chance of being seen.
    log_unseen : (records,), optional
        log q, for an animal like this one never being seen. Needed if the family is `abundance` or `conditional`.
    log_seen : (records,), optional
        log p* = log(1 - q), for a family that can compute it more exactly than by subtraction.
    log_expected : (groups,), optional
        The logarithm of the expected population, for a family whose own parameters set it.
    """

    log_history: Tensor
    log_unseen: Tensor | None = None
    log_seen: Tensor | None = None
    log_expected: Tensor | None = None


class Limits(NamedTuple):
    """The least and the most that some of a parameter's free `cells` can be, on its link scale.

    The cells are values of the parameter's `index`, and may repeat.
    """

    cells: NDArray
    lower: Tensor | NDArray | None
    upper: Tensor | NDArray | None


@runtime_checkable
class FollowsSurvivors(Protocol):
    """A family with rows that average over the animals alive at each time.

    An animal's hidden class must then be judged by its past alone. Its later fate would put the data themselves into
    the average, where no standard error would count them.
    """

    def log_so_far(self, predictors: Predictors) -> Tensor:
        """By record and time: the log-probability of the history before then."""

    def curves(self, predictors: Predictors, animals: Tensor) -> list[Quantity]:
        """The rows, given the animals that are expected to be like each record at each time."""


@runtime_checkable
class CountsItsCatch(Protocol):
    """A `conditional` family whose likelihood also has a term for how many animals were caught."""

    def log_catch(self, predictors: Predictors, seen: Tensor) -> Tensor:
        """That term, given the number of animals (records,) like each record."""


class Family(ABC):
    """The mathematics of one kind of model, on one set of records.

    A subclass sets `spaces` and `sample_size` in its constructor, and writes `terms`, `arrays` and `simulate`.

    Attributes
    ----------
    spaces
        The cells of each parameter, by name. The first axis runs over the records, if animals can differ in it.
    sample_size : (records,)
        For AICc, the number of trials that one animal with each record gives.
    abundance
        Whether the family estimates N.
    conditional
        Whether it estimates no N, yet its histories are conditional on being seen.
    poisson
        Whether the number seen is Poisson rather than binomial, in the variance of derived quantities.
    starts
        How many starting points the search for the maximum needs.
    explains
        What the likelihood is the probability of. Only likelihoods of the same thing can be compared: "whole
        histories" as in Closed and POPAN, "recaptures" as in CJS, "recoveries", "counts" or "first captures". With
        none, a family is compared only with itself.
    origin : (records,)
        Whole numbers, equal for records that share the part of the history that the likelihood takes as given.
        By default that is nothing or, in a `HistoryFamily` that is not `abundance` or `conditional`, the first capture.
    data, n_records
        The records, and how many there are.
    group : (records,)
        Each record's group, as a position in `group_labels`.
    group_labels
        Each group's level of each of `data.groups`. Data without groups have one group, labelled ().
    legacy
        Whether this is the model of a fit saved in format 1. The engine sets it once the family is built.
    """

    spaces: dict[str, Space]
    sample_size: NDArray
    abundance = False
    conditional = False
    poisson = False
    starts = 1
    explains = ""
    legacy = False

    def __init__(self, data: Animals) -> None:
        self.data = data
        self.n_records = len(data.counts)
        self.group, self.group_labels = data.grouping
        self.origin = np.zeros(self.n_records, int)

    # What every family writes.

    @abstractmethod
    def terms(self, predictors: Predictors) -> Terms:
        """The log-probabilities of the records."""

    @abstractmethod
    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        """Tensors of any shape, by name, whose values `simulate` and `realise` receive."""

    @abstractmethod
    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Animals:
        """New data, given the values of `arrays` at one set of parameters.

        `rows` has one element for each animal to simulate: the position of the record that it is like. In a family
        that estimates N these are the whole population, and the result leaves out those never seen. In any other,
        they are the animals that enter the data.
        """

    # What a family may add.

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """Further rows for the summary. `per_group` and `count` make them.

        `seen` and `unseen` (records,) are the expected numbers of animals, caught and never caught, that are like
        each record. `unseen` means nothing in a family without N.
        """
        return []

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """For the posterior, exact draws of the counts whose expectations `derived` gives.

        Each of `arrays` has the posterior's draws as a new first axis; `arrays.kinds` spares working on each record.
        `seen` and `unseen` (draws, records) are whole numbers of animals. The result has (draws, rows) for each
        quantity's name, as `group_totals` gives.
        """
        return {}

    def coverage(self, predictors: Predictors, log_seen: Tensor) -> list[Quantity]:
        """Further rows that follow from `log_seen` (groups,), which is log p* for each group as a whole."""
        return []

    def expected_history(self, predictors: Predictors, fitted: Predictors) -> Tensor | None:
        """The mean of log P(y) for each record, over the histories of animals seen when the parameters are `fitted`.

        Terms that are linear in θ may be left out. Where a family gives it, the conditional twin uses the expected
        information, not the observed.
        """
        return None

    def is_skewed(self, row: Key) -> bool:
        """Whether a row's likelihood is known to be so far from normal that a summary takes any wider profile limit."""
        return False

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        """Whether, with these formulas, it takes an integral numerically, on a grid that may need refining."""
        return False

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        """The limits of a parameter whose space has a `limit`, given the predictors of those before it in `spaces`."""
        raise ModelError(f"The space of {name} has a `limit`, so {type(self).__name__} needs a method `limits`.")

    def hidden_chain(self, predictors: Predictors) -> Chain:
        """The states that an animal passes through, for `Fit.states`. A `ChainFamily` gets its likelihood from it."""
        raise ModelError("This model has no chain of hidden states, such as alive and dead, so there are none to give.")

    # What a family is given.

    @cached_property
    def animals(self) -> Words:
        """The words that describe the records: the data's columns and `group`, each of shape (records,)."""
        return animal_words(self.data)

    @cached_property
    def membership(self) -> NDArray:
        """(groups, records): 1 where the record is in the group, and otherwise 0."""
        groups = np.arange(len(self.group_labels))
        return (groups[:, None] == self.group).astype(float)

    def total(self, by_record: Tensor) -> Tensor:
        """Add up a tensor (records, ...) within groups, giving (groups, the rest flattened)."""
        return pt.dot(self.membership, by_record.reshape((self.n_records, -1)))

    def group_totals(self, counts: NDArray, kinds: Kinds | None = None) -> NDArray:
        """Add up draws (draws, records or kinds, ...) within groups, as (draws, rows) in the order of `count`."""
        membership = self.membership if kinds is None else self.membership[:, kinds.examples]
        return np.einsum("gr,dr...->dg...", membership, counts).reshape(len(counts), -1)

    def per_group(
        self,
        name: str,
        eta: Tensor,
        dims: Mapping[str, Sequence[str]],
        *,
        link: Link = LOG,
        centre: float = 0.0,
        variance: Tensor | None = None,
        interval: float = 1.0,
    ) -> Quantity:
        """A quantity with a row for each group and each combination of `dims`.

        `eta` (groups, then the dims) is on the scale of `link`. `dims` gives the levels of each axis after the
        first, as in ``{"time": data.occasions}``. `variance` has one element for each row. See `Quantity` for the
        options.
        """
        labels = self.group_labels
        for levels in dims.values():
            labels = [(*label, level) for label in labels for level in levels]
        names = (*self.data.groups, *dims)
        return Quantity(name, eta.ravel(), link, names, labels, centre=centre, variance=variance, interval=interval)

    def count(self, name: str, totals: Tensor, dims: Mapping[str, Sequence[str]]) -> Quantity:
        """A number of animals. `totals` (groups, then the dims) is the number, as `total` gives it."""
        animals_seen = self.data.counts.mean() * self.n_records
        return self.per_group(name, log(totals), dims, centre=np.log(animals_seen + 1))


class HistoryFamily(Family):
    """A family for capture histories.

    Attributes
    ----------
    T, t
        The number of occasions, and their positions 0, ..., T - 1.
    times : (T,)
        The time from the first occasion to each.
    interval
        The typical time between occasions, for the `Space` of a rate per unit of time.
    time_covariates
        The user's covariates, with a value for each occasion or each interval.
    removed : (records, T)
        Whether the occasion comes after the animal's loss on capture.
    """

    data: Histories

    def __init__(self, data: Histories, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data)
        self.T = data.n_occasions
        self.t = np.arange(self.T)
        self.times = np.append(0, data.intervals.cumsum())[: self.T]
        self.interval = typical_interval(data.intervals)
        self.time_covariates = time_covariates or {}
        self.removed = after_loss(data)
        if not (self.abundance or self.conditional):
            self.origin = data.first

    def words(self, span: slice, ndim: int, /, **more: Variable | str) -> Words:
        """The words for a parameter with `ndim` axes: the records, the occasions in `span`, and then any others.

        They are `time`, `trend`, the occasion covariates, the data's columns (`varying` ones too) and the
        family's own words, `more`.
        A string in place of a word is the reason that it cannot be used. A column of the data wins over another word
        of its name, except over those that label rows.
        """
        occasions = spread(time_words(self.data.occasions, self.times, span, self.time_covariates), 1, ndim)
        columns = spread(self.animals, 0, ndim) | self.varying_words(span, ndim)
        labelling = {name: more[name] for name in self.data.groups if name in more and name in ("state", "to", "move")}
        labelling["time"] = occasions["time"]
        return join_words(more, occasions, columns, labelling)

    def varying_words(self, span: slice, ndim: int) -> Words:
        """The words for covariates known for each animal on every occasion, laid out as in `words`."""
        may_lack = np.zeros((self.n_records, self.T), bool)
        if not (self.abundance or self.conditional) and self.data.y.shape[1] == self.T:
            is_of_intervals = span.stop == -1  # then the loss on an occasion ends the need for that occasion's value
            may_lack = self.data.lost[:, None] & (self.t + is_of_intervals > self.data.last[:, None])
        return varying_words(self.data, self.data.occasions, span, ndim, may_lack)

    def since_marking(self, span: slice, ndim: int, first: NDArray) -> Words:
        """`cohort`, `age` and `true_age`, laid out as in `words`. `first` (records,) is the occasion of marking."""
        return spread(age_words(self.data, self.data.occasions, self.times, span, first), 0, ndim)

    @property
    def ends(self) -> NDArray:
        """The last occasion on which each record could be caught: that of its loss on capture, or the last of all."""
        return np.where(self.data.lost, self.data.last, self.T - 1)

    def over_intervals(self, shape: tuple[int, int], cells: Sequence[Cells]) -> Matrix:
        """A matrix for each record and interval, from its cells as (row, column, chance). See `Matrix.of`."""
        return Matrix.of(shape, (self.n_records, self.T - 1), cells)

    def on_occasions(self, shape: tuple[int, int], cells: Sequence[Cells]) -> Matrix:
        """The same for each record and occasion."""
        return Matrix.of(shape, (self.n_records, self.T), cells)

    @cached_property
    def sampled(self) -> NDArray:
        """Whether each record could have been caught on each occasion: (records, T), or (1, T) if all always could."""
        return sampled_cells(self.data, with_unseen=self.abundance or self.conditional)

    def with_losses(self, y: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Simulated captures, cut short by losses; and whether each animal was lost."""
        return with_losses(y, self.data, rng)

    def observed(self, y: NDArray, rows: NDArray, rng: np.random.Generator) -> Histories:
        """The data that a study would record, from the captures `y` (animals, T) of animals like the records `rows`.

        `y` is 0 for a miss and k for a capture in the k-th state. Animals never caught are dropped. Losses on
        capture happen at the rates in the real data, and occasions that were not sampled are marked so.
        """
        data = self.data
        caught = (y > 0).any(1)
        rows = rows[caught]
        y, lost = self.with_losses(y[caught].astype(np.int8), rng)
        if y.shape[1] == data.y.shape[1]:
            y[unsampled_cells(data, self.sampled)[rows]] = UNSAMPLED
        if data.lost.any():  # an animal like one that was lost may go on, and needs its covariates
            data = replace(data, varying={name: covariate.filled() for name, covariate in data.varying.items()})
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
