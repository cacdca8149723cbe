"""The cells of survival, fecundity and immigration that the population uses: by year, and then by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import (
    TIME,
    ModelError,
    Parameter,
    Space,
    Table,
    Variable,
    Words,
    age_word,
    choose,
    factor,
    from_column,
    listing,
    place,
)
from bayescr.families.integrated.ages import AGE

OF_MARKED_ANIMALS = {
    "age": f"it is the time since marking. Read the data with initial_age=, and use {AGE}",
    "cohort": "it is the year of marking, which most females do not have. Leave it out",
    "mixture": "the population has no hidden classes. Leave it out",
    "individual": "the population has no individual effects. Leave it out",
}


@dataclass(frozen=True)
class Structure:
    """A population apart from its rates. Females are counted before breeding, at the ages 1 to `oldest`.

    Attributes
    ----------
    years
        Every year from the first count to the last.
    survival_years
        The year in which each interval of the survival data begins.
    oldest_of
        The age from which each rate no longer changes.
    years_ahead
        For how many years, from that of the last count on, a rate has data of its own. A forecast uses those.
    """

    years: NDArray
    survival_years: NDArray
    oldest_of: Mapping[str, int]
    years_ahead: Mapping[str, int]
    first_breeding: int
    counts_all: bool
    observation: str
    is_stochastic: bool
    sex_ratio: float
    females: Mapping[str, object]
    time_covariates: Mapping[str, Sequence[float | str]]

    @property
    def oldest(self) -> int:
        """The last age class, which also holds all that are older."""
        return max(self.first_breeding, *self.oldest_of.values())

    @property
    def ages(self) -> NDArray:
        """The age of each class at a count."""
        return np.arange(1, self.oldest + 1)

    @property
    def counted(self) -> NDArray:
        """1 for each class that is counted, and otherwise 0."""
        return ((self.ages >= self.first_breeding) | self.counts_all).astype(float)

    def years_of(self, name: str) -> NDArray:
        """The years that have a rate."""
        return np.arange(self.years[0], self.years[-1] + self.years_ahead.get(name, 0))

    def ages_of(self, name: str) -> NDArray:
        """The ages that have a rate. Survival begins with the young, at 0."""
        return np.arange({"phi": 0, "fecundity": self.first_breeding}.get(name, self.oldest), self.oldest + 1)


def _of_females(name: str, word: Variable, structure: Structure, parameter: str) -> float:
    """The value that the user has given a covariate, or its position among the levels."""
    if name not in structure.females:
        example = word.levels[0] if word.levels else float(f"{np.mean(word.typical or word.values):.4g}")
        raise ModelError(
            f"{parameter} depends on {name}, so say which value the counted females have, as in "
            f"females={{{name!r}: {example!r}}}."
        )
    value = structure.females[name]
    if word.levels is not None:
        choose(f"females[{name!r}]", str(value), word.levels)
        return word.levels.index(str(value))
    if not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise ModelError(f"females[{name!r}]={value!r} must be a number.")
    return float(value)


def _by_interval(word: Variable, time: Variable) -> NDArray:
    """The value of a covariate of the occasions in each interval."""
    positions, values = (array.ravel() for array in np.broadcast_arrays(time.values, word.values))
    return values[np.unique(positions, return_index=True)[1]]


def survival_cells(phi: Parameter, structure: Structure) -> Space:
    """The words of φ's formula, for the population's years and ages."""
    time = phi.space.word("time", "phi")
    interval = structure.years_of("phi") - structure.survival_years[0]
    is_outside = (interval < 0) | (interval >= len(structure.survival_years))
    ages = np.minimum(structure.ages_of("phi"), structure.oldest_of["phi"])
    needed = {*phi.words, *phi.pinned_words}
    words: Words = {}
    for name, word in phi.space.words.items():
        if not isinstance(word, Variable):
            continue
        if name in OF_MARKED_ANIMALS and name in needed:
            raise ModelError(f"In an IPM, phi cannot use {name}: {OF_MARKED_ANIMALS[name]}.")
        if name == AGE and name in needed:
            words[name] = age_word(AGE, ages[None].astype(float), np.zeros(1, int))
        elif name == "time" or word.along == ("time",):
            if not is_outside.any():
                words[name] = replace(word, values=_by_interval(word, time)[interval, None], observed=None)
            elif name in needed:
                raise ModelError(
                    f"The years do not line up: phi depends on {name}, and the counts need it for "
                    f"{listing(interval[is_outside] + structure.survival_years[0])}, which the survival data lack. "
                    "Leave out those counts, or add the years to the histories as dots."
                )
        elif name in needed or name in structure.females:
            words[name] = replace(word, values=place([_of_females(name, word, structure, "phi")], 0, 2), observed=None)
    return replace(phi.space, shape=(len(interval), len(ages)), words=words, possible=True, offset=0.0, real=False)


def yearly_words(years: NDArray, structure: Structure) -> Words:
    """`time`, `trend` and the covariates of the years, for cells in these years."""
    distinct, codes = np.unique(years, return_inverse=True)
    position = years - structure.years[0]
    words: Words = {
        "time": factor(distinct.tolist(), codes, numbers=distinct - structure.years[0] + 1.0, order=TIME),
        "trend": Variable(position.astype(float), along=("time",)),
    }
    for name, values in structure.time_covariates.items():
        column = pd.Series(list(values)).reindex(position)
        if len(values) not in (len(structure.years), len(structure.years) - 1):
            words[name] = f"it has {len(values)} values, but needs one for each of the {len(structure.years)} years."
        elif column.isna().any():
            words[name] = f"it has no value for {years[column.isna().argmax()]}."
        else:
            column = column if pd.api.types.is_numeric_dtype(column) else column.astype("category")
            words[name] = replace(from_column(column), along=("time",), typical=None, origin="a key of time_covariates")
    return words


def _column_word(name: str, broods: Table, years: NDArray, structure: Structure) -> Variable | str:
    """A column of the broods, followed by its value in the population's cells, which are in these years."""
    column = broods.covariates[name]
    if column.isna().any():
        return f"it is missing in {broods.source}, {broods.ids[column.isna().argmax()]}. Fill it in."
    word = from_column(column, broods.covariates["broods"].to_numpy(float), origin="a column of the broods")
    by_year = pd.Series(word.values).groupby(broods.covariates["time"].to_numpy())
    if name not in structure.females and (by_year.nunique() == 1).all():
        of_population = by_year.first().reindex(years)
        if of_population.isna().any():
            return f"it has no value for {years[of_population.isna().argmax()]}. Give it in time_covariates=."
        return replace(word, values=np.append(word.values, of_population), along=("time",), typical=None)
    try:
        value = _of_females(name, word, structure, "fecundity")
    except ModelError as error:
        return str(error)
    return replace(word, values=np.append(word.values, np.full(len(years), value)))


def fecundity_words(broods: Table | None, structure: Structure) -> Words:
    """The words for each row of the broods, and then for the population's years and breeding ages."""
    ages = np.minimum(structure.ages_of("fecundity"), structure.oldest_of["fecundity"])
    years = np.repeat(structure.years_of("fecundity"), len(ages))
    no_ages = {AGE: f"productivity has no column {AGE}, for the mother's age."}
    if broods is None:
        return yearly_words(years, structure) | no_ages
    columns = broods.covariates
    words = yearly_words(np.append(columns["time"], years), structure) | no_ages
    for name in columns.columns.difference(["time", "young", "broods", AGE]):
        if name in words:
            raise ModelError(f"{broods.source} has a column {name!r}, which is also a word of the years. Rename it.")
        words[name] = _column_word(name, broods, years, structure)
    if AGE in columns:
        every = np.append(columns[AGE], np.resize(ages, len(years))).astype(float)
        words[AGE] = age_word(AGE, every, np.arange(len(every)))
    return words
