"""A fitted model: both twins, side by side."""

import contextlib
import copy
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayescr.checks.leave_one_out import for_arviz
from bayescr.checks.overall import examine
from bayescr.design.keys import printed_as
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, choose, listing, suggest
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.functions import OfRows, derive
from bayescr.fitting.future import Change
from bayescr.fitting.predict import NewValues, predict
from bayescr.fitting.states import state_table
from bayescr.fitting.summary import check_c_hat, check_level, labelled
from bayescr.interpreter.untraced import untraced
from bayescr.io.write import write_csv
from bayescr.likelihood.contract import TimeCovariates
from bayescr.likelihood.simulate import Seed, Simulator
from bayescr.posterior.sampling import export
from bayescr.present import description, plots, tables
from bayescr.present.report import write_report
from bayescr.present.states import plot_states
from bayescr.resampling.bootstrap import bootstrap, pearson_test
from bayescr.resampling.runner import Running
from bayescr.results.checks import Check, GoodnessOfFit
from bayescr.results.forecast import Forecast
from bayescr.twin import intervals

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayescr.posterior.compat import ArviZData, ELPDData

BOOTSTRAP_OPTIONS = ("replicates", "seed", "jobs", "checkpoint")
REPORTED = {
    "priors": "Each prior under its posterior, with the likelihood",
    "effects": "The effects of the covariates",
    "time": "The rates over time",
}
OwnModel = TypeVar("OwnModel", covariant=True)


class Fit(tables.Shown, Generic[OwnModel]):
    """The result of `model.fit()`.

    Attributes
    ----------
    model
        The model that was fitted, with its `data`.
    warnings
        Sentences on anything that should make you doubt a number. Read them before you publish.
    settings
        The arguments that repeat the fit: ``fit.model.fit(**fit.settings)``.
    """

    def __init__(self, model: OwnModel, estimates: Estimates, settings: Mapping[str, object]) -> None:
        self.model, self.estimates = model, estimates
        self.settings: dict[str, Any] = dict(settings)
        self.warnings = estimates.setup.notes
        for half in (estimates.maximum, estimates.posterior):
            if half is not None:
                self.warnings += half.warnings

    @property
    def seed(self) -> int:
        """The seed that gives these draws."""
        return self.estimates.seed

    @property
    def M(self) -> int | None:
        """The size of the augmented population."""
        return self.estimates.bayes.M

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return float(self.estimates.mle.loglik)

    @property
    def n_params(self) -> int:
        """The number of parameters that can be estimated. Those on a boundary count."""
        return self.estimates.mle.n_params

    @property
    def sample_size(self) -> float:
        """The sample size in AICc: MARK's for histories, and the animals seen for SECR."""
        return self.estimates.setup.likelihood.sample_size

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def aicc(self) -> float:
        """AIC with the correction for a small `sample_size`."""
        return self.estimates.aicc

    def summary(self, level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """One row for each estimate: the posterior, the twin, and a note on anything unusual.

        `c_hat` multiplies the twin's variances, for overdispersion, here and in every other method that takes it.
        The posterior is left as it is.
        """
        return labelled(self.estimates.summary(level, c_hat))

    def coefficients(self, level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """The coefficients of each formula, on the link scale and per unit of each covariate."""
        return labelled(self.estimates.coefficients(level, c_hat))

    def draws(self, name: str) -> np.ndarray:
        """The posterior draws of one row, with the chains joined."""
        posterior = self.estimates.bayes
        return posterior.draws(printed_as(name, posterior.layout.keys)).ravel()

    def predict(
        self,
        new_values: NewValues,
        parameter: str | Sequence[str] | None = None,
        level: float = 0.95,
        *,
        c_hat: float = 1.0,
    ) -> pd.DataFrame:
        """Parameters at chosen values of their covariates, such as ``{"weight": [10, 15, 20]}``.

        By default, every parameter whose formula uses one of them. A factor that is left out gets a row
        for each level, and a continuous covariate is held at its mean.
        """
        return predict(self.estimates, new_values, parameter, level, c_hat)

    def derive(self, level: float = 0.95, *, c_hat: float = 1.0, **functions: OfRows) -> pd.DataFrame:
        """Any functions of the rows, such as ``lifespan=lambda rows: -1 / np.log(rows["phi"])``, from both twins.

        `rows` gives a number for a row or a coefficient, and an array for a name that has several rows. The posterior
        is worked out draw by draw. The twin uses the delta method, so its interval is symmetric.
        """
        with untraced():
            return derive(self.estimates, functions, level, c_hat)

    def states(self, draws: int = 1000) -> pd.DataFrame:
        """Each animal's probability of each state, alive and dead included, on each occasion, given its whole history.

        There is a row for each record of the data and each occasion from its first capture; or from the first occasion,
        in a model with N. The probabilities are averaged over at most `draws` of the posterior. With no posterior they
        are those at the MLE, which leave out its uncertainty.
        """
        with untraced():
            return state_table(self.estimates, draws)

    def forecast(
        self,
        years: int = 10,
        *,
        change: Change = None,
        time_covariates: TimeCovariates = None,
        threshold: float | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Future numbers, in a model that estimates both the numbers and their growth."""
        raise ModelError(
            "A forecast needs both numbers and their growth, which this model does not estimate. "
            "Use POPAN, JollySeber, RobustDesign, IPM, or OpenSECR with growth= or recruitment=."
        )

    @cached_property
    def idata(self) -> "ArviZData":
        """The fit as ArviZ data: posterior, prior, observed data, predictions and each animal's log-likelihood.

        The last two are worked out when their values are first used.
        """
        from bayescr.checks.idata import build_idata  # noqa: PLC0415 (ArviZ is slow to import)

        estimates = self.estimates
        return build_idata(estimates.bayes, estimates.readout, estimates.setup.prepared, self.seed)

    def full_idata(self) -> "ArviZData":
        """`idata`, with every group worked out now."""
        for group in ("log_likelihood", "posterior_predictive"):
            if hasattr(self.idata, group):
                self.idata[group].load()
        return self.idata

    def loo(self) -> "ELPDData":
        """Leave-one-out as ArviZ gives it, ready for `arviz.compare`. Animals with one history share its work."""
        with untraced():
            return for_arviz(self.estimates)

    def plot(
        self, kind: str = "summary", *, ax: "Axes | None" = None, c_hat: float = 1.0, **options: object
    ) -> "Figure":
        """Draw the fit, and return the figure.

        Parameters
        ----------
        kind
            "summary"; "estimates"; "priors", each under its posterior with the likelihood; "effects" of covariates;
            rates over "time"; "N"; "population" (N_t); or "states". A spatial fit also has "traps", "detection" and
            "density", and KnownFate has "survival".
        ax
            Your own axes, for one panel.
        options
            `names` of rows, parameters or covariates, for the first five; `name` for "N"; `animals` for "states";
            `session` and `unit` for maps.
        """
        kinds = self.overdispersed(c_hat).plots()
        choose("kind", kind, kinds)
        return kinds[kind](ax, **options)

    def interval(
        self, name: str, method: str = "profile", level: float = 0.95, *, c_hat: float = 1.0, **options: Any
    ) -> pd.Series:
        """A confidence interval for any row: its `mle`, `ci_lower`, `ci_upper` and a `note`.

        `method` is "wald", "lognormal" (Fewster's N/C to N·C), "profile", "score", "bootstrap"
        (nonparametric) or "parametric bootstrap". The last two take the options of `bootstrap`.
        `c_hat` multiplies the variance, or divides the profile's and the score's test statistic.
        """
        key = printed_as(name, self.estimates.mle.table.index)
        choose("method", method, [*intervals.METHODS, "bootstrap", "parametric bootstrap"])
        check_level(level)
        check_c_hat(c_hat)
        unknown = [option for option in options if option not in BOOTSTRAP_OPTIONS]
        if unknown:
            raise ModelError(
                f"interval has no option {unknown[0]!r}. {suggest(unknown[0], ['c_hat', *BOOTSTRAP_OPTIONS])}"
            )
        if "bootstrap" in method:
            table = self.bootstrap(parametric=method != "bootstrap", level=level, names=[name], c_hat=c_hat, **options)
            return table.loc[name, ["mle", "ci_lower", "ci_upper", "note"]]
        if options:
            warnings.warn(
                f"The {method} interval does not use {listing(options)}: only a bootstrap does.", stacklevel=2
            )
        with untraced():
            return intervals.interval(self.estimates.twin, self.estimates.mle, key, method, level, c_hat)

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
        """Bootstrap standard errors and percentile intervals, with the number of replicates that failed.

        Replicates run on `jobs` cores through joblib. With a `checkpoint` folder, a run that was stopped resumes.
        `c_hat` multiplies the variances, and moves each limit √ĉ times as far from its estimate on the link scale.
        """
        check_level(level)
        check_c_hat(c_hat)
        running = Running(replicates, self.seed if seed is None else seed, jobs, checkpoint)
        table = bootstrap(self.estimates, parametric, level, names, running)
        return labelled(intervals.around_estimates(table, self.estimates.mle.table, c_hat))

    def goodness_of_fit(self, replicates: int = 199, *, seed: int | None = None, jobs: int = -1) -> GoodnessOfFit:
        """Observed against expected histories, Pearson's chi-squared, its parametric bootstrap p-value and ĉ."""
        running = Running(replicates, self.seed if seed is None else seed, jobs)
        return GoodnessOfFit(*pearson_test(self.estimates, running))

    def check(self, draws: int = 200) -> Check:
        """One verdict on convergence, fit, the pull of the priors and agreement between the twins."""
        return Check(*examine(self.estimates, draws, self.diagnose()))

    def simulate(self, seed: Seed = None) -> Animals:
        """New data from one posterior draw or, with no posterior, from the MLE."""
        rng, estimates = np.random.default_rng(seed), self.estimates
        if estimates.posterior is None:
            likelihood = estimates.twin.likelihood
            theta, N = estimates.twin.truth(estimates.mle)
        else:
            likelihood = estimates.readout.likelihood
            state = rng.choice(estimates.posterior.state)
            theta, N = state[: likelihood.size], state[likelihood.size :] + likelihood.n
        return Simulator(likelihood).draw(theta, N, rng).by_animal()

    def to_pymc(self) -> "pm.Model":
        """The very `pm.Model` that this fit sampled, with its final `M`."""
        return export(self.estimates.setup.posterior_likelihood, self.M)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the model and both twins to one netCDF file, which `bayescr.load` and ArviZ open."""
        from bayescr.saving.file import save  # noqa: PLC0415 (xarray is slow to import)

        save(self.estimates, self.settings, self.warnings, path)

    def to_csv(self, path: str | os.PathLike[str], level: float = 0.95, *, c_hat: float = 1.0) -> None:
        """Write the summary. Labels that a spreadsheet would run as formulas are kept as text."""
        write_csv(self.summary(level, c_hat=c_hat), path)

    def report(self, path: str | os.PathLike[str], *, c_hat: float = 1.0) -> None:
        """Write one self-contained web page: data, model, estimates, plots, checks and a methods paragraph."""
        fit = self.overdispersed(c_hat)
        write_report(fit.estimates, fit.warnings, fit.check(), fit.pictures(), path)

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts(description.fit_heading(self.estimates), self.summary(), self.warnings)

    def data_notes(self) -> Sequence[str]:
        """What the reader merged, dropped or assumed. It is printed below the warnings."""
        return self.estimates.setup.data.notes

    def overdispersed(self, c_hat: float) -> Self:
        """This fit, with `c_hat` in force in the tables that its plots and report draw from."""
        check_c_hat(c_hat)
        if c_hat == 1:
            return self
        fit = copy.copy(self)
        fit.estimates = self.estimates.overdispersed(c_hat)
        return fit

    # A family's own subclass may extend these three.

    def diagnose(self) -> list[str]:
        """Problems that only this family can find. They are among the warnings, and in `check`."""
        return []

    def plots(self) -> dict[str, Callable[..., "Figure"]]:
        """Each kind of plot, as a function of the axes (or None) and that plot's options."""
        kinds: dict[str, Callable[..., Figure]] = {"states": partial(plot_states, self.states)}
        return {kind: partial(draw, self.estimates) for kind, draw in plots.KINDS.items()} | kinds

    def pictures(self) -> dict[str, "Figure"]:
        """The figures in the report, by their descriptions."""
        found = {"The estimates of both twins": self.plot()}
        for kind, words in REPORTED.items():
            with contextlib.suppress(ModelError):  # a model need not have covariates, times or free parameters
                found[words] = self.plot(kind)
        return found
