"""Links between a parameter and its linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescr.design.tensors import Tensor


@dataclass(frozen=True)
class Link:
    """A link for numbers (`apply`, `invert`) and for graphs, with the range of the parameter."""

    name: str
    lower: float
    upper: float
    apply: Callable[[Any], Any]
    invert: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the parameter against the predictor
    apply_graph: Callable[[Tensor], Tensor]
    invert_graph: Callable[[Tensor], Tensor]


def _same(x: Any) -> Any:
    return x


LOGIT = Link(
    "logit",
    0,
    1,
    special.logit,
    special.expit,
    lambda x: special.expit(x) * special.expit(-x),
    lambda p: pt.log(p) - pt.log1p(-p),
    pt.sigmoid,
)
LOG = Link("log", 0, np.inf, np.log, np.exp, np.exp, pt.log, pt.exp)
IDENTITY = Link("identity", -np.inf, np.inf, _same, _same, np.ones_like, _same, _same)
LINKS = {link.name: link for link in (LOGIT, LOG, IDENTITY)}
