"""A fitted model's rates in future years, and the changes that a scenario makes to them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.columns import Cells, finite_values
from bayescr.design.parameter import Parameter
from bayescr.design.space import Variable
from bayescr.errors import ModelError, choose, listing
from bayescr.fitting.estimates import Estimates
from bayescr.interpreter import record
from bayescr.likelihood.contract import TimeCovariates
from bayescr.limits import check_limit

Multipliers: TypeAlias = Mapping[str, float | Sequence[float]]  # by rate: one for all the years, or one for each
Scenarios: TypeAlias = Mapping[str, Multipliers]
Change: TypeAlias = Multipliers | Scenarios | None
NO_CHANGE = "no change"
FEWEST_DRAWS = 4000
YEARS = ("time", "session")  # the words that name the years of a rate


def plausible_states(estimates: Estimates, rng: np.random.Generator) -> NDArray:
    """The posterior's draws, repeated if they are few; or else draws from the normal distribution around the MLE."""
    if estimates.posterior is not None:
        states = estimates.posterior.state
        return np.tile(states, (-(-FEWEST_DRAWS // len(states)), 1))
    maximum = estimates.mle
    if maximum.null.size or not maximum.converged or estimates.setup.spec.links:
        raise ModelError("With a boundary, a ridge or a chosen link, this needs the posterior. Fit with method='both'.")
    theta = rng.multivariate_normal(maximum.x, maximum.covariance, FEWEST_DRAWS, method="eigh", check_valid="ignore")
    return np.column_stack([theta, np.zeros((FEWEST_DRAWS, len(estimates.setup.likelihood.n)))])


def refuse_other_years(values: object, first: int, what: str) -> None:
    """Values are used in order, so a series with other years than those must not pass."""
    if not isinstance(values, pd.Series) or values.index.equals(pd.RangeIndex(len(values))):
        return
    if [str(year) for year in values.index] != [str(first + t) for t in range(len(values))]:
        raise ModelError(
            f"The years do not line up: {what} has {listing(values.index)}, but needs each year in turn from {first}."
        )


def scenarios_of(change: Change) -> Scenarios:
    """The scenarios by name, after one with no change."""
    if not isinstance(change or {}, Mapping):
        raise ModelError(f"change={change!r} must be a dictionary, such as {{'phi': 0.9}}.")
    given: dict = dict(change or {})
    are_named = [isinstance(value, Mapping) for value in given.values()]
    if any(are_named) and not all(are_named):
        raise ModelError("change= mixes rates with named scenarios. Put each rate inside a scenario.")
    if given and not any(are_named):
        given = {", ".join(f"{rate} × {value}" for rate, value in given.items()): given}
    if given.get(NO_CHANGE):
        raise ModelError(f"The scenario {NO_CHANGE!r} changes something. Give it another name.")
    return {NO_CHANGE: {}} | given


class Future:
    """Draws of a model's rates in the years after its last.

    A random effect of `time` is drawn afresh for each year. A formula with `time` as a term takes the values of a past
    year, chosen at random and the same for every such rate. A trend goes on, and a covariate must be given.
    `gaps` are the lengths of the past intervals, and `step` that of each future one. A past interval is chosen in
    proportion to its length, and never if that is under half a step, since its errors would be magnified.
    """

    def __init__(
        self,
        estimates: Estimates,
        first_year: int,
        years: int,
        covariates: TimeCovariates,
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        step: float = 1,
    ) -> None:
        if isinstance(years, bool) or not isinstance(years, int | np.integer) or years < 1:
            raise ModelError(f"The years of a forecast must be a whole number, 1 or more, not {years!r}.")
        check_limit("years of a forecast", years, "Look less far ahead.", ModelError)
        if not isinstance(covariates or {}, Mapping):
            raise ModelError(f"time_covariates must be a dictionary by name, not {covariates!r}.")
        self.readout, self.years, self.rng = estimates.readout, years, rng
        self.first_year, self.covariates = first_year, covariates or {}
        self.states = plausible_states(estimates, rng)
        self._past_year = rng.random((len(self.states), years))
        self._elapsed = (1 if gaps is None else gaps[-1]) + step * np.arange(years)
        self._weights = None if gaps is None else gaps * (gaps >= min(step / 2, gaps.max()))
        self._used: set[str] = set()
        self._varies = False
        self._notes: list[str] = []
        if estimates.posterior is None:
            self.note("With no posterior, the parameters were drawn from the normal distribution around the MLE.")

    def note(self, sentence: str) -> None:
        """Tell the user something about the forecast."""
        self._notes.append(sentence)

    def notes(self, of_fit: Sequence[str] = ()) -> list[str]:
        """All that there is to tell, once the rates are drawn."""
        found = [*of_fit, *self._notes]
        found += [
            f"time_covariates[{name!r}] has no effect on any rate."
            for name in self.covariates
            if name not in self._used
        ]
        if not self._varies:
            found.append(
                "No rate varies at random from year to year in this model, so the forecast has no bad years, and its "
                "risks may be far too low. Add (1 | time) to the formulas."
            )
        return list(dict.fromkeys(found))

    def _given(self, name: str, word: Variable, parameter: str) -> NDArray:
        """A covariate in each future year, as a number or the position of a level."""
        if name not in self.covariates:
            raise ModelError(
                f"{parameter} depends on {name}, whose future is not given. Give time_covariates={{{name!r}: [...]}}, "
                f"with a value for each of the {self.years} years from {self.first_year}."
            )
        self._used.add(name)
        values = self.covariates[name]
        refuse_other_years(values, self.first_year, f"time_covariates[{name!r}]")
        if np.ndim(values) != 1 or len(values) != self.years:
            raise ModelError(
                f"time_covariates[{name!r}] needs a list of {self.years} values, from {self.first_year} on."
            )
        if word.levels is not None:
            for value in values:
                choose(f"time_covariates[{name!r}]", str(value), word.levels)
            return np.array([word.levels.index(str(value)) for value in values])
        if not all(isinstance(value, int | float | np.number) and np.isfinite(value) for value in values):
            raise ModelError(f"time_covariates[{name!r}] must be numbers, with none missing.")
        numbers = np.array(values, float)
        if numbers.min() < word.values.min() or numbers.max() > word.values.max():
            self.note(f"{name} goes outside the range in the data, so its effect there is an extrapolation.")
        return numbers

    def _cells(self, parameter: Parameter, last: NDArray) -> Cells:
        """The words in each future year, for the cells that are like those of the last past one."""
        cells = {}
        for name, word in parameter.words.items():
            now = np.broadcast_to(word.values, parameter.space.shape).ravel()[last]
            if name in ("trend", "session_trend") and word.along:
                self.note(f"The trend in {parameter.name} is taken to go on.")
                cells[name] = (now + self._elapsed[:, None]).ravel()
            elif word.along == ("time",) and name not in YEARS:
                cells[name] = np.repeat(self._given(name, word, parameter.name), len(last))
            else:
                cells[name] = np.tile(now, self.years)
        return cells

    def _from_formula(self, parameter: Parameter, last: NDArray) -> NDArray:
        """The predictor on its own link, by draw, year and cell."""
        graph, name = self.readout.graph, parameter.name
        cells, size = self._cells(parameter, last), self.years * len(last)
        yearly = {key: effect for key, effect in parameter.formula.effects.items() if effect.word in YEARS}
        lasting = {key: effect for key, effect in graph.effects(name).items() if key not in yearly}
        sds = [pt.exp(graph.predictors[self.readout.likelihood.random[name, key]].eta) for key in yearly]
        tape = self.readout.record([parameter.linear(graph.theta[name], lasting, cells, size), *sds])
        eta, *of_sds = tape.evaluate(self.states)
        for effect, sd in zip(yearly.values(), of_sds):
            self._varies = True
            new = np.repeat(sd * self.rng.normal(size=(len(eta), self.years)), len(last), axis=1)
            eta += new if effect.where is None else new * finite_values(effect.where, parameter.words, cells)
        chosen = pt.dvector("eta")
        (eta,) = record({chosen: (size,)}, [parameter.to_own_link(chosen)]).evaluate(eta)
        return eta.reshape(-1, self.years, len(last))

    def _index(self, name: str) -> NDArray:
        """Where each cell of a rate's flattened space is among its predictor's values."""
        shape = self.readout.likelihood.parameters[name].space.shape
        return np.broadcast_to(self.readout.graph.predictors[name].index, shape).ravel()

    def _fitted_predictor(self, name: str, cells: NDArray) -> NDArray:
        values = self.readout.graph.predictors[name].values[self._index(name)[cells]]
        return self.readout.record([values]).evaluate(self.states)[0]

    def fitted(self, name: str, past: NDArray) -> NDArray:
        """A rate by draw, past year and cell."""
        return self.readout.likelihood.parameters[name].space.link.invert(self._fitted_predictor(name, past))

    def _in_past_years(self, values: NDArray) -> NDArray:
        weights = ~np.isnan(values).any((0, 2)) * (1 if self._weights is None else self._weights)
        if not weights.any():
            raise ModelError("No past interval has a rate that can be estimated, so there is none to carry forward.")
        year = np.searchsorted(weights.cumsum() / weights.sum(), self._past_year, side="right")
        return values[np.arange(len(values))[:, None], year]

    def from_past_years(self, name: str, values: NDArray) -> NDArray:
        """For each future year, the values of a past one. They are by draw, year and cell, and NaN if unknown."""
        self._varies = True
        self.note(
            f"Each future year takes {name} from a past year, so its errors of estimation count as real variation."
        )
        return self._in_past_years(values)

    def rate(self, name: str, past: NDArray, ahead: NDArray | None = None) -> NDArray:
        """A rate by draw, future year and cell.

        `past` has those cells' places in its flattened space, by past year; and `ahead` for any future years with data.
        """
        parameter = self.readout.likelihood.parameters[name]
        ahead = past[:0] if ahead is None else ahead[: self.years]
        is_fixed = (self._index(name)[past] >= parameter.n_cells).all(0)
        by_year = parameter.differs_by(YEARS)
        fitted = self._fitted_predictor(name, past)
        eta = self.from_past_years(name, fitted) if by_year else self._in_past_years(fitted)
        if not by_year and not is_fixed.all():
            eta[..., ~is_fixed] = self._from_formula(parameter, past[-1, ~is_fixed])
        if len(ahead):
            eta[:, : len(ahead)] = self._fitted_predictor(name, ahead)
            if any(word == "time" or own.along == ("time",) for word, own in parameter.words.items()):
                years = listing(self.first_year + np.arange(len(ahead)))
                self.note(
                    f"{name} in {years} is the fitted one, since it has data then, whatever covariates are given."
                )
        with np.errstate(over="ignore"):
            return parameter.space.link.invert(eta)


def changed_rate(
    name: str, usual: NDArray, change: Multipliers, names: Mapping[str, tuple[str, NDArray]], future: Future
) -> NDArray:
    """A rate by draw, year and cell, under a scenario. `names` has the rate and the cells that each key means."""
    values = usual.copy()
    for key, multiplier in change.items():
        choose("change", str(key).replace(" ", ""), names)
        rate, cells = names[key.replace(" ", "")]
        refuse_other_years(multiplier, future.first_year, f"change[{key!r}]")
        factors = np.array(multiplier, object).ravel()
        is_number = all(isinstance(x, int | float | np.number) and 0 <= x < np.inf for x in factors)  # type: ignore[operator]
        if not is_number or len(factors) not in (1, future.years):
            raise ModelError(f"change[{key!r}]={multiplier!r} must be a multiplier, 0 or more; or one for each year.")
        if rate == name:
            if np.all(values[..., cells] < 1e-100):
                future.note(f"change[{key!r}] has no effect: it multiplies a rate that is 0.")
            values[..., cells] *= factors.astype(float)[:, None]
    if name == "phi" and np.any(values > 1):
        future.note(
            f"Under the change to {listing(change)}, phi would pass 1 in {np.mean((values > 1).any(2)):.1%} of the "
            "simulated years, and was capped there."
        )
        return values.clip(0, 1)
    return values
