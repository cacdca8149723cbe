"""The type of a value in a PyTensor graph, and three operations on it that every layer uses."""

from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import zero_grad

Tensor: TypeAlias = pt.TensorVariable

# Stands for infinity on a link scale: exp(-BIG) is negligible yet keeps every logarithm finite.
BIG = 600.0


def pick(x: Tensor, *indices: ArrayLike) -> Tensor:
    """x[indices], for long arrays of positions. PyTensor would inspect a NumPy array one element at a time."""
    return x[tuple(pt.as_tensor(index) for index in indices)]


def log_sum_exp(x: Tensor, keepdims: bool = False) -> Tensor:
    """log Σ exp(x) over the last axis, without overflow."""
    top = zero_grad(x.max(-1, keepdims=True))  # the result does not depend on it
    total = top + pt.log(pt.exp(x - top).sum(-1, keepdims=True))
    return total if keepdims else total.squeeze(-1)


def share_logits(eta: Tensor, size: int) -> Tensor:
    """The logit of each share, given their unnormalised logarithms along the last axis."""
    if size == 1:
        return pt.full_like(eta, BIG)
    others = np.array([np.delete(np.arange(size), k) for k in range(size)])
    return eta - log_sum_exp(eta[..., others])
