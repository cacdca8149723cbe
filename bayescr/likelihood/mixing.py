"""Sum out what is not known about an animal: its class, its random effect or its covariates.

Each history is repeated once for every value z that the unknown could take, and the family sees only those records.
With w(z) the weight of a record,

    P(y) = Σ_z w(z) P(y | z),    q = Σ_z w(z) q(z),

so any family can be mixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.formula import crossed
from bayescr.design.links import LOG
from bayescr.design.priors import Prior
from bayescr.design.space import Space, Variable, Words, factor, place, spread
from bayescr.design.tensors import Tensor, log_sum_exp, pick
from bayescr.encounters.animals import Animals
from bayescr.likelihood.contract import Predictors
from bayescr.likelihood.maths import log_complement, log_shares, log_sigmoid, refined

# Products with exactly 0 or 1 are simplified away, and such a point of a grid would then be worked out on its own.
OFF_CENTRE = 1e-15


def _class_labels(classes: int) -> list[str]:
    return [f"class {k + 1}" for k in range(classes)]


def class_word(classes: int) -> Variable:
    """The word `mixture`."""
    return factor(_class_labels(classes), numbers=np.arange(1.0, classes + 1))


def share_space(words: Words, shape: tuple[int, ...], name: str, word: Variable, role: str = "estimate") -> Space:
    """Shares among the levels of the factor `word`, on an axis added to `shape`. The last level takes the rest."""
    if word.levels is None:
        raise ValueError(f"Shares need a factor, and {name!r} has no levels.")
    n_levels = len(word.levels)
    axis = len(shape)
    ndim = axis + 1
    is_last = np.arange(n_levels) == n_levels - 1
    return Space(
        (*shape, n_levels),
        spread(words, 0, ndim) | spread({name: word}, axis, ndim),
        reference=place(is_last, axis, ndim),
        shown=(name,),
        role=role,
    )


def _members(owner: NDArray) -> NDArray:
    """For each owner, the records that belong to it, padded with -1."""
    records = np.flatnonzero(owner >= 0)
    records = records[np.argsort(owner[records], kind="stable")]
    sizes = np.bincount(owner[records])
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = records
    return members


def _log_sum_by_owner(terms: Tensor, owner: NDArray) -> Tensor:
    """log Σ exp(terms), over the records of each owner."""
    members = _members(owner)
    is_member = members >= 0
    if is_member.all():
        return log_sum_exp(terms[pt.as_tensor(members)])
    padded = terms[np.where(is_member, members, members[:, :1])]
    top = padded.max(-1, keepdims=True)
    return top[:, 0] + pt.log((pt.exp(padded - top) * is_member).sum(-1))


class Mixing:
    """The records that stand for each history, and for each stratum of the population.

    Attributes
    ----------
    data
        The expanded records.
    history, support
        For each record, the history and the stratum that it helps to make up, or -1.
    stratum
        For each history, the stratum whose chance of being seen applies to it.
    formulas, spaces
        The parameters of the weights. Each of `spaces` takes the words of the records and their number.
    weights
        The terms that add up to each record's log-weight.
    integrates, fineness
        Whether a sum stands for an integral, and how many times its grid has been refined.
    distributions
        In words, the distribution of each continuous covariate.
    """

    def __init__(self, data: Animals, fineness: int = 0) -> None:
        self.data = data
        self.history: NDArray = np.arange(len(data.counts))
        self.support: NDArray = self.history
        self.stratum: NDArray = self.history
        self.formulas: dict[str, str | float] = {}
        self.spaces: list[Callable[[Words, int], dict[str, Space]]] = []
        self.weights: list[Callable[[Predictors], Tensor]] = []
        self.integrates = False
        self.fineness = fineness
        self.distributions: dict[str, str] = {}

    def _repeat(self, name: str, values: NDArray | pd.Categorical) -> None:
        """Repeat every record once for each value of a new column."""
        n_records = len(self.history)
        rows = np.repeat(np.arange(n_records), len(values))
        column = values[np.tile(np.arange(len(values)), n_records)]
        data = self.data.take(rows)
        covariates = data.covariates.copy()
        covariates[name] = column
        self.data = replace(data, covariates=covariates)
        self.history = self.history[rows]
        self.support = self.support[rows]

    def _repeat_by_class(self, classes: int) -> None:
        labels = _class_labels(classes)
        self._repeat("mixture", pd.Categorical(labels, labels))

    def _class_of_record(self) -> NDArray:
        return self.data.covariates["mixture"].cat.codes.to_numpy(int)

    def add_classes(self, classes: int, pi: str | float) -> None:
        """A finite mixture (Pledger 2000), in which w(k) = π_k. `pi` is the formula of the shares."""

        def spaces(words: Words, n_records: int) -> dict[str, Space]:
            return {"pi": share_space(words, (n_records,), "mixture", class_word(classes))}

        def log_weight(predictors: Predictors) -> Tensor:
            log_pi = log_shares(predictors["pi"].eta)
            return pick(log_pi, np.arange(len(self.history)), self._class_of_record())

        self._repeat_by_class(classes)
        self.formulas["pi"] = crossed(pi, "mixture")
        self.spaces.append(spaces)
        self.weights.append(log_weight)

    def add_sticks(self, classes: int) -> None:
        """A truncated Dirichlet process, in which w(k) = v_k Π_{j<k} (1 - v_j).

        v_k = 1 - u_k^(1/α), with u_k uniform and α the concentration. The last class takes all that remains.
        """

        def spaces(words: Words, n_records: int) -> dict[str, Space]:
            return {
                "stick": Space((classes - 1,), {"mixture": class_word(classes - 1)}, role="none"),
                "concentration": Space((1,), link=LOG, prior=Prior("Gamma", (2, 2))),
            }

        def log_weight(predictors: Predictors) -> Tensor:
            log_u = log_sigmoid(predictors["stick"].eta)
            log_alpha = predictors["concentration"].eta[0]
            log_rest = log_u * pt.exp(-log_alpha)  # log(1 - v)
            log_v = pt.concatenate([log_complement(log_rest), np.zeros(1)])
            earlier = np.tri(classes, classes - 1, -1)
            log_w = (earlier * log_rest).sum(-1) + log_v
            return log_w[self._class_of_record()]

        self._repeat_by_class(classes)
        self.formulas["stick"] = "~ mixture"
        self.formulas["concentration"] = "~ 1"
        self.spaces.append(spaces)
        self.weights.append(log_weight)

    def add_normals(self, parameters: Sequence[str]) -> None:
        """An independent standard normal for each parameter, by the trapezoid rule: w(z) ∝ exp(-z² / 2).

        On an even grid that rule converges faster than Gauss-Hermite's when the sd is large.
        """
        if not parameters:
            return
        reach = 6 if len(parameters) == 1 else 5
        points = 49 if len(parameters) == 1 else 21
        z = np.linspace(-reach, reach, refined(points, self.fineness, len(parameters))) + OFF_CENTRE
        columns = [f"individual {name}" for name in parameters]
        for column in columns:
            self._repeat(column, z)
        squares = (self.data.covariates[columns].to_numpy() ** 2).sum(1)
        log_total = len(parameters) * np.log(np.exp(-(z**2) / 2).sum())
        log_w = -squares / 2 - log_total
        self.weights.append(lambda predictors: pt.as_tensor(log_w))
        self.integrates = True

    def log_weight(self, predictors: Predictors) -> Tensor:
        """Each record's log-weight."""
        total = pt.as_tensor(np.zeros(len(self.history)))
        for weight in self.weights:
            total = total + weight(predictors)
        return total

    def over_histories(self, terms: Tensor, log_weight: Tensor) -> Tensor:
        """Each history's log-probability, given each record's."""
        if not self.weights:
            return terms
        return _log_sum_by_owner(terms + log_weight, self.history)

    def over_strata(self, terms: Tensor, log_weight: Tensor) -> Tensor:
        """The log-probability for each history's stratum, given each record's."""
        if not self.weights:
            return terms
        by_stratum = _log_sum_by_owner(terms + log_weight, self.support)
        return pick(by_stratum, self.stratum)

    @property
    def history_members(self) -> NDArray:
        """The records of each history, padded with -1."""
        return _members(self.history)
