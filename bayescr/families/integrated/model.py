"""The model that users call to fit counts, survival and breeding together."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import (
    Composite,
    Description,
    Formula,
    Histories,
    Model,
    ModelError,
    Parameter,
    Specification,
    Studies,
    Table,
    TimeCovariates,
    Variable,
    check_limit,
    choose,
    described,
    listing,
    refuse_other_years,
    register,
    words_in,
)
from bayescr.families.integrated.ages import AGE, oldest_class
from bayescr.families.integrated.cells import Structure
from bayescr.families.integrated.filter import OBSERVATIONS
from bayescr.families.integrated.fit import IPMFit
from bayescr.families.integrated.likelihood import COUNTS, OWN_NAMES, PRODUCTIVITY, SURVIVAL, IPMLikelihood
from bayescr.families.integrated.tables import as_table, checked_broods, checked_counts, years_given
from bayescr.families.integrated.years import shift_to, years_of_intervals


@register
class IPM(Composite):
    """A population of females, counted each year before breeding, with its survival and its fecundity.

    The three data sets are taken to be independent. Age classes come from `true_age` in the formulas.

    Parameters
    ----------
    data
        The counts: a table or file with the columns `time` and `count`, a series by year, or a list with one for each
        occasion of the survival data. A year may be missing.
    survival
        A model with a `phi`, such as ``bayescr.CJS(histories, phi="~ cut(true_age, [0, 1])")``. The young are aged 0.
    productivity
        A table or file with the columns `time`, `young` (of both sexes) and `broods`, and any covariates, among which
        `true_age` is the mother's. A row may be one brood, or a year's.
    fecundity
        The young for each female that is old enough to breed.
    immigration
        The females that arrive in a year. They join the youngest breeders.
    observation
        The error of the counts: "normal" or "lognormal", each with a `count_sd`; or "poisson".
    demography
        "stochastic", in which each female breeds and survives by chance; or "deterministic".
    counted
        "breeders", as when pairs are counted; or "all" the females. `N_t` is the number of those.
    sex_ratio
        The share of the young that are female.
    females
        Their value of any other covariate in the formulas, such as ``{"sex": "female"}``.
    time_covariates
        For `fecundity` and `immigration`: a value for each year from the first count to the last.
    """

    title = "Integrated population model"
    source = "Besbeas et al. 2002"
    result = IPMFit

    data: Studies
    survival: Model | Description | None = None
    productivity: object = None
    fecundity: Formula = "~ 1"
    immigration: Formula = 0
    first_breeding: int = 1
    observation: str = "normal"
    demography: str = "stochastic"
    _: KW_ONLY
    counted: str = "breeders"
    sex_ratio: float = 0.5
    females: Mapping[str, object] | None = None
    time_covariates: TimeCovariates = None

    def __post_init__(self) -> None:
        """Gather the three data sets in `data`, so that the other arguments describe only the model."""
        given: object = self.data
        parts = dict(given.parts if isinstance(given, Studies) else Studies.of({COUNTS: as_table(given, COUNTS)}).parts)
        if isinstance(self.survival, Model):
            parts[SURVIVAL] = self.survival.data
            object.__setattr__(self, "survival", described(self.survival))
        if self.productivity is not None:
            parts[PRODUCTIVITY] = as_table(self.productivity, PRODUCTIVITY)
            object.__setattr__(self, "productivity", None)
        for name in parts:
            choose("data", name, (SURVIVAL, COUNTS, PRODUCTIVITY))
        if SURVIVAL not in parts or COUNTS not in parts:
            raise ModelError("IPM needs counts and a model of survival, as in IPM(counts, survival=bayescr.CJS(data)).")
        in_order = {name: parts[name] for name in (SURVIVAL, COUNTS, PRODUCTIVITY) if name in parts}
        object.__setattr__(self, "data", Studies.of(in_order))
        super().__post_init__()

    def descriptions(self) -> Mapping[str, Description]:
        return {SURVIVAL: self.survival}  # type: ignore[dict-item]

    def _check_options(self) -> None:
        choose("observation", self.observation, OBSERVATIONS)
        choose("demography", self.demography, ("stochastic", "deterministic"))
        choose("counted", self.counted, ("breeders", "all"))
        age = self.first_breeding
        if isinstance(age, bool) or not isinstance(age, int | np.integer) or age < 1:
            raise ModelError(f"first_breeding={age!r} must be a whole number of years, 1 or more.")
        if not isinstance(self.sex_ratio, int | float) or not 0 < self.sex_ratio <= 1:
            raise ModelError(
                f"sex_ratio={self.sex_ratio!r} must be the share of the young that are female, such as 0.5."
            )
        if not isinstance(self.females or {}, Mapping):
            raise ModelError(f"females={self.females!r} must be a dictionary, such as {{'sex': 'female'}}.")

    @cached_property
    def _phi(self) -> Parameter:
        """Survival, from a model that has it as a plain probability."""
        setup = self.parts[SURVIVAL].setup
        parameters = setup.likelihood.parameters
        is_tied = any(own.space.above or own.space.below or own.space.adds_to for own in parameters.values())
        has_other_rates = setup.estimates_n or is_tied or set(parameters) & set(OWN_NAMES)
        if "phi" not in parameters or parameters["phi"].space.limit or has_other_rates:
            raise ModelError(
                f"{setup.recipe.family} cannot be the survival of an IPM, which needs a free parameter phi, and has "
                "its own numbers and growth. Use CJS, or another family that starts from marked animals."
            )
        return parameters["phi"]

    @cached_property
    def _histories(self) -> Histories:
        data = self.parts[SURVIVAL].setup.prepared
        assert isinstance(data, Histories)
        return data

    @cached_property
    def _labelled_years(self) -> NDArray:
        """Those of the survival data's occasions, as they are labelled. Live-dead pairs end with an interval."""
        starts = years_of_intervals(self._histories, self._phi)
        is_pairs = self._histories.y.shape[1] > self._histories.n_occasions
        return starts if is_pairs else np.append(starts, starts[-1] + 1)

    @cached_property
    def _tables(self) -> dict[str, Table]:
        given = self.data.parts
        tables = {COUNTS: checked_counts(as_table(given[COUNTS], COUNTS), self.observation, self._labelled_years)}
        if PRODUCTIVITY in given:
            tables[PRODUCTIVITY] = checked_broods(as_table(given[PRODUCTIVITY], PRODUCTIVITY), self.first_breeding)
        return tables

    def prepare(self) -> Studies:
        self._check_options()
        counts = self._tables[COUNTS].covariates
        first, last = counts["time"].min(), counts["time"].max()
        given = years_given(as_table(self.data.parts[COUNTS], COUNTS), self._labelled_years)
        outside = np.sort(given[(given < first) | (given > last)]).astype(int)
        if len(outside):
            self.note(
                f"There is no count in {listing(outside)}. The population is followed from the first count, "
                f"in {first}, to the last, in {last}, and a forecast starts there."
            )
        if np.any(counts["count"] < 0):
            years = listing(counts["time"][counts["count"] < 0])
            self.note(f"The count in {years} is negative, and was used as it is. Leave a missing count empty.")
        if PRODUCTIVITY in self._tables:
            years = self._tables[PRODUCTIVITY].covariates["time"]
            if not years.between(first, last).any():
                raise ModelError(
                    f"The years do not line up: the counts run from {counts['time'].min()} to {counts['time'].max()}, "
                    f"and the broods from {years.min()} to {years.max()}. Give both the same calendar."
                )
        elif isinstance(self.fecundity, str):
            self.note("With no productivity, fecundity is whatever makes the counts add up. Give it an honest prior.")
        return self.joined_data(self._tables)

    def _oldest_of(self) -> dict[str, int]:
        """The age from which survival, and from which fecundity, no longer changes."""
        phi = self._phi
        fixed = [*phi.pins, *(self.fixed or {})]
        found = {"phi": 0, "fecundity": self.first_breeding}
        age = phi.space.words.get(AGE)
        if isinstance(age, Variable) and AGE in (*phi.words, *phi.pinned_words):
            levels, possible = np.broadcast_arrays(age.values, phi.space.possible)
            found["phi"] = oldest_class("phi", phi.spec, np.array(age.numbers)[np.unique(levels[possible])], 0, fixed)
        else:
            self.note(
                f"phi does not depend on {AGE}, so the young are taken to survive their first year as well as adults "
                f"do. If they do not, use phi='~ cut({AGE}, [0, 1])'."
            )
        broods = self._tables.get(PRODUCTIVITY)
        if broods is not None and AGE in broods.covariates:
            ages = np.unique(broods.covariates[AGE])
            found["fecundity"] = oldest_class("fecundity", self.fecundity, ages, self.first_breeding, fixed)
        return found

    def _structure(self) -> Structure:
        counted = self._tables[COUNTS].covariates["time"].to_numpy()
        check_limit("years of counts", counted[-1] - counted[0] + 1, "Check the column of years.", ModelError)
        starts = years_of_intervals(self._histories, self._phi)
        shift = shift_to(counted, starts, len(self._labelled_years), self._histories.source)
        if shift:
            self.note(
                f"The occasions of the survival data, numbered from 1, were taken to be the years from {shift + 1}."
            )
        broods = self._tables.get(PRODUCTIVITY)
        of_rates = {"phi": starts + shift, "fecundity": [] if broods is None else broods.covariates["time"]}
        later = counted[-1] + np.arange(len(starts) + 1)
        for name, values in (self.time_covariates or {}).items():
            refuse_other_years(values, counted[0], f"time_covariates[{name!r}]")
        structure = Structure(
            years=np.arange(counted[0], counted[-1] + 1),
            survival_years=starts + shift,
            oldest_of=self._oldest_of(),
            years_ahead={name: int(np.isin(later, own).cumprod().sum()) for name, own in of_rates.items()},
            first_breeding=int(self.first_breeding),
            counts_all=self.counted == "all",
            observation=self.observation,
            is_stochastic=self.demography == "stochastic",
            sex_ratio=self.sex_ratio,
            females=self.females or {},
            time_covariates=self.time_covariates or {},
        )
        check_limit("age classes", structure.oldest, f"Join some, as in cut({AGE}, [0, 1, 5]).", ModelError)
        return structure

    def specify(self) -> Specification:
        structure = self._structure()
        used = {*self._phi.words, *self._phi.pinned_words, *words_in(self.fecundity)}
        for name in set(structure.females) - used:
            self.note(f"females[{name!r}] has no effect: neither phi nor fecundity depends on it.")
        parts = self.likelihoods(of_twin=True)
        own_names = [*parts[SURVIVAL].owners]
        spec = self.joined_specification(IPMLikelihood, parts, own_names, structure=structure)
        survival = self.parts[SURVIVAL]
        details = (
            f"females aged {listing([*structure.ages[:-1], f'{structure.oldest}+'], 6)}, who breed from "
            f"{self.first_breeding}; {self.demography} demography; {self.observation} counts of "
            f"{'all of them' if structure.counts_all else 'the breeders'}; survival by {survival.title}"
        )
        formulas = {**spec.formulas, **self.formulas("fecundity", "immigration")}
        return replace(spec, formulas=formulas, details=details)
