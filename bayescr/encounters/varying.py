"""A covariate that is known for each animal on every occasion, or over every interval."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Varying:
    """`values` are by record and column, with NaN for a gap. Those of text are positions in `levels`."""

    values: NDArray
    levels: tuple[str, ...] | None = None

    def take(self, rows: NDArray) -> "Varying":
        """The chosen records."""
        return replace(self, values=self.values[rows])

    def filled(self) -> "Varying":
        """With each gap given the value that all others have then, or else the animal's own nearest one."""
        table = pd.DataFrame(self.values)
        if np.all(table.nunique() <= 1):
            table = table.fillna(table.max())
        return replace(self, values=table.ffill(axis=1).bfill(axis=1).to_numpy())

    def columns(self, name: str) -> dict[str, NDArray | pd.Categorical]:
        """As ordinary covariates: name1, name2 and so on."""
        found: dict[str, NDArray | pd.Categorical] = {}
        for number, values in enumerate(self.values.T, 1):
            if self.levels is None:
                found[f"{name}{number}"] = values
            else:
                codes = np.nan_to_num(values, nan=-1).astype(int)
                found[f"{name}{number}"] = pd.Categorical.from_codes(codes, pd.Index(self.levels))
        return found
