"""`compare`: one table of AICc and leave-one-out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from bayescr.checks import compare as arithmetic
from bayescr.checks.averaging import average
from bayescr.errors import ModelError, choose, listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import aicc, labelled
from bayescr.present import tables
from bayescr.results.fit import Fit


def _estimates_of(fits: Mapping[str, Fit]) -> dict[str, Estimates]:
    return {name: fit.estimates for name, fit in fits.items()}


class Comparison(tables.Shown, pd.DataFrame):
    """A table of fits, best first. `fits` holds them by name."""

    _metadata = ["fits", "c_hat", "notes"]

    def average(self, level: float = 0.95) -> pd.DataFrame:
        """Model-averaged estimates of the rows that every model has, from both twins."""
        return labelled(average(_estimates_of(self.fits), self, level, self.c_hat))

    def likelihood_ratio(self, simpler: str, fuller: str) -> pd.Series:
        """Test a model against a fuller one that contains it. That it does is for you to know.

        The p-value is too large where the simpler model is on a boundary of the other, as with heterogeneity.
        """
        for name in (simpler, fuller):
            choose("model", name, self.fits)
        statistic = 2 * (self.fits[fuller].loglik - self.fits[simpler].loglik) / self.c_hat
        df = self.fits[fuller].n_params - self.fits[simpler].n_params
        if df < 1 or statistic < -1e-4:
            raise ModelError(
                f"{simpler!r} is not nested in {fuller!r}, which would have more parameters and fit at least as well."
            )
        return pd.Series(
            {"statistic": max(statistic, 0), "df": df, "p_value": stats.chi2.sf(statistic, df)},
            name=f"{simpler} against {fuller}",
        )

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts("Model comparison", pd.DataFrame(self), self.notes)


def _leave_one_out(fits: Mapping[str, Estimates]) -> tuple[dict[str, Any], list[str]]:
    """The columns that come from the posteriors, and notes on them."""
    records, counts = arithmetic.paired_records([fit.setup.prepared for fit in fits.values()])
    results = [arithmetic.leave_one_out(fit) for fit in fits.values()]
    elpd = np.array([values[own] for (values, _), own in zip(results, records)])
    columns, notes = {"elpd_loo": elpd @ counts}, []
    differences, alike = arithmetic.blind_spots(fits)
    if differences:
        notes.append(
            "Leave-one-out takes the number of animals caught, and their covariates, as given. It cannot judge "
            f"{listing(differences)}, in which these models differ."
        )
    if alike:
        notes.append(f"{listing(alike)} differ in nothing else, so there is no loo_weight. Compare only one of them.")
    else:
        columns["se_difference"] = arithmetic.errors_of_differences(list(fits.values()), elpd, counts)
        columns["loo_weight"] = arithmetic.stacking(elpd, counts)
    unsure = [name for name, (_, k), own in zip(fits, results, records) if np.any(k[own] > 0.7)]
    if unsure:
        notes.append(
            f"Leave-one-out is unreliable for {listing(unsure)}: single animals sway the fit (Pareto k over 0.7)."
        )
    return columns, notes


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit], *, sample_size: float | str | None = None, c_hat: float = 1.0
) -> Comparison:
    """Rank fits to the same data by AICc and, if they all have posteriors, by leave-one-out.

    Parameters
    ----------
    sample_size
        For AICc: MARK's by default (see `Fit.sample_size`), "animals", or a number.
    c_hat
        Above 1, the table has QAICc, which counts ĉ as a parameter, and averages have inflated errors.

    Returns
    -------
    A DataFrame with the methods `average` and `likelihood_ratio`. `weight` is from AICc, and
    `loo_weight` from stacking. For SECR, leave-one-out predicts the number of animals caught as well as their
    histories. Elsewhere N is free, so it takes that number as given and does not rank priors on N.
    """
    fits = dict(fits) if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()) or not c_hat >= 1:
        raise ModelError("compare needs fits by name, as in {'time': model.fit()}, and a c_hat of at least 1.")
    arithmetic.refuse_unlike(_estimates_of(fits))
    table, first = pd.DataFrame(index=list(fits)), next(iter(fits.values()))
    notes: list[str] = []
    if all(fit.estimates.maximum for fit in fits.values()):
        if isinstance(sample_size, str):
            choose("sample_size", sample_size, ["animals"])
        size = (
            first.estimates.setup.data.n_animals
            if sample_size == "animals"
            else sample_size or min(fit.sample_size for fit in fits.values())
        )
        score = np.array([aicc(fit.loglik / c_hat, fit.n_params + (c_hat > 1), float(size)) for fit in fits.values()])
        if np.isinf(score).all():
            raise ModelError(f"The sample size, {size:g}, is too small for AICc with these models.")
        table = table.assign(
            n_params=[fit.n_params for fit in fits.values()],
            loglik=[fit.loglik for fit in fits.values()],
            **{"qaicc" if c_hat > 1 else "aicc": score},
            delta=score - score.min(),
            weight=softmax(-score / 2),
            sample_size=float(size),
        )
    if all(fit.estimates.posterior for fit in fits.values()):
        columns, notes = _leave_one_out(_estimates_of(fits))
        table = table.assign(**columns)
    if table.empty:
        raise ModelError("Some fits have only an MLE and others only a posterior. Fit them all with the same method.")
    if warned := [name for name, fit in fits.items() if fit.warnings]:
        notes.append(f"Read the warnings of {listing(warned, 20)}, in .fits.")
    result = Comparison(
        table.sort_values("delta") if "delta" in table else table.sort_values("elpd_loo", ascending=False)
    )
    result.fits, result.c_hat, result.notes = fits, c_hat, notes
    return result
