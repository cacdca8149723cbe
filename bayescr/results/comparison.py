"""`compare`: one table of AICc and leave-one-out."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.special import softmax

from bayescr.checks.averaging import average
from bayescr.checks.compare import blind_spots, refuse_unlike
from bayescr.checks.leave_one_out import (
    NO_ANIMALS_TO_LEAVE_OUT,
    errors_of_differences,
    leave_one_out,
    paired_records,
    stacking,
)
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, choose, listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import aicc, labelled
from bayescr.present import description, tables
from bayescr.present.frames import Pictured
from bayescr.present.ranking import plot_ranking
from bayescr.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HIGHEST_PARETO_K = 0.7
ROUNDING = 1e-4  # by which a fuller model may seem to fit worse than one nested in it


def _estimates_of(fits: Mapping[str, Fit]) -> dict[str, Estimates]:
    return {name: fit.estimates for name, fit in fits.items()}


class Comparison(tables.Shown, Pictured):
    """A table of fits, best first. `fits` holds them by name, and `failures` the reason for any that `fit_all` lost."""

    _metadata = ["fits", "c_hat", "notes", "failures"]
    fits: dict[str, Fit]
    c_hat: float
    notes: list[str]
    failures: dict[str, str]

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
        if df < 1 or statistic < -ROUNDING:
            raise ModelError(
                f"{simpler!r} is not nested in {fuller!r}, which would have more parameters and fit at least as well."
            )
        return pd.Series(
            {"statistic": max(statistic, 0), "df": df, "p_value": stats.chi2.sf(statistic, df)},
            name=f"{simpler} against {fuller}",
        )

    def picture(self, ax: "Axes | None") -> "Figure":
        return plot_ranking(self, ax)

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts("Model comparison", pd.DataFrame(self), self.notes)

    def data_notes(self) -> Sequence[str]:
        """What the reader merged, dropped or assumed, once for all the fits."""
        return list(dict.fromkeys(note for fit in self.fits.values() for note in fit.data_notes()))


def _by_name(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    if isinstance(fits, Mapping):
        return dict(fits)
    return {f"model {number}": fit for number, fit in enumerate(fits, 1)}


def _sample_size(fits: Sequence[Fit], asked: float | str | None) -> float:
    """The sample size for AICc."""
    if isinstance(asked, str):
        choose("sample_size", asked, ["animals"])
        return float(description.data_of(fits[0].estimates.setup).n_animals)
    return float(asked or min(fit.sample_size for fit in fits))


def _information_criteria(fits: Sequence[Fit], sample_size: float, c_hat: float) -> dict[str, object]:
    """The columns that come from the MLEs."""
    if c_hat > 1:
        criterion = "qaicc"
        score = np.array([aicc(fit.loglik / c_hat, fit.n_params + 1, sample_size) for fit in fits])
    else:
        criterion = "aicc"
        score = np.array([aicc(fit.loglik, fit.n_params, sample_size) for fit in fits])
    if np.isinf(score).all():
        raise ModelError(f"The sample size, {sample_size:g}, is too small for AICc with these models.")
    return {
        "n_params": [fit.n_params for fit in fits],
        "loglik": [fit.loglik for fit in fits],
        criterion: score,
        "delta": score - score.min(),
        "weight": softmax(-score / 2),
        "sample_size": sample_size,
    }


def _why_none_is_left_out(studies: Sequence[Animals]) -> str:
    """Why leave-one-out cannot compare fits to these data, or ""."""
    if any(data.kind == "schnabel" for data in studies):
        return NO_ANIMALS_TO_LEAVE_OUT
    if not np.allclose([data.counts.sum() for data in studies], studies[0].counts.sum()):
        return "There is no leave-one-out, since some of these models would leave out a pair and others one animal."
    return ""


def _leave_one_out(by_model: Mapping[str, Estimates]) -> tuple[dict[str, NDArray], list[str]]:
    """The columns that come from the posteriors, and notes on them."""
    records, counts = paired_records([estimates.setup.prepared for estimates in by_model.values()])
    pointwise = []
    unsure = []
    for (model, estimates), own_records in zip(by_model.items(), records):
        left_out = leave_one_out(estimates)
        pointwise.append(left_out.elpd[own_records])
        if np.any(left_out.pareto_k[own_records] > HIGHEST_PARETO_K):
            unsure.append(model)
    elpd = np.array(pointwise)

    columns = {"elpd_loo": elpd @ counts}
    notes = []
    differences, alike = blind_spots(by_model)
    if differences:
        notes.append(
            "Leave-one-out takes the number of animals caught, and their covariates, as given. It cannot judge "
            f"{listing(differences)}, in which these models differ."
        )
    if alike:
        notes.append(f"{listing(alike)} differ in nothing else, so there is no loo_weight. Compare only one of them.")
    else:
        columns["se_difference"] = errors_of_differences(list(by_model.values()), elpd, counts)
        columns["loo_weight"] = stacking(elpd, counts)
    if unsure:
        notes.append(
            f"Leave-one-out is unreliable for {listing(unsure)}: single animals sway the fit "
            f"(Pareto k over {HIGHEST_PARETO_K})."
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
    A DataFrame with the methods `plot`, `average` and `likelihood_ratio`. `weight` is from AICc, and
    `loo_weight` from stacking. For SECR, leave-one-out predicts the number of animals caught as well as their
    histories. Elsewhere N is free, so it takes that number as given and does not rank priors on N.
    """
    named = _by_name(fits)
    if not named or not all(isinstance(fit, Fit) for fit in named.values()) or not c_hat >= 1:
        raise ModelError("compare needs fits by name, as in {'time': model.fit()}, and a c_hat of at least 1.")
    by_model = _estimates_of(named)
    refuse_unlike(by_model)

    table = pd.DataFrame(index=list(named))
    notes: list[str] = []
    if all(estimates.maximum for estimates in by_model.values()):
        listed = list(named.values())
        table = table.assign(**_information_criteria(listed, _sample_size(listed, sample_size), c_hat))
    if all(estimates.posterior for estimates in by_model.values()):
        reason = _why_none_is_left_out([estimates.setup.prepared for estimates in by_model.values()])
        if reason:
            if table.empty:
                raise ModelError(f"{reason} Fit with method='both' or 'mle', to compare by AICc.")
            notes.append(reason)
        else:
            columns, notes = _leave_one_out(by_model)
            table = table.assign(**columns)
    if table.empty:
        raise ModelError("Some fits have only an MLE and others only a posterior. Fit them all with the same method.")
    warned = [name for name, fit in named.items() if fit.warnings]
    if warned:
        notes.append(f"Read the warnings of {listing(warned, 20)}, in .fits.")

    best_first = table.sort_values("delta") if "delta" in table else table.sort_values("elpd_loo", ascending=False)
    result = Comparison(best_first)
    result.fits = named
    result.c_hat = c_hat
    result.notes = notes
    result.failures = {}
    return result
