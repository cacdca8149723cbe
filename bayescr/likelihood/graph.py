"""The PyTensor graph that both twins share: the full, conditional and Poisson likelihoods.

A family gives P(y), the probability of a history y, and q, that of never being seen, so that p* = 1 - q.
With n_y animals that have the history y, ℓ = Σ_y n_y log P(y). Apart from terms that hold no parameter,

    full         log L = ℓ + Σ_g [log N_g! / (N_g - n_g)! + (N_g - n_g) log q_g]    (Otis et al. 1978)
    conditional  log L = ℓ - Σ_y n_y log p*_y                                       (Huggins 1989)
    Poisson      log L = ℓ + Σ_g [n_g log Λ_g - Λ_g p*_g]                           (Borchers and Efford 2008)

where group g has N_g animals, or a Poisson number with mean Λ_g, and n_g of them were seen. The code writes f0 for
N - n. Under the conditional likelihood, N = Σ_y n_y / p*_y (Horvitz and Thompson 1952). A family that starts from
each animal's first capture has no q, and its log-likelihood is ℓ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayescr.design.given import GivenRows
from bayescr.design.links import IDENTITY
from bayescr.design.quantity import Quantity
from bayescr.design.rows import Rows
from bayescr.design.tensors import BIG, Tensor, log_sum_exp, pick
from bayescr.errors import listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import CountsItsCatch, Family, FollowsSurvivors, Terms
from bayescr.likelihood.family_checks import check_terms, required
from bayescr.likelihood.maths import log_complement, log_falling
from bayescr.likelihood.rates import Rates

TRACE = 1e-9  # added to a count of animals that is used as a weight, since a group may have none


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
        self.likelihood = likelihood
        self.family = likelihood.family
        self.mixing = likelihood.mixing
        self.vector = vector
        self.counts = pt.as_tensor(likelihood.data.counts) if counts is None else counts
        self.rates = Rates(likelihood, vector, given)
        self.theta = self.rates.theta
        self.predictors = self.rates.predictors
        self.effects = self.rates.effects

    @cached_property
    def _from_family(self) -> Terms:
        terms = self.family.terms(self.predictors)
        check_terms(self.family, terms)
        return terms

    @cached_property
    def records(self) -> Terms:
        """The family's terms, before mixing. Where it gives only log q, log p* is found by subtraction."""
        terms = self._from_family
        if terms.log_unseen is not None and terms.log_seen is None:
            return replace(terms, log_seen=log_complement(terms.log_unseen))
        return terms

    @property
    def exact_unseen(self) -> bool:
        """Whether log q keeps its precision near 0: the family gives it and not log p*, and nothing is summed out."""
        terms = self._from_family
        return terms.log_unseen is not None and terms.log_seen is None and not self.mixing.weights

    @property
    def log_seen_by_record(self) -> Tensor:
        """log p* for each record, in a family whose animals can go unseen."""
        return required(self.records.log_seen, "log_unseen", self.family)

    @property
    def log_unseen_by_record(self) -> Tensor:
        """log q for each record, in a family whose animals can go unseen."""
        return required(self.records.log_unseen, "log_unseen", self.family)

    @property
    def log_expected(self) -> Tensor:
        """log Λ for each group, in a family whose own parameters set the expected population."""
        return required(self.records.log_expected, "log_expected", self.family)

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
        return self.mixing.over_strata(self.log_seen_by_record, self.log_weight)

    @cached_property
    def log_unseen(self) -> Tensor:
        """log q for each history."""
        log_q = self.mixing.over_strata(self.log_unseen_by_record, self.log_weight)
        if self.exact_unseen:
            return log_q
        is_rarely_seen = self.log_seen < -1  # then q is near 1, and p* has more digits than it
        return pt.switch(is_rarely_seen, log_complement(self.log_seen), log_q)

    @cached_property
    def log_given_seen(self) -> Tensor:
        """The log-probability of each history, given that the animal is in the data."""
        return self.log_history if self.records.log_seen is None else self.log_history - self.log_seen

    @cached_property
    def expected_catch(self) -> Tensor:
        """The number of animals that each group's density predicts will be seen."""
        return pt.exp(self.log_expected + self.of_groups(self.log_seen))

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
        log_seen = pt.as_tensor(0) if self.records.log_seen is None else self.records.log_seen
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
        return (self.counts * self.log_given_seen).sum() + self.log_catch

    @cached_property
    def log_catch(self) -> Tensor | float:
        """The log-probability of the numbers caught, in a family without N that has a model for them."""
        if not isinstance(self.family, CountsItsCatch):
            return 0.0
        seen, _ = self.by_record(self.none_unseen)
        return self.family.log_catch(self.predictors, seen)

    def full(self, f0: Tensor) -> Tensor:
        """The full log-likelihood, with f0 animals unseen in each group."""
        return self.ell + (log_falling(f0, self.n) + f0 * self.of_groups(self.log_unseen)).sum()

    def poisson(self) -> Tensor:
        """The log-likelihood when the population is a Poisson count."""
        log_size = self.log_expected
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
        if not self.mixing.weights:
            return self.counts, unseen
        if not self.family.abundance:
            return self._seen_by_record(), pt.zeros(self.family.n_records)
        return self._seen_by_record(), self._unseen_by_record(unseen)

    def _seen_by_record(self) -> Tensor:
        """Share out each history's animals by Bayes's rule: P(z | y) = w(z) P(y | z) / P(y)."""
        history = self.mixing.history
        log_share = self.records.log_history + self.log_weight - pick(self.log_history, history)
        return pt.switch(history >= 0, pick(self.counts, history) * pt.exp(log_share), 0.0)

    def given_so_far(self, log_so_far: Tensor) -> Tensor:
        """The same by record and time, given only the part of each history that has this log-probability."""
        if not self.mixing.weights:
            return self.counts[:, None]
        history, members = self.mixing.history, self.mixing.history_members
        log_joint = log_so_far + self.log_weight[:, None]
        by_member = pt.switch(members[..., None] >= 0, log_joint[members], -BIG)
        log_total = log_sum_exp(by_member.transpose(0, 2, 1))
        return pt.switch(history[:, None] >= 0, self.counts[history, None] * pt.exp(log_joint - log_total[history]), 0)

    def _unseen_by_record(self, unseen: Tensor) -> Tensor:
        """Share out each stratum's unseen animals likewise: P(z | unseen) = w(z) q(z) / q."""
        support = self.mixing.support
        in_stratum = self.group_sums(unseen) if self.likelihood.modelled else unseen
        log_share = self.log_unseen_by_record + self.log_weight - self.of_strata(self.log_unseen)
        return pt.switch(support >= 0, pick(in_stratum, support) * pt.exp(log_share), 0.0)

    def of_strata(self, by_history: Tensor) -> Tensor:
        """For each record, a value that is the same for all the histories in the stratum that it helps to make up."""
        _, first_history = np.unique(self.mixing.stratum, return_index=True)
        return pick(by_history, first_history[self.mixing.support])

    def rows(self, name: str, new: pd.DataFrame | None = None) -> list[Quantity]:
        """A parameter's own quantities."""
        rows = self.likelihood.rows(name) if new is None else Rows(self.likelihood.parameters[name], new)
        return rows.quantities(self.theta[name], self.effects(name))

    def parameters(self) -> list[Quantity]:
        """Every parameter's rows."""
        shown = [name for name, parameter in self.likelihood.parameters.items() if parameter.space.role != "none"]
        return [quantity for name in shown for quantity in self.rows(name)]

    def coefficients(self) -> list[Quantity]:
        """The coefficients of every formula, on the link scale."""
        found = []
        for name, parameter in self.likelihood.parameters.items():
            if parameter.size and parameter.space.role == "estimate":
                columns, aliased = parameter.design.names, parameter.design.aliased
                notes = [f"aliased with {listing(aliased[column])}" if column in aliased else "" for column in columns]
                for column in np.flatnonzero(~parameter.to_coefficients.any(1)):  # same= has left it no freedom
                    notes[column] = "fixed"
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
        f0 = self.group_sums(unseen)
        found = []
        for name, factors, labels, groups in self.likelihood.data.populations:
            by_group = Quantity(
                name,
                pt.log(f0[groups]),
                dims=factors,
                labels=labels,
                floor=self.n[groups],
                centre=np.log(self.likelihood.n[groups].sum() + 1),
                variance=None if variance is None else variance[groups],
                lognormal=True,
            )
            found.append(by_group)
            if factors:
                in_all = Quantity(
                    name,
                    pt.log(f0[groups].sum(keepdims=True)),
                    floor=self.n[groups].sum(),
                    centre=by_group.centre,
                    variance=None if variance is None else variance[groups].sum(keepdims=True),
                    lognormal=True,
                )
                found.append(in_all)
        return found

    def derived(self, unseen: Tensor) -> list[Quantity]:
        """The family's derived quantities."""
        found = self.family.derived(self.predictors, *self.by_record(unseen))
        if isinstance(self.family, FollowsSurvivors):
            found += self.family.curves(self.predictors, self.given_so_far(self.family.log_so_far(self.predictors)))
        if type(self.family).coverage is not Family.coverage:
            counts = self.counts + TRACE
            log_seen = pt.log(self.group_sums(counts) / self.group_sums(counts * pt.exp(-self.log_seen)))
            found += self.family.coverage(self.predictors, log_seen)
        return found
