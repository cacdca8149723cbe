"""What a search for the maximum found."""

from dataclasses import dataclass, field

import pandas as pd
from numpy.typing import NDArray


@dataclass
class Maximum:
    """The estimates x, their covariance, and the directions (columns of `null`) in which the likelihood is flat.

    `table` is indexed by the keys of the rows. `rivals` are other values of x that fit exactly as well, though no flat
    direction at x leads to them.
    """

    x: NDArray
    loglik: float
    covariance: NDArray
    null: NDArray
    converged: bool
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    n_params: int = 0
    warnings: list[str] = field(default_factory=list)
    rivals: list[NDArray] = field(default_factory=list)
