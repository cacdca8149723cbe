"""The PyTensor graph that both twins share."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayescr.design.given import GivenRows
from bayescr.design.links import IDENTITY
from bayescr.design.quantity import Quantity
from bayescr.design.rows import Rows
from bayescr.design.tensors import Tensor, pick
from bayescr.errors import listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Family, Terms
from bayescr.likelihood.maths import log_complement
from bayescr.likelihood.rates import Rates


def log_falling(f0: Tensor, n: Tensor) -> Tensor:
    """log N! / (N - n)! with N = n + f0, by Stirling's series where the gamma functions would cancel."""
    x = f0 + 1
    stirling = (x - 0.5) * pt.log1p(n / x) + n * pt.log(x + n) - n + (1 / (x + n) - 1 / x) / 12
    return pt.switch(x > 1e4, stirling, pt.gammaln(x + n) - pt.gammaln(x))


def join(tensors: Sequence[Tensor]) -> Tensor:
    """One vector from several."""
    return pt.concatenate(tensors) if len(tensors) else pt.zeros(0)


class Graph:
    """Everything that follows from a vector θ and the number of animals with each history.

    Attributes
    ----------
    rates, predictors
        The parameters per unit of time, and their predictors.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        vector: Tensor,
        counts: Tensor | None = None,
        given: Mapping[str, GivenRows] | None = None,
    ) -> None:
        self.likelihood, self.family, self.mixing = likelihood, likelihood.family, likelihood.mixing
        self.vector, self.counts = vector, pt.as_tensor(likelihood.data.counts) if counts is None else counts
        self.rates = Rates(likelihood, vector, given)
        self.theta, self.predictors, self.effects = self.rates.theta, self.rates.predictors, self.rates.effects

    @cached_property
    def records(self) -> Terms:
        """The family's terms, before mixing."""
        terms = self.family.terms(self.predictors)
        if terms.log_unseen is not None and terms.log_seen is None:
            self.exact_unseen = not self.mixing.weights
            terms.log_seen = log_complement(terms.log_unseen)
        return terms

    exact_unseen = False  # whether log q keeps its precision when it is near 0

    @cached_property
    def log_weight(self) -> Tensor:
        """The mixing weight of each record."""
        return self.mixing.log_weight(self.predictors)

    @cached_property
    def log_history(self) -> Tensor:
        """The log-probability of each history."""
        return self.mixing.over_histories(self.records.log_history, self.log_weight)

    @cached_property
    def log_seen(self) -> Tensor:
        """log p* for each history."""
        return self.mixing.over_strata(self.records.log_seen, self.log_weight)

    @cached_property
    def log_unseen(self) -> Tensor:
        """log q for each history."""
        log_q = self.mixing.over_strata(self.records.log_unseen, self.log_weight)
        return log_q if self.exact_unseen else pt.switch(self.log_seen < -1, log_complement(self.log_seen), log_q)

    @cached_property
    def log_given_seen(self) -> Tensor:
        """The log-probability of each history, given that the animal is in the data."""
        return self.log_history if self.records.log_seen is None else self.log_history - self.log_seen

    @cached_property
    def expected_catch(self) -> Tensor:
        """The number of animals that each group's density predicts will be seen."""
        return pt.exp(self.records.log_expected + self.of_groups(self.log_seen))

    @cached_property
    def pointwise(self) -> Tensor:
        """Each history's share of the log-likelihood. Where the catch is Poisson, its term is shared out too."""
        if not self.family.poisson:
            return self.given_covariates
        catch = self.expected_catch
        return self.given_covariates + pick(pt.log(catch), self.likelihood.group) - catch.sum() / self.n.sum()

    @cached_property
    def given_covariates(self) -> Tensor:
        """The log-probability of each history, given the animal's covariates and that it is in the data."""
        if not self.likelihood.modelled:
            return self.log_given_seen
        log_seen = 0 if self.records.log_seen is None else self.records.log_seen
        return self.log_history - self.mixing.over_histories(log_seen, self.log_weight)

    def of_groups(self, by_history: Tensor) -> Tensor:
        """A value that is the same for all the histories in a group."""
        return by_history[self.likelihood.membership.argmax(1)]

    def group_sums(self, by_history: Tensor) -> Tensor:
        """Totals within groups."""
        return (self.likelihood.membership * by_history).sum(1)

    @cached_property
    def n(self) -> Tensor:
        """The animals seen in each group."""
        return self.group_sums(self.counts)

    @cached_property
    def ell(self) -> Tensor:
        """ℓ, the log-probability of all the histories."""
        return (self.counts * self.log_history).sum()

    @cached_property
    def conditional(self) -> Tensor:
        """The conditional log-likelihood."""
        return (self.counts * self.log_given_seen).sum()

    def full(self, f0: Tensor) -> Tensor:
        """The full log-likelihood, with f0 animals unseen in each group."""
        return self.ell + (log_falling(f0, self.n) + f0 * self.of_groups(self.log_unseen)).sum()

    def poisson(self) -> Tensor:
        """The log-likelihood when the population is a Poisson count."""
        log_size = self.records.log_expected
        return self.ell + (self.n * log_size - pt.exp(log_size + self.of_groups(self.log_seen))).sum()

    @cached_property
    def horvitz_thompson(self) -> Tensor:
        """The unseen animals that each history stands for."""
        return self.counts * pt.exp(self.log_unseen - self.log_seen)

    @property
    def none_unseen(self) -> Tensor:
        """The unseen animals like each history, in a family with no N."""
        return pt.zeros(len(self.likelihood.group))

    def shared_out(self, f0: Tensor) -> Tensor:
        """Each group's unseen animals, divided equally among its histories."""
        membership = self.likelihood.membership
        return pick(f0 / membership.sum(1), self.likelihood.group)

    def by_record(self, unseen: Tensor) -> tuple[Tensor, Tensor]:
        """The animals seen and unseen that are expected to be like each record, given those like each history."""
        mixing = self.mixing
        if not mixing.weights:
            return self.counts, unseen
        given = self.records.log_history + self.log_weight - pick(self.log_history, mixing.history)
        seen = pt.switch(mixing.history >= 0, pick(self.counts, mixing.history) * pt.exp(given), 0.0)
        if not self.family.abundance:
            return seen, pt.zeros(self.family.n_records)
        first = np.unique(mixing.stratum, return_index=True)[1][mixing.support]
        in_stratum = self.group_sums(unseen) if self.likelihood.modelled else unseen
        given = self.records.log_unseen + self.log_weight - pick(self.log_unseen, first)
        return seen, pt.switch(mixing.support >= 0, pick(in_stratum, mixing.support) * pt.exp(given), 0.0)

    def rows(self, name: str, new: pd.DataFrame | None = None) -> list[Quantity]:
        """A parameter's own quantities."""
        return Rows(self.likelihood.parameters[name], new).quantities(self.theta[name], self.effects(name))

    def parameters(self) -> list[Quantity]:
        """Every parameter's rows."""
        shown = [name for name, p in self.likelihood.parameters.items() if p.space.role != "none"]
        return [quantity for name in shown for quantity in self.rows(name)]

    def coefficients(self) -> list[Quantity]:
        """The coefficients of every formula, on the link scale."""
        found = []
        for name, parameter in self.likelihood.parameters.items():
            if parameter.size and parameter.space.role == "estimate":
                columns, aliased = parameter.design.names, parameter.design.aliased
                notes = [f"aliased with {listing(aliased[column])}" if column in aliased else "" for column in columns]
                quantity = Quantity(
                    f"{name}_coefficient",
                    parameter.coefficients(self.theta[name]),
                    IDENTITY,
                    (f"{name}_term",),
                    [(column,) for column in columns],
                    notes=notes,
                    role="coefficient",
                )
                found.append(quantity)
        return found

    def abundance(self, unseen: Tensor, variance: Tensor | None = None) -> list[Quantity]:
        """N in each group and in all, given the unseen animals like each history."""
        if not self.family.abundance:
            return []
        likelihood, f0 = self.likelihood, self.group_sums(unseen)
        options = {"centre": np.log(likelihood.n.sum() + 1), "lognormal": True}
        found = [
            Quantity(
                "N",
                pt.log(f0),
                dims=likelihood.data.groups,
                labels=likelihood.group_labels,
                floor=self.n,
                variance=variance,
                **options,
            )
        ]
        if likelihood.data.groups:
            total = None if variance is None else variance.sum(keepdims=True)
            found.append(Quantity("N", pt.log(f0.sum(keepdims=True)), floor=self.n.sum(), variance=total, **options))
        return found

    def derived(self, unseen: Tensor) -> list[Quantity]:
        """The family's derived quantities."""
        found = self.family.derived(self.predictors, *self.by_record(unseen))
        if type(self.family).coverage is not Family.coverage:
            counts = self.counts + 1e-9  # a group may have no animals
            log_seen = pt.log(self.group_sums(counts) / self.group_sums(counts * pt.exp(-self.log_seen)))
            found += self.family.coverage(self.predictors, log_seen)
        return found
