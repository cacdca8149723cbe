"""A fitted model: both twins, side by side."""

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayescr.design.formula import words_in
from bayescr.design.quantity import Quantity
from bayescr.design.rows import Rows
from bayescr.errors import ModelError, choose, listing, suggest
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.simulate import Simulator
from bayescr.posterior.sampling import Posterior, Readout
from bayescr.present import tables
from bayescr.twin import intervals
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.verdict import annotate

if TYPE_CHECKING:
    from bayescr.results.checks import Check

BOOTSTRAP_OPTIONS = ("replicates", "seed", "jobs", "checkpoint")


def _report_unanswered(name: str, new: pd.DataFrame, rows: Rows) -> None:
    """Name the new values for which a parameter has no row."""
    unanswered = new.iloc[np.setdiff1d(np.arange(len(new)), rows.new_row)]
    if not len(unanswered):
        return
    values = ", ".join(f"{word} = {value}" for word, value in unanswered.iloc[0].items())
    text = f"{name} has no row for {values}: the study has no such animals or occasions."
    if len(unanswered) == len(new):
        raise ModelError(f"{text} Ask for a combination that it has, or work from coefficients().")
    warnings.warn(f"{text} {len(unanswered)} of the new values are left out.", stacklevel=3)


class Fit(tables.Shown):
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

    def __init__(
        self,
        model: Any,
        maximum: Maximum | None,
        posterior: Posterior | None,
        settings: Mapping[str, Any],
        twin: Twin | None = None,
    ) -> None:
        self.model, self.settings = model, dict(settings)
        self._maximum, self._posterior, self._built_twin = maximum, posterior, twin
        self._c_hat = 1.0  # above 1 only in the copy that a plot or a report draws from
        self._better_limits: dict[tuple[float, float], list[intervals.Limit]] = {}
        self.warnings: list[str] = [*model._notes, *model._likelihood.notes]
        self.warnings += [warning for part in (maximum, posterior) if part for warning in part.warnings]

    @cached_property
    def _twin(self) -> Twin:
        return self._built_twin or self.model._twin()

    @cached_property
    def _readout(self) -> Readout:
        return Readout(self.model._posterior_likelihood)

    @property
    def _mle(self) -> Maximum:
        if self._maximum is None:
            raise ModelError("This needs the maximum-likelihood twin. Fit with method='both' or 'mle'.")
        return self._maximum

    @property
    def _bayes(self) -> Posterior:
        if self._posterior is None:
            raise ModelError("This needs the posterior. Fit with method='both' or 'bayes'.")
        return self._posterior

    @property
    def seed(self) -> int:
        """The seed that gives these draws."""
        return self.settings["seed"]

    @property
    def M(self) -> int | None:
        """The size of the augmented population."""
        return self._bayes.M

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return float(self._mle.loglik)

    @property
    def n_params(self) -> int:
        """The number of parameters that can be estimated. Those on a boundary count."""
        return self._mle.n_params

    @property
    def sample_size(self) -> float:
        """The sample size in AICc: MARK's for histories, and the animals seen for SECR."""
        return self.model._likelihood.sample_size

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def aicc(self) -> float:
        """AIC with the correction for a small `sample_size`."""
        return tables.aicc(self.loglik, self.n_params, self.sample_size)

    def summary(self, level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """One row for each estimate: the posterior, the twin, and a note on anything unusual.

        `c_hat` multiplies the twin's variances, for overdispersion, here and in every other method that takes it.
        The posterior is left as it is.
        """
        tables.check_c_hat(c_hat)
        c_hat = c_hat * self._c_hat
        table = tables.side_by_side(self._maximum, self._posterior, "estimate", level, c_hat)
        if self._maximum is None:
            return table
        if (level, c_hat) not in self._better_limits:
            with untraced():
                self._better_limits[level, c_hat] = intervals.better_limits(lambda: self._twin, self._mle, level, c_hat)
        return intervals.widened(table, self._better_limits[level, c_hat])

    def _overdispersed(self, c_hat: float) -> Self:
        """This fit, with `c_hat` in force in all its tables."""
        tables.check_c_hat(c_hat)
        if c_hat == 1:
            return self
        fit = copy.copy(self)
        fit._c_hat = c_hat
        return fit

    def coefficients(self, level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """The coefficients of each formula, on the link scale and per unit of each covariate."""
        return tables.side_by_side(self._maximum, self._posterior, "coefficient", level, c_hat)

    def draws(self, name: str) -> np.ndarray:
        """The posterior draws of one row, with the chains joined."""
        choose("name", name, self._bayes.layout.column("rows"))
        return self._bayes.draws(name).ravel()

    def _report(self, quantities: Any, level: float, c_hat: float = 1.0) -> pd.DataFrame:
        """A summary of further quantities, which `quantities(graph, unseen)` builds from either twin's graph."""
        tables.check_level(level)
        tables.check_c_hat(c_hat)
        maximum = posterior = None
        if self._maximum:
            table = self._twin.assess(quantities(self._twin.graph, self._twin.unseen), self._maximum)[0]
            maximum = replace(self._maximum, table=annotate(table, []))
        if self._posterior:
            built: list[Quantity] = quantities(self._readout.graph, self._readout.unseen)
            posterior = self._posterior.of(built, self._readout.values(built, self._posterior.state))
        return tables.side_by_side(maximum, posterior, "estimate", level, c_hat * self._c_hat)

    def predict(
        self, new_values: Any, parameter: str | Sequence[str] | None = None, level: float = 0.95, *, c_hat: float = 1.0
    ) -> pd.DataFrame:
        """Parameters at chosen values of their covariates, such as ``{"weight": [10, 15, 20]}``.

        By default, every parameter whose formula uses one of them. A factor that is left out gets a row
        for each level, and a continuous covariate is held at its mean.
        """
        try:
            new = (
                new_values
                if isinstance(new_values, pd.DataFrame)
                else pd.DataFrame(dict(zip(new_values, np.broadcast_arrays(*map(np.atleast_1d, new_values.values())))))
            )
        except (ValueError, AttributeError, TypeError):
            raise ModelError("new_values must be a DataFrame, or a dictionary of equally long lists.") from None
        parameters = {k: p for k, p in self.model._likelihood.parameters.items() if p.space.role == "estimate"}
        uses = {
            k: {w for word in words_in(p.spec) for w in (word, *p.words[word].along)} for k, p in parameters.items()
        }
        for column in new:
            choose(
                "new_values",
                column,
                sorted({*(w for words in uses.values() for w in words), *self.model.data.covariates}),
            )
        names = [parameter] if isinstance(parameter, str) else parameter or [k for k in uses if uses[k] & set(new)]
        if not names or not len(new):
            raise ModelError(f"No formula uses {listing(new) or 'these values'}, so there is nothing to predict.")
        parts = []
        for name in names:
            choose("parameter", name, parameters)
            rows = Rows(parameters[name], new)
            rows.refuse_new_levels()
            _report_unanswered(name, new, rows)
            order = np.argsort(
                [list(dict.fromkeys(r[0] for r in rows.named)).index(r[0]) for r in rows.named], kind="stable"
            )

            def numbered(graph: Any, _: Any, name: str = name) -> list[Quantity]:
                return [replace(q, labels=[(str(i),) for i in range(len(q.labels))]) for q in graph.rows(name, new)]

            table, index = self._report(numbered, level, c_hat), pd.Index(np.array(rows.names)[order])
            parts.append(pd.concat([new.iloc[rows.new_row[order]].set_axis(index), table.set_axis(index)], axis=1))
        return pd.concat(parts)

    @cached_property
    def idata(self) -> Any:
        """The posterior as ArviZ data, with log-likelihoods, log-priors and predictive draws unless they are large."""
        from bayescr.checks.idata import build_idata

        return build_idata(self._bayes, self._readout, self.model._prepared, self.seed)

    def full_idata(self) -> Any:
        """`idata` with every group, however large."""
        from bayescr.checks.idata import build_idata

        return build_idata(self._bayes, self._readout, self.model._prepared, self.seed, everything=True)

    def plot(self, kind: str = "summary", *, ax: Any = None, c_hat: float = 1.0, **options: Any) -> Any:
        """Draw the fit, and return the figure.

        `kind` is "summary", "estimates", "N" or "population" (N_t over time); for SECR also "traps",
        "detection" and "density". A single panel can be drawn on your own `ax`.
        """
        from bayescr.present.plots import plot

        return plot(self._overdispersed(c_hat), kind, ax, **options)

    def interval(
        self, name: str, method: str = "profile", level: float = 0.95, *, c_hat: float = 1.0, **options: Any
    ) -> pd.Series:
        """A confidence interval for any row: its `mle`, `ci_lower`, `ci_upper` and a `note`.

        `method` is "wald", "lognormal" (Fewster's N/C to N·C), "profile", "score", "bootstrap"
        (nonparametric) or "parametric bootstrap". The last two take the options of `bootstrap`.
        `c_hat` multiplies the variance, or divides the profile's and the score's test statistic.
        """
        choose("name", name, self._mle.table.index)
        choose("method", method, [*intervals.METHODS, "bootstrap", "parametric bootstrap"])
        tables.check_level(level)
        tables.check_c_hat(c_hat)
        if unknown := [option for option in options if option not in BOOTSTRAP_OPTIONS]:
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
            return intervals.interval(self._twin, self._mle, name, method, level, c_hat)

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
        from bayescr.studies.bootstrap import bootstrap

        tables.check_level(level)
        tables.check_c_hat(c_hat)
        table = bootstrap(
            self, replicates, parametric, level, names, self.seed if seed is None else seed, jobs, checkpoint
        )
        return intervals.around_estimates(table, self._mle.table, c_hat)

    def goodness_of_fit(self, replicates: int = 199, *, seed: int | None = None, jobs: int = -1) -> Any:
        """Observed against expected histories, Pearson's chi-squared, its parametric bootstrap p-value and ĉ."""
        from bayescr.results.checks import GoodnessOfFit
        from bayescr.studies.bootstrap import pearson_test

        return GoodnessOfFit(*pearson_test(self, replicates, self.seed if seed is None else seed, jobs))

    def check(self, draws: int = 200) -> "Check":
        """One verdict on convergence, fit, the pull of the priors and agreement between the twins."""
        from bayescr.checks.overall import examine
        from bayescr.results.checks import Check

        return Check(*examine(self, draws))

    def simulate(self, seed: Any = None) -> Any:
        """New data from one posterior draw or, with no posterior, from the MLE."""
        rng = np.random.default_rng(seed)
        if self._posterior is None:
            return Simulator(self._twin.likelihood).draw(*self._twin.truth(self._mle), rng)
        state, likelihood = rng.choice(self._posterior.state), self._readout.likelihood
        return Simulator(likelihood).draw(state[: likelihood.size], state[likelihood.size :] + likelihood.n, rng)

    def to_pymc(self) -> Any:
        """The very `pm.Model` that this fit sampled, with its final `M`."""
        return self.model.to_pymc(M=self.M)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the model and both twins to one netCDF file, which `bayescr.load` and ArviZ open."""
        from bayescr.storage import save

        save(self, path)

    def to_csv(self, path: str | os.PathLike[str], level: float = 0.95, *, c_hat: float = 1.0) -> None:
        """Write the summary. Labels that a spreadsheet would run as formulas are kept as text."""
        from bayescr.io.write import write_csv

        write_csv(self.summary(level, c_hat=c_hat), path)

    def report(self, path: str | os.PathLike[str], *, c_hat: float = 1.0) -> None:
        """Write one self-contained web page: data, model, estimates, plots, checks and a methods paragraph."""
        from bayescr.present.report import write_report

        write_report(self._overdispersed(c_hat), path)

    def _parts(self) -> tables.Parts:
        return tables.fit_heading(self), self.summary(), self.warnings
