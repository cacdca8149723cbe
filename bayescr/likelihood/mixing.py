"""Sum out what is not known about an animal: its class, its random effect or its covariates.

Each history is repeated once for every value that the unknown could take, and the family sees only those
records. The history's probability is the weighted sum over its records, so any family can be mixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.formula import crossed
from bayescr.design.links import LOG
from bayescr.design.priors import Prior
from bayescr.design.space import Space, Words, factor, place, spread
from bayescr.design.tensors import Tensor, log_sum_exp, pick
from bayescr.likelihood.contract import Predictors
from bayescr.likelihood.maths import log_complement, log_shares, log_sigmoid, refined


def class_word(classes: int) -> Any:
    """The word `mixture`."""
    return factor([f"class {k + 1}" for k in range(classes)], numbers=np.arange(1.0, classes + 1))


def share_space(words: Words, shape: tuple[int, ...], name: str, word: Any, role: str = "estimate") -> Space:
    """Shares among the levels of a word, on an axis added to `shape`. The last level takes the rest."""
    K, ndim = len(word.levels), len(shape) + 1
    words = spread(words, 0, ndim) | spread({name: word}, ndim - 1, ndim)
    return Space((*shape, K), words, reference=place(np.arange(K) == K - 1, ndim - 1, ndim), shown=(name,), role=role)


def _members(owner: NDArray) -> NDArray:
    """For each owner, the records that belong to it, padded with -1."""
    records = np.flatnonzero(owner >= 0)
    records = records[np.argsort(owner[records], kind="stable")]
    sizes = np.bincount(owner[records])
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = records
    return members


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
    formulas, spaces, weights
        The parameters of the weights, and the factors of each record's log-weight.
    integrates, fineness
        Whether a sum stands for an integral, and how many times its grid has been refined.
    distributions
        In words, the distribution of each continuous covariate.
    """

    def __init__(self, data: Any, fineness: int = 0) -> None:
        self.data, self.fineness, self.integrates = data, fineness, False
        self.distributions: dict[str, str] = {}
        self.history = self.support = self.stratum = np.arange(len(data.counts))
        self.formulas: dict[str, Any] = {}
        self.spaces: list[Callable[[Words, int], dict[str, Space]]] = []
        self.weights: list[Callable[[Predictors], Tensor]] = []

    def _repeat(self, name: str, values: Any) -> None:
        rows = np.repeat(np.arange(len(self.history)), len(values))
        data = self.data.take(rows)
        column = values[np.tile(np.arange(len(values)), len(self.history))]
        self.data = replace(data, covariates=data.covariates.assign(**{name: column}))
        self.history, self.support = self.history[rows], self.support[rows]

    def _of_class(self, log_weights: Tensor) -> Tensor:
        return pick(log_weights, np.arange(len(self.history)), self.data.covariates["mixture"].cat.codes.to_numpy(int))

    def add_classes(self, classes: int, pi: Any) -> None:
        """A finite mixture (Pledger 2000), with shares `pi`."""
        word = class_word(classes)
        self._repeat("mixture", pd.Categorical(word.levels, word.levels))
        self.formulas["pi"] = crossed(pi, "mixture")
        self.spaces.append(lambda words, size: {"pi": share_space(words, (size,), "mixture", word)})
        self.weights.append(lambda x: self._of_class(log_shares(x["pi"].eta)))

    def add_sticks(self, classes: int) -> None:
        """A truncated Dirichlet process: v = 1 - u^(1/α) of what remains goes to each class, with u uniform."""
        word = class_word(classes)
        self._repeat("mixture", pd.Categorical(word.levels, word.levels))
        self.formulas |= {"stick": "~ mixture", "concentration": "~ 1"}
        self.spaces.append(
            lambda words, size: {
                "stick": Space((classes - 1,), {"mixture": class_word(classes - 1)}, role="none"),
                "concentration": Space((1,), link=LOG, prior=Prior("Gamma", (2, 2))),
            }
        )

        def weight(x: Predictors) -> Tensor:
            log_rest = log_sigmoid(x["stick"].eta) * pt.exp(-x["concentration"].eta[0])
            before = (np.tri(classes, classes - 1, -1) * log_rest).sum(-1)
            shares = before + pt.concatenate([log_complement(log_rest), np.zeros(1)])
            return shares[self.data.covariates["mixture"].cat.codes.to_numpy(int)]

        self.weights.append(weight)

    def add_normals(self, parameters: Sequence[str]) -> None:
        """An independent standard normal for each parameter, by the trapezoid rule.

        On an even grid that rule converges faster than Gauss-Hermite's when the sd is large.
        """
        reach, points = (6, 49) if len(parameters) == 1 else (5, 21)
        z = np.linspace(-reach, reach, refined(points, self.fineness, len(parameters)))
        for name in parameters:
            self._repeat(f"individual {name}", z)
        if parameters:
            self.integrates = True
            squares = sum(self.data.covariates[f"individual {name}"].to_numpy() ** 2 for name in parameters)
            self.weights.append(lambda x: -squares / 2 - len(parameters) * np.log(np.exp(-(z**2) / 2).sum()))

    def log_weight(self, x: Predictors) -> Tensor:
        """Each record's log-weight."""
        return pt.as_tensor(sum((weight(x) for weight in self.weights), np.zeros(len(self.history))))

    def _mix(self, terms: Tensor, owner: NDArray) -> Tensor:
        members = _members(owner)
        if np.all(members >= 0):
            return log_sum_exp(terms[pt.as_tensor(members)])
        chosen = terms[np.where(members >= 0, members, members[:, :1])]
        top = chosen.max(-1, keepdims=True)
        return top[:, 0] + pt.log((pt.exp(chosen - top) * (members >= 0)).sum(-1))

    def over_histories(self, terms: Tensor, log_weight: Tensor) -> Tensor:
        """Each history's log-probability."""
        return self._mix(terms + log_weight, self.history) if self.weights else terms

    def over_strata(self, terms: Tensor, log_weight: Tensor) -> Tensor:
        """The log-probability for each history's stratum."""
        return pick(self._mix(terms + log_weight, self.support), self.stratum) if self.weights else terms

    @property
    def history_members(self) -> NDArray:
        """The records of each history, padded with -1."""
        return _members(self.history)
