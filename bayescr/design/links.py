"""Links between a parameter and its linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar, overload

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayescr.design.tensors import Tensor

Value = TypeVar("Value", float, NDArray, Tensor)


class Elementwise(Protocol):
    """A function that gives a number for a number, and an array for an array."""

    @overload
    def __call__(self, x: float, /) -> float: ...

    @overload
    def __call__(self, x: NDArray, /) -> NDArray: ...


@dataclass(frozen=True)
class Link:
    """A link for numbers (`apply`, `invert`) and for graphs, with the range of the parameter."""

    name: str
    lower: float
    upper: float
    apply: Elementwise
    invert: Elementwise
    slope: Callable[[NDArray | float], NDArray]  # of the parameter against the predictor
    apply_graph: Callable[[Tensor], Tensor]
    invert_graph: Callable[[Tensor], Tensor]

    def __repr__(self) -> str:
        return self.name.upper()


def _same(x: Value) -> Value:
    return x


def _logistic_slope(eta: NDArray | float) -> NDArray:
    return special.expit(eta) * special.expit(-eta)


def _logit_graph(p: Tensor) -> Tensor:
    return pt.log(p) - pt.log1p(-p)


def _correlation_graph(rho: Tensor) -> Tensor:
    return (pt.log1p(rho) - pt.log1p(-rho)) / 2


def _tanh_graph(eta: Tensor) -> Tensor:
    return 2 * pt.sigmoid(2 * eta) - 1


def _tanh_slope(eta: NDArray | float) -> NDArray:
    return 4 * _logistic_slope(2 * eta)


LOGIT = Link("logit", 0, 1, special.logit, special.expit, _logistic_slope, _logit_graph, pt.sigmoid)
LOG = Link("log", 0, np.inf, np.log, np.exp, np.exp, pt.log, pt.exp)
IDENTITY = Link("identity", -np.inf, np.inf, _same, _same, np.ones_like, _same, _same)
FISHER_Z = Link("atanh", -1, 1, np.arctanh, np.tanh, _tanh_slope, _correlation_graph, _tanh_graph)
LINKS = {link.name: link for link in (LOGIT, LOG, IDENTITY, FISHER_Z)}
