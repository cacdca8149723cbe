"""The fit of an integrated model."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr.extend import (
    Change,
    Fit,
    Forecast,
    Future,
    ModelError,
    TimeCovariates,
    check_level,
    plausible_states,
    scenarios_of,
    untraced,
)
from bayescr.families.integrated import checks
from bayescr.families.integrated.future import project


class IPMFit(Fit):
    """A fit that can look ahead."""

    def diagnose(self) -> list[str]:
        estimates = self.estimates
        with untraced():
            return (
                checks.too_small(estimates) + checks.disagreement(estimates) + checks.immigration_from_prior(estimates)
            )

    def forecast(
        self,
        years: int = 10,
        *,
        change: Change = None,
        time_covariates: TimeCovariates = None,
        threshold: float | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Future numbers, with the uncertainty of the parameters, of the years, and of single females' fates.

        `change` multiplies rates, as in ``{"phi": 0.9}`` or ``{"phi[true_age=0]": 1.2}``. Several scenarios go by name:
        ``{"boxes": {"fecundity": 1.2}, "hunting": {"phi": 0.9}}``. `time_covariates` has a value for each year, from
        that of the last count on. With a `threshold`, the table has the risk of having fallen below it.
        """
        rng = np.random.default_rng(self.seed if seed is None else seed)
        times = checks.family_of(self.estimates).structure.years
        with untraced():
            future = Future(self.estimates, times[-1], years, time_covariates, rng)
            past, scenarios = project(self.estimates, future, scenarios_of(change), rng)
        return Forecast(times, past, scenarios, "females", threshold, future.notes(self.diagnose()))

    def contributions(self, level: float = 0.95) -> pd.DataFrame:
        """Each rate's share of the variation in growth from year to year. A rate that is constant has none."""
        check_level(level)
        rng = np.random.default_rng(self.seed)
        with untraced():
            return checks.contributions(self.estimates, plausible_states(self.estimates, rng), level, rng)

    def bootstrap(
        self,
        replicates: int = 999,
        *,
        parametric: bool = False,
        level: float = 0.95,
        names: Sequence[str] | None = None,
        seed: int | None = None,
        jobs: int = -1,
        checkpoint: str | os.PathLike[str] | None = None,
        c_hat: float = 1.0,
    ) -> pd.DataFrame:
        if not parametric:
            raise ModelError("Each year's count depends on the last, so they cannot be resampled. Use parametric=True.")
        return super().bootstrap(
            replicates,
            parametric=True,
            level=level,
            names=names,
            seed=seed,
            jobs=jobs,
            checkpoint=checkpoint,
            c_hat=c_hat,
        )
