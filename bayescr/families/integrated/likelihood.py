"""An integrated population model (Besbeas et al. 2002; Schaub and Kéry 2022).

The likelihood is the product of the survival model's own, the filter's for the counts, and a Poisson probability for
the young of each row of broods, whose mean is the number of broods times the fecundity.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import gammaln, logit

from bayescr.extend import (
    LOG,
    Arrays,
    Drawn,
    Joined,
    Key,
    Likelihood,
    Predictors,
    Prior,
    Quantity,
    Space,
    Studies,
    Table,
    Tensor,
    Terms,
    joined_space,
    pick,
)
from bayescr.families.integrated import trajectories
from bayescr.families.integrated.cells import Structure, fecundity_words, survival_cells, yearly_words
from bayescr.families.integrated.filter import Filter, Rates

SURVIVAL, COUNTS, PRODUCTIVITY = "survival", "counts", "productivity"  # the data sets
RATES = ("phi", "fecundity", "immigration")
BY_CLASS = ("phi", "daughters", "immigrants")
OWN_NAMES = ("fecundity", "immigration", "N_start", "count_sd", "N_t", "growth", "mean_growth")
WIDE = 5  # a default prior reaches this many times the scale of the data


def _positive(shape: tuple[int, ...], plausible: float, prior: Prior) -> Space:
    return Space(shape, link=LOG, prior=prior, centre=float(np.log(plausible)))


def _half_normal(scale: float) -> Prior:
    return Prior("HalfNormal", kwargs={"sigma": float(f"{scale:.2g}")})


class IPMLikelihood(Joined):
    """Its records are the survival model's, the years with a count, and the rows of broods.

    Attributes
    ----------
    counts
        The count in each year, or NaN.
    cells, cells_ahead
        For each rate, the positions in its space of the population's cells, by year and age: before the last count, and
        after it.
    """

    def __init__(
        self,
        data: Studies,
        parts: Mapping[str, Likelihood],
        shared: Collection[str],
        structure: Structure,
        fineness: int = 0,
    ) -> None:
        super().__init__(data, parts, shared, fineness)
        self.structure = structure
        self.explains += "; yearly counts"
        table = data.parts[COUNTS].covariates
        self.is_counted = np.isin(structure.years, table["time"])
        self.counts = np.full(len(structure.years), np.nan)
        self.counts[self.is_counted] = table["count"]
        broods = data.parts.get(PRODUCTIVITY)
        self.broods = broods if isinstance(broods, Table) else None
        self.n_rows_of_broods = 0 if self.broods is None else len(self.broods.counts)

        self.members["phi"]["population"] = survival_cells(self.parts[SURVIVAL].parameters["phi"], structure)
        self.spaces |= self._own_spaces(table["count"].to_numpy())
        self.spaces["phi"] = replace(
            joined_space(list(self.members["phi"].values()), [1, 0]), centre=self._steady_phi()
        )
        self.cells, self.cells_ahead = {}, {}
        for name in RATES:
            n_years, n_ages = len(structure.years_of(name)), len(structure.ages_of(name))
            cells = np.arange(self.spaces[name].shape[0])[-n_years * n_ages :].reshape(n_years, n_ages)
            self.cells[name], self.cells_ahead[name] = np.split(cells, [len(structure.years) - 1])

    def _steady_phi(self) -> float:
        """The logit of a survival that keeps the numbers steady. Any other starts a search far off."""
        daughters = self.structure.sex_ratio * np.exp(self.spaces["fecundity"].centre)
        return logit(brentq(lambda phi: phi + daughters * phi**self.structure.first_breeding - 1, 0, 1))

    def _own_spaces(self, counts: NDArray) -> dict[str, Space]:
        structure, typical = self.structure, counts[counts > 0].mean()
        n_years = len(structure.years) - 1
        per_brood = 1.0
        if self.broods is not None:
            per_brood = (self.broods.covariates["young"].sum() + 1) / self.broods.covariates["broods"].sum()
        n_cells = self.n_rows_of_broods + len(structure.years_of("fecundity")) * len(structure.ages_of("fecundity"))
        fecundity = _positive((n_cells,), per_brood, _half_normal(WIDE * per_brood))
        immigration = _positive((n_years,), typical / 10, _half_normal(typical / 2))
        spaces = {
            "fecundity": replace(fecundity, words=fecundity_words(self.broods, structure)),
            "immigration": replace(immigration, words=yearly_words(structure.years[:-1], structure)),
            "N_start": _positive((1,), max(counts[:3].mean(), 1), _half_normal(WIDE * counts.max())),
        }
        if structure.observation == "normal":
            spaces["count_sd"] = _positive((1,), typical / 10, _half_normal(typical))
        if structure.observation == "lognormal":
            spaces["count_sd"] = _positive((1,), 0.1, _half_normal(1))
        return spaces

    def rate(self, predictors: Predictors, name: str, cells: NDArray | None = None) -> Tensor:
        """A rate on its own scale, in the population's cells or in others."""
        predictor = predictors[name]
        index = np.broadcast_to(predictor.index, predictor.space.shape)[self.cells[name] if cells is None else cells]
        return predictor.space.link.invert_graph(pick(predictor.values, index))

    def by_class(self) -> tuple[NDArray, NDArray]:
        """The matrices that turn fecundity into each class's daughters, and immigration into its immigrants."""
        structure = self.structure
        breeding = structure.ages_of("fecundity")[:, None] == structure.ages
        return structure.sex_ratio * breeding, breeding[:1].astype(float)

    def rates(self, predictors: Predictors) -> Rates:
        """Those of the population."""
        phi, fecundity, immigration = (self.rate(predictors, name) for name in RATES)
        to_daughters, to_immigrants = self.by_class()
        return Rates(phi, pt.dot(fecundity, to_daughters), pt.dot(immigration, to_immigrants))

    def _size_and_sd(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        sd = pt.exp(predictors["count_sd"].eta[0]) if "count_sd" in predictors else pt.zeros(())
        return pt.exp(predictors["N_start"].eta[0]), sd

    def filter(self, predictors: Predictors, rates: Rates | None = None) -> Filter:
        """The filter, with the model's rates or with others."""
        return Filter(self.counts, rates or self.rates(predictors), *self._size_and_sd(predictors), self.structure)

    def _expected_young(self, predictors: Predictors, broods: Table) -> Tensor:
        fecundity = self.rate(predictors, "fecundity", np.arange(self.n_rows_of_broods))
        return fecundity * broods.covariates["broods"].to_numpy(float)

    def log_apart_from_counts(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """The log-probabilities of the survival model's records, and of the rows of broods."""
        of_survival = super().terms(predictors).log_history
        if self.broods is None:
            return of_survival, pt.zeros(0)
        young, expected = self.broods.covariates["young"].to_numpy(float), self._expected_young(predictors, self.broods)
        return of_survival, young * pt.log(expected) - expected - gammaln(young + 1)

    def terms(self, predictors: Predictors) -> Terms:
        of_survival, of_broods = self.log_apart_from_counts(predictors)
        of_counts = self.filter(predictors).stacked("log_probability")[np.flatnonzero(self.is_counted)]
        return Terms(pt.concatenate([of_survival, of_counts, of_broods]))

    def keys_of_rows(self) -> dict[str, list[Key]]:
        """The rows of the population's size and growth. Growth is named by the year in which it begins."""
        years = [str(year) for year in self.structure.years]
        return {
            "N_t": [Key.of("N_t", ["time"], [year]) for year in years],
            "growth": [Key.of("growth", ["time"], [year]) for year in years[:-1]],
            "mean_growth": [Key("mean_growth")],
        }

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """The numbers that there were, and not those expected; so each has a variance even if the rates are known."""
        N, variance, with_next, first_with_last = self.filter(predictors).smoothed()
        log_N, relative = pt.log(N), variance / N**2
        n_steps = len(self.counts) - 1
        log_growth, log_mean_growth = log_N[1:] - log_N[:-1], (log_N[-1:] - log_N[:1]) / n_steps
        of_growth = relative[1:] + relative[:-1] - 2 * with_next / (N[1:] * N[:-1])
        of_mean_growth = (relative[-1:] + relative[:1] - 2 * first_with_last / (N[-1] * N[0])) / n_steps**2
        rows = {
            "N_t": (log_N, relative, float(np.log(np.nanmax(self.counts)))),
            "growth": (log_growth, of_growth, 0.0),
            "mean_growth": (log_mean_growth, of_mean_growth, 0.0),
        }
        found = []
        for name, keys in self.keys_of_rows().items():
            eta, of_eta, centre = rows[name]
            dims, labels = tuple(dict(keys[0].levels)), [key.label for key in keys]
            found.append(Quantity(name, eta, LOG, dims, labels, centre=centre, variance=of_eta * pt.exp(2 * eta)))
        return [*found, *super().derived(predictors, seen, unseen)]

    def filter_arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        """What is needed to draw the females of the past, or to simulate others."""
        rates = self.rates(predictors)
        own = self.filter(predictors, rates)
        size, sd = self._size_and_sd(predictors)
        found = {name: own.stacked(name) for name in ("mean", "covariance", "mean_after", "covariance_after")}
        return (
            found
            | {name: getattr(rates, name) for name in BY_CLASS}
            | {"matrices": own.matrices, "shares": own.shares, "size": size[None], "sd": sd[None]}
        )

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        found = super().arrays(predictors) | self.filter_arrays(predictors)
        if self.broods is not None:
            found["young"] = self._expected_young(predictors, self.broods)
        return found

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        totals = trajectories.given_counts(arrays, rng) @ self.structure.counted
        return super().realise(arrays, seen, unseen, rng) | trajectories.size_and_growth(totals)

    def _counts_of(self, totals: NDArray, sd: float, rng: np.random.Generator) -> NDArray:
        if self.structure.observation == "poisson":
            return rng.poisson(totals)
        if self.structure.observation == "normal":
            return rng.normal(totals, sd)
        return np.maximum(totals, trajectories.HALF_A_FEMALE) * rng.lognormal(0, sd, totals.shape)

    def simulate_females(self, arrays: Arrays, number: int, rng: np.random.Generator) -> NDArray:
        """By population, year and class, from the exact model with whole animals."""
        structure = self.structure
        females = trajectories.first_year(arrays["size"][0], arrays["shares"], number, structure, rng)
        phi, daughters, immigrants = (arrays[name][None] for name in BY_CLASS)
        return trajectories.onwards(females, phi, daughters, immigrants, structure.is_stochastic, rng)

    def simulate_study(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> tuple[Studies, NDArray]:
        """New data, and the females behind the counts. A study that is scaled up has several series of counts."""
        wanted = np.bincount(rows, minlength=self.n_records)
        parts = self.simulate_parts(arrays, rows, rng)
        n_series = wanted[self.data.records_of[COUNTS]][0]
        females = self.simulate_females(arrays, n_series, rng)
        counts = self._counts_of((females @ self.structure.counted)[:, self.is_counted], arrays["sd"][0], rng)
        real = self.data.parts[COUNTS]
        columns = real.covariates.iloc[np.tile(np.arange(len(real.counts)), n_series)].assign(count=counts.ravel())
        parts[COUNTS] = Table.of(columns, "simulated counts", kind=real.kind)
        if self.broods is not None:
            like = np.repeat(np.arange(self.n_rows_of_broods), wanted[self.data.records_of[PRODUCTIVITY]])
            young = rng.poisson(arrays["young"][like].clip(0, trajectories.MOST_FEMALES))
            columns = self.broods.covariates.iloc[like].assign(young=young)
            parts[PRODUCTIVITY] = Table.of(columns, "simulated broods", kind=self.broods.kind)
        return Studies.of(parts), females

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Studies:
        return self.simulate_study(arrays, rows, rng)[0]

    def survey(self, arrays: Arrays, seen: NDArray, rng: np.random.Generator) -> tuple[Studies, dict[Key, float]]:
        """New data, with the true size and growth of the new population."""
        data, females = self.simulate_study(arrays, np.repeat(np.arange(self.n_records), seen), rng)
        values = trajectories.size_and_growth(females @ self.structure.counted)
        return data, {key: x for name, keys in self.keys_of_rows().items() for key, x in zip(keys, values[name][0])}
